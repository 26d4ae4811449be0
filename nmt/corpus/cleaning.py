"""Filters the pairs of a training corpus, and repeats or samples them by the corpus's weight."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.text import normalize_spaces
from nmt.corpus.encoding import BAD_BYTES, bad_bytes_error
from nmt.corpus.fingerprints import FingerprintSet, fingerprints
from nmt.corpus.settings import CleanSettings, ReadSettings
from nmt.corpus.units import ERROR_VALUE, UNTRANSLATED, Corpus, Pair, Unit, is_error_value
from nmt.corpus.wrong_language import WrongLanguageFilter

T = TypeVar("T")

_DUPLICATE = "a duplicate"
_EMPTY_SIDE = "an empty side"
_UNDECODABLE = "bytes that do not decode"
_MOST_UNDECODABLE = 0.01  # If a larger share of the pairs has such bytes, the file is in another encoding.
_HAN = re.compile("[\u3400-\u9fff\uf900-\ufaff]+")


class Cleaner:
    """A filter for sentence pairs, which counts the pairs that it drops by reason.

    All the corpora of a run share one cleaner, so that it finds the duplicates between them.
    """

    def __init__(self, settings: CleanSettings, on_drop: Callable[[str, Unit], None] | None = None) -> None:
        """`on_drop` is called with the corpus's name and each dropped unit, whose `problem` gives the reason."""
        self.dropped: Counter[str] = Counter()
        self._settings = settings
        self._on_drop = on_drop
        self._seen = FingerprintSet()

    def clean(self, corpus: Corpus) -> Iterator[list[Pair]]:
        """Yield the usable pairs in chunks, with normalised spaces. Raise at the end if there were none."""
        dropped_before = self.dropped.copy()
        kept = 0
        language_filter = WrongLanguageFilter(corpus, self._settings)
        undecodable: list[Unit] = []
        for units in chunks(corpus.units):
            undecodable = undecodable or list(filter(_has_bad_bytes, units))
            pairs = self._clean_chunk(corpus.name, units, language_filter)
            kept += len(pairs)
            yield pairs
        reasons = self.dropped - dropped_before
        if reasons[_UNDECODABLE] > _MOST_UNDECODABLE * (kept + reasons.total()):
            require_decoded(corpus, undecodable, self._settings)
        language_filter.report_kept_pairs()
        # A corpus that only repeats an earlier one is no error.
        if not kept and _DUPLICATE not in reasons:
            raise _no_pairs_error(corpus.name, reasons)

    def _clean_chunk(self, corpus_name: str, units: list[Unit], language_filter: WrongLanguageFilter) -> list[Pair]:
        pairs = [(normalize_spaces(unit.source), normalize_spaces(unit.target)) for unit in units]
        problems = [unit.problem or self._find_problem(*pair) for unit, pair in zip(units, pairs, strict=True)]
        if self._settings.duplicates == "drop":
            usable = [index for index, problem in enumerate(problems) if not problem]
            is_new = self._seen.add(fingerprints("\t".join(pairs[index]) for index in usable))
            for position in (~is_new).nonzero()[0].tolist():
                problems[usable[position]] = _DUPLICATE
        usable = [index for index, problem in enumerate(problems) if not problem]
        for position, reason in language_filter.find_problems([pairs[index] for index in usable]).items():
            problems[usable[position]] = reason
        for unit, problem in zip(units, problems, strict=True):
            if problem:
                self.dropped[problem] += 1
                if self._on_drop:
                    self._on_drop(corpus_name, unit._replace(problem=problem))
        return [pair for pair, problem in zip(pairs, problems, strict=True) if not problem]

    def _find_problem(self, source: str, target: str) -> str | None:
        settings = self._settings
        if not source or not target:
            return _EMPTY_SIDE
        if BAD_BYTES in source or BAD_BYTES in target:
            return _UNDECODABLE
        if is_error_value(source) or is_error_value(target):
            return ERROR_VALUE
        if max(len(source), len(target)) > settings.max_chars:
            return f"longer than {settings.key('max_chars')}={settings.max_chars}"
        if length_ratio(source, target) > settings.max_ratio:
            return f"length ratio above {settings.key('max_ratio')}={settings.max_ratio:g}"
        return None


def _has_bad_bytes(unit: Unit) -> bool:
    return BAD_BYTES in unit.source or BAD_BYTES in unit.target or BAD_BYTES in "".join(unit.more_targets)


def require_decoded(corpus: Corpus, units: Iterable[Unit], reading: ReadSettings) -> None:
    """Raise the error for the first of these units of a corpus that has bytes that did not decode."""
    for unit in filter(_has_bad_bytes, units):
        name = corpus.side_names[BAD_BYTES not in unit.source] if corpus.side_names else corpus.name
        raise bad_bytes_error(name, unit.line, reading)


def _no_pairs_error(name: str, reasons: Counter[str]) -> UserError:
    untranslated = reasons[UNTRANSLATED] + reasons[_EMPTY_SIDE]
    dropped_by_length = any("max_" in reason for reason in reasons)
    if untranslated and not dropped_by_length:
        return UserError(
            f"{name} has no translations, only {untranslated:,} untranslated texts; give the translated file"
        )
    listed = "".join(f"; {count:,} left out: {reason}" for reason, count in reasons.items())
    return UserError(f"{name} has no usable sentence pairs{listed or '; give a file with translations'}")


def log_dropped(dropped: dict[str, int]) -> None:
    """Log how many pairs were dropped for each reason."""
    for reason, count in dropped.items():
        log.info(f"  left out {count:,}: {reason}")


def pair_with_weights(corpora: Iterable[Corpus], settings: CleanSettings) -> list[tuple[Corpus, float]]:
    """Pair each corpus with its weight, which is 1 by default."""
    corpora = list(corpora)
    weights = settings.weights or [1.0] * len(corpora)
    if len(weights) != len(corpora):
        raise UserError(
            f"{settings.key('weights')} has {len(weights)} numbers but there are {len(corpora)} corpora "
            f"({'; '.join(corpus.name for corpus in corpora)}); give one for each"
        )
    return list(zip(corpora, weights, strict=True))


def apply_weight(pairs: Sequence[Pair], weight: float) -> Sequence[Pair]:
    """Repeat each pair `weight` times. The fractional part takes a sample, which depends only on the pairs' text."""
    if weight == 1:
        return pairs
    # Each draw is uniform between 0 and 1.
    draws = fingerprints(f"{target}\t{source}" for source, target in pairs) / 2.0**64
    repeated = []
    for pair, draw in zip(pairs, draws, strict=True):
        repeated += [pair] * int(weight + draw)
    return repeated


def chunks(items: Iterator[T], size: int = 2000) -> Iterator[list[T]]:
    """Group the items into lists of `size`. The last list may be shorter."""
    return iter(lambda: list(islice(items, size)), [])


def length_ratio(source: str, target: str) -> float:
    """Return the length of the longer side divided by that of the shorter side.

    Ten is added to each side, so that a short pair such as "No." and its paraphrase is kept.
    """
    source_length, target_length = _letters(source) + 10, _letters(target) + 10
    return source_length / target_length if source_length > target_length else target_length / source_length


def _letters(text: str) -> float:
    """Return about how many Latin letters would say as much as the text.

    That is the mean of its characters and its UTF-8 bytes, since characters alone would make Korean too short, and
    bytes alone would make Thai too long. A Chinese character counts as 5, and not as 2. The sides of the Kyoto corpus
    are then equally long in the median.
    """
    if text.isascii():
        return len(text)
    return (len(text) + len(text.encode())) / 2 + 3 * sum(map(len, _HAN.findall(text)))
