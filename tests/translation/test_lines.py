"""Text as people really send it, on scripted models whose mistakes are known."""

import string

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.base.sentences import split_sentences
from nmt.translation.glossary import Glossary
from nmt.translation.habits import measure_habits
from nmt.translation.memory.entries import Memory
from nmt.translation.model_info import Habits
from tests.support import scripted

KNOWN = "a man is riding bike the dog runs on beach named width user name A The Paris "
KNOWN += f"{string.ascii_letters} 0123456789 .,'\"-%"
WORDS = {"dog": "Hund", "runs": "rennt", "man": "Mann", "bike": "Fahrrad", "beach": "Strand"}


def translate(line, translations=WORDS, **options):
    model = scripted(translations, **options)
    return model.translate([line])[0], model.seen


@pytest.mark.parametrize(
    ("language", "sentences"),
    [
        ("en", ["a dog runs .", "a woman sings ?", "yes !"]),
        ("en", ["a dog runs.", "does it sing?", "yes."]),
        ("en", ["he said : &quot; no . &quot;", "then he left ."]),
        ("en", ["Mr. J. Smith paid $5.50 on Jan. 5 for file.txt.", "Two girls are dancing."]),
        ("en", ["Use Tools ▸ Options for NETWORKDAYS.INTL, e.g. now."]),
        ("en", ["“Why?” Tom asked.", "“No!”", "“Yes.”"]),
        ("de", ["Im 19. Jahrhundert kam z. B. Dr. Meier.", "Er starb 1890.", "Gut."]),
        ("ja", ["これは犬だ。", "それは猫です。"]),
        ("hi", ["यह कुत्ता है।", "वह बिल्ली है।"]),
    ],
)
def test_sentences_are_found_in_raw_and_in_tokenised_text(language, sentences):
    assert split_sentences(("" if language == "ja" else " ").join(sentences), 400, language) == sentences


def test_each_sentence_is_translated_alone_unless_the_model_learnt_from_paragraphs():
    line = "The dog runs. The man runs."
    assert translate(line)[1] == ["The dog runs.", "The man runs."]
    assert translate(line, paragraph_share=0.6)[1] == [line]
    assert len(translate("The dog runs. Ärger runs.", known=KNOWN, paragraph_share=0.6)[1]) == 2
    model = scripted(WORDS)
    model.translate([line], {"split_sentences": False})
    assert model.seen == [line]


def test_a_sentence_in_capitals_is_taken_out_of_a_paragraph():
    translation, seen = translate("The dog runs. THE MAN RUNS. The dog runs.", known=KNOWN, paragraph_share=0.6)
    assert len(seen) == 3
    assert translation.split(". ")[1] == translate("The man runs")[0].upper()


@pytest.mark.parametrize(
    ("source", "output", "mended"),
    [
        ("runner 90331 runs", "Läufer 931 rennt", "Läufer 90331 rennt"),
        ("it costs 351.75 now", "es kostet drei511 jetzt", "es kostet 351.75 jetzt"),
        ("from 1914 to 1918 only", "nur von 191 bis 198", "nur von 1914 bis 1918"),
        ("alpha has 4711 omega", "alpha hat omega", "alpha hat 4711 omega"),
        ("price 1,234.50 now", "Preis 1,234.5 0 jetzt", "Preis 1,234.50 jetzt"),
        ("take 5 steps", "mache 6 Schritte", "mache 5 Schritte"),
        ("in the 1980s", "in den 198ern", "in den 1980ern"),
    ],
)
def test_a_garbled_or_lost_number_is_mended(source, output, mended):
    assert translate(source, {source: output})[0] == mended


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("it costs 1,351.75", "es kostet 1.351,75"),
        ("about 10,000 dogs", "etwa 10 000 Hunde"),
        ("I see 2 dogs", "ich sehe zwei Hunde"),
        ("on floor 21", "im einundzwanzigsten Stock"),
        ("date 3 / 2020", "im März 2020"),
        ("room ４２", "Zimmer 42"),
        ("twenty dogs", "20 Hunde"),
    ],
)
def test_a_number_may_follow_the_custom_of_the_target(source, output):
    assert translate(source, {source: output})[0] == output


@pytest.mark.parametrize("line", ["26", "👍", "©", "|", "3.5 % + 7", "%s: %d", "<br/>", "https://example.org/a"])
def test_text_without_letters_passes_through(line):
    assert translate(line, {line: "zwei666 ."}) == (line, [])


