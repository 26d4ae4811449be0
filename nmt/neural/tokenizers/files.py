"""Saves and loads the vocabularies of a model or of an encoded corpus."""

from collections.abc import Callable, Mapping
from pathlib import Path

from nmt.neural.checked_files import read_checked, save_checked
from nmt.neural.folder_layout import JOINT_VOCABULARY
from nmt.neural.tokenizers.sentence_pieces import SentencePieces
from nmt.neural.tokenizers.subwords import Subwords, Vocabularies
from nmt.neural.tokenizers.wordpiece import WordPieces

_KIND_OF_SUFFIX: dict[str, Callable[[bytes], Subwords]] = {kind.suffix: kind for kind in (SentencePieces, WordPieces)}


def save_vocabularies(folder: Path, vocabularies: Vocabularies) -> dict[str, str]:
    """Write a file for each vocabulary, and return the checksum of each file by its name."""
    source, target = vocabularies
    by_stem = {JOINT_VOCABULARY: source} if source is target else {"source": source, "target": target}
    files = {stem + subwords.suffix: subwords.model for stem, subwords in by_stem.items()}
    return {name: save_checked(folder / name, content) for name, content in files.items()}


def load_vocabularies(folder: Path, checksums: Mapping[str, str]) -> Vocabularies:
    """Read the files that `save_vocabularies` wrote, and check them."""
    by_stem = {}
    for name, checksum in checksums.items():
        file = folder / name
        by_stem[file.stem] = _KIND_OF_SUFFIX[file.suffix](read_checked(file, checksum))
    if JOINT_VOCABULARY in by_stem:
        return Vocabularies(by_stem[JOINT_VOCABULARY], by_stem[JOINT_VOCABULARY])
    return Vocabularies(by_stem["source"], by_stem["target"])
