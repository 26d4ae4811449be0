import pytest

from nmt import UserError
from nmt.documents.distinct import DistinctSegments
from tests.documents.support import translated

WRAPPED = """The dog
=======

  The red dog sees the cat and
the cat sees the dog. The dog runs.
The cat runs and the red dog sees
the book.

- The red dog sees the cat and the
  red book.
- The cat.
"""


def test_wrapped_lines_are_one_paragraph_and_are_wrapped_again():
    seen = []
    output = translated("a.txt", WRAPPED, seen=seen)
    assert seen == [
        "The dog",
        "The red dog sees the cat and the cat sees the dog.",
        "The dog runs.",
        "The cat runs and the red dog sees the book.",
        "The red dog sees the cat and the red book.",
        "The cat.",
    ]
    title, paragraph, items = output.split("\n\n")
    assert (title, items) == (
        "Der Hund\n=======",
        "- Der rote Hund sieht der Katze\n  und der rote Buch.\n- Der Katze.\n",
    )
    assert paragraph.startswith("  Der rote")
    assert max(map(len, paragraph.split("\n"))) <= 35


@pytest.mark.parametrize("end", [".", " .", ""])
def test_a_list_of_sentences_keeps_its_lines(end):
    line = f"the red dog sees the cat and the book{end}\n"
    assert translated("a.txt", line * 3) == f"der rote Hund sieht der Katze und der Buch{end}\n" * 3


def test_line_ends_and_a_byte_order_mark_are_kept_in_utf8():
    assert translated("a.txt", "dog é\r\n\r\n\tcat".encode("utf-16")) == "Hund é\r\n\r\n\tKatze".encode("utf-8-sig")


def test_a_binary_file_is_refused():
    with pytest.raises(UserError, match="not text"):
        translated("a.txt", b"%PDF-1.4")


@pytest.mark.parametrize(
    ("text", "sources"),
    [
        ("The dog runs and the cat sees a well-\nknown book;", ["The dog runs and the cat sees a well-known book;"]),
        (
            "From: the red dog and the red cat\nSubject: The book.",
            ["From: the red dog and the red cat", "Subject: The book."],
        ),
        ("red dog    red cat", ["red dog", "red cat"]),
    ],
)
def test_hyphens_fields_and_columns(text, sources):
    seen = []
    translated("a.txt", text, seen=seen)
    assert seen == sources


@pytest.mark.parametrize("sentence", ["The dog sees books. ", "dog ", "犬が走る。", "x"])
def test_an_endless_paragraph_is_cut_into_lines_and_loses_nothing(sentence):
    text = (sentence * 50_000).strip()
    segments = DistinctSegments([[text]])
    assert max(len(part) for (part,) in segments.by_key.values()) <= 20_000
    assert segments.translated({key: [part.upper()] for key, (part,) in segments.by_key.items()}) == [[text.upper()]]
