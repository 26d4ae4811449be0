import json
import shutil

import pytest

import nmt
from tests.support import refused, run, toy_corpus, toy_settings, write_lines

APPROVED = "the red cat sees a dog"


@pytest.fixture
def memory(tmp_path):
    return write_lines(tmp_path / "old.tsv", [f"{APPROVED}\tfreigegeben", "Save the file.\tDatei sichern."])


def origins(model, lines):
    return [(best.origin, best.match) for [best] in model.nbest(lines, 1)]


@pytest.mark.parametrize("kind", ["trained", "phrase_run", "hybrid_run"])
def test_a_model_of_any_kind_uses_exact_matches_and_reports_near_ones(kind, memory, request):
    model = nmt.load(request.getfixturevalue(kind), memory=memory)
    assert model.translate([APPROVED, "Save the <b>file</b>."])[0] == "freigegeben"
    lines = [APPROVED, "Save the <b>file</b>.", "the red cat sees a bird", "a bird", "Save the file. The bird sings."]
    assert origins(model, lines) == [("memory", 100), ("memory", 99), ("model", 83), ("model", 0), ("model", 47)]


def test_translate_takes_several_memories_and_gives_the_origin_in_json(trained, memory, tmp_path):
    sides = [write_lines(tmp_path / f"more.{code}", [text]) for code, text in (("en", "one more"), ("de", "noch eins"))]
    command = ["translate", f"checkpoint={trained}", f"memory=[{memory},{sides[0]},{sides[1]}]", "format=json"]
    lines = run(*command, stdin=f"{APPROVED}\none more\n").stdout.splitlines()
    found = [json.loads(line)["hypotheses"][0] for line in lines]
    assert [(best["text"], best["origin"], best["match"]) for best in found] == [
        ("freigegeben", "memory", 100),
        ("noch eins", "memory", 100),
    ]


def test_a_run_is_a_memory_of_its_direction(trained, trained_reverse):
    source, target = (trained / "data/train.tsv").read_text().splitlines()[0].split("\t")
    [[best]] = nmt.load(trained, memory=trained).nbest([source], 1)
    assert (best.text, best.origin) == (target, "memory")
    assert "leave it out" in refused("translate", f"checkpoint={trained}", f"memory={trained_reverse}")


def test_a_correction_counts_at_once_and_later_and_goes_before_the_memory(trained, memory, tmp_path):
    settings = {"memory": memory, "corrections": tmp_path / "fixes.tmx"}
    model = nmt.load(trained, **settings)
    assert origins(model, ["a small green bird sings"]) == [("model", 0)]
    model.correct(APPROVED, "verbessert")
    model.correct("a small green bird  sleeps\n", "ein Vogel")
    for translator in (model, nmt.load(trained, **settings)):
        assert translator.translate([APPROVED, "a small green bird sleeps"]) == ["verbessert", "ein Vogel"]
        assert origins(translator, ["a small green bird sings"]) == [("model", 80)]
    assert origins(nmt.load(trained), [APPROVED]) == [("model", 0)]


def test_a_correction_goes_before_the_translation_of_a_context(trained, tmp_path):
    def catalogue(*translations):
        entries = zip(("door", "file"), translations, strict=True)
        return [f'msgctxt "{context}"\nmsgid "Open"\nmsgstr "{text}"\n' for context, text in entries]

    old = write_lines(tmp_path / "old.po", catalogue("Offen", "Öffnen"))
    nmt.load(trained, corrections=tmp_path / "fixes.tmx").correct("Open", "Auf")
    new = write_lines(tmp_path / "new.pot", catalogue("", ""))
    [written] = nmt.translate_file(
        trained, new, tmp_path / "de.po", memory=old, corrections=str(tmp_path / "fixes.tmx")
    )
    assert written.read_text().count('msgstr "Auf"') == 2


def test_a_correction_needs_a_file_and_both_sides(trained, tmp_path):
    with pytest.raises(nmt.UserError, match="corrections=FILE"):
        nmt.load(trained).correct("a", "b")
    with pytest.raises(nmt.UserError, match="empty"):
        nmt.load(trained, corrections=tmp_path / "fixes.tmx").correct("a", " ")
    assert not list(tmp_path.iterdir())


def test_a_correction_also_holds_for_its_source_with_an_accelerator(trained, tmp_path):
    memory = write_lines(tmp_path / "old.tsv", ["_Close\tS_chließen", "Close\tSchließen"])
    model = nmt.load(trained, memory=memory, corrections=tmp_path / "fixes.tmx")
    model.correct("Close", "Zumachen")
    assert [text.replace("_", "") for text in model.translate(["Close", "_Close"])] == ["Zumachen", "Zumachen"]


def test_a_tested_source_finds_its_reference_in_no_form(trained, tmp_path):
    memory = write_lines(tmp_path / "old.tsv", ["_Close\t_Zumachen", "Open\tAufmachen"])
    assert "machen" not in nmt.evaluate(trained, ["_Close"], ["_Zumachen"], memory=str(memory)).translations[0]
    assert nmt.evaluate(trained, ["_Open"], ["x"], memory=str(memory)).translations[0].endswith("machen")


def test_calibrating_a_teacher_does_not_make_it_another_model(trained, tmp_path):
    teacher = shutil.copytree(trained / "best", tmp_path / "teacher")
    data = {"train": tmp_path / "toy.tsv", "held_out": 10}
    settings = toy_settings(tmp_path, data=data, teacher=[str(teacher)], teacher_search="greedy")
    toy_corpus(data["train"], 60)
    first = nmt.train(**settings)
    (teacher / "calibration.json").write_text("{}")
    assert nmt.train(**settings) == first
