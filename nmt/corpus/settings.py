"""Which text to train on, and how to clean it."""

from dataclasses import dataclass
from typing import Literal

from nmt.base.errors import UserError
from nmt.base.settings import Count, Positive

SPLITS = ("train", "valid", "test")


@dataclass(frozen=True)
class DataSettings:
    name: str = "files"
    builtin: Literal["demo", "multi30k", "multi30k_tok"] | None = None
    src_lang: str | None = None
    tgt_lang: str | None = None
    # Each is one file that holds both sides, or [source, target].
    train: list[str] | None = None
    valid: list[str] | None = None
    test: list[str] | None = None
    encoding: str | None = None
    max_chars: Count = 1000
    max_ratio: Positive = 4.0
    held_out: Count | None = None
    bleu_tokenize: str | None = None
    # Multi30k only
    dir: str | None = None
    url: str | None = None
    test_set: str = "test_2016_flickr"

    def __post_init__(self) -> None:
        for split, files in self.files().items():
            if len(files) not in (1, 2):
                raise UserError(f"data.{split} names {len(files)} files; give one, or two as [source,target]")

    def files(self) -> dict[str, list[str]]:
        """The files of each split that has any."""
        return {split: getattr(self, split) for split in SPLITS if getattr(self, split) is not None}
