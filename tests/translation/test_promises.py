"""What the four kinds of span promise, whatever a model says."""

import re
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyicumessageformat import Parser

import nmt
from nmt.translation.glossary import Glossary
from tests.support import scripted

# Each generated atom and tag gets a number of its own in place of the N.
ATOMS = [
    *("%N$s", "{nameN}", "{{ userN }}", "%(keyN)d", "%#@daysN@", "https://example.org/N/a", "meN@example.org"),
    *("`call(N)`", "<x id='N'/>", "2024-11-N", "+44 20 7946 00N", "€1,2N.50", "-1N", "3/N", f"{'long' * 20}N"),
]
PAIRS = [("<bN>", "</bN>"), ('<aN href="x y">', "</aN>"), ("(", ")"), ("“", "”"), ("[", "]")]
TEXTS = ["dog", "the cat", "runs,", "Ends. Then", "Ärger", "12 men"]
NOISE = [
    *(
        "Hund",
        "die",
        " ",
        " ",
        " ",
        ".",
        ",",
        " 14 ",
        " 15 ",
        "l'",
        "<",
        ">",
        "<i>",
        "</u>",
        "{",
        "}",
        "{{",
        "}}",
        "%",
        "%s",
    ),
    *("%10$s", "{name10}", "(", ")", "[", "]", "“", "”", '"', "#", "|", "`", "*", "$", "-", "\n", "犬"),
]
TREES = st.recursive(
    st.sampled_from(TEXTS + ATOMS).map(lambda leaf: (leaf,)),
    lambda inner: st.tuples(st.sampled_from(PAIRS), st.lists(inner, min_size=1, max_size=3)),
    max_leaves=8,
)
OUTPUTS = st.lists(st.lists(st.sampled_from(NOISE), max_size=12).map("".join), min_size=1, max_size=3)


def babbler(outputs, tgt_lang="de"):
    model = scripted({}, tgt_lang=tgt_lang)
    turns = count()
    model._search = lambda sentences, search, n: [
        [nmt.Hypothesis(outputs[next(turns) % len(outputs)], 0)] for _ in sentences
    ]
    return model


def write(trees, numbers, atoms):
    parts = []
    for first, *content in trees:
        number = str(next(numbers))
        if content:
            opening, closing = (mark.replace("N", number) for mark in first)
            parts.append(opening + write(content[0], numbers, atoms) + closing)
        else:
            parts.append(first.replace("N", number))
            atoms += parts[-1:] if first in ATOMS else []
    return " ".join(parts)


def nesting(line, atoms):
    """Return the tree of the pairs of a line, in which the order of siblings does not count."""
    for atom in atoms:
        line = line.replace(atom, " ")
    stack = [("", [])]
    for mark in re.findall(r"""</?[ab]\d+|[()\[\]“”"]""", line):
        name = "quote" if mark in '“”"' else mark.replace("/", "").replace(")", "(").replace("]", "[")
        is_quote_end = name == stack[-1][0] == "quote" and mark != "“"
        if mark in ")]" or "/" in mark or is_quote_end:
            opened, children = stack.pop()
            assert opened == name
            stack[-1][1].append((name, sorted(children)))
        else:
            stack.append((name, []))
    [(_, children)] = stack
    return sorted(children)


@settings(max_examples=150)
@given(st.lists(TREES, min_size=1, max_size=4), OUTPUTS)
def test_each_atom_comes_out_once_and_whole_and_each_pair_nested_as_before(trees, outputs):
    atoms = []
    line = write(trees, count(20), atoms)
    # A line without some kind of pair leaves that kind to the model.
    absent = "".join(marks for marks in ("()", "[]", '“”"') if marks[0] not in re.sub(r"\((key)?\d+\)", "", line))
    absent += "“\"'"  # With these, `nesting` could not tell an opening quote from a closing one.
    [translation] = babbler([re.sub(f"[{re.escape(absent)}]", "", output) for output in outputs]).translate([line])
    assert [translation.count(atom) for atom in atoms] == [1] * len(atoms)
    hidden = [*atoms, ' href="x y"']
    assert nesting(translation, hidden) == nesting(line, hidden)
    assert not re.search(r"(?<![\d%])%(?:s(?![A-Za-z]{3})|10\$s(?![A-Za-z]{3}))|\{name10\}|<i>|</u>", translation)


