import re

import pytest
from lxml import etree

from nmt import UserError
from tests.documents.support import CASES, GERMAN, Capitals, skipped_prose, translated
from tests.support import read_pairs, write_lines

REVIEW = '<target state="needs-review-translation" state-qualifier="mt-suggestion">'
IN_FRENCH = "<trans-unit><source>dog</source><target>chien</target></trans-unit>"


def version_1(units, languages='source-language="en-US"'):
    namespace = "urn:oasis:names:tc:xliff:document:1.2"
    return f'<xliff xmlns="{namespace}" version="1.2"><file {languages}><body>{units}</body></file></xliff>'


def version_2(units):
    namespace = "urn:oasis:names:tc:xliff:document:2.0"
    return f'<xliff xmlns="{namespace}" version="2.0" srcLang="en"><file id="f">{units}</file></xliff>'


@pytest.mark.parametrize(
    "content",
    [
        'The <g id="1">red <x id="2"/>dog</g> &amp; &lt;cat&gt;',
        '<bpt id="1">&lt;b&gt;</bpt>dog<ept id="1">&lt;/b&gt;</ept> sees <ph id="2">{<sub>n</sub>}</ph> files',
        '<bx id="1"/>dog <bx id="2"/>and<ex id="1"/> cat<ex id="2"/>',
        'dog<x id="1" equiv-text=" "/>cat',
    ],
)
def test_a_target_has_the_codes_of_its_source(content):
    output = translated(
        "a.xlf", version_1(f'<trans-unit id="1"><source>{content}</source><note>dog</note></trans-unit>')
    )
    expected = re.sub(r"\w+", lambda word: GERMAN.get(word[0], word[0]), content)
    assert f"<source>{content}</source>{REVIEW}{expected}</target><note>dog</note>" in output
    assert 'target-language="de"' in output


@pytest.mark.parametrize(
    "unit",
    [
        '<trans-unit id="1" translate="no"><source>dog</source></trans-unit>',
        '<group translate="no"><trans-unit id="1"><source>dog</source></trans-unit></group>',
        '<trans-unit id="1"><source>dog</source><target>dog</target></trans-unit>',
        '<trans-unit id="1"><source>dog</source><target state="new">Köter</target></trans-unit>',
        '<trans-unit id="1"><source>dog</source><target state="final"/></trans-unit>',
        '<trans-unit id="1" approved="yes"><source>dog</source></trans-unit>',
    ],
)
def test_finished_and_locked_units_are_untouched(unit):
    assert unit in translated("a.xlf", version_1(unit))


def test_a_copied_new_target_and_the_empty_ones_of_marked_segments_are_filled():
    marks = '<mrk mtype="seg" mid="1">{}</mrk> <mrk mtype="seg" mid="2">{}</mrk>'
    source = f"<source>dog cat</source><seg-source>{marks.format('dog', 'cat')}</seg-source>"
    units = '<trans-unit id="1"><source>dog</source><target state="new">dog</target></trans-unit>'
    units += f'<trans-unit id="2">{source}</trans-unit>'
    units += f'<trans-unit id="3">{source}<target>{marks.format("Köter", "")}</target></trans-unit>'
    targets = re.findall(f"{REVIEW}(.*?)</target>", translated("a.xlf", version_1(units)))
    assert targets == ["Hund", marks.format("Hund", "Katze"), marks.format("Köter", "Katze")]


@pytest.mark.parametrize(
    ("unit_attributes", "target_attributes", "is_translation"),
    [
        ("", "", True),
        ("", 'state="new"', False),
        ("", 'state="needs-translation"', False),
        ("", 'state="needs-review-translation"', True),
        ("", 'state="signed-off"', True),
        ('approved="yes"', 'state="new"', True),
        ('xmlns:mq="MQXliff" mq:status="NotStarted"', "", False),
    ],
)
def test_a_copied_source_is_either_a_pair_of_a_corpus_or_is_translated(
    tmp_path, unit_attributes, target_attributes, is_translation
):
    unit = f"<trans-unit {unit_attributes}><source>dog</source><target {target_attributes}>dog</target></trans-unit>"
    assert read_pairs(write_lines(tmp_path / "a.xlf", [version_1(unit)])) == [("dog", "dog")] * is_translation
    assert ("Hund" in translated("a.xlf", version_1(unit))) != is_translation


