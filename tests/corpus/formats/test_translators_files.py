"""TMX, XLIFF, gettext and WMT's test sets."""

from xml.sax.saxutils import escape

import polib
import pytest
from babel.messages import Catalog, mofile, pofile
from hypothesis import given
from hypothesis import strategies as st

from nmt import UserError
from nmt.base.text import normalize_spaces, to_single_line
from nmt.corpus.cleaning import Cleaner
from nmt.corpus.corpora import open_corpora
from nmt.corpus.settings import CleanSettings, ReadSettings
from nmt.corpus.testset import read_test_set
from tests.support import read_pairs, read_units, write_lines

texts = st.text('aü日<>&"\\ \n\t', max_size=10).map(lambda text: f"x{text}")
corpora = st.lists(st.tuples(texts, texts), min_size=1, max_size=6, unique_by=lambda pair: pair[0])

WRAPPERS = {
    "tmx": (
        '<tmx><header srclang="en"/><body>{}</body></tmx>',
        '<tu><tuv xml:lang="de"><seg>{1}</seg></tuv><tuv lang="EN-US"><seg>{0}</seg></tuv></tu>',
    ),
    "xliff1": (
        '<xliff><file source-language="en" target-language="de">{}</file></xliff>',
        "<trans-unit><source>{}</source><target>{}</target></trans-unit>",
    ),
    "xliff2": (
        '<x:xliff srcLang="en" trgLang="de" xmlns:x="u">{}</x:xliff>',
        "<x:unit><x:segment><x:source>{}</x:source><x:target>{}</x:target></x:segment></x:unit>",
    ),
    "wmt": (
        "<dataset>{}</dataset>",
        '<doc><src lang="en"><p><seg id="1">{}</seg></p></src><ref lang="de"><p><seg id="1">{}</seg></p></ref></doc>',
    ),
}


def tidied(pairs):
    return [tuple(normalize_spaces(to_single_line(text)) for text in pair) for pair in pairs]


def written(folder, text, encoding="utf-8"):
    (folder / "file").write_bytes(text.encode(encoding))
    return folder / "file"


@given(
    corpora,
    st.sampled_from(list(WRAPPERS)),
    st.sampled_from([("utf-8", "utf-8"), ("utf-8", "utf-16"), ("utf-16", "utf-8-sig"), ("GB18030", "gb18030")]),
)
def test_xml_is_read_back_in_either_direction_whatever_it_declares(tmp_path_factory, pairs, form, encodings):
    whole, unit = WRAPPERS[form]
    body = whole.format("\n".join(unit.format(*map(escape, pair)) for pair in pairs))
    file = written(
        tmp_path_factory.getbasetemp(), f'<?xml version="1.0" encoding="{encodings[0]}"?>\n{body}', encodings[1]
    )
    assert read_pairs(file) == [pair[::-1] for pair in read_pairs(file, src_lang="de-AT")] == tidied(pairs)


@given(corpora, st.sampled_from([pofile.write_po, mofile.write_mo]))
def test_a_catalogue_that_babel_writes_is_read_back(tmp_path_factory, pairs, write):
    catalogue = Catalog("de", fuzzy=False)
    for source, target in pairs:
        catalogue.add(source, target, context="menu")
    catalogue.add(("one file", "files"), ("eine Datei", "Dateien"))
    catalogue.add("unsure", "unsicher", flags=["fuzzy"])
    catalogue.add("new", "")
    with (file := tmp_path_factory.getbasetemp() / "catalogue").open("wb") as stream:
        write(stream, catalogue)
    assert sorted(tidied(read_pairs(file))) == sorted(
        [*tidied(pairs), ("one file", "eine Datei"), ("files", "Dateien")]
    )


def test_an_mo_file_brings_its_languages_and_contexts_and_is_refused_if_it_is_damaged(tmp_path):
    catalogue = polib.MOFile()
    catalogue.metadata = {"Language": "sr@latin", "X-Source-Language": "fr"}
    catalogue.append(polib.MOEntry(msgctxt="menu", msgid="Aide", msgstr="Pomoć"))
    content = catalogue.to_binary()
    (file := tmp_path / "a.mo").write_bytes(content)
    [corpus] = open_corpora([str(file)], ReadSettings())
    assert corpus.languages == ("fr", "sr_Latn")
    assert [(unit.source, unit.target, unit.context) for unit in corpus.units] == [("Aide", "Pomoć", "menu")]
    for damaged, message in [
        (content[:10], "is damaged or cut short"),
        (content[:-4], "is damaged or cut short"),
        (content.replace(b"Aide", b"A\xefde"), "not valid UTF-8; name its encoding"),
    ]:
        file.write_bytes(damaged)
        with pytest.raises(UserError, match=message):
            read_pairs(file)


