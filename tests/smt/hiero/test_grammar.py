import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nmt.smt.hiero.extract import FIRST_GAP, SECOND_GAP, rule_extractor
from nmt.smt.hiero.grammar import build_grammar, match_rules, open_grammar
from nmt.smt.phrase.extract import unpack_links
from tests.smt.support import aligned_corpus, noise, parse_links

NAMES = {FIRST_GAP: "X1", SECOND_GAP: "X2"}


def extracted_rules(source, target, links):
    """Return the links of each rule by its two sides."""
    corpus, vocabularies = aligned_corpus([source], [target], [links])
    occurrences = rule_extractor(corpus).extract(0)
    rules = {}
    for rule, masks in zip(occurrences, unpack_links(occurrences["links"]), strict=True):
        sides = tuple(
            " ".join(NAMES.get(symbol) or vocabulary.words()[symbol] for symbol in rule[side][: rule[f"{side}_length"]])
            for side, vocabulary in zip(("source", "target"), vocabularies, strict=True)
        )
        assert sides not in rules
        rules[sides] = {(i, j) for j, mask in enumerate(masks) for i in range(7) if mask >> i & 1}
    return rules


def test_chiangs_example_has_its_three_rules():
    rules = extracted_rules(
        "Aozhou shi yu Beihan you bangjiao de shaoshu guojia zhiyi",
        "Australia is one of the few countries that have diplomatic relations with North Korea",
        parse_links("0-0 1-1 2-11 3-12 3-13 4-8 5-9 5-10 6-4 6-7 7-5 8-6 9-2 9-3"),
    )
    assert rules["yu X1 you X2", "have X2 with X1"] == parse_links("0-2 1-3 2-0 3-1")
    assert {("X1 de X2", "the X2 that X1"), ("X1 zhiyi", "one of X1")} <= rules.keys()


def plain_rules(links, size):
    spans = [range(a, b) for a, b in itertools.combinations(range(size + 1), 2)]
    aligned_source, aligned_target = ({link[side] for link in links} for side in range(2))
    initial = [
        (s, t)
        for s in spans
        for t in spans
        if {s[0], s[-1]} <= aligned_source
        and {t[0], t[-1]} <= aligned_target
        and all((i in s) == (j in t) for i, j in links)
    ]

    def symbols(span, gaps):
        names = [next((f"X{k}" for k, gap in enumerate(gaps, 1) if word in gap), str(word)) for word in span]
        return list(dict.fromkeys(names))

    for s, t in initial:
        inner = [pair for pair in initial if set(pair[0]) <= set(s)]
        two_gaps = [(a, b) for a in inner for b in inner if a[0].stop < b[0].start]
        for gaps in [*((pair,) for pair in inner), *two_gaps]:
            source, target = symbols(s, [gap[0] for gap in gaps]), symbols(t, [gap[1] for gap in gaps])
            if len(source) <= 5 and len(target) <= 7 and any(str(i) in source for i in aligned_source):
                yield " ".join(source), " ".join(target)


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=4), st.sets(st.integers(0, 7)))
def test_extraction_equals_the_definition(links, diagonal):
    links |= {(k, k) for k in diagonal}
    line = "0 1 2 3 4 5 6 7"
    assert extracted_rules(line, line, links).keys() == set(plain_rules(links, 8))


def plain_matches(symbols, words, position, limit):
    """Yield the end and the gap spans of each way in which the symbols cover words from `position` on."""
    if not symbols:
        yield position, ()
    elif symbols[0] in NAMES:
        for gap_end in range(position + 1, limit + 1):
            for end, gaps in plain_matches(symbols[1:], words, gap_end, limit):
                yield end, (position, gap_end, *gaps)
    elif position < limit and words[position] == symbols[0]:
        yield from plain_matches(symbols[1:], words, position + 1, limit)


@given(st.integers(0, 10**6), st.lists(st.sampled_from([0, 3, 4, 5]), min_size=1, max_size=8), st.integers(1, 8))
def test_matching_equals_trying_every_rule_everywhere(tmp_path_factory, seed, words, max_span):
    folder = tmp_path_factory.mktemp("grammar")
    build_grammar(aligned_corpus(*noise(seed, pairs=5, length=5))[0], 0, folder, 1)
    nodes, first_rules, rules = open_grammar(folder)
    sides = [tuple(rule["source"][: rule["source_length"]].tolist()) for rule in rules]
    expected = {
        (side, start, end, *(*gaps, 0, 0)[:4])
        for side in sides
        for start in range(len(words))
        for end, gaps in plain_matches(side, words, start, min(len(words), start + max_span))
    }
    matches = match_rules(nodes, first_rules, np.array(words, np.int32), max_span).tolist()
    assert sorted((sides[first_rules[node]], *spans) for node, *spans in matches) == sorted(expected)
