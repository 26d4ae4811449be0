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
from nmt.corpus.streams import open_stream
from nmt.corpus.units import Corpus


def open_corpora(paths: Sequence[str], reading: ReadSettings) -> Iterator[Corpus]:
    """Yield the corpora in `paths`.

    A file that holds both sides is one corpus. Other files, and folders of documents, are taken two at a time, as
    source and target. The first corpus that names its languages sets the direction for the rest.
    """
    remaining = list(paths)
    while remaining:
        corpus = _pop_corpus(remaining, reading, is_only_path=len(paths) == 1)
        reading = reading.with_default_languages(*corpus.languages)
        yield corpus


def group_paths(paths: Sequence[str], reading: ReadSettings) -> list[list[str]]:
    """Return the one or two paths of each corpus, as `open_corpora` takes them."""
    groups = []
    remaining = list(paths)
    while remaining:
        is_whole = not Path(remaining[0]).is_dir() and holds_both_sides(open_stream(remaining[0]), reading.input_format)
        size = 1 if is_whole else 2
        groups.append(remaining[:size])
        del remaining[:size]
    return groups


def _pop_corpus(remaining: list[str], reading: ReadSettings, is_only_path: bool) -> Corpus:
    """Remove the first one or two paths from `remaining`, and open them as a corpus."""
    path = remaining.pop(0)
    if Path(path).is_dir():
        if not (remaining and Path(remaining[0]).is_dir()):
            raise UserError(f"{path} is a folder; name a file in it, or two folders of documents as [source,target]")
        corpus = read_folders(path, remaining.pop(0), reading)
    else:
        stream = open_stream(path)
        if is_only_path or holds_both_sides(stream, reading.input_format):
            return read_both(stream, reading)
        if not remaining:
            raise UserError(f"{path} holds one side of a corpus; put its translation after it, as [source,target]")
        source = read_side(stream, "source", reading)
        target = read_side(open_stream(remaining.pop(0)), "target", reading)
        corpus = join_sides(source, target)
    _check_direction(corpus, reading)
    return corpus


def _check_direction(corpus: Corpus, reading: ReadSettings) -> None:
    """Refuse two files or folders whose names show that the target was given before the source."""
    src_lang, tgt_lang = reading.languages
    first, second = corpus.languages
    if different_languages(src_lang, tgt_lang) and same_language(first, tgt_lang) and same_language(second, src_lang):
        raise UserError(f"{corpus.name} is {tgt_lang} to {src_lang}, not {src_lang} to {tgt_lang}; swap the two")
