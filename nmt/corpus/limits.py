"""What no real corpus comes near. Past a limit a file is refused, before it has cost much time or memory."""

from nmt.base.errors import UserError

LINE_CHARACTERS = 16_000_000  # also of one unit of an XML file, and one entry of a catalogue
XML_DEPTH = 200
ENTITY_CHARACTERS = 1000  # one entity, fully expanded
ENTITY_GROWTH = 10  # the text of an XML file against its size, beyond the first million characters
# Text compresses about tenfold. A file may unpack to this many bytes, or to this many times its size.
UNPACKED_BYTES, UNPACKED_RATIO = 64 << 20, 200


def too_long(name: str, line: int, what: str = "line") -> UserError:
    return UserError(
        f"{name} line {line} starts a {what} of more than {LINE_CHARACTERS:,} characters, which is the limit; "
        "check that it is the right file, or split it into sentences"
    )


def check_unpacked(name: str, unpacked: int, packed: int) -> None:
    if unpacked > max(UNPACKED_BYTES, UNPACKED_RATIO * packed):
        raise UserError(
            f"{name} unpacks to more than {UNPACKED_BYTES >> 20} MB and {UNPACKED_RATIO} times its size, which is "
            "the limit; if you trust it, unpack it yourself"
        )
