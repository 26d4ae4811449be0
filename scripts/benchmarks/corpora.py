"""The public corpora that benchmarks train on, and the settings of `nmt train` for each."""

from itertools import islice
from pathlib import Path
from typing import NamedTuple

from benchmarks.context import Context
from nmt.base.errors import UserError, suggest
from nmt.corpus.lines import read_lines
from nmt.corpus.multi30k import multi30k_files
from nmt.corpus.settings import SPLITS, DataSettings


class Corpus(NamedTuple):
    """A folder with the files train, dev and test of two languages, named as in `train.de.gz` or `train.de.xz`."""

    folder: str
    source: str
    target: str
    is_tokenized: bool = False
    pairs: int | None = None  # Only this many pairs from the start are trained on.


CORPORA = {
    "talks": Corpus("talks", "de", "en", is_tokenized=True),
    "small_talks": Corpus("talks", "de", "en", is_tokenized=True, pairs=5000),
    "ui": Corpus("ui", "en", "de"),
    "help": Corpus("help", "en", "de"),
    "cherokee": Corpus("cherokee", "chr", "en"),
    "sorbian": Corpus("sorbian", "hsb", "de"),
    "kyoto": Corpus("kyoto", "ja", "en", is_tokenized=True),
    "kyoto-full": Corpus("kyoto-full", "ja", "en"),
}


def data_overrides(
    name: str, context: Context, out: Path, pairs: int | None = None, held_out_pairs: int | None = None
) -> list[str]:
    """Return the overrides that train on a corpus, or on its first pairs. A shortened set is written into `out`."""
    if name == "multi30k":
        folder = context.corpus_folder("multi30k")
        overrides = ["data=multi30k_tok", f"data.dir={folder}"]
        if not pairs:
            return overrides
        data = DataSettings("en", "de", builtin="multi30k_tok", dir=str(folder))
        files = {split: list(map(Path, multi30k_files(data, split))) for split in SPLITS}
    elif name in CORPORA:
        corpus = CORPORA[name]
        folder = context.corpus_folder(corpus.folder)
        overrides = [f"data.src_lang={corpus.source}", f"data.tgt_lang={corpus.target}"]
        if corpus.is_tokenized:
            overrides.append("data.bleu_tokenize=none")
        files = {
            split: [_find_file(folder, f"{stem}.{language}") for language in (corpus.source, corpus.target)]
            for split, stem in zip(SPLITS, ("train", "dev", "test"), strict=True)
        }
        pairs = pairs or corpus.pairs
    else:
        raise UserError(f"unknown value corpora={name}; {suggest(name, [*CORPORA, 'multi30k'])}")

    for split, sides in files.items():
        if count := pairs if split == "train" else held_out_pairs:
            sides = [
                _copy_first_lines(file, count, out / f"{name}-{split}-{side}.txt") for side, file in enumerate(sides)
            ]
        overrides.append(f"data.{split}=[{sides[0]},{sides[1]}]")
    return overrides


def _find_file(folder: Path, name: str) -> Path:
    for suffix in ("", ".gz", ".xz"):
        if (file := folder / f"{name}{suffix}").is_file():
            return file
    raise UserError(f"{folder} has no {name}, {name}.gz or {name}.xz; add it, or correct data=")


def _copy_first_lines(file: Path, count: int, copy: Path) -> Path:
    copy.write_text("".join(f"{line}\n" for line in islice(read_lines(str(file)), count)), encoding="utf-8")
    return copy
