"""Gives systems the shortest names that tell their paths apart."""

import os
import re
from pathlib import Path

from nmt.base.huggingface import PREFIX
from nmt.llm.family import LLM_PREFIX
from nmt.runs.checkpoint_paths import is_model_name


def short_names(groups: list[list[Path]]) -> list[str]:
    """Return a name for each group of paths. A group holds the runs of one system, which differ only by seed."""
    paths = [str(group[0]).removeprefix(PREFIX).removeprefix(LLM_PREFIX) for group in groups]
    # Unlike Path.resolve, abspath keeps the name of a symbolic link.
    path_parts = [Path(os.path.abspath(path)).parts for path in paths]  # noqa: PTH100
    endings = [parts[-1] for parts in path_parts]
    files = [index for index, group in enumerate(groups) if not (group[0].is_dir() or is_model_name(group[0]))]
    for index, ending in zip(files, _strip_shared_affixes([endings[index] for index in files]), strict=True):
        endings[index] = ending
    for index, group in enumerate(groups):
        if len(group) > 1:
            endings[index] = _name_without_seed([path.name for path in group]) or "all seeds"

    # A name that is ambiguous, or is only "best", takes one more parent folder in each round.
    names = endings
    for depth in range(1, max(map(len, path_parts))):
        longer = ["/".join([*parts[-depth - 1 : -1], end]) for parts, end in zip(path_parts, endings, strict=True)]
        unclear = [names.count(name) > 1 or name == "best" for name in names]
        names = [longer[index] if unclear[index] else name for index, name in enumerate(names)]
    if len(set(names)) < len(names):
        return [str(group[0]) for group in groups]
    return names


def _strip_shared_affixes(file_names: list[str]) -> list[str]:
    """Return `A` and `B` for `test.hyp.A.en` and `test.hyp.B.en`."""
    if len(file_names) < 2:
        return file_names
    split_names = [name.split(".") for name in file_names]
    for end in (-1, 0):
        while min(map(len, split_names)) > 1 and len({pieces[end] for pieces in split_names}) == 1:
            for pieces in split_names:
                pieces.pop(end)
    return [".".join(pieces) for pieces in split_names]


def _name_without_seed(names: list[str]) -> str:
    without_override = {re.sub(r"(^|,)seed=\d+", "", name).strip(",") for name in names}
    if len(without_override) == 1:
        return without_override.pop()
    without_number = {re.sub(r"([\W_]+(s|seed)?[\W_]*)?\d+$", "", name) for name in names}
    if len(without_number) == 1:
        return without_number.pop() or names[0]
    return names[0]
