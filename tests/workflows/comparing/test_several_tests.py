import csv
import json
import re

import pytest
from playwright.sync_api import expect

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.evaluation.tables import render_comparison
from tests.support import refused, run, toy_corpus, toy_settings, write_lines

TESTS = "tests=[news.tsv,talks.en,talks.de]"


@pytest.fixture
def sets(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pairs = list(PreparedCorpus(trained / "data").pairs("test"))
    write_lines(tmp_path / "news.tsv", map("\t".join, pairs[:40]))
    talks = list(zip(*pairs[40:70], strict=True))
    for language, lines in zip(("en", "de"), talks, strict=True):
        write_lines(tmp_path / f"talks.{language}", lines)
    return {"news": list(zip(*pairs[:40], strict=True)), "talks": talks}


def test_systems_by_test_sets_are_one_table_in_every_format(page, trained, phrase_run, sets):
    tests = ["news.tsv", ["talks.en", "talks.de"]]
    result = nmt.compare([trained, phrase_run], names=["net", "smt"], tests=tests, metrics="bleu", out="out")
    cells = []
    for name, (sources, references) in sets.items():
        estimate = result.by_test[name]["smt"].scores["bleu"]
        assert estimate.score == pytest.approx(nmt.evaluate(phrase_run, sources, references).scores["bleu"].score)
        assert estimate.difference.significant
        cells.append(f"{estimate.score:.2f}*")

    def row(text):
        return re.findall(r"[\d.]+\*?", next(line for line in text.splitlines() if re.match(r"\W*smt\W+\d", line)))

    for form in ("text", "markdown", "latex"):
        assert row(render_comparison(result, form).replace("{*}", "*").replace("\\*", "*")) == cells
    out = result.report.parent
    assert r"System & news BLEU & talks BLEU \\" in (out / "comparison.tex").read_text()
    rows = list(csv.DictReader((out / "comparison.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [f"{float(row['bleu']):.2f}*" for row in rows if row["system"] == "smt"] == cells
    assert list(json.loads((out / "comparison.json").read_text())["by_test"]) == ["news", "talks"]
    page.goto(result.report.absolute().as_uri())
    expect(page.locator("tr", has_text="smt").locator("td")).to_have_text(cells)
    page.click("a:text('talks')")
    expect(page.locator(".eyebrow")).to_contain_text("30 sentences of talks.de")


def test_latex_and_markdown_have_the_scores_alone_unless_more_is_asked_for(tmp_path):
    for name, lines in (("ref", ["a b c d"]), ("x", ["a b c d"]), ("y", ["a b"])):
        write_lines(tmp_path / name, lines)
    command = ["compare", "systems=[x,y]", "ref=ref"]
    assert "| System | BLEU | chrF |\n" in run(*command, "format=markdown", cwd=tmp_path).stdout
    assert "& 95\\% interval & Difference & p &" in run(*command, "format=latex", "details=true", cwd=tmp_path).stdout


def test_evaluate_tabulates_checkpoints_and_an_ensemble(trained, sets):
    printed = json.loads(run("evaluate", f"checkpoint={trained}", "checkpoints=all", TESTS, "format=json").stdout)
    expected = nmt.evaluate_checkpoints(trained, *sets["talks"])
    talks = printed["by_test"]["talks"]
    scores = {system["name"]: system["scores"]["bleu"]["score"] for system in talks["systems"]}
    assert scores == pytest.approx({name: result.scores["bleu"].score for name, result in expected.items()})
    assert talks["baseline"] == printed["by_test"]["news"]["baseline"]
    assert sum(system["scores"]["bleu"]["difference"] is not None for system in talks["systems"]) == len(scores) - 1

    table = run("evaluate", f"checkpoint=[{trained},{trained}/best]", TESTS, "metrics=chrf", "format=latex").stdout
    assert f"& {nmt.evaluate(trained, *sets['news']).scores['chrf'].score:.2f}" in table


def test_an_experiment_checks_its_test_sets_before_training_and_ends_with_their_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = toy_settings(tmp_path, systems=["transformer"], out="x")
    with pytest.raises(nmt.UserError, match=r"b\.tsv does not exist"):
        nmt.experiment(**settings, tests=["toy.tsv", "b.tsv"])
    assert not (tmp_path / "x").exists()
    result = nmt.experiment(**settings, tests=[toy_corpus(tmp_path / "a.tsv", 5), toy_corpus(tmp_path / "b.tsv", 7)])
    assert {name: comparison.sentences for name, comparison in result.by_test.items()} == {"a": 5, "b": 7}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare systems=[{},talks.de] tests=news.tsv", "talks.de translates one test set"),
        ("compare systems={} tests=news.tsv ref=talks.de", "does not go with"),
        ("evaluate checkpoint={} tests=[news.tsv,talks.en]", "talks.en, which holds one side"),
        ("evaluate checkpoint={} tests=[news.tsv,news.tsv]", "twice"),
        ("evaluate checkpoint={} tests=news.tsv output=o.txt", "output= takes"),
    ],
)
def test_a_mistake_is_named(trained, sets, arguments, message):
    assert message in refused(*arguments.format(trained).split())
