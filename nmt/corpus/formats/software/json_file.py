"""Reads JSON catalogues: those of i18next, Flutter's ARB, Chrome's extensions and FormatJS."""

import json
import re
from collections import defaultdict
from functools import partial

from nmt.corpus import limits
from nmt.corpus.formats.software.entries import Catalogue, Entry, Parts, joined, line_at, space_before, syntax_error
from nmt.corpus.formats.software.nested import Leaf, member_form, with_keys, without_root
from nmt.corpus.languages import language_in_path

_STRING = r'"(?:[^"\\]++|\\.)*+"?'
# Chrome allows comments.
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_TOKEN = re.compile(rf'(?P<string>{_STRING})(?P<colon>\s*+:\s*+)?|[\[\]{{}},]|[^\s\[\]{{}},"]++', re.DOTALL)
# Where each message is an object, it has one of these fields, and beside that only notes.
_MESSAGE_FIELDS = {"message", "defaultMessage", "string", "translation"}
_NOTE_FIELDS = {"description", "placeholders", "notes", "comment", "developer_comment", "context", "meaning", "id"}
_METADATA = "notes and metadata"
_ELISION = re.compile(r"(?<=\w)'(?=[{}<#])")


def read(name: str, text: str) -> Catalogue:
    text = _STRING_OR_COMMENT.sub(_blank_if_comment, text)
    try:
        leaves, roots, other_values = _scan(name, text)
        content = json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        raise syntax_error(name, error.lineno, "JSON", error.msg.removesuffix(" at")) from error
    languages = [entry._replace(write=_write_locale) for path, entry in leaves if path == ("@@locale",)]
    leaves = [leaf for leaf in leaves if leaf.path != ("@@locale",)]
    # Many a short word is the code of a language, so a top key counts as one only if the file's name agrees.
    if len(roots) == 1 and roots[0].text in ("en", language_in_path(name)) and isinstance(content[roots[0].text], dict):
        leaves, languages = without_root(name, leaves, roots), roots
    return Catalogue(list(with_keys(_with_notes_kept(leaves))), languages, other_values)


def _blank_if_comment(match: re.Match[str]) -> str:
    is_comment = match[0].startswith("//") or (match[0][0] == "/" and match[0].endswith("*/"))
    return re.sub(".", " ", match[0]) if is_comment else match[0]


def _scan(name: str, text: str) -> tuple[list[Leaf], list[Entry], int]:
    """Return the strings, the top keys and the number of other values. The library gives no positions."""
    leaves, roots, other_values = [], [], 0
    path: list[str | int] = []
    key = None
    for token in _TOKEN.finditer(text):
        if token["string"]:
            try:
                value = json.loads(token["string"])
            except json.JSONDecodeError:
                break  # The error is raised for the whole text, with its line.
            entry = Entry("", [value], *token.span("string"), partial(_write, value))
            if token["colon"] and path:
                path[-1] = value
                roots += [entry] if len(path) == 1 else []
            else:
                if key:
                    tail = "," + space_before(text, key.start())
                    entry = entry._replace(form=member_form(key["string"], key.start(), key["colon"], tail))
                leaves.append(Leaf(tuple(map(str, path)), entry))
        elif token[0] in ("[", "{"):
            path.append(0)
            if len(path) > limits.NESTING:
                raise limits.too_deep_error(name, line_at(text, token.start()))
        elif token[0] in ("]", "}"):
            del path[-1:]
        elif token[0] != ",":
            other_values += 1
        elif path and isinstance(path[-1], int):
            path[-1] += 1
        key = token if token["colon"] else None
    return leaves, roots, other_values


def _with_notes_kept(leaves: list[Leaf]) -> list[Leaf]:
    fields: dict[tuple[str, ...], set[str]] = defaultdict(set)
    for path, _ in leaves:
        # An object by the name of a message's field is an ordinary group.
        fields[path[:1]].add(path[1] if len(path) == 2 or (path[1:] and path[1] in _NOTE_FIELDS) else "")
    # In i18next, a "description" beside a "message" is text. So every member must look like this.
    has_objects = all(
        "defaultMessage" in names or (len(names & _MESSAGE_FIELDS) == 1 and names <= _MESSAGE_FIELDS | _NOTE_FIELDS)
        for top, names in fields.items()
        if top != ("$schema",)
    )
    marked = []
    for path, entry in leaves:
        if has_objects and len(path) == 2 and path[1] in _MESSAGE_FIELDS:
            path = path[:1]
        elif has_objects or (path and path[0].startswith("@" if path[1:] else "@@")):
            entry = entry._replace(kept=_METADATA)
        marked.append(Leaf(path, entry))
    return marked


def _write(source: str, parts: Parts) -> str:
    # To ICU, the apostrophe of `l'{name}` would quote the placeholder.
    text = joined(parts) if _ELISION.search(source) else _ELISION.sub("’", joined(parts))
    return json.dumps(text, ensure_ascii=False).encode(errors="backslashreplace").decode()


def _write_locale(parts: Parts) -> str:
    return json.dumps(joined(parts).replace("-", "_"))
