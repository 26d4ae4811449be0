"""One contract for every architecture."""

import pytest
import torch

from nmt.neural.batching import collate
from nmt.neural.device import Compute
from nmt.neural.models.attention import attend, attend_fused, padding_bias
from nmt.neural.models.dropout import Dropout
from nmt.neural.models.linear import Linear
from nmt.neural.models.positions import Positions
from nmt.neural.models.rotary import Rotation, neighbour_biases
from nmt.neural.objectives.likelihood import batch_loss
from nmt.neural.search.cpu_transformer import CpuTransformer, fastest_decoder
from nmt.neural.tokens import BOS, pad_lists
from tests.support import ARCHITECTURES, tiny_model

SOURCE = torch.from_numpy(pad_lists([[4, 5, 6, 7, 8], [9], [10, 11, 12]]))
PREVIOUS = torch.tensor([[BOS, *range(start, start + 9)] for start in (4, 7, 10)])

each_architecture = pytest.mark.parametrize("name", ARCHITECTURES)


def teacher_forced(model, source, prev_output_tokens):
    return (model(source, prev_output_tokens) @ model.output_layer.weight.T).log_softmax(-1)


@each_architecture
@pytest.mark.parametrize("joint", [True, False])
def test_cached_decoding_equals_the_full_forward_pass(name, joint):
    model = tiny_model(name, joint=joint)
    state = model.start(SOURCE)
    stepped = torch.cat([model.step(state, tokens) for tokens in PREVIOUS.split(1, dim=1)], dim=1)
    torch.testing.assert_close(stepped, teacher_forced(model, SOURCE, PREVIOUS))


@each_architecture
def test_hypotheses_can_fork_swap_and_leave(name):
    model = tiny_model(name)
    state = model.start(SOURCE)
    model.step(state, PREVIOUS[:, :1])
    model.reorder(state, torch.tensor([[0, 0], [1, 1], [2, 2]]))
    model.step(state, torch.tensor([[4, 5], [6, 7], [8, 9]]))
    model.reorder(state, torch.tensor([[1, 0], [5, 5]]))
    got = model.step(state, torch.tensor([[10, 11], [12, 13]]))
    histories = torch.tensor([[BOS, 5, 10], [BOS, 4, 11], [BOS, 9, 12], [BOS, 9, 13]])
    torch.testing.assert_close(got.flatten(0, 1), teacher_forced(model, SOURCE[[0, 0, 2, 2]], histories)[:, -1])


@pytest.mark.parametrize("name", ["transformer", "transformer-guided"])
@pytest.mark.parametrize("onednn", [False, torch.backends.mkldnn.is_available()])
def test_the_decoder_for_a_cpu_gives_the_same_probabilities(monkeypatch, name, onednn):
    monkeypatch.setattr("nmt.neural.models.linear._onednn_beats_mkl", lambda: onednn)
    monkeypatch.setattr("nmt.neural.kernels.tree_attention._FIRST_NODES_PER_SENTENCE", 2)
    model = tiny_model(name, vocab=50, width=64)
    generator = torch.Generator().manual_seed(0)
    source = SOURCE.repeat(30, 1)
    with torch.inference_mode():
        for parameter in model.parameters():
            parameter += 0.05 * torch.randn(parameter.shape, generator=generator)
        decoder = fastest_decoder(model, source)
        assert isinstance(decoder, CpuTransformer)
        state = decoder.start(source)
        histories = torch.full((len(source), 1, 1), BOS)
        for _ in range(20):
            got = decoder.step(state, histories[..., -1])
            sentences, width, _ = histories.shape
            expected = teacher_forced(model, source.repeat_interleave(width, 0), histories.flatten(0, 1))
            torch.testing.assert_close(got.flatten(0, 1), expected[:, -1], atol=1e-4, rtol=1e-5)

            staying = torch.arange(1, sentences)
            rows = staying[:, None] * width + torch.randint(width, (len(staying), 3), generator=generator)
            decoder.reorder(state, rows)
            source = source[staying]
            new_tokens = torch.randint(4, 13, (*rows.shape, 1), generator=generator)
            histories = torch.cat([histories.flatten(0, 1)[rows], new_tokens], dim=2)


