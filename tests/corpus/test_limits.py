"""Each file is read by the real command, under a cap on its memory."""

import bz2
import gzip
import lzma
import resource
import struct
import subprocess
import tracemalloc
import zipfile

import pytest

from nmt.corpus import limits
from nmt.corpus.corpora import open_corpora
from nmt.corpus.settings import ReadSettings
from tests.support import NMT

MEMORY = 600 << 20
TMX = '<tmx><tu><tuv lang="en"><seg>{}</seg></tuv><tuv lang="de"><seg>b</seg></tuv></tu></tmx>'
LAUGHS = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
TOO_LONG = limits.LINE_CHARACTERS + (1 << 20)


def zipped(path, member):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, bytes(100 << 20))


def overlapping_messages(path):
    """Write an MO file in which every source and every translation is the same long text."""
    count, length = 5000, 100_000
    table = struct.pack("<2I", length, 20 + 8 * count) * count
    path.write_bytes(struct.pack("<5I", 0x950412DE, 0, count, 20, 20) + table + b"x" * length + b"\0")


BOMBS = {
    "line": (lambda path: path.write_text("a\tb\n" + "x" * TOO_LONG), "line 2 starts a line of more than"),
    "record": (lambda path: path.write_text(f'[\n{{"en": "{"x" * TOO_LONG}"}}]'), "line 2 starts a record of more"),
    "arrays": (lambda path: path.write_text('[{"en": ' + "[" * 100_000), "more than 200 deep"),
    "unit": (lambda path: path.write_text(TMX.format("<hi/>" * 400_000)), "starts a unit of more than"),
    "tag": (lambda path: path.write_text(TMX.format(f'<hi a="{"x" * TOO_LONG}"/>')), "starts a tag of more than"),
    "nesting": (lambda path: path.write_text(TMX.format("<hi>" * 100_000)), "more than 200 deep"),
    "laughs": (lambda path: path.write_text(f"<!DOCTYPE tmx [{LAUGHS}]>" + TMX.format("&e10;")), "expands the entity"),
    "repeats": (
        lambda path: path.write_text(f'<!DOCTYPE tmx [<!ENTITY e "{"x" * 900}">]>' + TMX.format("&e;" * 10**6)),
        "times as long",
    ),
    "outside": (
        lambda path: path.write_text(
            f'<!DOCTYPE tmx [<!ENTITY e SYSTEM "{path.with_name("secret").as_uri()}">]>' + TMX.format("&e;")
        ),
        "never loaded",
    ),
    "gzip": (lambda path: path.write_bytes(gzip.compress(b"\n" * (10 << 20)) * 200), "unpacks to more than"),
    "bzip2": (lambda path: path.write_bytes(bz2.compress(b"\n" * (10 << 20)) * 200), "unpacks to more than"),
    "xz": (lambda path: path.write_bytes(lzma.compress(b"\n" * (10 << 20), preset=0) * 200), "unpacks to more than"),
    "mo": (overlapping_messages, "unpacks to more than"),
    "zip": (lambda path: zipped(path, "corpus.tsv"), "unpacks to more than"),
    "xlsx": (lambda path: zipped(path, "xl/workbook.xml"), "unpacks to more than"),
}


def prepare(path):
    path.with_name("secret").write_text('<!ENTITY e "classified">')

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))

    return subprocess.run([*NMT, "prepare", f"input={path}"], capture_output=True, text=True, preexec_fn=cap)


@pytest.mark.parametrize("kind", BOMBS)
def test_past_a_limit_a_file_is_refused(tmp_path, kind):
    write, message = BOMBS[kind]
    write(tmp_path / "file")
    result = prepare(tmp_path / "file")
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr.splitlines()[-1]


def test_an_outside_dtd_is_not_loaded(tmp_path):
    (tmp_path / "file").write_text(f'<!DOCTYPE tmx SYSTEM "{(tmp_path / "secret").as_uri()}">' + TMX.format("&e;"))
    assert prepare(tmp_path / "file").stdout == "&e;\tb\n"


@pytest.mark.parametrize(
    ("start", "unit", "end"),
    [
        ("", '"{0}, a",{0}\n', ""),
        ("", '{{"en": "{0}", "de": "{0}"}}\n', ""),
        ("", 'msgid "{0}"\nmsgstr "{0}"\n\n', ""),
        ("<tmx>", TMX[5:-6], "</tmx>"),
        ("<xliff>", "<unit><segment><source>{0}</source><target>{0}</target></segment></unit>", "</xliff>"),
    ],
    ids=["csv", "jsonl", "po", "tmx", "xliff"],
)
def test_a_longer_file_takes_no_more_memory(tmp_path, start, unit, end):
    def peak(count):
        (tmp_path / "file").write_text(start + unit.format("word " * 60) * count + end)
        tracemalloc.start()
        [corpus] = open_corpora([str(tmp_path / "file")], ReadSettings())
        assert sum(1 for _ in corpus.units) == count
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(2500) * 1.3 > peak(12_000)
