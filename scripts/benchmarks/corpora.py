"""The public corpora that benchmarks train on, and the settings of `nmt train` for each."""

from itertools import islice
from pathlib import Path
from typing import NamedTuple

from benchmarks.context import Context
from nmt.base.errors import UserError, suggest
from nmt.corpus.lines import read_lines


class Corpus(NamedTuple):
    """A folder with the files train, dev and test of two languages, named as in `train.de.gz`."""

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
    "kyoto": Corpus("kyoto", "ja", "en", is_tokenized=True),
}


def data_overrides(name: str, context: Context, out: Path) -> list[str]:
    """Return the overrides that train on a corpus. A shortened corpus is written into the folder `out`."""
    if name == "multi30k":
        return ["data=multi30k_tok", f"data.dir={context.corpus_folder('multi30k')}"]
    if name not in CORPORA:
        raise UserError(f"unknown value corpora={name}; {suggest(name, [*CORPORA, 'multi30k'])}")
    corpus = CORPORA[name]
    folder = context.corpus_folder(corpus.folder)
    overrides = [f"data.src_lang={corpus.source}", f"data.tgt_lang={corpus.target}"]
    if corpus.is_tokenized:
        overrides.append("data.bleu_tokenize=none")
    for split, stem in (("train", "train"), ("valid", "dev"), ("test", "test")):
        files = [folder / f"{stem}.{language}.gz" for language in (corpus.source, corpus.target)]
        if split == "train" and corpus.pairs:
            files = [_copy_first_lines(file, corpus.pairs, out / f"{name}{file.suffixes[0]}") for file in files]
        overrides.append(f"data.{split}=[{files[0]},{files[1]}]")
    return overrides


def _copy_first_lines(file: Path, count: int, copy: Path) -> Path:
    copy.write_text("".join(f"{line}\n" for line in islice(read_lines(str(file)), count)), encoding="utf-8")
    return copy
