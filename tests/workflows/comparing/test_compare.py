import csv
import json
import shutil

import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus
from tests.support import noisy_copies, refused, run, toy_sentences, toy_settings, write_lines


@pytest.fixture
def files(tmp_path):
    reference = toy_sentences(50)
    for name, rate in (("ref.txt", 0), ("test.a.txt", 0.5), ("test.b.txt", 0.1)):
        write_lines(tmp_path / name, noisy_copies(reference, rate, 1))
    return ["systems=[test.a.txt,test.b.txt]", "ref=ref.txt"]


def test_every_format_has_the_same_figures(tmp_path, files):
    printed = {
        form: run("compare", *files, f"format={form}", cwd=tmp_path).stdout
        for form in ("text", "json", "csv", "markdown", "latex")
    }
    result = json.loads(printed.pop("json"))
    assert (result["baseline"], [system["name"] for system in result["systems"]]) == ("a", ["b", "a"])
    score = result["systems"][0]["scores"]["bleu"]["score"]
    assert float(next(csv.DictReader(printed.pop("csv").splitlines()))["bleu"]) == score
    assert all(f"{score:.2f}" in text and "b is best" in text for text in printed.values())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ref.txt", "test.a.txt", "test.b.txt"]


def test_a_model_and_a_file_meet_on_the_runs_test_set_and_translate_once(trained, tmp_path, caplog):
    other = write_lines(tmp_path / "other.txt", PreparedCorpus(trained / "data").sides("test")[1])
    first = nmt.compare([trained, other], out=tmp_path / "out")
    assert first["run"].scores["bleu"].score == pytest.approx(nmt.evaluate(trained).scores["bleu"].score)
    assert (first.systems[0].name, first["other.txt"].costs.training_seconds) == ("other.txt", None)
    caplog.clear()
    assert nmt.compare([trained, other], out=tmp_path / "out") == first
    assert "Translating" not in caplog.text
    nmt.compare([trained, other], out=tmp_path / "out", search={"name": "greedy"})
    assert "Translating" in caplog.text


def test_runs_with_other_test_sets_are_refused(trained, phrase_run):
    with pytest.raises(nmt.UserError, match="different test sets; give one for all with src= and ref="):
        nmt.compare([trained, phrase_run])


def test_runs_that_differ_only_by_seed_are_one_system(tmp_path):
    runs = [nmt.train(**toy_settings(tmp_path, seed=seed, out=tmp_path / f"tiny-{seed}")).path for seed in (1, 2)]
    runs.append(nmt.train(**toy_settings(tmp_path, optim={"lr": 0.02}, out=tmp_path / "fast")).path)
    comparison = nmt.compare(runs)
    assert {s.name: (len(s.paths), s.settings) for s in comparison.systems} == {
        "tiny": (2, {"optim.lr": 0.006}),
        "fast": (1, {"optim.lr": 0.02}),
    }


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("baseline=c", "baseline=c is not among the systems"),
        ("ref=short.txt", "short.txt has 1 lines but test.a.txt has 50"),
        ("names=[x]", "names must have 2"),
        ("systems=[test.a.txt,./test.a.txt]", "twice"),
        ("systems=[test.c.txt]", "test.c.txt does not exist"),
        ("ref=[]", "add ref=FILE"),
        ("out=.", "sentences.csv could be overwritten"),
    ],
)
def test_a_mistake_is_named(tmp_path, files, more, message):
    shutil.copy(write_lines(tmp_path / "short.txt", ["a"]), tmp_path / "sentences.csv")
    assert message in refused("compare", *files, more, cwd=tmp_path)


def test_every_checkpoint_and_their_average_are_scored(tmp_path):
    from nmt.neural.tensor_files import load_tensors

    folder = nmt.train(**toy_settings(tmp_path, train={"valid_every": 4, "keep_checkpoints": 9})).path
    results = json.loads(run("evaluate", f"checkpoint={folder}", "checkpoints=all", "average=2", "format=json").stdout)
    assert list(results) == [*(f"checkpoints/step-{step:07}" for step in (4, 8, 12)), "averages/2-from-8-to-12"]
    *_, a, b, mean = (
        load_tensors(folder / name / "weights.safetensors")[0]["target_embedding.weight"] for name in results
    )
    assert (mean - (a + b) / 2).abs().max() < 1e-6 < (a - b).abs().max()
    with pytest.raises(nmt.UserError, match="keep_checkpoints"):
        nmt.evaluate_checkpoints(folder, average=4)
