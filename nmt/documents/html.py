"""HTML. The text between the tags of blocks is a segment, and inline elements are its codes."""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import regex

from nmt.base.text import language_tag
from nmt.corpus import limits
from nmt.corpus.languages import different_languages
from nmt.documents.document import COMMENTS, NOT_TO_TRANSLATE, OTHER_LANGUAGE, PROGRAM_CODE, Document, SourceFile
from nmt.documents.html_tokens import Token, attribute_values, tokenize_html, unescape
from nmt.documents.text_file import TextFile
from nmt.documents.writing_systems import is_right_to_left
from nmt.segments.parser import VOID_ELEMENTS
from nmt.segments.spans import Code, Role, Segment, apply_edits, merged, text_of

_CHARSET = r"""(?i)<meta[^<>]*charset\s*=\s*["']?([\w-]+)"""
_INLINE = frozenset(
    (
        *("a", "abbr", "acronym", "b", "bdi", "bdo", "big", "br", "cite", "code", "data", "del", "dfn", "em", "font"),
        *("i", "img", "ins", "kbd", "mark", "math", "nobr", "q", "s", "samp", "small", "span", "strike", "strong"),
        *("sub", "sup", "svg", "time", "tt", "u", "var", "wbr"),
    )
)
_FORM_VALUES = "values that a form sends"
_NOT_TRANSLATED = {
    **dict.fromkeys(("code", "kbd", "math", "pre", "samp", "script", "style", "tt", "var"), PROGRAM_CODE),
    **{"svg": "pictures", "textarea": _FORM_VALUES},
}
# The end tag of these elements may be left out. Each is ended by the start of one of those beside it.
_ENDED_BY = {
    **dict.fromkeys(("td", "th"), ("td", "th", "tr")),
    **dict.fromkeys(("dd", "dt"), ("dd", "dt")),
    **{name: (name,) for name in ("li", "optgroup", "tr")},
    "option": ("option", "optgroup"),
    "p": ("p", "div", "h1", "h2", "h3", "h4", "h5", "h6", "li", "ol", "pre", "table", "td", "tr", "ul"),
}
_TEXT_ATTRIBUTES = (
    *("alt", "title", "placeholder"),
    *("aria-label", "aria-description", "aria-placeholder", "aria-roledescription", "aria-valuetext"),
)
_OWN_TEXT_ATTRIBUTES = {"th": "abbr", **dict.fromkeys(("option", "optgroup", "track"), "label")}
_TEXT_IN_META = re.compile(r"(?:og:|twitter:)?(?:title|description|keywords|image:alt)", re.IGNORECASE)
_AMOUNT = regex.compile(r"\d(?:\p{Sc}|\d{3}|[A-Z]{3})|\p{Sc}\d")
_BUTTONS = ("button", "reset", "submit")
_BLANKS = " \t\n\r\f"
_WHITE_SPACE = re.compile(f"[{_BLANKS}]+")


