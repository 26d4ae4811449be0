"""Prepares the corpus of a run, and measures what its model must know about that text."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from nmt.base.cache import short_hash
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.version import VERSION
from nmt.corpus.settings import UNNAMED_LANGUAGES, Direction, parse_direction
from nmt.evaluation.metrics import choose_tokenizer
from nmt.runs.checkpoint_paths import model_info, run_of
from nmt.runs.folder import Checksums, RunFolder
from nmt.runs.settings import RunSettings
from nmt.translation.directions import direction_of
from nmt.translation.model_info import ModelInfo
from nmt.workflows.ancestors import ancestry_for_split

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus


def require_one_direction_or_multilingual(settings: RunSettings) -> None:
    if settings.data.directions and not settings.family.is_multilingual:
        raise UserError(
            f"{settings.family.description} has one direction; train one for each with data.src_lang and "
            "data.tgt_lang in place of data.directions, or choose a neural model"
        )


def corpus_cache_key(settings: RunSettings, input_checksums: Checksums) -> str:
    data_settings = {name: value for name, value in settings.fixed_on_resume().items() if name.startswith("data.")}
    # The directions of the model of `init=` become a part of a multilingual corpus.
    inputs = ("data.", "init") if settings.data.directions else ("data.",)
    files = {name: checksums for name, checksums in input_checksums.items() if name.startswith(inputs)}
    avoided = b"" if settings.data.valid and settings.data.test else ancestry_for_split(settings).seen.keys.tobytes()
    return short_hash(VERSION, _digest_of_preparing_code(), data_settings, files, sha256(avoided).hexdigest())


@cache
def _digest_of_preparing_code() -> str:
    """Return a hash of the code that reads and cleans a corpus, which may change while the version stays."""
    package = Path(__file__).parents[1]
    files = [package / "base/text.py", *sorted(package.glob("corpus/**/*.py"))]
    return sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def build_run_corpus(settings: RunSettings, folder: Path, input_checksums: Checksums) -> "PreparedCorpus":
    """Write the corpus into `folder`, unless it is there already."""
    from nmt.corpus.multilingual import build_directions
    from nmt.corpus.prepared import build_corpus

    key = corpus_cache_key(settings, input_checksums)
    ancestry = ancestry_for_split(settings)
    if settings.data.directions:
        return build_directions(settings.data, folder, key, _directions_of_init(settings), ancestry)
    return build_corpus(settings.data, folder, key, ancestry)


def log_corpus(settings: RunSettings, corpus: "PreparedCorpus") -> None:
    from nmt.corpus.cleaning import log_dropped

    for direction, part in _by_direction(settings, corpus).items():
        log.info(f"Data: {direction.source} to {direction.target}, {part.describe_sizes()}")
        log_dropped(part.dropped)


def describe_model(settings: RunSettings, corpus: "PreparedCorpus", run: RunFolder) -> ModelInfo:
    """Return what a model that trains on the corpus records about it."""
    from nmt.translation.habits import SAMPLE_CHARACTERS, measure_habits

    init = settings.get("init")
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

    if not (init := settings.get("init")):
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