@given(st.lists(st.sampled_from(["%s", "%d", "%5.2f", "dog", "the cat,", "(runs)"]), min_size=1, max_size=8), OUTPUTS)
def test_placeholders_that_are_filled_by_position_keep_their_order(words, outputs):
    [translation] = babbler(outputs).translate([" ".join(words)])
    assert re.findall(r"%s|%d|%5\.2f", translation) == [word for word in words if word[0] == "%"]


def _choice(inner):
    branch = st.lists(inner, min_size=1, max_size=2).map(" ".join)
    return st.one_of(
        st.tuples(branch, branch).map(lambda pair: "{{n, plural, one {{# {}}} other {{# {}}}}}".format(*pair)),
        st.tuples(branch, branch).map(lambda pair: "{{who, select, she {{{}}} other {{{}}}}}".format(*pair)),
    )


MESSAGES = st.recursive(st.sampled_from([*TEXTS, "{name}", "<b>bold</b>", "{sum, number}"]), _choice, max_leaves=5)


def arguments(nodes, chosen):
    """Yield the arguments that a message shows for these choices, and check the categories of its plurals."""
    for node in nodes:
        if isinstance(node, str):
            continue
        if "options" not in node:
            yield node["name"]
        else:
            assert node["type"] == "select" or set(node["options"]) >= chosen["categories"]
            selector = "=1" if chosen[node["name"]] == "one" and "=1" in node["options"] else chosen[node["name"]]
            yield from arguments(node["options"][selector], chosen)


@given(st.lists(MESSAGES, min_size=1, max_size=3).map(" ".join), OUTPUTS)
def test_a_message_still_parses_and_shows_the_same_arguments_in_every_case(line, outputs):
    [translation] = babbler(outputs, "ru").translate([f"{{name}} {line}"])
    parser = Parser({"allow_tags": False})
    for number in ("one", "other"):
        for who in ("she", "other"):
            chosen = {"n": number, "who": who, "categories": set()}
            before = arguments(parser.parse(f"{{name}} {line}"), chosen)
            after = arguments(parser.parse(translation), chosen | {"categories": {"one", "few", "many", "other"}})
            assert sorted(after) == sorted(before)


RUSSIAN = {
    **{
        "21 file deleted": "Удалён 21 файл",
        "22 files deleted": "Удалено 22 файла",
        "25 files deleted": "Удалено 25 файлов",
    },
    **{
        "14 files deleted": "Удалено 14 файла",
        "One file deleted": "Удалён один файл",
        "21 files deleted": "Удалён 21 файл",
    },
}


@pytest.mark.parametrize(
    ("singular", "exact"), [("# file", ""), ("One file", "=1 {Удалён один файл} ")], ids=["counted", "spelt"]
)
def test_each_branch_is_translated_within_its_sentence_and_with_a_number_of_its_category(singular, exact):
    line = f"{{count, plural, one {{{singular}}} other {{# files}}}} deleted"
    forms = "one {Удалён # файл} few {Удалено # файла} many {Удалено # файлов} other {Удалено # файла}"
    assert scripted(RUSSIAN, tgt_lang="ru").translate([line]) == [f"{{count, plural, {exact}{forms}}}"]


@pytest.mark.parametrize(
    ("line", "said", "translation"),
    [
        (
            "He left (he was tired) and went home.",
            "Er left () er was tired und went home.",
            "Er left (er was tired) und went home.",
        ),
        ("“He thinks I am a doctor.”", "Er hält mich für einen Arzt.", "“Er hält mich für einen Arzt.”"),
        ("He said “stop now” twice.", "Er sagte „halt jetzt“ zweimal.", "Er sagte „halt jetzt“ zweimal."),
        ("He said “stop now” twice.", "Er sagte „stop now zweimal.", "Er sagte „stop now“ zweimal."),
        ("the sheet(s) (new)", "die Tabelle(n) (neu)", "die Tabelle(n) (neu)"),
        ("a) Close the window.", "Schließe das Fenster.", "a) Schließe das Fenster."),
        ("A. Close it.", "Schließe es.", "A. Schließe es."),
        ("- Buy milk.", "Milch kaufen.", "- Milch kaufen."),
        ("Here is an example::", "Hier ist ein Beispiel", "Hier ist ein Beispiel::"),
        ("Open {name} now", "Ouvrez l'{name}", "Ouvrez l’{name}"),
        (
            "we see `our house <https://example.org/h>`_",
            "wir see our house",
            "wir see `our house <https://example.org/h>`_",
        ),
    ],
)
def test_what_a_model_loses_of_a_pair_or_a_marker_is_put_back(line, said, translation):
    assert babbler([said]).translate([line]) == [translation]


