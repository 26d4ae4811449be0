"""Shares the glossary and the files of the memory out among the directions that are served."""

from collections.abc import Collection, Sequence
from itertools import groupby, islice
from os import fspath
from pathlib import Path
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log, mute_logs
from nmt.corpus.corpora import group_paths, open_corpora
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import UNNAMED_LANGUAGES, Direction, ReadSettings, SideFileSettings
from nmt.corpus.units import Languages
from nmt.runs.checkpoint_paths import model_info
from nmt.runs.folder import RunFolder
from nmt.serving.detection import Detection
from nmt.translation.directions import direction_of
from nmt.workflows.aids import Aids, AidSettings

_SAMPLE_PAIRS = 100
_LEAST_ODDS = 20  # A file that does not name its languages must fit a direction this much better than the others.


class _Sample(NamedTuple):
    """The start of a corpus, as it is read for one direction."""

    sources: str
    targets: str
    languages: Languages  # as far as the corpus names them


def aids_by_direction(settings: AidSettings, directions: Collection[Direction]) -> dict[Direction, Aids]:
    """Give each direction only what is in its own languages. A file that fits none is an error."""
    if len(directions) == 1:
        return dict.fromkeys(directions, settings.aids)
    with_glossary: list[Direction] = []
    if settings.glossary:
        with_glossary = _directions_of("glossary", [_expanded(settings.glossary)], settings, directions)
    memories: dict[Direction, list[str]] = {direction: [] for direction in directions}
    for is_run, paths in groupby(map(_expanded, settings.memory or []), _is_run):
        for files in [[path] for path in paths] if is_run else group_paths(list(paths), ReadSettings()):
            for direction in _directions_of("memory", files, settings, directions):
                memories[direction] += files
    return {
        direction: settings.aids._replace(
            glossary=settings.glossary if direction in with_glossary else None,
            # An empty list would also take the training text from a model that reads matches.
            memory=(files or None) if settings.memory else settings.memory,
        )
        for direction, files in memories.items()
    }


def _expanded(path: str) -> str:
    return fspath(Path(path).expanduser())


def _is_run(path: str) -> bool:
    return RunFolder(Path(path)).exists()


def _directions_of(
    setting: str, files: list[str], settings: AidSettings, directions: Collection[Direction]
) -> list[Direction]:
    name = f"{setting}={','.join(files)}"
    served = ", ".join(map(str, directions))
    if _is_run(files[0]):
        info = model_info(files[0])
        trained = list(map(direction_of, info.directions or [info]))
        fitting = [direction for direction in directions if any(_agree(own, direction) for own in trained)]
    else:
        samples = _samples(files, getattr(settings, f"{setting}_encoding"), f"{setting}_encoding", directions)
        fitting = [direction for direction, sample in samples.items() if _is_named(direction, sample)]
        if samples and not fitting:
            fitting = _likeliest(samples)
            if len({samples[direction] for direction in fitting}) < len(fitting):
                raise UserError(
                    f"{name} does not name its languages, and could be for {' or '.join(map(str, fitting))}; "
                    "put their two codes in its first line, or at the ends of the names of two files"
                )
    if not fitting:
        raise UserError(f"{name} has no translations for {served}; leave it out")
    log.info(f"{name} is used for {', '.join(map(str, fitting))}")
    return fitting


def _samples(
    files: list[str], encoding: str | None, encoding_setting: str, directions: Collection[Direction]
) -> dict[Direction, _Sample]:
    """Leave out each direction in which the corpus cannot be read, or for which it names other languages."""
    samples, errors = {}, []
    for direction in directions:
        reading = SideFileSettings(*direction, encoding, encoding_setting=encoding_setting)
        try:
            with mute_logs():
                [corpus] = open_corpora(files, reading)
                units = list(islice((unit for unit in corpus.units if not unit.problem), _SAMPLE_PAIRS))
        except UserError as error:
            errors.append(error)
            continue
        if units and _agree(corpus.languages, direction):
            sides = (" ".join(unit.source for unit in units), " ".join(unit.target for unit in units))
            samples[direction] = _Sample(*sides, corpus.languages)
    if errors and not samples:
        raise errors[0]
    return samples


def _agree(languages: Sequence[str | None], direction: Direction) -> bool:
    return not any(map(different_languages, languages, direction))


def _is_named(direction: Direction, sample: _Sample) -> bool:
    return all(sample.languages) and not set(direction).intersection(UNNAMED_LANGUAGES)


def _likeliest(samples: dict[Direction, _Sample]) -> list[Direction]:
    served = [code for direction in samples for code in direction]
    odds = {}
    for direction, sample in samples.items():
        source, target = (Detection(text, served) for text in (sample.sources, sample.targets))
        odds[direction] = (1 + source.confidence(direction[0])) * (1 + target.confidence(direction[1]))
    return [direction for direction in odds if odds[direction] * _LEAST_ODDS > max(odds.values())]
