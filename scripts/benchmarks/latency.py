"""Gives BLEU and the time for one sentence of the mask-predict run checkpoint=, by rounds, beside its teacher."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import nmt
from benchmarks.context import Context
from benchmarks.timing import translate_in_turns
from nmt.base.errors import UserError
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.folder import RunFolder
from nmt.translation.settings import SearchSettings
from nmt.workflows.training.plan import stored_plan

_TIMED_SENTENCES = 100
_ROUNDS = range(1, 11)
_TEACHER_SEARCHES = {
    "beam 5": SearchSettings(),
    "beam 5, shortlist": SearchSettings(shortlist=True),
    "greedy": SearchSettings("greedy"),
}
_STUDENT_SEARCHES = {"5 lengths": "beam", "1 length": "greedy"}


class Point(NamedTuple):
    milliseconds: float
    bleu: float


def run(context: Context) -> None:
    folder = RunFolder(context.checkpoint)
    settings = stored_plan(folder).settings
    if settings.get("model.architecture") != "mask_predict" or not settings.get("teacher"):
        raise UserError("latency needs checkpoint=RUN, a run of model=mask_predict with a teacher=")
    teacher = nmt.load(settings.get("teacher"), device=context.settings.device)
    student = nmt.load(folder.path, device=context.settings.device)
    decoders: dict[str, tuple[nmt.Translator, SearchSettings | dict[str, object]]] = {
        f"teacher, {name}": (teacher, search) for name, search in _TEACHER_SEARCHES.items()
    }
    for name, search in _STUDENT_SEARCHES.items():
        decoders |= {f"{name}, {rounds}": (student, {"name": search, "iterations": rounds}) for rounds in _ROUNDS}

    sources, references = PreparedCorpus(folder.data).sides(context.settings.split)
    bleu = {}
    for name, (model, options) in decoders.items():
        translations = model.translate(sources, options)
        bleu[name] = nmt.score(translations, references, metrics=["bleu"], tokenize=model.info.bleu_tokenize)["bleu"]
    timed = sources[:_TIMED_SENTENCES]
    translators = {name: partial(model.translate, search=options) for name, (model, options) in decoders.items()}
    _, seconds = translate_in_turns(translators, timed, lines_per_turn=1)

    points = {name: Point(1000 * seconds[name] / len(timed), bleu[name].score) for name in decoders}
    for name, point in points.items():
        ratio = points["teacher, beam 5"].milliseconds / point.milliseconds
        print(f"  {name:27} {point.milliseconds:6.1f} ms  {ratio:.2f} x beam search  BLEU {point.bleu:.2f}")
    if context.settings.out:
        _plot(points, Path(context.settings.out, "mask-predict.png"))


def _plot(points: dict[str, Point], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name in _STUDENT_SEARCHES:
        line = [points[f"{name}, {rounds}"] for rounds in _ROUNDS]
        [drawn] = axes.plot(*zip(*line, strict=True), marker="o", markersize=4, label=f"mask-predict, {name}")
        for rounds, point in zip(_ROUNDS, line, strict=True):
            axes.annotate(str(rounds), point, (-4, 5), textcoords="offset points", size=8, color=drawn.get_color())
    for name, marker in zip(_TEACHER_SEARCHES, "sD^", strict=True):
        axes.plot(*points[f"teacher, {name}"], marker, color="black", label=f"teacher, {name}")
    axes.set(xlabel="Milliseconds for one sentence", ylabel="BLEU", xlim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right", title="The numbers count the rounds.")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=110)