@pytest.mark.parametrize(
    "atom",
    [
        *("+44 20 7946 0000", "(030) 123 4567", "2024-11-05", "03/04/1998", "3/4", "-12", "1.2.3", "€1,250.50", "£40"),
        *("40 €", "US$5", "USD 40", "%m", "%Ln", "%L1", "%#@days@", ":class:`Table`", "``make all``", "{price:>8,.2f}"),
        *("{{ w }}x{{ h }}px", "%(done).1f%%", "{ $user }", "$t(key)", "%<name>s", "C:\\Users\\dog", "x" * 1280),
        *(
            "+33 1 23 45 67 89",
            "555 123 4567",
            "030/123 456 78",
            "9:00-17:00",
            "1.5-2.5",
            "5. 11. 2024",
            "2.0.0-beta.1",
        ),
        *("$1.5B", "$.99", "20,- €", "20 zł", "-v", "--file=FILE", "*.txt", ":attribute", "<%= name %>", "~/Documents"),
        *("''{0}''", "{0,choice,0#none|1#{0} files}", "b)"),
    ],
)
def test_a_model_that_shuffles_every_token_cannot_break_an_atom(atom):
    model = scripted({})
    model._search = lambda sentences, search, n: [
        [nmt.Hypothesis(" ".join(reversed(re.findall(r"\w+|\S", text))), 0)] for text in sentences
    ]
    # A currency may change sides.
    swapped = {"£40": "40 £", "40 €": "€ 40", "USD 40": "40 USD", "20 zł": "zł 20"}
    assert model.translate([f"the dog {atom} runs"]) == [f"runs {swapped.get(atom, atom)} dog the"]


@pytest.mark.parametrize(
    ("line", "seen"),
    [
        ("one apple|{{ n }} apples", ["one apple", "{{ n }} apples"]),
        ("{0} no apple|{1} one apple|]1,Inf[ many apples", ["no apple", "one apple", "many apples"]),
        (f"See https://example.org/{'a/' * 9500}b for it.", ["See 14 for it."]),
        (f"Add {'%s ' * 49}now", ["Add 14 now"]),
    ],
    ids=["forms", "intervals", "address", "run"],
)
def test_a_model_reads_each_form_by_itself_and_a_number_for_a_long_atom(line, seen):
    model = scripted({"apple": "Apfel", "See": "Siehe", "now": "jetzt"})
    expected = re.sub(r"apple\b", "Apfel", line).replace("See", "Siehe").replace("now", "jetzt")
    assert (model.translate([line]), model.seen) == ([expected], seen)


@pytest.mark.parametrize(
    ("amount", "said", "is_kept"),
    [
        ("€1,250.50", "1.250,50 €", True),
        ("$2.5 billion", "2,5 Milliarden US-Dollar", True),
        ("£40", "40 Pfund", True),
        ("10-20", "10–20", True),
        ("£40", "40 €", False),
        ("£40", "140 Pfund", False),
        ("€1,250.50", "125.050 €", False),
    ],
)
def test_an_amount_may_follow_the_custom_of_the_target_but_keeps_its_digits_and_currency(amount, said, is_kept):
    line, output = f"it costs {amount} now", f"es kostet {said} jetzt"
    assert scripted({line: output}).translate([line]) == [output if is_kept else line]


@pytest.mark.parametrize("around", ["Seat #5 has", "Order #{id} has", "In '{'a'}' are"])
def test_what_stands_around_a_plural_keeps_its_meaning(around):
    [translation] = scripted({"file": "Datei"}).translate([f"{around} {{n, plural, one {{# file}} other {{# files}}}}"])
    counts = str(Parser().parse(translation)).count("'hash': True")
    assert (counts, "# Datei" in translation) == (2, True)


@pytest.mark.parametrize(
    ("term", "target"),
    [("Mac’s disk", "Mac-Platte"), ("Save (all)", "Alles sichern"), ("Node.js", "Knoten"), ("folder", "Mappe (alt)")],
)
def test_a_glossary_prescribes_its_terms_with_their_marks(term, target):
    model = scripted({"open": "öffne"}, known="open new now abcdefghijklmnopqrstuvwxyzMNS 0123456789'().")
    model.glossary = Glossary([(term, target)])
    assert model.translate([f"open {term} (new) now"]) == [f"öffne {target} (new) now"]


def test_a_placeholder_gains_no_letter():
    assert scripted({"%lld file": "Datei %lldb", "file": "Datei"}).translate(["%lld file"]) == ["%lld Datei"]
