"""Each format of software files against its specification: only the texts change."""

import json
from dataclasses import replace

import pytest
import yaml

from nmt.base.errors import UserError
from nmt.documents.document import SourceFile
from nmt.documents.formats import format_of, open_document
from tests.documents.support import GERMAN, translated


def opened(name, text, earlier=None, tgt_lang="de"):
    file = SourceFile(name, text.encode(), "en", tgt_lang)
    return open_document(
        replace(file, earlier=earlier and SourceFile("old", earlier.encode(), None, None)), format_of(name)
    )


def android(body):
    return f'<resources xmlns:xliff="urn:oasis:names:tc:xliff:document:1.2">\n{body}\n</resources>\n'


# In each of these, `¿dog` is translated, and all else stays.
FILES = {
    "i18next.json": """{ // dog
\t"dog" : "¿dog", "n": [1.50, true, null, "¿dog", {"dog": "a \\"red\\" a\\n¿dog"}],
  "error": {"message": "¿dog", "description": "¿dog"}, "same": "\\u00e9",
  "url": "https://dog.org/dog", "name": "dog_name", "icon": "dog", "date": "MMM d, yyyy 'dog'",
  "nested": "¿dog $t(dog-house, {\\"dog\\": 1})", "linked": "¿dog @:dog", "laravel": "¿dog :dog"}""",
    "app.arb": '{"@@x-dog": "dog", "a": "¿dog {dog}", "@a": {"description": "dog", "placeholders": {"dog": {}}}}',
    "messages.json": """{"a": {"message": "¿dog $dog$", "description": "dog",
        "placeholders": {"dog": {"example": "dog"}}}}""",
    "formatjs.json": '[{"id": "dog", "defaultMessage": "¿dog", "description": {"text": "dog"}, "file": "dog"}]',
    "a.properties": "# dog \\\n! dog\ndog=¿dog\n  a\\ dog\\:b : ¿dog\\n¿dog\nc ¿dog\ndog\nd=\\ ¿dog\n",
    "format.properties": "a=¿dog ''{0}'' ¿dog '{dog}'\nb={0,choice,0#¿dog|1<{0,number,integer} ¿dog} ¿dog\n",
    "a.strings": '/* "dog" = "dog"; */\n"dog" /* dog */ = "¿dog \\"a\\"\\n%1$@ %#@dog@"; // dog\ndog_2="¿dog";',
    "strings.xml": android(
        """<!-- dog --><string name="dog">\n  ¿dog\\'s <b a=">">¿dog</b> &amp; <xliff:g id="é">dog</xliff:g>\n</string>
        <string name="a" translatable="false">dog</string><string name="b">@string/dog</string><string name="c"/>
        <string name="d"><![CDATA[<i>¿dog</i>]]></string>
        <string name="e">\\@ ¿dog <xliff:g id="n">%1$,d</xliff:g></string>
        <string-array name="f"><item>¿dog</item><item>?attr/dog</item></string-array><color name="g">dog</color>
        <string-array name="f_values"><item>dog</item></string-array><item type="string" name="h">¿dog</item>"""
    ),
    "entities.xml": '<!DOCTYPE resources [<!ENTITY dog "dog">]>\n' + android('<string name="a">¿dog &dog;</string>'),
    "a.yml": """# dog
dog: &dog ¿dog  # dog
again: *dog
base: &base {a: ¿dog, b: [¿dog, 1, no, ~]}
more:
  <<: *base
  quoted: ['¿dog''s', "¿dog", !!str ¿dog]
  symbol: :dog
  tagged: !ruby/regexp dog
  literal: |+  # dog
    ¿dog
      ¿dog

  folded: >-
    ¿dog

    ¿dog
date: {order: [dog], format: "%B %-d, %Y"}
""",
}


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("name", FILES)
def test_only_the_texts_change(name, line_end):
    text = FILES[name].replace("\n", line_end)
    assert translated(name, text.replace("¿", ""), {"dog": "Hund"}) == text.replace("¿dog", "Hund")


@pytest.mark.parametrize(
    ("name", "source", "language", "expected"),
    [
        ("a.arb", '{"@@locale": "en_US"}', "pt-BR", '{"@@locale": "pt_BR"}'),
        ("a.json", '{"en": {"a": "dog"}}', "de", '{"de": {"a": "Hund"}}'),
        ("a.json", '{"id": {"a": "dog"}}', "de", '{"id": {"a": "Hund"}}'),
        ("a.yml", "en:\n  a: dog\n---\n'en':\n  b: 1\n", "no", "\"no\":\n  a: Hund\n---\n'no':\n  b: 1\n"),
        (
            "a.xml",
            '<resources xmlns:tools="t" tools:locale="en"/>',
            "de",
            '<resources xmlns:tools="t" tools:locale="de"/>',
        ),
    ],
)
def test_the_file_is_marked_with_the_target_language(name, source, language, expected):
    assert translated(name, source, tgt_lang=language) == expected


