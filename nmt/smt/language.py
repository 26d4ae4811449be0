"""Saves and opens what a statistical model knows about one language: its tokeniser and its vocabulary."""

import json
import math
import unicodedata
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from nmt.base.atomic import write_json
from nmt.smt.sentences import RESERVED, UNKNOWN, Vocabulary
from nmt.smt.words import JOINER, WordTokenizer, tokenize
from nmt.translation.known_words import KnownWords

_SHARE_OF_EARLY_WORDS = 0.2


class Language(NamedTuple):
    """One language of a model. `tokenizer` splits its text into words, and `vocabulary` gives each word an id."""

    tokenizer: WordTokenizer
    vocabulary: Vocabulary


class VocabularyKnowledge(KnownWords):
    """The source words of a statistical model. It copies what it does not know, but may move it about."""

    def __init__(self, language: Language) -> None:
        self._language = language
        # These tokens begin a closing tag. In a corpus where tags are common, they occur early.
        ids = language.vocabulary.look_up(tokenize("a</a>")[1:3])
        self.reads_tags = bool(UNKNOWN not in ids and ids.max() < _SHARE_OF_EARLY_WORDS * len(language.vocabulary))

    def can_read(self, character: str) -> bool:
        if character.isascii() or unicodedata.category(character) != "So":
            return True
        tokens = (before + character + after for before in ("", JOINER) for after in ("", JOINER))
        return bool((self._language.vocabulary.look_up(tokens) != UNKNOWN).any())

    def commonness(self, character: str) -> float:
        return self._commonness.get(character, 0.0)

    @cached_property
    def _commonness(self) -> dict[str, float]:
        """Words are numbered as they first occur, so a common character is in an early one."""
        words = self._language.vocabulary.words()
        marks = [(word_id, word) for word_id, word in enumerate(words) if not word.isalpha()]
        first_ids = {character: word_id for word_id, word in reversed(marks) for character in word} | {" ": 0}
        return {character: _SHARE_OF_EARLY_WORDS * len(words) / (1 + first) for character, first in first_ids.items()}

    def usual_form(self, word: str) -> str | None:
        return self._language.tokenizer.usual.get(word.lower())

    def rarity(self, word: str) -> float:
        vocabulary = self._language.vocabulary
        if word == self.usual_form(word):
            return 1.0
        [word_id] = vocabulary.look_up([word])
        # Words are numbered as they first occur, so a common word has a low id.
        return math.inf if word_id == UNKNOWN else 1 + int(word_id) / len(vocabulary)


def save_language(folder: Path, side: str, language: Language) -> None:
    """Write a language to a JSON file that is named after `side`."""
    vocabulary = language.vocabulary.words()[len(RESERVED) :]
    write_json(folder / f"{side}.json", asdict(language.tokenizer) | {"vocabulary": vocabulary})


def open_language(folder: Path, side: str) -> Language:
    """Read the language that `save_language` wrote."""
    stored = json.loads((folder / f"{side}.json").read_bytes())
    vocabulary = Vocabulary(stored.pop("vocabulary"))
    return Language(WordTokenizer(**stored), vocabulary)
