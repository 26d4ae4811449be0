"""Checks that a GPU gives the right results, and measures its speed, its time to a good model and its sweeps.

Each piece prints a table, and writes `PIECE.json` after every row, so a piece that is cut short keeps its figures.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.context import Context
from benchmarks.gpu import fast, good, right, sweeps
from benchmarks.gpu.workbench import Row, Workbench, failure
from nmt.base.atomic import write_json
from nmt.base.errors import UserError
from nmt.evaluation.table_layout import text_table
from nmt.workflows.doctor.installation import check_device, versions


class Piece(NamedTuple):
    rows: Callable[[Workbench], Iterator[Row]]
    columns: dict[str, str]  # the keys of a row that the table shows, and their formats
    corpora: tuple[str, ...]


PIECES = {
    "right": Piece(right.rows, right.COLUMNS, ()),
    "fast": Piece(fast.rows, fast.COLUMNS, ("kyoto-full",)),
    "good": Piece(good.rows, good.COLUMNS, ("multi30k", "kyoto-full")),
    "sweeps": Piece(sweeps.rows, sweeps.COLUMNS, ("multi30k",)),
}


def run(context: Context) -> None:
    settings = context.settings
    device = check_device(settings.device)
    if device.status != "ok":
        raise UserError(f"{device.detail}; scripts/benchmark gpu device=cpu tries the script itself, at a tiny size")
    print(f"  {device.detail}", flush=True)
    out = Path(settings.out or "runs/benchmark-gpu")
    corpora = {corpus for name in settings.pieces for corpus in PIECES[name].corpora}
    failed = []
    with Workbench(context, corpora) as bench:
        header = {"device": device.detail, "tiny": bench.is_tiny, "versions": versions()}
        for name in settings.pieces:
            rows = run_piece(PIECES[name], bench, header, out / f"{name}.json")
            failed += [f"{name}: {row['name']}" for row in rows if "error" in row]
    if failed:
        raise UserError(f"these failed, and {out} has the details: {'; '.join(failed)}")


def run_piece(piece: Piece, bench: Workbench, header: Row, file: Path) -> list[Row]:
    """Run a piece, and report its rows. Whatever goes wrong becomes a row too."""
    start_time = time.monotonic()
    rows: list[Row] = []

    def add(row: Row) -> None:
        rows.append(row)
        write_json(file, header | {"seconds": round(time.monotonic() - start_time), "rows": rows})

    try:
        for row in piece.rows(bench):
            add(row)
    except Exception as error:
        add({"name": "the rest of the piece"} | failure(error))

    table = [[file.stem, *(key.replace("_", " ") for key in piece.columns)]]
    for row in rows:
        table.append(
            [row["name"], *(form.format(row[key]) if key in row else "" for key, form in piece.columns.items())]
        )
    errors = [f"{row['name']} failed: {row['error']}" for row in rows if "error" in row]
    print("", text_table(table), *errors, f"{time.monotonic() - start_time:.0f} s; {file}", sep="\n", flush=True)
    return rows
