"""A model knows what it and its ancestors have learnt from, and no score hides that."""

import json
import shutil
from pathlib import Path

import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus
from tests.support import run, toy_settings, write_lines

STORED = Path(__file__).parents[2] / "stored"
ONE_STEP = {"train": {"max_steps": 1}, "precision": "fp32"}
TINY = {"width": 16, "feed_forward": 32, "encoder_layers": 1, "decoder_layers": 1}


def rows(folder, split):
    return (folder / f"data/{split}.tsv").read_text().splitlines()


def sides(lines):
    return [list(side) for side in zip(*(line.split("\t") for line in lines), strict=True)]


def seen_count(model, lines):
    return nmt.evaluate(model, *sides(lines), search="greedy").seen_in_training


@pytest.mark.parametrize("setting", ["init", "teacher"])
def test_a_descendant_knows_its_ancestors_sources_when_all_the_runs_are_gone(trained, tmp_path, setting):
    parent = shutil.copytree(trained / "best", tmp_path / "parent")
    old, new = rows(trained, "train"), rows(trained, "valid")[:150]
    data = {"train": write_lines(tmp_path / "mixed.tsv", old[:150] + new), "held_out": 12}
    shape = {"model": TINY} if setting == "teacher" else {}
    child = nmt.train(**{setting: parent}, **shape, **ONE_STEP, data=data, out=tmp_path / "child").path
    assert set(rows(child, "test") + rows(child, "valid")) <= set(new)
    assert len(rows(child, "test")) == 12
    assert nmt.evaluate(child, search="greedy").seen_in_training == 0

    learnt = [line for line in rows(child, "train") if line in new]
    alone = shutil.move(child / "best", tmp_path / "alone")
    for folder in (child, parent):
        shutil.rmtree(folder)
    assert seen_count(alone, old[-3:] + learnt[:2] + rows(trained, "test")[:4]) == 5
    assert not any(old[-1].split("\t")[0].encode() in file.read_bytes() for file in alone.iterdir())


def test_where_every_pair_was_seen_the_ancestors_sets_serve_or_else_the_run_is_refused(trained, tmp_path):
    data = {"train": write_lines(tmp_path / "seen.tsv", rows(trained, "train")[:300])}
    child = nmt.train(init=trained, data=data, **ONE_STEP, out=tmp_path / "child").path
    assert (rows(child, "test"), len(rows(child, "train"))) == (rows(trained, "test"), 300)
    alone = shutil.copytree(trained / "best", tmp_path / "elsewhere/alone")
    with pytest.raises(nmt.UserError, match=r"no unseen text can be split off; give data\.valid and data\.test"):
        nmt.train(init=alone, data=data, **ONE_STEP, out=tmp_path / "elsewhere/refused")


@pytest.mark.parametrize("name", ["seen.npz", "recipe.json"])
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-99] + bytes(9) + b[-90:]])
def test_a_damaged_history_is_named_where_it_is_needed(trained, tmp_path, name, damage):
    model = shutil.copytree(trained / "best", tmp_path / "model")
    (model / name).write_bytes(damage((model / name).read_bytes()))
    assert nmt.load(model).translate(["The man sees."]) == nmt.load(trained).translate(["The man sees."])
    with pytest.raises(nmt.UserError, match=f"{name} is damaged"):
        nmt.train(init=model, **ONE_STEP, out=tmp_path / "child")


def test_exports_averages_and_ensembles_know_it_too(trained, tmp_path):
    toy = nmt.train(**toy_settings(tmp_path, train={"valid_every": 6})).path
    lines = rows(toy, "train")[:3] + rows(toy, "test")[:2]
    *_, mean = nmt.evaluate_checkpoints(toy, search="greedy")
    exported = nmt.export(toy, format="ctranslate2", out=tmp_path / "exported")
    average = shutil.move(toy / mean, tmp_path / "average")
    tuned = nmt.train(init=trained, data={"train": tmp_path / "toy.tsv"}, **ONE_STEP, out=tmp_path / "tuned").path
    shutil.rmtree(toy)
    assert [seen_count(model, lines) for model in (exported, average, trained, [trained, tuned])] == [3, 3, 0, 3]


def test_additions_of_the_grown_memory_leave_the_test_set_unseen(suffix_array_run, tmp_path):
    test = rows(suffix_array_run, "test")
    corrected = test[0].split("\t")[0] + "\tSo ist es richtig."
    grown = [*rows(suffix_array_run, "train")[:50], *test[1:], corrected, "A quoll.\tEin Beutelmarder."]
    model = suffix_array_run
    for day in ("monday", "tuesday"):
        model = nmt.train(init=model, data={"train": write_lines(tmp_path / "m.tsv", grown)}, out=tmp_path / day).path
    assert rows(model, "test") == test[1:]
    assert nmt.evaluate(model).seen_in_training == 0
    assert nmt.load(model).translate(sides([corrected])[0]) == ["So ist es richtig."]
    assert seen_count(model, [corrected, rows(suffix_array_run, "train")[-1], test[1]]) == 2


