"""What a translator returns, and how the translations of a line's sentences are joined into one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any, Literal, NamedTuple, get_args

from nmt.base.sentences import space_after
from nmt.segments.spans import Part, merged, written
from nmt.translation.masking import MaskedSource
from nmt.translation.word_alignment import Link

# From the one that needs the most review to the one that needs the least.
Origin = Literal["model", "repaired", "memory"]


class Provenance(NamedTuple):
    """Where a translation comes from, and how far it can be trusted. `Hypothesis` describes the fields."""

    origin: Origin = "model"
    match: int = 0
    confidence: int | None = None

    @classmethod
    def of_parts(cls, parts: Iterable[tuple[str, "Provenance"]]) -> "Provenance":
        """Join the parts of a text, each after its source. The origin is their weakest, and the rest a mean."""
        by_letters = [(count_letters(source), part) for source, part in parts]
        weighted = [(count, part) for count, part in by_letters if count] or [(1, part) for _, part in by_letters]
        if not weighted:
            return cls()
        total = sum(count for count, _ in weighted)
        origin = min((part.origin for _, part in weighted), key=get_args(Origin).index)
        match = sum(count * part.match for count, part in weighted) // total
        if any(part.confidence is None for _, part in weighted):
            return cls(origin, match)
        return cls(origin, match, sum(count * (part.confidence or 0) for count, part in weighted) // total)

    def __str__(self) -> str:
        match = f", {self.match}% match" if self.match else ""
        return self.origin + match + ("" if self.confidence is None else f", confidence {self.confidence}")


def count_letters(text: str) -> int:
    return sum(map(str.isalpha, text))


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

    `origin` is "memory" for an approved translation, "repaired" if the model has read a near match, and else "model".
    `match` says in per cent how like the source the memory's best entry is, and is 0 if none is half alike. A line
    of several sentences has their mean.
    `confidence` is the chrF that the translation is expected to have, and is 100 for an exact match. It is None if the
    model has not been calibrated for the search, and `Translator.why_no_confidence` then gives the remedy.
    """

    text: str
    score: float
    features: dict[str, float] = field(default_factory=dict, hash=False)
    segments: tuple[Segment, ...] = ()
    alignment: tuple[Link, ...] = ()
    attention: Attention | None = field(default=None, hash=False)
    derivation: tuple[Segment, ...] = ()
    origin: Origin = "model"
    match: int = 0
    confidence: int | None = None

    @property
    def provenance(self) -> Provenance:
        return Provenance(self.origin, self.match, self.confidence)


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


class Finished(NamedTuple):
    """A hypothesis with its final text, and that text with its codes."""

    hypothesis: Hypothesis
    segment: list[Part]


class TranslatedSentence(NamedTuple):
    """A sentence of a line, with its n-best list."""

    source: str
    nbest: list[Finished]
    before: list[Part] | None = None  # what parts it from the sentence before, unless that is the usual space


def join_nbest_lists(sentences: Sequence[TranslatedSentence], n: int) -> list[Finished]:
    """Return the `n` best translations of a line from the n-best lists of its sentences. Scores are added."""
    if len(sentences) == 1 and not sentences[0].before and len(sentences[0].nbest[0].segment) == 1:
        return sentences[0].nbest[:n]
    paths: list[tuple[float, Any]] = [(0.0, None)]  # Each has its score, and its last choice linked to those before.
    for sentence in sentences:
        longer = [(score + last.hypothesis.score, (path, last)) for score, path in paths for last in sentence.nbest]
        paths = sorted(longer, key=lambda path: -path[0])[:n]
    lines = []
    for score, path in paths:
        chosen = []
        while path:
            path, last = path
            chosen.append(last)
        lines.append(_concatenate(sentences, chosen[::-1], score))
    return lines


def _concatenate(sentences: Sequence[TranslatedSentence], chosen: Sequence[Finished], score: float) -> Finished:
    parts: list[Part] = []
    features: dict[str, float] = {}
    links: list[Link] = []
    source_words = target_words = 0
    previous = ""
    for sentence, (hypothesis, segment) in zip(sentences, chosen, strict=True):
        before = [space_after(previous)] if sentence.before is None and previous else sentence.before or []
        source_words += 1 if sentence.before is None and parts else written(before).count(" ")
        target_words += written(before).count(" ")
        links += [(source_words + i, target_words + j) for i, j in hypothesis.alignment]
        features |= {name: features.get(name, 0) + value for name, value in hypothesis.features.items()}
        parts += [*before, *segment]
        source_words += sentence.source.count(" ")
        target_words += hypothesis.text.count(" ")
        previous = hypothesis.text
    parts = _with_harmless_apostrophes(merged(parts))
    hypotheses = [hypothesis for hypothesis, _ in chosen]
    segments = _concatenate_segments(hypothesis.segments for hypothesis in hypotheses)
    derivation = _concatenate_segments(hypothesis.derivation for hypothesis in hypotheses)
    attention = _concatenate_attention([hypothesis.attention for hypothesis in hypotheses if hypothesis.attention])
    alignment = tuple(dict.fromkeys(links))
    sources = (sentence.source for sentence in sentences)
    provenance = Provenance.of_parts(zip(sources, (hypothesis.provenance for hypothesis in hypotheses), strict=True))
    line = Hypothesis(written(parts), score, features, segments, alignment, attention, derivation, *provenance)
    return Finished(line, parts)


def _with_harmless_apostrophes(parts: list[Part]) -> list[Part]:
    """In ICU's messages, the apostrophe of `l'{name}` would turn the syntax after it into text."""
    for index, (part, following) in enumerate(pairwise(parts)):
        if isinstance(part, str) and part.endswith("'") and written([following])[0] in "{}#":
            parts[index] = f"{part[:-1]}’"
    return parts


def _concatenate_segments(lists: Iterable[tuple[Segment, ...]]) -> tuple[Segment, ...]:
    joined: list[Segment] = []
    offset = 0
    for segments in lists:
        joined += [segment._replace(start=segment.start + offset, end=segment.end + offset) for segment in segments]
        offset += max((segment.end for segment in segments), default=0)
    return tuple(joined)


def _concatenate_attention(blocks: list[Attention]) -> Attention | None:
    source = [token for block in blocks for token in block.source]
    rows: list[list[float]] = []
    offset = 0
    for block in blocks:
        rows += [[0.0] * offset + row + [0.0] * (len(source) - offset - len(row)) for row in block.weights]
        offset += len(block.source)
    return Attention(source, [token for block in blocks for token in block.target], rows) if blocks else None
