"""The settings that say which text to train on, how to read it, and how to clean it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from nmt.base.errors import UserError
from nmt.base.settings import PositiveFloat, PositiveInt, Rate, described, not_with, only_with
from nmt.base.unused import Unused

SPLITS = ("train", "valid", "test")
# These stand for the languages of a corpus that does not name them.
UNNAMED_LANGUAGES = ("src", "tgt")
MULTI30K_NAMES = ("multi30k", "multi30k_tok")

# Each of these names has an entry in `FORMATS`, in formats/registry.py.
InputFormat = Literal[
    "text", "table", "xlsx", "jsonl", "parquet", "tmx", "xliff", "po", "mo", "wmt", "sgml",
    "json", "properties", "android", "strings", "yaml",
]  # fmt: skip

# A region or a script begins with a capital or a digit, so `pt-BR-en` can be told from `en-pt-BR`.
_LANGUAGE = r"[^\W\d]\w*(?:-[A-Z\d]\w*)*"
_DIRECTION = re.compile(f"({_LANGUAGE})-({_LANGUAGE})")


class Direction(NamedTuple):
    source: str
    target: str

    def __str__(self) -> str:
        return f"{self.source}-{self.target}"

    @property
    def reverse(self) -> "Direction":
        return Direction(self.target, self.source)


def parse_direction(text: str) -> Direction:
    match = _DIRECTION.fullmatch(text)
    if not match or match[1] == match[2]:
        raise UserError(f"data.directions has {text}; write two languages with a hyphen, as in en-de or en-pt-BR")
    return Direction(match[1], match[2])


def language_pairs(directions: Iterable[Direction]) -> list[Direction]:
    """Return the directions without those that reverse an earlier one."""
    pairs: list[Direction] = []
    for direction in directions:
        if direction.reverse not in pairs:
            pairs.append(direction)
    return pairs


@dataclass(frozen=True)
class ReadSettings:
    """How to read a file. A setting that is None is taken from the file."""

    src_lang: str | None = described(None, "code of the source language")
    tgt_lang: str | None = described(None, "code of the target language")
    encoding: str | None = described(None, "encoding of text without a byte-order mark, such as cp1252")
    input_format: InputFormat | None = described(None, "format, in place of the detected one")
    columns: list[str] | None = described(None, "a table's two columns, by heading or number")
    header: bool | None = described(None, "whether a table has a header")
    separator: str | None = described(None, "character between a table's columns")
    quoting: bool | None = described(None, "whether a table's cells may be quoted")
    sheet: str | None = described(None, "sheet of a workbook")

    def key(self, name: str) -> str:
        """Return the name of a setting as the user types it, for use in messages."""
        return name

    def tolerates_bad_bytes(self) -> bool:
        """Return whether bytes that do not decode become `BAD_BYTES` in the text. Otherwise they are an error."""
        return False

    def joins_subwords(self) -> bool:
        """Return whether text that another tool has split into subwords is read as words."""
        return True

    @property
    def languages(self) -> tuple[str | None, str | None]:
        """Return the source and the target language, with None for one that is not named."""
        src_lang = None if self.src_lang in UNNAMED_LANGUAGES else self.src_lang
        tgt_lang = None if self.tgt_lang in UNNAMED_LANGUAGES else self.tgt_lang
        return src_lang, tgt_lang

    def with_default_languages(self, src_lang: str | None, tgt_lang: str | None) -> Self:
        """Return a copy that has these languages where none are set."""
        return replace(self, src_lang=self.src_lang or src_lang, tgt_lang=self.tgt_lang or tgt_lang)


@dataclass(frozen=True)
class SideFileSettings(ReadSettings):
    """How to read a file beside the main input, such as a glossary, whose encoding has a setting of its own."""

    encoding_setting: str = "encoding"

    def key(self, name: str) -> str:
        return self.encoding_setting if name == "encoding" else name


@dataclass(frozen=True)
class CleanSettings(ReadSettings):
    """How to read, filter, weight and split a training corpus."""

    max_chars: PositiveInt = described(1000, "most characters on a side of a training pair")
    max_ratio: PositiveFloat = described(4.0, "greatest ratio between the lengths of the sides")
    duplicates: Literal["drop", "keep"] = described("drop", "pairs that equal an earlier one")
    wrong_language: Literal["drop", "keep"] = described("drop", "pairs that are untranslated or in another language")
    min_confidence: Rate = described(0.5, "least confidence of a pair from folders of documents")
    weights: list[PositiveFloat] | None = described(None, "a weight for each corpus")
    held_out: PositiveInt | None = described(None, "sources to split off for each of validation and test")

    def tolerates_bad_bytes(self) -> bool:
        return True  # Cleaning leaves out those pairs, if they are few.


@dataclass(frozen=True)
class DataSettings(CleanSettings):
    """The `data` group of a training run's settings."""

    name: str = described("files", "name of the corpus, for the default out=")
    builtin: Literal["demo", "multi30k", "multi30k_tok"] | None = described(None, "corpus that comes with nmt")
    train: list[str] | None = described(None, "corpora to train on; each one file, or [source,target]")
    valid: list[str] | None = described(None, "validation set; by default split off")
    test: list[str] | None = described(None, "test set; by default split off")
    split_test: bool = described(True, "whether to split off a test set", not_with("test", "builtin"))
    extra: list[str] | None = described(None, "more corpora, of which nothing is split off")
    extra_weight: PositiveFloat = described(1.0, "weight of those corpora", only_with("extra"))
    bleu_tokenize: str | None = described(None, "tokeniser of BLEU")
    # They are carried over when a model translates, so it learns better without them.
    markup: Literal["strip", "keep"] = described("strip", "tags and accelerator marks in training")
    dir: str | None = described(None, "local copy of Multi30k")
    url: str | None = described(None, "mirror of Multi30k", not_with("dir", why="because nothing is downloaded"))
    test_set: str = described("test_2016_flickr", "test set of Multi30k", not_with("test"))
    directions: list[str] | None = described(None, "several directions for one model, as in [en-de,de-en]")

    def __post_init__(self) -> None:
        directions = list(map(parse_direction, self.directions or []))
        if len(set(directions)) < len(directions):
            raise UserError("data.directions names a direction twice; give each once")

    def key(self, name: str) -> str:
        return f"data.{name}"

    def files(self) -> dict[str, list[str]]:
        """Return the files of each split that has any."""
        return {split: getattr(self, split) for split in SPLITS if getattr(self, split)}

    @property
    def has_test_set(self) -> bool:
        return bool(self.split_test or self.test or self.builtin)

    def unused(self) -> Unused:
        unused: Unused = {}
        if self.builtin not in MULTI30K_NAMES:  # `resolve_data` then refuses `dir`.
            unused |= dict.fromkeys(("url", "test_set"), "without data=multi30k or data=multi30k_tok")
        elif len(self.files()) == len(SPLITS):
            unused |= dict.fromkeys(("dir", "url", "test_set"), "when data.train, data.valid and data.test are given")
        if self.valid and self.test:
            unused["held_out"] = "when data.valid and data.test are both given, because nothing is split off"
        elif self.valid and not self.has_test_set:
            unused["held_out"] = "with data.valid and data.split_test=false, because nothing is split off"
        elif self.builtin:
            unused["held_out"] = f"with data={self.builtin}, which has its own validation and test sets"
        if self.directions:
            unused |= dict.fromkeys(("src_lang", "tgt_lang"), "with data.directions")
            unused["weights"] = "with data.directions; train.temperature weighs the directions"
        return unused
