"""The handling of lines needs linear time, whatever a line is made of."""

import sys
import time
from dataclasses import replace

import pytest

from nmt.base.sentences import sentence_starts
from nmt.segments.parser import parse
from tests.support import scripted

# Each is a beginning, and what is then repeated.
RUNS = [
    *(("", character) for character in "a0 .,-_*~`%$#@&<>{}[]()|\\/'\"“:+=\t\n\u00a0犬🐶Ж"),
    *(
        ("Hello.", " "),
        ("%", "0"),
        ("http://", "/"),
        ("a@", "a"),
        ("<a", " b"),
        ('<a b="', "c "),
        ("1", ",1"),
        ("$", "1 "),
    ),
    *(
        ("", unit)
        for unit in ("<a ", "<b>dog ", "</b>", "<b>dog</b> ", "<!--", "<code>", "](", "[a](", "(dog ", "“dog ", "a.")
    ),
    *(
        ("", unit)
        for unit in (
            "%s ",
            "dog %s ",
            "The dog sees %s. ",
            "1 ",
            "1-",
            "1. ",
            "dog . ",
            "**a ",
            "`a <",
            "a_",
            "{{",
            "A ",
        )
    ),
    *(
        ("", unit)
        for unit in ("{n, plural, other {", "{n, plural, one {dog} other {# dogs}} ", "} a {", "dog|", "dog\n")
    ),
    ("{n, select, ", "a {dog} "),
]


def count_calls(model, line):
    calls = 0

    def count_call(*_):
        nonlocal calls
        calls += 1

    sys.setprofile(count_call)
    try:
        model.translate_segments([[line]], 1)
    finally:
        sys.setprofile(None)
    return calls


@pytest.mark.parametrize(("start", "unit"), RUNS)
def test_four_times_the_line_is_about_four_times_the_work(start, unit, monkeypatch):
    model = scripted({"dog": "Hund", "Hello": "Hallo"}, known="abcdefghijklmnopqrstuvwxyzTH 0123456789.,%")
    # Within one sentence the work may grow faster, so these are kept short.
    model.info = replace(model.info, longest_source=20)
    monkeypatch.setattr("nmt.translation.sentence._SHORTEST_CUT", 20)
    model.translate([f"dog {start}{unit * 3}"])
    repeats = max(8, 80 // len(unit))
    calls, more_calls = (count_calls(model, f"dog {start}{unit * times} dog") for times in (repeats, 4 * repeats))
    assert more_calls <= 6 * calls

    # The work inside a pattern has no calls. One that needs quadratic time takes ten seconds or more here.
    line = f"dog {start}{unit * (20_000 // len(unit))} dog"
    start_time = time.process_time()
    parse([line])
    sentence_starts(line, "en")
    assert time.process_time() - start_time < 2
