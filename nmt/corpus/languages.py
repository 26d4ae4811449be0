"""Recognises language codes and language names, and compares them. The names come from Unicode's CLDR, via Babel."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from nmt.base.text import base_language
from nmt.corpus.settings import UNNAMED_LANGUAGES

# A language's name is recognised if it is written in one of these languages, or in a language that the user asked for.
_NAME_LOCALES = ("en", "de", "fr", "es", "it", "pt", "nl", "pl", "ru", "uk", "cs", "tr", "zh", "ja", "ko", "ar")
_CODE = r"[a-z]{2,3}(?:[-_](?:[a-z]{2}|[a-z]{4}|\d{3})){0,2}"
# OPUS writes these variants in lower case. Any other such extension, such as en_de, is more likely a language pair.
_OPUS_VARIANTS = "pt_br|pt_pt|zh_cn|zh_tw|zh_hk|en_us|en_gb"
_CODE_AS_EXTENSION = rf"[A-Za-z]{{2,3}}([-_][A-Z]{{2}}|[-_][A-Z][a-z]{{3}})?|{_OPUS_VARIANTS}"
_FILE_TYPE_EXTENSIONS = ("gz", "bz2", "xz", "txt", "sgm", "sgml")
_ROLE_EXTENSIONS = ("src", "tgt", "trg", "ref", "hyp", "out", "tok")
# Models name one variety of these languages, and CLDR does not list it as an alias.
_MACROLANGUAGES = {"nb": "no", "nob": "no", "pbt": "ps", "quy": "qu", "fuv": "ff", "ns": "nso"}
_FILLER_WORDS = re.compile(r"\b(source|target|src|tgt|trg|text|sentence|segment|translation|lang|language)s?\b")


@cache
def _codes_by_name(locale: str) -> dict[str, str]:
    """Map the case-folded names of languages, as they are written in `locale`, to their codes."""
    from babel import Locale, localedata

    if not (locale.isalpha() and localedata.exists(locale)):
        return {}
    return {name.casefold(): code for code, name in Locale(locale).languages.items() if name}


@cache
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
    """Return the index of `wanted` in `codes`, or else of another variant of that language. Never return `skip`."""
    for normalize in (normalize_code, base_code):
        for index, code in enumerate(codes):
            if code and index != skip and normalize(code) == normalize(wanted):
                return index
    return None


def closest_language(wanted: str, codes: Sequence[str]) -> str | None:
    """Return the one of `codes` that has the language of `wanted`, and as far as possible its script and region.

    The codes may be of any standard, such as `zho_Hant`, `zh_CN` or `zh`. A script that is asked for is never changed.
    """
    wanted_parts = normalize_code(wanted).split("-")
    script = _likely_script(wanted_parts)
    candidates = []
    for code in codes:
        parts = normalize_code(code).split("-")
        if _macrolanguage(parts[0]) == _macrolanguage(wanted_parts[0]):
            stated = _stated_script(parts)
            if not (stated and _stated_script(wanted_parts)) or stated == script:
                likeness = (parts == wanted_parts, _likely_script(parts) == script, base_code(code) == wanted_parts[0])
                candidates.append((likeness, code))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _macrolanguage(code: str) -> str:
    """Return one code for all that models use for a language, such as `fil` for `tl` and `tgl`."""
    from babel.core import get_global

    return base_language(_MACROLANGUAGES.get(code) or get_global("language_aliases").get(code, code))


def _stated_script(parts: list[str]) -> str | None:
    return next((part for part in parts[1:] if len(part) == 4), None)


def _likely_script(parts: list[str]) -> str | None:
    from babel.core import get_global

    likely = get_global("likely_subtags")
    language = base_code(parts[0])
    full_tag = likely.get(f"{language}_{parts[-1].upper()}") or likely.get(language, "")
    return _stated_script(parts) or _stated_script(full_tag.lower().split("_"))


def english_name(code: str) -> str | None:
    """Return `German` for `de` or `deu_Latn`, and None for a code that names no language."""
    from babel import Locale

    name = Locale("en").languages.get(base_code(code))
    return str(name) if name else None


def different_languages(first: str | None, second: str | None) -> bool:
    """Return whether both languages are named, and are different."""
    unnamed = (None, "", *UNNAMED_LANGUAGES)
    return first not in unnamed and second not in unnamed and not same_language(first, second)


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
