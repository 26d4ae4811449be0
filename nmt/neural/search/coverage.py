"""A coverage penalty, which makes beam search prefer translations that leave nothing out.

A network that has seen little text finds it safest to skip the words that it is unsure of. The penalty of Wu et al.
2016, "Google's Neural Machine Translation System", finds skipped words by the attention. This one uses the model's
lexicon, so a word must be translated and not only looked at. A source token is covered as far as the probability of its
best translation in the hypothesis, and each target token covers one source token.

Shapes: B sentences, K hypotheses per sentence, S source length, L translations per subword, V vocabulary.
"""

import torch
from torch import Tensor

from nmt.neural.models.embedding import Lexicon
from nmt.neural.search.selection import indices_in
from nmt.neural.tokens import EOS, PAD


class Coverage:
    """What each hypothesis of a batch has yet to translate. It starts with one empty hypothesis per sentence.

    The penalty is `weight` times the share of the source that is not covered. It is paid for each token, so that
    dividing a score by its length does not let a long hypothesis escape it. With a `selection`, tokens are its indices.
    """

    def __init__(self, lexicon: Lexicon, source: Tensor, weight: float, selection: Tensor | None = None) -> None:
        source_lengths = (source != PAD).sum(1)[:, None, None]
        is_text = (source > EOS).unsqueeze(2)
        self._translations = lexicon.translations[lexicon.rows(source)]  # [B * K, S, L]
        if selection is not None:
            self._translations = indices_in(selection, self._translations)
        # This is how much each translation would lower the penalty.
        self._gains = lexicon.probabilities(source) * is_text * weight / source_lengths  # [B * K, S, L]

    def charge(self, log_probs: Tensor, length: int) -> Tensor:
        """Subtract from `log_probs` [B, K, V] what each next token adds to the penalties of its whole hypothesis.

        The hypotheses have `length` tokens so far. A token that lowers the penalty lowers it for those too. Return the
        penalties [B, K] that the hypotheses have without a next token.
        """
        penalties = self._gains.amax(2).sum(1).view(log_probs.shape[:2])
        rows = log_probs.flatten(0, 1)
        tokens = self._translations.flatten(1)
        rewarded = rows.gather(1, tokens) + (length + 1) * self._gains.flatten(1)
        rows.scatter_reduce_(1, tokens, rewarded, "amax")
        log_probs -= penalties.unsqueeze(2)
        return penalties

    def extend(self, rows: Tensor, tokens: Tensor) -> None:
        """Keep the hypotheses `rows` [B', K'], and add `tokens` [B', K'] to them."""
        self._translations = self._translations.index_select(0, rows.flatten())
        gains = self._gains.index_select(0, rows.flatten())
        offered = (gains * (self._translations == tokens.reshape(-1, 1, 1))).amax(2)  # [B' * K', S]
        best_gains, positions = offered.max(1, keepdim=True)
        taken = torch.zeros_like(offered).scatter_(1, positions, best_gains)
        self._gains = (gains - taken.unsqueeze(2)).clamp_min(0)
