"""Puts a near match behind a source, for a network that repairs it (Bulté and Tezcan 2019, "Neural Fuzzy Repair").

The network reads `source EOS translation-of-the-match`. As in Xu et al. 2020, "Boosting Neural Machine Translation with
Similar Translations", each token has a mark that says whether it can be kept. The marks come from the model's lexicon,
so a memory needs no word alignment. A sentence without a match has no marks, and is read as any model reads it.
"""

from collections.abc import Iterable, Sequence

import torch
from rapidfuzz.distance import Indel
from torch import Tensor

from nmt.neural.models.embedding import Lexicon
from nmt.neural.tokens import EOS, MARK_SHIFT, PAD, TOKEN_BITS, Mark

_LEAST_PROBABILITY = 0.03


def without_match(source: Tensor) -> Tensor:
    """Return the ids [B, S] without their marks, and with padding in place of what follows the first EOS."""
    is_end = (source == EOS).long()
    return (source & TOKEN_BITS).masked_fill(is_end.cumsum(1) > is_end, PAD)


def shared_share(source: Tensor) -> Tensor:
    """Return for each of the sources [B, S] the share [B, 1] of its tokens that its match has too."""
    shared, new = ((source >> MARK_SHIFT == mark).sum(1, keepdim=True) for mark in (Mark.SHARED, Mark.NEW))
    return shared / (shared + new).clamp_min(1)


class MatchMarker:
    """Marks the tokens of a joint vocabulary."""

    def __init__(self, pieces: Sequence[str], lexicon: Lexicon) -> None:
        first_of: dict[str, int] = {}
        # Pieces that differ only in case, or in the space before them, count as one.
        self._folded = [first_of.setdefault(piece.lower().lstrip("▁ "), token) for token, piece in enumerate(pieces)]
        weights = lexicon.probabilities(torch.arange(len(pieces), device=lexicon.weights.device))
        self._translations = [
            [(self._folded[token], weight) for token, weight in zip(*row, strict=True) if weight >= _LEAST_PROBABILITY]
            for row in zip(lexicon.translations.tolist(), weights.tolist(), strict=True)
        ]

    def joined(self, source: list[int], old_source: list[int], old_target: list[int]) -> list[int]:
        """Return the marked ids of a source and of its match's translation."""
        edits = Indel.editops(*([self._folded[token] for token in ids] for ids in (old_source, source)))
        new = {edit.dest_pos for edit in edits if edit.tag == "insert"}
        wanted = self._likely_translations(source)
        stale = self._likely_translations(old_source[edit.src_pos] for edit in edits if edit.tag == "delete")

        def mark_of(token: int) -> Mark:
            if token in stale:
                return Mark.STALE if stale[token] > wanted.get(token, 0) else Mark.DOUBTFUL
            return Mark.WANTED if token in wanted else Mark.UNLINKED

        marks = [Mark.NEW if position in new else Mark.SHARED for position in range(len(source))]
        marks += [Mark.NONE, *(mark_of(self._folded[token]) for token in old_target)]
        return [token | mark << MARK_SHIFT for token, mark in zip([*source, EOS, *old_target], marks, strict=True)]

    def _likely_translations(self, tokens: Iterable[int]) -> dict[int, float]:
        """Return each with the highest probability that any of the tokens gives it."""
        translations = [translation for token in tokens for translation in self._translations[token]]
        return dict(sorted(translations, key=lambda translation: translation[1]))
