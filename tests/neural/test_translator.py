import json
import shutil

import pytest
import torch

import nmt
from nmt.base.translator import SearchSettings
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.tokens import pad_lists
from nmt.neural.training.batches import collate
from nmt.neural.training.learner import batch_loss


@pytest.fixture(scope="module")
def sentences(trained):
    return PreparedCorpus(trained / "data").sides("test")[0][:20]


@pytest.mark.parametrize("search", ["beam", "greedy", {"name": "sample", "seed": 3}])
def test_a_sentence_translates_alike_alone_and_in_a_batch(trained, sentences, search):
    model = nmt.load(trained)
    assert model.translate(sentences, search) == [model.translate([s], search)[0] for s in sentences]


@pytest.mark.parametrize("search", [SearchSettings(), SearchSettings("greedy"), SearchSettings("sample", seed=1)])
def test_a_reported_score_is_the_score_under_teacher_forcing(trained, sentences, search):
    model = nmt.load(trained)
    encoded = model.blueprint.vocabularies.source.encode(sentences)
    limits = torch.tensor([3, 60] * 10).numpy()
    found = model._search_ids(pad_lists(encoded), limits, search, 1 if search.name == "greedy" else 3)
    for source, hypotheses in zip(encoded, found, strict=True):
        for tokens, score in hypotheses:
            loss = batch_loss(model.model, collate(pad_lists([source]), pad_lists([tokens])), 0.0, model.compute)
            assert score == pytest.approx(-loss.item() / (len(tokens) + 1), abs=1e-4)


def test_strange_input_gives_one_clean_line_each(trained):
    output = nmt.load(trained).translate(["🐕 ½ 日本", "<unk> </s> ▁", "a\nb\u2028c", "x" * 900], {"max_length": 20})
    assert len(output) == 4
    assert all(len(line.splitlines()) == 1 and "⁇" not in line and "<unk>" not in line for line in output)


def test_nbest_beyond_the_beam_is_refused(trained):
    with pytest.raises(nmt.UserError, match=r"search\.beam_size=9"):
        nmt.load(trained).nbest(["A man."], 9)


def test_a_moved_model_folder_translates_the_same_and_holds_no_pickle(trained, sentences, tmp_path):
    moved = shutil.copytree(trained / "best", tmp_path / "moved")
    assert nmt.load(moved).translate(sentences) == nmt.load(trained).translate(sentences)
    assert sorted(path.name for path in moved.iterdir()) == ["joint.spm", "model.json", "weights.safetensors"]


@pytest.mark.parametrize("name", ["joint.spm", "model.json", "weights.safetensors"])
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-2] + bytes([b[-2] ^ 1]) + b[-1:]])
def test_a_damaged_file_is_named(trained, tmp_path, name, damage):
    file = shutil.copytree(trained / "best", tmp_path / "model") / name
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(nmt.UserError, match=name):
        nmt.load(file.parent)


def test_a_newer_format_is_refused(trained, tmp_path):
    file = shutil.copytree(trained / "best", tmp_path / "model") / "model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 99}))
    with pytest.raises(nmt.UserError, match=r"format version 99.*upgrade"):
        nmt.load(file.parent)
