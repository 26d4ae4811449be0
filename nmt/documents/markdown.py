"""Markdown. The text of each paragraph, heading and table cell is replaced where it stands."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

from markdown_it.token import Token

from nmt.base.errors import UserError
from nmt.documents.document import Document, SourceFile
from nmt.documents.html import HtmlText
from nmt.documents.markdown_inline import (
    MAX_NESTING,
    Markup,
    escape_block_start,
    make_parser,
    read_inline,
    write_inline,
)
from nmt.documents.text_file import TextFile
from nmt.translation.spans import Code, Edit, Segment, apply_edits, text_of

_FRONT_MATTER = re.compile(
    r"---[ \t]*\n(?!\n)(?:.*\n)*?(?:---|\.\.\.)[ \t]*(?:\n|\Z)|\+\+\+\n(?:.*\n)*?\+\+\+(?:\n|\Z)"
)
# A line may end at a space that a letter follows, unless that space is in code, in a tag or in the address of a link.
_WRAP_POINT = re.compile(r"`+[^`]*`+|<[^<>]*>|\]\([^)]*\)|\$[^$]*\$|\{[^{}]*\}|(?<![ \\])( )(?=[^\W\d_])")


class _Block(NamedTuple):
    """The place of some inline text in the file."""

    start: int
    end: int
    kind: str  # This is "paragraph", "heading", "th" or "td".
    later_prefix: str  # This begins its later lines, as `> ` does in a quotation.
    width: int | None  # This is the length of its longest line, if it was wrapped.
    segment: Segment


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

        self._blocks = list(self._find_blocks(tokens))
        codes = [part for block in self._blocks for part in block.segment if isinstance(part, Code)]
        self._images = [code for code in codes if code.content.image_text]
        self._titled = [code for code in codes if code.content.title]
        self._html_blocks = []
        for token in tokens:
            if token.type == "html_block" and token.map and token.level == 0:
                start, end = (min(self._line_starts[line], len(text)) for line in token.map)
                self._html_blocks.append((start, end, HtmlText(text[start:end], file)))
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
                edits.append((block.start, block.end, self._lay_out(translation, block)))
        for start, end, html in self._html_blocks:
            edits.append(
                (start, end, html.render([translation for _, translation in islice(pairs, len(html.segments))]))
            )
        return self._file.encode(apply_edits(self._file.text, edits))

    def _read(self, text: str) -> Segment:
        return [text_of(read_inline(self._parser.parseInline(text, self._references)[0].children or []))]

    def _find_blocks(self, tokens: list[Token]) -> Iterator[_Block]:
        cell_end = 0
        for opening, token in pairwise(tokens):
            if token.type != "inline" or not token.content.strip() or token.map is None:
                continue
            kind = opening.type.removesuffix("_open")
            first_line = token.map[0]
            if kind in ("th", "td"):
                written = token.content.replace("|", "\\|")
                start = self._file.text.find(
                    written, max(cell_end, self._line_starts[first_line]), self._line_starts[first_line + 1]
                )
                if start >= 0:
                    cell_end = start + len(written)
                    yield _Block(start, cell_end, kind, "", None, read_inline(token.children or []))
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
                width = max(map(len, contents)) if is_wrapped else None
                yield _Block(start, end, kind, lines[-1][: columns[-1]], width, segment)

    def _lay_out(self, translation: Segment, block: _Block) -> str:
        text = write_inline(translation, self._parser, self._references)
        if block.kind in ("th", "td"):
            return text.replace("|", "\\|")
        lines = [escape_block_start(line.lstrip()) for line in text.split("\n")]
        if block.width:
            lines = [part for line in lines for part in _wrap(line, block.width)]
        return f"\n{block.later_prefix}".join(lines)


def _wrap(line: str, width: int) -> Iterator[str]:
    points = [match.start() for match in _WRAP_POINT.finditer(line) if match[1]]
    start = 0
    for point, next_point in pairwise([*points, len(line)]):
        if next_point - start > width:
            yield line[start:point]
            start = point + 1
    yield line[start:]
