"""The corpus as training sees it: cleaned, split, weighted, and stored as `source TAB target` lines in UTF-8."""

import json
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nmt.base.arrays import save_array
from nmt.base.atomic import write_json
from nmt.base.cache import build_cached, is_intact
from nmt.base.errors import UserError
from nmt.base.text import all_bare, bare, normalize_spaces
from nmt.corpus.cleaning import Cleaner, apply_weight, chunks, pair_with_weights
from nmt.corpus.corpora import group_paths, open_corpora
from nmt.corpus.held_out import (
    HELD_OUT_SOURCE,
    HELD_OUT_SPLITS,
    NO_ANCESTRY,
    Ancestry,
    HeldOut,
    read_held_out,
    split_off,
    without_seen,
)
from nmt.corpus.pair_files import PairWriter, pair_lines, pair_of_line
from nmt.corpus.seen_sources import SeenSources
from nmt.corpus.settings import SPLITS, DataSettings, Direction
from nmt.corpus.testset import TestSet
from nmt.corpus.units import Corpus, Pair, Unit

_SOURCE_FINGERPRINTS = "train.sources.npy"
_IN_INHERITED_SET = "in the earlier run's validation or test set (with other data.valid and data.test, these are kept)"


class PreparedCorpus:
    """A folder that `write_splits` has filled with the splits "train", "valid" and "test".

    A multilingual corpus has such a folder for each of its `directions`, and its pairs are theirs, end to end.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        summary = json.loads(self._intact_file("summary.json").read_bytes())
        self.sizes: dict[str, int] = summary["sizes"]
        self.dropped: dict[str, int] = summary["dropped"]
        self.longest_source: int = summary["longest_source"]
        self.characters: int = summary["characters"]
        self.extra_pairs: int = summary.get("extra_pairs", 0)  # The training set ends with these, from `data.extra`.
        self._has_source_keys = summary.get("bare_sources", False)
        directions = [Direction(*languages) for languages in summary.get("directions", [])]
        self.directions = {direction: PreparedCorpus(folder / str(direction)) for direction in directions}

    @property
    def parts(self) -> list["PreparedCorpus"]:
        """The corpus of each direction. With one direction, that is the corpus itself."""
        return list(self.directions.values()) or [self]

    def of_direction(self, direction: Direction) -> "PreparedCorpus | None":
        """Return the corpus of a model's direction, or None if that was not trained."""
        return self.directions.get(direction) if self.directions else self

    def describe_sizes(self) -> str:
        return "{train:,} training, {valid:,} validation and {test:,} test pairs".format(**self.sizes)

    def _intact_file(self, name: str) -> Path:
        if not is_intact(self.folder, name):
            raise UserError(f"{self.folder / name} is damaged; run the training command again, which makes it anew")
        return self.folder / name

    def pairs(self, split: str) -> Iterator[Pair]:
        """Return an iterator that reads the pairs of a split from disk."""
        return map(pair_of_line, self.lines(split))

    def lines(self, split: str) -> Iterator[bytes]:
        """Return an iterator over the pairs of a split as they are stored, which is quicker than decoding them."""
        if self.directions:
            return chain.from_iterable(part.lines(split) for part in self.parts)
        return pair_lines(self._intact_file(f"{split}.tsv"))

    def sides(self, split: str) -> tuple[list[str], list[str]]:
        """Return all the sources and all the targets of a split."""
        pairs = list(self.pairs(split))
        return [source for source, _ in pairs], [target for _, target in pairs]

    def sample(self, characters: int) -> list[Pair]:
        """Return training pairs with at most about this many characters, taken evenly from the whole corpus."""
        return list(map(pair_of_line, islice(self.lines("train"), 0, None, 1 + self.characters // characters)))

    def test_set(self, split: str) -> TestSet:
        """Return the split "valid" or "test" with all its references."""
        if not self.sizes[split]:
            raise UserError(
                f"{self.folder.parent} has no test set, as it trained with data.split_test=false; "
                "give src= and ref=, or split=valid"
            )
        sources, targets = self.sides(split)
        file = self._intact_file(f"{split}.json")
        details = json.loads(file.read_bytes()) if file.exists() else {}
        name = "the validation set" if split == "valid" else "the test set"
        return TestSet(name, sources, [targets, *details.get("references", [])], details.get("original_languages"))

    def held_out_references(self) -> set[str]:
        """Return the `bare` references of the validation and test sets. No model may learn from them."""
        splits = filter(self.sizes.get, HELD_OUT_SPLITS)
        reference_sets = (texts for split in splits for texts in self.test_set(split).references)
        return {bare(text.strip()) for texts in reference_sets for text in texts}

    def sources(self) -> SeenSources:
        """Return the sources of the training set.

        A multilingual model also learns from the targets in each language that it translates from.
        """
        if self._has_source_keys:
            return SeenSources(np.load(self._intact_file(_SOURCE_FINGERPRINTS)))
        if not self.directions:
            return self._hash_side(0)
        languages = {direction.source for direction in self.directions}
        targets = [part.targets() for direction, part in self.directions.items() if direction.target in languages]
        return SeenSources.union([*(part.sources() for part in self.parts), *targets])

    def targets(self) -> SeenSources:
        """Return the targets of the training set, which are the sources of the reverse direction."""
        return self._hash_side(1)

    def _hash_side(self, side: int) -> SeenSources:
        return SeenSources.union(map(SeenSources.of, chunks((pair[side] for pair in self.pairs("train")), 100_000)))


def build_corpus(
    data: DataSettings, folder: Path, key: str | None = None, ancestry: Ancestry = NO_ANCESTRY
) -> PreparedCorpus:
    """Write the splits of `data` into `folder`, unless they are there already. `key` is passed to `build_cached`."""
    build_cached(folder, lambda empty_folder: write_splits(data, empty_folder, ancestry=ancestry), key)
    return PreparedCorpus(folder)


def write_splits(
    data: DataSettings, folder: Path, cleaner: Cleaner | None = None, ancestry: Ancestry = NO_ANCESTRY
) -> None:
    """Clean, split and weight the corpora of `data`, and write them into `folder`.

    The training text is streamed, so memory grows only by the fingerprints of its pairs.
    """
    files = data.files()
    cleaner = cleaner or Cleaner(data)
    held_out: HeldOut = {} if data.has_test_set else {"test": []}
    inherited: HeldOut = {}  # These are the sets of another run, which stay out of training as they did there.
    for split in files.keys() - {"train"}:
        if all(map(_is_prepared, files[split])) and not any(map(_is_prepared, files["train"])):
            inherited[split] = [pair_of_line(line) for file in files[split] for line in pair_lines(Path(file))]
        else:
            held_out[split] = read_held_out(split, files[split], data, folder)
    inherited_pairs = {tuple(all_bare(pair)) for pair in chain.from_iterable(inherited.values())}

    train = PairWriter(folder / "cleaned.tsv")
    ends = np.zeros(1, np.int64)  # Corpus k has the pairs from ends[k] up to ends[k + 1].
    weights = []
    for corpus, weight in pair_with_weights(open_corpora(files["train"], data), data):
        if inherited_pairs:
            corpus = _without(corpus, lambda pair: tuple(all_bare(pair)) in inherited_pairs, _IN_INHERITED_SET)
        train.write(cleaner.clean(corpus))
        ends = np.append(ends, train.size)
        weights.append(weight)

    for split, pairs in inherited.items():
        # A sentence whose translation has been corrected is learnt, and so it can no longer be a test.
        held_out[split] = without_seen(pairs, SeenSources(train.distinct_source_keys())) or pairs
    if len(held_out) < len(HELD_OUT_SPLITS):
        ends -= np.searchsorted(split_off(train, held_out, data, ancestry, cleaner.dropped), ends)

    if data.weights:
        train = _apply_weights(train, np.diff(ends), weights, folder / "train.tsv")
    else:
        train.path = train.path.rename(folder / "train.tsv")
    own_pairs = train.size
    if data.extra:
        _add_extra_corpora(train, data, cleaner, held_out)
    if not train.size:
        raise UserError(f"{data.key('weights')} leaves no pair to train on; raise the weights")

    _finish_splits(folder, train, held_out, cleaner.dropped, train.size - own_pairs)


def rewrite_corpus(
    corpus: PreparedCorpus,
    rewrite: Callable[[PreparedCorpus, str], Iterator[Pair]],
    folder: Path,
    key: str | None,
    keeps_references: bool = False,
) -> PreparedCorpus:
    """Write a corpus whose pairs are what `rewrite` yields for each of `corpus.parts` and each split.

    With `keeps_references`, the held-out pairs are unchanged, so their further references still apply.
    """

    def build(empty_folder: Path) -> None:
        if corpus.directions:
            for direction, part in corpus.directions.items():
                rewrite_corpus(part, rewrite, empty_folder / str(direction), None, keeps_references)
            summarize_directions(empty_folder, list(corpus.directions))
            return
        train = PairWriter(empty_folder / "train.tsv")
        train.write(chunks(rewrite(corpus, "train")))
        held_out = {split: list(rewrite(corpus, split)) for split in HELD_OUT_SPLITS}
        _finish_splits(empty_folder, train, held_out, corpus.dropped)
        for details in (corpus.folder / f"{split}.json" for split in HELD_OUT_SPLITS):
            if keeps_references and details.exists():
                shutil.copy(details, empty_folder)

    build_cached(folder, build, key)
    return PreparedCorpus(folder)


def summarize_directions(folder: Path, directions: Sequence[Direction]) -> None:
    """Make `folder` a multilingual corpus. It must have the corpus of each direction as a subfolder."""
    parts = [PreparedCorpus(folder / str(direction)) for direction in directions]
    summary = {
        "sizes": {split: sum(part.sizes[split] for part in parts) for split in SPLITS},
        "dropped": sum((Counter(part.dropped) for part in parts), Counter()),
        "longest_source": max(part.longest_source for part in parts),
        "characters": sum(part.characters for part in parts),
        "directions": directions,
    }
    write_json(folder / "summary.json", summary)


def _finish_splits(
    folder: Path, train: PairWriter, held_out: HeldOut, dropped: Mapping[str, int], extra_pairs: int = 0
) -> None:
    """Write all that a prepared corpus has besides its training pairs."""
    sizes = {"train": train.size}
    for split in HELD_OUT_SPLITS:
        sizes[split] = PairWriter(folder / f"{split}.tsv").write([held_out[split]])
    save_array(folder / _SOURCE_FINGERPRINTS, train.distinct_source_keys())
    summary = {
        "sizes": sizes,
        "dropped": dropped,
        "longest_source": train.longest_source,
        "characters": train.characters,
        "extra_pairs": extra_pairs,
        "bare_sources": True,  # Without this, the stored fingerprints are `source_ranks`.
    }
    write_json(folder / "summary.json", summary)


def _apply_weights(cleaned: PairWriter, sizes: NDArray[np.int64], weights: list[float], path: Path) -> PairWriter:
    """Write the weighted pairs to `path`, and delete the others. The corpora have `sizes`, and lie end to end."""
    weighted = PairWriter(path)
    with closing(pair_lines(cleaned.path)) as lines:  # Windows cannot delete a file that is open.
        for size, weight in zip(sizes.tolist(), weights, strict=True):
            weighted.write(apply_weight(pairs, weight) for pairs in chunks(map(pair_of_line, islice(lines, size))))
    cleaned.path.unlink()
    return weighted


def _add_extra_corpora(train: PairWriter, data: DataSettings, cleaner: Cleaner, held_out: HeldOut) -> None:
    """Append `data.extra` to the training set, without the pairs whose source is in the validation or test set."""
    held_out_sources = {bare(source) for source, _ in chain.from_iterable(held_out.values())}
    for files, reading in extra_corpora(data):
        for corpus in open_corpora(files, reading):
            marked = _without(corpus, lambda pair: bare(pair[0]) in held_out_sources, HELD_OUT_SOURCE)
            train.write(apply_weight(pairs, data.extra_weight) for pairs in cleaner.clean(marked))


def extra_corpora(data: DataSettings) -> Iterator[tuple[list[str], DataSettings]]:
    """Yield the files of each corpus of `data.extra`, and the settings that read them."""
    # The format and the table settings describe the main corpus only.
    reading = replace(data, input_format=None, columns=None, header=None, separator=None, quoting=None, sheet=None)
    for files in group_paths(data.extra or [], reading):
        # JSON Lines, which back-translation writes, and prepared corpora are UTF-8 whatever the user's files are.
        is_utf8 = all(file.endswith(".jsonl") or _is_prepared(file) for file in files)
        yield files, replace(reading, encoding=None) if is_utf8 else reading


def _without(corpus: Corpus, is_unwanted: Callable[[Pair], bool], reason: str) -> Corpus:
    """Return the corpus with some pairs marked, so that cleaning leaves them out and counts them."""

    def mark(unit: Unit) -> Unit:
        pair = normalize_spaces(unit.source), normalize_spaces(unit.target)
        return unit._replace(problem=reason) if is_unwanted(pair) else unit

    return corpus._replace(units=map(mark, corpus.units))


def _is_prepared(file: str) -> bool:
    """Return whether a file is a split of a prepared corpus."""
    path = Path(file)
    return path.name in (f"{split}.tsv" for split in SPLITS) and path.with_name(_SOURCE_FINGERPRINTS).exists()
