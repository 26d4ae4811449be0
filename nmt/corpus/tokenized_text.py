"""Recognises text that another tool has already tokenised, or split into subwords."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from operator import attrgetter
from typing import NamedTuple

from nmt.base.logs import log
from nmt.corpus.units import Corpus, Unit

_SAMPLE_SENTENCES = 2000
_LEAST_SENTENCES = 10
# French puts a space before ! and ?, so only full stops and commas are evidence.
_SEPARATED_PUNCTUATION = re.compile(r"\w [.,](?: |$)")
_ATTACHED_PUNCTUATION = re.compile(r"\w[.,](?: |$)")
# Even a large vocabulary splits a word in more sentences than this, and ordinary text has such marks in far fewer.
_LEAST_SHARE_SPLIT = 0.05


class Subwords(NamedTuple):
    """One tool's way of marking subwords."""

    mark: str
    evidence: re.Pattern[str]
    join: Callable[[str], str]


_SUBWORDS = (
    Subwords("@@", re.compile(r"[^\s@]@@ \S"), partial(re.compile(r"(?<=\S)@@(?: |$)").sub, "")),
    Subwords("▁", re.compile(r"^▁\S* .*▁"), lambda text: text.replace(" ", "").replace("▁", " ").strip()),
    Subwords("##", re.compile(r"\w ##\w"), partial(re.compile(r"(?<=\S) ##(?=\S)").sub, "")),
)


def looks_tokenized(sentences: Sequence[str]) -> bool:
    """Return whether far more sentences have a space before a full stop or comma than have none."""
    sample = sentences[:_SAMPLE_SENTENCES]
    separated, attached = _count_punctuation(sample)
    return separated >= max(_LEAST_SENTENCES, len(sample) / 4) and separated > 4 * attached


def differ_in_tokenization(first: Sequence[str], second: Sequence[str]) -> bool:
    """Return whether one text is tokenised, while the other mostly attaches its full stops and commas to words."""

    def looks_raw(sentences: Sequence[str]) -> bool:
        separated, attached = _count_punctuation(sentences[:_SAMPLE_SENTENCES])
        return attached > separated

    return (looks_tokenized(first) and looks_raw(second)) or (looks_raw(first) and looks_tokenized(second))


def _count_punctuation(sentences: Sequence[str]) -> tuple[int, int]:
    separated = sum(bool(_SEPARATED_PUNCTUATION.search(sentence)) for sentence in sentences)
    attached = sum(bool(_ATTACHED_PUNCTUATION.search(sentence)) for sentence in sentences)
    return separated, attached


def find_subwords(sentences: Sequence[str]) -> Subwords | None:
    """Return how subword-nmt, SentencePiece or WordPiece has split the sentences, if one of them has."""
    sample = sentences[:_SAMPLE_SENTENCES]
    for subwords in _SUBWORDS:
        split = sum(subwords.mark in text and bool(subwords.evidence.search(text)) for text in sample)
        if split and split >= max(min(2, len(sample)), _LEAST_SHARE_SPLIT * len(sample)):
            return subwords
    return None


def as_words(sentences: Sequence[str], name: str) -> Sequence[str]:
    """Return the sentences with their subwords joined, if they are split. The log calls them `name`."""
    subwords = find_subwords(sentences)
    if subwords is None:
        return sentences
    log_joining(name, subwords)
    return list(map(subwords.join, sentences))


def corpus_as_words(corpus: Corpus) -> Corpus:
    """Return the corpus with the subwords joined on each side that is split."""

    def units() -> Iterator[Iterator[Unit]]:
        head = list(islice(corpus.units, _SAMPLE_SENTENCES))
        in_source, in_target = (
            find_subwords([side(unit) for unit in head]) for side in map(attrgetter, ("source", "target"))
        )
        if not (subwords := in_source or in_target):
            yield chain(head, corpus.units)
            return
        log_joining(corpus.name, subwords)
        join_source, join_target = (side.join if side else str for side in (in_source, in_target))
        yield (
            unit._replace(
                source=join_source(unit.source),
                target=join_target(unit.target),
                more_targets=tuple(map(join_target, unit.more_targets)),
            )
            for unit in chain(head, corpus.units)
        )

    return corpus._replace(units=chain.from_iterable(units()))


def log_joining(name: str, subwords: Subwords) -> None:
    log.info(f"{name} is split into subwords with {subwords.mark}; they are joined into words")
