"""Subword vocabularies, learnt by SentencePiece. Encoding any text and decoding it again gives exactly that text.

SentencePiece is from Kudo and Richardson 2018. It offers byte-pair encoding (Sennrich et al. 2016, "Neural Machine
Translation of Rare Words with Subword Units") and the unigram model (Kudo 2018, "Subword Regularization").
"""

import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sentencepiece

from nmt.neural.tokens import BOS, EOS, PAD, UNK

_RESERVED_IDS = 4
# Every vocabulary starts with the reserved ids and one piece per byte. Bytes spell characters unseen in training.
FIXED_PIECES = _RESERVED_IDS + 256

# SentencePiece writes a space as ▁, and skips training text that contains ▅. So where the text itself has one of
# these, it is replaced by an escape character and a code. The escape character is a Unicode noncharacter.
_SPACE = "▁"
_ESCAPE = "\ufdd0"
_CHARACTER_OF_CODE = {_ESCAPE: _ESCAPE, "_": _SPACE, "=": "▅"}
_ESCAPE_SEQUENCE = re.compile(f"{_ESCAPE}([_={_ESCAPE}])")


def _escape(text: str) -> str:
    for code, character in _CHARACTER_OF_CODE.items():
        text = text.replace(character, _ESCAPE + code)
    return text


def _unescape(text: str) -> str:
    return _ESCAPE_SEQUENCE.sub(lambda match: _CHARACTER_OF_CODE[match[1]], text)


class Subwords:
    """A subword vocabulary. `model` is the content of a SentencePiece model file."""

    def __init__(self, model: bytes) -> None:
        self.model = model
        self._processor = sentencepiece.SentencePieceProcessor(model_proto=model)
        self.pieces: list[str] = self._processor.id_to_piece(list(range(len(self._processor))))
        self._token_bytes = [b""] * _RESERVED_IDS
        self._token_bytes += [bytes([byte]) for byte in range(256)]
        self._token_bytes += [piece.replace(_SPACE, " ").encode() for piece in self.pieces[FIXED_PIECES:]]

    @classmethod
    def learn(cls, sentences: Sequence[str], size: int, algorithm: str, split_digits: bool = False) -> "Subwords":
        """Learn a vocabulary of `size` pieces.

        It is larger if the alphabet of the text needs more pieces, and smaller if the text cannot fill it.
        """
        escaped = [_escape(sentence) for sentence in sentences]
        alphabet = {" "}.union(*escaped)
        model = io.BytesIO()
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(escaped),
            model_writer=model,
            model_type=algorithm,
            vocab_size=max(size, FIXED_PIECES + len(alphabet) + 1),
            hard_vocab_limit=False,
            character_coverage=1.0,
            byte_fallback=True,
            split_digits=split_digits,
            normalization_rule_name="identity",
            remove_extra_whitespaces=False,
            max_sentence_length=1 << 20,
            pad_id=PAD,
            unk_id=UNK,
            bos_id=BOS,
            eos_id=EOS,
            minloglevel=2,
        )
        return cls(model.getvalue())

    def __len__(self) -> int:
        return len(self.pieces)

    def encode(self, sentences: Iterable[str]) -> list[list[int]]:
        """Return the token ids of each sentence, without BOS or EOS."""
        return self._processor.encode([_escape(sentence) for sentence in sentences])

    def encode_one(self, text: str) -> list[int]:
        """Return the token ids of one text. Unlike `encode`, this starts no threads."""
        return self._processor.encode(_escape(text))

    def sizes(self, ids: Iterable[int]) -> list[int]:
        """Return the length of each token in UTF-8 bytes, not counting spaces."""
        return [len(self._token_bytes[token].replace(b" ", b"")) for token in ids]

    def spelling(self, token: int) -> bytes:
        """Return the UTF-8 bytes that the token stands for. They may be only a part of a character."""
        return self._token_bytes[token]

    def decode(self, ids: Iterable[int]) -> str:
        """Return the text of one sentence. A model can generate bytes that are not valid UTF-8; those are dropped."""
        encoded_text = b"".join(self._token_bytes[token] for token in ids)
        return _unescape(encoded_text.decode(errors="ignore").removeprefix(" "))


class Vocabularies(NamedTuple):
    """The vocabularies of a model's two sides. With a joint vocabulary, both are the same object."""

    source: Subwords
    target: Subwords
