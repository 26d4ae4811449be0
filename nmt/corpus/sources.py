"""From data settings to the files and languages that they stand for."""

from dataclasses import replace
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.resources import DEMO_CORPUS
from nmt.corpus.download import sha256
from nmt.corpus.lines import require_file
from nmt.corpus.multi30k import multi30k_files
from nmt.corpus.pairs import named_languages
from nmt.corpus.settings import SPLITS, DataSettings


def locate(data: DataSettings) -> DataSettings:
    """`data` with its files and languages filled in. Downloads what is needed."""
    files = {split: [str(Path(file).expanduser()) for file in given] for split, given in data.files().items()}
    if data.dir and data.builtin not in ("multi30k", "multi30k_tok"):
        raise UserError("data.dir is for data=multi30k and data=multi30k_tok; name your own files in data.train")
    if data.builtin == "demo" and {data.src_lang, data.tgt_lang} != {"en", "de"}:
        raise UserError("data=demo has the languages en and de; for others, name your own files in data.train")
    for split in SPLITS:
        if data.builtin and split not in files:
            demo = [str(DEMO_CORPUS / f"synthetic.{split}.tsv")]
            files[split] = demo if data.builtin == "demo" else multi30k_files(data, split)
    if "train" not in files:
        raise UserError("data.train is missing; give data.train=corpus.tsv or data.train=[train.en,train.de]")
    for file in (file for split in files.values() for file in split):
        _require_regular_file(file)
    src_lang, tgt_lang = (data.src_lang, data.tgt_lang)
    if not (src_lang and tgt_lang):
        src_lang, tgt_lang = named_languages(files["train"], data)
    return replace(
        data,
        src_lang=data.src_lang or src_lang,
        tgt_lang=data.tgt_lang or tgt_lang,
        train=files["train"],
        valid=files.get("valid"),
        test=files.get("test"),
    )


def checksums(files: dict[str, list[str]]) -> dict[str, list[str]]:
    """Of the files that each setting names."""
    return {key: [sha256(_require_regular_file(file)) for file in named] for key, named in files.items() if named}


def _require_regular_file(file: str) -> Path:
    require_file(file)
    if not Path(file).is_file():
        raise UserError(f"{file} is a pipe, and a corpus is read more than once; save it to a file first")
    return Path(file)
