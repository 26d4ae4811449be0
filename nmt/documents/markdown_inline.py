"""Turns the text of a Markdown paragraph into a segment, and a segment into Markdown that means exactly that."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from markdown_it import MarkdownIt, rules_inline
from markdown_it.common.utils import unescapeAll
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from nmt.documents.markdown_boxes import box, short_sighted_quotation
from nmt.segments.parser import VOID_ELEMENTS
from nmt.segments.spans import Code, Role, Segment, merged, text_of

MAX_NESTING = 50
_Rule = Callable[[StateInline, bool], bool]
# These belong to common dialects: footnotes, task lists, anchors of headings, templates and formulas.
_VOID_EXTENSION = re.compile(
    r"\[\^[^\[\]\s]+\]|^\[[ xX]\](?= )|\{[#:][^{}\n]*\}|\{%(?:(?!\{%).)*?%\}|\{\{[<%](?:(?!\{\{).)*?[>%]\}\}"
)
# These begin a line of their own: a definition or a footnote.
_LINE_MARKER = re.compile(r"^(?:: |\[\^[^\[\]\s]+\]:)", re.MULTILINE)
_EMOJI = re.compile(r"(?<!\w):[0-9_+-]*+[a-z][a-z0-9_+-]*+:(?!\w)")
_FORMULA = re.compile(r"\$\$[^$]+\$\$|\$[^\s$][^$\n]*(?<=\S)\$(?!\w)")
_HTML_TAG = re.compile(r"<(/?)([A-Za-z][\w-]*)")
_NOT_TO_TRANSLATE = r"""[^<>]*translate=["']?no"""
_HTML_CODE = re.compile(
    rf"<(code|kbd|samp)\b[^<>]*+>(?:(?!<\1\b).)*?</\1>"
    rf"|<(?={_NOT_TO_TRANSLATE})(\w++)[^<>]*+>(?:(?!<{_NOT_TO_TRANSLATE}).)*?</\2>",
    re.DOTALL,
)
# A title stands last in the brackets after a link, in any of three kinds of quotes.
_TITLE = re.compile(r"""(?<=\s)(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\((?:[^()\\]|\\.)*\))(?=\s*\)\Z)""")
_PUNCTUATION = re.compile(r"[\\`*_\[\]<>&~$!{]")
_STARTS_BLOCK = re.compile(r"^(\s*\d*)([#>+=|-]|:(?=-)|(?<=\d)[.)]|\*(?= )|~(?=~~)|`(?=``))")


class Markup(NamedTuple):
    """The content of a code. `as_html` is for emphasis that Markdown cannot express where it has come to stand."""

    raw: str
    as_html: str | None = None
    image_text: str | None = None  # An image is written as `![`, this text and `raw`.

    @property
    def title(self) -> str | None:
        """The title of the link or image that this markup ends, if it has one of its own."""
        match = _TITLE.search(self.raw) if self.raw.startswith("](") else None
        return unescapeAll(match[0][1:-1]) if match else None

    def with_title(self, title: str) -> "Markup":
        """Return the markup with another title."""
        escaped = re.sub(r'["\\&]', r"\\\g<0>", title)
        return self._replace(raw=_TITLE.sub(lambda _: f'"{escaped}"', self.raw))

    def with_image_text(self, text: str) -> "Markup":
        """Return the markup with another text for its image."""
        return self._replace(image_text=re.sub(r"[\\\[\]*_`<]", r"\\\g<0>", text))


def make_parser() -> MarkdownIt:
    """Return a parser for GitHub's Markdown whose inline tokens remember how they were written."""
    parser = MarkdownIt("commonmark", {"maxNesting": MAX_NESTING}).enable(["table", "strikethrough"])
    interrupted = ["paragraph", "reference", "blockquote", "list"]
    parser.block.ruler.before("fence", "box", box, {"alt": interrupted})
    parser.block.ruler.at("blockquote", short_sighted_quotation, {"alt": interrupted})
    parser.inline.ruler.before("escape", "extension", _extension)
    rules = {"link": rules_inline.link, "image": rules_inline.image, "autolink": rules_inline.autolink}
    for name, rule in (*rules.items(), ("backticks", rules_inline.backtick)):
        parser.inline.ruler.at(name, _remembering(rule))
    return parser


def read_inline(tokens: list[Token]) -> Segment:
    """Return the segment for the children of an inline token."""
    return merged(_parts(tokens))


def write_inline(segment: Segment, parser: MarkdownIt, references: dict[str, Any]) -> str:
    """Return Markdown for a segment, with escapes and HTML only if it would otherwise be read differently."""
    meaning = _meaning(segment)
    # At the start of a paragraph, these characters could begin a block of HTML or the definition of a link.
    may_begin_block = text_of(segment[:1]).startswith(("<", "["))
    for escapes, uses_html in ((may_begin_block, False), (True, False), (True, True)):
        text = "".join(_write_part(part, escapes, uses_html) for part in segment)
        if _meaning(read_inline(parser.parseInline(text, references)[0].children or [])) == meaning:
            break
    return text


def escape_block_start(line: str) -> str:
    """Keep a line of text from beginning a list, a heading or another block."""
    return _STARTS_BLOCK.sub(r"\1\\\2", line)


def _write_part(part: str | Code, escapes: bool, uses_html: bool) -> str:
    if isinstance(part, str):
        return _PUNCTUATION.sub(r"\\\g<0>", part) if escapes else part
    markup = part.content
    if markup.image_text is not None:
        return f"![{markup.image_text}{markup.raw}"
    return markup.as_html if uses_html and markup.as_html else markup.raw


def _meaning(segment: Segment) -> list[str]:
    parts = [f"\0{part.content.raw.strip()}\0" if isinstance(part, Code) else part for part in segment]
    return "".join(parts).replace("\0", " \0 ").split()


def _parts(tokens: list[Token]) -> Iterator[str | Code]:
    openers: list[Code] = []
    html_openers: dict[str, Code] = {}
    is_marker = [token.meta.get("role") == "stop" for token in tokens]
    numbered = enumerate(tokens)
    for index, token in numbered:
        raw = token.meta.get("raw", "")
        if token.type == "text":
            yield token.content
        elif token.type == "softbreak":
            yield Code("stop", Markup("\n")) if any(is_marker[max(0, index - 1) : index + 2]) else " "
        elif token.type == "hardbreak":
            yield Code("break", Markup("  \n"))
        elif token.type == "image":
            yield Code("void", Markup(token.meta["tail"], image_text=token.content))
        elif token.type == "link_open" and token.markup == "autolink":
            next(numbered), next(numbered)
            yield Code("word", Markup(raw))
        elif token.nesting == 1:
            openers.append(Code("open", Markup("[") if token.tag == "a" else Markup(token.markup, f"<{token.tag}>")))
            yield openers[-1]
        elif token.nesting == -1:
            markup = Markup(token.meta["tail"]) if token.tag == "a" else Markup(token.markup, f"</{token.tag}>")
            yield Code("close", markup, openers.pop())
        elif token.type == "html_inline":
            yield _html_code(token.content, html_openers)
        else:
            yield Code(token.meta.get("role", "word"), Markup(raw))


def _html_code(raw: str, openers: dict[str, Code]) -> Code:
    tag = _HTML_TAG.match(raw)
    name = tag[2].lower() if tag else ""
    if tag and tag[1]:
        return Code("close", Markup(raw), openers.pop(name, None))
    if not tag or name in VOID_ELEMENTS or raw.endswith("/>"):
        return Code("break" if name == "br" else "void", Markup(raw))
    openers[name] = Code("open", Markup(raw))
    return openers[name]


def _extension(state: StateInline, silent: bool) -> bool:
    """Read what must be kept although CommonMark takes it for text."""
    patterns: tuple[tuple[re.Pattern[str], Role], ...] = (
        (_LINE_MARKER, "stop"),
        (_VOID_EXTENSION, "void"),
        (_EMOJI, "void"),
        (_FORMULA, "word"),
        (_HTML_CODE, "word"),
    )
    for pattern, role in patterns:
        if match := pattern.match(state.src, state.pos, state.posMax):
            if not silent:
                state.push("extension", "", 0).meta = {"raw": match[0], "role": role}
            state.pos = match.end()
            return True
    return False


def _remembering(rule: _Rule) -> _Rule:
    """Return a rule that notes in its tokens the text that it has read, and what follows the label of a link."""

    def remembering_rule(state: StateInline, silent: bool) -> bool:
        start = state.pos
        token_count = len(state.tokens)
        if not rule(state, silent):
            return False
        new_tokens = [token for token in state.tokens[token_count:] if token.type != "text"]
        if new_tokens:
            new_tokens[0].meta["raw"] = state.src[start : state.pos]
            if state.src[start] in "![":
                label_start = state.src.index("[", start)
                label_end = state.md.helpers.parseLinkLabel(state, label_start)
                tail = state.src[label_end : state.pos]
                # The label of `[name]` and of `[name][]` also names the address, and it is about to be translated.
                is_shortcut = tail in ("]", "][]")
                new_tokens[-1].meta["tail"] = f"]{state.src[label_start:label_end]}]" if is_shortcut else tail
        return True

    return remembering_rule
