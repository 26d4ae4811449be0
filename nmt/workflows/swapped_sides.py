"""Refuses text whose sides are the other way round from a model's. A file without a header does not say which is which.

The model itself shows it: it translates the targets into the sources far better than the sources into the targets.
"""

from collections.abc import Sequence
from itertools import islice
from statistics import fmean

from nmt.base.errors import UserError
from nmt.base.logs import mute_logs
from nmt.corpus.corpora import group_paths, open_corpora
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import DataSettings
from nmt.corpus.units import Pair
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.runs.checkpoint_paths import model_info
from nmt.translation.directions import choose_direction
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.translation.translator import Translator
from nmt.workflows.aids import MODEL_ALONE
from nmt.workflows.load import open_model

_SAMPLE_PAIRS = 24
_FEWEST_PAIRS = 3
_LONGEST_SENTENCE = 300
# No model reaches this chrF in the wrong direction, unless the two sides are much alike.
_SURE_CHRF = 50
_LEAST_LEAD = 5
_LEAST_SHARE_OF_WINS = 0.75


def are_swapped(translator: Translator, pairs: Sequence[Pair], translations: Sequence[str] | None = None) -> bool:
    """Return whether the targets are in the model's source language. `translations` are its own, if at hand."""
    usable = [index for index, pair in enumerate(pairs) if all(0 < len(side) <= _LONGEST_SENTENCE for side in pair)]
    sample = usable[:: 1 + len(usable) // _SAMPLE_PAIRS]
    if len(sample) < _FEWEST_PAIRS or translator.is_remote:
        return False
    sources, targets = zip(*(pairs[index] for index in sample), strict=True)

    def chrf(hypotheses: Sequence[str], references: Sequence[str]) -> list[float]:
        return score_corpus(hypotheses, [references], MetricSettings(["chrf"]), sentence_level=True)["chrf"].sentences

    search = SearchSettings("greedy")
    given = translator.translate(sources, search) if translations is None else [translations[i] for i in sample]
    forward = chrf(given, targets)
    if fmean(forward) >= _SURE_CHRF:
        return False
    leads = [
        score - other
        for score, other in zip(chrf(translator.translate(targets, search), sources), forward, strict=True)
    ]
    return fmean(leads) >= _LEAST_LEAD and fmean(lead > 0 for lead in leads) >= _LEAST_SHARE_OF_WINS


def refuse_swapped_corpus(data: DataSettings, model: str, hardware: DecodingSettings) -> None:
    """Check each corpus of a run against a model that it builds on, unless the user has said what they mean."""
    from nmt.corpus.prepared import extra_corpora

    if data.columns or data.directions:
        return
    try:
        info = choose_direction(model_info(model), data.languages)
    except UserError:
        return  # The model is to learn a new direction.
    if any(map(different_languages, data.languages, (info.src_lang, info.tgt_lang))):
        return
    with mute_logs():
        translator = open_model(model, hardware, MODEL_ALONE, data.languages)
        for files in (group for paths in data.files().values() for group in group_paths(paths, data)):
            if are_swapped(translator, _first_pairs(files, data)):
                remedy = "swap the two" if len(files) == 2 else "add 'data.columns=[2,1]'"
                raise UserError(f"{', '.join(files)} has its sides the other way round from {model}; {remedy}")
        for files, reading in extra_corpora(data):
            # JSON Lines name their sides.
            if not files[0].endswith(".jsonl") and are_swapped(translator, _first_pairs(files, reading)):
                raise UserError(f"{', '.join(files)} has its sides the other way round from {model}; swap them")


def refuse_swapped_test_set(
    translator: Translator, sources: Sequence[str], references: Sequence[str], translations: Sequence[str] | None = None
) -> None:
    if are_swapped(translator, list(zip(sources, references, strict=True)), translations):
        raise UserError(
            "the test set has its sides the other way round from the model; swap src= and ref=, "
            "or for a table add 'columns=[2,1]'"
        )


def _first_pairs(files: list[str], data: DataSettings) -> list[Pair]:
    units = (unit for corpus in open_corpora(files, data) for unit in corpus.units)
    return [(unit.source, unit.target) for unit in islice(units, 20 * _SAMPLE_PAIRS) if not unit.problem]
