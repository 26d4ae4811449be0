"""Reads the lines that mark admonitions, containers, tabs and alerts in the common dialects of Markdown.

Such a line stays as it is, apart from its title.
"""

import re
from itertools import islice, takewhile

from markdown_it.rules_block import StateBlock, blockquote

# The body of these is indented: `!!! note "Title"`, `??? tip` and `=== "Tab"` of Python-Markdown
_INDENTING = re.compile(r'(?:!!!|\?\?\?\+?|===[!+]{0,2}(?= +"))(?: *+(?=")| ?[a-z][\w-]*+| [A-Z]\w*+(?= *+(?:"|$)))')
_QUOTED_TITLE = re.compile(r'[\w -]*+"(?P<title>.+)"$| ++(?P<bare>[^\Wa-z].*)')
_MARKER = re.compile(
    r":{3,}+ *+(?:\{[\w-]++\}|[\w.-]*+)"  # `:::tip` of Docusaurus and VuePress, `::: {.note}` of Pandoc, MyST
    r"|/{3,}+(?: *+[\w-]++(?: *+\||$)|$)"  # `/// note | Title` of PyMdown
    r"|\[![A-Za-z-]++\][-+]?(?= |$)"  # `[!NOTE]` of GitHub and Obsidian
    r"|(?=\{%[^%]*+%\}$|\{\{[<%][^{}]*[>%]\}\}$|\{:[^{}]*+\}$)"  # a tag of Liquid or Hugo, attributes of kramdown
)
_TITLE = re.compile(r'\[(?P<title>.+)\](?:\{[^{}]*+\})?$|.*?\b(?:title|label|alt-text)="(?P<value>[^"]++)"')
_BARE_TITLE = re.compile(r" *+(?P<bare>[^{}=:\s](?:[^{}=]*[^{}=:\s])?)(?: ++:{3,}+| *+\{[^{}]*+\})?$")
_OPTION = re.compile(r":[\w-]++:(?: |$)")  # of a directive of MyST
_MOST_LAZY_LINES = 8


def box(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """This is a block rule of markdown-it. The title becomes an inline token that knows its column."""
    line = _text_of(state, start)
    indenting = _INDENTING.match(line)
    marker = indenting or _MARKER.match(line)
    if not marker or state.sCount[start] - state.blkIndent >= 4:
        return False
    if silent:
        return True
    state.push("box_open", "", 1).map = [start, start + 1]
    patterns = (_QUOTED_TITLE,) if indenting else (_TITLE, _BARE_TITLE)
    if title := next(filter(None, (pattern.match(line, marker.end()) for pattern in patterns)), None):
        token = state.push("inline", "", 0)
        token.content, token.map, token.children = title[title.lastindex or 0], [start, start + 1], []
        offset = state.bMarks[start] + state.tShift[start] + title.start(title.lastindex or 0)
        token.meta["column"] = offset - state.src.rfind("\n", 0, offset) - 1
    else:
        state.tokens[-1].content = line[marker.end() :]
    state.line = start + 1
    while line.startswith(":::{") and state.line < end and _OPTION.match(_text_of(state, state.line)):
        state.line += 1
    if indenting:
        _read_body(state, end)
    state.push("box_close", "", -1)
    return True


def short_sighted_quotation(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """The library's rule looks past any number of lines without `>`, though the quotation may end at the first.

    Then many quotations take quadratic time. A paragraph still goes on beyond the lines that the rule sees.
    """
    if not silent and blockquote(state, start, end, True):
        block = takewhile(lambda line: not state.isEmpty(line), range(start, end))
        lazy_lines = (line for line in block if state.src[state.bMarks[line] + state.tShift[line]] != ">")
        end = next(islice(lazy_lines, _MOST_LAZY_LINES, None), end)
    return blockquote(state, start, end, silent)


def _text_of(state: StateBlock, line: int) -> str:
    return state.src[state.bMarks[line] + state.tShift[line] : state.eMarks[line]].rstrip()


def _read_body(state: StateBlock, end: int) -> None:
    line_max = state.lineMax
    state.blkIndent += 4
    outside = (
        line for line in range(state.line, end) if not state.isEmpty(line) and state.sCount[line] < state.blkIndent
    )
    state.lineMax = next(outside, end)
    state.md.block.tokenize(state, state.line, state.lineMax)
    state.blkIndent -= 4
    state.lineMax = line_max
