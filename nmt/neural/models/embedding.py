"""Token embeddings that can also be the output layer (Press and Wolf 2017), and lexical embeddings.

Shapes: B sentences, S source length, D width, V source vocabulary, L translations per subword.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from nmt.neural.tokens import MARK_SHIFT, TOKEN_BITS, Mark

TRANSLATIONS_PER_SUBWORD = 8


class Embedding(nn.Module):
    """An embedding table. Its weights are small, as an output layer needs, and lookups are scaled to unit variance."""

    def __init__(self, vocab: int, width: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(vocab, width) * width**-0.5)
        self.scale = width**0.5

    def forward(self, tokens: Tensor) -> Tensor:
        return nn.functional.embedding(tokens, self.weight) * self.scale


class Lexicon(nn.Module):
    """Mixes the target embeddings of a source subword's commonest translations into that subword's embedding.

    Attention to a source word then carries vectors that the output layer already reads as its translations. The result
    is still one vector for each subword, so it can be exported as a plain embedding table.
    """

    def __init__(self, vocab: int, share: float) -> None:
        super().__init__()
        self.share = share
        self.translations = nn.Buffer(torch.zeros(vocab, TRANSLATIONS_PER_SUBWORD, dtype=torch.int64))  # [V, L]
        self.weights = nn.Buffer(torch.zeros(vocab, TRANSLATIONS_PER_SUBWORD))
        self._vocab = vocab
        self.first_row_of_tag: Tensor | None
        self.register_buffer("first_row_of_tag", None, persistent=False)

    def divide_by_tags(self, tags: Sequence[int]) -> None:
        """Make room for a table for each target language. The tag at the start of a source chooses among them."""
        self.translations = nn.Buffer(self.translations.repeat(len(tags), 1))
        self.weights = nn.Buffer(self.weights.repeat(len(tags), 1))
        self.first_row_of_tag = torch.zeros(self._vocab, dtype=torch.int64)
        self.first_row_of_tag[list(tags)] = self._vocab * torch.arange(len(tags))

    def rows(self, source: Tensor) -> Tensor:
        """Return the rows of `translations` and `weights` for the ids [B, S]."""
        return source if self.first_row_of_tag is None else source + self.first_row_of_tag[source[:, :1]]

    def table(self, language: int) -> tuple[Tensor, Tensor]:
        """Return views [V, L] of the translations into one target language, and of their weights."""
        rows = slice(language * self._vocab, (language + 1) * self._vocab)
        return self.translations[rows], self.weights[rows]

    def fill(self, translations: Tensor, probabilities: Tensor, language: int = 0) -> None:
        """Set each subword's translations [V, L] and their probabilities [V, L]."""
        stored_translations, weights = self.table(language)
        stored_translations.copy_(translations)
        # The mean of several vectors is shorter than each of them. This makes up for a part of that.
        weights.copy_(probabilities / probabilities.norm(dim=1, keepdim=True).clamp_min(1e-6).sqrt())

    def probabilities(self, source: Tensor) -> Tensor:
        """Return the probabilities [B, S, L] of the translations of the ids [B, S]."""
        return nn.functional.normalize(self.weights[self.rows(source)], p=1, dim=-1)

    def forward(self, source: Tensor, embedded: Tensor, output_layer: Embedding) -> Tensor:
        """Return the mixed embeddings [B, S, D] for the ids [B, S] and their own embeddings [B, S, D]."""
        rows = self.rows(source)
        translations = nn.functional.embedding(self.translations[rows], output_layer.weight)  # [B, S, L, D]
        lexical = (translations * self.weights[rows].unsqueeze(-1)).sum(-2)
        return torch.add((1 - self.share**2) ** 0.5 * embedded, lexical, alpha=self.share * output_layer.scale)


class MatchMarks(nn.Module):
    """Embeds the marks of a source that is joined with a near match. A source without a match is not changed."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embedding = nn.Parameter(torch.randn(len(Mark) - 1, width) * 0.5 * width**-0.5)
        self.scale = width**0.5

    def forward(self, source: Tensor, embedded: Tensor, output_layer: Embedding) -> Tensor:
        """Return the embeddings [B, S, D]. The match is in the target language, so it gets the output layer's."""
        is_of_match = source >= Mark.WANTED.value << MARK_SHIFT
        embedded = torch.where(is_of_match.unsqueeze(-1), output_layer(source & TOKEN_BITS), embedded)
        table = nn.functional.pad(self.embedding * self.scale, (0, 0, 1, 0))
        return embedded + nn.functional.embedding(source >> MARK_SHIFT, table)
