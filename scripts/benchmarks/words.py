"""Counts the words that the run checkpoint=RUN leaves untranslated, makes up or drops, and the new names that it keeps.

Each count is easy to improve at the cost of another, so they are read together.
"""

from collections.abc import Sequence
from itertools import islice

import regex

import nmt
from benchmarks.context import Context
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.folder import RunFolder
from nmt.workflows.training.run import align_words

_TOKEN = regex.compile(r"[\p{L}\p{M}]+|\S")
_LONG_WORD = regex.compile(r"[\p{L}\p{M}]{4,}")


def run(context: Context) -> None:
    split = context.settings.split
    evaluation = nmt.evaluate(context.checkpoint, split=split)
    corpus = PreparedCorpus(RunFolder(context.checkpoint).data)
    print(f"  BLEU {evaluation.scores['bleu'].score:.2f}  {describe_faults(corpus, split, evaluation.translations)}")


def describe_faults(corpus: PreparedCorpus, split: str, translations: Sequence[str]) -> str:
    sources, references = corpus.sides(split)
    training = corpus.sides("train")
    known_sources, known_targets = (_long_words(" ".join(side)) for side in training)
    untranslated = made_up = names = kept_names = 0
    for texts in zip(sources, references, translations, strict=True):
        source, reference, translation = map(_long_words, texts)
        strange = translation - reference - known_targets
        untranslated += any(map(str.islower, strange & source))
        made_up += bool(strange - source)
        new_names = {word for word in (source & reference) - known_sources if word[0].isupper()}
        names += len(new_names)
        kept_names += len(new_names & translation)
    dropped = _dropped_share(sources, references, translations, *training)
    return (
        f"lines with an untranslated word {untranslated / len(sources):.1%}, "
        f"with a made-up word {made_up / len(sources):.1%}; "
        f"words dropped {dropped:.1%}; new names kept {kept_names} of {names}"
    )


def _long_words(text: str) -> set[str]:
    return set(_LONG_WORD.findall(text))


def _dropped_share(
    sources: Sequence[str],
    references: Sequence[str],
    translations: Sequence[str],
    training_sources: Sequence[str],
    training_targets: Sequence[str],
) -> float:
    """Of the long source words that the aligner links to the reference, return the share without a link otherwise."""
    source_words = list(map(_TOKEN.findall, [*sources, *sources, *training_sources]))
    target_words = map(_TOKEN.findall, [*references, *translations, *training_targets])
    links = list(islice(align_words(source_words, target_words, threads=None), 2 * len(sources)))

    def linked_words(first_row: int) -> set[tuple[int, int]]:
        return {
            (row, place)
            for row in range(len(sources))
            for place, _ in links[first_row + row]
            if _LONG_WORD.fullmatch(source_words[row][place])
        }

    expected = linked_words(0)
    return len(expected - linked_words(len(sources))) / len(expected)
