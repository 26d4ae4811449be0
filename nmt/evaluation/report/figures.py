"""Turns attention and phrases into the data that figures.js draws, and chooses the sentences that a report shows so."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from nmt.evaluation.paired_comparison import BEST, PairedComparison

Figure = dict[str, Any]

_SENTENCES_AT_EACH_END = 8  # This is the first page of an order in browser.js.
_MOST_SYSTEMS = 6
_MOST_CHARACTERS = 400


class AttentionMatrix(Protocol):
    """The attention of a neural model. `weights` has a row for each target token and a column for each source token."""

    @property
    def source(self) -> Sequence[str]: ...

    @property
    def target(self) -> Sequence[str]: ...

    @property
    def weights(self) -> Sequence[Sequence[float]]: ...


class TranslatedPhrase(Protocol):
    """A source phrase and its translation. `start` is the position of the phrase in the source sentence."""

    @property
    def source(self) -> str: ...

    @property
    def target(self) -> str: ...

    @property
    def start(self) -> int: ...


def figure_of(attention: AttentionMatrix | None, phrases: Sequence[TranslatedPhrase]) -> Figure | None:
    """Return the attention in percent, or else the phrases in target order, each with its rank in the source."""
    if attention:
        return {
            "source": list(map(_format_subword, attention.source)),
            "target": list(map(_format_subword, attention.target)),
            "weights": [[round(100 * weight) for weight in row] for row in attention.weights],
        }
    starts = sorted({phrase.start for phrase in phrases})
    rows = [[starts.index(phrase.start) + 1, phrase.source, phrase.target] for phrase in phrases]
    return {"phrases": rows} if rows else None


def _format_subword(token: str) -> str:
    """Drop SentencePiece's mark for the start of a word, and put a dot before a token that continues a word."""
    if token.startswith("▁"):
        return token[1:] or "␣"
    return f"·{token}" if token[:1].isalnum() else token


def sentences_to_draw(paired: PairedComparison, baseline: str) -> dict[int, list[int]]:
    """Return for the best systems their largest wins and losses, against the best one and against the baseline.

    A system that is alone gets its best and its worst sentences.
    """
    metric = paired.sentence_metric
    rivals = {BEST, paired.second_system(baseline)}
    systems = {*rivals, *range(min(len(paired.systems), _MOST_SYSTEMS))}
    scores = {system: paired.sentence_scores(metric, system).round(1) for system in systems}
    chosen: dict[int, set[int]] = {system: set() for system in sorted(systems)}
    for system, rival in ((system, rival) for system in systems for rival in rivals):
        if system != rival or len(systems) == 1:
            leads = scores[system] - (system != rival) * scores[rival]
            for keys in (leads, -leads):
                ends = np.argsort(keys, kind="stable")[:_SENTENCES_AT_EACH_END].tolist()
                chosen[system].update(ends)
                chosen[rival].update(ends)
    sources = paired.test_set.sources or []
    fitting = {index for index, source in enumerate(sources) if 0 < len(source) <= _MOST_CHARACTERS}
    return {system: sorted(sentences & fitting) for system, sentences in chosen.items()}
