"""Reads translation memories in TMX 1.1 to 1.4. Each `<tu>` holds one text in any number of languages."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, islice
from xml.etree.ElementTree import Element

from nmt.base.errors import UserError
from nmt.base.text import base_language
from nmt.corpus.direction import choose_languages, language_settings
from nmt.corpus.formats.delimited import HEAD_ROWS
from nmt.corpus.formats.xml_parser import ParsedElement, inline_text, read_elements
from nmt.corpus.languages import find_language, normalize_code, same_language
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import UNTRANSLATED, Corpus, Languages, Unit

# TMX leaves it to each tool to name the property that holds a message's context.
_CONTEXT_TYPES = ("x-context", "x-msgctxt", "context", "id")


def read_tmx(stream: Stream, reading: ReadSettings) -> Corpus:
    """Read the pairs in the user's languages. A language that is not given is chosen from the first units."""
    elements = read_elements(stream, reading, {"header", "tu"})
    head = list(islice(elements, HEAD_ROWS))
    codes = list(dict.fromkeys(chain.from_iterable(_texts_by_language(parsed.element) for parsed in head)))
    src_lang, tgt_lang = reading.languages
    if not (src_lang and tgt_lang):
        declared_source = head[0].element.get("srclang") if head else None
        default_source, default_target = _default_languages(stream.name, codes, declared_source, reading)
        src_lang = src_lang or default_source
        tgt_lang = tgt_lang or default_target
    excluded = _excluded_variants(str(src_lang), str(tgt_lang), codes)
    units = _read_units(stream.name, chain(head, elements), str(src_lang), str(tgt_lang), excluded, reading)
    return Corpus(stream.name, (src_lang, tgt_lang), units)


def _excluded_variants(src_lang: str, tgt_lang: str, codes: list[str]) -> set[str]:
    """Return the regional variants that must not stand in for a wanted one.

    A user who asks for zh-CN in a file that has it does not want zh-TW from the units that lack it.
    """
    if same_language(src_lang, tgt_lang):
        return set()
    regional = [code for code in codes if base_language(code) != code.lower()]
    wanted = set(map(normalize_code, regional)) & {normalize_code(src_lang), normalize_code(tgt_lang)}
    excluded = set()
    for code in regional:
        if normalize_code(code) not in wanted and any(same_language(code, variant) for variant in wanted):
            excluded.add(code)
    return excluded


def _texts_by_language(unit: Element) -> dict[str, str]:
    texts = {}
    for variant in unit.iterfind("tuv"):
        segment = variant.find("seg")
        texts[variant.get("lang", "")] = "" if segment is None else inline_text(segment)
    return texts


def _default_languages(name: str, codes: list[str], declared_source: str | None, reading: ReadSettings) -> Languages:
    codes = _merge_variants(codes)
    if len(codes) < 2:
        return reading.src_lang or next(iter(codes), None), reading.tgt_lang
    declared_index = find_language(declared_source or "", codes)
    if declared_index is not None and not reading.languages[0] and not same_language(declared_source, reading.tgt_lang):
        reading = reading.with_default_languages(codes[declared_index], None)
    source, target = choose_languages(name, codes, reading)
    return codes[source], codes[target]


def _merge_variants(codes: list[str]) -> list[str]:
    """Replace several variants of a language by the language itself, unless the file has only that language."""
    codes = list({code.lower(): code for code in codes}.values())
    merged = []
    for index, code in enumerate(codes):
        if any(same_language(code, earlier) for earlier in codes[:index]):
            continue
        has_variants = any(same_language(code, later) for later in codes[index + 1 :])
        merged.append(base_language(code) if has_variants else code)
    return merged if len(merged) > 1 else codes


def _read_units(
    name: str,
    elements: Iterable[ParsedElement],
    src_lang: str,
    tgt_lang: str,
    excluded: set[str],
    reading: ReadSettings,
) -> Iterator[Unit]:
    @cache
    def find_sides(codes: tuple[str, ...]) -> tuple[int | None, int | None]:
        exact_target = codes.index(tgt_lang) if tgt_lang in codes else None
        source = find_language(src_lang, codes, skip=exact_target)
        return source, find_language(tgt_lang, codes, skip=source)

    seen_codes: dict[str, None] = {}
    for element, line, _ in elements:
        if element.tag != "tu":
            continue
        by_language = {code: text for code, text in _texts_by_language(element).items() if code not in excluded}
        seen_codes |= dict.fromkeys(by_language)
        texts = list(by_language.values())
        source_index, target_index = find_sides(tuple(by_language))
        source = "" if source_index is None else texts[source_index]
        target = "" if target_index is None else texts[target_index]
        problem = None if source and target else UNTRANSLATED
        dates = (part.get(name, "") for part in (element, *element) for name in ("changedate", "creationdate"))
        context = next((prop.text for prop in element.iterfind("prop") if prop.get("type") in _CONTEXT_TYPES), None)
        yield Unit(source, target, line, problem, id=element.get("tuid"), context=context, date=max(dates))
    if len(seen_codes) > 1 and None in find_sides(tuple(seen_codes)):
        raise UserError(
            f"{name} has no translations from {src_lang} to {tgt_lang}; "
            f"choose from {', '.join(seen_codes)} with {language_settings(reading)}"
        )
