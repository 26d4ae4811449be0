import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.neural.batching import NO_LINK
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.guidance import links as links_module
from nmt.neural.guidance.counts import commonest_translations, count_links, embeddings_from_counts
from nmt.neural.guidance.links import link_subwords, spread_over_pieces
from nmt.neural.tokenizers.dropout import SubwordDropout
from nmt.neural.tokenizers.sentence_pieces import SentencePieces
from nmt.neural.tokenizers.subwords import Vocabularies
from nmt.neural.tokens import EOS
from nmt.neural.training.batches import BatchSource
from tests.support import WORDS, toy_sentences

SOURCES = toy_sentences(60)
TARGETS = [" ".join(sentence.upper().split()[::-1]) for sentence in SOURCES]


def align_in_reverse(sources, targets):
    for source, target in zip(sources, targets, strict=True):
        yield [(i, len(target) - 1 - i) for i in range(len(source))]


def encode(sentences, subwords):
    encoded = subwords.encode(sentences)
    return EncodedSide(np.concatenate(encoded).astype(np.int32), np.array([len(ids) for ids in encoded]))


def corpus(joint, sources=SOURCES, targets=TARGETS):
    if joint:
        vocabularies = Vocabularies(*[SentencePieces.learn(sources + targets, 400, "bpe")] * 2)
    else:
        vocabularies = Vocabularies(
            SentencePieces.learn(sources, 400, "bpe"), SentencePieces.learn(targets, 400, "bpe")
        )
    return EncodedPairs(encode(sources, vocabularies.source), encode(targets, vocabularies.target)), vocabularies


@pytest.mark.parametrize(
    ("word_links", "source", "target", "expected"),
    [
        ([(0, 0)], [0, 3], [0, 3], [0, 1, 2]),  # a copied name
        ([(1, 0), (0, 2)], [0, 1, 2], [0, 1, 3, 4], [1, NO_LINK, NO_LINK, 0]),  # a word without a link
        ([(0, 0), (0, 1)], [0, 4], [0, 1, 2], [0, 2]),  # a compound that becomes two words
        ([(0, 0), (2, 0)], [0, 1, 2, 3], [0, 2], [0, 2]),  # two words that become one
    ],
)
def test_pieces_are_spread_over_the_pieces_of_their_source_words(word_links, source, target, expected):
    assert spread_over_pieces(word_links, source, target) == expected


def test_the_aligner_gets_whole_words_with_punctuation_apart():
    sentences = ["Kowalczyk's dog, 351 cats.", "犬が走る"]
    subwords = SentencePieces.learn(SOURCES, 300, "bpe")
    seen = []

    def aligner(sources, _):
        seen.extend(sources)
        return [[], []]

    link_subwords(EncodedPairs(*[encode(sentences, subwords)] * 2), Vocabularies(subwords, subwords), aligner)
    assert seen[0] == ["Kowalczyk", "'", "s", "dog", ",", "351", "cats", "."]


@given(st.sampled_from([0, 0.3, 0.9]), st.integers(0, 50), st.integers(1, 3))
def test_a_batchs_links_follow_their_words_through_subword_dropout(rate, step, splits):
    pairs, vocabularies = CORPUS
    dropouts = [SubwordDropout(subwords, rate) for subwords in vocabularies]
    batches = BatchSource(pairs, 100, 1, 0, dropouts, links=LINKS, fixed_shapes=step % 2)
    for batch in next(batches.from_step(step, splits)).batches:
        rows = (batch.target_positions // batch.prev_output_tokens.shape[1]).tolist()
        columns = (batch.target_positions % batch.prev_output_tokens.shape[1]).tolist()
        targets = batch.padded_targets().tolist()
        for row, column, link in zip(rows, columns, batch.links.tolist(), strict=True):
            source = batch.source[row].tolist()
            if targets[row][column] == EOS:
                assert source[link] == EOS
            else:
                words_before = word_number(source, link)
                assert words_before + word_number(targets[row], column) == word_number(source, source.index(EOS))


CORPUS = corpus(joint=True)
LINKS = link_subwords(*CORPUS, align_in_reverse)


def word_number(ids, position):
    return b"".join(map(CORPUS[1].source.spelling, ids[: position + 1])).count(b" ") - 1


@pytest.mark.parametrize("unit", ["PAIRS", "TOKENS"])
def test_a_large_corpus_gets_links_for_an_even_sample(monkeypatch, unit):
    pairs, _ = CORPUS
    monkeypatch.setattr(links_module, f"_MAX_ALIGNED_{unit}", 20 if unit == "PAIRS" else len(pairs.target.ids) / 2.5)
    links = link_subwords(*CORPUS, align_in_reverse)
    assert (links[pairs.target.starts] != NO_LINK).tolist() == [True, False, False] * 20


@pytest.mark.parametrize("joint", [True, False])
def test_the_lexicon_and_the_first_embeddings_pair_each_word_with_its_translation(joint):
    pairs, vocabularies = corpus(joint)
    rows = np.arange(len(pairs.source.lengths))
    counts = count_links(pairs, link_subwords(pairs, vocabularies, align_in_reverse), vocabularies, rows)
    words = np.ravel(vocabularies.source.encode(WORDS))
    translations = np.ravel(vocabularies.target.encode(map(str.upper, WORDS)))
    ids, probabilities = commonest_translations(counts, vocabularies, 3)
    assert ids[words, 0].tolist() == translations.tolist()
    assert probabilities[words, 0].min() > 0.95

    source, target = embeddings_from_counts(pairs, counts, vocabularies, 32)
    assert (source[words] @ target[translations].T).argmax(1).tolist() == list(range(len(WORDS)))
    assert source[words].norm(dim=1).tolist() == pytest.approx([1] * len(WORDS), abs=1e-5)
