"""What a translator returns, and how the translations of a line's sentences are joined into one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import NamedTuple

from nmt.base.sentences import join_sentences
from nmt.base.text import to_single_line
from nmt.translation.masking import MaskedSource
from nmt.translation.word_alignment import Link


class Segment(NamedTuple):
    """A source phrase and its translation. The phrase covers the source tokens from `start` up to `end`."""

    source: str
    target: str
    start: int
    end: int


class Attention(NamedTuple):
    """A row of weights over the source tokens for each target token. The last token of each side is the end mark."""

    source: list[str]
    target: list[str]
    weights: list[list[float]]


@dataclass(frozen=True)
class Hypothesis:
    """A translation with its model score. A higher score is better.

    A phrase-based model also fills in `features`, and `segments` in target order. With `search.align`, `alignment`
    holds (source word, target word) pairs; words are separated by spaces and counted from 0.

    A hierarchical model fills in `derivation` in place of `segments`. It lists the rules from the top down, and each is
    followed by those that fill its gaps, in target order.
    """

    text: str
    score: float
    features: dict[str, float] = field(default_factory=dict, hash=False)
    segments: tuple[Segment, ...] = ()
    alignment: tuple[Link, ...] = ()
    attention: Attention | None = field(default=None, hash=False)
    derivation: tuple[Segment, ...] = ()


class PairScore(NamedTuple):
    """The log-probability of a target given its source, and its number of tokens, the end mark included."""

    log_prob: float
    tokens: int


def unmask(hypothesis: Hypothesis, mask: MaskedSource) -> Hypothesis:
    """Turn a translation of the masked source into a translation of the original sentence."""
    if not mask.masks:
        return hypothesis
    links: set[Link] = set()
    if hypothesis.alignment:
        source_spans = mask.spans(mask.source, as_source=True)
        target_spans = mask.spans(hypothesis.text)
        for i, j in hypothesis.alignment:
            links.update(product(source_spans[i], target_spans[j]))
    return replace(hypothesis, text=mask.restore(hypothesis.text), alignment=tuple(sorted(links)))


class TranslatedSentence(NamedTuple):
    """A sentence of a line, with its n-best list."""

    source: str
    nbest: list[Hypothesis]
    touches_previous: bool = False  # No space stands between it and the sentence before.


def join_nbest_lists(sentences: Sequence[TranslatedSentence], n: int) -> list[Hypothesis]:
    """Return the `n` best translations of a line from the n-best lists of its sentences. Scores are added."""
    if not sentences:
        return [Hypothesis("", 0.0)]
    joined = sentences[0].nbest
    source_words = 0
    for previous, (_, nbest, touches) in pairwise(sentences):
        source_words += previous.source.count(" ") + (0 if touches else 1)
        longer = [_concatenate(first, second, source_words, touches) for first in joined for second in nbest]
        joined = sorted(longer, key=lambda hypothesis: -hypothesis.score)[:n]
    return [replace(hypothesis, text=to_single_line(hypothesis.text).strip()) for hypothesis in joined]


def _concatenate(first: Hypothesis, second: Hypothesis, source_words: int, touches: bool) -> Hypothesis:
    """Join two hypotheses. `source_words` is the length of the text that `first` translates."""
    text = first.text + second.text if touches else join_sentences(first.text, second.text)
    features = {name: value + second.features.get(name, 0) for name, value in first.features.items()}
    target_words = text.count(" ") - second.text.count(" ")
    links = [(source_words + i, target_words + j) for i, j in second.alignment]
    return Hypothesis(
        text,
        first.score + second.score,
        features,
        _concatenate_segments(first.segments, second.segments),
        (*first.alignment, *links),
        _concatenate_attention(first.attention, second.attention),
        _concatenate_segments(first.derivation, second.derivation),
    )


def _concatenate_segments(first: tuple[Segment, ...], second: tuple[Segment, ...]) -> tuple[Segment, ...]:
    offset = max((segment.end for segment in first), default=0)
    return (*first, *(segment._replace(start=segment.start + offset, end=segment.end + offset) for segment in second))


def _concatenate_attention(first: Attention | None, second: Attention | None) -> Attention | None:
    if not (first and second):
        return None
    rows = [row + [0.0] * len(second.source) for row in first.weights]
    rows += [[0.0] * len(first.source) + row for row in second.weights]
    return Attention(first.source + second.source, first.target + second.target, rows)
