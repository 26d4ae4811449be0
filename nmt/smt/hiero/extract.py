"""Extracts the rules with gaps from a word alignment.

An initial phrase pair is consistent with the alignment, and has a linked word at each of its four edges. A rule is such
a pair, in which one or two smaller ones have been replaced by gaps. The rules without gaps are the phrase table.

Chiang (2007), "Hierarchical Phrase-Based Translation", section 3.2.
"""

from typing import Any, NamedTuple

import numpy as np

from nmt.base.jit import Ints, Records, int64, kernel, leaf_kernel, mix_hash
from nmt.smt.alignment.grids import AlignedCorpus, Links
from nmt.smt.phrase.extract import OCCURRENCE_FIELDS, Extractor, extractor_of
from nmt.smt.sentences import Sentences
from nmt.smt.settings import MAX_PHRASE

# A symbol is a word or a gap. The gaps have reserved ids, which no word has, and are numbered in the source's order.
FIRST_GAP = 1
SECOND_GAP = 2
MAX_INITIAL_PHRASE = 10  # This counts source words.
MAX_SOURCE_SYMBOLS = 5
MAX_TARGET_SYMBOLS = MAX_PHRASE
# A word gives about ten occurrences, which are twice as large as those of phrase pairs.
_WORDS_PER_PART = 30_000

# The lengths count symbols, and `links` joins each gap to its counterpart.
RULE_OCCURRENCE = np.dtype(
    [*OCCURRENCE_FIELDS, ("source", "<i4", MAX_SOURCE_SYMBOLS), ("target", "<i4", MAX_TARGET_SYMBOLS)], align=True
)


class Phrase(NamedTuple):
    """An initial phrase pair. Each span goes up to its end, and does not include it."""

    start: int
    end: int
    target_start: int
    target_end: int


class _Pair(NamedTuple):
    """One sentence pair, with the links of the pair as two parallel arrays of positions."""

    source: Ints
    target: Ints
    linked_source: Ints
    linked_target: Ints


def rule_extractor(corpus: AlignedCorpus) -> Extractor:
    """Return the extractor of rules. A rule counts once in a sentence, however many phrases its gaps could hold."""

    def write(first: int, end: int, occurrences: Records) -> int:
        return _extract(*corpus, first, end, occurrences)

    return extractor_of("Rules", RULE_OCCURRENCE, corpus, _WORDS_PER_PART, write)


@leaf_kernel
def is_gap(symbol: int) -> bool:
    return FIRST_GAP <= symbol <= SECOND_GAP


@leaf_kernel
def hash_symbols(symbols: Ints) -> int:
    """Return a hash code that `mix_hash` can extend by another symbol."""
    code = int64(0)
    for symbol in symbols:
        code = mix_hash(code, int64(symbol))
    return code


@kernel
def _extract(source: Sentences, target: Sentences, links: Links, first: int, end: int, occurrences: Records) -> int:
    """Write as many occurrences as fit, and return the number of all of them."""
    scratch = np.zeros(1, RULE_OCCURRENCE)
    count = 0
    for index in range(first, end):
        pair = _Pair(
            source.words[source.starts[index] : source.starts[index + 1]],
            target.words[target.starts[index] : target.starts[index + 1]],
            links.source[links.starts[index] : links.starts[index + 1]],
            links.target[links.starts[index] : links.starts[index + 1]],
        )
        seen = {int64(-1)}
        for outer, first_gap, second_gap in _choices_of_gaps(_initial_phrases(pair)):
            rule = scratch[0]
            _write_symbols(rule, pair, outer, first_gap, second_gap)
            key = mix_hash(mix_hash(0, rule.source_hash), rule.target_hash)
            if key in seen:
                continue
            if _write_links(rule, pair, outer, first_gap, second_gap):
                seen.add(key)
                rule.target_start = target.starts[index] + outer.target_start
                if count < len(occurrences):
                    occurrences[count] = rule
                count += 1
    return count


@kernel
def _initial_phrases(pair: _Pair) -> list[Phrase]:
    """Return the initial phrase pairs, in the order of their source starts."""
    phrases = []
    for start in range(len(pair.source)):
        for end in range(start + 1, min(start + MAX_INITIAL_PHRASE, len(pair.source)) + 1):
            target_start, target_end = _linked_span(pair.linked_source, pair.linked_target, start, end)
            if _linked_span(pair.linked_target, pair.linked_source, target_start, target_end) == (start, end):
                phrases.append(Phrase(start, end, target_start, target_end))
    return phrases


