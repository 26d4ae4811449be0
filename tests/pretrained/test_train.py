import json
import shutil

import pytest
import torch

import nmt
from nmt.neural.batching import collate
from nmt.neural.device import Compute
from nmt.neural.tokens import pad_lists
from nmt.pretrained.train import OwnLikelihood
from tests.neural.support import crashing_at_step
from tests.pretrained.support import ENGLISH, GERMAN, KINDS, ROWS, generate_plainly, open_plainly, tuning_settings
from tests.support import refused, run, write_lines

GREEDY = {"name": "greedy", "protect": False, "split_sentences": False, "max_length": 8}


def log_probability(model):
    return sum(score.log_prob for score in model.score_pairs(ENGLISH[:20], GERMAN[:20]))


@pytest.mark.parametrize("kind", ["marian", "mbart", "t5"])
def test_the_objective_is_the_likelihood_of_the_pairs(tiny_pretrained, kind):
    model = nmt.load(tiny_pretrained(kind), src_lang="en", tgt_lang="de")
    source, target = model.spec.vocabularies
    batch = collate(pad_lists(source.encode(ENGLISH[:20])), pad_lists(target.encode(GERMAN[:20])))
    loss = OwnLikelihood(0.0, Compute.choose("cpu", "fp32"))(model.model, batch, 0.0)
    assert -loss.item() == pytest.approx(log_probability(model), rel=1e-4)


@pytest.mark.parametrize(("kind", "lora_rank"), [*((kind, None) for kind in KINDS), ("nllb", 4), ("t5", 4)])
def test_fine_tuning_learns_and_both_exports_translate_as_the_run_does(
    tiny_pretrained, tmp_path, caplog, kind, lora_rank
):
    init = shutil.copytree(tiny_pretrained(kind).removeprefix("hf:"), tmp_path / "published")
    before = log_probability(nmt.load(f"hf:{init}", src_lang="en", tgt_lang="de"))
    settings = tuning_settings(tmp_path, f"hf:{init}", lora_rank=lora_rank, train={"max_steps": 12})
    # The pairs that are measured choose the model. On a few others, so short a run may not beat its start.
    settings["data"]["valid"] = write_lines(tmp_path / "valid.tsv", ROWS[:20])
    folder = nmt.train(**settings).path
    assert "no effect" not in caplog.text
    shutil.rmtree(init)
    model = nmt.load(shutil.copytree(folder / "best", tmp_path / "moved"))
    assert log_probability(model) > before + 1
    translations = model.translate(ENGLISH[:4], GREEDY)

    plain = nmt.export(folder, format="huggingface", out=tmp_path / "plain")
    tokenizer, network = open_plainly(plain)
    assert [generate_plainly(kind, tokenizer, network, sentence, 8) for sentence in ENGLISH[:4]] == translations
    assert nmt.load(f"hf:{plain}", src_lang="en", tgt_lang="de").translate(ENGLISH[:4], GREEDY) == translations
    if kind in ("m2m", "nllb", "mbart"):
        assert tokenizer.convert_ids_to_tokens(network.generation_config.forced_bos_token_id).strip("_")[:2] == "de"

    exported = nmt.load(nmt.export(folder, format="ctranslate2", out=tmp_path / "ct2"))
    assert log_probability(exported) == pytest.approx(log_probability(model), rel=2e-3)
    assert exported.translate(ENGLISH[:4], GREEDY) == translations
    assert exported.translate(["The <b>man</b> sees."], {"max_length": 8})[0].count("<b>") == 1


