import numpy as np
import pytest
import torch

from nmt.neural.batching import collate
from nmt.neural.device import Compute
from nmt.neural.objectives import sampled_softmax
from nmt.neural.objectives.likelihood import Likelihood
from nmt.neural.objectives.sampled_softmax import SampledLikelihood, priority_sample
from nmt.neural.tokens import pad_lists
from tests.support import tiny_model

VOCAB = 400
BATCH = collate(pad_lists([[4, 5, 6], [7]]), pad_lists([[8, 9], [10, 8, 399]]))
LIKELIHOOD = Likelihood(0.0, Compute(torch.device("cpu"), torch.float32))


def test_a_priority_sample_has_the_certain_items_and_estimates_a_sum_without_bias():
    torch.manual_seed(0)
    weights = torch.arange(1.0, 51.0)
    weights[3] = torch.inf
    samples = [priority_sample(weights, 10) for _ in range(2000)]
    assert all(
        len(set(indices.tolist())) == 10 and probabilities[indices == 3] == 1 for indices, probabilities in samples
    )
    estimates = torch.stack([(1 / probabilities).sum() for _, probabilities in samples])
    assert estimates.mean() == pytest.approx(50, rel=0.04)


def test_the_sampled_loss_estimates_the_whole_one_and_ends_as_it():
    model = tiny_model("transformer", VOCAB)
    sampled = SampledLikelihood(LIKELIHOOD, torch.arange(VOCAB), extra_tokens=100)
    whole_loss = LIKELIHOOD(model, BATCH, 0.0).item()
    losses = torch.stack([sampled(model, BATCH, 0.5) for _ in range(40)]).detach()
    assert losses.std() > 0
    assert losses.mean() == pytest.approx(whole_loss, rel=0.02)
    assert sampled(model, BATCH, 0.99) == whole_loss


def test_only_the_sampled_rows_of_the_output_layer_get_a_gradient():
    model = tiny_model("transformer", VOCAB, joint=False)
    SampledLikelihood(LIKELIHOOD, torch.ones(VOCAB), extra_tokens=10)(model, BATCH, 0.0).backward()
    has_gradient = model.target_embedding.weight.grad.any(dim=1)
    has_gradient[BATCH.prev_output_tokens] = False
    assert 0 < has_gradient.sum() <= len(BATCH.targets) + 10


def test_each_part_of_a_large_batch_has_a_small_sample_and_their_sum_estimates_the_whole_loss(monkeypatch):
    monkeypatch.setattr(sampled_softmax, "_TARGETS_PER_PART", 20)
    ids = np.random.default_rng(0).integers(4, VOCAB, (2, 7, 8))
    batch = collate(*(pad_lists(side.tolist()) for side in ids))
    model = tiny_model("transformer", VOCAB)
    whole_loss = LIKELIHOOD(model, batch, 0.0).item()
    sizes = []

    def draw(weights, size):
        sizes.append(size)
        return priority_sample(weights, size)

    monkeypatch.setattr(sampled_softmax, "priority_sample", draw)
    sampled = SampledLikelihood(LIKELIHOOD, torch.ones(VOCAB), extra_tokens=100)
    losses = torch.stack([sampled(model, batch, 0.5) for _ in range(20)]).detach()
    assert sizes == [63 // 3 + 100] * 3 * 20
    assert losses.mean() == pytest.approx(whole_loss, rel=0.01)
