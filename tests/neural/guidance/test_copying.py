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

SUBWORDS = SentencePieces.learn(SOURCES + TARGETS, 400, "bpe")
# The first two could stand in a target, but no target has the letters of the third.
NAMES = ["GENOA", "KOLB", "ночь"]


def batches_with(rate, sources, targets):
    pairs = EncodedPairs(encode(sources, SUBWORDS), encode(targets, SUBWORDS))
    links = link_subwords(pairs, Vocabularies(SUBWORDS, SUBWORDS), align_in_reverse)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(copying, "_HIGHEST_FREQUENCY", 1)
        examples = copying.CopyExamples(pairs, SUBWORDS, rate)
    return BatchSource(pairs, 200, 1, 0, [], links=links, copy_examples=examples)


def word_pairs(batch):
    for source, target in zip(batch.source.tolist(), batch.padded_targets().tolist(), strict=True):
        yield from zip(SUBWORDS.decode(source).split(), SUBWORDS.decode(target).split()[::-1], strict=True)


BATCHES = batches_with(0.5, [*SOURCES, "ночь GENOA"], [*TARGETS, "KOLB ANT"])


@given(st.integers(0, 500))
def test_a_name_replaces_a_word_and_its_translation_and_is_linked_piece_by_piece(step):
    batch, *_ = next(BATCHES.from_step(step)).batches
    changed = [(source, target) for source, target in word_pairs(batch) if source.upper() != target or source in NAMES]
    assert set(changed) <= {("GENOA", "GENOA"), ("KOLB", "KOLB"), ("ночь", "ANT"), ("GENOA", "KOLB")}

    rows = batch.target_positions // batch.prev_output_tokens.shape[1]
    for row, link, token in zip(rows.tolist(), batch.links.tolist(), batch.targets.tolist(), strict=True):
        if "ночь" not in SUBWORDS.decode(batch.source[row].tolist()):
            linked_token = int(batch.source[row, link])
            assert SUBWORDS.spelling(linked_token).upper() == SUBWORDS.spelling(token)
            assert (linked_token == EOS) == (token == EOS)


def test_the_rate_is_the_share_of_replaced_words():
    pairs = [pair for step in range(30) for pair in word_pairs(next(BATCHES.from_step(step)).batches[0])]
    assert sum(source == target for source, target in pairs) / len(pairs) == pytest.approx(0.5, abs=0.05)


def test_a_corpus_without_rare_words_is_left_as_it_is():
    batch, *_ = batches_with(0.9, SOURCES, TARGETS).first_epoch()
    assert all(source.islower() and source.upper() == target for source, target in word_pairs(batch))
