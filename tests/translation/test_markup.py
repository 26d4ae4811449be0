import re
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmt
from nmt.corpus.lines import read_lines
from nmt.corpus.prepared import PreparedCorpus
from nmt.segments.parser import kinds_of, parse
from nmt.segments.spans import codes_of
from nmt.translation.known_words import KnownWords
from tests.support import WORDS, scripted, toy_settings, write_lines

FRENCH = {
    "a man in a red shirt": "un homme en chemise rouge",
    "read the book now": "lis maintenant le livre",
    **{"red": "rouge", "shirt": "chemise", "book": "livre", "red shirt": "chemise rouge", "man": "homme"},
}


@pytest.mark.parametrize(
    ("line", "translation"),
    [
        ("a man in a <b>red</b> shirt", "un homme en chemise <b>rouge</b>"),
        ('a man in a <b>red</b> <a href="x y">shirt</a>', 'un homme en <a href="x y">chemise</a> <b>rouge</b>'),
        ("a man in a <i><b>red</b> shirt</i>", "un homme en <i>chemise <b>rouge</b></i>"),
        ('<x id="2"/>a man in a red shirt <!-- c -->', '<x id="2"/>un homme en chemise rouge <!-- c -->'),
        ("a man in a **red** shirt", "un homme en chemise **rouge**"),
        ("## a _man_ in a red shirt", "## un _homme_ en chemise rouge"),
        ("read the [book](https://example.org/b) now", "lis maintenant le [livre](https://example.org/b)"),
        ("<li>red</li><li>book</li>", "<li>rouge</li><li>livre</li>"),
        ("red book<sup>1</sup>", "rouge livre<sup>1</sup>"),
        ("a man in a <red> shirt", "un homme en chemise <rouge>"),
        ("red<br>book", "rouge<br>livre"),
        ("<b>red. book.</b> man.", "<b>rouge. livre.</b> homme."),
        ("red H<sub>2</sub>O", "rouge H<sub>2</sub>O"),
    ],
)
def test_markup_goes_around_the_words_that_translate_its_content(line, translation):
    model = scripted(FRENCH, tgt_lang="fr")
    assert model.translate([line]) == [translation]
    assert not any("<" in text or "*" in text for text in model.seen)


@pytest.mark.parametrize("line", ["<None>", "a < b and c > d", "2 * 3 * 4", "*.txt or *.doc", "a_b_c", "[1] (a)"])
def test_what_only_looks_like_markup_is_text(line):
    assert kinds_of(parse([line])) <= {"bracket", "square", "angle", "path"}


@pytest.mark.parametrize(
    ("line", "translation"),
    [
        ("_Leave gap", "_Lücke lassen"),
        ("Leave _gap", "_Lücke lassen"),
        ("Ve_rtically stacked", "_Senkrecht gestapelt"),
        ("E~xit", "~Beenden"),
        ("&Open %s file", "%s Datei &oeffnen"),
        ("_Save...", "保存(_S)..."),
        ("Save(&S)", "保存(&S)"),
    ],
)
def test_a_label_is_translated_whole_and_gets_one_accelerator(line, translation):
    script = {
        **{"Leave gap": "Lücke lassen", "Vertically stacked": "Senkrecht gestapelt", "Exit": "Beenden"},
        **{"Open %s file": "%s Datei oeffnen", "Save": "保存"},
    }
    assert scripted(script).translate([line]) == [translation]


@pytest.mark.parametrize("line", ["R&D", "Tom & Jerry", "set user_name", "it&apos;s", "about ~5 cm", "_a or _b"])
def test_other_uses_of_the_same_characters_are_no_accelerators(line):
    model = scripted({}, known="set user name username R&D Tom Jerry it apos; about ~5 cm or _b")
    model.translate([line])
    assert model.seen == [line]


def test_a_model_that_has_learnt_tags_may_place_them_but_not_alter_them():
    source = '<a id="1">red</a> <a id="2">shirt</a>'

    def translate(output):
        model = scripted(FRENCH | {source: output, "red shirt": "une chemise rouge"})
        model.known_words = KnownWords()
        model.known_words.reads_tags = True
        return model.translate([source])[0]

    assert translate('<a id="2">chemise</a> <a id="7">rouge</a>') == '<a id="2">chemise</a> <a id="1">rouge</a>'
    projected = 'une <a id="2">chemise</a> <a id="1">rouge</a>'
    assert translate('<a id="2">chemise rouge</a>') == projected
    assert translate('<a id="1">chemise</a> id="3"> <a id="2">rouge</a>') == projected


def _element(children):
    return st.tuples(st.sampled_from("abc"), st.lists(children, max_size=4)).map(
        lambda pair: f"<{pair[0]}>{''.join(pair[1])}</{pair[0]}>"
    )


TREES = st.recursive(st.sampled_from(["ant ", "bee", "Cat. ", ", ", "<x/>", "12 "]), _element, max_leaves=14)


def _shape(element):
    return element.tag, sorted(map(_shape, element))


@given(st.lists(TREES, max_size=4).map("".join), st.lists(st.sampled_from(["ant", "Cat", "neu", "."]), max_size=6))
def test_every_tag_comes_out_once_inside_the_same_parent_whatever_the_model_says(line, words):
    model = scripted({})
    model._search = lambda sentences, search, n: [[nmt.Hypothesis(" ".join(words), 0)] for _ in sentences]
    [translation] = model.translate([line])
    assert _shape(ElementTree.fromstring(f"<r>{translation}</r>")) == _shape(ElementTree.fromstring(f"<r>{line}</r>"))


def test_very_deep_nesting_keeps_its_order():
    line = "<b>red " * 600 + "</b>" * 600
    assert re.findall("</?b>", scripted(FRENCH).translate([line])[0]) == re.findall("</?b>", line)


def test_a_phrase_based_model_that_never_saw_a_tag_keeps_all_those_of_real_help_pages(phrase_run, public_data):
    lines = [line for line in read_lines(str(public_data / "help/test.en.gz")) if "<" in line]
    for line, translation in zip(lines, nmt.load(phrase_run).translate(lines, "greedy"), strict=True):
        assert sorted(re.findall("<[^<>]*>", translation)) == sorted(re.findall("<[^<>]*>", line))
        depths = [0]
        for tag in codes_of(parse([translation])):
            depths.append(depths[-1] + (tag.kind == "tag") * ((tag.role == "open") - (tag.role == "close")))
        assert min(depths) == 0


@pytest.mark.parametrize(("markup", "learns_tags"), [("strip", False), ("keep", True)])
def test_a_model_learns_from_plain_text_and_its_test_set_keeps_its_markup(tmp_path, markup, learns_tags):
    rows = [f"<b>{a}</b> _{b} my_{c}\t<b>{a}</b> {b} my_{c}" for a in WORDS for b in WORDS for c in WORDS]
    data = {"train": write_lines(tmp_path / "tagged.tsv", rows), "markup": markup}
    run = nmt.train(**toy_settings(tmp_path, data=data, train={"max_steps": 1})).path
    known = nmt.load(run).known_words
    assert (known.reads_tags, known.can_read("<"), known.can_read("_")) == (learns_tags, learns_tags, True)
    assert all("<b>" in source for source in PreparedCorpus(run / "data").sides("test")[0])
