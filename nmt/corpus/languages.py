"""Recognises language codes and language names, and compares them. The names come from Unicode's CLDR, via Babel."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from nmt.base.text import base_language
from nmt.corpus.settings import UNNAMED_LANGUAGES

# A language's name is recognised if it is written in one of these languages, or in a language that the user asked for.
_NAME_LOCALES = ("en", "de", "fr", "es", "it", "pt", "nl", "pl", "ru", "uk", "cs", "tr", "zh", "ja", "ko", "ar")
_CODE = r"[a-z]{2,3}(?:[-_](?:[a-z]{2}|[a-z]{4}|\d{3})){0,2}"
_LOCALE = r"[a-z]{2,3}(?:[-_][A-Z][a-z]{3})?(?:[-_](?:[A-Z]{2}|\d{3}))?"
_CODES_LIKE_WORDS = ("as", "hr", "id", "is", "it", "my", "no", "or", "os", "to", "ts")
# OPUS writes these variants in lower case. Any other such extension, such as en_de, is more likely a language pair.
_OPUS_VARIANTS = "pt_br|pt_pt|zh_cn|zh_tw|zh_hk|en_us|en_gb"
_CODE_AS_EXTENSION = rf"[A-Za-z]{{2,3}}([-_][A-Z]{{2}}|[-_][A-Z][a-z]{{3}})?|{_OPUS_VARIANTS}"
_FILE_TYPE_EXTENSIONS = ("gz", "bz2", "xz", "txt", "sgm", "sgml")
_ROLE_EXTENSIONS = ("src", "tgt", "trg", "ref", "hyp", "out", "tok")
# Models and LibreTranslate have these codes for a variety of a language, which CLDR does not list as aliases.
_OWN_CODES = {
    **{"nb": "no", "nob": "no", "pbt": "ps", "quy": "qu", "fuv": "ff", "ns": "nso"},
    **{"pb": "pt-BR", "pob": "pt-BR", "zt": "zh-Hant"},
}
_FILLER_WORDS = re.compile(r"\b(source|target|src|tgt|trg|text|sentence|segment|translation|lang|language)s?\b")


@cache
def _codes_by_name(locale: str) -> dict[str, str]:
    """Map the case-folded names of languages, as they are written in `locale`, to their codes."""
    from babel import Locale, localedata

    if not (locale.isalpha() and localedata.exists(locale)):
        return {}
    return {name.casefold(): code for code, name in Locale(locale).languages.items() if name}


@lru_cache(1000)
def base_code(code: str) -> str:
    """Return `de` for `DE`, `de-AT` or `deu`."""
    base = base_language(code)
    if len(base) != 3:
        return base
    from babel.core import get_global

    return base_language(get_global("language_aliases").get(base, base))


def normalize_code(code: str) -> str:
    """Return `pt-br` for `pt_BR` or `PT-BR`."""
    return code.lower().replace("_", "-")


def language_of(label: str, expected: Sequence[str | None] = (), locales: Sequence[str] = _NAME_LOCALES) -> str | None:
    """Return the language code for a label such as `en-US`, `text_de`, `German` or `Deutsch (Schweiz)`, or None.

    `expected` holds the languages that the user asked for. Names are looked up in those, and then in `locales`.
    """
    label = label.strip()
    if not label or len(label) > 40:
        return None
    expected_bases = [base_code(code) for code in expected if code]
    folded = label.casefold()
    without_punctuation = re.sub(r"[_.:()\[\]]", " ", folded)
    without_filler = " ".join(_FILLER_WORDS.sub(" ", without_punctuation).split())
    for text in (label, without_filler):
        if re.fullmatch(_CODE, text, re.IGNORECASE) and _is_known_code(base_code(text), expected_bases):
            return text.lower() if text.isalpha() else text
    without_region = re.sub(r"\s*\(.*\)$", "", folded)
    for text in (folded, without_region, without_filler):
        for locale in (*expected_bases, *locales):
            if code := _codes_by_name(locale).get(text):
                return code
    return None


def _is_known_code(base: str, expected_bases: list[str]) -> bool:
    # Very many words of three letters are the code of some language, so such a code counts only if it is expected.
    return base in expected_bases or (len(base) == 2 and base in _codes_by_name("en").values())


def find_language(wanted: str, codes: Sequence[str | None], skip: int | None = None) -> int | None:
    """Return the index of `wanted` in `codes`, or else of a variant of it in the same script. Never return `skip`."""
    for normalize in (normalize_code, base_code):
        for index, code in enumerate(codes):
            if code and index != skip and normalize(code) == normalize(wanted) and not _scripts_differ(code, wanted):
                return index
    return None


class _Variety(NamedTuple):
    """What a code of any standard means. `zh-TW` is zh, hant and tw."""

    language: str
    script: str | None  # This is the stated one, or else the usual one.
    region: str | None
    is_specific: bool  # The code gives a script or a region.


@lru_cache(1000)  # A server's clients can send any code.
def _variety(code: str) -> _Variety:
    from babel.core import get_global

    first, *rest = normalize_code(code).split("-")
    alias = _OWN_CODES.get(first) or get_global("language_aliases").get(first, first)
    language, *implied = normalize_code(alias).split("-")
    subtags = [*rest, *implied]
    region = next((part for part in subtags if len(part) != 4), None)
    likely = get_global("likely_subtags")
    usual = likely.get(f"{language}_{str(region).upper()}") or likely.get(language, "")
    script = next((part for part in [*subtags, *usual.lower().split("_")[1:]] if len(part) == 4), None)
    return _Variety(language, script, region, bool(subtags))


def closest_language(wanted: str, codes: Sequence[str]) -> str | None:
    """Return the one of `codes` that has the language of `wanted`, and as far as possible its region.

    The codes may be of any standard, such as `zho_Hant`, `zh_CN` or `zh`. If `wanted` gives a script, or a region that
    implies one, a code for another script is never returned.
    """
    ours = _variety(wanted)

    def is_usable(code: str) -> bool:
        theirs = _variety(code)
        is_other_script = ours.is_specific and theirs.script not in (ours.script, None)
        return theirs.language == ours.language and not is_other_script

    def likeness(code: str) -> tuple[bool, ...]:
        theirs = _variety(code)
        return (
            normalize_code(code) == normalize_code(wanted),
            theirs.script == ours.script,
            theirs.region == ours.region,
            base_language(code) == base_language(wanted),
            theirs.region is None,
            base_code(code) == base_language(wanted),
        )

    return max(filter(is_usable, codes), key=likeness, default=None)


def needs_other_script(wanted: str | None, offered: str | None) -> bool:
    """Return whether a model has the wanted language, but writes it in another script."""
    return bool(wanted and offered and same_language(wanted, offered) and not closest_language(wanted, [offered]))


def _scripts_differ(first: str, second: str) -> bool:
    """Return whether two codes of a language imply different scripts. A bare code, such as `zh`, implies none."""
    if base_language(first) == first.lower() or base_language(second) == second.lower():
        return False
    return _variety(first).script != _variety(second).script


def english_name(code: str) -> str | None:
    """Return `German` for `de` or `deu_Latn`, and None for a code that names no language."""
    from babel import Locale

    name = Locale("en").languages.get(base_code(code))
    return str(name) if name else None


def different_languages(first: str | None, second: str | None) -> bool:
    """Return whether both languages are named, and are different or in different scripts."""
    if not (first and second) or {first, second}.intersection(UNNAMED_LANGUAGES):
        return False
    return not same_language(first, second) or _scripts_differ(first, second)


def same_language(first: str | None, second: str | None) -> bool:
    """Return whether both codes are given, and are the same language or variants of it."""
    if not first or not second:
        return False
    return base_code(first) == base_code(second)


def language_in_name(path: str) -> str | None:
    """Return the language in a file's name, such as `en` for `train.en.gz`, `test-src.en.sgm` or `manuals/en`."""
    parts = [part for part in Path(path).name.split(".") if part not in _FILE_TYPE_EXTENSIONS]
    if not parts:
        return None
    if len(parts) == 1:
        # Loading the names in every locale would take a fifth of the time of `nmt score`.
        locales = ["en"] if Path(path).suffix else _NAME_LOCALES
        return language_of(parts[0], locales=locales)
    extension = parts[-1]
    if re.fullmatch(_CODE_AS_EXTENSION, extension) and extension.lower() not in _ROLE_EXTENSIONS:
        return extension
    return None


def is_locale(label: str, expected: Sequence[str] = ()) -> bool:
    """Return whether a label is a code such as `de` or `pt_BR`. One of three letters must be `expected`."""
    from babel import localedata

    if not re.fullmatch(_LOCALE, label):
        return False
    base = base_language(label)
    return _is_known_code(base, []) or (label in expected and localedata.exists(base))


def language_in_path(path: str) -> str | None:
    """Return the language of a program's file, as in `app_de.arb`, `de/app.json`, `values-de/` or `de.lproj/`."""
    file = Path(re.sub(r"\.(gz|bz2|xz)$", "", path))
    folder = re.sub(r"^values-(?:b\+)?|\.lproj$", "", file.parent.name)
    in_folder = re.sub(r"-r(?=[A-Z]{2})|\+", "-", folder)
    in_name = re.search(rf"(?:^|[._-])({_LOCALE})$", file.stem)
    labels = [in_name[1] if in_name else "", in_folder]
    # In a language's folder, a name such as `how_to.json` says what the texts are about.
    return next(filter(is_locale, reversed(labels) if labels[0] in _CODES_LIKE_WORDS else labels), None)
