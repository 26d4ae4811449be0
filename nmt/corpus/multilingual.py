"""Prepares the corpus of a model for several directions: a corpus for each, in a subfolder that is named after it.

Two directions that are each other's reverse share one split. And no direction trains on a sentence that has been split
off for another, in either language.
"""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from nmt.base.cache import build_cached, link_or_copy
from nmt.base.errors import UserError
from nmt.base.logs import mute_logs
from nmt.base.text import bare
from nmt.corpus.corpora import group_paths, open_corpora
from nmt.corpus.held_out import HELD_OUT_SPLITS, Ancestry
from nmt.corpus.languages import find_language, language_in_name
from nmt.corpus.prepared import PreparedCorpus, build_corpus, rewrite_corpus, summarize_directions
from nmt.corpus.settings import DataSettings, Direction, language_pairs, parse_direction
from nmt.corpus.units import Pair


def build_directions(
    data: DataSettings, folder: Path, key: str | None, kept: Mapping[Direction, PreparedCorpus], ancestry: Ancestry
) -> PreparedCorpus:
    """Write the corpora of `data.directions` into `folder`, unless they are there. Those of `kept` are added."""

    def build(empty_folder: Path) -> None:
        plans = _plan_directions(data)
        scratch = empty_folder / "scratch"
        read = {}
        for direction, settings in plans.items():
            if settings:
                read[direction] = build_corpus(settings, scratch / str(direction) / "data", ancestry=ancestry)
        split_off = [split for split in HELD_OUT_SPLITS if split not in data.files()]
        held_out = {direction: _sentences_of(corpus, split_off) for direction, corpus in read.items()}
        for direction in plans:
            origin = direction if direction in read else direction.reverse
            # A split keeps the copies of a source together, but not those of a target, which the reverse has as source.
            others = [other for other in held_out if other != origin or direction.reverse in plans]
            forbidden = set().union(*(held_out[other] for other in others))
            _copy_direction(read[origin], origin != direction, forbidden, empty_folder / str(direction))
        shutil.rmtree(scratch)
        for direction, corpus in kept.items():
            shutil.copytree(corpus.folder, empty_folder / str(direction), copy_function=link_or_copy)
        summarize_directions(empty_folder, [*plans, *kept])

    build_cached(folder, build, key)
    return PreparedCorpus(folder)


def _plan_directions(data: DataSettings) -> dict[Direction, DataSettings | None]:
    """Return the settings that read each direction. One that is made by reversing an earlier one has None."""
    directions = list(map(parse_direction, data.directions or []))
    files = {split: _files_by_direction(split, paths, directions, data) for split, paths in data.files().items()}
    plans: dict[Direction, DataSettings | None] = {}
    for direction in directions:
        if direction.reverse in plans and set(files["train"][direction]) == set(files["train"][direction.reverse]):
            for split, by_direction in files.items():
                if set(by_direction[direction]) != set(by_direction[direction.reverse]):
                    raise UserError(
                        f"{direction.reverse} and {direction} share their data.train, so they share data.{split} too; "
                        "give one corpus for both"
                    )
            plans[direction] = None
            continue
        train, valid, test = (files.get(split, {}).get(direction) for split in ("train", "valid", "test"))
        plans[direction] = replace(
            data,
            src_lang=direction.source,
            tgt_lang=direction.target,
            train=train,
            valid=valid,
            test=test,
            weights=None,
        )
    return plans


def _files_by_direction(
    split: str, paths: list[str], directions: list[Direction], data: DataSettings
) -> dict[Direction, list[str]]:
    codes = [language_in_name(path) for path in paths]
    languages = {language for direction in directions for language in direction}
    index_of = {language: find_language(language, codes) for language in languages}
    indices = {language: index for language, index in index_of.items() if index is not None}
    if len(paths) == len(languages) == len(set(indices.values())):
        return {direction: [paths[indices[language]] for language in direction] for direction in directions}

    corpora = group_paths(paths, data)
    pairs = language_pairs(directions)
    if len(corpora) == len(directions):
        return dict(zip(directions, corpora, strict=True))
    if len(corpora) == len(pairs):
        by_pair = dict(zip(pairs, corpora, strict=True))
        return {direction: by_pair.get(direction) or by_pair[direction.reverse] for direction in directions}
    if len(corpora) == 1 and all(_names_its_languages(corpora[0], data, pair) for pair in pairs):
        return dict.fromkeys(directions, corpora[0])
    raise UserError(
        f"data.{split} has {len(corpora)} corpora for {len(directions)} directions; give one for each direction or "
        f"for each pair of languages ({', '.join(map(str, pairs))}), or one TMX file or table that names its languages"
    )


def _names_its_languages(paths: list[str], data: DataSettings, direction: Direction) -> bool:
    with mute_logs():
        corpus = next(open_corpora(paths, replace(data, src_lang=direction.source, tgt_lang=direction.target)))
    return len(paths) == 1 and not data.columns and all(corpus.languages)


def _sentences_of(corpus: PreparedCorpus, splits: Iterable[str]) -> set[str]:
    return {bare(sentence) for split in splits for pair in corpus.pairs(split) for sentence in pair}


def _copy_direction(corpus: PreparedCorpus, reverse: bool, forbidden: set[str], folder: Path) -> None:
    def rewrite(part: PreparedCorpus, split: str) -> Iterator[Pair]:
        for source, target in part.pairs(split):
            if split != "train" or forbidden.isdisjoint((bare(source), bare(target))):
                yield (target, source) if reverse else (source, target)

    copy = rewrite_corpus(corpus, rewrite, folder, None, keeps_references=not reverse)
    if not copy.sizes["train"]:
        raise UserError(f"all the pairs of {folder.name} are held out for other directions; lower data.held_out")
