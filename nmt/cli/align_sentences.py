"""`nmt align-sentences` pairs the sentences of a document and its translation."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from nmt.base.errors import UserError, required
from nmt.base.logs import log
from nmt.base.outputs import OutputSettings
from nmt.base.settings import PositiveInt, Rate, build_settings, described
from nmt.base.unused import unused_in, warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import open_output
from nmt.corpus.sentence_alignment.folders import join_by_numbers
from nmt.corpus.sentence_alignment.sentences import Layout, read_document
from nmt.corpus.settings import ReadSettings
from nmt.corpus.unused import formats_of, unused_by_formats

if TYPE_CHECKING:
    from nmt.corpus.sentence_alignment.aligner import Bead


@dataclass(frozen=True)
class Settings(OutputSettings, ReadSettings):
    src: str | None = described(None, "document in the source language")
    tgt: str | None = described(None, "its translation")
    method: Literal["combined", "length", "cognates"] = described("combined", "evidence for a pair")
    layout: Layout = described("auto", "one sentence on each line, or running text")
    min_confidence: Rate = described(0.0, "least confidence of a pair that is kept")
    confidence: bool = described(False, "also print each pair's confidence")
    format: Literal["text", "indices", "json"] = described("text", "form of the output")
    threads: PositiveInt | None = described(None, "CPU threads; by default all cores")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    src = required(settings.src, "src=FILE")
    tgt = required(settings.tgt, "tgt=FILE")
    source = read_document(src, "source", settings, settings.layout)
    target = read_document(tgt, "target", settings, settings.layout)
    for path, sentences in ((src, source), (tgt, target)):
        if not any(sentences):
            raise UserError(f"{path} has no text; give a document and its translation")
    unused = unused_in(settings) | unused_by_formats(formats_of([src, tgt], settings, one_side=True))
    if settings.format == "json" and not settings.confidence:
        unused["confidence"] = "with format=json, which always has it"
    warn_unused(invocation.given, unused)

    from nmt.corpus.sentence_alignment.aligner import align_sentences

    with open_output(settings) as output:
        beads = align_sentences(source, target, settings.method, settings.threads)
        for bead in beads:
            is_pair = bead.sources and bead.targets
            if bead.confidence >= settings.min_confidence and (is_pair or settings.format != "text"):
                print(_format_bead(bead, source, target, settings), file=output)
    pairs = [bead for bead in beads if bead.sources and bead.targets]
    log.info(
        f"{sum(map(bool, source)):,} and {sum(map(bool, target)):,} sentences make {len(pairs):,} pairs, "
        f"{sum(bead.confidence < 0.5 for bead in pairs):,} of them with a confidence below 0.5; "
        f"{len(beads) - len(pairs):,} sentences have no counterpart"
    )


def _format_bead(bead: "Bead", source: list[str], target: list[str], settings: Settings) -> str:
    source_text = join_by_numbers(source, bead.sources)
    target_text = join_by_numbers(target, bead.targets)
    if settings.format == "json":
        record = {"source": source_text, "target": target_text, "confidence": round(bead.confidence, 4)}
        return json.dumps(record | {"sources": bead.sources, "targets": bead.targets}, ensure_ascii=False)
    line = f"{bead.sources}:{bead.targets}" if settings.format == "indices" else f"{source_text}\t{target_text}"
    return f"{line}\t{bead.confidence:.3f}" if settings.confidence else line


COMMAND = Command("align-sentences", run, Settings)
