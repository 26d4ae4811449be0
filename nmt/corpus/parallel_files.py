"""Pairs the sentences of two files: by their sources or their ids where both files have those, and else by order."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import chain, zip_longest
from typing import NamedTuple, TypeVar

from nmt.base.errors import UserError
from nmt.base.text import normalize_spaces
from nmt.corpus.formats.software.catalogues import join_by_key
from nmt.corpus.lines import unequal_lines_error
from nmt.corpus.units import Corpus, Unit, well_formed_units

Item = TypeVar("Item")

_TAG_OR_PUNCTUATION = re.compile(r"<[^<>]*>|[\W_]")
_SHOWN_CHARACTERS = 60


class Units(NamedTuple):
    """All the units of a file."""

    name: str
    units: Sequence[Unit]
    has_sources: bool

    @classmethod
    def of(cls, corpus: Corpus) -> "Units":
        return cls(corpus.name, list(well_formed_units(corpus)), not corpus.one_side)

    @property
    def has_ids(self) -> bool:
        return any(unit.id for unit in self.units)


class Pairing(NamedTuple):
    partners: list[Unit | None]  # This has the second file's unit for each unit of the first.
    surplus: list[Unit]  # These units of the second file have no partner.
    describe: Callable[[Unit], str]  # This names a unit by what it was paired by.


def pair_by_identity(first: Units, second: Units) -> Pairing | None:
    """Pair the units by what they are, or return None if the files do not say."""
    keys: Sequence[Callable[[Unit], Hashable]]
    if first.has_sources and second.has_sources:
        # Tools drop tags, and change quotation marks and spaces.
        keys = (lambda unit: (_source(unit), unit.id), _source, _letters_of_source)
        describe = _describe_source
    elif first.has_ids and second.has_ids:
        keys = (lambda unit: unit.id,)
        describe = _describe_id
    else:
        return None
    return Pairing(*pair_by_keys(first.units, second.units, keys), describe)


def pair_by_keys(
    first: Sequence[Item], second: Sequence[Item], keys: Iterable[Callable[[Item], Hashable]]
) -> tuple[list[Item | None], list[Item]]:
    """Return the partner in `second` of each item of `first`, and the items of `second` that are left over.

    Each key pairs what the keys before it have left. Items with equal keys keep their order.
    """
    partners: list[Item | None] = [None] * len(first)
    free = dict(enumerate(second))
    for key in keys:
        positions: dict[Hashable, deque[int]] = defaultdict(deque)
        for position, item in free.items():
            positions[key(item)].append(position)
        for index, item in enumerate(first):
            if partners[index] is None and (candidates := positions.get(key(item))):
                partners[index] = free.pop(candidates.popleft())
    return partners, list(free.values())


def partners_of(first: Units, second: Units) -> Sequence[Unit]:
    """Return the unit of `second` that goes with each unit of `first`. The two must have the same sentences."""
    pairing = pair_by_identity(first, second)
    if pairing is None:
        if len(first.units) != len(second.units):
            raise unequal_lines_error(first.name, len(first.units), second.name, len(second.units))
        return second.units
    for unit, partner in zip(first.units, pairing.partners, strict=True):
        if partner is None:
            raise unpaired_error(first.name, unit, second.name, pairing)
    if pairing.surplus:
        raise unpaired_error(second.name, pairing.surplus[0], first.name, pairing)
    return [partner for partner in pairing.partners if partner]


def unpaired_error(name: str, unit: Unit, other_name: str, pairing: Pairing) -> UserError:
    return UserError(
        f"{name} line {unit.line} has {pairing.describe(unit)}, which {other_name} lacks; "
        "give files with the same sentences"
    )


def join_sides(source: Corpus, target: Corpus) -> Corpus:
    """Return the corpus that has the sources of `source` and the targets of `target`."""
    languages = (source.languages[0], target.languages[1])
    if languages[0] == languages[1]:
        languages = (None, None)
    names = (source.name, target.name)
    has_keys = source.has_keys and target.has_keys
    units = join_by_key(source, target) if has_keys else _join_units(source, target)
    return Corpus(", ".join(names), languages, units, side_names=names, has_keys=has_keys)


def _join_units(source: Corpus, target: Corpus) -> Iterator[Unit]:
    sources, source_has_ids = _peek_at_ids(well_formed_units(source))
    targets, target_has_ids = _peek_at_ids(well_formed_units(target))
    # Only files that are paired by their order can be streamed.
    if (source_has_ids and target_has_ids) or not target.one_side:
        first = Units(source.name, list(sources), has_sources=True)
        sources = iter(first.units)
        targets = iter(partners_of(first, Units(target.name, list(targets), not target.one_side)))

    for count, (source_unit, target_unit) in enumerate(zip_longest(sources, targets)):
        if source_unit is None or target_unit is None:
            longer, shorter = (target, source) if source_unit is None else (source, target)
            unread = sum(1 for _ in chain(sources, targets))
            raise unequal_lines_error(longer.name, count + 1 + unread, shorter.name, count)
        # The arguments are positional because this runs once for every line, and keywords are slower.
        yield Unit(
            source_unit.source,
            target_unit.target,
            source_unit.line,
            target_unit.problem,
            False,
            target_unit.more_targets,
            source_unit.original_language or target_unit.original_language,
            source_unit.id or target_unit.id,
        )


def _peek_at_ids(units: Iterator[Unit]) -> tuple[Iterator[Unit], bool]:
    """Return all the units, and whether the first has an id."""
    first = next(units, None)
    if first is None:
        return units, False
    return chain([first], units), bool(first.id)


def _source(unit: Unit) -> str:
    return normalize_spaces(unit.source)


def _letters_of_source(unit: Unit) -> str:
    return _TAG_OR_PUNCTUATION.sub("", unit.source).casefold()


def _describe_source(unit: Unit) -> str:
    text = _source(unit)
    return f'the source "{text[:_SHOWN_CHARACTERS]}{"…" * (len(text) > _SHOWN_CHARACTERS)}"'


def _describe_id(unit: Unit) -> str:
    return f"the id {unit.id}"
