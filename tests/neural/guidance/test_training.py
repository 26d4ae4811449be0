import json

import numpy as np
import pytest
import torch

import nmt
from nmt.neural.tensor_files import load_tensors
from tests.neural.support import interrupt
from tests.support import metrics, toy_sentences, toy_settings, write_lines

# These tests need the word aligner, so they wait for the kernels that phrase-based training compiles.
pytestmark = pytest.mark.usefixtures("phrase_run")

SENTENCES = [" ".join(dict.fromkeys(sentence.split())) for sentence in toy_sentences(400)]
SHORT_RUN = {"train": {"max_steps": 80}, "optim": {"lr": 0.02}, "model": {"width": 32, "decoder_layers": 2}}


def guided_settings(folder, **changes):
    """A corpus in which each word is translated by its capitals, in the same order."""
    corpus = write_lines(folder / "capitals.tsv", (f"{line}\t{line.upper()}" for line in SENTENCES))
    settings = toy_settings(folder, **changes)
    settings["data"] = {"train": corpus}
    settings["model"] = {"name": "transformer"} | settings["model"]
    if settings["model"]["name"] != "transformer":
        settings["model"]["lexical_share"] = 0.9
        settings["train"] |= {"guided_alignment": 1, "start_from_counts": 0.5}
    settings["train"]["sampled_vocab"] = 50
    return settings


@pytest.fixture(scope="module")
def guided(tmp_path_factory):
    settings = guided_settings(tmp_path_factory.mktemp("guided"), **SHORT_RUN)
    return nmt.train(**settings).path, settings


def test_guidance_teaches_sooner_and_its_attention_follows_the_links(guided, tmp_path):
    folder, settings = guided
    unguided = toy_settings(tmp_path, **SHORT_RUN) | {"data": settings["data"]}
    unguided["model"]["name"] = "transformer_textbook"
    assert metrics(folder, "valid")[-1]["loss"] < 0.7 * metrics(nmt.train(**unguided).path, "valid")[-1]["loss"]
    [[best]] = nmt.load(folder).nbest(["ant bee cat dog elk"], 1, {"align": True})
    assert best.alignment[:3] == ((0, 0), (1, 1), (2, 2))


def test_a_lexicon_and_rotary_positions_export_to_ctranslate2(guided, tmp_path):
    exported = nmt.load(nmt.export(guided[0], format="ctranslate2", out=tmp_path / "ct2"))
    original = nmt.load(guided[0])
    sentences = SENTENCES[:20]
    assert exported.translate(sentences, "greedy") == original.translate(sentences, "greedy")
    wrong_translations = [sentence.upper() for sentence in SENTENCES[20:40]]
    scores = [np.array(model.score_pairs(sentences, wrong_translations)) for model in (exported, original)]
    np.testing.assert_allclose(*scores, atol=1e-2)


def test_fine_tuning_keeps_the_lexicon(guided, tmp_path):
    folder, settings = guided
    train = {"max_steps": 2, "guided_alignment": 1}
    tuned = nmt.train(init=folder, data=settings["data"], train=train, out=tmp_path / "run").path
    assert torch.equal(*(nmt.load(path).model.lexicon.translations for path in (folder, tuned)))


@pytest.mark.parametrize(
    "changes",
    [{"subwords": {"dropout": 0.2}, "precision": "bf16"}, {"model": {"name": "rnn"}, "subwords": {"joint": False}}],
)
def test_resuming_is_exact(tmp_path, changes):
    nmt.train(**guided_settings(tmp_path, **changes, out=tmp_path / "unbroken"))
    interrupt(guided_settings(tmp_path, **changes), 4)
    nmt.train(**guided_settings(tmp_path, **changes))
    weights = [load_tensors(tmp_path / name / "best/weights.safetensors")[0] for name in ("unbroken", "run")]
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_a_model_without_attention_trains_without_guidance(tmp_path, caplog):
    nmt.train(**guided_settings(tmp_path, model={"name": "rnn", "attention": "none"}))
    assert "train.guided_alignment has no effect with model.attention=none" in caplog.text


@pytest.mark.parametrize(("width", "can_be_rotary"), [(12, False), (16, True)])
def test_a_shape_that_cannot_be_rotary_trains_as_without_it(tmp_path, width, can_be_rotary):
    def loss(rotary):
        settings = toy_settings(tmp_path, model={"width": width, "rotary": rotary}, out=tmp_path / str(rotary))
        return metrics(nmt.train(**settings).path, "valid")[-1]["loss"]

    assert (loss(True) != loss(False)) == can_be_rotary


def test_fine_tuning_an_unguided_model_is_unguided(tmp_path):
    settings = toy_settings(tmp_path, model={"name": "transformer_textbook", "encoder_layers": 3})
    nmt.train(**settings)
    tuned = nmt.train(init=tmp_path / "run", data=settings["data"], train={"max_steps": 1}, out=tmp_path / "tuned").path
    assert json.loads((tuned / "run.json").read_text())["settings"]["train"]["guided_alignment"] == 0
    assert not (tuned / "links").exists()


def test_compiling_leaves_the_guided_attention_readable(tmp_path):
    plain = nmt.train(**toy_settings(tmp_path, train={"max_steps": 1}, model={"dropout": 0}, out=tmp_path / "plain"))
    with torch.compiler.set_stance(force_backend="eager"):
        compiled = nmt.train(**toy_settings(tmp_path, train={"max_steps": 1}, model={"dropout": 0}, compile=True))
    assert metrics(compiled.path, "train")[0]["loss"] == pytest.approx(
        metrics(plain.path, "train")[0]["loss"], rel=1e-4
    )


def test_settings_that_guidance_rules_out_are_named(tmp_path, caplog):
    nmt.train(**guided_settings(tmp_path, subwords={"joint": False}, train={"copy_examples": 0.5}))
    assert "train.copy_examples has no effect with a vocabulary for each language" in caplog.text
    train = {"max_steps": 1, "copy_examples": 0.5}
    nmt.train(init=tmp_path / "run", data={"train": tmp_path / "capitals.tsv"}, train=train, out=tmp_path / "tuned")
    assert "train.copy_examples has no effect with a vocabulary for each language" in caplog.text


def test_the_preset_scales_the_vocabulary_unless_its_size_is_given(tmp_path, caplog):
    settings = guided_settings(tmp_path, train={"max_steps": 1})
    nmt.train(**settings)
    assert "adjusted from 1,000 to the most" in caplog.text
    nmt.train(**settings | {"subwords": {"vocab_scale": 1}, "out": tmp_path / "beside"})
    assert "adjusted from 500 to the most" in caplog.text
    nmt.train(**settings | {"subwords": {"vocab_scale": 2, "vocab_size": 300}, "out": tmp_path / "given"})
    assert "subwords.vocab_scale has no effect with subwords.vocab_size=" in caplog.text
