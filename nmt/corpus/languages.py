"""Which codes and names mean the same language. The names are those of Unicode's CLDR, by Babel."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from nmt.base.text import base_language
from nmt.corpus.settings import UNNAMED

# Languages are known by their names in these, and by their own names in those that were asked for.
_NAMED_IN = ("en", "de", "fr", "es", "it", "pt", "nl", "pl", "ru", "uk", "cs", "tr", "zh", "ja", "ko", "ar")
_CODE = r"[a-z]{2,3}(?:[-_](?:[a-z]{2}|[a-z]{4}|\d{3})){0,2}"
_OPUS_VARIANTS = "pt_br|pt_pt|zh_cn|zh_tw|zh_hk|en_us|en_gb"  # any other, such as en_de, is more likely a pair
_FILLER = re.compile(r"\b(source|target|src|tgt|trg|text|sentence|segment|translation|lang|language)s?\b")


@cache
def _names(locale: str) -> dict[str, str]:
    from babel import Locale, localedata

    languages = Locale(locale).languages if locale.isalpha() and localedata.exists(locale) else {}
    return {name.casefold(): code for code, name in languages.items() if name}


@cache
def _base(code: str) -> str:
    """`de` for `DE`, `de-AT` or `deu`."""
    base = base_language(code)
    if len(base) != 3:
        return base
    from babel.core import get_global

    return base_language(get_global("language_aliases").get(base, base))


def language_of(label: str, expected: Sequence[str | None] = (), named_in: Sequence[str] = _NAMED_IN) -> str | None:
    """The code for a label such as `en-US`, `text_de`, `German` or `Deutsch (Schweiz)`."""
    label = label.strip()
    if not label or len(label) > 40:
        return None
    own = [_base(code) for code in expected if code]
    inner = " ".join(_FILLER.sub(" ", re.sub(r"[_.:()\[\]]", " ", label.casefold())).split())
    for text in (label, inner):
        if re.fullmatch(_CODE, text, re.IGNORECASE) and _is_known(_base(text), own):
            return text.lower() if text.isalpha() else text
    for text in (label.casefold(), re.sub(r"\s*\(.*\)$", "", label.casefold()), inner):
        for locale in (*own, *named_in):
            if code := _names(locale).get(text):
                return code
    return None


def _is_known(base: str, expected: list[str]) -> bool:
    # So many words of three letters are the code of some language that those count only where expected.
    return base in expected or (len(base) == 2 and base in _names("en").values())


def find_language(wanted: str, codes: Sequence[str | None], taken: int | None = None) -> int | None:
    """The place in `codes` of the same code, or else of another variant of that language."""
    for fold in (lambda code: code.lower().replace("_", "-"), _base):
        for place, code in enumerate(codes):
            if code and place != taken and fold(code) == fold(wanted):
                return place
    return None


def other_language(a: str | None, b: str | None) -> bool:
    """Whether both are named, and differ."""
    return not {a, b} & {None, "", *UNNAMED} and not same_language(a, b)


def same_language(a: str | None, b: str | None) -> bool:
    return bool(a and b) and _base(str(a)) == _base(str(b))


def language_in_name(path: str) -> str | None:
    """`en` for `train.en.gz`, `test-src.en.sgm` or the folder `manuals/en`."""
    parts = [part for part in Path(path).name.split(".") if part not in ("gz", "bz2", "xz", "txt", "sgm", "sgml")]
    if len(parts) < 2:
        # Loading the names in every language would be a fifth of `nmt score`'s time.
        return language_of(parts[0], named_in=["en"] if Path(path).suffix else _NAMED_IN) if parts else None
    code = re.fullmatch(rf"[A-Za-z]{{2,3}}([-_][A-Z]{{2}}|[-_][A-Z][a-z]{{3}})?|{_OPUS_VARIANTS}", parts[-1])
    return parts[-1] if code and parts[-1].lower() not in ("src", "tgt", "trg", "ref", "hyp", "out", "tok") else None