def test_an_unseen_name_is_copied():
    line = "a man named kowalczyk runs ."
    assert (
        translate(line, {line: "ein mann namens kalky rennt ."}, known=KNOWN)[0] == "ein mann namens kowalczyk rennt ."
    )
    assert "kowalczyk" in translate(line, {line: "ein mann rennt ."}, known=KNOWN)[0].split()
    in_another_script = "человек по имени ковальчик бежит ."
    assert translate(line, {line: in_another_script}, known=KNOWN)[0] == in_another_script


@pytest.mark.parametrize(
    ("line", "source", "translation"),
    [
        ("the dog runs on the beach 🐶 .", "the dog runs on the beach .", "the Hund rennt on the Strand 🐶 ."),
        ("👨‍👩‍👧 the dog runs👍🏽!", "the dog runs", "👨‍👩‍👧 the Hund rennt👍🏽!"),
        ('the dog "Москва" runs', "the dog runs", 'the Hund "Москва" rennt'),
        ("the dog ¦ the man", "the dog the man", "the Hund ¦ the Mann"),
        ("the “dog” runs", 'the "dog" runs', 'the "Hund" rennt'),
        ("the d\u00ado\u200bg runs", "the dog runs", "the Hund rennt"),
    ],
)
def test_a_model_never_sees_a_character_that_it_cannot_read(line, source, translation):
    assert translate(line, known=KNOWN) == (translation, [source])


def test_a_symbol_that_the_model_drops_is_put_back():
    assert translate("alpha © omega now", {"alpha © omega now": "alpha omega jetzt"})[0] == "alpha © omega jetzt"


def test_joiners_that_carry_meaning_stay():
    assert translate("می\u200cخواهم")[1] == ["می\u200cخواهم"]
    assert translate("ខ្ញុំ\u200bទៅ")[1] == ["ខ្ញុំ\u200bទៅ"]


def test_capitals_are_translated_as_usual_and_come_back():
    script = {"A man is riding a bike %s Paris.": "Ein Mann fährt Straße %s Paris."}
    assert translate("A MAN IS RIDING A BIKE %s PARIS.", script, known=KNOWN)[0] == "EIN MANN FÄHRT STRAẞE %s PARIS."
    assert translate("A Man Is Riding a Bike %s Paris.", script, known=KNOWN)[0] == "Ein Mann fährt Straße %s Paris."


def test_a_title_that_the_model_knows_as_it_is_written_stays():
    assert translate("The Paris", known=KNOWN)[1] == ["The Paris"]


@pytest.mark.parametrize(
    ("source", "output", "mended"),
    [
        ("bride", "braut braut .", "braut"),
        ("red car", "rotes Auto rotes Auto.", "rotes Auto"),
        ("bye bye", "tschüss tschüss", "tschüss tschüss"),
        ("Stop.", "Halt.", "Halt."),
        ("the women who see the dog", "die Frauen, die die Hunde sehen.", "die Frauen, die die Hunde sehen."),
        ("he is a very good man .", "er ist sehr sehr sehr gut .", "er ist sehr gut ."),
    ],
)
def test_repeats_and_added_full_stops_are_removed(source, output, mended):
    assert translate(source, {source: output})[0] == mended


@pytest.mark.parametrize(
    "placeholder",
    [
        "%{name}",
        "$name",
        "__count__",
        "$column$",
        "%PRODUCTNAME",
        "%1",
        "$(ARG1)",
        "`the dog`",
        "&copy;",
        "%.*s",
        "%ld",
        "%<PRIu64>",
        "{dog[man]}",
        "{dog, number}",
        "{% if dog %}",
        "--dog",
        "/dog/man",
        "dog.yaml",
    ],
)
def test_a_placeholder_is_unchanged(placeholder):
    line = f"the dog {placeholder} runs"
    assert translate(line, WORDS | {line: "der Hund rennt"})[0] == f"the Hund {placeholder} rennt"


def test_placeholders_that_are_filled_by_position_keep_their_order_and_number():
    assert translate("%s has %d", {"%s has %d": "%d hat %s %s"})[0] == "%s hat %d"


