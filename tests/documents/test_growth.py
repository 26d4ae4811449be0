"""Ten times the input takes about ten times the work. `scripts/benchmark growth` times all of these inputs."""

import random
import sys

import pytest

from benchmarks import growth

NAMES = [name for name in growth.FORMATS if name != "line"]
# Each of these takes quadratic time in a plain pattern or loop.
HARDEST = {" ", "<a ", '<a b="', "[^", "](", "{%", "<code>", "犬", "a¤ b\n", "> # a\nb\n"}


def steps(work):
    """Count the calls, also those of built-in functions."""
    count = 0

    def on_event(*_):
        nonlocal count
        count += 1

    sys.setprofile(on_event)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize("name", NAMES)
def test_calls_and_output_grow_as_the_input_does(name):
    cases = list(growth.cases(name))
    for case in [*(case for case in cases if len(case.piece) > 6), *random.Random(1).sample(cases, 10)]:
        small, large = (growth.work_on(case, repeats * len(case.piece) * 2) for repeats in (20, 80))
        assert len(large()) < 5 * len(small()) + 1, case
        assert steps(large) < 5 * steps(small), case


@pytest.mark.parametrize("name", NAMES)
def test_no_pattern_takes_quadratic_time(name):
    """The work inside a pattern cannot be counted. Quadratic time gives a ratio of 100, far beyond any noise."""
    cases = [case for case in growth.cases(name) if case.piece in HARDEST]
    assert max(growth.time_ratio(case, 1000, enough=30) for case in cases) <= 30
