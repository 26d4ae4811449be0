"""Beam search with the penalty for made-up words, on scripted probabilities."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.search.beam import beam_search
from nmt.neural.search.spelling import Dictionary, Spelling
from nmt.neural.store import save_model
from nmt.neural.tokenizers.sentence_pieces import SentencePieces
from nmt.neural.tokens import EOS
from nmt.translation.settings import SearchSettings

SUBWORDS = SentencePieces.learn(["haus hand", "sand"] * 9, 300, "char")
WORDS = ["haus", "hand", "sand"]


class Chooser:
    """Says each of some texts with its probability."""

    def __init__(self, probabilities):
        self.paths = {(*SUBWORDS.encode_one(text), EOS): value for text, value in probabilities.items()}

    def start(self, source):
        return {"prefixes": [()]}

    def step(self, state, tokens):
        prefixes = [(*prefix, token) for prefix, token in zip(state["prefixes"], tokens[0].tolist(), strict=True)]
        state["prefixes"] = prefixes
        mass = torch.zeros(1, len(prefixes), len(SUBWORDS))
        for row, (_, *prefix) in enumerate(prefixes):
            for path, probability in self.paths.items():
                if list(path[: len(prefix)]) == prefix and len(path) > len(prefix):
                    mass[0, row, path[len(prefix)]] += probability
        return (mass / mass.sum(2, keepdim=True).clamp_min(1e-9)).log()

    def reorder(self, state, rows):
        state["prefixes"] = [state["prefixes"][row] for row in rows[0].tolist()]


@pytest.mark.parametrize(
    ("probabilities", "source", "chosen"),
    [
        ({"hands": 0.7, "haus": 0.3}, "house", "haus"),
        ({"hau sand": 0.7, "haus sand": 0.3}, "house", "haus sand"),
        ({"hau": 0.7, "haus": 0.3}, "house", "haus"),
        ({"hands": 0.7, "haus": 0.3}, "Mr Hands", "hands"),
        # The penalty is paid once, however long the word goes on.
        ({"handsand": 0.9, "haus": 0.1}, "house", "handsand"),
    ],
)
def test_a_made_up_word_wins_only_if_the_model_is_sure_and_keeps_its_own_score(probabilities, source, chosen):
    spelling = Spelling(Dictionary(SUBWORDS, WORDS), [source], 2.0, None)
    search = SearchSettings(beam_size=2, length_penalty=0, lookahead=None)
    [[best]] = beam_search(Chooser(probabilities), torch.ones(1, 1).long(), np.array([20]), search, 1, None, [spelling])
    assert (SUBWORDS.decode(best.tokens), best.score) == (chosen, pytest.approx(math.log(probabilities[chosen]), 1e-4))


def test_a_model_keeps_the_penalty_that_its_corpus_gave_it(tmp_path, trained):
    model = nmt.load(trained)
    sources = PreparedCorpus(trained / "data").sides("test")[0][:60]
    with_penalty = model.translate(sources, {"spelling": 5})
    assert with_penalty != model.translate(sources)
    save_model(tmp_path, replace(model.spec, spelling=5.0), model.model.state_dict(), {})
    assert nmt.load(tmp_path).translate(sources) == with_penalty
