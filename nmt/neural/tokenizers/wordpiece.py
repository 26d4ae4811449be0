"""WordPiece vocabularies, through the library `tokenizers`. Each word is cut into the longest pieces, from the left.

As in the paper, a piece that begins a word carries its space. BERT's `##` would lose the spaces around punctuation.

Wu et al. 2016, "Google's Neural Machine Translation System", section 4.1.
"""

import json
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from nmt.base.errors import UserError
from nmt.neural.tokenizers.subwords import BYTE_PIECES, FIXED_PIECES, RESERVED_PIECES, SPACE, Subwords, as_piece
from nmt.neural.tokens import UNK

# The library gives up on a word of more than 100 characters, so a longer run counts as several.
_LETTERS = r"[\p{L}\p{M}]{1,50}"
_DIGITS = r"\p{N}{1,50}"


class WordPieces(Subwords):
    """Its file is JSON with the pieces, the symbols, and the pattern that finds the words."""

    suffix = ".wordpiece"

    def __init__(self, model: bytes) -> None:
        self._content = json.loads(model)
        super().__init__(model, self._content["pieces"])
        self._ids = {piece: token for token, piece in enumerate(self.pieces)}
        self._tokenizer = _new_tokenizer(self._ids, self._content["word_pattern"])
        added_token = _import_tokenizers().AddedToken
        self._tokenizer.add_tokens([added_token(symbol, normalized=False) for symbol in self._content["symbols"]])

    @classmethod
    def learn(
        cls, sentences: Sequence[str], size: int, split_digits: bool = False, symbols: Sequence[str] = ()
    ) -> "WordPieces":
        """Learn a vocabulary of `size` pieces, or of as near to that as the text allows."""
        words = _LETTERS if split_digits else f"{_LETTERS}|{_DIGITS}"
        return cls._learn(sentences, size, f"{SPACE}?(?:{words}|[^{SPACE}])|{SPACE}", list(map(as_piece, symbols)))

    @classmethod
    def _learn(cls, sentences: Sequence[str], size: int, word_pattern: str, symbols: list[str]) -> "WordPieces":
        texts: Iterable[str] = map(_marked, sentences)
        if symbols:
            any_symbol = re.compile("|".join(map(re.escape, sorted(symbols, key=len, reverse=True))))
            texts = (part for text in texts for part in any_symbol.split(text))
        trainer = _import_tokenizers().trainers.WordPieceTrainer(
            vocab_size=max(0, size - FIXED_PIECES - len(symbols)), continuing_subword_prefix="", show_progress=False
        )
        tokenizer = _new_tokenizer({}, word_pattern)
        tokenizer.train_from_iterator(texts, trainer)
        ids = tokenizer.get_vocab()
        # The longer pieces come first, in the order of their frequency, as they do with SentencePiece.
        learnt = sorted(ids, key=lambda piece: (len(piece) == 1, ids[piece]))
        pieces = list(dict.fromkeys([*RESERVED_PIECES, *BYTE_PIECES, *symbols, *learnt]))
        return cls(_as_json({"word_pattern": word_pattern, "symbols": symbols, "pieces": pieces}))

    def _encode(self, sentences: Iterable[str]) -> list[list[int]]:
        texts = list(map(_marked, sentences))
        return list(map(self._without_unknown, texts, self._tokenizer.encode_batch(texts)))

    def encode_one(self, text: str) -> list[int]:
        marked = _marked(text)
        return self._without_unknown(marked, self._tokenizer.encode(marked))

    def symbols(self) -> set[str]:
        return set(self._content["symbols"])

    def extended(self, pieces: Sequence[str]) -> "WordPieces":
        return WordPieces(_as_json(self._content | {"pieces": [*self.pieces, *pieces]}))

    def learn_alike(self, sentences: Sequence[str], size: int) -> "WordPieces":
        return self._learn(sentences, size, self._content["word_pattern"], [])

    def _without_unknown(self, text: str, encoding: Any) -> list[int]:
        """Return the ids of an encoding. The library gives UNK for a word with an unknown character, which is spelt."""
        if UNK not in encoding.ids:
            return encoding.ids
        ids: list[int] = []
        for token, (start, end) in zip(encoding.ids, encoding.offsets, strict=True):
            ids += self._spell(text[start:end]) if token == UNK else [token]
        return ids

    def _spell(self, word: str) -> list[int]:
        ids = []
        for is_known, characters in groupby(word, self._ids.__contains__):
            text = "".join(characters)
            if is_known:
                ids += self._tokenizer.encode(text).ids
            else:
                ids += [len(RESERVED_PIECES) + byte for byte in text.encode()]
        return ids


def _marked(sentence: str) -> str:
    return as_piece(f" {sentence}") if sentence else ""


def _as_json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, ensure_ascii=False).encode()


def _new_tokenizer(ids: dict[str, int], word_pattern: str) -> Any:
    library = _import_tokenizers()
    model = library.models.WordPiece(ids, unk_token=RESERVED_PIECES[UNK], continuing_subword_prefix="")
    tokenizer = library.Tokenizer(model)
    tokenizer.pre_tokenizer = library.pre_tokenizers.Split(library.Regex(word_pattern), "isolated")
    return tokenizer


def _import_tokenizers() -> Any:
    try:
        import tokenizers
    except ModuleNotFoundError as error:
        raise UserError(
            "subwords.algorithm=wordpiece needs tokenizers; in the project's folder, pip install '.[wordpiece]'"
        ) from error
    return tokenizers
