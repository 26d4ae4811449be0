"""Test sets: source sentences, one or more references, and what is known about each sentence."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.lines import unequal_lines_error
from nmt.corpus.parallel_files import Units, pair_by_identity, partners_of, unpaired_error
from nmt.corpus.reader import read_side
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import open_stream
from nmt.corpus.units import ERROR_VALUE, Unit, is_error_value


@dataclass(frozen=True)
class TestSet:
    """The text on which translations are scored."""

    __test__ = False  # Without this, pytest would collect the class because of its name.

    name: str = field(compare=False)
    sources: list[str] | None
    # Each reference translates the whole set. It is blank for a sentence that has fewer references than the others.
    references: list[list[str]]
    original_languages: list[str] | None = None
    tgt_lang: str | None = field(default=None, compare=False)
    # If the set was read from files, these are all their units. Those that have a problem are not in the set.
    units: Sequence[Unit] = field(default=(), compare=False)
    checksums: dict[str, str] = field(default_factory=dict, compare=False)  # These are the checksums of its files.

    def read_translations(self, path: str, reading: ReadSettings) -> list[str]:
        """Read a system's output, and return one translation for each sentence of the set.

        A file that is paired by its order may have a line for each sentence of the set, or for each of `units`.
        """
        # Any other format that the user gave describes the references.
        if reading.input_format != "text":
            reading = replace(reading, input_format=None)
        output = Units.of(read_side(open_stream(path), "hypothesis", reading))
        units = self.units or [Unit(source, "", line) for line, source in enumerate(self.sources or [], 1)]
        lines = [unit.target for unit in output.units]
        if pairing := pair_by_identity(Units(self.name, units, self.sources is not None), output):
            for unit, partner in zip(units, pairing.partners, strict=True):
                if partner is None and not unit.problem and unit.source.strip():
                    raise unpaired_error(self.name, unit, path, pairing)
            if surplus := pairing.surplus:
                first = f"line {surplus[0].line} with {pairing.describe(surplus[0])}"
                log.warning(f"{path} has {len(surplus):,} sentences that are not in the test set, the first in {first}")
            lines = [partner.target if partner else "" for partner in pairing.partners]
        elif lines and {line.rpartition("\t")[0] for line in lines} <= set(self.sources or []) - {""}:
            raise UserError(f"{path} has a source and a tab before each translation; give it the extension .tsv")
        if lines and len(lines) == len(units):
            return [line for line, unit in zip(lines, units, strict=True) if not unit.problem]
        if len(lines) != len(self.references[0]):
            raise unequal_lines_error(self.name, len(self.references[0]), path, len(lines))
        return lines


def read_test_set(src: str | None, refs: Sequence[str], reading: ReadSettings, need_sources: bool = False) -> TestSet:
    """Read a test set from a source file and reference files. One file that holds both sides is enough."""
    if not (src or refs):
        raise UserError("ref is missing; add ref=FILE")
    corpora = [read_side(open_stream(path), "target", reading) for path in refs or [str(src)]]
    if not refs and corpora[0].one_side:
        raise UserError("ref is missing; add ref=FILE")
    references = list(map(Units.of, corpora))
    # The first file that has sources gives the order of the sentences.
    sentences = next((reference for reference in references if reference.has_sources), references[0])
    if src and refs:
        sentences = Units.of(read_side(open_stream(src), "source", reading))._replace(has_sources=True)
    if need_sources and not sentences.has_sources:
        raise UserError("src is missing; add src=FILE")

    columns = []
    for reference in references:
        columns.append(partners_of(sentences, reference))
        if not sentences.has_ids:
            with_ids = [unit._replace(id=other.id) for unit, other in zip(sentences.units, columns[-1], strict=True)]
            sentences = sentences._replace(units=with_ids)
    units = list(map(_with_references, sentences.units, *columns))
    tgt_lang = reading.languages[1] or corpora[0].languages[1]
    return build_test_set(corpora[0].name, units, tgt_lang, sentences.has_sources)


def _with_references(unit: Unit, *references: Unit) -> Unit:
    references = tuple(map(_without_error_value, references))
    usable = [reference for reference in references if not reference.problem]
    targets = [text for reference in usable for text in (reference.target, *reference.more_targets)] or [""]
    languages = (other.original_language for other in (unit, *references))
    return unit._replace(
        target=targets[0],
        more_targets=tuple(targets[1:]),
        problem=None if usable else references[0].problem,
        original_language=next(filter(None, languages), None),
    )


def _without_error_value(unit: Unit) -> Unit:
    return unit._replace(problem=ERROR_VALUE) if is_error_value(unit.target.strip()) else unit


def build_test_set(name: str, units: Iterable[Unit], tgt_lang: str | None, has_sources: bool = True) -> TestSet:
    """Make a test set of the units that have a translation, and warn of the others."""
    units = list(map(_without_error_value, units))
    kept = [unit for unit in units if not unit.problem]
    if not kept:
        raise UserError(f"{name} has no translations, so there is nothing to score; give a file with references")
    if len(kept) < len(units):
        log.warning(
            f"{name}: {len(units) - len(kept):,} of {len(units):,} sentences have no translation and are left out"
        )
    references = [[unit.target for unit in kept]]
    for index in range(max(len(unit.more_targets) for unit in kept)):
        references.append([unit.more_targets[index] if index < len(unit.more_targets) else "" for unit in kept])
    original_languages = [unit.original_language or "unknown" for unit in kept]
    return TestSet(
        name=name,
        sources=[unit.source for unit in kept] if has_sources else None,
        references=references,
        original_languages=None if set(original_languages) == {"unknown"} else original_languages,
        tgt_lang=tgt_lang,
        units=units,
    )
