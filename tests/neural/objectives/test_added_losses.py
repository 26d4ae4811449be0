import pytest
import torch
from torch.nn.functional import cross_entropy, kl_div

import nmt
from nmt.neural.batching import collate
from nmt.neural.device import Compute
from nmt.neural.objectives.added_losses import WithLosses
from nmt.neural.objectives.build import build_objective
from nmt.neural.settings import TrainSettings
from nmt.neural.tokens import pad_lists
from tests.support import tiny_model

CPU = Compute(torch.device("cpu"), torch.float32)
IDS = pad_lists([[4, 5, 6, 7], [8], [9, 10]])
BATCH = collate(IDS, IDS, links=IDS * 0)


def test_rdrop_is_half_the_loss_of_the_paper():
    model = tiny_model("transformer").train()
    model.dropout.rate = 0.3
    passes = []
    with model.register_forward_hook(lambda _, __, vectors: passes.extend(vectors.chunk(2))):
        loss = build_objective(TrainSettings(rdrop=5, label_smoothing=0), CPU)(model, BATCH, 0.0)
    p, q = (model.predict(vectors.flatten(0, 1)[BATCH.target_positions]) for vectors in passes)
    likelihood = sum(cross_entropy(log_probs, BATCH.targets, reduction="sum") for log_probs in (p, q))
    divergence = sum(kl_div(a, b, reduction="sum", log_target=True) for a, b in ((p, q), (q, p)))
    assert divergence > 0.1
    expected = (likelihood + 5 / 2 * divergence) / 2
    torch.testing.assert_close(loss, expected)
    weight = model.encoder[0].feed_forward.up.weight
    gradients = [torch.autograd.grad(value, weight, retain_graph=True) for value in (loss, expected)]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["transformer-guided", "lstm-dot", "mask_predict"])
def test_without_dropout_rdrop_leaves_the_loss_as_it_is(name):
    def loss(rdrop):
        model = tiny_model(name).train()
        objective = build_objective(TrainSettings(rdrop=rdrop, guided_alignment=1), CPU, None, model.is_autoregressive)
        return objective(model, BATCH, 0.0)

    torch.testing.assert_close(loss(5), loss(0))


def test_a_loss_that_is_not_summed_is_named():
    class Lengths(nmt.Loss):
        def __call__(self, model, batch, hidden, progress):
            return hidden.norm(dim=1)

    objective = WithLosses(build_objective(TrainSettings(), CPU), [(1, Lengths())], CPU)
    with pytest.raises(nmt.UserError, match="the loss Lengths must return a tensor of one number"):
        objective(tiny_model("transformer"), BATCH, 0.0)