@pytest.mark.parametrize("lora_rank", [None, 2])
def test_an_interrupted_run_resumes_to_the_same_weights(tiny_pretrained, tmp_path, caplog, lora_rank):
    def train(name):
        changes = {
            "model": {"dropout": 0.1},
            "train": {"valid_every": 3},
            "lora_rank": lora_rank,
            "out": tmp_path / name,
        }
        return nmt.load(nmt.train(**tuning_settings(tmp_path, tiny_pretrained("m2m"), **changes)).path)

    with crashing_at_step(4):
        train("interrupted")
    resumed, whole = (train(name).model.network.state_dict() for name in ("interrupted", "whole"))
    assert "Resuming at step 3" in caplog.text
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)
    assert len(nmt.evaluate_checkpoints(tmp_path / "whole", search=GREEDY)) == 3
    sizes = {file.name: file.stat().st_size for file in (tmp_path / "whole/best").glob("*.safetensors")}
    assert (sizes["weights.safetensors"] < sizes["frozen.safetensors"] / 5) == bool(lora_rank)


def test_a_fine_tuned_model_is_fine_tuned_again_and_a_damaged_file_is_named(tiny_pretrained, tmp_path):
    first = nmt.train(**tuning_settings(tmp_path, tiny_pretrained("marian"), lora_rank=2)).path
    second = nmt.train(**tuning_settings(tmp_path, first, replay=1, out=tmp_path / "second")).path
    assert log_probability(nmt.load(second)) > log_probability(nmt.load(first))
    assert nmt.load(second).info.origin == nmt.load(first).info.origin
    model = shutil.copytree(second / "best", tmp_path / "model")
    for file in set(model.rglob("*.*")) - {model / "seen.npz", model / "recipe.json"}:
        intact = file.read_bytes()
        file.write_bytes(intact[: len(intact) // 2])
        with pytest.raises(nmt.UserError, match=file.name):
            nmt.load(model)
        file.write_bytes(intact)


def test_a_sweep_fine_tunes_on_one_device_and_on_two(tiny_pretrained, tmp_path):
    write_lines(tmp_path / "part.tsv", ROWS[:100])
    data = ["data.train=part.tsv", "data.src_lang=en", "data.tgt_lang=de"]
    settings = [f"init={tiny_pretrained('m2m')}", "train.max_steps=2", "lora_rank=2", "optim.lr=0.01", "devices=1,2"]
    log = run("train", "-m", *data, *settings, "model.width=64", "out=sweep", cwd=tmp_path).stderr
    assert log.count("in each of 2 processes") == 1
    assert "model.width has no effect on a pretrained model" in log
    one, two = (log_probability(nmt.load(folder)) for folder in sorted((tmp_path / "sweep").glob("devices=*")))
    assert one == pytest.approx(two, rel=1e-4)


def test_an_experiment_reports_it_untouched_and_fine_tuned(tiny_pretrained, tmp_path):
    write_lines(tmp_path / "part.tsv", ROWS[:100])
    data = ["data.train=part.tsv", "data.src_lang=en", "data.tgt_lang=de", "out=all"]
    systems = f"systems=[transformer_textbook,{tiny_pretrained('t5')}]"
    quick = ["train.max_steps=2", "t5-tuned.lora_rank=2", "search=greedy", "search.max_length=5"]
    assert "data.tgt_lang=ja, but" in refused("experiment", systems, *data, "data.tgt_lang=ja", cwd=tmp_path)
    table = run("experiment", systems, *data, *quick, cwd=tmp_path).stdout
    assert "it may have been in that training data" in table
    result = json.loads((tmp_path / "all/comparison.json").read_text())
    pretrained = {system["name"]: bool(system["pretrained"]) for system in result["systems"]}
    assert pretrained == {"transformer_textbook": False, "t5": True, "t5-tuned": True}


def test_languages_and_scripts_are_checked_before_training(tiny_pretrained, tmp_path, caplog):
    def train(kind, rows, src_lang, tgt_lang):
        data = {"train": write_lines(tmp_path / "text.tsv", rows), "src_lang": src_lang, "tgt_lang": tgt_lang}
        return nmt.train(**tuning_settings(tmp_path, tiny_pretrained(kind), train={"max_steps": 1}) | {"data": data})

    with pytest.raises(nmt.UserError, match=r"data\.src_lang=de, but the model translates from en"):
        train("marian", ROWS[:100], "de", "en")
    with pytest.raises(nmt.UserError, match=r"lacks .* of the ru text's characters, such as ж"):
        train("nllb", [f"{line}\t{'жж ' * 8}" for line in ENGLISH[:100]], "en", "ru")
    assert not (tmp_path / "run").exists()
    assert nmt.load(train("t5", ROWS[:100], "en", "nl").path).info.tgt_lang == "nl"
    assert "has not learnt en-nl" in caplog.text
    with pytest.raises(nmt.UserError, match="add init=hf:NAME"):
        nmt.train(model="pretrained")
    with pytest.raises(nmt.UserError, match="is a pretrained model; leave model= out"):
        nmt.train(model="rnn", init=tiny_pretrained("t5"))


def test_t5_gains_the_letters_that_it_lacks_and_so_does_its_export(tiny_pretrained, tmp_path, caplog):
    settings = tuning_settings(tmp_path, tiny_pretrained("t5"), train={"max_steps": 1})
    write_lines(tmp_path / "part.tsv", [f"{row} Øre ▸" for row in ROWS[:100]])
    folder = nmt.train(**settings).path
    assert "gains the letters Ø" in caplog.text
    assert "such as ▸" in caplog.text
    target = nmt.load(folder).spec.vocabularies.target
    assert target.decode(target.encode(["Der Øre"])[0]) == "Der Øre"
    tokenizer, _ = open_plainly(nmt.export(folder, format="huggingface", out=tmp_path / "plain"))
    assert tokenizer.decode(tokenizer.encode("Der Øre"), skip_special_tokens=True) == "Der Øre"


def test_damage_to_the_weights_that_all_checkpoints_share_is_repaired(tiny_pretrained, tmp_path):
    settings = tuning_settings(tmp_path, tiny_pretrained("t5"))
    folder = nmt.train(**settings).path
    before = log_probability(nmt.load(folder))
    with (folder / "best/frozen.safetensors").open("r+b") as file:
        file.truncate(100)
    nmt.train(**settings)
    assert log_probability(nmt.load(folder)) == before
    assert all(map(nmt.load, folder.glob("checkpoints/*")))


def t5_without_tasks(tiny_pretrained, folder, tags):
    shutil.copytree(tiny_pretrained("t5").removeprefix("hf:"), folder)
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"task_specific_params": None}))
    tokenizer, _ = open_plainly(folder)
    tokenizer.add_tokens(tags)
    tokenizer.save_pretrained(folder)
    return f"hf:{folder}", tokenizer


def test_madlad_gets_the_tag_of_its_target_also_after_fine_tuning(tiny_pretrained, tmp_path):
    name, tokenizer = t5_without_tasks(tiny_pretrained, tmp_path / "madlad", ["<2de>", "<2zh>", "<2zh_Hant>"])
    tuned = nmt.train(**tuning_settings(tmp_path, name)).path
    models = [nmt.load(name, tgt_lang="de"), nmt.load(tuned), nmt.load(name, tgt_lang="zh-TW")]
    prompts = [tokenizer.convert_ids_to_tokens(model.spec.prompt.source) for model in models]
    assert prompts == [["<2de>"], ["<2de>"], ["<2zh_Hant>"]]


def test_a_t5_whose_prompt_is_not_known_translates_only_after_fine_tuning(tiny_pretrained, tmp_path):
    name, _ = t5_without_tasks(tiny_pretrained, tmp_path / "plain", [])
    with pytest.raises(nmt.UserError, match="does not say how it is told to translate"):
        nmt.load(name, src_lang="en", tgt_lang="de")
    assert len(nmt.load(nmt.train(**tuning_settings(tmp_path, name)).path).translate(ENGLISH[:2], GREEDY)) == 2