def test_nothing_is_mended_without_protect():
    model = scripted({"<b>bride</b> 26": "braut braut ."})
    assert model.translate(["<b>bride</b> 26"], {"protect": False}) == ["braut braut ."]


def test_a_glossary_term_keeps_its_symbols_and_its_numbers():
    model = scripted({"the Foo™ 2 runs": "das Zwo rennt"}, known=KNOWN)
    model.glossary = Glossary([("Foo™ 2", "Zwo")])
    assert model.translate(["the Foo™ 2 runs"]) == ["das Zwo rennt"]


def test_a_memory_gives_whole_lines_and_single_sentences_with_their_tags():
    model = scripted(WORDS)
    model.memory = Memory({"One. Two.": "Eins und zwei.", "See Paris now.": "Besuche jetzt Paris."})
    lines = ["One. Two.", "See <b>Paris</b> now. The dog runs."]
    assert model.translate(lines) == ["Eins und zwei.", "Besuche jetzt <b>Paris</b>. The Hund rennt."]
    assert not any("See" in text or "One" in text for text in model.seen)


def test_a_corpus_that_teaches_otherwise_is_not_mended():
    spelt = [(str(number), "some number .") for number in range(100)]
    assert measure_habits(spelt, "en") == Habits(
        has_letters=False, copies_numbers=False, adds_full_stops=True, abbreviations=""
    )
    names = [f"{first}{second}nation" for first in "abcdefghij" for second in "klmnopqrst"]
    assert measure_habits([(f"see {name}", f"vea {name}") for name in names], "en") == Habits(abbreviations="")
    adapted = [(f"See {name}. Yes.", f"Vea {name[:-4]}cion.") for name in names]
    assert measure_habits(adapted, "en") == Habits(paragraph_share=1, copies_names=False, abbreviations="")
    assert translate("26", {"26": "twenty-six ."}, has_letters=False)[0] == "twenty-six ."


PIECES = [
    "dog",
    "The",
    "A MAN",
    " ",
    " ",
    ". ",
    "12",
    "🐶",
    "<b>",
    "</b>",
    "<br/>",
    "**",
    "_",
    "&",
    "%s",
    "。",
    "“",
    "<p>",
]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_a_model_that_returns_its_input_changes_no_line(line):
    assert translate(line, {}, known=KNOWN)[0].replace(" ", "") == line.replace(" ", "")


@given(st.text(max_size=30), st.text(max_size=30))
def test_any_text_and_any_output_give_one_line(line, output):
    model = scripted({}, known=KNOWN)
    model._search = lambda sentences, search, n: [
        scripted({"a": output})._search(["a"], search, n)[0] for _ in sentences
    ]
    assert len(model.translate([line])[0].splitlines()) <= 1


@pytest.mark.parametrize(
    ("line", "habits", "seen"),
    [
        ("the dog doesn’t run", {}, "the dog doesn't run"),
        ("the dog doesn´t run", {}, "the dog doesn't run"),
        ("the dog doesn't run", {"apostrophe": "’"}, "the dog doesn’t run"),
        ("the ﬁne dog… runs – now", {}, "the fine dog... runs - now"),
    ],
)
def test_a_model_reads_the_typography_of_its_corpus(line, habits, seen):
    assert translate(line, known=KNOWN + "’" * bool(habits), **habits)[1] == [seen]


def test_the_corpus_shows_where_no_sentence_ends():
    def seen(sources, line):
        habits = measure_habits([(source, source) for source in sources * 3], "hsb")
        return translate(line, src_lang="hsb", abbreviations=habits.abbreviations)[1]

    line = "To je 2. Serbski dźeń. Hlej wotr. Haus."
    assert seen(["To je 5. Lěto.", "Hlej wotr. Dom tu."], line) == ["To je 2. Serbski dźeń.", "Hlej wotr. Haus."]
    assert seen(["Wón ma 5.", "To je wotr."], line) == ["To je 2.", "Serbski dźeń.", "Hlej wotr.", "Haus."]
    assert translate("See Vol. 3 and Eq. 5 now.", abbreviations="")[1] == ["See Vol. 3 and Eq. 5 now."]


def test_an_acronym_is_copied_although_the_corpus_adapts_its_names():
    line = "the dog named KIEZ runs"
    assert translate(line, {line: "der Hund KIEG rennt"}, known=KNOWN, copies_names=False)[0] == "der Hund KIEZ rennt"