@given(corpora)
def test_sgml_is_read_back(tmp_path_factory, pairs):
    files = [tmp_path_factory.getbasetemp() / name for name in ("src.sgm", "ref.sgm")]
    for side, (file, root) in enumerate(zip(files, ("srcset", "refset"), strict=True)):
        segments = [f'<seg id="{n}">{pair[side]}</seg>' for n, pair in enumerate(pairs)]
        write_lines(
            file, [f'<{root} setid="x">', '<DOC docid="d">', *segments[:: 1 - 2 * side], "</DOC>", f"</{root}>"]
        )
    assert tidied(read_pairs(*files)) == tidied(pairs)


def test_the_singular_is_the_form_that_the_rule_gives_for_one(tmp_path):
    header = 'msgid ""\nmsgstr "Language: lv\\nPlural-Forms: nplurals=3; plural=(n==0 ? 0 : n==1 ? 1 : 2);\\n"\n\n'
    entry = '#, fuzzy\n#~ msgid "old"\n#~ msgstr "vecs"\n\nmsgid "day"\nmsgid_plural "days"\n'
    entry += 'msgstr[0] "dienu"\nmsgstr[1] "diena"\nmsgstr[2] "dienas"\n'
    assert read_pairs(written(tmp_path, header + entry)) == [("days", "dienu"), ("day", "diena"), ("days", "dienas")]


def test_a_memory_loses_its_codes_and_forgives_its_tools(tmp_path):
    segment = 'Press <bpt i="1">&lt;b></bpt><hi>OK</hi><ept i="1">&lt;/b></ept>'
    segment += '<ph type="lb">\\n</ph>now&nbsp;&#x1e;\x0b&product;'
    variants = "".join(
        f'<tuv xml:lang="{code}"><seg>{text}</seg></tuv>'
        for code, text in (("en", segment), ("pt-PT", "a"), ("pt-BR", "b"), ("fr", "c"))
    )
    file = written(
        tmp_path, f'\n<!DOCTYPE tmx SYSTEM "tmx14.dtd" [<!ENTITY product "nmt">]><tmx><tu>{variants}</tu></tmx>'
    )
    assert read_pairs(file, src_lang="en", tgt_lang="pt-br") == [("Press OK now\u00a0 nmt", "b")]
    with pytest.raises(UserError, match="choose two with src_lang= and tgt_lang="):
        read_pairs(file)
    with pytest.raises(UserError, match="no translations from en to es; choose from en, pt-PT"):
        read_pairs(file, src_lang="en", tgt_lang="es")


def test_xliff_gives_segments_and_skips_what_is_not_translated(tmp_path):
    units = """
    <trans-unit><source>A. B.</source>
      <seg-source><g id="1"><mrk mtype="seg" mid="1">A<x id="2"/>.</mrk></g>
        <mrk mtype="seg" mid="2">B.</mrk></seg-source>
      <target><mrk mtype="seg" mid="1">a<mrk mtype="x-sdl-deleted">x</mrk>.</mrk> <mrk mtype="seg" mid="2"/></target>
      <alt-trans><source>other</source><target>anders</target></alt-trans></trans-unit>
    <trans-unit><source>copy</source><target state="new">copy</target></trans-unit>
    <group translate="no"><trans-unit><source>id</source><target>id</target></trans-unit></group>
    <trans-unit><source>{1&gt;Bold&lt;1} {name}</source><target>{1&gt;Fett&lt;1} {name}</target></trans-unit>"""
    whole = WRAPPERS["xliff1"][0].replace("<xliff>", '<xliff xmlns:m="http://www.memsource.com/mxlf/2.0">')
    assert [
        (unit.source, unit.problem or unit.target) for unit in read_units(written(tmp_path, whole.format(units)))
    ] == [
        ("A.", "a."),
        ("B.", "not translated"),
        ("copy", "not translated"),
        ("id", "marked as not to be translated"),
        ("Bold {name}", "Fett {name}"),
    ]


def test_a_wmt_file_brings_its_references_and_its_test_suites_are_left_out(tmp_path):
    src = '<src lang="en"><seg id="1">{}</seg></src>'
    references = "".join(f'<ref lang="de" translator="{name}"><seg id="1">{name}</seg></ref>' for name in "BA")
    file = written(
        tmp_path,
        f'<dataset><doc>{src.format("suite")}</doc><doc origlang="de">{src.format("news")}{references}</doc></dataset>',
    )
    test_set = read_test_set(str(file), [], ReadSettings())
    assert (test_set.sources, test_set.references, test_set.original_languages) == (["news"], [["A"], ["B"]], ["de"])
    for lines in (["x", "y"], ["y"]):
        assert test_set.read_translations(str(write_lines(tmp_path / "hyp", lines)), ReadSettings()) == ["y"]


