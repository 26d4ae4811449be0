"""Measures the worst ratio of CPU time for ten times the input, for lines and for each document format."""

import gc
import io
import string
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from benchmarks.context import Context
from nmt.base.errors import UserError
from nmt.documents.distinct import DistinctSegments
from nmt.documents.document import SourceFile, looks_like_prose
from nmt.documents.formats import format_of, open_document
from nmt.segments.spans import Segment
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.model_info import Habits, ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.translator import Translator

TARGET = 12
_CHARACTERS = 3000  # in the smaller input
_SHORTEST_SECONDS = 0.002  # A time below this counts as this, since it is mostly noise.
_TRIES = 4

_RUNS = [*string.punctuation, *"aA0é犬ب♪…\u0301 \t\n\u00a0", "a ", "A. ", "a\n", " \n"]
_WORD = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_RUN = '<w:r><w:t xml:space="preserve">{}</w:t></w:r>'
_CUE = "\n00:01.000 --> 00:02.000\n"


class Case(NamedTuple):
    """A file is its `frame` with repeats of a `piece` in place of each `§`. A `¤` in the piece is its number."""

    name: str
    frame: str
    piece: str

    def content(self, characters: int) -> bytes:
        count = max(1, characters // len(self.piece.replace("¤", "00000")) // self.frame.count("§"))
        repeats = "".join(self.piece.replace("¤", f"{number:05}") for number in range(count))
        text = self.frame.replace("§", repeats)
        if not self.name.endswith(".docx"):
            return text.encode()
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("word/document.xml", f"<w:document {_WORD}><w:body>{text}</w:body></w:document>")
        return file.getvalue()


def _field(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _unit(content: str) -> str:
    return f'<xliff version="1.2"><file><body><trans-unit id="1">{content}</trans-unit></body></file></xliff>'


def _unit_2(content: str) -> str:
    return f'<xliff version="2.0"><file><unit id="1">{content}</unit></file></xliff>'


_LINE_PIECES = [
    *(
        "%s ",
        "%0",
        "<a ",
        "<b>",
        "<b>a</b> ",
        "</b>",
        "<!--",
        "{a",
        "{{",
        "(a ",
        '"a ',
        "**a ",
        "[a](",
        "`a",
        "&a",
        "a|",
    ),
    *("1.", "1 ", "1-", "€1 ", "a@", "a.", "a/", "http://", "It has %s in it. ", "{n, plural, one {a} other {# b}} "),
]
# For each name of a file, these are frames for long runs of a character, and then frames with their own pieces.
FORMATS: dict[str, tuple[list[str], dict[str, list[str]]]] = {
    "line": (["Hello.§", "The § dog runs."], {"The §dog.": _LINE_PIECES}),
    "a.txt": (
        ["§", "The red dog sees the cat and the dog\nsees§it and the\n§book."],
        {"§": ["> ", "- a\n", "The red dog sees the cat and the\n", "a-\n", "Name: a\n"]},
    ),
    "a.vtt": (
        [f"WEBVTT\n{_CUE}the§dog\n{_CUE}runs§\n", f"WEBVTT\n{_CUE}§dog\n"],
        {
            f"WEBVTT\n{_CUE}§dog§\n": [
                "<i>",
                "</i>",
                "<a ",
                "</v>",
                "{\\a",
                "<i>a</i> ",
                "<b> ",
                "a¤ b\n",
                "- a\n",
                "&#1",
            ],
            f"WEBVTT\n{_CUE}a§\n": ["<00:01.500><c> a</c>", "...", "<1"],
            f"WEBVTT\n{_CUE}<§>a\n": ["a"],
            "WEBVTT\n§": [f"{_CUE}a b\n", f"{_CUE}a¤\n", "\nNOTE a b\n"],
        },
    ),
    "a.srt": (["1\n00:00:01,000§ --> 00:00:02,000\nthe dog\n"], {"§": ["¤\n00:00:01,000 --> 00:00:02,000\na¤\n\n"]}),
    "a.html": (
        ["<p>The§dog</p>", '<p title="a§b" §>dog</p>', "<p>dog</p><a§", "<meta charset§>dog &#§"],
        {
            "The §dog": [
                *(
                    "<a ",
                    '<a b="',
                    "<a b='>",
                    "</",
                    "</b>",
                    "<!--",
                    "<!",
                    "<?",
                    "<? >",
                    "<?php ",
                    "<![",
                    "<meta ",
                    "&a",
                ),
                *("<b>a</b> ", "<p>a", "<br>", "&nbsp;a", "<a href=x>a</a>", "<code>a</code>", "<img alt=a>"),
                *("<option>a", "<script>", "<title>a</title>", "<input type=submit name=a value=b>"),
            ],
            "<p §>dog": ["a¤=b ", "a= "],
        },
    ),
    "a.md": (
        ["The§dog\nruns", "§ dog", "# a§b", ":::tip a§b\n!!! a§b", "[a](b§c)"],
        {
            "The §dog\nruns": [
                *(
                    "[^",
                    "[a",
                    "[a](",
                    "](",
                    "![",
                    "[a]",
                    "[a](b) ",
                    '[a](b "c") ',
                    "![a](b) ",
                    "*a ",
                    "*a* ",
                    "`a",
                    "$a ",
                ),
                *(
                    "{%",
                    "{{<",
                    "{#",
                    ":a",
                    "<a ",
                    "<b>",
                    "<code>",
                    "<a translate=no>",
                    "<!--",
                    "a  \n",
                    "](a#",
                    "href=",
                ),
            ],
            "§": [
                *(
                    "# a\n[a](#a)\n",
                    "!!! a\n",
                    '!!! a "b"\n    c\n',
                    ":::a b\n",
                    "> a\n",
                    "> a\nb\n",
                    "- a\n",
                    "[a¤]: b\n",
                ),
                *("[a\n", "- <p>a\n", "> <p>a\n", "a\n\n", "---\n", "```\n", "> [!a]\nb\n", "> # a\nb\n"),
            ],
            "a|b\n-|-\n§": ["c|d\n"],
            "§\n§": ["|-"],
        },
    ),
    "a.po": (
        ['#, c-format, java-format\nmsgid "The §dog %§ {§"\nmsgstr ""\n'],
        {
            '#, c-format, python-brace-format\nmsgid "a §"\nmsgstr ""\n': ["%s a ", "%¤d ", "{a¤} ", "a\\n", '"\n"a '],
            "§": ['msgid "a¤"\nmsgstr ""\n\n', 'msgid "a¤"\nmsgid_plural "%d b"\nmsgstr[0] ""\n\n'],
            '§msgid "a"\nmsgstr ""\n': ["# a b\n", "#, c-format\n", '#| msgid "a"\n'],
        },
    ),
    "a.xlf": (
        [_unit("<source>The§dog\n runs</source>"), _unit('<source>a<x id="START_§" equiv-text="§"/></source>')],
        {
            _unit("<source>a §</source>"): ['<x id="¤"/>a ', '<g id="¤">a</g> ', '<bx id="¤"/>', '<x id="START_A"/>a'],
            _unit("<source>a</source><seg-source>§</seg-source>"): ['<mrk mtype="seg" mid="¤">a</mrk>'],
            _unit_2("<segment><source>a §</source></segment>"): ['<sm id="¤" translate="no"/>a', '<ph id="1"/>a '],
            _unit_2("§"): ["<segment><source>a</source></segment>"],
            '<xliff version="1.2">§</xliff>': ['<file><trans-unit id="¤"><source>a</source></trans-unit></file>'],
        },
    ),
    "a.docx": (
        [f"<w:p>{_RUN.format('The§dog')}</w:p>"],
        {
            f"<w:p>{_RUN.format('a')}§</w:p>": [
                _RUN.format("a "),
                '<w:r><w:rPr><w:sz w:val="¤"/></w:rPr><w:t>a</w:t></w:r>',
                f"<w:hyperlink>{_RUN.format('a')}</w:hyperlink>",
                '<w:bookmarkStart w:id="¤"/>',
                _field("begin"),
                _field("begin") + _field("separate"),
                _field("end"),
            ],
            "§": [f"<w:p>{_RUN.format('a')}</w:p>"],
        },
    ),
}
_ESCAPES = {
    "a.po": {"\n": "\\n", '"': '\\"', "\\": "\\\\"},
    **{name: {"<": "&lt;", "&": "&amp;", '"': "&quot;"} for name in ("a.xlf", "a.docx")},
}


class _Changer(Translator):
    """A model that takes no time."""

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        return [[Hypothesis(f"Nun {sentence}", 0.0)] for sentence in sentences]


def cases(name: str) -> Iterator[Case]:
    frames, pieces = FORMATS[name]
    yield from (Case(name, frame, _ESCAPES.get(name, {}).get(run, run)) for frame in frames for run in _RUNS)
    yield from (Case(name, frame, piece) for frame in pieces for piece in pieces[frame])


def work_on(case: Case, characters: int) -> Callable[[], object]:
    """Return what translates a line, or what reads a document and writes it with every text changed."""
    content = case.content(characters)
    if case.name == "line":
        return partial(_Changer(ModelInfo("en", "de", "13a", 1000, Habits())).translate, [content.decode()])
    return partial(_rewrite, SourceFile(case.name, content, "en", "ar"))


def _rewrite(file: SourceFile) -> bytes:
    def changed(segment: Segment) -> Segment:
        return [part.replace("a", "e").replace("dog", "كلب") if isinstance(part, str) else part for part in segment]

    with suppress(UserError):  # A refusal must be quick too.
        document = open_document(file, format_of(file.name) or "text")
        segments = DistinctSegments(document.segments)
        content = document.write(segments.translated({key: changed(parts) for key, parts in segments.by_key.items()}))
        return content + bytes(looks_like_prose(text) for _, text in document.skipped)
    return b""


def time_ratio(case: Case, characters: int, enough: float) -> float:
    """Return the ratio of the shortest times. More tries are made only while it is above `enough`."""
    works = work_on(case, characters), work_on(case, 10 * characters)
    shortest = [float("inf")] * 2
    for _ in range(_TRIES):
        shortest = [min(seconds, _cpu_seconds(work)) for seconds, work in zip(shortest, works, strict=True)]
        if (ratio := shortest[1] / max(shortest[0], _SHORTEST_SECONDS)) <= enough:
            break
    return ratio


def _cpu_seconds(work: Callable[[], object]) -> float:
    gc.disable()  # A full collection would fall into one measurement or another by chance.
    try:
        start = time.process_time()
        work()
        return time.process_time() - start
    finally:
        gc.enable()


def run(context: Context) -> None:
    for name in FORMATS:
        work_on(next(cases(name)), 10)()
        ratios = {case: time_ratio(case, _CHARACTERS, TARGET - 1) for case in cases(name)}
        worst = sorted(ratios, key=ratios.__getitem__, reverse=True)
        print(f"  {name.removeprefix('a.'):5} {ratios[worst[0]]:5.1f} at worst, of {len(ratios)} inputs", flush=True)
        for case in worst:
            if ratios[case] > TARGET:
                print(f"        {ratios[case]:5.1f} for {case.piece!r} in {case.frame!r}")
