"""Declares which settings of reading and cleaning have no effect on the user's files.

These functions look at the first block of each file to learn its format. They never raise, never log, and never read
from standard input or a pipe. If a file's format cannot be learnt, they assume that it uses every setting.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.unused import Unused
from nmt.corpus.formats.detection import detect_format, holds_both_sides
from nmt.corpus.formats.registry import FORMAT_SETTINGS, FORMATS
from nmt.corpus.formats.spreadsheet import is_workbook
from nmt.corpus.sentence_alignment.folders import list_documents
from nmt.corpus.settings import MULTI30K_NAMES, SPLITS, CleanSettings, DataSettings, InputFormat, ReadSettings
from nmt.corpus.streams import STDIN, Stream, corpus_members, open_archive, open_stream, require_file

# These are left for the reader to report. A bad path gives ValueError, and an unknown `~user` gives RuntimeError.
_READ_ERRORS = (UserError, OSError, ValueError, RuntimeError)
_WITHOUT_FOLDERS = "without folders of documents to align"


class _Usage(NamedTuple):
    """What kind of input a file is, in words for a warning, and which of `FORMAT_SETTINGS` it uses."""

    description: str
    settings: tuple[str, ...]


_UNKNOWN = _Usage("a file of unknown format", FORMAT_SETTINGS)


def unused_read_settings(paths: Sequence[str], reading: ReadSettings, *, one_side: bool = False) -> Unused:
    """Return the settings of `ReadSettings`, apart from the languages, that none of these files uses.

    By default the files are taken as `open_corpora` takes them, which reads a lone plain file as a table. Pass
    `one_side=True` if each file goes to `read_text`, `read_side` or `read_test_set`, which read a plain file as lines.
    """
    if not paths:
        return {reading.key(name): "without an input file" for name in ("input_format", *FORMAT_SETTINGS)}
    if one_side:
        return _unused_by([_file_usage(path, reading.input_format, one_side=True) for path in paths], reading)
    return _unused_by(_corpora_usages(paths, reading.input_format), reading)


def are_plain_text(paths: Sequence[str], reading: ReadSettings) -> bool:
    """Return whether all these files are known to be lines of one language."""
    plain_text = _format_usage("text", one_side=True)
    return all(_file_usage(path, reading.input_format, one_side=True) == plain_text for path in paths)


def unused_clean_settings(paths: Sequence[str], settings: CleanSettings) -> Unused:
    """Return the settings that have no effect when these corpora are read and cleaned, as `nmt prepare` does."""
    unused = unused_read_settings(paths, settings)
    if not any(map(_is_folder, paths)):
        unused[settings.key("min_confidence")] = _WITHOUT_FOLDERS
    return unused


def unused_data_settings(data: DataSettings) -> Unused:
    """Return the data settings that have no effect on training. `data` has not been through `resolve_data`."""
    files = data.files()
    unused = _unused_by(_training_usages(data), data)
    all_files = [*files.values(), data.extra or []]
    if not any(any(map(_is_folder, paths)) for paths in all_files):
        unused[data.key("min_confidence")] = _WITHOUT_FOLDERS
    if "valid" in files and "test" in files:
        unused[data.key("held_out")] = "when data.valid and data.test are both given, because nothing is split off"
    elif data.builtin:
        unused[data.key("held_out")] = f"with data={data.builtin}, which has its own validation and test sets"
    if data.directions:
        unused |= dict.fromkeys(map(data.key, ("src_lang", "tgt_lang")), "with data.directions")
        unused[data.key("weights")] = "with data.directions; train.temperature weighs the directions"
    if not data.extra:
        unused[data.key("extra_weight")] = "without data.extra"
    return unused | {data.key(name): reason for name, reason in _unused_multi30k_settings(data).items()}


def _unused_multi30k_settings(data: DataSettings) -> Unused:
    if data.builtin not in MULTI30K_NAMES:
        # `data.dir` is not listed, because `resolve_data` refuses it.
        return dict.fromkeys(("url", "test_set"), "without data=multi30k or data=multi30k_tok")
    if len(data.files()) == len(SPLITS):
        return dict.fromkeys(("dir", "url", "test_set"), "when data.train, data.valid and data.test are all given")
    unused = {}
    if data.dir:
        unused["url"] = "with data.dir, because nothing is downloaded"
    if data.test:
        unused["test_set"] = "when data.test is given"
    return unused


def _unused_by(usages: Sequence[_Usage], reading: ReadSettings) -> Unused:
    if not usages:
        return {}
    reason = "on " + " or ".join(dict.fromkeys(usage.description for usage in usages))
    unused = {}
    for name in FORMAT_SETTINGS:
        if not any(name in usage.settings for usage in usages):
            unused[reading.key(name)] = reason
    return unused


def _training_usages(data: DataSettings) -> list[_Usage]:
    files = data.files()
    if "train" not in files and not data.builtin:
        return [_UNKNOWN]
    usages = []
    for split in SPLITS:
        if split in files:
            usages += _corpora_usages(files[split], data.input_format)
        elif data.builtin == "demo":
            usages.append(_format_usage(data.input_format or "table", one_side=False))
        elif data.builtin:
            usages.append(_format_usage(data.input_format or "text", one_side=True))
    # Of these settings, `data.extra` is read with the encoding only.
    if any("encoding" in usage.settings for usage in _corpora_usages(data.extra or [], None)):
        usages = [usage._replace(settings=(*usage.settings, "encoding")) for usage in usages]
    return usages


def _corpora_usages(paths: Sequence[str], input_format: InputFormat | None) -> list[_Usage]:
    """Return the usage of each file, and group the files into corpora as `open_corpora` does."""
    usages: list[_Usage] = []
    is_target = False
    for path in paths:
        if _is_folder(path):
            usages += _folder_usages(path, input_format)
        elif is_target:
            usages.append(_file_usage(path, input_format, one_side=True))
            is_target = False
        else:
            is_source = len(paths) > 1 and not _holds_both_sides(path, input_format)
            usages.append(_file_usage(path, input_format, one_side=is_source))
            is_target = is_source
    return usages


def _folder_usages(path: str, input_format: InputFormat | None) -> Iterable[_Usage]:
    try:
        folder = Path(path).expanduser()
        documents = list_documents(folder)
    except _READ_ERRORS:
        return [_UNKNOWN]
    return [_file_usage(str(folder / document), input_format, one_side=True) for document in documents]


def _holds_both_sides(path: str, input_format: InputFormat | None) -> bool:
    if input_format:
        return FORMATS[input_format].has_both_sides
    stream = _open_regular_file(path)
    return stream is not None and holds_both_sides(stream)


def _file_usage(path: str, input_format: InputFormat | None, one_side: bool) -> _Usage:
    stream = _open_regular_file(path)
    if stream is None:
        return _format_usage(input_format, one_side) if input_format else _UNKNOWN
    input_format = input_format or detect_format(stream)
    if input_format == "xlsx":
        return _zip_usage(stream)
    return _format_usage(input_format, one_side)


def _zip_usage(stream: Stream) -> _Usage:
    try:
        with stream.seekable() as file, open_archive(file, stream.name) as archive:
            if is_workbook(archive):
                return _format_usage("xlsx", one_side=False)
            # The only archive of several files that can be read has a file of lines for each language.
            if len(corpus_members(archive)) > 1:
                return _format_usage("text", one_side=True)
    except _READ_ERRORS:
        pass
    return _UNKNOWN


def _format_usage(input_format: InputFormat, one_side: bool) -> _Usage:
    if input_format == "text" and not one_side:
        input_format = "table"
    return _Usage(FORMATS[input_format].description, FORMATS[input_format].settings)


def _open_regular_file(path: str) -> Stream | None:
    """Open a file that can safely be read again later. Return None for a pipe, or if the file cannot be opened."""
    # Even if /dev/stdin leads to a regular file, some systems share its position with standard input.
    if path == STDIN or path.startswith(("/dev/std", "/dev/fd/")):
        return None
    try:
        path = str(Path(path).expanduser())
        return open_stream(path) if path != STDIN and require_file(path).is_file() else None
    except _READ_ERRORS:
        return None


def _is_folder(path: str) -> bool:
    try:
        return Path(path).expanduser().is_dir()
    except _READ_ERRORS:
        return False
