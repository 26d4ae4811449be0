"""`nmt ratings` ranks systems by the sheets that raters have filled in."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from nmt.base.errors import required
from nmt.base.settings import build_settings, described
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format
from nmt.evaluation.human.ranking import Standing, rank_systems
from nmt.evaluation.human.ratings import read_ratings
from nmt.evaluation.significance import ALPHA
from nmt.evaluation.table_layout import text_table

_MOST_NAMES_IN_A_CELL = 3


@dataclass(frozen=True)
class Settings:
    sheets: str | None = described(None, "the out= folder of nmt rating-sheets")
    encoding: str | None = described(None, "encoding of the filled sheets")
    format: Format = described("text", "form of the output")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    ratings = read_ratings(Path(required(settings.sheets, "sheets=FOLDER")), settings.encoding)
    rankings = {question: rank_systems(ratings, question) for question in ratings.answers}
    if settings.format == "json":
        content = {question: list(map(asdict, standings)) for question, standings in rankings.items()}
        print(json.dumps(content, indent=2, ensure_ascii=False))
        return
    for question, standings in rankings.items():
        header = ["Preference", "Rank", "Wins, %"] if question == "better" else [question.title(), "Rank", "z", "Mean"]
        print(text_table([[*header, "Sentences", "Beats"], *map(_table_row, standings)]), end="\n\n")
    print(f"Ranks and Beats count differences with p ≤ {ALPHA} by Wilcoxon's signed-rank test, with Holm's correction")


def _table_row(standing: Standing) -> list[str]:
    ranks = "–".join(map(str, dict.fromkeys(standing.ranks)))
    scores = [f"{standing.score:.1f}"] if standing.raw is None else [f"{standing.score:+.3f}", f"{standing.raw:.1f}"]
    beats = ", ".join(standing.beats)
    if len(standing.beats) > _MOST_NAMES_IN_A_CELL:
        beats = f"{len(standing.beats)} systems"
    return [standing.system, ranks, *scores, f"{standing.sentences:,}", beats]


COMMAND = Command("ratings", run, Settings)
