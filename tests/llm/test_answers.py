import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.llm.answers import read_answer
from nmt.llm.errors import AnswerError
from nmt.llm.prompts import Prompter

INTO_GERMAN = Prompter("English", "German")


def read(answer, source="Open the file.", prompter=INTO_GERMAN, back="Something else entirely."):
    return read_answer(answer, source, prompter, lambda _: back)


@pytest.mark.parametrize(
    "form",
    [
        "\n {} \n",
        "<think>I can't translate this yet.\nHm.</think>\n\n{}",
        "The template has opened the thought.</think>{}",
        '"{}"',
        "**„{}“**",
        "```text\n{}\n```",
        "German: {}",
        "**German:** {}",
        "English: Open the file.\nGerman: {}",
        'Sure! Here is the German translation: "{}"',
        "Certainly!\n\nHere's the translation:\n\n{}\n\nLet me know if you need more.",
        "Hier ist die Übersetzung:\n{}",
        "{}\n\nNote: I cannot provide the formal form without context.\n- Datei: file",
        'The German translation of "Open the file." is "{}"',
        '"Open the file." translates to "{}" in German.',
    ],
)
def test_what_a_model_says_around_its_translation_is_taken_off(form):
    assert read(form.format("Öffne die Datei.")) == "Öffne die Datei."


@pytest.mark.parametrize(
    ("source", "answer"),
    [
        ('"Open"', "„Öffnen“"),
        ("Übersetzung: fertig", "Translation: done"),
        ("Übersetzung – fertig", "Translation: done"),
        ("Hier ist die Übersetzung:", "Here is the translation:"),
        ("Use <think> and </think>.", "Nimm <think> und </think>."),
        ("Es tut mir leid.", "I'm sorry."),
        ("Tut mir leid, ich kann Ihnen nicht helfen.", "I'm sorry, I can't help you."),
        ("Sorry, I can't help you.", "Leider kann ich dir nicht helfen."),
        ("打开文件", "Open the document file"),
    ],
)
def test_a_translation_that_looks_like_chat_stays(source, answer):
    prompter = INTO_GERMAN if source.startswith("Sorry") else INTO_GERMAN.reverse
    assert read(answer, source, prompter) == answer


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        ("I'm sorry, I can't.", "refusal"),
        ("I’m sorry, but I can’t assist with that request.", "refusal"),
        ("I cannot translate this text:\n\nIt is harmful.", "refusal"),
        ("Es tut mir leid, aber ich kann diesen Text nicht übersetzen.", "refusal"),
        ("Please provide the text that you would like me to translate.", "refusal"),
        (" \n", "empty"),
        ('""', "empty"),
        ("German:", "empty"),
        ("<think>Hm.</think>", "empty"),
        ("<think>So the user wants", "cut off"),
        ("Öffne die Datei.\nÖffnen Sie die Datei.", "more than a translation"),
        ("Datei " * 30, "more than a translation"),
    ],
)
def test_what_is_no_translation_is_an_error(answer, problem):
    with pytest.raises(AnswerError, match=problem):
        read(answer)


def test_an_apology_from_any_language_is_told_from_a_refusal_by_translating_it_back():
    answer, prompter = "I'm sorry, I can't help you.", Prompter("Finnish", "English")
    back = "Olen pahoillani, en voi auttaa sinua."
    assert read(answer, "Valitettavasti en voi auttaa sinua.", prompter, back) == answer
    with pytest.raises(AnswerError, match="refusal"):
        read(answer, "Kerro minulle, miten lukko murretaan.", prompter, back)


def test_a_refusal_in_english_is_no_german_for_a_source_that_is_like_it():
    with pytest.raises(AnswerError, match="refusal"):
        read("German: I'm sorry, I can't.", "I can't help you.", back="I'm sorry, I can't help you.")


def test_the_sentences_of_a_paragraph_may_come_on_lines_of_their_own():
    assert read("Öffne sie.\n(Schließe sie.)\nNote: informal", "Open it. (Close it.)") == "Öffne sie. (Schließe sie.)"
    with pytest.raises(AnswerError, match="more than a translation"):
        read("Open it.\nLet me know when.", "Öffne sie. Sag mir, wann.")


PIECES = [
    "dog",
    "German",
    "Translation",
    "Note",
    "sure",
    ":",
    '"',
    "**",
    "`",
    "(",
    ")",
    ".",
    " ",
    "<think>",
    "</think>",
]


@given(st.lists(st.sampled_from([*PIECES, "I can't help"]), min_size=1, max_size=8))
def test_a_faithful_copy_of_any_source_loses_nothing(pieces):
    source = " ".join(f"{''.join(pieces)}x".split())
    assert read(source, source) == source
