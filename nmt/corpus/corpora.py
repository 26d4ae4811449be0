"""Opens a list of files and folders as the parallel corpora that they hold."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from nmt.base.errors import UserError
from nmt.corpus.formats.detection import holds_both_sides
from nmt.corpus.languages import different_languages, same_language
from nmt.corpus.parallel_files import join_sides
from nmt.corpus.reader import read_both, read_side
from nmt.corpus.sentence_alignment.folders import read_folders
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream, open_stream
from nmt.corpus.units import Corpus


def open_corpora(paths: Sequence[str], reading: ReadSettings) -> Iterator[Corpus]:
    """Yield the corpora in `paths`.

    A file that holds both sides is one corpus. Other files, and folders of documents, are taken two at a time, as
    source and target. The first corpus that names its languages sets the direction for the rest.
    """
    for files, first in _groups(paths, reading):
        if first and len(files) == 1 and (len(paths) == 1 or holds_both_sides(first, reading.input_format)):
            corpus = read_both(first, reading)
        else:
            corpus = _read_sides(files, first, reading)
            _check_direction(corpus, reading)
        reading = reading.with_default_languages(*corpus.languages)
        yield corpus


def group_paths(paths: Sequence[str], reading: ReadSettings) -> list[list[str]]:
    """Return the one or two paths of each corpus."""
    return [files for files, _ in _groups(paths, reading)]


def _groups(paths: Sequence[str], reading: ReadSettings) -> Iterator[tuple[list[str], Stream | None]]:
    """Yield the paths of each corpus, and the stream of its first file, since a pipe can be opened only once."""
    remaining = list(paths)
    while remaining:
        first = None if Path(remaining[0]).is_dir() else open_stream(remaining[0])
        size = 1 if first and holds_both_sides(first, reading.input_format) else 2
        yield remaining[:size], first
        del remaining[:size]


def _read_sides(files: list[str], first: Stream | None, reading: ReadSettings) -> Corpus:
    """Open two files or two folders as the source and the target."""
    if first is None:
        if len(files) == 1 or not Path(files[1]).is_dir():
            raise UserError(
                f"{files[0]} is a folder; name a file in it, or two folders of documents as [source,target]"
            )
        return read_folders(files[0], files[1], reading)
    if len(files) == 1:
        raise UserError(f"{files[0]} holds one side of a corpus; put its translation after it, as [source,target]")
    return join_sides(read_side(first, "source", reading), read_side(open_stream(files[1]), "target", reading))


def _check_direction(corpus: Corpus, reading: ReadSettings) -> None:
    """Refuse two files or folders whose names show that the target was given before the source."""
    src_lang, tgt_lang = reading.languages
    first, second = corpus.languages
    if different_languages(src_lang, tgt_lang) and same_language(first, tgt_lang) and same_language(second, src_lang):
        raise UserError(f"{corpus.name} is {tgt_lang} to {src_lang}, not {src_lang} to {tgt_lang}; swap the two")
