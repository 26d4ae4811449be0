"""Catalogues and XLIFF files tell where each translation is from, and can still be merged into."""

import re
from dataclasses import replace

import polib
import pytest
from lxml import etree

from nmt.documents.document import SourceFile
from nmt.documents.formats import format_of, open_document
from nmt.translation.hypothesis import Provenance
from tests.documents.support import CASES
from tests.documents.test_po import TEMPLATE, check_with_msgfmt
from tests.documents.test_xliff import version_1, version_2
from tests.support import read_pairs, write_lines

EXACT = Provenance("memory", 100, 100)
REPAIRED = Provenance("repaired", 83, 71)
OWN = Provenance("model", 0, 42)
UNIT_1 = '<trans-unit id="1"><source>the <g id="1">dog</g></source>{}<note>Hi</note></trans-unit>'
UNIT_2 = '<unit id="1"><segment><source>the <pc id="s1">dog</pc></source>{}</segment></unit>'


def written(name, content, provenances, earlier=None):
    """Return a file whose texts are translated into capitals."""
    file = SourceFile(name, content.encode(), "en", "de")
    file = replace(file, earlier=earlier and replace(file, content=earlier.encode()))
    document = open_document(file, format_of(name))
    translations = [[part.upper() if isinstance(part, str) else part for part in own] for own in document.segments]
    return document.write_with(translations, provenances).decode()


def test_a_catalogue_has_a_comment_for_each_entry_which_stays_fuzzy(tmp_path):
    text = written("a.pot", TEMPLATE, [EXACT, Provenance(), REPAIRED, OWN])
    entries = [entry for entry in polib.pofile(text) if not entry.obsolete]
    assert [(entry.tcomment, entry.fuzzy) for entry in entries] == [
        ("nmt: memory, 100% match, confidence 100", True),
        ("", True),
        ("nmt: model, 44% match, confidence 57", True),
    ]
    assert "\n\n# nmt: memory, 100% match, confidence 100\n#. For translators.\n" in text
    check_with_msgfmt(text, tmp_path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_comment_goes_with_the_translation_that_it_describes(line_end):
    template = f'# Ask.{line_end}msgid "dog"{line_end}msgstr ""{line_end}'
    first = written("a.po", template, [OWN])

    def comment(content, provenances, earlier):
        return polib.pofile(written("a.po", content, provenances, earlier))[0].tcomment

    assert comment(template, [], first) == "Ask.\nnmt: model, confidence 42"
    assert comment(template, [REPAIRED], first.replace("DOG", "")) == "Ask.\nnmt: repaired, 83% match, confidence 71"
    assert comment(template.replace('""', '"Köter"'), [], first) == 'Ask.\nEarlier translation: "DOG"'


def test_a_source_that_stands_in_for_a_broken_translation_has_no_confidence():
    document = open_document(SourceFile("a.po", b'#, c-format\nmsgid "%s and %d"\nmsgstr ""', "en", "de"), "po")
    assert "# nmt: model, confidence 0\n" in document.write_with([["%d und %s"]], [REPAIRED]).decode()


@pytest.mark.parametrize(
    ("provenance", "qualifier", "alternative"),
    [
        (EXACT, "exact-match", 'match-quality="100" origin="nmt: memory, 100% match, confidence 100"'),
        (
            Provenance("memory", 99, 99),
            "leveraged-tm",
            'match-quality="99" origin="nmt: memory, 99% match, confidence 99"',
        ),
        (REPAIRED._replace(confidence=None), "fuzzy-match", 'origin="nmt: repaired, 83% match"'),
        (OWN, "mt-suggestion", 'match-quality="42" origin="nmt: model, confidence 42"'),
    ],
)
def test_version_1_has_a_qualifier_and_an_alternative(provenance, qualifier, alternative):
    target = f'<target state="needs-review-translation" state-qualifier="{qualifier}">THE <g id="1">DOG</g></target>'
    expected = UNIT_1.format(f"{target}<alt-trans {alternative}><target>THE DOG</target></alt-trans>")
    assert expected in written("a.xlf", version_1(UNIT_1.format("")), [provenance])


def test_each_marked_segment_has_its_own_alternative_and_the_unit_the_weakest_qualifier():
    marks = '<mrk mtype="seg" mid="1">dog</mrk> <mrk mtype="seg" mid="2">cat</mrk>'
    unit = f'<trans-unit id="1"><source>dog cat</source><seg-source>{marks}</seg-source></trans-unit>'
    output = written("a.xlf", version_1(unit), [EXACT, OWN])
    assert re.findall(r'<alt-trans mid="(\d)" match-quality="(\d+)".*?<target>(\w+)', output) == [
        ("1", "100", "DOG"),
        ("2", "42", "CAT"),
    ]
    assert 'state-qualifier="mt-suggestion"' in output


def test_trados_gets_its_own_attributes():
    output = written("a.sdlxliff", (CASES / "trados.sdlxliff").read_text(), [EXACT, OWN])
    ours = [seg for seg in etree.fromstring(output.encode()).iter("{*}seg") if seg.get("origin-system") == "nmt"]
    assert [(seg.get("origin"), seg.get("percent")) for seg in ours] == [("tm", "100"), ("mt", None)]
    assert "alt-trans" not in output


@pytest.mark.parametrize(
    ("provenance", "attributes"),
    [
        (EXACT, {"type": "tm", "similarity": "100", "matchQuality": "100"}),
        (REPAIRED, {"type": "mt", "subType": "nmt:repaired", "similarity": "83", "matchQuality": "71"}),
        (OWN._replace(match=60), {"type": "mt", "matchQuality": "42"}),
    ],
)
def test_version_2_has_a_match_that_refers_to_the_segment(provenance, attributes):
    [matches, segment] = etree.fromstring(written("a.xlf", version_2(UNIT_2.format("")), [provenance]).encode())[0][0]
    [match] = matches.iterchildren("{urn:oasis:names:tc:xliff:matches:2.0}match")
    assert dict(match.attrib) == attributes | {"ref": "#s2", "origin": "nmt"}
    assert segment.get("id") == "s2"
    assert [(side.tag, side.text) for side in match] == [(segment[0].tag, "the dog"), (segment[1].tag, "THE DOG")]


@pytest.mark.parametrize("provenance", [EXACT, REPAIRED, OWN])
@pytest.mark.parametrize(("wrap", "unit"), [(version_1, UNIT_1), (version_2, UNIT_2)], ids=["1", "2"])
def test_xliff_is_merged_and_read_as_before(wrap, unit, provenance, tmp_path):
    source = wrap(unit.format(""))
    first = written("a.xlf", source, [provenance])
    assert written("a.xlf", source, [], first) == first
    assert read_pairs(write_lines(tmp_path / "a.xlf", [first])) == [("the dog", "THE DOG")]

    reviewed = written("a.xlf", wrap(unit.format("<target>Köter</target>")), [], first)
    assert ("Köter" in reviewed, "Earlier translation: THE DOG" in reviewed, 'origin="nmt' in reviewed) == (1, 1, 0)

    emptied = re.sub(r"<target[^>]*>THE <.*?</target>", "", first).replace('state="translated"', "")
    assert re.findall(r'uality="(\d+)"', written("a.xlf", emptied, [OWN._replace(confidence=7)])) == ["7"]
    assert not re.search("alt-trans|mtc:", written("a.xlf", emptied, [Provenance()]))
