"""A pretrained model's tokeniser, with ids as search and training expect them.

Those reserve the first ids for padding and the like. So each of the model's own ids is raised by their number.
"""

import math
import threading
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from nmt.neural.tokenizers.subwords import RESERVED_PIECES, SPACE
from nmt.translation.known_words import KnownWords

OFFSET = len(RESERVED_PIECES)
_REMEMBERED_WORDS = 1 << 16
# A tokeniser changes its state between the source and the target, and a server calls it from several threads.
_LOCK = threading.Lock()


class PretrainedTokenizer:
    """One side of a tokeniser of `transformers`. The network's embeddings have `size` rows."""

    def __init__(self, tokenizer: Any, size: int, is_target: bool) -> None:
        self._tokenizer = tokenizer
        # Only Marian splits its two languages differently.
        self._argument = "text_target" if is_target and hasattr(tokenizer, "spm_target") else "text"
        has_own_vocabulary = is_target and getattr(tokenizer, "separate_vocabs", False)
        vocabulary = tokenizer.target_encoder if has_own_vocabulary else tokenizer.get_vocab()
        self._piece_of: dict[int, str] = {index: piece for piece, index in vocabulary.items() if index < size}
        self._special_ids = set(tokenizer.all_special_ids)
        self.pieces = [*RESERVED_PIECES, *(self._piece_of.get(index, "") for index in range(size))]
        self.unknown = tokenizer.unk_token_id + OFFSET

    def __len__(self) -> int:
        return len(self.pieces)

    def encode(self, sentences: Iterable[str]) -> list[list[int]]:
        """Return the token ids of each sentence. A text such as </s> does not become a special token."""
        texts = list(sentences)
        if not texts:
            return []
        with _LOCK:
            encoded = self._tokenizer(
                **{self._argument: texts}, add_special_tokens=False, split_special_tokens=True, verbose=False
            )
        return [
            [index + OFFSET if self._is_text(index) else self.unknown for index in ids] for ids in encoded["input_ids"]
        ]

    def encode_without_space(self, text: str) -> list[int]:
        [ids] = self.encode([text])
        return ids[1:] if len(ids) > 1 and self.pieces[ids[0]] == SPACE else ids

    def decode(self, ids: Iterable[int]) -> str:
        own_ids = [token - OFFSET for token in ids if token - OFFSET in self._piece_of]
        with _LOCK:
            return self._tokenizer.decode(own_ids, skip_special_tokens=True)

    def spelling(self, token: int) -> bytes:
        return self.pieces[token].replace(SPACE, " ").encode() if self._is_text(token - OFFSET) else b""

    def sizes(self, ids: Iterable[int]) -> list[int]:
        return [len(self.spelling(token).replace(b" ", b"")) for token in ids]

    def _is_text(self, own_id: int) -> bool:
        return own_id in self._piece_of and own_id not in self._special_ids


class TokenizerPair(NamedTuple):
    source: PretrainedTokenizer
    target: PretrainedTokenizer


class TokenizerKnowledge(KnownWords):
    """What a tokeniser shows of a model's source words. A sentence may have `max_tokens` tokens."""

    def __init__(self, tokenizer: PretrainedTokenizer, max_tokens: int) -> None:
        self._tokenizer = tokenizer
        self._max_tokens = max_tokens
        self._remembered_rarity = lru_cache(_REMEMBERED_WORDS)(self._rarity)

    def can_read(self, character: str) -> bool:
        return character == " " or math.isfinite(self.rarity(character))

    def rarity(self, word: str) -> float:
        return self._remembered_rarity(word)

    def fits(self, sentence: str) -> bool:
        # In ASCII, every token but the first has a character of its own.
        if sentence.isascii() and len(sentence) < self._max_tokens:
            return True
        return len(self._tokenizer.encode([sentence])[0]) <= self._max_tokens

    def _rarity(self, word: str) -> float:
        [ids] = self._tokenizer.encode([word])
        if not ids or self._tokenizer.unknown in ids:
            return math.inf
        # These vocabularies number their pieces roughly in the order of their frequency.
        return len(ids) + max(ids) / len(self._tokenizer)
