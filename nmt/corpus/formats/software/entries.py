"""What the readers of software files return, and which of their values are not text."""

import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from nmt.base.errors import UserError

CATEGORIES = ("zero", "one", "two", "few", "many", "other")
NOT_TEXT = "not text"
# These are the placeholders of Java's `String.format` and of Apple's. The flag " " is left out, for "100% sure".
PRINTF = r"%(?:\d{1,2}\$)?(?:#@\w{1,99}@|[-+0#,(']{0,4}\d{0,4}(?:\.\d{1,4})?(?:t[A-Za-z]|[hlqz]{0,2}[A-Za-z@%]))"
# The key of a group is a part of many other keys, so only so much of it counts.
LONGEST_GROUP_KEY = 200

_FOR_PROGRAMS = re.compile(
    r"true|false|null|ltr|rtl|#[0-9A-Fa-f]{3,8}|[a-z]{2}[-_][A-Z]{2}"
    r"|(?:[a-z][a-z+.-]*+://|mailto:|tel:|data:|urn:|www\.|\.\.?/|/[\w.-]++/)\S*+"
    r"|[a-z][a-z0-9]*+(?:[_.]\w++|[A-Z][a-z0-9]*+)++|[A-Z0-9]++(?:_[A-Z0-9]++)++",
    re.ASCII,
)
_NAME_OF_SETTING = re.compile(
    r"(?:^|[._-]|(?<=[a-z])(?=[A-Z]))(?i:(id|key|values|icon|class|font|family|colou?r|url|href|link|path|slug|locale"
    r"|lang|charset|encoding|round_mode|date\.order))(?:\.\d+)?$|^pref_key_"
)
_SETTING = re.compile(r"[a-z0-9/#][a-z0-9/#_.-]*")
_KEY_OF_SHORTCUT = re.compile(r"[._](?:mnemonic|accelerator)$")
_DATE_FIELD = re.compile(r"([yYMLdDEcHhkKmsSaAzZTwWQG])\1*+|Do|(?:([yYMdDHhms])\2++T?)++")
_SURE_DATE_FIELD = re.compile("yy|YY|MM|dd|DD|EE|LLL|HH|mm")
_QUOTED_IN_DATE = re.compile(r"'[^']*+'|\[[^\[\]]*+\]")
_WORD = re.compile(r"[^\W\d_]+")


class Markup(NamedTuple):
    """A format's own syntax inside a value. The roles are those of a segment's codes."""

    role: Literal["open", "close", "void", "word", "stop"]
    written: str
    text: str = ""  # what a corpus has in its place


Parts = Sequence[str | Markup]


class PluralForm(NamedTuple):
    """Another form can be put at `start`, as `head`, its category, `middle`, its value and `tail`."""

    category: str
    start: int
    head: str
    middle: str
    tail: str
    is_ordinal: bool = False


class Entry(NamedTuple):
    """A value, which the file's text has from `start` up to `end`. The `key` of a plural form lacks its category."""

    key: str
    parts: Parts
    start: int
    end: int
    write: Callable[[Parts], str]  # This returns what must stand there for another value.
    kept: str = ""  # This says why the format does not let it be translated.
    form: PluralForm | None = None

    @property
    def id(self) -> str:
        return self.key + self.form.category if self.form else self.key

    @property
    def text(self) -> str:
        return "".join(part if isinstance(part, str) else part.text for part in self.parts)


class Catalogue(NamedTuple):
    entries: list[Entry]
    languages: Sequence[Entry] = ()  # These are the places at which the file names its language.
    other_values: int = 0  # how many numbers, booleans and nulls it has besides

    @property
    def language(self) -> str | None:
        return self.languages[0].text if self.languages else None


def joined(parts: Parts) -> str:
    """Return a value with its markup as it is written."""
    return "".join(part if isinstance(part, str) else part.written for part in parts)


def is_text(entry: Entry) -> bool:
    """Return whether a value is for people, and is no address, identifier, setting or pattern of a date."""
    text, key = entry.text.strip(), entry.key[-LONGEST_GROUP_KEY:]
    name = _SETTING.fullmatch(text) and _NAME_OF_SETTING.search(key)
    is_setting = (name and (name[1] or "").lower() != text) or _KEY_OF_SHORTCUT.search(key)
    return not (is_setting or _FOR_PROGRAMS.fullmatch(text) or _is_date_pattern(text))


def _is_date_pattern(text: str) -> bool:
    if text.count("%") > 1 and not _WORD.search(re.sub(r"%[-_0^:]?[A-Za-z]T?", "", text)):
        return True
    fields = _QUOTED_IN_DATE.sub(" ", text)
    return bool(_SURE_DATE_FIELD.search(fields)) and all(map(_DATE_FIELD.fullmatch, _WORD.findall(fields)))


def with_percent_doubled(text: str, source: str) -> str:
    """Double each % that a translation has added to a format string, where it would begin a placeholder."""
    placeholders = set(re.findall(f"{PRINTF}|%", source))
    if "%" in placeholders or not placeholders:
        return text
    return re.sub(
        f"{PRINTF}|%", lambda match: "%" * (match[0] not in placeholders and match[0] != "%%") + match[0], text
    )


def space_before(text: str, position: int) -> str:
    """Return the line end and the indentation before a place, or else the spaces there."""
    before = text[max(0, position - LONGEST_GROUP_KEY) : position]
    space = before[len(before.rstrip()) :]
    return space[max(0, space.rfind("\n")) :]


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def syntax_error(name: str, line: int, kind: str, problem: str, remedy: str = "correct that place") -> UserError:
    return UserError(f"{name} line {line} is not valid {kind} ({problem}); {remedy}")
