"""What a neural model knows about the words of its source language: its subwords, and the words that it has seen."""

import json
import math
from collections import Counter
from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import chain

from nmt.base.logs import log
from nmt.neural.tokenizers.subwords import FIXED_PIECES, Subwords
from nmt.translation.known_words import SPELT_WORD, KnownWords

_REMEMBERED_WORDS = 1 << 16


def list_words(pairs: Iterable[tuple[str, str]], earlier_list: bytes | None = None) -> bytes:
    """Return a JSON array of the words in these pairs and in an earlier list. A source word has its usual case."""
    inner_words: Counter[str] = Counter()
    other_words: set[str] = set()
    for source, target in pairs:
        # The capital of a first word says nothing about that word.
        first_word, _, rest = source.partition(" ")
        inner_words.update(SPELT_WORD.findall(rest))
        other_words.update(SPELT_WORD.findall(f"{first_word} {target}".lower()))
    forms: dict[str, str] = {}
    for word in chain(json.loads(earlier_list or b"[]"), (word for word, _ in inner_words.most_common()), other_words):
        forms.setdefault(word.lower(), word)
    return json.dumps(sorted(forms.values()), ensure_ascii=False, separators=(",", ":")).encode()


class SubwordKnowledge(KnownWords):
    """The source words of a neural model. `word_list` is from `list_words`, if the model has one."""

    def __init__(self, subwords: Subwords, word_list: bytes | None) -> None:
        self._subwords = subwords
        self._word_list = word_list
        self._characters = {" "}.union(piece for piece in subwords.pieces[FIXED_PIECES:] if len(piece) == 1)
        self.reads_tags = any("</" in piece for piece in subwords.pieces[FIXED_PIECES:])
        self._remembered_rarity = lru_cache(_REMEMBERED_WORDS)(self._rarity)

    def can_read(self, character: str) -> bool:
        return character in self._characters

    def commonness(self, character: str) -> float:
        return self._commonness.get(character, 0.0)

    def rarity(self, word: str) -> float:
        return self._remembered_rarity(word)

    def usual_form(self, word: str) -> str | None:
        return self._seen_words.get(word.lower())

    def is_unseen(self, word: str) -> bool:
        return bool(self._seen_words) and word.lower() not in self._seen_words

    @cached_property
    def _commonness(self) -> dict[str, float]:
        """Characters are numbered by their frequency. Those after the last that is in a longer piece are seldom."""
        pieces = self._subwords.pieces[FIXED_PIECES:]
        in_longer_pieces = {" "}.union(*(piece for piece in pieces if len(piece) > 1))
        ranks = {character: rank for rank, character in enumerate([" ", *(p for p in pieces if len(p) == 1)], 1)}
        last_rank = max(rank for character, rank in ranks.items() if character in in_longer_pieces)
        return {character: last_rank / rank for character, rank in ranks.items()}

    @cached_property
    def _seen_words(self) -> dict[str, str]:
        if self._word_list is None:
            log.warning("the model has no list of the words that it has learnt, so names are not mended; train it anew")
        return {word.lower(): word for word in json.loads(self._word_list or b"[]")}

    def _rarity(self, word: str) -> float:
        if not self._characters.issuperset(word):
            return math.inf
        ids = self._subwords.encode_one(word)
        # SentencePiece numbers longer pieces in the order of their frequency.
        return len(ids) + max(ids, default=0) / len(self._subwords)
