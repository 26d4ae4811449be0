"""The file that keeps corrections. It is TMX, so CAT tools, `memory=` and training all read it as it is."""

import errno
import os
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

import regex

from nmt.base.errors import UserError
from nmt.base.outputs import holds_something, writing
from nmt.base.text import language_tag
from nmt.corpus.units import Pair

_START = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<tmx version="1.4">\n<header creationtool="nmt" creationtoolversion="1" '
    b'segtype="block" o-tmf="nmt" adminlang="en" srclang="*all*" datatype="plaintext"/>\n<body>\n'
)
_END = b"</body>\n</tmx>\n"
_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
_NOT_IN_XML = regex.compile(r"[\0-\x1f\ufffe\uffff\p{Cs}]")


class Corrections:
    """The corrections of one direction. Other directions, and other processes, may share the file."""

    def __init__(self, path: Path, src_lang: str, tgt_lang: str) -> None:
        self.path = path
        self._languages = [language_tag(src_lang), language_tag(tgt_lang)]
        if path.is_dir():
            raise UserError(f"corrections={path} is a folder; name a file, such as corrections.tmx")

    def read(self) -> dict[str, str]:
        """Return the latest translation of each source."""
        try:
            units = ElementTree.fromstring(self._content()).iter("tu")
        except ElementTree.ParseError as error:
            raise UserError(f"{self.path} line {error.position[0]} is not well-formed XML; correct it") from error
        return {
            unit[0].findtext("seg", ""): unit[1].findtext("seg", "")
            for unit in (element.findall("tuv") for element in units)
            if [side.get(_LANGUAGE) for side in unit] == self._languages
        }

    def append(self, pair: Pair) -> None:
        """Write a correction. When this returns it is on the disk, and a kill before that leaves the file as it was."""
        if odd := _NOT_IN_XML.search("".join(pair)):
            raise UserError(f"the correction has U+{ord(odd[0]):04X}, which TMX cannot hold; delete that character")
        first, second = (f"<tuv xml:lang={quoteattr(language)}><seg>" for language in self._languages)
        key = f"{first}{escape(pair[0])}</seg></tuv>{second}"
        date = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        start = f'<tu srclang={quoteattr(self._languages[0])} creationdate="{date}">{key}'
        self._insert(f"{start}{escape(pair[1])}</seg></tuv></tu>\n", key.encode())

    def require_writable(self) -> None:
        """Create the file if it is not there, so that a server fails at its start and not at the first correction."""
        try:
            self._insert("")
        except OSError as error:
            raise UserError(f"corrections={self.path} cannot be written ({error.strerror}); name another") from error

    def _insert(self, unit: str, key: bytes | None = None) -> None:
        """Add a unit, in place of an earlier one that has the `key` of its source and its languages."""
        from filelock import FileLock

        file = self.path.resolve()
        if file.exists() and not (file.is_file() and os.access(file, os.W_OK)):
            raise PermissionError(errno.EACCES, "it is read-only, or not a regular file", str(file))
        with FileLock(file.with_name(f".{file.name}.lock")), writing(file) as temporary:
            content = self._content()
            lines = content[: content.rindex(b"</body>")].splitlines(keepends=True)
            kept = (line for line in lines if not (key and key in line and line.count(b"<tu ") == 1))
            temporary.write_bytes(b"".join(kept) + unit.encode() + _END)

    def _content(self) -> bytes:
        if not holds_something(self.path):
            return _START + _END
        content = self.path.read_bytes()
        if b'creationtool="nmt"' not in content[: 2 * len(_START)] or b"</body>" not in content[-2 * len(_END) :]:
            raise UserError(
                f"corrections={self.path} is not a file of nmt's corrections, so it is not written to; "
                "give it as memory=, and name a new file for the corrections"
            )
        return content
