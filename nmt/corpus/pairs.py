"""Sentence pairs from two parallel files or one tab-separated file."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.text import base_language
from nmt.corpus.lines import read_lines, unequal_lines
from nmt.corpus.settings import DataSettings

Pair = tuple[str, str]

_HEADERS = (("source", "target"), ("src", "tgt"), ("src", "trg"))


def read_pairs(files: list[str], data: DataSettings, dropped: Counter[str] | None = None) -> Iterator[Pair]:
    """A row of a table that cannot be read is counted in `dropped`; without that, it is an error."""
    sides = [read_lines(file, data.encoding, "data.encoding") for file in files]
    return _zip_sides(files, sides) if len(files) == 2 else _split_rows(files[0], sides[0], data, dropped)


def named_languages(files: list[str]) -> tuple[str, str]:
    """The languages that names such as `train.en.gz` and `train.de.gz` give, else `src` and `tgt`."""
    endings = [[s[1:] for s in Path(file).suffixes if s not in (".gz", ".bz2", ".xz", ".txt")] for file in files]
    codes = [ending[-1] for ending in endings if ending and ending[-1].isalpha() and len(ending[-1]) <= 3]
    return (codes[0], codes[1]) if len(set(codes)) == 2 else ("src", "tgt")


def _zip_sides(files: list[str], sides: list[Iterator[str]]) -> Iterator[Pair]:
    for count, (source, target) in enumerate(zip_longest(*sides)):
        if source is None or target is None:
            longer = 1 if source is None else 0
            total = count + 1 + sum(1 for _ in sides[longer])
            raise unequal_lines(files[longer], total, files[1 - longer], count)
        yield source, target


def _split_rows(file: str, lines: Iterator[str], data: DataSettings, dropped: Counter[str] | None) -> Iterator[Pair]:
    rows = ((number, line.split("\t")) for number, line in enumerate(lines, 1) if line.strip())
    head = list(islice(rows, 1000))
    if not head:
        return
    [(width, _)] = Counter(len(cells) for _, cells in head).most_common(1)
    if width < 2:
        raise UserError(
            f"{file} has no tab between a source and a target; give a tab-separated file, "
            "or two files as [source,target]"
        )
    named = _header_columns(head[0][1], data) if len(head[0][1]) == width else None
    source, target = named or (0, 1)
    for number, cells in chain(head[1:] if named else head, rows):
        if len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
            yield cells[source], cells[target]
        elif dropped is not None:
            dropped["wrong number of columns"] += 1
        else:
            raise UserError(
                f"{file} line {number} has {len(cells)} columns but the others have {width}; check its tabs"
            )


def _header_columns(cells: list[str], data: DataSettings) -> tuple[int, int] | None:
    """The source and target columns, if `cells` is a header that names them."""
    languages = (data.src_lang or "src", data.tgt_lang or "tgt")
    for fold in (lambda name: name.strip().lower(), base_language):
        names = [fold(cell) for cell in cells]
        for source, target in (map(fold, wanted) for wanted in (languages, *_HEADERS)):
            if source != target and source in names and target in names:
                return names.index(source), names.index(target)
    return None
