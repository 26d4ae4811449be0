"""`nmt prepare` shows a corpus of any format as training would see it."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, TextIO

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.outputs import OutputSettings
from nmt.base.settings import build_settings, described, field_names, only_with
from nmt.base.text import normalize_spaces
from nmt.base.unused import unused_in, warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format, open_output, piped_input
from nmt.corpus.cleaning import Cleaner, apply_weight, chunks, log_dropped, pair_with_weights
from nmt.corpus.corpora import open_corpora
from nmt.corpus.prepared import PreparedCorpus, write_splits
from nmt.corpus.settings import CleanSettings, DataSettings
from nmt.corpus.sources import copy_pipes, resolve_data
from nmt.corpus.units import Pair, Unit
from nmt.corpus.unused import formats_of, unused_by_formats, unused_without_folders


@dataclass(frozen=True)
class Settings(OutputSettings, CleanSettings):
    input: list[str] = described([], "one or more corpora")
    overwrite: bool = described(False, "replace a file that is there already", only_with("output", "dropped"))
    dropped: str | None = described(None, "file for the pairs that are left out, with the reasons")
    split: Literal["all", "train", "valid", "test"] = described("all", "part of the corpus to print")
    format: Format = described("text", "form of the output")


class _BareDataSettings(DataSettings):
    """Data settings whose messages name them as this command does, without `data.` in front."""

    def key(self, name: str) -> str:
        return name


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    files = settings.input or [piped_input("input=FILE")]
    if settings.dropped and Path(settings.dropped).resolve() == Path(settings.output or "-").resolve():
        raise UserError(f"dropped={settings.dropped} is the output too; name another file")
    unused = unused_in(settings) | unused_by_formats(formats_of(files, settings)) | unused_without_folders(files)
    if settings.split == "all":
        unused["held_out"] = "with split=all"
    warn_unused(invocation.given, unused)

    with ExitStack() as stack:
        output = stack.enter_context(open_output(settings))
        on_dropped = None
        if settings.dropped:
            report = stack.enter_context(open_output(settings, "dropped"))
            print("file", "line", "reason", "source", "target", sep="\t", file=report)
            on_dropped = partial(_report_dropped, file=report)
        cleaner = Cleaner(settings, on_dropped)
        read_pairs = _all_pairs if settings.split == "all" else _pairs_of_split
        count = 0
        for pairs in read_pairs(files, settings, cleaner):
            count += len(pairs)
            output.writelines(_format_pair(source, target, settings.format) for source, target in pairs)
    log.info(f"{count:,} pairs")
    log_dropped(cleaner.dropped)
    if cleaner.dropped and not settings.dropped:
        log.info("  dropped=FILE lists them")


def _all_pairs(files: list[str], settings: Settings, cleaner: Cleaner) -> Iterator[Sequence[Pair]]:
    for corpus, weight in pair_with_weights(open_corpora(files, settings), settings):
        src_lang, tgt_lang = settings.with_default_languages(*corpus.languages).languages
        direction = f", {src_lang} to {tgt_lang}" if src_lang and tgt_lang else ""
        log.info(f"Reading {corpus.name}{direction}")
        for pairs in cleaner.clean(corpus):
            yield apply_weight(pairs, weight)


def _pairs_of_split(files: list[str], settings: Settings, cleaner: Cleaner) -> Iterator[Sequence[Pair]]:
    cleaning = {name: getattr(settings, name) for name in field_names(CleanSettings)}
    with tempfile.TemporaryDirectory() as folder, copy_pipes(_BareDataSettings(train=files, **cleaning)) as data:
        write_splits(resolve_data(data), Path(folder), cleaner)
        yield from chunks(PreparedCorpus(Path(folder)).pairs(settings.split))


def _format_pair(source: str, target: str, output_format: Format) -> str:
    if output_format == "json":
        return json.dumps({"source": source, "target": target}, ensure_ascii=False) + "\n"
    return f"{source}\t{target}\n"


def _report_dropped(corpus_name: str, unit: Unit, file: TextIO) -> None:
    sides = normalize_spaces(unit.source), normalize_spaces(unit.target)
    print(corpus_name, unit.line, unit.problem, *sides, sep="\t", file=file)


COMMAND = Command("prepare", run, Settings)
