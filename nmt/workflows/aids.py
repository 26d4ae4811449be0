"""Gives an open model its aids: a glossary, a translation memory and a file for corrections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice
from os import fspath
from pathlib import Path
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.outputs import Location
from nmt.base.settings import described, format_value, only_with
from nmt.base.text import normalize_spaces
from nmt.corpus.corpora import open_corpora
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import SideFileSettings
from nmt.corpus.units import NO_SOURCE, UNTRANSLATED, Unit, well_formed_units
from nmt.runs.checkpoint_paths import as_list, model_info, run_of
from nmt.runs.folder import RunFolder
from nmt.translation.directions import direction_of
from nmt.translation.glossary import Glossary
from nmt.translation.memory.corrections import Corrections
from nmt.translation.memory.entries import Memory
from nmt.translation.model_info import ModelInfo
from nmt.translation.translator import Translator

# A glossary is a file, or a mapping from source terms to their translations.
GlossarySource = Location | Mapping[str, str] | None


class Aids(NamedTuple):
    """What a model translates with, besides its weights."""

    glossary: GlossarySource = None
    glossary_encoding: str | None = None
    # A model that reads matches also gets the training text of its run, unless this is an empty list.
    memory: Location | Sequence[Location] | None = None
    memory_encoding: str | None = None
    corrections: Location | None = None
    tested: Sequence[str] = ()  # The memory leaves these sources out, so that none of them finds its own reference.


NO_AIDS = Aids()  # The model is as its `checkpoint=` makes it.
MODEL_ALONE = Aids(memory=[])


@dataclass(frozen=True)
class GlossarySettings:
    glossary: str | None = described(None, "file of terms and their required translations")
    glossary_encoding: str | None = described(None, "encoding of the glossary", only_with("glossary"))


@dataclass(frozen=True)
class AidSettings(GlossarySettings):
    memory: list[str] | None = described(None, "approved translations: corpora or runs; [] for not even the run's")
    memory_encoding: str | None = described(None, "encoding of those corpora", only_with("memory"))
    corrections: str | None = described(None, "TMX file that keeps corrections, which go before the memory")

    @property
    def aids(self) -> Aids:
        return Aids(self.glossary, self.glossary_encoding, self.memory, self.memory_encoding, self.corrections)


def is_glossary_file(glossary: GlossarySource) -> bool:
    return glossary is not None and not isinstance(glossary, Mapping)


def give_aids(translator: Translator, aids: Aids, checkpoint: Location) -> None:
    info = translator.info
    if isinstance(aids.glossary, Mapping):
        translator.glossary = Glossary(aids.glossary.items())
    elif aids.glossary is not None:
        translator.glossary = _read_glossary(aids.glossary, aids.glossary_encoding, info)
    _give_memory(translator, aids, checkpoint)


def _give_memory(translator: Translator, aids: Aids, checkpoint: Location) -> None:
    """Each part of the memory goes before those that were added earlier."""
    info = translator.info
    tested = set(map(normalize_spaces, aids.tested))
    own = translator.memory.translations
    memory = translator.memory = Memory({source: own[source] for source in own if source not in tested})
    files = [fspath(path) for path in as_list(aids.memory)] if aids.memory else []
    if translator.matches_read and (files or aids.memory is None):
        if run := run_of(checkpoint):
            parts = _training_text(run, info)
            count = sum(memory.extend(units, tested, is_training_text=True) for units in parts)
            log.info(
                f"Memory: the {count:,} training pairs of {run.path}, as the model reads matches; memory=[] for none"
            )
        elif not (files or translator.is_remote):
            log.info("The model reads near matches, and is outside its run; it translates better with memory=")
    if files and not memory.extend(_memory_units(files, aids.memory_encoding, info), tested):
        given = format_value(files if files[1:] else files[0])
        raise UserError(f"memory={given} has no translations from {info.src_lang} to {info.tgt_lang}; leave it out")
    if aids.corrections:
        translator.corrections = Corrections(Path(aids.corrections).expanduser(), info.src_lang, info.tgt_lang)
        corrections = translator.corrections.read()
        log.info(f"Corrections for {direction_of(info)} in {aids.corrections}: {len(corrections):,}")
        for source, target in corrections.items():
            memory.overrule(source, target)


def _memory_units(paths: Sequence[str], encoding: str | None, info: ModelInfo) -> Iterator[Unit]:
    """Yield the units of runs, and of corpora that are named as in `data.train`."""
    for is_run, group in groupby(paths, lambda path: RunFolder(Path(path).expanduser()).exists()):
        if not is_run:
            yield from _read_units(list(group), encoding, "memory_encoding", info)
            continue
        for path in group:
            own = model_info(path)
            if own.directions or not any(map(different_languages, direction_of(own), direction_of(info))):
                yield from chain(*_training_text(RunFolder(Path(path).expanduser()), info))
            else:
                raise UserError(f"memory={path} is {direction_of(own)}, not {direction_of(info)}; leave it out")


def _training_text(run: RunFolder, info: ModelInfo) -> list[list[Unit]]:
    """Return any pairs that a run has replayed, and then its own. Other extra pairs may be a model's output."""
    from nmt.corpus.prepared import PreparedCorpus

    if not (corpus := PreparedCorpus(run.data).of_direction(direction_of(info))):
        return []
    units = (Unit(source, target, 0) for source, target in corpus.pairs("train"))
    own = list(islice(units, corpus.sizes["train"] - corpus.extra_pairs))
    return [list(units) if run.manifest()["settings"].get("replay") else [], own]


def _read_units(
    paths: Sequence[Location], encoding: str | None, encoding_setting: str, info: ModelInfo
) -> Iterator[Unit]:
    reading = SideFileSettings(info.src_lang, info.tgt_lang, encoding, encoding_setting=encoding_setting)
    for corpus in open_corpora([fspath(Path(path).expanduser()) for path in paths], reading):
        unpaired = 0
        for unit in well_formed_units(corpus):
            unpaired += unit.problem in (UNTRANSLATED, NO_SOURCE)
            if not unit.problem:
                yield unit
        if unpaired and corpus.has_keys:
            log.info(f"Keys left out, as only one of {corpus.name} has a text for them: {unpaired:,}")


def _read_glossary(path: Location, encoding: str | None, info: ModelInfo) -> Glossary:
    glossary = Glossary((unit.source, unit.target) for unit in _read_units([path], encoding, "glossary_encoding", info))
    if not glossary:
        raise UserError(f"glossary={path} has no terms; write a term, a tab and its translation on each line")
    return glossary
