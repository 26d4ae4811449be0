"""`nmt.train`: from settings to a finished run folder."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nmt.base.cache import Cache
from nmt.base.progress import clock, log, show_logs
from nmt.base.translator import ModelInfo
from nmt.config import PhraseRun, RunSettings, run_settings, with_presets
from nmt.corpus.sources import checksums, locate, rereadable
from nmt.evaluation.metrics import choose_tokenizer
from nmt.hparams import write_hparams
from nmt.run_folder import RunFolder, binding


@dataclass(frozen=True)
class TrainResult:
    """`path` is the run folder, which `load` and `evaluate` take. `seconds` counts every sitting."""

    path: Path
    valid_bleu: float
    seconds: float


def train(**settings: Any) -> TrainResult:
    """Trains a model, or resumes its run. The settings are those of `nmt train`, with a dict for each group:

    nmt.train(model="rnn", data={"train": "corpus.tsv"}, train={"max_minutes": 10}, out="runs/rnn")
    """
    return run_training(run_settings(with_presets(settings)))


def run_training(settings: RunSettings) -> TrainResult:
    show_logs()
    with rereadable(settings.data) as data:
        return _run_training(replace(settings, data=data))


def _run_training(settings: RunSettings) -> TrainResult:
    out = settings.out or f"runs/{settings.data.name}-{settings.model.name}"
    settings = replace(settings, data=locate(settings.data), out=out)
    run = RunFolder(Path(out).expanduser())
    files = {f"data.{split}": given for split, given in settings.data.files().items()}
    if isinstance(settings, PhraseRun):
        files |= {"lm.text": settings.lm.text, "lm.arpa": settings.lm.arpa}
    sums = checksums(files)
    with run.claim(settings, sums):
        if result := run.result():
            log.info(f"{run.path} has already finished; to train again, choose another out=")
        else:
            result = _train_system(settings, run, _data_cache(settings, sums))
            write_hparams(run.path, binding(settings), result)
            run.finish(result)
    log.info(f"Trained for {clock(result['seconds'])}; validation BLEU {result['valid_bleu']:.2f}; model in {run.best}")
    return TrainResult(run.path, result["valid_bleu"], result["seconds"])


def check_data(settings: RunSettings) -> None:
    """Reads the corpus into the cache, where runs with the same data will find it."""
    from nmt.corpus.prepared import write_splits

    settings = replace(settings, data=locate(settings.data))
    sums = checksums({f"data.{split}": given for split, given in settings.data.files().items()})
    _data_cache(settings, sums).fill("data", lambda folder: write_splits(settings.data, folder))


def _data_cache(settings: RunSettings, sums: dict[str, list[str]]) -> Cache:
    from nmt import __version__

    reading = [{k: v for k, v in each.items() if k.startswith("data.")} for each in (binding(settings), sums)]
    return Cache(Path(settings.cache).expanduser() if settings.cache else None).narrowed(__version__, *reading)


def _train_system(settings: RunSettings, run: RunFolder, cache: Cache) -> dict[str, float]:
    from nmt.corpus.prepared import prepare

    data = settings.data
    corpus = prepare(data, run.data, cache)
    tokenize = choose_tokenizer(corpus.sides("valid")[1], data.bleu_tokenize, "data.bleu_tokenize")
    info = ModelInfo(str(data.src_lang), str(data.tgt_lang), tokenize, corpus.longest_source)

    if isinstance(settings, PhraseRun):
        from nmt.smt.training import train_phrase

        return train_phrase(settings, corpus, info, run.path)
    from nmt.neural.training.assembly import train_neural

    return train_neural(settings, corpus, info, run.path, cache)
