import re

import pytest

from nmt import UserError
from tests.documents.support import CASES, GERMAN, skipped_prose, translated


def srt(*texts):
    return "".join(f"{i}\n00:00:0{i},000 --> 00:00:0{i},900\n{text}\n\n" for i, text in enumerate(texts, 1))


def test_a_sentence_over_several_cues_is_translated_whole_and_shared_out():
    script = GERMAN | {"The dog that sees the cat runs.": "Der Hund, der die Katze sieht, rennt."}
    seen = []
    output = translated(
        "a.srt", srt("<i>The dog...</i>", "<i>...that sees the cat runs.</i>", "The cat."), script, seen=seen
    )
    assert output == srt("<i>Der Hund,...</i>", "<i>...der die Katze sieht, rennt.</i>", "Der Katze.")
    assert seen == ["The dog that sees the cat runs.", "The cat."]


def test_speakers_positions_and_styling_stay():
    before = srt(
        '{\\an8}- The <font color="red">dog</font>?\n- The cat', "♪ the dog ♪", "<b>The dog sees\nthe cat.</b>"
    )
    after = srt(
        '{\\an8}- Der <font color="red">Hund</font>?\n- Der Katze', "♪ der Hund ♪", "<b>Der Hund sieht\nder Katze.</b>"
    )
    assert translated("a.srt", before) == after


def test_a_pair_of_tags_that_is_shared_out_is_closed_in_each_cue():
    script = {"Go to the big dog": "Geh zum big dog sofort hin", "to": "big dog sofort"}
    output = translated("a.srt", srt("Go <b>to</b> the", "big dog"), script)
    for cue in output.split("\n\n"):
        assert cue.count("<b>") == cue.count("</b>")


def test_no_cue_is_left_empty():
    assert translated("a.srt", srt("thank", "you"), {"thank you": "danke"}) == srt("danke", "danke")


def test_webvtt_keeps_its_notes_styles_names_and_settings():
    page = (
        "WEBVTT - the dog\n\nSTYLE\n::cue {{ color: red }}\n\nNOTE the dog\n\ndog\n00:01.000 --> 00:02.000 line:0\n{}\n"
    )
    before = page.format("<v Bob>The <c.loud>dog</c> &amp; the cat.")
    script = GERMAN | {"cat": "Katze --> <"}
    assert translated("a.vtt", before, script) == page.format(
        "<v Bob>Der <c.loud>Hund</c> &amp; der Katze --&gt; &lt;."
    )


@pytest.mark.parametrize(
    ("content", "message"), [("1\n00:00:01 --> x\nA\n", "a.srt line 2 is not"), ("Hi", "no line of")]
)
def test_broken_times_are_named(content, message):
    with pytest.raises(UserError, match=message):
        translated("a.srt", content)


def test_a_style_that_is_never_closed_stays_with_its_cue():
    assert translated("a.srt", srt("the dog", "<i>the cat")) == srt("der Hund", "<i>der Katze")


def test_a_line_that_rolls_over_is_translated_once_and_the_times_of_words_stay_in_order():
    script = {"we went to the market and bought some bread": "wir sind zum Markt gegangen, um Brot zu kaufen"}
    seen = []
    output = translated("a.vtt", (CASES / "youtube.vtt").read_text(), script, seen=seen)
    header, *cues = output.removesuffix("\n").split("\n\n")
    first, second = "wir sind zum Markt gegangen,", "um Brot zu kaufen"
    lines = [re.sub("<.*?>", "", cue).split("\n")[1:] for cue in cues]
    assert lines == [[" ", first], [first, " "], [first, second], [second, " "]]
    assert (seen, header) == (list(script), "WEBVTT\nKind: captions\nLanguage: de")
    times = [re.findall(r"<00:00:0(.{3})", cue) for cue in cues]
    assert times == [["0.4", "0.8", "1.2", "1.6"], [], ["2.4", "2.8", "3.2"], []]


def test_subrip_may_roll_too_and_its_empty_lines_may_hold_a_space():
    before, after = (
        srt(" \nthe dog", "the dog\nsees", "sees\nthe cat"),
        srt(" \nder Hund", "der Hund\nsieht", "sieht\nder Katze"),
    )
    assert translated("a.srt", before) == after
    assert translated("a.srt", srt("The dog.", "cat").replace("\n\n", "\n \n")).count("\n \n") == 2


def test_text_outside_the_cues_is_listed():
    page = "WEBVTT\n\nNOTE a remark\n\n00:01.000 --> 00:02.000\nthe dog\n\nlost words\n"
    assert skipped_prose("a.vtt", page) == {"a remark": "comments", "lost words": "outside the cues"}
