"""Prepares the corpus of a run, and measures what its model must know about that text."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from nmt.base.atomic import atomic_write, remove
from nmt.base.cache import cache_key_of, is_intact, link_or_copy, short_hash
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.version import VERSION
from nmt.corpus.settings import UNNAMED_LANGUAGES, Direction, parse_direction
from nmt.corpus.units import Pair
from nmt.evaluation.metrics import choose_tokenizer
from nmt.runs.checkpoint_paths import model_info, run_of
from nmt.runs.folder import RunFolder
from nmt.runs.plan import RunPlan
from nmt.runs.settings import RunSettings
from nmt.segments.plain_text import pair_without_markup
from nmt.translation.directions import direction_of
from nmt.translation.model_info import ModelInfo
from nmt.workflows.training.ancestors import ancestry_for_split

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

_CHARACTERS_FOR_MARKUP = 2_000_000
_LEAST_SHARE_WITH_MARKUP = 0.005  # Less than this is not worth a second copy of the corpus.


def corpus_cache_key(plan: RunPlan) -> str:
    settings = plan.settings
    data_settings = {name: value for name, value in settings.fixed_on_resume().items() if name.startswith("data.")}
    del data_settings["data.bleu_tokenize"]
    # The directions of the model of `init=` become a part of a multilingual corpus.
    inputs = ("data.", "init") if settings.data.directions else ("data.",)
    files = {name: checksums for name, checksums in plan.checksums.items() if name.startswith(inputs)}
    avoided = b"" if settings.data.valid and settings.data.test else ancestry_for_split(settings).seen.keys.tobytes()
    return short_hash(VERSION, _digest_of_preparing_code(), data_settings, files, sha256(avoided).hexdigest())


@cache
def _digest_of_preparing_code() -> str:
    """Return a hash of the code that reads and cleans a corpus, which may change while the version stays."""
    package = Path(__file__).parents[2]
    files = [package / "base/text.py", *sorted(package.glob("corpus/**/*.py"))]
    return sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def build_run_corpus(plan: RunPlan, folder: Path) -> "PreparedCorpus":
    """Write the corpus into `folder`, unless it is there already."""
    from nmt.corpus.multilingual import build_directions
    from nmt.corpus.prepared import PreparedCorpus, build_corpus

    settings = plan.settings
    if settings.repeats and settings.repeats.keeps_corpus:
        if not (folder.is_dir() and is_intact(folder)):
            with atomic_write(folder) as temporary:
                shutil.copytree(RunFolder(Path(settings.repeats.run)).data, temporary, copy_function=link_or_copy)
                remove(folder)
        return PreparedCorpus(folder)
    key = corpus_cache_key(plan)
    ancestry = ancestry_for_split(settings)
    if settings.data.directions:
        return build_directions(settings.data, folder, key, _directions_of_init(settings), ancestry)
    return build_corpus(settings.data, folder, key, ancestry)


def log_corpus(settings: RunSettings, corpus: "PreparedCorpus") -> None:
    from nmt.corpus.cleaning import log_dropped

    for direction, part in _by_direction(settings, corpus).items():
        log.info(f"Data: {direction.source} to {direction.target}, {part.describe_sizes()}")
        log_dropped(part.dropped)


def plain_corpus(corpus: "PreparedCorpus", folder: Path) -> "PreparedCorpus":
    """Return a copy in `folder` without tags and accelerators, or the corpus itself if it has hardly any."""
    from nmt.corpus.prepared import rewrite_corpus

    sample = corpus.sample(_CHARACTERS_FOR_MARKUP)
    share = sum(pair_without_markup(pair) != pair for pair in sample) / len(sample)
    if share < _LEAST_SHARE_WITH_MARKUP:
        return corpus
    key = cache_key_of(corpus.folder)
    plain = rewrite_corpus(corpus, _plain_pairs, folder, key and short_hash(key, "plain"))
    if not all(size for part in plain.parts for size in part.sizes.values()):
        return corpus
    log.info(f"  {share:.0%} of the pairs have tags or accelerator marks; the model learns from their plain text")
    return plain


def _plain_pairs(corpus: "PreparedCorpus", split: str) -> Iterator[Pair]:
    """Return the plain pairs, without those that get an empty side."""
    return filter(all, map(pair_without_markup, corpus.pairs(split)))


def describe_model(settings: RunSettings, corpus: "PreparedCorpus", run: RunFolder) -> ModelInfo:
    """Return what a model that trains on the corpus records about it."""
    from nmt.translation.habits import SAMPLE_CHARACTERS, measure_habits

    init = settings.init
    tokenizers_so_far = _tokenizers_of(run)
    infos = []
    for direction, part in _by_direction(settings, corpus).items():
        references = [target for split in ("valid", "test") for _, target in part.pairs(split)]
        requested = settings.data.bleu_tokenize or tokenizers_so_far.get(direction)
        sample = part.sample(SAMPLE_CHARACTERS)
        # The model will write as its training targets are written.
        targets = [target for _, target in sample]
        bleu_tokenize = choose_tokenizer(references, requested, "data.bleu_tokenize", outputs=[targets])
        longest_source = max(part.longest_source, model_info(init).longest_source if init else 0)
        habits = measure_habits(sample, direction.source)
        infos.append(ModelInfo(*direction, bleu_tokenize, longest_source, habits))
    return replace(infos[0], directions=infos) if corpus.directions else infos[0]


def _tokenizers_of(run: RunFolder) -> dict[Direction, str]:
    """Return BLEU's tokenisers in a run that resumes. Its scores must stay comparable with its earlier ones."""
    for model in (run.best, *run.checkpoints()):
        with suppress(UserError):
            info = model_info(model)
            return {direction_of(option): option.bleu_tokenize for option in info.directions or [info]}
    return {}


def _by_direction(settings: RunSettings, corpus: "PreparedCorpus") -> dict[Direction, "PreparedCorpus"]:
    return corpus.directions or {Direction(str(settings.data.src_lang), str(settings.data.tgt_lang)): corpus}


def _directions_of_init(settings: RunSettings) -> dict[Direction, "PreparedCorpus"]:
    """Return the corpora of the directions that the model of `init=` would forget if it did not go on seeing them."""
    from nmt.corpus.prepared import PreparedCorpus

    if not (init := settings.init):
        return {}
    info = model_info(init)
    given = set(map(parse_direction, settings.data.directions or []))
    others = [direction for direction in map(direction_of, info.directions or [info]) if direction not in given]
    run = run_of(init)
    kept = {}
    for direction in others:
        corpus = PreparedCorpus(run.data).of_direction(direction) if run else None
        if corpus and direction.source not in UNNAMED_LANGUAGES:
            kept[direction] = corpus
        else:
            log.warning(f"the corpus of {direction} is not at hand, so the new model loses that direction")
    return kept
