"""Reads YAML locale files, such as those of Rails and Symfony. An alias is never expanded."""

import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

import yaml

from nmt.corpus import limits
from nmt.corpus.formats.software.entries import NOT_TEXT, Catalogue, Entry, Parts, joined, line_at, syntax_error
from nmt.corpus.formats.software.nested import Leaf, member_form, with_keys, without_root
from nmt.corpus.languages import is_locale

_STRING_TAG = "tag:yaml.org,2002:str"
_ANCHOR_AND_TAG = re.compile(r"(?:[&!]\S*+(?:\s|#[^\n]*+)*+)*+")
_NEEDS_ESCAPE = re.compile("[\0-\t\v-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")
# Every version of YAML reads a text as a string if it begins with a letter and has none of these.
_NOT_PLAIN = re.compile(r"\A(?:y|n|yes|no|on|off|true|false|null)\Z|:\s|\s#|[:\s]\Z|\n", re.IGNORECASE)
_NOT_PLAIN_IN_FLOW = re.compile(r"[,?:\[\]{}]")
_NARROWEST_FOLDING = 60


@dataclass
class _Collection:
    is_mapping: bool
    is_flow: bool
    name: str = ""  # of the member that is being read
    key: yaml.ScalarEvent | None = None
    nodes: int = 0


def read(name: str, text: str) -> Catalogue:
    leaves, roots, other_values = [], [], 0
    stack: list[_Collection] = []
    for event in _events(name, text):
        if isinstance(event, yaml.CollectionEndEvent):
            stack.pop()
        if not isinstance(event, yaml.NodeEvent):
            continue
        parent = stack[-1] if stack else _Collection(is_mapping=False, is_flow=False)
        is_key = parent.is_mapping and parent.nodes % 2 == 0
        if is_key:
            parent.key = event if isinstance(event, yaml.ScalarEvent) else None
            parent.name = parent.key.value if parent.key else ""
        elif not parent.is_mapping:
            parent.name = str(parent.nodes)
        parent.nodes += 1
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(_Collection(isinstance(event, yaml.MappingStartEvent), bool(event.flow_style)))
            if len(stack) > limits.NESTING:
                raise limits.too_deep_error(name, line_at(text, _span(event)[0]))
        elif isinstance(event, yaml.ScalarEvent) and is_key:
            roots += [_entry(text, event, parent)] if len(stack) == 1 else []
        elif isinstance(event, yaml.ScalarEvent) and not any(each.is_mapping and each.nodes % 2 for each in stack):
            entry = _entry(text, event, parent)
            if event.value and not _is_string(event):
                other_values += 1
                entry = entry._replace(kept=NOT_TEXT)
            leaves.append(Leaf(tuple(each.name for each in stack), _with_form(text, entry, parent)))
    in_name = PurePath(name).name.split(".")
    has_root = all(is_locale(root.text, in_name) for root in roots) and all(len(leaf.path) > 1 for leaf in leaves)
    if not (roots and has_root):
        return Catalogue(list(with_keys(leaves)), [], other_values)
    return Catalogue(list(with_keys(without_root(name, leaves, roots))), roots, other_values)


def _events(name: str, text: str) -> Iterator[yaml.Event]:
    loader = None
    try:
        loader = yaml.SafeLoader(text)
        while loader.check_event():
            yield loader.get_event()
    except yaml.reader.ReaderError as error:
        raise syntax_error(name, line_at(text, error.position), "YAML", "a control character") from error
    except yaml.MarkedYAMLError as error:
        # The end of the file says little about a quote that is never closed.
        is_unclosed = error.context_mark and error.problem_mark and error.problem_mark.index >= len(text)
        mark = error.context_mark if is_unclosed else error.problem_mark
        remedy = "check its indentation, and put a text with special characters in quotes"
        raise syntax_error(name, mark.line + 1 if mark else 1, "YAML", str(error.problem), remedy) from error
    except (ValueError, OverflowError) as error:
        raise syntax_error(
            name, loader.line + 1 if loader else 1, "YAML", "an escape or a number out of range"
        ) from error


def _span(event: yaml.Event) -> tuple[int, int]:
    assert event.start_mark
    assert event.end_mark
    return event.start_mark.index, event.end_mark.index


def _is_string(event: yaml.ScalarEvent) -> bool:
    if event.style or event.tag:
        return event.tag in (None, "!", _STRING_TAG)
    is_symbol = event.value.startswith(":")  # In Rails, it refers to another key.
    return (
        not is_symbol and yaml.resolver.Resolver().resolve(yaml.ScalarNode, event.value, (True, False)) == _STRING_TAG
    )


def _entry(text: str, event: yaml.ScalarEvent, parent: _Collection) -> Entry:
    start, end = _span(event)
    written = _ANCHOR_AND_TAG.sub("", text[start:end], 1)
    start = end - len(written)
    if not written:
        return Entry("", [], start, end, lambda parts: " " + _write('"', False, parts))
    if event.style not in ("|", ">"):
        return Entry("", [event.value], start, end, partial(_write, event.style, parent.is_flow))
    # Blank lines after a block stay where they are.
    length = len(written.rstrip(" \n"))
    written = written[:length] + written[length:].partition("\n")[0]
    return Entry("", [event.value], start, start + len(written), partial(_write_block, written, event.value))


def _with_form(text: str, entry: Entry, parent: _Collection) -> Entry:
    if not (parent.key and parent.key.start_mark) or entry.kept:
        return entry
    start, end = _span(parent.key)
    before = "" if parent.is_flow else text[start - parent.key.start_mark.column : start]
    if before.strip(" -") or parent.key.anchor:
        return entry
    tail = ", " if parent.is_flow else "\n" + " " * len(before)
    return entry._replace(form=member_form(text[start:end], start, ": ", tail))


def _write(style: str | None, is_flow: bool, parts: Parts) -> str:
    """Write a value in the style of its source, or else in double quotes."""
    text = joined(parts)
    if not (_NEEDS_ESCAPE.search(text) or "\n" in text):
        if style == "'":
            return "'" + text.replace("'", "''") + "'"
        if (
            not style
            and text[:1].isalpha()
            and not (_NOT_PLAIN.search(text) or (is_flow and _NOT_PLAIN_IN_FLOW.search(text)))
        ):
            return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).rstrip("\n")


def _write_block(written: str, source: str, parts: Parts) -> str:
    text = joined(parts)
    header, *old_lines = written.split("\n")
    body = text.rstrip("\n")
    is_folded = header[0] == ">"
    has_same_end = text[len(body) :] == source[len(source.rstrip("\n")) :]
    is_indented = re.search(r"(?m)^ " if is_folded else r"\A\s|^ +\Z", body, re.MULTILINE) or body[:1].isspace()
    if not (has_same_end and body and source[:1].strip()) or is_indented or _NEEDS_ESCAPE.search(text):
        return _write('"', False, parts) + re.sub(r"^\S+", "", header)
    indentation = old_lines[0][: len(old_lines[0]) - len(old_lines[0].lstrip(" "))]
    lines = body.split("\n")
    if is_folded:
        width = max(_NARROWEST_FOLDING, *(len(line) - len(indentation) for line in old_lines))
        lines = [piece for line in lines for piece in ([*_folded(line, width), ""] if line else [""])][:-1]
    return "\n".join([header, *(line and indentation + line for line in lines)])


def _folded(line: str, width: int) -> list[str]:
    pieces = textwrap.wrap(line, width, break_long_words=False, break_on_hyphens=False)
    return pieces if " ".join(pieces) == line else [line]
