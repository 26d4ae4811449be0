import pytest
import torch

import nmt
from nmt.neural import step_translator

SENTENCES = [f"The man sees {number} lamps." for number in range(12)]


def with_memory_for(sentences, run):
    model = nmt.load(run)
    search_ids, sizes = model._search_ids, []

    def search_or_fail(source, *arguments):
        if len(source) > sentences:
            raise torch.OutOfMemoryError
        sizes.append(len(source))
        return search_ids(source, *arguments)

    model._search_ids = search_or_fail
    return model, sizes


def test_a_batch_is_halved_when_memory_runs_out(trained):
    assert with_memory_for(2, trained)[0].translate(SENTENCES) == nmt.load(trained).translate(SENTENCES)
    with pytest.raises(nmt.UserError, match="out of memory for one sentence"):
        with_memory_for(0, trained)[0].translate(SENTENCES)


def test_a_large_vocabulary_makes_batches_of_short_sentences_smaller(trained, monkeypatch):
    model, sizes = with_memory_for(100, trained)
    monkeypatch.setattr(step_translator, "_SUBWORDS_PER_TOKEN", 1)
    model.translate(SENTENCES)
    assert max(sizes) <= 2048 // len(model.target_pieces) < len(SENTENCES)