@pytest.mark.skipif(not torch.backends.mkldnn.is_available(), reason="this build of PyTorch has no oneDNN")
@pytest.mark.parametrize("rows", [3, 64, 100])
@pytest.mark.parametrize("has_bias", [True, False])
def test_both_libraries_give_the_same_product(monkeypatch, rows, has_bias):
    monkeypatch.setattr("nmt.neural.models.linear._onednn_beats_mkl", lambda: True)
    torch.manual_seed(0)
    layer = Linear(16, 24, bias=has_bias)
    x = torch.randn(2, rows, 32)[..., :16]
    expected = layer(x)
    assert expected.requires_grad
    with torch.inference_mode():
        torch.testing.assert_close(layer(x), expected)


@each_architecture
def test_padding_changes_nothing(name):
    model = tiny_model(name)
    torch.testing.assert_close(model(SOURCE[1:2, :2], PREVIOUS[1:2]), model(SOURCE, PREVIOUS)[1:2])


@each_architecture
@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_every_parameter_gets_a_gradient(name, device):
    """`meta` takes the branches that a GPU takes, and has no values for a stray `.item()` to read."""
    model = tiny_model(name, joint=False).train().to(device)
    model.dropout.rate = 0.1
    batch = collate(SOURCE.numpy(), SOURCE.numpy())
    batch_loss(model, batch, 0.1, Compute(torch.device(device), torch.float32)).backward()
    for parameter in model.parameters():
        assert parameter.grad.device.type == device
        assert device == "meta" or parameter.grad.abs().sum() > 0


@pytest.mark.parametrize("causal", [True, False])
def test_the_cpu_and_gpu_attention_kernels_agree(causal):
    query, key, value = torch.randn(3, 3, 2, 6, 4, generator=torch.Generator().manual_seed(0))
    arguments = (query, key, value, None if causal else padding_bias(SOURCE), causal)
    torch.testing.assert_close(attend(*arguments), attend_fused(*arguments).transpose(1, 2).flatten(2))


def test_dropout_drops_its_share_anew_each_time_and_keeps_the_mean():
    torch.manual_seed(0)
    dropout, ones = Dropout(), torch.ones(200, 500)
    dropout.rate = 0.3
    first, second = dropout(ones), dropout(ones)
    assert (first == 0).float().mean() == pytest.approx(0.3, abs=0.01)
    assert ((first == 0) & (second == 0)).float().mean() == pytest.approx(0.09, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.01)
    assert dropout.eval()(ones) is ones


def test_a_rotary_score_depends_only_on_the_distance():
    query, key = torch.randn(2, 1, 8, generator=torch.Generator().manual_seed(0))
    rotation = Rotation.at(torch.arange(12), 8)
    scores = rotation.turn(query)[:, 0] @ rotation.turn(key)[:, 0].T
    torch.testing.assert_close(scores[3:, 3:], scores[:-3, :-3])
    assert not torch.allclose(scores[0, 1], scores[0, 2])


def test_each_rotary_head_starts_by_attending_to_its_neighbour():
    rotation = Rotation.at(torch.arange(40), 32)
    biases = neighbour_biases([-1, 2], heads=3, head_width=32)
    queries, keys = (rotation.turn(bias.view(3, 32)).transpose(0, 1) for bias in biases)
    assert (queries @ keys.mT)[:, 20].argmax(1).tolist() == [19, 22, 19]


def test_positions_go_on_alike_beyond_their_tables():
    positions = Positions(16, 4)
    stored = positions.encodings(505, 5), *positions.rotation(505, 5)[:2]
    computed = positions.encodings(505, 50), *positions.rotation(505, 50)[:2]
    torch.testing.assert_close(stored, [table[:5] for table in computed], atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", ["lstm-dot", "lstm-multihead"])
def test_only_an_rnn_with_the_embedding_norm_ignores_how_large_its_embeddings_have_grown(name):
    model = tiny_model(name)
    with torch.no_grad():
        before = model(SOURCE, PREVIOUS)
        model.target_embedding.weight.mul_(5)
        is_unchanged = torch.allclose(model(SOURCE, PREVIOUS), before, atol=1e-3)
    assert is_unchanged == ARCHITECTURES[name].get("embedding_norm", False)
