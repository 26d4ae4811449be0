import io
import shutil
import struct
import subprocess
import zipfile
import zlib

import docx
import pytest
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from nmt import UserError
from tests.documents.support import GERMAN, translated

W = nsdecls("w", "r")
RELATIONSHIPS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
SCRIPT = GERMAN | {"The dog has seen the book": "Das Buch hat der Hund gesehen"}


def picture():
    def chunk(kind, content):
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 1, 1, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(b"\0\0")) + chunk(b"IEND", b"")


def save(document):
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


@pytest.fixture(scope="module")
def output():
    document = docx.Document()
    document.add_heading("The cat")
    paragraph = document.add_paragraph("The ")
    paragraph.add_run("d").bold = True  # Word cuts words into runs.
    paragraph.add_run("og").bold = True
    paragraph.add_run(" has seen the ")
    link = document.part.relate_to("https://example.org/", f"{RELATIONSHIPS}/hyperlink", is_external=True)
    paragraph._p.append(parse_xml(f'<w:hyperlink {W} r:id="{link}"><w:r><w:t>book</w:t></w:r></w:hyperlink>'))
    paragraph._p.append(parse_xml(f'<w:r {W}><w:footnoteReference w:id="2"/></w:r>'))
    note = '<w:footnote w:id="2"><w:p><w:r><w:t>The cat runs.</w:t></w:r></w:p></w:footnote>'
    note = f"<w:footnotes {W}>{note}</w:footnotes>"
    kind = "application/vnd.openxmlformats-officedocument.wordprocessingml.footnotes+xml"
    notes = Part(PackURI("/word/footnotes.xml"), kind, note.encode(), document.part.package)
    document.part.relate_to(notes, f"{RELATIONSHIPS}/footnotes")
    document.add_paragraph("red\tdog ").add_run().add_picture(io.BytesIO(picture()))
    document.add_table(1, 1).cell(0, 0).text = "dog <and> cat"
    header = document.sections[0].header.paragraphs[0]
    header.add_run("Page ")
    field = '<w:fldChar w:fldCharType="begin"/><w:instrText>PAGE</w:instrText><w:fldChar w:fldCharType="end"/>'
    header._p.append(parse_xml(f"<w:r {W}>{field}</w:r>"))
    return translated("a.docx", save(document), SCRIPT)


def test_bold_and_links_go_to_the_right_words(output):
    heading, paragraph, _ = docx.Document(io.BytesIO(output)).paragraphs
    assert (heading.text, heading.style.name) == ("Der Katze", "Heading 1")
    assert paragraph.text == "Das Buch hat der Hund gesehen"
    assert [run.text for run in paragraph.runs if run.bold] == ["Hund"]
    assert [(link.text, link.address) for link in paragraph.hyperlinks] == [("Buch", "https://example.org/")]
    assert paragraph._p.xpath("w:r[last()]/w:footnoteReference")


def test_tables_headers_and_footnotes_are_translated_and_pictures_and_fields_kept(output):
    document = docx.Document(io.BytesIO(output))
    header = document.sections[0].header.paragraphs[0]
    assert (document.tables[0].cell(0, 0).text, header.text) == ("Hund <und> Katze", "Seite ")
    assert header._p.xpath(".//w:fldChar/@w:fldCharType | .//w:instrText/text()") == ["begin", "PAGE", "end"]
    assert (document.paragraphs[2].text, len(document.inline_shapes)) == ("rote\tHund ", 1)
    with zipfile.ZipFile(io.BytesIO(output)) as archive:
        assert archive.read("word/media/image1.png") == picture()
        assert b"Der Katze rennt." in archive.read("word/footnotes.xml")
        assert b'<w:lang w:val="de"' in archive.read("word/styles.xml")


def test_libreoffice_opens_it(output, tmp_path):
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not on the PATH")
    (tmp_path / "a.docx").write_bytes(output)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "fodt", "a.docx"], cwd=tmp_path, check=True)
    text = (tmp_path / "a.fodt").read_text()
    assert all(part in text for part in ("gesehen", "<text:note-citation", "<text:page-number", "<draw:image"))


def archive_of(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def test_a_bad_file_is_refused_with_its_cause(output):
    for content, message in [
        (output[:-100], "is damaged"),
        (archive_of("a.txt", "dog"), "no Word document"),
        (archive_of("word/document.xml", "<a>\n<b></a>"), r"a\.docx/word/document\.xml line 2"),
        (archive_of("word/document.xml", bytes(70 << 20)), "unpacks to more than"),
    ]:
        with pytest.raises(UserError, match=message):
            translated("a.docx", content)
