import pytest
import torch

from nmt.neural.batching import collate
from nmt.neural.device import Compute
from nmt.neural.objectives.build import build_objective
from nmt.neural.settings import TrainSettings
from nmt.neural.tokens import pad_lists
from tests.support import tiny_model


@pytest.mark.parametrize(
    "train",
    [{}, {"objective": "ocd"}, {"scheduled_sampling": 0.5}, {"guided_alignment": 1, "sampled_vocab": 3}, {"rdrop": 5}],
)
def test_a_batch_without_targets_gives_no_loss_and_a_zero_gradient_for_every_parameter(train):
    ids = pad_lists([[4, 5, 6]])
    batch = collate(ids, ids, links=ids * 0).without_targets()
    model = tiny_model("transformer-guided")
    objective = build_objective(TrainSettings(**train), Compute(torch.device("cpu"), torch.float32), torch.ones(20))
    loss = objective(model, batch, 0.5)
    loss.backward()
    assert loss == 0
    assert not any(parameter.grad.any() for parameter in model.parameters())
