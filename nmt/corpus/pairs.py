"""Sentence pairs from two parallel files or one tab-separated file."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.text import base_language
from nmt.corpus.lines import read_lines, unequal_lines
from nmt.corpus.settings import DataSettings

Pair = tuple[str, str]

_QUOTED = re.compile('"(?:[^"]|"")*"')
_HEADERS = (("source", "target"), ("src", "tgt"), ("src", "trg"))


def read_pairs(files: list[str], data: DataSettings, dropped: Counter[str] | None = None) -> Iterator[Pair]:
    """A row of a table that cannot be read is counted in `dropped`; without that, it is an error."""
    sides = [read_lines(file, data.encoding, "data.encoding") for file in files]
    return _zip_sides(files, sides) if len(files) == 2 else _split_rows(files[0], sides[0], data, dropped)


def named_languages(files: list[str], data: DataSettings) -> tuple[str, str]:
    """The languages that a header or names such as `train.en.gz` give, else `src` and `tgt`."""
    if len(files) == 1:
        rows = [line.split("\t")[:2] for line in islice(read_lines(files[0], data.encoding, "data.encoding"), 1)]
        codes = [cell for row in rows for cell in row if re.fullmatch(r"[a-z]{2}([-_][A-Za-z]{2,4})?", cell)]
        # One given language picks its column, and leaves the other.
        if data.src_lang in codes[1:] or data.tgt_lang in codes[:1]:
            codes.reverse()
    else:
        endings = ([s[1:] for s in Path(f).suffixes if s not in (".gz", ".bz2", ".xz", ".txt")] for f in files)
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
    # Quotes are text, unless a spreadsheet has put them around every cell or doubled those inside.
    all_quoted = all(_QUOTED.fullmatch(cell) for _, cells in head for cell in cells if cell) and len(head) > 3

    def unquote(cell: str) -> str:
        quoted = (all_quoted or '""' in cell) and _QUOTED.fullmatch(cell)
        return cell[1:-1].replace('""', '"') if quoted else cell

    source, target = 0, 1
    for place, (_, cells) in enumerate(head[:10]):
        if len(cells) == width and (named := _header_columns([*map(unquote, cells)], data)):
            (source, target), head = named, head[place + 1 :]
            if place and dropped is not None:
                dropped["above the header"] += place
            break
    for number, cells in chain(head, rows):
        if len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
            yield unquote(cells[source]), unquote(cells[target])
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