def test_a_target_that_lacks_a_mark_has_only_its_empty_marks_filled():
    mark = '<mrk mtype="seg" mid="{}">{}</mrk>'.format
    source = f"<source>dog cat runs</source><seg-source>{mark(1, 'dog')}{mark(2, 'cat')}{mark(3, 'runs')}</seg-source>"
    unit = f"<trans-unit>{source}<target>{mark(1, 'Köter')}{mark(2, '')}</target></trans-unit>"
    assert f"{REVIEW}{mark(1, 'Köter')}{mark(2, 'Katze')}</target>" in translated("a.xlf", version_1(unit))


def test_a_file_for_another_language_is_taken_as_a_template_if_it_has_no_translations(caplog):
    output = translated("a.xlf", version_1("<trans-unit><source>dog</source></trans-unit>", 'target-language="fr"'))
    assert ('target-language="de"' in output, "Hund" in output) == (True, True)
    assert "a.xlf asks for fr but has no translations yet" in caplog.text


def test_version_2_gets_targets_that_await_review():
    content = 'The <pc id="1">dog</pc> sees <mrk id="m" translate="no">the cat</mrk> and<cp hex="000B"/>runs'
    done = '<segment state="final"><source>dog</source><target>Köter</target></segment>'
    output = translated("a.xlf", version_2(f'<unit id="1"><segment><source>{content}</source></segment>{done}</unit>'))
    expected = 'Der <pc id="1">Hund</pc> sieht <mrk id="m" translate="no">the cat</mrk> und<cp hex="000B"/>rennt'
    assert f'state="translated" subState="nmt:needs-review"><source>{content}</source><target>{expected}<' in output
    assert done in output
    assert 'trgLang="de"' in output


def test_text_between_markers_that_forbid_translation_stays():
    kept = '<sm id="m" translate="no"/>the <ph id="1"/> cat<em startRef="m"/>'
    output = translated(
        "a.xlf", version_2(f"<unit><segment><source>The dog sees {kept} and runs</source></segment></unit>")
    )
    assert f"<target>Der Hund sieht {kept} und rennt</target>" in output


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (version_1(IN_FRENCH, 'source-language="en" target-language="fr"'), "line 1 asks for en to fr"),
        (version_1("\n<a>"), "line 2 is not valid XML"),
        ('<!DOCTYPE x [<!ENTITY e SYSTEM "other.txt">]>' + version_1("&e;"), "never loaded"),
        (version_1("<group>" * 300 + "</group>" * 300), "200 deep"),
        ("<html/>", "in place of <xliff>"),
    ],
    ids=["languages", "syntax", "entity", "depth", "root"],
)
def test_a_bad_file_is_refused_with_its_place(content, message):
    with pytest.raises(UserError, match=message):
        translated("a.xlf", content)


@pytest.mark.parametrize("name", ["madcap-source-only.xlf", "xliff20-source-only.xlf"])
def test_real_files_get_a_target_with_the_same_codes_for_each_source(public_data, name):
    root = etree.fromstring(translated(name, (public_data / "formats/xliff" / name).read_bytes()))
    pairs = [(target.getprevious(), target) for target in root.iter("{*}target")]
    assert pairs
    for source, target in pairs:
        codes = [sorted((code.tag, code.get("id", "")) for code in side.iterdescendants()) for side in (source, target)]
        assert codes[0] == codes[1]


def targets_of(output):
    return re.findall("<target.*?>(.*?)</target>", output)


