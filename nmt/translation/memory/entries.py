"""A translation memory. Of several translations of a source, it takes the commonest, and of those the newest."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from threading import Lock
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from nmt.base.text import normalize_spaces
from nmt.corpus.units import Unit
from nmt.segments.accelerators import accelerator_of, mark_of, place_accelerator, with_accelerator
from nmt.segments.parser import parse
from nmt.segments.spans import Code, Segment, text_of, written
from nmt.translation.memory.matches import Match

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus
    from nmt.translation.memory.index import NearIndex

_INDEXING = Lock()  # A server takes corrections while it translates.


class _Label(NamedTuple):
    """A text that may have an accelerator mark, and the same without it."""

    written: str
    plain: str
    accelerator: Code | None


class _Entry(NamedTuple):
    source: _Label
    target: _Label


class Memory:
    """Each source has a translation with the same kind of mark. One with a mark also answers for its plain text."""

    def __init__(self, translations: Mapping[str, str] = MappingProxyType({})) -> None:
        self.translations = dict(translations)
        self.from_training: set[str] = set()  # Nobody has named these as a memory, so they are checked before use.
        self._by_context: dict[str, list[_Entry]] = defaultdict(list)
        self._marked: dict[str, list[str]] = defaultdict(list)  # the sources with an accelerator, by their plain text
        self._overruled: set[str] = set()  # plain sources
        self._index: NearIndex | None = None

    def __bool__(self) -> bool:
        return bool(self.translations)

    def extend(self, units: Iterable[Unit], tested: Iterable[str] = (), is_training_text: bool = False) -> int:
        """Add translations in place of earlier ones, but none of `tested`. Return how many were given."""
        left_out = set(map(normalize_spaces, tested))
        entries = []
        count = 0
        # Of two entries without dates, the later one is the newer.
        for unit in sorted(units, key=lambda unit: unit.date):
            source, target = normalize_spaces(unit.source), normalize_spaces(unit.target)
            count += bool(source and target)
            if source and target and source not in left_out:
                entries.append(_entry(source, target))
                if unit.context is not None:
                    self._by_context[unit.context].append(entries[-1])
        chosen = _choose(entries)
        self._update(chosen, entries)
        if is_training_text:
            self.from_training.update(chosen)
        return count

    def overrule(self, source: str, target: str) -> None:
        """Add a translation that holds in every context, exactly as it is written."""
        entry = _entry(source, target)
        self._overruled.add(entry.source.plain)
        self._update(_choose([entry]) | {source: target}, [entry])

    def in_context(self, context: str | None) -> Mapping[str, str]:
        """Return a context's own translations, or none if they are all among `translations`."""
        entries = self._by_context.get(context, []) if context is not None else []
        own = _choose([entry for entry in entries if entry.source.plain not in self._overruled])
        return own if any(self.translations.get(source) != target for source, target in own.items()) else {}

    def near(self, text: str, count: int = 1) -> list[Match]:
        """Return the entries that are most like `text`, best first. At least half of their words are the same."""
        if not self.translations:
            return []
        with _INDEXING:
            if self._index is None:
                from nmt.translation.memory.index import NearIndex  # It imports SciPy.

                self._index = NearIndex(self.translations)
            found = [(self._index.texts[row], similarity) for row, similarity in self._index.nearest(text, count)]
            return [Match(source, self.translations[source], similarity) for source, similarity in found]

    def _update(self, translations: Mapping[str, str], entries: Iterable[_Entry]) -> None:
        """A new translation of `Close` also holds for an earlier `_Close`."""
        with _INDEXING:
            for source, target in translations.items():
                for marked in self._marked.get(source, ()):
                    self.translations[marked] = _with_mark_of_source(_entry(marked, target))
                    self.from_training.discard(marked)
                if self._index and source not in self.translations:
                    self._index.append(source)
            self.translations.update(translations)
            self.from_training.difference_update(translations)
            for label, _ in entries:
                if label.accelerator and label.written not in self._marked[label.plain]:
                    self._marked[label.plain].append(label.written)


def memory_for_validation(corpus: "PreparedCorpus") -> Memory:
    """Return the training pairs, without those that would give a validation sentence away."""
    memory = Memory()
    units = (Unit(source, target, 0) for source, target in corpus.pairs("train"))
    memory.extend(units, corpus.sides("valid")[0], is_training_text=True)
    return memory


def _entry(source: str, target: str) -> _Entry:
    # An identifier such as `user_name` is the same on both sides.
    def is_one_word(other_side: str, before: str, after: str) -> bool:
        return after.islower() and f"{before}_{after}" not in other_side

    sides: list[Segment] = [
        with_accelerator(parse([text]), partial(is_one_word, other)) if set("_&~").intersection(text) else [text]
        for text, other in ((source, target), (target, source))
    ]
    labels = []
    for segment in sides:
        found = accelerator_of(segment)
        # An underscore within a word is text, as in `Lehrer_innen`, unless the other side has an accelerator too.
        is_within_word = found and found.text == "_" and text_of(segment[: segment.index(found)])[-1:].isalnum()
        if is_within_word and not all(map(accelerator_of, sides)):
            found = None
        labels.append(_Label(written(segment), written(part for part in segment if part is not found), found))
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
        is_text = target.accelerator and mark_of(target.accelerator) in source.written
        return target.written if is_text else target.plain
    if mark_of(source.accelerator) in target.written:
        return target.written
    return written(place_accelerator(source.accelerator, parse([target.plain])))
