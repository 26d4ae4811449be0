"""Sorts out what a folder holds: documents to translate, files to copy, links to keep, and what is left out."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from nmt.corpus.encoding import decode_head
from nmt.documents.formats import format_of

_NAME_FOR_PROGRAMS = re.compile(
    r"(robots|ads|app-ads|security|sitemap|runtime|packages|cmakelists|cmakecache|conanfile|vocab|merges)\.txt"
    r"|(.*[-_.])?(requirements|constraints)([-_.].*)?\.txt|google[0-9a-f]{16}\.html",
    re.IGNORECASE,
)
_FOLDER_FOR_PROGRAMS = re.compile(r"requirements|.*\.(egg|dist)-info")
_CODE_IN_WORD = re.compile(r"[=/\\_${}@]|[a-z]\d|\d[a-z]")
_SAMPLE_BYTES = 1 << 14


@dataclass
class FolderContent:
    """All paths are relative to the folder."""

    files: list[Path] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    links: dict[Path, Path] = field(default_factory=dict)  # This maps each link to what it leads to.
    left_out: dict[Path, str] = field(default_factory=dict)  # This gives the reason for each.


def list_folder(folder: Path, output: Path) -> FolderContent:
    """Return what is in a folder, apart from the folder `output`. No link is followed."""
    root = folder.resolve()
    content = FolderContent()

    def visit(parent: Path) -> None:
        for path in sorted((root / parent).iterdir()):
            relative = parent / path.name
            destination = Path(os.path.realpath(path))
            if destination == output.resolve() and not path.is_symlink():
                continue
            if path.name.startswith((".", "~$")):
                content.left_out[relative] = "hidden"
            elif not destination.is_relative_to(root):
                content.left_out[relative] = "a link out of the folder"
            elif path.is_symlink():
                content.links[relative] = destination.relative_to(root)
            elif path.is_dir():
                content.folders.append(relative)
                visit(relative)
            elif path.is_file():
                content.files.append(relative)
            else:
                content.left_out[relative] = "not a regular file"

    visit(Path())
    return content


def is_for_programs(folder: Path, file: Path) -> bool:
    """Return whether a file has the extension of a document, but a name or a content that is meant for a program."""
    is_text = format_of(file.name) == "text"
    if _NAME_FOR_PROGRAMS.fullmatch(file.name) or (is_text and _FOLDER_FOR_PROGRAMS.fullmatch(file.parent.name)):
        return True
    if not is_text:
        return False
    with (folder / file).open("rb") as stream:
        words = decode_head(stream.read(_SAMPLE_BYTES)).split()
    return 2 * sum(word.isascii() and bool(_CODE_IN_WORD.search(word)) for word in words) >= max(1, len(words))
