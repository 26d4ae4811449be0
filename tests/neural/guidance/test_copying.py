import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.neural.encoded_text import EncodedPairs
from nmt.neural.guidance import copying
from nmt.neural.guidance.links import link_subwords
from nmt.neural.tokenizers.sentence_pieces import SentencePieces
from nmt.neural.tokenizers.subwords import Vocabularies
from nmt.neural.tokens import EOS
from nmt.neural.training.batches import BatchSource
from tests.neural.guidance.test_links import SOURCES, TARGETS, align_in_reverse, encode

# Each of the first pairs copies a name. The last has a rare word that is translated.
NAMES = ["Genoa", "Kolb", "Zug"]
NAMED = [f"{source} {NAMES[row % 3]}" for row, source in enumerate(SOURCES)] + ["ночь"]
NAMED_TARGETS = [f"{NAMES[row % 3]} {target}" for row, target in enumerate(TARGETS)] + ["НОЧЬ"]
SUBWORDS = SentencePieces.learn(NAMED + NAMED_TARGETS, 400, "bpe")


def batches_with(rate, sources, targets):
    pairs = EncodedPairs(encode(sources, SUBWORDS), encode(targets, SUBWORDS))
    links = link_subwords(pairs, Vocabularies(SUBWORDS, SUBWORDS), align_in_reverse)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(copying, "_HIGHEST_FREQUENCY", 1)
        examples = copying.CopyExamples(pairs, links, SUBWORDS, rate)
    return BatchSource(pairs, 200, 1, 0, [], links=links, copy_examples=examples)


def word_pairs(batch):
    for source, target in zip(batch.source.tolist(), batch.padded_targets().tolist(), strict=True):
        yield from zip(SUBWORDS.decode(source).split(), SUBWORDS.decode(target).split()[::-1], strict=True)


BATCHES = batches_with(0.5, NAMED, NAMED_TARGETS)


@given(st.integers(0, 500))
def test_only_a_copied_word_is_replaced_by_one_like_it_and_is_linked_piece_by_piece(step):
    batch, *_ = next(BATCHES.from_step(step)).batches
    for source, target in word_pairs(batch):
        assert (source == target and source[0] in "GKZ") or (source.islower() and source.upper() == target)

    rows = batch.target_positions // batch.prev_output_tokens.shape[1]
    for row, link, token in zip(rows.tolist(), batch.links.tolist(), batch.targets.tolist(), strict=True):
        if "ночь" not in SUBWORDS.decode(batch.source[row].tolist()):
            linked_token = int(batch.source[row, link])
            assert SUBWORDS.spelling(linked_token).upper() == SUBWORDS.spelling(token).upper()
            assert (linked_token == EOS) == (token == EOS)


def test_a_higher_rate_gives_more_new_names():
    def new_names(batches):
        pairs = [pair for step in range(30) for pair in word_pairs(next(batches.from_step(step)).batches[0])]
        return sum(source == target and source not in NAMES for source, target in pairs)

    assert new_names(BATCHES) / new_names(batches_with(0.25, NAMED, NAMED_TARGETS)) == pytest.approx(2, abs=0.5)


def test_a_corpus_that_copies_nothing_is_left_as_it_is():
    batch, *_ = batches_with(0.9, SOURCES, TARGETS).first_epoch()
    assert all(source.islower() and source.upper() == target for source, target in word_pairs(batch))
