"""What search and the encoding of a corpus need of a vocabulary, be it learnt by nmt or published with a model."""

from collections.abc import Iterable
from typing import Protocol


class Tokenizer(Protocol):
    """Turns one language's text into ids and back. The first ids are the reserved ones of `nmt.neural.tokens`."""

    pieces: list[str]

    def __len__(self) -> int:
        """Return the number of ids."""

    def encode(self, sentences: Iterable[str]) -> list[list[int]]:
        """Return the token ids of each sentence, without BOS or EOS."""

    def encode_without_space(self, text: str) -> list[int]:
        """Return the token ids of a text that follows other text with no space between them."""

    def decode(self, ids: Iterable[int]) -> str:
        """Return the text of one sentence."""

    def spelling(self, token: int) -> bytes:
        """Return the UTF-8 bytes that the token stands for. They may be only a part of a character."""

    def sizes(self, ids: Iterable[int]) -> list[int]:
        """Return the length of each token in UTF-8 bytes, not counting spaces."""


class Tokenizers(Protocol):
    """The tokenisers of a model's two sides."""

    @property
    def source(self) -> Tokenizer: ...

    @property
    def target(self) -> Tokenizer: ...
