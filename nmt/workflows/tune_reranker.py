"""Makes a model folder that reranks another model's n-best lists."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.atomic import atomic_write
from nmt.base.errors import UserError, required
from nmt.base.logs import log, show_logs
from nmt.base.outputs import Location, require_new_folder
from nmt.base.settings import NonNegativeInt, PositiveInt, build_settings, described, given_names
from nmt.base.text import bare, normalize_spaces
from nmt.base.unused import warn_unused
from nmt.combination.family import RerankerFamily
from nmt.corpus.reader import read_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.testset import TestSet, read_test_set
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import model_folder, model_info, run_of
from nmt.runs.history import seen_by
from nmt.translation.settings import DecodingSettings
from nmt.workflows.aids import MODEL_ALONE
from nmt.workflows.load import open_model, require_one_direction, require_reverse_model
from nmt.workflows.training.parts import copy_model
from nmt.workflows.unused import unused_by_command

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus


@dataclass(frozen=True)
class RerankerSettings(DecodingSettings, ReadSettings):
    checkpoint: str | None = described(None, "model whose translations are reranked")
    reverse: str | None = described(None, "neural model of the other direction")
    lm: list[str] = described([], "more text in the target language")
    src: str | None = described(None, "sources to tune on, in place of the run's validation set")
    ref: list[str] = described([], "one or more files of references")
    candidates: PositiveInt = described(10, "translations to rerank")
    seed: NonNegativeInt = described(1, "seed of the tuning")
    out: str | None = described(None, "new folder for the reranker")


def tune_reranker(checkpoint: Location | None, **settings: Any) -> Path:
    """Write a model that reranks the n-best lists of `checkpoint`. The settings are those of `nmt tune-reranker`."""
    options = build_settings(RerankerSettings, settings | {"checkpoint": checkpoint})
    direct = required(options.checkpoint, "checkpoint=RUN_FOLDER")
    reverse = required(options.reverse, "reverse=RUN_FOLDER")
    out = require_new_folder(required(options.out, "out=FOLDER"))
    require_one_direction("checkpoint", direct)
    require_one_direction("reverse", reverse)
    info = model_info(direct)
    require_reverse_model(reverse, info.tgt_lang)
    if not family_of_model(model_folder(reverse)).scores_pairs:
        raise UserError(f"reverse={reverse} cannot score a given translation; use a neural model")
    show_logs()
    corpus = _corpus_of(direct)
    if not corpus and not (options.lm and options.ref):
        raise UserError(f"{direct} is a model without its run; give target text as lm=, and src= and ref= to tune on")
    unused = unused_by_command(options, [direct, reverse], [options.src, *options.ref, *options.lm])
    unused.pop("threads", None)  # Tuning runs on threads too.
    warn_unused(given_names(settings), unused)

    from nmt.combination.reranker_training import train_reranker
    from nmt.corpus.seen_sources import SeenSources

    reading = options.with_default_languages(info.src_lang, info.tgt_lang)
    tuning_set = _tuning_set(corpus, options.src, options.ref, reading)
    lm_text = _language_model_text(corpus, options.lm, reading, tuning_set)
    direct_model = open_model(direct, options, MODEL_ALONE)
    reverse_model = open_model(reverse, options, MODEL_ALONE)
    with atomic_write(out.resolve()) as folder:
        for part, model in zip(RerankerFamily.parts, (direct, reverse), strict=True):
            copy_model(model, folder / part)
        train_reranker(
            folder, direct_model, reverse_model, lm_text, tuning_set, options.candidates, options.seed, options.threads
        )
        # The reverse model's targets are this model's sources.
        reverse_corpus = _corpus_of(reverse)
        seen_in_reverse = reverse_corpus.targets() if reverse_corpus else SeenSources.unknown()
        SeenSources.union([seen_by(direct), seen_in_reverse]).save(folder)
    log.info(f"Wrote {out}; use it as checkpoint={out}")
    return out


def _corpus_of(checkpoint: str) -> "PreparedCorpus | None":
    from nmt.corpus.prepared import PreparedCorpus

    run = run_of(checkpoint)
    return PreparedCorpus(run.data) if run else None


def _tuning_set(corpus: "PreparedCorpus | None", src: str | None, refs: list[str], reading: ReadSettings) -> TestSet:
    if corpus and not (src or refs):
        return corpus.test_set("valid")
    return read_test_set(src, refs, reading, need_sources=True)


def _language_model_text(
    corpus: "PreparedCorpus | None", paths: list[str], reading: ReadSettings, tuning_set: TestSet
) -> Iterator[str]:
    """Yield the run's targets, and the lines of `paths` that are no references. Those would raise the scores."""
    references = {bare(text.strip()) for texts in tuning_set.references for text in texts}
    references |= corpus.held_out_references() if corpus else set()
    corpus_targets = (target for _, target in corpus.pairs("train")) if corpus else ()
    blocks = (block for path in paths for block in read_text(path, "target", reading))
    lines = filter(None, map(normalize_spaces, chain.from_iterable(blocks)))
    return chain(corpus_targets, (line for line in lines if bare(line) not in references))
