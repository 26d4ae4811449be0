"""Finds the settings of reading and cleaning that have no effect on the user's files.

It looks at the first block of each file, but never at a pipe. A file of unknown format may use every setting.
"""

import os
from collections.abc import Sequence
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.unused import Unused, in_group
from nmt.corpus.corpora import group_paths
from nmt.corpus.formats.registry import FORMAT_SETTINGS, FORMATS, Format
from nmt.corpus.formats.spreadsheet import is_workbook
from nmt.corpus.reader import format_of
from nmt.corpus.sentence_alignment.folders import list_documents
from nmt.corpus.settings import MULTI30K_NAMES, SPLITS, DataSettings, InputFormat, ReadSettings
from nmt.corpus.streams import STDIN, corpus_members, open_archive, open_stream, require_file

_UNKNOWN = Format("a file of unknown format", None, settings=FORMAT_SETTINGS)


def formats_of(paths: Sequence[str], reading: ReadSettings, *, one_side: bool = False) -> list[Format]:
    """Return the formats in which these corpora will be read, or with `one_side` these files of one language each."""
    try:
        paths = list(map(os.path.expanduser, paths))
        if all(map(_can_be_read_again, paths)):
            groups = [paths] if one_side else group_paths(paths, reading)
            files = [(file, one_side or len(group) > 1) for group in groups for path in group for file in _files(path)]
            return [_format_of_file(file, reading, is_side) for file, is_side in files]
    except (UserError, OSError, ValueError):
        pass  # The reader reports it.
    return [_format(reading.input_format, one_side or len(paths) > 1)]


def unused_by_formats(formats: Sequence[Format]) -> Unused:
    """Return the settings of `ReadSettings`, apart from the languages, that none of these formats uses."""
    if not formats:
        return dict.fromkeys(("input_format", *FORMAT_SETTINGS), "without an input file")
    reason = "on " + " or ".join(dict.fromkeys(each.description for each in formats))
    return {name: reason for name in FORMAT_SETTINGS if not any(name in each.settings for each in formats)}


def unused_without_folders(paths: Sequence[str]) -> Unused:
    has_folders = any(Path(path).is_dir() for path in map(os.path.expanduser, paths))
    return {} if has_folders else {"min_confidence": "without folders of documents to align"}


def unused_data_settings(data: DataSettings) -> Unused:
    """Return the data settings that have no effect on training. `data` has not been through `resolve_data`."""
    files = data.files()
    formats = [each for paths in files.values() for each in formats_of(paths, data)]
    if data.builtin and len(files) < len(SPLITS):
        formats.append(_format(data.input_format or "text", one_side=data.builtin in MULTI30K_NAMES))
    elif "train" not in files:
        formats.append(_UNKNOWN)
    unused = unused_by_formats(formats)
    # Of those settings, `data.extra` is read with the encoding only.
    if "encoding" not in unused_by_formats(formats_of(data.extra or [], ReadSettings())):
        unused.pop("encoding", None)
    unused |= unused_without_folders([path for paths in (*files.values(), data.extra or []) for path in paths])
    return in_group("data", unused)


def _can_be_read_again(path: str) -> bool:
    # Even if /dev/stdin leads to a regular file, some systems share its position with standard input.
    if path == STDIN or path.startswith(("/dev/std", "/dev/fd/")):
        return False
    return Path(path).is_dir() or require_file(path).is_file()


def _files(path: str) -> list[str]:
    return [str(Path(path, name)) for name in list_documents(Path(path))] if Path(path).is_dir() else [path]


def _format_of_file(path: str, reading: ReadSettings, one_side: bool) -> Format:
    stream = open_stream(path)
    name = format_of(stream, reading)
    if name == "xlsx":
        with stream.seekable() as file, open_archive(file, stream.name) as archive:
            if not is_workbook(archive):
                # The only archive of several files that can be read has a file of lines for each language.
                return FORMATS["text"] if len(corpus_members(archive)) > 1 else _UNKNOWN
    return _format(name, one_side)


def _format(name: InputFormat | None, one_side: bool) -> Format:
    """Plain text that must hold both sides is read as a table."""
    return FORMATS["table" if name == "text" and not one_side else name] if name else _UNKNOWN