def test_a_stale_target_is_translated_again_and_kept_as_a_note():
    unit = '<trans-unit><source>dog</source><target state="needs-translation">Katze</target></trans-unit>'
    assert f"{REVIEW}Hund</target><note>Earlier translation: Katze</note>" in translated("a.xlf", version_1(unit))


def test_trados_keeps_its_locks_and_gets_drafts_for_its_copies():
    content = (CASES / "trados.sdlxliff").read_text()
    root = etree.fromstring(translated("a.xlf", content, Capitals()).encode())
    marks = [mark.text for mark in root.iterfind(".//{*}target/{*}mrk")]
    assert marks == ["HUMAN TEXT.", "THE WATER IS COLD.", None, "I NEED HELP."]
    assert [seg.get("origin") for seg in root.iter("{*}seg")] == ["tm", "mt", None, "mt"]
    assert skipped_prose("a.xlf", content) == {"Good Morning Coffee": "locked"}
    without_targets = translated("a.xlf", re.sub("<target>.*?</target>", "", content), Capitals())
    assert "Coffee" not in targets_of(without_targets)[0]


@pytest.mark.parametrize(
    ("attributes", "target"),
    [
        ('mq:status="NotStarted" mq:locked="locked"', "dog"),
        ('mq:status="ManuallyConfirmed"', "dog"),
        ('mq:status="PartiallyEdited"', "Hund"),
    ],
)
def test_memoq_keeps_what_is_locked_or_confirmed(attributes, target):
    unit = f'<trans-unit xmlns:mq="MQXliff" {attributes}><source>dog</source><target>dog</target></trans-unit>'
    output = translated("a.xlf", version_1(unit))
    assert (targets_of(output), "MachineTranslated" in output) == ([target], target == "Hund")


@pytest.mark.parametrize(
    ("attributes", "sources"),
    [
        ("", ['«a» <sm id="m" translate="no"/>b', "c", 'd<em startRef="m"/> «e»', "«f»"]),
        ("", ['<pc id="p">«a» <sm id="m" translate="no"/>b</pc> c<em startRef="m"/> «d»']),
        ("", ['«a» <mrk id="m" translate="no">b <mrk id="n" translate="yes">«cat»</mrk> d</mrk>']),
        ('translate="no"', ['a <mrk id="n" translate="yes">«b»</mrk> c']),
    ],
)
def test_annotations_say_what_is_translated_even_across_segments(attributes, sources):
    segments = "".join(f"<segment><source>{re.sub('[«»]', '', source)}</source></segment>" for source in sources)
    output = translated("a.xlf", version_2(f"<unit {attributes}>{segments}</unit>"), Capitals())
    assert targets_of(output) == [re.sub("«(.*?)»", lambda word: word[1].upper(), source) for source in sources]


def test_angulars_placeholders_are_words_and_its_tags_are_pairs():
    source = '<x id="INTERPOLATION_1"/> sees the <x id="START_LINK_1"/>red<x id="CLOSE_LINK"/> dog'
    script = {"14 sees the red dog": "den Hund rot sieht 14", "red": "rot"}
    output = translated("a.xlf", version_1(f"<trans-unit><source>{source}</source></trans-unit>"), script)
    assert targets_of(output) == [
        'den Hund <x id="START_LINK_1"/>rot<x id="CLOSE_LINK"/> sieht <x id="INTERPOLATION_1"/>'
    ]


def test_a_code_that_a_new_plural_category_repeats_gets_its_own_id_in_version_2():
    source = '{n, plural, other {<ph id="1" dataRef="d"/> <sc id="1-1"/>files<ec startRef="1-1"/>}}'
    output = translated("a.xlf", version_2(f"<unit><segment><source>{source}</source></segment></unit>"))
    repeat = '<ph id="1-2" dataRef="d"/> <sc id="1-1-1" copyOf="1-1"/>Dateien<ec startRef="1-1-1"/>'
    assert targets_of(output)[0].endswith(f'<ec startRef="1-1"/>}} other {{{repeat}}}}}')