@pytest.mark.parametrize(
    ("files", "languages", "count"),
    [
        ("tmx/omegat-en-uk.tmx", ("en", "uk-UA"), 5907),
        ("xliff/okapi-calibre.docx.xliff", ("en", "id"), 236),
        ("po/django-fr.po", ("en", "fr"), 378),
        ("wmt_xml/sample-src-ref.xml", ("en", "ha"), 1000),
        ("sgml/moses-test-src.fr.sgm sgml/moses-test-ref.en.sgm", (None, "en"), 85),
    ],
)
def test_real_files(public_data, files, languages, count):
    [corpus] = open_corpora([str(public_data / "formats" / file) for file in files.split()], ReadSettings())
    assert (corpus.languages, sum(not unit.problem for unit in corpus.units)) == (languages, count)


@pytest.mark.parametrize(
    "file", ["xliff/madcap-source-only.xlf", "xliff/xliff20-source-only.xlf", "wmt_xml/sample-src.xml"]
)
def test_a_file_with_no_translations_says_so(public_data, file):
    [corpus] = open_corpora([str(public_data / "formats" / file)], ReadSettings())
    with pytest.raises(UserError, match="has no translations"):
        list(Cleaner(CleanSettings()).clean(corpus))


@given(st.sampled_from(list(WRAPPERS)), st.integers(1, 100))
def test_a_file_cut_short_is_never_taken_for_whole(tmp_path_factory, form, cut):
    whole, unit = WRAPPERS[form]
    with pytest.raises(UserError, match="not valid XML"):
        read_pairs(written(tmp_path_factory.getbasetemp(), whole.format(unit.format("a", "b") * 3)[:-cut]))


def test_a_variant_that_is_asked_for_is_not_filled_up_with_another(tmp_path):
    unit = '<tu><tuv xml:lang="en"><seg>{}</seg></tuv><tuv xml:lang="{}"><seg>{}</seg></tuv></tu>'
    units = unit.format("Door", "zh-CN", "门") + unit.format("Car", "zh-TW", "車")
    memory = write_lines(tmp_path / "a.tmx", [WRAPPERS["tmx"][0].format(units)])
    assert read_pairs(memory, tgt_lang="zh-CN") == [("Door", "门")]
    assert read_pairs(memory) == read_pairs(memory, tgt_lang="zh") == [("Door", "门"), ("Car", "車")]


def test_xliff_with_one_language_on_both_sides_keeps_its_direction(tmp_path):
    unit = "<trans-unit><source>teh cat</source><target>the cat</target></trans-unit>"
    text = f'<xliff><file source-language="en" target-language="en">{unit}</file></xliff>'
    assert read_pairs(write_lines(tmp_path / "a.xlf", [text])) == [("teh cat", "the cat")]


def test_sgml_output_is_matched_by_its_ids_and_an_empty_one_is_refused(tmp_path):
    documents = [f'<doc docid="{name}"><seg id="1">{name}</seg></doc>' for name in "ab"]
    reference = write_lines(tmp_path / "ref.sgm", ["<refset>", *documents, "</refset>"])
    output = write_lines(tmp_path / "out.sgm", ["<tstset>", *documents[::-1], "</tstset>"])
    test_set = read_test_set(None, [str(reference)], ReadSettings())
    assert test_set.read_translations(str(output), ReadSettings()) == ["a", "b"]
    with pytest.raises(UserError, match="has 0"):
        test_set.read_translations(str(write_lines(tmp_path / "empty", [])), ReadSettings())


@pytest.mark.parametrize(
    ("charset", "target"),
    [
        ("UTF-8", r'"Gr\303\266\303\237e"'),
        ("UTF-8", r'"Gr\xc3" "\xb6\xC3\x9F" "e" # a comment'),
        ("ISO-8859-1", "\n" + r'"Gr\366\337e"'),
    ],
)
def test_po_strings_are_read_as_msgfmt_reads_them(tmp_path, charset, target):
    header = ['msgid ""', f'msgstr "Content-Type: text/plain; charset={charset}\\n"']
    file = write_lines(tmp_path / "a.po", [*header, 'msgid "Open " "file"', f"msgstr {target}"])
    assert read_pairs(file) == [("Open file", "Größe")]


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ('<x id="1" equiv-text=" "/>', "First second"),
        ('<ph id="1" equiv="&#10;"/>', "First second"),
        ('<cp hex="000B"/>', "First second"),
        ('<ph id="1" dataRef="break"/>', "First second"),
        ('<ph id="1" dataRef="bold"/>', "Firstsecond"),
        ('<cp hex="0001"/>', "Firstsecond"),
    ],
)
def test_an_xliff_code_that_stands_for_white_space_separates_words(tmp_path, code, text):
    data = '<originalData><data id="break">&lt;br/></data><data id="bold">&lt;b></data></originalData>'
    unit = f"<unit>{data}<segment><source>First{code}second</source><target>x</target></segment></unit>"
    assert read_pairs(write_lines(tmp_path / "a.xlf", [f'<xliff srcLang="en">{unit}</xliff>'])) == [(text, "x")]
