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
from lxml import etree

from nmt import UserError
from tests.documents.support import CASES, GERMAN, Capitals, skipped_prose, translated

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


def run_of(text, properties=""):
    return f'<w:r><w:rPr>{properties}</w:rPr><w:t xml:space="preserve">{text}</w:t></w:r>'


def with_body(body):
    return archive_of("word/document.xml", f"<w:document {W}><w:body>{body}</w:body></w:document>")


def found(content, path, member="word/document.xml"):
    root = etree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read(member))
    return root.xpath(path, namespaces={prefix: name for prefix, name in root.nsmap.items() if prefix})


def names(content, path):
    return [etree.QName(element).localname for element in found(content, path)]


def test_arabic_runs_from_right_to_left_and_its_translation_back_does_not():
    properties = '<w:pPr><w:pStyle w:val="a"/><w:jc w:val="left"/></w:pPr>'
    paragraph = f"""<w:p>{properties}{run_of("dog Tom", '<w:b/><w:sz w:val="9"/><w:lang w:val="en-US"/>')}</w:p>"""
    body = f"<w:tbl><w:tblPr/><w:tr><w:tc>{paragraph}</w:tc></w:tr></w:tbl><w:sectPr><w:pgSz/><w:docGrid/></w:sectPr>"
    arabic = translated("a.docx", with_body(body), {"dog": "كلب"}, "ar")
    layout = "//w:tblPr/* | //w:pPr/* | //w:sectPr/*"
    assert names(arabic, layout) == ["bidiVisual", "pStyle", "bidi", "jc", "pgSz", "bidi", "docGrid"]
    assert names(arabic, "//w:r[1]/w:rPr/*") == ["b", "bCs", "sz", "szCs", "rtl", "lang"]
    assert found(arabic, "//w:r[w:rPr/w:rtl]/w:t/text()") == ["كلب "]
    assert found(arabic, "//w:r[1]//w:lang/@*") == ["en-US", "ar"]
    back = translated("a.docx", arabic, {"كلب": "dog"}, "en", src_lang="ar")
    assert names(back, f"{layout} | //w:rtl") == ["pStyle", "jc", "pgSz", "docGrid"]


@pytest.mark.parametrize(("language", "attribute"), [("ja", "eastAsia"), ("zh-TW", "eastAsia"), ("hi", "bidi")])
def test_the_language_goes_into_the_attribute_for_its_script(language, attribute):
    output = translated("a.docx", save(docx.Document()), tgt_lang=language)
    assert found(output, f"//w:lang/@w:{attribute} | //w:lang/@w:val", "word/styles.xml") == ["en-US", language]


def test_bound_values_and_lists_are_translated_with_their_controls():
    output = translated("a.docx", (CASES / "controls.docx").read_bytes(), Capitals())
    assert found(output, "//dc:title/text()", "docProps/core.xml") == ["THE HISTORY OF OUR TOWN"]
    assert found(output, "//w:sdtContent//w:t/text()") == ["THE HISTORY OF OUR TOWN", "YES"]
    assert found(output, "//w:listItem/@*") == ["YES", "yes", "NO", "no"]


def test_a_value_in_custom_xml_is_translated_but_not_a_date():
    def control(path, kind, text):
        binding = f'<w:dataBinding w:xpath="/a/{path}" w:storeItemID="{{1}}"/><w:{kind}/>'
        return f"<w:sdt><w:sdtPr>{binding}</w:sdtPr><w:sdtContent>{run_of(text)}</w:sdtContent></w:sdt>"

    file = io.BytesIO(with_body(f"<w:p>{control('@b', 'text', 'dog')}{control('c[1]', 'date', 'May')}</w:p>"))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("customXml/item1.xml", '<a b="dog"><c>May</c></a>')
        archive.writestr("customXml/itemProps1.xml", '<d:datastoreItem xmlns:d="d" d:itemID="{1}"/>')
    output = translated("a.docx", file.getvalue(), Capitals())
    assert found(output, "//@b | //text()", "customXml/item1.xml") == found(output, "//w:t/text()") == ["DOG", "May"]


def test_the_text_of_a_link_field_is_translated_and_that_of_other_fields_is_listed():
    fields = [("HYPERLINK x", "dog"), ("REF a \\h", "cat"), ("AUTHOR", "the red dog")]
    simple = "".join(
        f'<w:fldSimple w:instr=" {code}">{run_of(text)}</w:fldSimple>{run_of(" ")}' for code, text in fields
    )
    content = with_body(f'<w:p>{simple}<w:r><w:drawing><docPr descr="a cat"/></w:drawing></w:r></w:p>')
    assert found(translated("a.docx", content), "//w:fldSimple//w:t/text()") == ["Hund", "Katze", "the red dog"]
    assert skipped_prose("a.docx", content) == {"the red dog": "fields", "a cat": "alternative texts"}


def test_comments_are_listed():
    document = docx.Document()
    document.core_properties.comments = ""
    document.add_comment(document.add_paragraph("dog").runs, "Is this right?")
    assert skipped_prose("a.docx", save(document)) == {"Is this right?": "comments"}


def test_a_link_and_a_field_that_a_plural_repeats_are_in_each_branch():
    branch = f'<w:fldSimple w:instr="PAGE"/>{run_of(" ")}<w:hyperlink>{run_of("files")}</w:hyperlink>'
    branch = f'<w:bookmarkStart w:id="1"/>{branch}<w:bookmarkEnd w:id="1"/>'
    output = translated("a.docx", with_body(f"<w:p>{run_of('{n, plural, other {')}{branch}{run_of('}}')}</w:p>"))
    assert found(output, "//w:hyperlink//w:t/text()") == ["Dateien"] * 2
    assert names(output, "//w:fldSimple | //w:bookmarkStart") == ["bookmarkStart", "fldSimple", "fldSimple"]