class HtmlText:
    """The segments of a page or of a part of one. A code's content is the range of its tokens."""

    def __init__(self, text: str, file: SourceFile, with_attributes: bool = True) -> None:
        self._file = file
        self._tokens = tokenize_html(text)
        self._attributes: list[tuple[int, str]] = []  # Each is the index of a token, and the name of its attribute.
        self._in_source_language: list[int] = []  # These tokens are the start tags whose content is translated.
        self._runs: list[tuple[range, Segment]] = []
        self.skipped: list[tuple[str, str]] = []
        for is_inline, items in groupby(self._items(), lambda item: self._is_inline(self._tokens[item.start])):
            if is_inline:
                self._add_run(list(items))
        if with_attributes:
            self._attributes = [
                (index, name) for index in self._in_source_language for name in text_attributes(self._tokens[index])
            ]
        else:
            self._in_source_language = []
        values = (self._tokens[index].attributes[name] for index, name in self._attributes)
        self.segments: list[Segment] = [segment for _, segment in self._runs]
        self.segments += [[value] for value in values]
        self.skipped += [(COMMENTS, token.raw[4:-3]) for token in self._tokens if token.raw.startswith("<!--")]
        for token in self._tokens:
            if token.name == "input" and token.attributes.get("type", "").lower() in ("", "text", "search"):
                self.skipped.append((_FORM_VALUES, token.attributes.get("value", "")))

    def render(self, translations: Sequence[Segment]) -> str:
        """Return the HTML with a translation for each segment."""
        texts = [token.raw for token in self._tokens]
        for index in self._in_source_language:
            texts[index] = self._with_language(self._tokens[index])
        for (index, name), translation in zip(self._attributes, translations[len(self._runs) :], strict=True):
            if text_of(translation) != self._tokens[index].attributes[name]:
                texts[index] = _with_text(texts[index], self._tokens[index], name, text_of(translation))
        for (tokens, segment), translation in zip(self._runs, translations, strict=False):
            if translation != segment:
                parts = (
                    _escape(part) if isinstance(part, str) else "".join(texts[i] for i in part.content)
                    for part in translation
                )
                old = "".join(texts[tokens.start : tokens.stop])
                texts[tokens.start : tokens.stop] = [_with_margins_of(old, "".join(parts))] + [""] * (len(tokens) - 1)
                # An option without a value sends its text.
                tag = self._tokens[tokens.start - 1]
                if tokens.start and (tag.kind, tag.name) == ("start", "option") and "value" not in tag.attributes:
                    value = unescape("".join(self._tokens[i].raw for i in tokens if not _is_markup(self._tokens[i])))
                    value = _WHITE_SPACE.sub(" ", value).strip(" ")
                    texts[tokens.start - 1] = _with_attribute(texts[tokens.start - 1], "value", value)
        return "".join(texts)

    def _items(self) -> Iterator[range]:
        """Yield each token by itself, but all tokens of an element that is not translated together."""
        open_names: list[str] = []
        kept_from: tuple[int, int] | None = None  # This is the first token of such an element, and its depth.
        for index, token in enumerate(self._tokens):
            while token.kind == "start" and open_names and token.name in _ENDED_BY.get(open_names[-1], ()):
                open_names.pop()
            if token.kind == "end" and token.name in open_names:
                del open_names[len(open_names) - 1 - open_names[::-1].index(token.name) :]
            is_own_end = False
            if kept_from and len(open_names) <= kept_from[1]:
                is_own_end = token.kind == "end" and len(open_names) == kept_from[1]
                yield self._kept(range(kept_from[0], index + is_own_end))
                kept_from = None
            has_content = token.kind == "start" and token.name not in VOID_ELEMENTS
            if not (kept_from or is_own_end):
                is_tag = token.kind in ("start", "empty")
                reason = self._reason_to_keep(token) if is_tag else None
                if is_tag and reason not in (NOT_TO_TRANSLATE, OTHER_LANGUAGE):
                    self._in_source_language.append(index)
                if reason and has_content:
                    kept_from = index, len(open_names)
                else:
                    yield self._kept(range(index, index + 1)) if reason else range(index, index + 1)
            if has_content:
                open_names.append(token.name)
                self._check_depth(len(open_names), token)
        if kept_from:
            yield self._kept(range(kept_from[0], len(self._tokens)))

    def _check_depth(self, depth: int, token: Token) -> None:
        if depth > limits.NESTING:
            raise limits.too_deep_error(self._file.name, token.line)

    def _reason_to_keep(self, token: Token) -> str | None:
        attributes = token.attributes
        is_marked = (
            attributes.get("translate", "").lower() == "no" or "notranslate" in attributes.get("class", "").split()
        )
        if is_marked and token.name != "html":
            return NOT_TO_TRANSLATE
        if token.name not in ("html", "body") and different_languages(attributes.get("lang"), self._file.src_lang):
            return OTHER_LANGUAGE
        return _NOT_TRANSLATED.get(token.name)

    def _kept(self, element: range) -> range:
        """Note the texts of an element that is not translated."""
        tokens = self._tokens[element.start : element.stop]
        reason = self._reason_to_keep(tokens[0]) or ""
        if tokens[0].name not in ("script", "style"):
            texts = ("" if token.name in _INLINE else " " if _is_markup(token) else token.raw for token in tokens)
            self.skipped.append((reason, unescape("".join(texts))))
        for token in tokens[reason not in (NOT_TO_TRANSLATE, OTHER_LANGUAGE) :]:
            self.skipped += [(reason, token.attributes[name]) for name in text_attributes(token)]
        return element

    def _is_inline(self, token: Token) -> bool:
        return token.kind in ("text", "space") or token.name in _INLINE or token.raw.startswith(("<!--", "<?"))

    def _add_run(self, items: list[range]) -> None:
        # In Markdown, a block of HTML that begins with an inline tag is one only while that tag has its own line.
        if items[0] == range(1) and items[1:] and _is_markup(self._tokens[0]) and self._tokens[1].raw[0] == "\n":
            items = items[1:]
        parts: Segment = []
        openers: list[tuple[str, Code]] = []
        for item in items:
            token = self._tokens[item.start]
            if token.kind == "text" or self._is_inside_amount(item.start):
                parts.append(_WHITE_SPACE.sub(" ", unescape(token.raw)))
            elif token.kind == "end":
                is_paired = bool(openers) and openers[-1][0] == token.name
                parts.append(Code("close", item, openers.pop()[1] if is_paired else None))
            else:
                parts.append(code := Code(_role(token, len(item)), item))
                openers += [(token.name, code)] if code.role == "open" else []
        if text_of(parts).strip():
            self._runs.append((range(items[0].start, items[-1].stop), self._with_stops_between_links(merged(parts))))

    def _is_inside_amount(self, index: int) -> bool:
        """Return whether a token is the no-break space of `5 €` or `1 000`. Such a number is copied whole."""
        if self._tokens[index].kind != "space" or not 0 < index < len(self._tokens) - 1:
            return False
        before, after = unescape(self._tokens[index - 1].raw), unescape(self._tokens[index + 1].raw)
        return bool(_AMOUNT.match(before[-1:] + after[:3]))

    def _with_stops_between_links(self, segment: Segment) -> Segment:
        """Separate links that have no words between them and around them, as those of a menu have."""
        parts: Segment = []
        depth = 0
        for part in segment:
            if isinstance(part, str) and depth == 0 and any(map(str.isalnum, part)):
                return segment
            parts.append(part)
            if isinstance(part, Code):
                depth += (part.role == "open") - (part.opener is not None)
                if part.opener and depth == 0 and self._tokens[part.content.start].name == "a":
                    parts.append(Code("stop", range(0)))
        return parts

    def _with_language(self, token: Token) -> str:
        """Return a start tag that names the target language, if it is the root or named the source language."""
        language = self._file.tgt_lang
        if language is None or token.name in _NOT_TRANSLATED:
            return token.raw
        tag = token.raw
        for name in ("lang", "xml:lang"):
            if name in token.attributes or (token.name, name) == ("html", "lang"):
                tag = _with_attribute(tag, name, language_tag(language))
        direction = "rtl" if is_right_to_left(language) else "ltr"
        if token.name == "html" and token.attributes.get("dir", "ltr") not in (direction, "auto"):
            tag = _with_attribute(tag, "dir", direction)
        return tag


