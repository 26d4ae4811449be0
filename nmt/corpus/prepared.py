"""A corpus as training sees it: cleaned, split, and stored as `source TAB target` in UTF-8."""

import json
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nmt.base.atomic import replacing, write_json
from nmt.base.errors import UserError
from nmt.base.progress import log
from nmt.base.text import tidy
from nmt.corpus.cleaning import clean
from nmt.corpus.pairs import Pair, read_pairs
from nmt.corpus.settings import SPLITS, DataSettings

Fingerprints = NDArray[np.uint64]


class PreparedCorpus:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        summary = json.loads((folder / "summary.json").read_bytes())
        self.sizes: dict[str, int] = summary["sizes"]
        self.dropped: dict[str, int] = summary["dropped"]
        self.longest_source: int = summary["longest_source"]
        self.characters: int = summary["characters"]

    def pairs(self, split: str) -> Iterator[Pair]:
        return _read(self.folder / f"{split}.tsv")

    def sides(self, split: str) -> tuple[list[str], list[str]]:
        pairs = list(self.pairs(split))
        return [source for source, _ in pairs], [target for _, target in pairs]

    def count_seen(self, sources: Iterable[str]) -> int:
        """How many of these sentences are sources in the training set, whatever their case."""
        return int(np.isin(_fingerprints(sources), np.load(self.folder / "train.sources.npy")).sum())


def prepare(data: DataSettings, folder: Path) -> PreparedCorpus:
    """Reads the files of `data` into `folder`, unless that has been done. Memory grows by 8 bytes a pair."""
    if not folder.exists():
        with replacing(folder) as temporary:
            temporary.mkdir()
            _write_splits(data, temporary)
    corpus = PreparedCorpus(folder)
    sizes = "{train:,} training, {valid:,} validation and {test:,} test pairs".format(**corpus.sizes)
    log.info(f"Data: {data.src_lang} to {data.tgt_lang}, {sizes}")
    for reason, count in corpus.dropped.items():
        log.info(f"  left out {count:,}: {reason}")
    return corpus


def _write_splits(data: DataSettings, folder: Path) -> None:
    files = data.files()
    held: dict[str, list[Pair]] = {}
    for split in files.keys() - {"train"}:
        held[split] = [(tidy(source), tidy(target)) for source, target in read_pairs(files[split], data)]
        if not any(source and target for source, target in held[split]):
            raise UserError(f"data.{split} ({', '.join(files[split])}) has no sentence pairs; leave it out")

    dropped: Counter[str] = Counter()
    cleaned, train = folder / "cleaned.tsv", folder / "train.tsv"
    sources, longest, characters = _write(cleaned, clean(read_pairs(files["train"], data, dropped), data, dropped))
    if not len(sources):
        reasons = "".join(f"; {count:,} left out: {reason}" for reason, count in dropped.items())
        raise UserError(f"data.train ({', '.join(files['train'])}) has no usable sentence pairs{reasons}")

    if missing := [split for split in ("valid", "test") if split not in held]:
        taken = _fingerprints(source for pairs in held.values() for source, _ in pairs)
        chosen = _choose_held_out(np.setdiff1d(sources, taken), missing, data.held_out)
        held |= {split: [] for split in missing}

        def remaining() -> Iterator[Pair]:
            for pair in _read(cleaned):
                if split := chosen.get(_fingerprint(pair[0])):
                    held[split].append(pair)
                else:
                    yield pair

        sources, longest, characters = _write(train, remaining())
        cleaned.unlink()
    else:
        cleaned.rename(train)

    for split, pairs in held.items():
        _write(folder / f"{split}.tsv", pairs)
    np.save(folder / "train.sources.npy", np.unique(sources))
    sizes = {split: len(held.get(split, sources)) for split in SPLITS}
    summary = {"sizes": sizes, "dropped": dropped, "longest_source": longest, "characters": characters}
    write_json(folder / "summary.json", summary)


def _choose_held_out(distinct: Fingerprints, splits: list[str], size: int | None) -> dict[int, str]:
    """Gives the lowest fingerprints to `splits`.

    So all copies of a source sentence go together, and neither the seed nor the order of lines matters.
    """
    size = size or min(1000, max(1, len(distinct) // 20))
    if size * len(splits) >= len(distinct):
        raise UserError(
            f"data.train has only {len(distinct)} different source sentences, too few to split off {size} for "
            f"{' and '.join(splits)}; add text, lower data.held_out, or give data.valid and data.test"
        )
    return {int(key): splits[rank // size] for rank, key in enumerate(distinct[: size * len(splits)])}


def _fingerprint(source: str) -> int:
    return int.from_bytes(blake2b(source.casefold().encode(), digest_size=8).digest())


def _fingerprints(sources: Iterable[str]) -> Fingerprints:
    return np.array([_fingerprint(tidy(source)) for source in sources], dtype=np.uint64)


def _write(path: Path, pairs: Iterable[Pair]) -> tuple[Fingerprints, int, int]:
    """Gives the sources' fingerprints, the longest source's length, and the characters on both sides."""
    fingerprints, longest, characters = array("Q"), 0, 0
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for source, target in pairs:
            file.write(f"{source}\t{target}\n")
            fingerprints.append(_fingerprint(source))
            longest = max(longest, len(source))
            characters += len(source) + len(target)
    return np.array(fingerprints, dtype=np.uint64), longest, characters


def _read(path: Path) -> Iterator[Pair]:
    with path.open(encoding="utf-8", newline="\n") as file:
        for line in file:
            source, _, target = line[:-1].partition("\t")
            yield source, target