@pytest.mark.parametrize("text", ["no", "Null", "a: b", "a #b", "12", "1e3", ":a", "- a", "a, b", "*a", "2024-01-01"])
def test_a_translation_stays_a_string_in_yaml(text):
    output = opened("a.yml", "a: dog\nb: [dog]\n").write([[text], [text]])
    assert yaml.safe_load(output) == {"a": text, "b": [text]}


def test_a_folded_block_is_wrapped_again():
    output = opened("a.yml", "a: >\n  dog\n  dog\n").write([["Hund " * 19 + "Hund\n"]]).decode()
    assert output == f"a: >\n {' Hund' * 12}\n {' Hund' * 8}\n"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("a=dog {0}", "a=l''eau {0}"),
        ("a=dog", "a=l'eau"),
        ("a=dog\nb=it''s", "a=l''eau\nb=it''s"),
        ("a=it's dog {0}", "a=it’s l’eau {0}"),
        ("a={0,choice,0#dog|1#{0}}", "a={0,choice,0#l\\u2019eau|1#{0}}"),
    ],
)
def test_apostrophes_are_doubled_where_java_formats_the_value(source, expected):
    assert translated("a.properties", source, {"dog": "l'eau"}) == expected.replace("’", "\\u2019")


def test_properties_stay_ascii_if_they_were():
    assert translated("a.properties", "a=red \\\n   dog", {"dog": "Rüde"}) == "a=red R\\u00fcde"
    assert translated("a.properties", "# é\na=dog", {"dog": "Rüde"}) == "# é\na=Rüde"


def test_an_apostrophe_never_quotes_a_placeholder_of_icu():
    assert opened("a.arb", '{"a": "the {x}"}').write([["l'{x}"]]).decode() == '{"a": "l’{x}"}'


def test_a_percent_sign_is_doubled_only_in_a_format_string():
    document = opened("a.strings", '"a" = "%d off"; "b" = "off";')
    assert document.write([["%d % weg"], ["5% weg"]]) == b'"a" = "%d %% weg"; "b" = "5% weg";'


def test_android_joins_white_space_outside_quotes():
    document = opened("a.xml", android('<string name="a"> a \n b"  it\'s "\\u0020\\t\\uD83D\\uDC36</string>'))
    assert document.segments == [["a b  it's  \t🐶"]]


def test_other_encodings_become_utf8():
    assert (
        translated("a.strings", '"é" = "dog"; "dog";'.encode("utf-16")).decode("utf-8-sig")
        == '"é" = "Hund"; "dog" = "Hund";'
    )
    xml = '<?xml version="1.0" encoding="{}"?><resources><string name="é">{}</string></resources>'
    for encoding in ("utf-16", "iso-8859-1"):
        output = translated("a.xml", xml.format(encoding, "dog").encode(encoding))
        assert output.decode("utf-8-sig") == xml.format("utf-8", "Hund")


RUSSIAN = {
    "21 file": "21 файл",
    "22 files": "22 файла",
    "25 files": "25 файлов",
    "files": "файла",
    "21 files": "21 файл",
}


@pytest.mark.parametrize(
    ("name", "frame", "form", "separator", "count"),
    [
        ("a.json", "{\n  FORMS\n}", '"n_{}": "{}"', ",\n  ", "{{count}}"),
        ("a.json", '{"n":{FORMS}}', '"{}":"{}"', ",", "%(count)s"),
        ("a.yml", "n:\n  FORMS\n", '{}: "{}"', "\n  ", "%{count}"),
        ("a.yml", "n: {FORMS}\n", '{}: "{}"', ", ", "%{count}"),
        ("a.xml", android('<plurals name="n">\n FORMS\n</plurals>'), '<item quantity="{}">{}</item>', "\n ", "%d"),
        (
            "a.xml",
            android('<plurals name="n">FORMS</plurals>'),
            '<item quantity="{}">{}</item>',
            "",
            "<xliff:g>%d</xliff:g>",
        ),
    ],
)
@pytest.mark.parametrize("one", ["# file", "One file"])
def test_a_plural_gets_the_forms_of_the_target_language(name, frame, form, separator, count, one):
    def file(**forms):
        return frame.replace(
            "FORMS", separator.join(form.format(c, text.replace("#", count)) for c, text in forms.items())
        )

    output = translated(name, file(one=one, other="# files"), RUSSIAN, "ru")
    assert output == file(one="# файл", few="# файла", many="# файлов", other="# файла")


