import bz2
import gzip
import lzma
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt import UserError
from nmt.base.text import to_single_line, to_single_lines
from nmt.corpus import streams
from nmt.corpus.lines import read_lines

LINES = ["Größe „zählt“ – 5 €", "", "déjà vu\tà côté"]
TEXT = "\n".join(LINES) + "\n"


def read(folder, content, **options):
    (folder / "file").write_bytes(content)
    return list(read_lines(str(folder / "file"), **options))


SAVED = {
    "utf-8": TEXT.encode(),
    "no final line end": TEXT[:-1].encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian": f"\ufeff{TEXT}".encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "decomposed": unicodedata.normalize("NFD", TEXT).encode(),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_saved_another_way_reads_the_same(tmp_path, way):
    assert read(tmp_path, SAVED[way]) == LINES


@pytest.mark.parametrize("inside", ["\r", "\u2028", "\u2029", "\x85", "\f", "\v", "\0"])
def test_a_stray_break_does_not_end_a_line(tmp_path, inside):
    assert read(tmp_path, f"a{inside}b\nc\n".encode()) == ["a b", "c"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Proszę zamknąć okno.", "cp1250"),
        ("Işığı aç.", "cp1254"),
        ("窓を閉めて。", "shift_jis"),
        ("Größe", "utf-16-be"),
    ],
)
def test_an_encoding_is_never_guessed(tmp_path, text, encoding):
    with pytest.raises(UserError, match=r"file line 1 .* encoding="):
        read(tmp_path, text.encode(encoding))
    assert read(tmp_path, text.encode(encoding), encoding=encoding) == [text]
    assert read(tmp_path, text.encode("utf-8-sig"), encoding=encoding) == [text]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (gzip.compress(TEXT.encode() * 100, mtime=0)[:-20], {}, "cut short"),
        (b"ok\n\xff\n", {}, "line 2 is not valid UTF-8.* encoding=cp1252"),
        (b"ok\rok\r\xff\r", {}, "line 3 is not valid"),
        (b"plain text\n" * 50_000 + b"caf\xe9", {}, "line 50001 is not valid"),
        ("plain\n".encode("utf-16-le"), {}, "encoding=utf-16-le"),
        (b"ok", {"encoding": "klingon"}, "unknown encoding"),
        (b"PK\x03\x04....", {}, "damaged"),
        (b"%PDF-1.7", {}, "a document"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_is_refused(tmp_path, content, options, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, content, **options)


@given(
    st.lists(st.text("aß€😀 \t", max_size=12), max_size=8),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.integers(16, 40),
)
def test_block_boundaries_do_not_matter(tmp_path_factory, lines, end, encoding, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "BLOCK_BYTES", block)
        lines = ["first", *lines]
        assert read(tmp_path_factory.getbasetemp(), "".join(s + end for s in lines).encode(encoding)) == lines


ODD_CHARACTERS = st.sampled_from("ae \u0301\u212b\u1100\u1161\0\r\x85\u2028\ufeff\ud800")


@given(st.lists(st.lists(ODD_CHARACTERS, max_size=3).map("".join), max_size=3))
def test_lines_are_cleaned_together_as_they_are_one_by_one(lines):
    assert to_single_lines(lines) == [to_single_line(line) for line in lines]