def test_a_hybrid_and_the_part_that_it_trains_both_avoid_what_a_given_part_has_seen(trained, tmp_path):
    old, new = rows(trained, "train"), rows(trained, "valid")[:150]
    data = {"train": write_lines(tmp_path / "mixed.tsv", old[:150] + new), "held_out": 12}
    model = {"name": "hybrid", "neural": trained}
    hybrid = nmt.train(model=model, data=data, tune={"method": "none"}, out=tmp_path / "run").path
    assert rows(hybrid, "test") == rows(hybrid / "phrase", "test")
    assert set(rows(hybrid, "test")) <= set(new)
    alone = shutil.move(hybrid / "best", tmp_path / "alone")
    assert seen_count(alone, old[-3:] + rows(hybrid, "test")) == 3


def test_what_cannot_be_known_is_called_unknown(tmp_path):
    old = STORED / "version-1/transformer"
    write_lines(tmp_path / "test.tsv", ["ant bee\tant bee", "cat dog\tcat dog"])
    assert "It is unknown how many" in run("evaluate", f"checkpoint={old}", "ref=test.tsv", cwd=tmp_path).stdout
    settings = toy_settings(tmp_path)
    tuned = nmt.train(init=old, data=settings["data"], **ONE_STEP, out=tmp_path / "run").path
    assert nmt.evaluate(tuned).seen_in_training is None
    write_lines(tmp_path / "test.tsv", rows(tuned, "train")[:1] + rows(tuned, "test")[:1])
    assert "At least 1 of 2 source" in run("evaluate", "checkpoint=run", "ref=test.tsv", cwd=tmp_path).stdout


def test_a_verdict_gives_the_outcome_on_unseen_sentences_too(trained, tmp_path):
    lines = rows(trained, "train")[:40] + rows(trained, "test")[:20]
    sources, references = sides(lines)
    test_set = write_lines(tmp_path / "test.tsv", lines)
    parrot = write_lines(tmp_path / "parrot.txt", references[:40] + ["Nein."] * 20)
    comparison = nmt.compare([trained, parrot], names=["model", "parrot"], ref=test_set)
    unseen = nmt.evaluate(trained, sources[40:], references[40:]).scores["bleu"].score
    assert f"20 sentences that were not seen in training, model is best, with BLEU {unseen:.2f}" in comparison.verdict
    assert [comparison[name].seen_in_training for name in ("model", "parrot")] == [40, None]

    output = json.loads(run("evaluate", f"checkpoint={trained}", f"ref={test_set}", "format=json").stdout)
    assert output["overlap"]["unseen"]["bleu"]["score"] == pytest.approx(unseen, abs=1e-3)
    only_seen = write_lines(tmp_path / "seen.tsv", lines[:40])
    assert "says nothing about new text" in nmt.compare([trained], ref=only_seen).verdict


def test_swapped_sides_are_refused_with_the_setting_that_swaps_them(trained, tmp_path):
    targets, sources = sides(rows(trained, "valid")[:100])[::-1]
    swapped = write_lines(tmp_path / "swapped.tsv", map("\t".join, zip(targets, sources, strict=True)))
    with pytest.raises(nmt.UserError, match=r"swapped.tsv has its sides the other way .*data.columns=\[2,1\]"):
        nmt.train(init=trained, data={"train": swapped}, **ONE_STEP, out=tmp_path / "run")
    folder = nmt.train(init=trained, data={"train": swapped, "columns": [2, 1]}, **ONE_STEP, out=tmp_path / "run").path
    assert set(PreparedCorpus(folder / "data").sides("train")[0]) <= set(sources)
    with pytest.raises(nmt.UserError, match="the other way round"):
        nmt.evaluate(trained, targets, sources)
    with pytest.raises(nmt.UserError, match="the other way round"):
        nmt.compare([trained], ref=swapped)


def test_a_swapped_extra_corpus_is_refused(trained, tmp_path):
    sources, targets = sides(rows(trained, "valid")[:100])
    extra = write_lines(tmp_path / "extra.tsv", map("\t".join, zip(targets, sources, strict=True)))
    data = {"train": write_lines(tmp_path / "new.tsv", rows(trained, "test")), "extra": extra}
    with pytest.raises(nmt.UserError, match=r"extra\.tsv has its sides the other way"):
        nmt.train(init=trained, data=data, **ONE_STEP, out=tmp_path / "run")


@pytest.mark.parametrize(("old", "new"), [(".", " ."), ("e", "e@@ "), (" ", "\xa0"), ("fi", "ﬁ")])
def test_a_source_counts_as_seen_however_it_is_tokenised_or_typeset(trained, old, new):
    sources, references = sides(rows(trained, "train")[:60])
    changed = [source.replace(old, new) for source in sources]
    assert changed != sources
    assert nmt.evaluate(trained, changed, references, search="greedy").seen_in_training == 60


def test_the_corpus_of_an_earlier_release_shows_what_was_seen():
    corpus = PreparedCorpus(next(STORED.glob("**/data/summary.json")).parent)
    assert all(corpus.sources().among(corpus.sides("train")[0]))
    assert not any(corpus.sources().among(corpus.sides("test")[0]))


def test_a_comparison_spares_an_edited_translation(trained, tmp_path):
    def compare(size):
        test_set = write_lines(tmp_path / "test.tsv", rows(trained, "test")[:size])
        nmt.compare([trained], names=["model"], ref=test_set, search="greedy", out=tmp_path / "out")

    compare(5)
    edited = write_lines(tmp_path / "out/translations/model.txt", ["Mine."])
    compare(5)
    with pytest.raises(nmt.UserError, match=r"model\.txt has been edited"):
        compare(6)
    assert edited.read_text() == "Mine.\n"
