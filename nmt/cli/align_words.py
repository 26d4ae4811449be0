"""`nmt align-words` links the words of parallel text."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from nmt.base.errors import UserError, required
from nmt.base.logs import log, verbose_logs
from nmt.base.outputs import OutputSettings
from nmt.base.settings import NonNegativeInt, PositiveInt, build_settings, described, only_with
from nmt.base.unused import unused_in, warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format, open_output
from nmt.corpus.corpora import open_corpora
from nmt.corpus.encoding import decode_head
from nmt.corpus.formats.columns import is_heading
from nmt.corpus.lines import lines_of, read_lines
from nmt.corpus.reader import format_of, read_both
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream, open_stream
from nmt.corpus.units import Corpus, well_formed_units
from nmt.corpus.unused import formats_of, unused_by_formats
from nmt.evaluation.alignment_error import alignment_scores, parse_gold
from nmt.smt.settings import AlignSettings, Symmetrization
from nmt.smt.words import split_at_spaces


@dataclass(frozen=True)
class Settings(OutputSettings, ReadSettings, AlignSettings):
    # This makes the fewest errors. Training has another default, because phrase extraction needs denser links.
    symmetrize: Symmetrization = "posterior"
    input: list[str] = described([], "tokenised parallel text")
    gold: str | None = described(None, "file of correct links, to score against")
    gold_encoding: str | None = described(None, "encoding of that file", only_with("gold"))
    format: Format = described("text", "form of the output")
    # The HMM's time grows with the cube of this.
    max_length: PositiveInt = described(500, "most words on a side of a pair")
    seed: NonNegativeInt = described(1, "seed of the sampling", only_with("aligner=fertility"))
    threads: PositiveInt | None = described(None, "CPU threads; by default all cores")
    verbose: bool = described(False, "also log the perplexity of each iteration")

    def joins_subwords(self) -> bool:
        return False  # The links count the tokens as they are given.


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    files = required(settings.input, "input=corpus.en,corpus.fr")
    if settings.format == "json":
        required(settings.gold, "gold=FILE, whose scores format=json prints")
    warn_unused(invocation.given, unused_in(settings) | unused_by_formats(formats_of(files, settings)))

    import numpy as np

    from nmt.smt.alignment.aligner import align
    from nmt.smt.sentences import Vocabulary

    vocabularies = (Vocabulary(), Vocabulary())
    pairs = list(_read_pairs(files, settings))
    source = vocabularies[0].encode(split_at_spaces(pair[0]) for pair in pairs)
    target = vocabularies[1].encode(split_at_spaces(pair[1]) for pair in pairs)
    if not (len(source.words) and len(target.words)):
        raise UserError(f"{', '.join(files)} has no sentence pairs; give parallel text")
    lengths = list(zip(np.diff(source.starts).tolist(), np.diff(target.starts).tolist(), strict=True))
    gold = []
    if settings.gold:
        gold = parse_gold(read_lines(settings.gold, settings.gold_encoding, "gold_encoding"), settings.gold, lengths)

    too_long = np.max(lengths, axis=1) > settings.max_length
    if too_long.any():
        log.warning(
            f"{too_long.sum():,} pairs, first line {too_long.argmax() + 1}, have more than "
            f"max_length={settings.max_length} words and get no links"
        )
        source = source.clear_selected(too_long)
        target = target.clear_selected(too_long)

    with open_output(settings) as output:
        with verbose_logs(settings.verbose):
            links = align(source, target, vocabularies, settings, settings.seed, settings.threads)
        if settings.output or settings.format == "text":
            for pair in range(source.size):
                print(" ".join(f"{i}-{j}" for i, j in links.pair_links(pair)), file=output)
    if gold:
        _print_scores(alignment_scores(map(links.pair_links, range(len(gold))), gold), settings)


def _print_scores(scores: Mapping[str, float], settings: Settings) -> None:
    if settings.format == "json":
        print(json.dumps({name: {"score": round(score, 4)} for name, score in scores.items()}, indent=2))
        return
    text = "precision {precision:.2f}  recall {recall:.2f}  AER {aer:.2f}".format(**scores)
    # The scores must not mix with the links on standard output.
    print(text, file=sys.stdout if settings.output else sys.stderr)


def _read_pairs(files: list[str], reading: ReadSettings) -> Iterator[Sequence[str]]:
    if len(files) == 1 and not (reading.columns or reading.separator or reading.header):
        stream = open_stream(files[0])
        if format_of(stream, reading) == "text" or (stream.suffix == "tsv" and _is_two_bare_columns(stream)):
            return _split_lines(stream, reading)
        corpora: Iterable[Corpus] = [read_both(stream, reading)]
    else:
        corpora = open_corpora(files, reading)
    return ((unit.source, unit.target) for corpus in corpora for unit in well_formed_units(corpus) if not unit.problem)


def _is_two_bare_columns(stream: Stream) -> bool:
    """Return whether a table has no header and no more than two columns."""
    cells = decode_head(stream.head).partition("\n")[0].strip("\ufeff\r").split("\t")
    return len(cells) <= 2 and not all(map(is_heading, cells))


def _split_lines(stream: Stream, reading: ReadSettings) -> Iterator[list[str]]:
    """Yield a pair for every line, even a blank one, because each line gets its line of links."""
    for number, line in enumerate(lines_of(stream, reading), 1):
        for separator in ("\t", " ||| "):
            sides = f" {line} ".split(separator) if line.strip() else ["", ""]
            if len(sides) == 2:
                yield sides
                break
        else:
            raise UserError(
                f"{stream.name} line {number} must have one ||| or one tab between its sides; or give two files"
            )


COMMAND = Command("align-words", run, Settings)
