"""What every format is read into."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.corpus.languages import find_language, other_language, same_language
from nmt.corpus.settings import ReadSettings

Pair = tuple[str, str]
Languages = tuple[str | None, str | None]

UNTRANSLATED = "not translated"


class Unit(NamedTuple):
    """A sentence and its translation, or with a `problem`, something that only stands where one might."""

    source: str
    target: str
    line: int
    problem: str | None = None
    malformed: bool = False  # the problem is a fault in the file, which a test set must not have
    more_targets: tuple[str, ...] = ()
    original_language: str | None = None
    id: str | None = None  # by which the files of a WMT test set go together


class Corpus(NamedTuple):
    name: str
    languages: Languages  # as far as the file says
    units: Iterator[Unit]
    one_side: bool = False  # then each unit has its text as both source and target, and so have the languages


def choose_languages(name: str, codes: Sequence[str | None], reading: ReadSettings) -> tuple[int, int]:
    """The places in `codes` of the source and the target. Of two languages, the first is the source."""
    src_lang, tgt_lang = reading.languages
    listed = ", ".join(filter(None, codes))
    settings = f"{reading.key('src_lang')}= and {reading.key('tgt_lang')}="
    # The target goes first, lest `src_lang=en tgt_lang=en-US` give the source the only exact match.
    exact = tgt_lang in codes
    target = find_language(tgt_lang, codes) if tgt_lang and exact else None
    source = find_language(src_lang, codes, target) if src_lang else None
    if tgt_lang and not exact:
        target = find_language(tgt_lang, codes, source)
    for wanted, found in ((src_lang, source), (tgt_lang, target)):
        if wanted and found is None:
            raise UserError(f"{name} has no {wanted}, but {listed}; choose two of those with {settings}")
    others = [place for place, code in enumerate(codes) if code and place not in (source, target)]
    if len(others) != [source, target].count(None) and None in (source, target):
        raise UserError(f"{name} has the languages {listed}; choose two with {settings}")
    return others.pop(0) if source is None else source, others.pop(0) if target is None else target


def is_reversed(name: str, found: Languages, reading: ReadSettings) -> bool:
    """Whether a file with a direction of its own is wanted the other way round."""
    if found[0] and found[0] == found[1] and not other_language(found[0], reading.src_lang):
        return False  # as in post-editing, or where a tool never set the target's
    if all(found):
        return choose_languages(name, found, reading) == (1, 0)
    wanted = reading.languages
    reverse = any(map(same_language, wanted, found[::-1])) and not any(map(same_language, wanted, found))
    for ours, theirs, setting in zip(wanted, found[::-1] if reverse else found, ("src_lang", "tgt_lang"), strict=True):
        if ours and theirs and not same_language(ours, theirs):
            raise UserError(f"{name} is in {theirs}, not {ours}; set {reading.key(setting)}={theirs}")
    return reverse


def turned(unit: Unit) -> Unit:
    return unit._replace(source=unit.target, target=unit.source, more_targets=())


def directed(corpus: Corpus, reading: ReadSettings) -> Corpus:
    if not is_reversed(corpus.name, corpus.languages, reading):
        return corpus
    return Corpus(corpus.name, corpus.languages[::-1], map(turned, corpus.units))
