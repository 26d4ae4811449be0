"""`nmt.train`: from settings to a finished run folder."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.errors import UserError
from nmt.base.processes import launched_rank
from nmt.base.progress import clock, log, show_logs
from nmt.base.stages import digest, is_intact, provide
from nmt.base.translator import ModelInfo
from nmt.config import NeuralRun, PhraseRun, RunSettings, run_settings, with_presets
from nmt.corpus.sources import checksums, locate, rereadable
from nmt.evaluation.metrics import choose_tokenizer
from nmt.fine_tuning import init_files, starting_from
from nmt.loading import load, model_info
from nmt.run_folder import RunFolder, binding

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus
    from nmt.neural.training.team import Team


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
    if launched_rank() is None:
        return _lead(settings, None)
    if isinstance(settings, PhraseRun):
        raise UserError("a phrase-based model trains in one process, on threads; run it without torchrun")
    from nmt.neural.training.assembly import follow
    from nmt.neural.training.team import joined, launched_team

    with joined(launched_team()) as team:
        if not team.leads:
            follow(team)
        return team.gather(_lead(settings, team) if team.leads else TrainResult(Path(), math.nan, 0))[0]


def check_data(settings: RunSettings, folder: Path) -> "PreparedCorpus":
    """Reads the corpus as a run in `folder` would. Runs beside that folder then take it from there."""
    from nmt.corpus.prepared import PreparedCorpus, write_splits

    settings = replace(settings, data=locate(settings.data))
    key = _data_key(settings, _checksums(settings))
    folder = folder.with_name(f"{folder.name}-{key}") / "data"
    provide(folder, lambda empty: write_splits(settings.data, empty), key)
    return PreparedCorpus(folder)


def _lead(settings: RunSettings, team: "Team | None") -> TrainResult:
    run = RunFolder(Path(settings.out or f"runs/{settings.data.name}-{settings.model.name}").expanduser())
    if isinstance(settings, NeuralRun):
        settings = starting_from(settings)
    with rereadable(settings.data) as data:
        settings = run.continued(replace(settings, data=data, out=settings.out or str(run.path)))
        settings = replace(settings, data=locate(settings.data))
        sums = _checksums(settings)
        with run.claim(settings, sums):
            if (result := run.result()) and _has_model(run):
                log.info(f"{run.path} has already finished; to train again, choose another out=")
                if not is_intact(run.data):
                    _prepare(settings, run, sums)
                if team:
                    team.gather(None)  # in place of a job
            else:
                result = _train_system(settings, run, _prepare(settings, run, sums), team)
                _finish(settings, run, result)
    log.info(f"Trained for {clock(result['seconds'])}; validation BLEU {result['valid_bleu']:.2f}; model in {run.best}")
    return TrainResult(run.path, result["valid_bleu"], result["seconds"])


def _has_model(run: RunFolder) -> bool:
    try:
        load(run.path, device="cpu")
    except UserError:
        log.warning(f"the model in {run.best} is missing or damaged, so it is made again from what the run has kept")
        return False
    return True


def _checksums(settings: RunSettings) -> dict[str, list[str]]:
    files = {f"data.{split}": given for split, given in settings.data.files().items()}
    if isinstance(settings, PhraseRun):
        files |= {"lm.text": settings.lm.text, "lm.arpa": settings.lm.arpa}
    else:
        files["init"] = init_files(settings)
    return checksums(files | {"data.extra": settings.data.extra or []})


def _data_key(settings: RunSettings, sums: dict[str, list[str]]) -> str:
    from nmt import __version__

    return digest(
        __version__, *({k: v for k, v in own.items() if k.startswith("data.")} for own in (binding(settings), sums))
    )


def _prepare(settings: RunSettings, run: RunFolder, sums: dict[str, list[str]]) -> "PreparedCorpus":
    from nmt.corpus.prepared import prepare

    return prepare(settings.data, run.data, _data_key(settings, sums))


def _train_system(
    settings: RunSettings, run: RunFolder, corpus: "PreparedCorpus", team: "Team | None"
) -> dict[str, float]:
    data = settings.data
    tokenize = choose_tokenizer(corpus.sides("valid")[1], data.bleu_tokenize, "data.bleu_tokenize")
    info = ModelInfo(str(data.src_lang), str(data.tgt_lang), tokenize, corpus.longest_source)

    if isinstance(settings, NeuralRun) and settings.init:
        info = replace(info, longest_source=max(info.longest_source, model_info(settings.init).longest_source))

    if isinstance(settings, PhraseRun):
        from nmt.smt.training import train_phrase

        return train_phrase(settings, corpus, info, run.path)
    from nmt.neural.training.assembly import train_neural

    return train_neural(settings, corpus, info, run.path, team)


def _finish(settings: RunSettings, run: RunFolder, result: dict[str, float]) -> None:
    from nmt.base.board import Board

    Board(run.path).add_result(binding(settings), result)
    run.finish(result)
