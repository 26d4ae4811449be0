"""Reads gettext's catalogues: a PO file one entry at a time, and an MO file with polib."""

import re
import struct
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.text import to_single_line
from nmt.corpus import limits
from nmt.corpus.direction import apply_direction
from nmt.corpus.encoding import encoding_of
from nmt.corpus.formats.po_syntax import CHARSET, PoEntry, context_key, header_language, parse_po, plural_rule
from nmt.corpus.lines import lines_of
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import UNTRANSLATED, Corpus, Unit

PO_START = re.compile(r'(?:\s|#[^\r\n]*)*+(?:msgctxt|msgid)\s+"')
# The first bytes of an MO file give its byte order, written here as `struct` writes it.
MO_BYTE_ORDERS = {b"\xde\x12\x04\x95": "<", b"\x95\x04\x12\xde": ">"}


class _Entry(NamedTuple):
    """One message of a catalogue. The entry whose source is empty is the catalogue's header."""

    sources: list[str]  # This holds the singular, and then the plural if there is one.
    targets: list[str]  # This holds one translation for each plural form.
    line: int
    context: str = ""
    fuzzy: bool = False


def read_po(stream: Stream, reading: ReadSettings) -> Corpus:
    encoding = encoding_of(stream.name, stream.head, reading, CHARSET)
    lines = lines_of(stream, reading, CHARSET)
    return _entries_to_corpus(stream.name, map(_from_po, parse_po(stream.name, lines, encoding)), reading)


def read_mo(stream: Stream, reading: ReadSettings) -> Corpus:
    return _entries_to_corpus(stream.name, _parse_mo(stream, reading), reading)


def _entries_to_corpus(name: str, entries: Iterator[_Entry], reading: ReadSettings) -> Corpus:
    first = next(entries, _Entry([""], [""], 0))
    header = "" if first.sources[0] else first.targets[0]
    src_lang = header_language(header, "X-Source-Language")
    tgt_lang = header_language(header, "Language")
    units = _entries_to_units(chain([first], entries), _singular_form(header))
    corpus = apply_direction(Corpus(name, (src_lang, tgt_lang), units), reading)
    # A catalogue's source is usually English. That is only a custom, so it must not decide the direction.
    if tgt_lang and not src_lang:
        return corpus._replace(languages=(corpus.languages[0] or "en", corpus.languages[1] or "en"))
    return corpus


def _singular_form(header: str) -> int:
    """Return the index of the plural form that is used for one thing. In Arabic, for example, it is the second."""
    rule = plural_rule(header)
    return rule.form_of(1) if rule else 0


def _entries_to_units(entries: Iterable[_Entry], singular_form: int) -> Iterator[Unit]:
    for sources, targets, line, context, fuzzy in entries:
        if not sources[0]:
            continue
        if len(targets) == 1:
            # A language with only one form uses it for both the singular and the plural.
            pairs = [(source, targets[0]) for source in sources]
        else:
            pairs = [(sources[0 if form == singular_form else -1], target) for form, target in enumerate(targets)]
        for form, (source, target) in enumerate(pairs):
            problem = None
            if not target.strip():
                problem = UNTRANSLATED
            elif fuzzy:
                problem = "fuzzy"
            key = context_key(context, form if len(sources) > 1 and len(targets) > 1 else None)
            yield Unit(to_single_line(source), to_single_line(target), line, problem, id=key, context=key)


def _from_po(entry: PoEntry) -> _Entry:
    return _Entry(entry.sources, entry.targets, entry.first_line, entry.context, entry.is_fuzzy)


def _parse_mo(stream: Stream, reading: ReadSettings) -> Iterator[_Entry]:
    """Yield the header and the entries of an MO file. It has no lines, so an entry's number stands for its line."""
    import polib

    content = b"".join(stream.blocks)
    try:
        encoding = encoding_of(stream.name, _check_mo_tables(stream.name, content), reading, CHARSET)
        catalogue = polib.mofile(content, encoding=encoding)
    except UnicodeError as error:
        raise UserError(
            f"{stream.name} has text that is not valid {encoding.upper()}; name its encoding, "
            f"such as {reading.key('encoding')}=cp1252 for Western European text"
        ) from error
    except (struct.error, OSError) as error:
        raise UserError(f"{stream.name} is damaged or cut short ({error}); give its PO file instead") from error
    yield _Entry([""], ["\n".join(f"{name}: {value}" for name, value in catalogue.metadata.items())], 1)
    for number, entry in enumerate(catalogue, 2 if catalogue.metadata else 1):
        sources = [entry.msgid, entry.msgid_plural] if entry.msgid_plural else [entry.msgid]
        yield _Entry(sources, list(entry.msgstr_plural.values()) or [entry.msgstr], number, entry.msgctxt or "")


def _check_mo_tables(name: str, content: bytes) -> bytes:
    """Check where the texts lie, and return the header, which names their encoding.

    polib has no limits of its own, and takes a text that is cut short for a whole one.
    """
    byte_order = MO_BYTE_ORDERS[content[:4]]
    count, *tables = struct.unpack_from(f"{byte_order}3I", content, 8)
    sources, targets = (list(struct.iter_unpack(f"{byte_order}2I", content[at : at + 8 * count])) for at in tables)
    for number, (length, start) in chain(enumerate(sources, 1), enumerate(targets, 1)):
        if start + length > len(content):
            raise struct.error("a message lies past its end")
        if length > limits.LINE_CHARACTERS:
            raise limits.too_long_error(name, number, "message")
    # Texts may overlap, so together they can be much larger than the file.
    limits.check_unpacked_size(name, sum(length for length, _ in sources + targets), len(content))
    length, start = targets[0] if targets else (0, 0)
    return content[start : start + length]
