"""Reads the two texts, the seed dictionary and the test set."""

import math
from itertools import chain
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.text import bare, normalize_spaces
from nmt.corpus.corpora import open_corpora
from nmt.corpus.languages import different_languages, language_in_name
from nmt.corpus.lines import read_lines
from nmt.corpus.reader import read_text
from nmt.corpus.settings import DataSettings, Direction, SideFileSettings
from nmt.corpus.units import Pair, Side, well_formed_units
from nmt.workflows.unsupervised.settings import UnsupervisedSettings

_FEWEST_SENTENCES = 200
_MOST_HELD_OUT = 300


class Text(NamedTuple):
    """The distinct sentences of one language."""

    train: list[str]
    sample: list[str]  # These are the training sentences that each round translates.
    held_out: list[str]  # Round trips are measured on these.


class Inputs(NamedTuple):
    direction: Direction
    texts: tuple[Text, Text]
    dictionary: list[Pair]
    test: list[Pair]


def find_direction(settings: UnsupervisedSettings) -> Direction:
    if len(settings.mono) != 2:
        raise UserError("mono takes two files; give 'mono=[text.en,text.de]', with the source language first")
    named = list(map(language_in_name, settings.mono))
    src_lang = settings.src_lang or named[0]
    tgt_lang = settings.tgt_lang or named[1]
    if not src_lang or not tgt_lang or src_lang == tgt_lang:
        raise UserError("two different languages are needed; add src_lang= and tgt_lang=")
    if all(named) and not any(map(different_languages, named, (tgt_lang, src_lang))):
        raise UserError(f"mono has the {tgt_lang} text before the {src_lang} text; swap the two")
    return Direction(src_lang, tgt_lang)


def read_inputs(settings: UnsupervisedSettings, direction: Direction, data: DataSettings) -> Inputs:
    test = _read_pairs(data.test or [], SideFileSettings(*direction, data.encoding, encoding_setting="data.encoding"))
    dictionary = []
    if settings.dictionary:
        dictionary = _read_dictionary(settings.dictionary, settings.dictionary_encoding, direction)
    in_test_set = {bare(sentence) for pair in test for sentence in pair}

    def read(path: str, side: Side) -> Text:
        reading = SideFileSettings(*direction, settings.mono_encoding, encoding_setting="mono_encoding")
        lines = dict.fromkeys(map(normalize_spaces, chain.from_iterable(read_text(path, side, reading))))
        usable = [line for line in lines if 0 < len(line) <= data.max_chars and bare(line) not in in_test_set]
        if len(usable) < _FEWEST_SENTENCES:
            raise UserError(f"{path} has {len(usable)} different sentences; give thousands, with one on each line")
        log.info(f"Text: {len(usable):,} different sentences in {path}")
        stride = max(20, math.ceil(len(usable) / _MOST_HELD_OUT))
        held_out = usable[::stride]
        del usable[::stride]
        return Text(usable, usable[:: math.ceil(len(usable) / settings.round_sentences)], held_out)

    return Inputs(direction, (read(settings.mono[0], "source"), read(settings.mono[1], "target")), dictionary, test)


def _read_dictionary(path: str, encoding: str | None, direction: Direction) -> list[Pair]:
    """Read any corpus format, or else lines of two words with a space between them, as dictionaries often have."""
    try:
        return _read_pairs([path], SideFileSettings(*direction, encoding, encoding_setting="dictionary_encoding"))
    except UserError:
        rows = list(filter(None, map(str.split, read_lines(path, encoding, "dictionary_encoding"))))
        if not rows or any(len(row) != 2 for row in rows):
            raise
        return [(source, target) for source, target in rows]


def _read_pairs(paths: list[str], reading: SideFileSettings) -> list[Pair]:
    units = (unit for corpus in open_corpora(paths, reading) for unit in well_formed_units(corpus))
    pairs = ((normalize_spaces(unit.source), normalize_spaces(unit.target)) for unit in units if not unit.problem)
    usable = list(filter(all, pairs))
    if paths and not usable:
        raise UserError(f"{', '.join(paths)} has no pairs; write a text, a tab and its translation on each line")
    return usable
