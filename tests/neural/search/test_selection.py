import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import nmt
from nmt.neural import shortlist
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.search.beam import beam_search
from nmt.neural.search.selection import SelectingModel, Selector
from nmt.neural.tokenizers.subwords import Vocabularies
from nmt.neural.tokens import pad_lists
from nmt.translation.settings import SearchSettings
from tests.support import tiny_model, toy_settings

STORED = Path(__file__).parents[2] / "stored"


class WholeVocabulary:
    """The plain version: it scores every token, and rules out those that the one sentence may not use."""

    def __init__(self, model, allowed):
        self.start = model.start
        self.reorder = model.reorder
        self.model = model
        self.bias = torch.full((20,), -torch.inf).index_fill(0, torch.tensor(sorted(allowed)), 0)

    def step(self, state, tokens):
        return (self.model.step(state, tokens) + self.bias).log_softmax(2)


@pytest.mark.parametrize("name", ["transformer", "lstm-dot"])
@torch.inference_mode()
def test_search_in_a_batch_of_selections_is_search_of_each_sentence_among_its_own_tokens(name):
    model = tiny_model(name)
    candidates = torch.randint(20, (20, 2), generator=torch.Generator().manual_seed(1))
    candidates[:4] = 0
    selector = Selector(torch.arange(6), candidates, torch.arange(20) < 6, None, copies=True)
    sentences = [[7], [8, 8, 12, 19], [5, 4], [10, 11, 15]]
    source = torch.from_numpy(pad_lists(sentences))
    limits = np.array([2, 7, 3, 5])
    found = beam_search(SelectingModel(model, selector, selector.select(source)), source, limits, SearchSettings(), 3)
    for ids, selection, limit, nbest in zip(sentences, selector.select(source), limits, found, strict=True):
        plain = WholeVocabulary(model, {*range(6), *ids, *candidates[ids].flatten().tolist()})
        [expected] = beam_search(plain, torch.from_numpy(pad_lists([ids])), limit[None], SearchSettings(), 3)
        assert [selection[tokens].tolist() for tokens, _ in nbest] == [tokens for tokens, _ in expected]
        assert [score for _, score in nbest] == pytest.approx([score for _, score in expected], abs=1e-5)


def test_the_lists_have_what_occurs_most_often_together_apart_from_the_commonest(monkeypatch):
    monkeypatch.setattr(shortlist, "COMMON_SUBWORDS", 5)
    monkeypatch.setattr(shortlist, "CANDIDATES_PER_SUBWORD", 2)
    sources = [[4, 5], [4], [5, 6], [6]]
    targets = [[9, 7, 8], [9, 7, 7, 6], [9, 8, 5], [9, 5]]
    sides = [EncodedSide(np.concatenate(side), np.array(list(map(len, side)))) for side in (sources, targets)]
    built = shortlist.build_shortlist(EncodedPairs(*sides), Vocabularies(range(8), range(10)), [np.arange(4)])
    common, candidates = shortlist.Shortlist.from_bytes(built.to_bytes())
    assert common.tolist() == [[0, 1, 2, 3, 9]]
    assert candidates[0, [4, 6, 7]].tolist() == [[7, 6], [5, 8], [0, 0]]


@pytest.mark.parametrize("search", ["beam", "greedy", "diverse", "sample"])
def test_a_moved_model_carries_its_list_for_every_search(trained, tmp_path, search):
    moved = shutil.copytree(trained / "best", tmp_path / "moved")
    sentences = ["The man sees the book.", "A child finds three red lamps."]
    settings = {"name": search, "no_repeat_ngram": 3} | ({"seed": 1, "top_k": 3} if search == "sample" else {})
    model = nmt.load([moved, moved])
    assert model.translate(sentences, settings | {"shortlist": True}) == model.translate(sentences, settings)


def test_an_older_model_gets_its_list_from_its_run_or_the_error_says_so(tmp_path):
    run = STORED / "version-1-guided-run/run"
    model = nmt.load(run)
    assert model.translate(["red blue"], {"shortlist": True}) == model.translate(["red blue"])
    moved = shutil.copytree(run / "best", tmp_path / "a/b/moved")
    tuned = nmt.train(**toy_settings(tmp_path, init=moved, model={}) | {"model": "transformer"}).path
    for model in (moved, shutil.copytree(tuned / "best", tmp_path / "a/b/tuned")):
        with pytest.raises(nmt.UserError, match=r"has no list.*use the model in its run"):
            nmt.load(model).translate(["red"], {"shortlist": True})
