import gzip
import json

import pytest

from nmt.smt.lm.arpa import read_arpa
from tests.support import refused, run, toy_corpus


def test_one_sweep_trains_both_families(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    settings = ["data.train=toy.tsv", "train.max_steps=2", "model.width=16", "tune.iterations=1", "out=sweep"]
    run("train", "--multirun", "model=phrase,rnn", *settings, cwd=tmp_path)
    scores = json.loads(run("evaluate", "checkpoint=sweep/model=phrase", "format=json", cwd=tmp_path).stdout)
    assert scores["bleu"]["score"] > 99
    assert (tmp_path / "sweep/model=rnn/best/model.json").is_file()


def test_json_output_has_features_and_segments(phrase_run):
    output = run("translate", f"checkpoint={phrase_run}", "format=json", "search=astar", stdin="The man sees.\n").stdout
    [best] = json.loads(output)["hypotheses"]
    assert best["features"]["lm"] < 0
    assert best["segments"][0]["source"].startswith("the")


def test_tables_are_exported_and_nothing_is_overwritten(phrase_run, tmp_path):
    for form in ("moses", "arpa"):
        run("export", f"checkpoint={phrase_run}", f"format={form}", f"out={form}", cwd=tmp_path)
    assert b"\nthe man ||| der Mann ||| " in gzip.decompress((tmp_path / "moses/phrase-table.gz").read_bytes())
    assert read_arpa(str(tmp_path / "arpa/lm.arpa"))[0].order == 5
    assert "there already" in refused("export", f"checkpoint={phrase_run}", "format=arpa", "out=moses", cwd=tmp_path)


def test_align_words_reads_each_layout_alike_and_scores_gold(tmp_path):
    rows = [row.split("\t") for row in toy_corpus(tmp_path / "toy.tsv", reverse=True).read_text().splitlines()]
    rows = [["ant bee", "bee ant"], ["", ""], ["cat", ""], ["ant " * 3000] * 2, *rows]
    for name, pattern in {"a": "{0}", "b": "{1}", "bars": "{0} ||| {1}", "tabs": "{0}\t{1}"}.items():
        (tmp_path / name).write_text("".join(pattern.format(*row) + "\n" for row in rows))
    (tmp_path / "gold").write_text("0-1 1-0 0-0\n")
    links = run("align-words", "input=[a,b]", "gold=gold", cwd=tmp_path)
    assert links.stdout.splitlines()[:4] == ["0-1 1-0", "", "", ""]
    assert "line 4, have more than max_length=500" in links.stderr
    assert len(links.stdout.splitlines()) == len(rows)
    assert "precision 100.00  recall 66.67  AER 20.00" in links.stderr
    assert run("align-words", "input=bars", cwd=tmp_path).stdout == links.stdout
    scores = run("align-words", "input=tabs", "gold=gold", "format=json", "output=links", cwd=tmp_path).stdout
    assert json.loads(scores)["aer"]["score"] == 20
    assert (tmp_path / "links").read_text() == links.stdout


@pytest.mark.parametrize(
    ("text", "gold", "message"),
    [("a ||| b\nc d\n", "0-0", "text line 2"), ("a ||| b\n", "1-1", "count from 0"), ("a ||| b\n", "0:0", "i-j")],
)
def test_align_words_names_the_line_at_fault(tmp_path, text, gold, message):
    (tmp_path / "text").write_text(text)
    (tmp_path / "gold").write_text(gold)
    assert message in refused("align-words", "input=text", "gold=gold", cwd=tmp_path)