def test_ordinals_have_their_own_categories_and_a_lone_other_is_no_plural():
    source = {"n_ordinal_one": "dog", "n_ordinal_other": "cat", "gender_other": "cat"}
    assert list(json.loads(translated("a.json", json.dumps(source), GERMAN, "it"))) == [
        *("n_ordinal_one", "n_ordinal_many", "n_ordinal_other", "gender_other")
    ]


def test_what_stays_untranslated_is_listed():
    assert opened("a.arb", '{"@a": {"description": "A dog"}, "The dog": "", "b": "dog_id"}').skipped == [
        ("notes and metadata", "A dog"),
        ("keys without a value", "The dog"),
        ("not text", "dog_id"),
    ]


@pytest.mark.parametrize(
    "text", ["Add", "Yes/No", "read-only", "Loading...", "/month", "Mass", "OK", "%s at %s", "May"]
)
def test_a_short_text_is_not_taken_for_an_identifier(text):
    assert not opened("a.json", json.dumps({"a": text})).skipped


@pytest.mark.parametrize(
    ("name", "source", "earlier", "expected"),
    [
        (
            "a.json",
            '{"a": "x", "b": "x", "c": "x"}',
            '{\n"b": "\\u00dc",\n"c": ""}',
            '{"a": "new", "b": "\\u00dc", "c": "new"}',
        ),
        ("a.properties", "a=x\nb=x\n", "b = Ü\n", "a=new\nb=Ü\n"),
        (
            "a.yml",
            "en:\n  a: x\n  b:\n  c: 1\n",
            "pl:\n    c: 2\n    b: |\n        Ü\n",
            'pl:\n  a: new\n  b: "Ü\\n"\n  c: 2\n',
        ),
        ("a.yml", "n: {one: x, other: x}", "n: {many: Ü}", "n: {one: new, few: new, many: Ü, other: new}"),
    ],
)
def test_an_earlier_output_keeps_its_values(name, source, earlier, expected):
    document = opened(name, source, earlier, "pl")
    assert document.write([["new"]] * len(document.segments)).decode() == expected


@pytest.mark.parametrize(
    ("name", "source", "earlier", "message"),
    [
        ("a.json", '{"a": "x", "g": {"b": "x"}}', '{"a": "y",\n"b": "y"}', "old line 2 has a key"),
        ("a.json", '{"a": "x", "n": 1}', '{"a": "y",\n"n": 2}', "old line 2 has a key"),
        ("a.strings", '"a" = "x";', '"a" = "y\ny";\n// Ask Anna.', "old line 3 has a key, a comment"),
        ("a.yml", "en: {a: x}", "fr: {a: y}", "old is in fr, not in de"),
    ],
)
def test_an_earlier_output_is_refused_if_some_of_it_would_be_lost(name, source, earlier, message):
    with pytest.raises(UserError, match=message):
        opened(name, source, earlier)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{\n"a": "b"\n"c": "d"}', "line 3 is not valid JSON .*','"),
        ("a.json", '{\n"a": "b\\x"}', "line 2 is not valid JSON"),
        ("a.json", '{"a": 1}\n{"a": 2}', "line 2 is not valid JSON"),
        ("a.json", "\n" + "[" * 5000, "line 2 nests"),
        ("a.yml", "\n" + "[" * 300, "line 2 nests"),
        ("a.yml", "a: b\nc: %{d} e\n", "line 2 is not valid YAML"),
        ("a.yml", 'a: b\nc: "d\n\n\n', "line 2 is not valid YAML"),
        ("a.yml", 'a: b\nc: "\\UFFFFFFFF"', "line 2 is not valid YAML"),
        ("a.yml", "a: b\nc: \x01", "line 2 is not valid YAML"),
        ("a.yml", "en: {a: b}\nde: {a: c}", "has both en and de"),
        ("a.yml", "# a\nfr: {a: b}", "line 2 says that it is in fr"),
        ("a.properties", "a=b\nc=C:\\users", "line 2 is not valid in Java"),
        ("a.strings", '"a" = "b";\n"c" = "d"\n"e" = "f";', "line 2 is not valid"),
        ("a.strings", '"a" = "b";\n/* c', "line 2 is not valid"),
        ("a.strings", "bplist00", "has been compiled"),
        ("a.xml", android('<string name="a">b & c</string>'), "line 2 is not valid XML"),
        ("a.xml", android('<string name="a">&nbsp;</string>'), "line 2 is not valid XML"),
        ("a.xml", "\n<LinearLayout/>", "line 2 begins <LinearLayout>"),
    ],
)
def test_a_broken_file_is_one_error_with_a_remedy(name, text, message):
    with pytest.raises(UserError, match=f"^{name} {message}.*; "):
        opened(name, text)
