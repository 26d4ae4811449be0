"""Limits on input files, far above what a real corpus needs.

A file that exceeds a limit is refused before it has cost much time or memory.
"""

from nmt.base.errors import UserError

# This also limits one unit of an XML file, one record of a JSON array, and one entry of a gettext catalogue.
LINE_CHARACTERS = 16_000_000
NESTING = 200  # levels of XML, HTML or a JSON array
# This is the length of one XML entity when it is fully expanded.
ENTITY_CHARACTERS = 1000
# After the first million characters, entities may make the text of an XML file this many times as long as the file.
ENTITY_GROWTH = 10
# Text compresses about tenfold. A file may unpack to this many bytes, or to this many times its size if that is more.
UNPACKED_BYTES = 64 << 20
UNPACKED_RATIO = 200


def too_long_error(name: str, line: int, what: str = "line") -> UserError:
    """Return the error for a line, or for `what` else starts on that line, that exceeds `LINE_CHARACTERS`."""
    return UserError(
        f"{name} line {line} starts a {what} of more than {LINE_CHARACTERS:,} characters, which is the limit; "
        "check that it is the right file, or split it into sentences"
    )


def too_deep_error(name: str, line: int) -> UserError:
    return UserError(
        f"{name} line {line} nests elements more than {NESTING} deep, which is the limit; "
        "check that its tags or brackets are closed"
    )


def check_unpacked_size(name: str, unpacked_bytes: int, packed_bytes: int) -> None:
    """Refuse a compressed file that grows too much when it is unpacked."""
    if unpacked_bytes > max(UNPACKED_BYTES, UNPACKED_RATIO * packed_bytes):
        raise UserError(
            f"{name} unpacks to more than {UNPACKED_BYTES >> 20} MB and {UNPACKED_RATIO} times its size, which is "
            "the limit; if you trust it, unpack it yourself"
        )