class HtmlDocument(Document):
    def __init__(self, file: SourceFile) -> None:
        self._file = TextFile.of(file, _CHARSET)
        self._was_utf8 = not file.content.isascii() and self._file.encode(self._file.text) == file.content
        self._html = HtmlText(self._file.text, file)
        self.segments = self._html.segments
        self.skipped = self._html.skipped

    def write(self, translations: Sequence[Segment]) -> bytes:
        text = self._html.render(translations)
        if declaration := re.search(_CHARSET, text):
            if declaration[1].lower() != "utf-8":
                text = apply_edits(text, [(*declaration.span(1), "utf-8")])
        elif not (text.isascii() or self._was_utf8) and re.search(r"(?i)<html\b", text):
            # Without a declaration, only a byte order mark tells a browser that the page is in UTF-8.
            return replace(self._file, has_byte_order_mark=True).encode(text)
        return self._file.encode(text)


def _role(token: Token, token_count: int) -> Role:
    if token.name == "br":
        return "break"
    if token_count > 1 and token.name != "svg":
        return "word"
    return "open" if token.kind == "start" and token_count == 1 and token.name not in VOID_ELEMENTS else "void"


def _is_markup(token: Token) -> bool:
    return token.kind not in ("text", "space")


def text_attributes(token: Token) -> Iterator[str]:
    """Yield the names of the attributes that hold text for a reader. `value` comes last."""
    attributes = token.attributes
    names = [*_TEXT_ATTRIBUTES, _OWN_TEXT_ATTRIBUTES.get(token.name, "")] if token.name not in ("link", "style") else []
    if token.name == "meta" and _TEXT_IN_META.fullmatch(attributes.get("name") or attributes.get("property", "")):
        names.append("content")
    if token.name == "input" and attributes.get("type", "").lower() in _BUTTONS:
        names.append("value")
    return (name for name in names if attributes.get(name, "").strip())


def _with_text(tag: str, token: Token, name: str, text: str) -> str:
    """An <input> that submits its name also sends its label. Only a <button> can show one text and send another."""
    if name == "value" and token.attributes.get("name") and token.attributes["type"].lower() == "submit":
        attributes = tag[len("<input") : -2 if token.kind == "empty" else -1]
        return f"<button{attributes}>{_escape(text)}</button>"
    return _with_attribute(tag, name, text)


def _with_attribute(tag: str, name: str, value: str) -> str:
    quoted = '"' + _escape(value).replace('"', "&quot;") + '"'
    for other, (start, end) in attribute_values(tag):
        if other == name:
            return tag[:start] + ("" if tag[:start].rstrip().endswith("=") else "=") + quoted + tag[end:]
    return re.sub(r"^<[^\s/>]+", lambda match: f"{match[0]} {name}={quoted}", tag)


def _with_margins_of(old: str, new: str) -> str:
    """Keep the white space around a text, on which the layout of the file depends, and in Markdown its meaning."""
    return old[: len(old) - len(old.lstrip(_BLANKS))] + new.strip(_BLANKS) + old[len(old.rstrip(_BLANKS)) :]


def _escape(text: str) -> str:
    return html.escape(text, quote=False)
