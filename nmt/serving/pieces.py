"""Cuts a request's text into what is translated and what is kept: line ends, indentation, and HTML's markup."""

import html
import re
from collections.abc import Iterable

_LINE_END = r"[\r\n\u2028\u2029]"
_MARKUP = r"<!--.*?(?:-->|$)|<(?:script|style|code|pre)\b.*?(?:</(?:script|style|code|pre)\s*>|$)|</?[A-Za-z!?][^<>]*>"


class Pieces:
    def __init__(self, text: str, is_html: bool) -> None:
        self._is_html = is_html
        self._parts = re.split(f"({_MARKUP if is_html else _LINE_END})", text, flags=re.DOTALL | re.IGNORECASE)
        self._places = [place for place in range(0, len(self._parts), 2) if self._parts[place].strip()]
        self.sentences = [html.unescape(self._parts[p]) if is_html else self._parts[p] for p in self._places]

    def joined(self, translations: Iterable[str]) -> str:
        parts = list(self._parts)
        for place, translation in zip(self._places, translations, strict=True):
            before, _, after = parts[place].partition(parts[place].strip())
            parts[place] = before + (html.escape(translation, quote=False) if self._is_html else translation) + after
        return "".join(parts)
