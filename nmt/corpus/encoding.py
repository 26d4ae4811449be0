"""Turns bytes into text. The encoding is never guessed, because every guesser garbles some ordinary file in silence.

It is the one that a byte-order mark shows, or else the user's, or else the one that the file declares, or else UTF-8.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from nmt.base.errors import UserError
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream

# A reader that tolerates bad bytes gets this in their place. Unicode reserves it for use inside a program.
BAD_BYTES = "\ufdd0"
_MARK_BAD_BYTES = "nmt.mark"
codecs.register_error(_MARK_BAD_BYTES, lambda error: (BAD_BYTES, error.end))

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")


def encoding_of(name: str, head: bytes, reading: ReadSettings, declaration: str | None = None) -> str:
    """Return the encoding of the file that starts with `head`. The pattern `declaration` captures what it declares."""
    setting = reading.key("encoding")
    if reading.encoding and not _is_text_encoding(reading.encoding):
        raise UserError(f"unknown encoding {setting}={reading.encoding}; use a name such as utf-8 or cp1252")
    if marked := _marked_encoding(head):
        return marked
    if reading.encoding:
        # The setting holds for all the files of a command, and is often meant for only one of them.
        if not codecs.lookup(reading.encoding).name.startswith("utf") and _has_utf8_letters(head):
            raise UserError(
                f"{name} is UTF-8, which {setting}={reading.encoding} would garble; leave that out, and save any "
                "file that needs it as UTF-8"
            )
        return reading.encoding
    if head.count(0) > 2 + len(head) / 32:
        # UTF-16 can be valid UTF-8 too, so decoding would not fail.
        raise UserError(f"{name} line 1 has zero bytes, as UTF-16 has; save it as UTF-8, or add {setting}=utf-16-le")

    text = decode_head(head)
    declared = re.search(declaration, text) if declaration else None
    if not (declared and _is_text_encoding(declared[1])):
        return "utf-8"
    encoding = codecs.lookup(declared[1]).name
    if encoding.startswith(("utf", "ascii")):
        return "utf-8"  # The declaration could not have been read if it were in UTF-16.
    if _has_utf8_letters(head):
        # Editors save a file as UTF-8, and leave its declaration as it was.
        line = text.count("\n", 0, declared.start(1)) + 1
        raise UserError(
            f"{name} line {line} declares {declared[1]}, but the file is valid UTF-8; "
            f"correct that line, or add {setting}=utf-8"
        )
    return "cp1252" if encoding == "iso8859-1" else encoding  # Browsers do the same.


def decode_stream(stream: Stream, reading: ReadSettings, declaration: str | None = None) -> Iterator[str]:
    """Yield the text of each block of a stream. The arguments are those of `encoding_of`."""
    encoding = encoding_of(stream.name, stream.head, reading, declaration)
    decoder = codecs.getincrementaldecoder(encoding)(error_handler(reading))
    line = 1
    for block in chain(stream.blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += _line_ends(error.object[: error.start].decode(encoding, "replace"))
            raise bad_bytes_error(stream.name, line, reading, encoding) from error
        line += _line_ends(text)
        if text:
            yield text


def error_handler(reading: ReadSettings) -> str:
    """Return the value for the argument `errors` of Python's codecs."""
    return _MARK_BAD_BYTES if reading.tolerates_bad_bytes() else "strict"


def bad_bytes_error(name: str, line: int, reading: ReadSettings, encoding: str | None = None) -> UserError:
    expected = (encoding or reading.encoding or "utf-8").upper()
    return UserError(
        f"{name} line {line} is not valid {expected}; save the file as UTF-8, or name its encoding, "
        f"such as {reading.key('encoding')}=cp1252 for Western European text"
    )


def decode_head(head: bytes) -> str:
    """Decode the start of a file well enough to read the ASCII characters by which its format is known."""
    return head.decode(_marked_encoding(head) or "utf-8", "replace").lstrip("\ufeff").replace("\0", "")


def _has_utf8_letters(head: bytes) -> bool:
    """Return whether the bytes are valid UTF-8 and not only ASCII. They may end within a character."""
    text = head.decode(errors="replace").removesuffix("\ufffd")
    return not text.isascii() and "\ufffd" not in text


def _marked_encoding(head: bytes) -> str | None:
    return next((encoding for encoding in _MARKED_ENCODINGS if head.startswith("\ufeff".encode(encoding))), None)


def _is_text_encoding(encoding: str) -> bool:
    try:
        "a".encode(encoding)
    except LookupError:
        return False
    return True


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")
