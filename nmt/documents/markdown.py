"""Markdown. The text of each paragraph, heading and table cell is replaced where it stands."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

from markdown_it.token import Token

from nmt.base.errors import UserError
from nmt.documents.document import COMMENTS, NOT_TO_TRANSLATE, PROGRAM_CODE, Document, SourceFile
from nmt.documents.html import HtmlText, text_attributes
from nmt.documents.html_tokens import tokenize_html
from nmt.documents.markdown_anchors import anchors_for
from nmt.documents.markdown_inline import (
    MAX_NESTING,
    Markup,
    escape_block_start,
    make_parser,
    read_inline,
    write_inline,
)
from nmt.documents.text_file import TextFile
from nmt.segments.spans import Code, Edit, Segment, apply_edits, codes_of, text_of

_FRONT_MATTER = re.compile(
    r"---[ \t]*\n(?!\n)(?:.*\n)*?(?:---|\.\.\.)[ \t]*(?:\n|\Z)|\+\+\+\n(?:.*\n)*?\+\+\+(?:\n|\Z)"
)
# A line may end at a space that a letter follows, unless that space is in code, in a tag or in the address of a link.
_WRAP_POINT = re.compile(
    r"`+[^`]*`+|<[^<>]*>|\]\((?:[^()]|\([^()]*+\))*+\)|\$[^$]*\$|\{[^{}]*\}|(?<![ \\])( )(?=[^\W\d_])"
)
_NOT_FOUND = "with control characters"
_IN_TITLE = str.maketrans('"[]{}', "'()()")  # These could end the title of a box.


class _Block(NamedTuple):
    """The place of some inline text in the file."""

    start: int
    end: int
    kind: str  # This is "paragraph", "heading", "box", "th" or "td".
    later_prefix: str  # This begins its later lines, as `> ` does in a quotation.
    width: int | None  # This is the length of its longest line, if it was wrapped.
    segment: Segment


class _HtmlBlock(NamedTuple):
    start: int
    end: int
    later_prefix: str
    text: str  # without the marks of the lists and quotations around it
    html: HtmlText


class MarkdownDocument(Document):
    def __init__(self, file: SourceFile) -> None:
        self._file = TextFile.of(file)
        text = self._file.text
        front_matter = _FRONT_MATTER.match(text)
        body = "\n" * front_matter[0].count("\n") + text[front_matter.end() :] if front_matter else text
        self._parser = make_parser()
        self._references: dict[str, Any] = {}
        tokens = self._parser.parse(body.replace("\r", " "), self._references)
        for token in tokens:
            if token.map and token.level >= MAX_NESTING - 1:
                raise UserError(
                    f"{file.name} line {token.map[0] + 1} nests {MAX_NESTING} deep, which is the limit; flatten it"
                )
        self._lines = text.split("\n")
        self._line_starts = [0, *accumulate(len(line) + 1 for line in self._lines)]

        self.skipped: list[tuple[str, str]] = list(
            self._skipped_blocks(front_matter[0] if front_matter else "", tokens)
        )
        self._blocks = list(self._find_blocks(tokens))
        headings = [block for block in self._blocks if block.kind == "heading"]
        anchors = anchors_for([_heading_text(block.segment) for block in headings], text, file.linked)
        self._anchors = {block.start: anchor for block, anchor in zip(headings, anchors, strict=True)}
        codes = [part for block in self._blocks for part in block.segment if isinstance(part, Code)]
        self._images = [code for code in codes if code.content.image_text]
        self._titled = [code for code in codes if code.content.title]
        self._html_blocks = [self._html_block(token, file) for token in tokens if token.type == "html_block"]
        self.skipped += [item for code in codes for item in _skipped_in(code.content.raw)]
        self.skipped += [item for block in self._html_blocks for item in block.html.skipped]
        self.segments = [block.segment for block in self._blocks]
        self.segments += [self._read(image.content.image_text) for image in self._images]
        self.segments += [[code.content.title] for code in self._titled]
        self.segments += [segment for *_, html in self._html_blocks for segment in html.segments]

    def write(self, translations: Sequence[Segment]) -> bytes:
        pairs = iter(zip(self.segments, translations, strict=True))
        block_translations = [translation for _, translation in islice(pairs, len(self._blocks))]
        new_codes: dict[Code, Code] = {}
        for codes, with_text in ((self._images, Markup.with_image_text), (self._titled, Markup.with_title)):
            for code, (segment, translation) in zip(codes, pairs, strict=False):
                if translation != segment:
                    markup = new_codes.get(code, code).content
                    new_codes[code] = replace(code, content=with_text(markup, text_of(translation)))

        edits: list[Edit] = []
        for block, translation in zip(self._blocks, block_translations, strict=True):
            translation = [new_codes.get(part, part) if isinstance(part, Code) else part for part in translation]
            if translation != block.segment:
                anchor = self._anchors.get(block.start, "")
                edits.append((block.start, block.end, anchor + self._lay_out(translation, block)))
        for start, end, prefix, text, html in self._html_blocks:
            new_text = html.render([translation for _, translation in islice(pairs, len(html.segments))])
            if new_text != text:
                first, *others = new_text.split("\n")
                later = (prefix + line if line else prefix.rstrip() for line in others)
                edits.append((start, end, "\n".join([first, *later])))
        return self._file.encode(apply_edits(self._file.text, edits))

    def _read(self, text: str) -> Segment:
        return [text_of(read_inline(self._parser.parseInline(text, self._references)[0].children or []))]

    def _skipped_blocks(self, front_matter: str, tokens: list[Token]) -> Iterator[tuple[str, str]]:
        yield from (("front matter", re.sub(r"^[\w -]+[:=]", "", line)) for line in front_matter.split("\n"))
        for token in tokens:
            if token.type in ("fence", "code_block", "box_open"):
                yield PROGRAM_CODE, token.content
        for reference in self._references.get("references", {}).values():
            yield "titles in the definitions of links", reference["title"]

    def _html_block(self, token: Token, file: SourceFile) -> _HtmlBlock:
        assert token.map is not None
        text = token.content.lstrip(" \t").removesuffix("\n")
        first, last = token.map[0], token.map[0] + text.count("\n")
        column = len(self._lines[first]) - len(text.partition("\n")[0])
        own_indent = token.content[: token.content.index("<")]
        prefix = re.sub(r"[^>\t]", " ", self._lines[first][:column]).removesuffix(own_indent)
        start, end = self._line_starts[first] + column, self._line_starts[last + 1] - 1
        return _HtmlBlock(start, end, prefix, text, HtmlText(text, file))

    def _find_blocks(self, tokens: list[Token]) -> Iterator[_Block]:
        cell_end = 0
        for opening, token in pairwise(tokens):
            if token.type != "inline" or not token.content.strip() or token.map is None:
                continue
            kind = opening.type.removesuffix("_open")
            first_line = token.map[0]
            if kind == "box":
                start = self._line_starts[first_line] + token.meta["column"]
                yield _Block(start, start + len(token.content), kind, "", None, read_inline(token.children or []))
                continue
            if kind in ("th", "td"):
                written = token.content.replace("|", "\\|")
                start = self._file.text.find(
                    written, max(cell_end, self._line_starts[first_line]), self._line_starts[first_line + 1]
                )
                if start >= 0:
                    cell_end = start + len(written)
                    yield _Block(start, cell_end, kind, "", None, read_inline(token.children or []))
                else:
                    self.skipped.append((_NOT_FOUND, token.content))
                continue
            contents = [line.strip() for line in token.content.split("\n")]
            lines = self._lines[first_line : first_line + len(contents)]
            columns = [line.rfind(content) for line, content in zip(lines, contents, strict=False)]
            if min(columns) >= 0:
                start = self._line_starts[first_line] + columns[0]
                end = self._line_starts[first_line + len(lines) - 1] + columns[-1] + len(contents[-1])
                segment = read_inline(token.children or [])
                has_breaks = any(isinstance(part, Code) and "\n" in part.content.raw for part in segment)
                is_wrapped = kind == "paragraph" and len(lines) > 1 and not has_breaks
                prefixes = [line[:column] for line, column in zip(lines, columns, strict=True)]
                prefix = min(prefixes[1:] or prefixes, key=len)
                width = max(len(prefix), *map(len, contents)) if is_wrapped else None
                yield _Block(start, end, kind, prefix, width, segment)
            else:
                self.skipped.append((_NOT_FOUND, token.content))

    def _lay_out(self, translation: Segment, block: _Block) -> str:
        if block.kind == "box":
            translation = [part.translate(_IN_TITLE) if isinstance(part, str) else part for part in translation]
            return write_inline(translation, self._parser, self._references)
        text = write_inline(translation, self._parser, self._references)
        if block.kind in ("th", "td"):
            return text.replace("|", "\\|")
        lines = [escape_block_start(line.lstrip()) for line in text.split("\n")]
        if block.width:
            lines = [part for line in lines for part in _wrap(line, block.width)]
        return f"\n{block.later_prefix}".join(lines)


def _heading_text(segment: Segment) -> str:
    """Return the text of which a renderer makes the anchor."""
    shown = {code for code in codes_of(segment) if code.content.raw.startswith(("`", ":", "$"))}
    return "".join(part if isinstance(part, str) else part.content.raw * (part in shown) for part in segment)


def _skipped_in(raw: str) -> Iterator[tuple[str, str]]:
    """Yield the texts that an inline code holds, each after its reason."""
    if raw.startswith("<!--"):
        yield COMMENTS, raw[4:-3]
    elif raw.startswith("<"):
        tokens = tokenize_html(raw)
        reason = NOT_TO_TRANSLATE if "translate" in tokens[0].attributes else PROGRAM_CODE
        yield reason, "".join(token.raw for token in tokens if token.kind == "text")
        yield from (("attributes of tags", tokens[0].attributes[name]) for name in text_attributes(tokens[0]))
    elif raw.startswith(("`", "{")):
        yield PROGRAM_CODE, raw.strip("`")


def _wrap(line: str, width: int) -> Iterator[str]:
    points = [match.start() for match in _WRAP_POINT.finditer(line) if match[1]]
    start = 0
    for point, next_point in pairwise([*points, len(line)]):
        if next_point - start > width:
            yield line[start:point]
            start = point + 1
    yield line[start:]
