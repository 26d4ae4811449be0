"""Makes a run's validation and test sets, from the user's files or by splitting them off the training text."""

from collections import Counter
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmt.base.atomic import write_json
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.text import normalize_spaces
from nmt.corpus.cleaning import require_decoded
from nmt.corpus.corpora import open_corpora
from nmt.corpus.fingerprints import Fingerprints, distinct
from nmt.corpus.pair_files import PairWriter, source_keys
from nmt.corpus.seen_sources import SeenSources
from nmt.corpus.settings import DataSettings, Direction
from nmt.corpus.testset import build_test_set
from nmt.corpus.units import Pair, Unit, well_formed_units

HELD_OUT_SPLITS = ("valid", "test")
HELD_OUT_SOURCE = "held out from training"
# For want of unseen sentences, a set may shrink to this size, and take this share of the ones that would be learnt.
_SMALLEST_SET = 10
_SPARE_SHARE = 0.2

# Maps "valid" and "test" to their pairs.
HeldOut = dict[str, list[Pair]]


class Ancestry(NamedTuple):
    """What is known of the models that a run starts from, learns from or is made of."""

    seen: SeenSources
    held_out: Callable[[Direction], list[HeldOut]]  # the sets of each of their runs that is still there


NO_ANCESTRY = Ancestry(SeenSources.of([]), lambda direction: [])


def read_held_out(split: str, files: list[str], data: DataSettings, folder: Path) -> list[Pair]:
    """Return the pairs of a validation or test set that the user gave.

    Any further references, and the sentences' original languages, are written to `folder`.
    """
    name = f"data.{split} ({', '.join(files)})"
    units: list[Unit] = []
    for corpus in open_corpora(files, data):
        units += well_formed_units(corpus)
        require_decoded(corpus, units, data)
    if not any(unit.source.strip() and unit.target.strip() for unit in units):
        raise UserError(f"{name} has no sentence pairs; leave it out")
    test_set = build_test_set(name, units, data.tgt_lang)
    targets, *more_references = test_set.references
    if more_references or test_set.original_languages:
        details = {"references": more_references, "original_languages": test_set.original_languages}
        write_json(folder / f"{split}.json", details)
    pairs = zip(test_set.sources or [], targets, strict=True)
    return [(normalize_spaces(source), normalize_spaces(target)) for source, target in pairs]


def split_off(
    train: PairWriter, held_out: HeldOut, data: DataSettings, ancestry: Ancestry, dropped: Counter[str]
) -> NDArray[np.int64]:
    """Move pairs from `train` to the splits that `held_out` lacks, and return the indices that they had.

    The sources with the lowest ranks are taken. In this way all copies of a source sentence go to the same split, and
    neither the seed nor the order of lines matters. A copy that is spaced or typeset otherwise goes to no split.
    """
    splits = [split for split in HELD_OUT_SPLITS if split not in held_out]
    keys, ranks = train.keys_and_ranks()
    candidates = distinct(ranks[~np.isin(keys, _keys_of(held_out))])
    usual_size = data.held_out or min(1000, max(1, len(candidates) // 20))
    if usual_size * len(splits) >= len(candidates):
        raise UserError(
            f"the corpus has only {len(candidates)} different source sentences, too few to split off {usual_size} for "
            f"{' and '.join(splits)}; add text, lower {data.key('held_out')}, or train with data.valid and data.test"
        )
    seen = distinct(ranks[np.isin(keys, ancestry.seen.keys)])
    chosen = _lowest_unseen(candidates, usual_size * len(splits), seen)
    size = len(chosen) // len(splits)
    if size < min(usual_size, _SMALLEST_SET):
        inherited = _inherited_sets(splits, data, ancestry)
        held_out |= inherited
        indices, _ = train.remove(_keys_of(inherited))
        dropped.update([HELD_OUT_SOURCE] * len(indices))
        return indices

    chosen = chosen[: size * len(splits)]
    split_of_rank = {rank: splits[place // size] for place, rank in enumerate(chosen.tolist())}
    held_out |= {split: [] for split in splits}
    indices, pairs = train.remove(keys[np.isin(ranks, chosen)])
    for pair, rank in zip(pairs, ranks[indices].tolist(), strict=True):
        if rank in split_of_rank:
            held_out[split_of_rank[rank]].append(pair)
        else:
            dropped[HELD_OUT_SOURCE] += 1
    return indices


def without_seen(pairs: list[Pair], seen: SeenSources) -> list[Pair]:
    flags = seen.among(source for source, _ in pairs)
    return [pair for pair, is_seen in zip(pairs, flags, strict=True) if not is_seen]


def _keys_of(held_out: HeldOut) -> Fingerprints:
    return source_keys(source for source, _ in chain.from_iterable(held_out.values()))


def _lowest_unseen(sorted_ranks: Fingerprints, count: int, seen: Fingerprints) -> Fingerprints:
    """Return the unseen ones of the first `count`, filled up from the rest. Most new text is left to be learnt."""
    usual, rest = (np.setdiff1d(ranks, seen, assume_unique=True) for ranks in np.split(sorted_ranks, [count]))
    return np.append(usual, rest[: min(count - len(usual), int(_SPARE_SHARE * len(rest)))])


def _inherited_sets(splits: list[str], data: DataSettings, ancestry: Ancestry) -> HeldOut:
    """Return the sets of the ancestor that has most unseen sentences in them. One may have learnt another's sets."""
    choices = [
        {split: without_seen(sets[split], ancestry.seen) for split in splits}
        for sets in ancestry.held_out(Direction(str(data.src_lang), str(data.tgt_lang)))
    ]
    inherited = max(choices, key=lambda sets: min(map(len, sets.values())), default=None)
    cause = "the model that this run builds on has trained on nearly all of data.train"
    settings = " and ".join(data.key(split) for split in splits)
    if not inherited or not all(inherited.values()):
        raise UserError(f"{cause}, so no unseen text can be split off; give {settings}")
    log.info(f"{cause.capitalize()}, so its own sets serve as {settings}")
    return inherited