@leaf_kernel
def _linked_span(positions: Ints, other_positions: Ints, start: int, end: int) -> tuple[int, int]:
    """Return the shortest span of the other side that holds all the links of a span. Without links, it is empty."""
    other_start = int64(1 << 30)
    other_end = int64(0)
    for k in range(len(positions)):
        if start <= positions[k] < end:
            other_start = min(other_start, other_positions[k])
            other_end = max(other_end, other_positions[k] + 1)
    return other_start, other_end


@kernel
def _choices_of_gaps(phrases: list[Phrase]) -> list[tuple[Phrase, Phrase, Phrase]]:
    """Return each phrase with one or two gaps that leave it few enough symbols. A missing second gap is empty."""
    nowhere = int64(-1)
    no_gap = Phrase(nowhere, nowhere, nowhere, nowhere)
    choices = []
    for outer in phrases:
        inner = [phrase for phrase in phrases if outer.start <= phrase.start and phrase.end <= outer.end]
        for first_gap in inner:
            if _is_short_enough(outer, first_gap, no_gap):
                choices.append((outer, first_gap, no_gap))
            for second_gap in inner:
                # Two gaps side by side in the source could divide their words in many ways, to no purpose.
                if second_gap.start > first_gap.end and _is_short_enough(outer, first_gap, second_gap):
                    choices.append((outer, first_gap, second_gap))
    return choices


@leaf_kernel
def _is_short_enough(outer: Phrase, first_gap: Phrase, second_gap: Phrase) -> bool:
    source_symbols = outer.end - outer.start
    target_symbols = outer.target_end - outer.target_start
    for gap in (first_gap, second_gap):
        source_symbols -= max(0, gap.end - gap.start - 1)
        target_symbols -= max(0, gap.target_end - gap.target_start - 1)
    return source_symbols <= MAX_SOURCE_SYMBOLS and target_symbols <= MAX_TARGET_SYMBOLS


@leaf_kernel
def _write_side(symbols: Ints, words: Ints, start: int, end: int, gaps: tuple[int, int, int, int]) -> int:
    """Write one side of a rule, and return its length. `gaps` holds the start and the end of each gap."""
    length = 0
    position = start
    while position < end:
        if position == gaps[0]:
            symbols[length] = FIRST_GAP
            position = gaps[1]
        elif position == gaps[2]:
            symbols[length] = SECOND_GAP
            position = gaps[3]
        else:
            symbols[length] = words[position]
            position += 1
        length += 1
    return length


@leaf_kernel
def _write_symbols(rule: Any, pair: _Pair, outer: Phrase, first_gap: Phrase, second_gap: Phrase) -> None:
    source_gaps = (first_gap.start, first_gap.end, second_gap.start, second_gap.end)
    target_gaps = (first_gap.target_start, first_gap.target_end, second_gap.target_start, second_gap.target_end)
    rule.source_length = _write_side(rule.source, pair.source, outer.start, outer.end, source_gaps)
    rule.target_length = _write_side(rule.target, pair.target, outer.target_start, outer.target_end, target_gaps)
    rule.source_hash = hash_symbols(rule.source[: rule.source_length])
    rule.target_hash = hash_symbols(rule.target[: rule.target_length])


@leaf_kernel
def _write_links(rule: Any, pair: _Pair, outer: Phrase, first_gap: Phrase, second_gap: Phrase) -> bool:
    """Write the links between the rule's symbols. Return whether any joins two words, as one must."""
    rule.links = 0
    links_words = False
    for k, position in enumerate(pair.linked_source):
        if outer.start <= position < outer.end:
            i = position - outer.start
            j = pair.linked_target[k] - outer.target_start
            for gap in (first_gap, second_gap):
                # All the words of a gap become one symbol.
                i -= max(0, min(position, gap.end - 1) - gap.start)
                j -= max(0, min(pair.linked_target[k], gap.target_end - 1) - gap.target_start)
            rule.links |= 1 << (j * MAX_PHRASE + i)
            links_words |= not is_gap(rule.source[i])
    return links_words
