"""Writes blind rating sheets, and the key that says which systems wrote the translations in each row."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, NamedTuple

from nmt.base.atomic import atomic_write
from nmt.base.errors import UserError
from nmt.base.manifest import write_manifest
from nmt.base.settings import NonNegativeInt, PositiveInt, described
from nmt.corpus.testset import TestSet
from nmt.evaluation.outputs import SystemOutputs
from nmt.evaluation.table_layout import csv_bytes

KEY_FILE = "key.json"
SHEETS_FOLDER = "for-raters"  # This is sent out, so the key lies beside it and not in it.
# For each task, this maps its questions to the titles of their columns.
QUESTIONS = {
    "direct": {"adequacy": "adequacy (0-100)", "fluency": "fluency (0-100)"},
    "pairwise": {"better": "better (A, B or tie)"},
}
_TRANSLATION_TITLES = {"direct": ["translation"], "pairwise": ["A", "B"]}
_ROW_NUMBERS = range(10**7, 10**8)  # The ids of rows are drawn at random from these, so they reveal nothing.


@dataclass(frozen=True)
class SheetSettings:
    """What the raters are asked, who they are, and how many sentences they get."""

    task: Literal["direct", "pairwise"] = described("direct", "score each translation, or choose between two")
    raters: list[str] = described(["rater1"], "a name for each sheet")
    sentences: PositiveInt = described(100, "test sentences to rate")
    seed: NonNegativeInt = described(1, "seed of the choice and the order")


class _Item(NamedTuple):
    """What one row asks about: one translation of a sentence, or two in a pairwise task."""

    sentence: int
    translations: list[str]
    systems: list[list[str]]  # For each translation, this lists the systems that wrote it.


def write_sheets(out: Path, systems: Sequence[SystemOutputs], test_set: TestSet, settings: SheetSettings) -> int:
    """Create the folder `out` with a sheet for each rater and the key, and return the number of rows in a sheet.

    Every rater gets the same rows, in a different order.
    """
    rng = random.Random(settings.seed)
    test_set_size = len(test_set.references[0])
    sentences = rng.sample(range(test_set_size), min(test_set_size, settings.sentences))
    items: list[_Item] = []
    for sentence in sorted(sentences):
        items += _items_of_sentence(sentence, systems, settings.task)
    if not items:
        raise UserError("the systems' translations are the same, so there is nothing to rank; give different systems")

    context_columns = {"source": test_set.sources} if test_set.sources else {}
    context_columns["reference"] = test_set.references[0]
    question_titles = QUESTIONS[settings.task].values()
    header = ["id", *context_columns, *_TRANSLATION_TITLES[settings.task], *question_titles]
    blank_answers = [""] * len(question_titles)
    row_numbers = iter(rng.sample(_ROW_NUMBERS, len(items) * len(settings.raters)))

    key_rows: dict[str, Any] = {}
    with atomic_write(out) as folder:
        (folder / SHEETS_FOLDER).mkdir(parents=True)
        for rater in settings.raters:
            rows = [header]
            for item in rng.sample(items, len(items)):
                sentence, translations, authors = _shuffle_sides(item, rng)
                row_id = f"r{next(row_numbers)}"
                key_rows[row_id] = {"rater": rater, "sentence": sentence, "systems": authors}
                context = [column[sentence] for column in context_columns.values()]
                rows.append([row_id, *context, *translations, *blank_answers])
            (folder / SHEETS_FOLDER / f"{rater}.csv").write_bytes(csv_bytes(rows))
        names = [system.name for system in systems]
        key = {"task": settings.task, "systems": names, "sentences": test_set_size, "rows": key_rows}
        write_manifest(folder / KEY_FILE, key)
    return len(items)


def _items_of_sentence(sentence: int, systems: Sequence[SystemOutputs], task: str) -> Iterator[_Item]:
    """Yield an item for each distinct translation of a sentence, or for each pair of them in a pairwise task."""
    authors: dict[str, list[str]] = {}
    for system in systems:
        translation = system.outputs[0].translations[sentence]
        authors.setdefault(translation, []).append(system.name)
    for translations in combinations(authors, len(_TRANSLATION_TITLES[task])):
        yield _Item(sentence, list(translations), [authors[translation] for translation in translations])


def _shuffle_sides(item: _Item, rng: random.Random) -> _Item:
    """Return the item with its translations in a random order, so that no system is always shown as A."""
    side_count = len(item.translations)
    order = rng.sample(range(side_count), side_count)
    return _Item(item.sentence, [item.translations[side] for side in order], [item.systems[side] for side in order])
