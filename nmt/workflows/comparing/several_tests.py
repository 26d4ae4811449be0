"""Names the test sets of `tests=`, and joins the comparisons on them into one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import mute_logs
from nmt.corpus.corpora import group_paths
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import STDIN, require_file
from nmt.corpus.testset import read_test_set
from nmt.evaluation.comparison import Comparison


class TestFiles(NamedTuple):
    """The values that `src=` and `ref=` would have for one test set."""

    src: str | None
    ref: list[str]


def find_tests(tests: Sequence[str], reading: ReadSettings) -> dict[str, TestFiles]:
    """Return the files of each test set by a short name. All are read, so that a mistake shows before any work."""
    for path in tests:
        if path == STDIN or not require_file(path).is_file():
            raise UserError(f"tests has {path}, a pipe, and each set is read more than once; save it to a file first")
    groups = group_paths(tests, reading)
    if len(set(map(tuple, groups))) < len(groups):
        raise UserError("tests has a test set twice; give each once")
    found = {}
    for name, (*sources, reference) in zip(_short_names([group[-1] for group in groups]), groups, strict=True):
        files = found[name] = TestFiles(next(iter(sources), None), [reference])
        with mute_logs():
            if read_test_set(files.src, files.ref, reading).sources is None:
                raise UserError(f"tests has {reference}, which holds one side; put its translation after it")
    return found


def _short_names(paths: list[str]) -> list[str]:
    """Return the first of these that tells the files apart: their stems, their names, or those with their folders."""
    files = [Path(re.sub(r"\.(gz|bz2|xz)$", "", path)).absolute() for path in paths]
    choices = [
        [file.stem for file in files],
        [file.name for file in files],
        [f"{file.parent.name}-{file.stem}" for file in files],
        [f"{number}-{file.stem}" for number, file in enumerate(files, 1)],
    ]
    return next(names for names in choices if len(set(map(str.casefold, names))) == len(names))


def compare_on_each(
    tests: dict[str, TestFiles], compare: Callable[[str, TestFiles, str | None], Comparison]
) -> Comparison:
    """`compare` takes a set's name, its files, and the baseline that the first set has settled for all."""
    by_test: dict[str, Comparison] = {}
    for name, files in tests.items():
        by_test[name] = compare(name, files, next((result.baseline for result in by_test.values()), None))
    return replace(next(iter(by_test.values())), by_test=by_test)
