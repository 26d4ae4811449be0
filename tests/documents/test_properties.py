"""A model that returns its input gives an equivalent document, and one that changes its case changes nothing else."""

import html
import io
import re

import docx
import lxml.html
import polib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from markdown_it import MarkdownIt

from tests.documents.support import translated
from tests.documents.test_docx import save

WORDS = ["dog", "cat", "The", "runs.", "é", "12", "a<b", "&", "%s", '"dog"', "犬"]
TEXT = st.lists(st.sampled_from(WORDS), min_size=1, max_size=5).map(" ".join)
# A paragraph is a list of texts, each plain or bold. Every format below can hold it.
PARAGRAPHS = st.lists(st.lists(st.tuples(TEXT, st.booleans()), min_size=1, max_size=4), min_size=1, max_size=3)


def marked(paragraph, opening, closing, escape=str):
    return " ".join(f"{opening}{escape(text)}{closing}" if is_bold else escape(text) for text, is_bold in paragraph)


def write_po(paragraphs):
    catalogue = polib.POFile()
    for number, paragraph in enumerate(paragraphs):
        catalogue.append(polib.POEntry(msgctxt=str(number), msgid=marked(paragraph, "<b>", "</b>") + "\n"))
    return str(catalogue).encode()


def write_xliff(paragraphs):
    texts = (marked(paragraph, '<g id="1">', "</g>", html.escape) for paragraph in paragraphs)
    units = "".join(f"<trans-unit><source>{text}</source></trans-unit>" for text in texts)
    return f'<xliff version="1.2"><file><body>{units}</body></file></xliff>'.encode()


def read_xliff(content):
    units = etree.fromstring(content).iter("trans-unit")
    return [re.sub("^<.*?>|</[a-z]+>$", "", etree.tostring(unit[-1], encoding="unicode")) for unit in units]


def write_vtt(paragraphs):
    texts = (marked(paragraph, "<b>", "</b>", lambda text: html.escape(text, False)) for paragraph in paragraphs)
    return "".join(["WEBVTT\n", *(f"\n0{i}:00.000 --> 0{i}:01.000\n{text}\n" for i, text in enumerate(texts))]).encode()


def write_docx(paragraphs):
    document = docx.Document()
    for paragraph in paragraphs:
        runs = document.add_paragraph()
        for text, is_bold in paragraph:
            runs.add_run(text).bold = is_bold or None
            runs.add_run(" ")
    return save(document)


def read_docx(content):
    paragraphs = docx.Document(io.BytesIO(content)).paragraphs
    return [[(word, run.bold) for run in paragraph.runs for word in run.text.split()] for paragraph in paragraphs]


def write_html(paragraphs):
    return "".join(f"<p>{marked(paragraph, '<b>', '</b>', html.escape)}</p>" for paragraph in paragraphs).encode()


FORMATS = {
    "po": (write_po, lambda content: [entry.msgstr or entry.msgid for entry in polib.pofile(content.decode())]),
    "xlf": (write_xliff, read_xliff),
    "vtt": (write_vtt, lambda content: content.decode().replace("</b> <b>", " ").replace("</b>\n<b>", " ").split()),
    "html": (write_html, lambda content: lxml.html.tostring(lxml.html.fromstring(content.decode()))),
    "md": (
        lambda paragraphs: "\n\n".join(marked(paragraph, "**", "**") for paragraph in paragraphs).encode(),
        lambda content: MarkdownIt().render(content.decode()),
    ),
    "docx": (write_docx, read_docx),
    "txt": (
        lambda paragraphs: "\n\n".join(marked(paragraph, "", "") for paragraph in paragraphs).encode(),
        bytes.decode,
    ),
}


@pytest.mark.parametrize("script", [{}, {"dog": "DOG"}], ids=["same", "capitals"])
@pytest.mark.parametrize("suffix", FORMATS)
@settings(max_examples=20)
@given(paragraphs=PARAGRAPHS)
def test_a_document_keeps_its_text_and_its_markup(suffix, script, paragraphs):
    write, read = FORMATS[suffix]
    expected = [[(text.replace("dog", script.get("dog", "dog")), bold) for text, bold in runs] for runs in paragraphs]
    assert read(translated(f"a.{suffix}", write(paragraphs), script)) == read(write(expected))


@pytest.mark.parametrize("name", ["elephants-dream.en.vtt", "tears-of-steel.en.srt", "lo-footnotes.en.html"])
def test_real_files_keep_every_byte(public_data, name):
    content = (public_data / "documents" / name).read_bytes()
    assert translated(name, content, {}, tgt_lang=None) == content
