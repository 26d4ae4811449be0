"""A translation memory. Of several translations of a source, it takes the commonest, and of those the newest."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from nmt.base.text import normalize_spaces
from nmt.corpus.units import Unit
from nmt.translation.markup.accelerators import Accelerator, find_accelerator, place_accelerator
from nmt.translation.terms import verbatim_spans


class _Label(NamedTuple):
    """A text that may have an accelerator mark, and the same without it."""

    written: str
    plain: str
    accelerator: Accelerator | None


class _Entry(NamedTuple):
    source: _Label
    target: _Label


class Memory:
    """Each source has a translation with the same kind of mark. One with a mark also answers for its plain text."""

    def __init__(self, units: Iterable[Unit]) -> None:
        entries = []
        self._by_context: dict[str | None, list[_Entry]] = defaultdict(list)
        # Of two entries without dates, the later one is the newer.
        for unit in sorted(units, key=lambda unit: unit.date):
            source, target = normalize_spaces(unit.source), normalize_spaces(unit.target)
            if source and target:
                entries.append(_entry(source, target))
                self._by_context[unit.context].append(entries[-1])
        self.translations = _choose(entries)

    def in_context(self, context: str | None) -> Mapping[str, str]:
        """Return a context's own translations, or none if they are all among `translations`."""
        own = _choose(self._by_context.get(context, [])) if context is not None else {}
        return own if own.items() - self.translations.items() else {}


def _entry(source: str, target: str) -> _Entry:
    # An identifier such as `user_name` is the same on both sides.
    def is_one_word(other_side: str, before: str, after: str) -> bool:
        return after.islower() and f"{before}_{after}" not in other_side

    in_source = find_accelerator(source, [], partial(is_one_word, target))
    in_target = find_accelerator(target, [], partial(is_one_word, source))
    labels = []
    for text, found in ((source, in_source), (target, in_target)):
        # An underscore within a word is text, as in `Lehrer_innen`, unless the other side has an accelerator too.
        if found and not (in_source and in_target) and text[found.start] == "_" and text[: found.start][-1:].isalnum():
            found = None
        labels.append(_Label(text, text[: found.start] + text[found.end :] if found else text, found))
    return _Entry(*labels)


def _choose(entries: Sequence[_Entry]) -> dict[str, str]:
    as_written: dict[str, list[_Entry]] = defaultdict(list)
    as_plain: dict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        as_written[entry.source.written].append(entry)
        if entry.source.accelerator:
            as_plain[entry.source.plain].append(entry)
    by_plain_text = {source: _commonest(rivals).target.plain for source, rivals in as_plain.items()}
    return by_plain_text | {source: _with_mark_of_source(_commonest(rivals)) for source, rivals in as_written.items()}


def _commonest(oldest_first: list[_Entry]) -> _Entry:
    if len(oldest_first) == 1:
        return oldest_first[0]
    counts = Counter(entry.target.plain for entry in oldest_first)
    return max(reversed(oldest_first), key=lambda entry: counts[entry.target.plain])


def _with_mark_of_source(entry: _Entry) -> str:
    source, target = entry
    if source.accelerator is None:
        is_text = target.accelerator and target.accelerator.mark in source.written
        return target.written if is_text else target.plain
    if source.accelerator.mark in target.written:
        return target.written
    offset, mark = place_accelerator(source.accelerator, target.plain, verbatim_spans(target.plain))
    return target.plain[:offset] + mark + target.plain[offset:]
