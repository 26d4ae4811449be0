from itertools import islice
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.tokens import BOS, EOS, PAD
from nmt.neural.training import batches as batches_module
from nmt.neural.training.batches import BatchSource

lengths = st.lists(st.tuples(st.integers(1, 30), st.integers(1, 30)), min_size=1, max_size=60)


@given(
    lengths,
    st.integers(1, 200),
    st.integers(1, 3),
    st.integers(0, 3),
    st.integers(1, 4),
    st.sampled_from([40, 300, 9999]),
)
def test_an_epoch_holds_every_pair_once_within_the_token_budget(lengths, tokens, accumulate, epoch, splits, pool):
    """Pair n is made of the token 4 + n."""
    sides = [EncodedSide(np.repeat(4 + np.arange(len(side)), side), side) for side in np.array(lengths).T]
    with mock.patch.object(batches_module, "_TOKENS_PER_POOL", pool):
        batches = BatchSource(EncodedPairs(*sides), tokens, accumulate, 1, [])
    seen = []
    for step in islice(batches.from_step(epoch * batches.steps_per_epoch, splits), batches.steps_per_epoch):
        assert step.tokens == sum(len(batch.targets) for batch in step.batches) > 0
        for batch in step.batches:
            assert len(batch.source) == 1 or batch.prev_output_tokens.numel() <= tokens
            targets = []
            for source, prev_output_tokens in zip(
                batch.source.tolist(), batch.prev_output_tokens.tolist(), strict=True
            ):
                token = source[0]
                source_length, target_length = lengths[token - 4]
                assert [t for t in source if t != PAD] == [token] * source_length + [EOS]
                assert prev_output_tokens[: target_length + 1] == [BOS] + [token] * target_length
                targets += [token] * target_length + [EOS]
                seen.append(token - 4)
            assert batch.targets.tolist() == targets
    assert sorted(seen) == list(range(len(lengths)))


def varied_pairs(count):
    """The lengths are about as varied as those of the Kyoto corpus."""
    rng = np.random.default_rng(0)
    target_lengths = rng.gamma(1.8, 17, count).clip(1, 255).astype(np.int32)
    source_lengths = (target_lengths * rng.lognormal(-0.2, 0.3, count)).clip(1, 255).astype(np.int32)
    sides = (EncodedSide(rng.integers(4, 99, side.sum()), side) for side in (source_lengths, target_lengths))
    return EncodedPairs(*sides)


def test_a_step_is_the_same_wherever_training_began(monkeypatch):
    monkeypatch.setattr(batches_module, "_TOKENS_PER_POOL", 3000)
    batches = BatchSource(varied_pairs(300), 1000, 1, 1, [])
    for number, step in enumerate(islice(batches.from_step(0), 2 * batches.steps_per_epoch + 1)):
        torch.testing.assert_close(next(batches.from_step(number)), step)


def doubling_a_tenth(ids, lengths, rng):
    origins = np.arange(len(ids)).repeat(1 + (rng.random(len(ids)) < 0.1))
    return ids[origins], np.bincount(np.arange(len(lengths)).repeat(lengths)[origins]), origins


@pytest.mark.parametrize(("fixed_shapes", "limit"), [(False, 1.15), (True, 1.3)])
def test_there_is_little_padding_even_if_pairs_are_changed_at_random(fixed_shapes, limit):
    source = BatchSource(varied_pairs(60_000), 8192, 1, 1, [doubling_a_tenth] * 2, fixed_shapes=fixed_shapes)
    batches = source.first_epoch()
    positions = sum(batch.source.numel() + batch.prev_output_tokens.numel() for batch in batches)
    tokens = sum(
        int((batch.source > EOS).sum() + (batch.targets == EOS).sum()) + len(batch.targets) for batch in batches
    )
    assert positions / tokens < limit
    shapes = {(batch.source.shape, batch.prev_output_tokens.shape) for batch in batches}
    assert (len(shapes) < 70) == fixed_shapes
