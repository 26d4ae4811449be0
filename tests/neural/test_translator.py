import operator
from unittest.mock import create_autospec

import numpy as np
import pytest
import torch

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.batching import collate, run_batches_in_parallel
from nmt.neural.models.transformer import FeedForward, SelfAttention, Transformer
from nmt.neural.objectives.likelihood import batch_loss
from nmt.neural.search.cpu_transformer import CpuTransformer
from nmt.neural.tokens import pad_lists
from nmt.translation.settings import SearchSettings


@pytest.fixture(scope="module")
def sentences(trained):
    return PreparedCorpus(trained / "data").sides("test")[0][:20]


def test_seeded_samples_do_not_depend_on_the_batch(trained, sentences):
    model, search = nmt.load(trained), {"name": "sample", "seed": 3}
    together = model.translate(sentences, search)
    alone = [model.translate([sentence], search)[0] for sentence in sentences]
    with_another_seed = model.translate(sentences, search | {"seed": 4})
    # A batch rounds differently, and each kind of CPU does so in its own way. That may tip a rare draw.
    assert sum(map(operator.ne, together, alone)) <= 1
    assert sum(map(operator.ne, together, with_another_seed)) > 10


@pytest.mark.parametrize(
    "search", [SearchSettings(), SearchSettings("greedy"), SearchSettings("sample", seed=1), SearchSettings("diverse")]
)
def test_a_reported_score_is_the_score_under_teacher_forcing(trained, sentences, search):
    model = nmt.load(trained)
    encoded = model.spec.vocabularies.source.encode(sentences)
    limits = torch.tensor([3, 60] * 10).numpy()
    with torch.no_grad():
        found = model._search_ids(
            torch.from_numpy(pad_lists(encoded)), limits, search, 1 if search.name == "greedy" else 3
        )
    for source, hypotheses in zip(encoded, found, strict=True):
        for tokens, score in hypotheses:
            loss = batch_loss(model.model, collate(pad_lists([source]), pad_lists([tokens])), 0.0, model.compute)
            assert score == pytest.approx(-loss.item() / (len(tokens) + 1), abs=1e-4)


def test_nbest_beyond_the_beam_is_refused(trained):
    with pytest.raises(nmt.UserError, match=r"search\.beam_size=9"):
        nmt.load(trained).nbest(["A man."], 9)


def test_batches_side_by_side_give_the_same_and_leave_the_threads_as_they_were(trained):
    sources, search = PreparedCorpus(trained / "data").sides("test")[0][:40], {"batch_tokens": 64, "align": True}
    alone = nmt.load(trained).nbest(sources, 1, search)
    try:
        shared = nmt.load(trained, threads=2).nbest(sources, 1, search)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)
    assert [(h.text, h.alignment) for [h] in shared] == [(h.text, h.alignment) for [h] in alone]


@pytest.mark.parametrize(
    "search",
    [
        {},
        {"name": "greedy"},
        {"name": "diverse"},
        {"name": "sample", "top_k": 5, "seed": 1},
        {"shortlist": True, "no_repeat_ngram": 2},
    ],
)
def test_every_search_finds_the_same_with_the_kernels_for_a_cpu(suits_kernels, sentences, monkeypatch, search):
    model = nmt.load([suits_kernels, suits_kernels], device="cpu", glossary={"dog": "Katze"})
    n = 1 if search.get("name") == "greedy" else 2

    def found(fewest_tokens):
        for module in ("step_translator", "models.attention", "search.beam"):
            monkeypatch.setattr(f"nmt.neural.{module}.FEWEST_TOKENS_FOR_KERNELS", fewest_tokens)
        return [hypothesis for nbest in model.nbest(sentences, n, search) for hypothesis in nbest]

    plain = found(10**9)
    spy = create_autospec(CpuTransformer.start, side_effect=CpuTransformer.start)
    monkeypatch.setattr(CpuTransformer, "start", spy)
    for got, expected in zip(found(0), plain, strict=True):
        assert (got.text, got.score) == (expected.text, pytest.approx(expected.score, abs=1e-4))
    assert spy.call_count > 2  # Two calls only check the members.


class HalvedAttention(SelfAttention):
    def forward(self, *arguments, **options):
        return super().forward(*arguments, **options) / 2


def subclass_a_layer(model, monkeypatch):
    model.decoder[0].attention.__class__ = HalvedAttention


def edit_a_layer(model, monkeypatch):
    def forward(self, x):
        return self.down(torch.nn.functional.gelu(self.up(x)))

    monkeypatch.setattr(FeedForward, "forward", forward)


def give_a_layer_other_weights(model, monkeypatch):
    model.decoder[0].feed_forward.down.bias = torch.nn.Parameter(torch.linspace(-1, 1, 32))


def hook_a_layer(model, monkeypatch):
    model.decoder[0].cross_attention.register_forward_hook(lambda module, inputs, output: 0.9 * output)


def edit_the_step(model, monkeypatch):
    step = Transformer.step
    monkeypatch.setattr(Transformer, "step", lambda *arguments: (2 * step(*arguments)).log_softmax(-1))


@pytest.mark.parametrize(
    "change", [subclass_a_layer, edit_a_layer, edit_the_step, give_a_layer_other_weights, hook_a_layer]
)
def test_a_changed_model_searches_with_its_own_mathematics(suits_kernels, sentences, monkeypatch, caplog, change):
    unchanged = nmt.load(suits_kernels, device="cpu").nbest(sentences, 1)
    translator = nmt.load(suits_kernels, device="cpu")
    change(translator.model, monkeypatch)
    found = []
    for fewest_tokens in (10**9, 0):
        monkeypatch.setattr("nmt.neural.step_translator.FEWEST_TOKENS_FOR_KERNELS", fewest_tokens)
        found.append(translator.nbest(sentences, 1))
    assert found[0] == found[1] != unchanged
    assert caplog.text.count("search runs its own code") == 1


def test_a_hook_is_called_although_an_earlier_search_took_the_kernels(suits_kernels, sentences, monkeypatch):
    monkeypatch.setattr("nmt.neural.step_translator.FEWEST_TOKENS_FOR_KERNELS", 0)
    translator = nmt.load(suits_kernels, device="cpu")
    translator.translate(sentences)
    calls = []
    translator.model.decoder[0].register_forward_hook(lambda *_: calls.append(1))
    translator.translate(sentences)
    assert calls


def test_a_search_sees_weights_that_have_changed_since_the_last(suits_kernels, sentences, monkeypatch):
    monkeypatch.setattr("nmt.neural.step_translator.FEWEST_TOKENS_FOR_KERNELS", 0)
    used, fresh = (nmt.load(suits_kernels, device="cpu") for _ in range(2))
    before = used.nbest(sentences, 1)
    for model in (used, fresh):
        model.model.decoder[0].feed_forward.down.weight.detach().mul_(0.5)
    assert before != used.nbest(sentences, 1) == fresh.nbest(sentences, 1)


@pytest.mark.parametrize(("sizes", "expected"), [([3, 3], [3, 3]), ([3, 3, 5], [2, 3, 3, 3]), ([3, 3, 1], [1, 3, 3])])
def test_the_last_batch_is_split_between_idle_workers(monkeypatch, sizes, expected):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    done = []
    run_batches_in_parallel(done.append, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), torch.device("cpu"))
    assert sorted(map(len, done)) == expected
    assert sorted(np.concatenate(done)) == list(range(sum(sizes)))
