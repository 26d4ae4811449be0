import gzip
import json
import shutil

import pytest

import nmt
from nmt.smt.tuning import tuner
from nmt.smt.tuning.mira import mira
from tests.support import phrase_settings, run, write_lines

SENTENCE = "The man has seen the red book."


@pytest.fixture(scope="module")
def model(hiero_run, tmp_path_factory):
    """The model of `hiero_run`, made to avoid the rules that drop a word. Its short tuning has not learnt that."""
    folder = shutil.copytree(hiero_run / "best", tmp_path_factory.mktemp("hiero") / "model")
    manifest = json.loads((folder / "model.json").read_text())
    manifest["weights"]["unaligned_source"] = -20.0
    (folder / "model.json").write_text(json.dumps(manifest))
    return folder


def expand(rules):
    """Return the source and the target that the next tree of a derivation yields."""
    rule = next(rules)
    source, target = rule["source"], rule["target"]
    for gap in sorted(("[X,1]", "[X,2]"), key=target.find):
        if gap in target:
            gap_source, gap_target = expand(rules)
            source, target = source.replace(gap, gap_source), target.replace(gap, gap_target)
    return source, target


def letters(text):
    return text.replace(" ", "").lower()


def test_the_derivation_in_json_yields_the_source_and_the_translation(model):
    output = run("translate", f"checkpoint={model}", "format=json", "nbest=5", "search.align=true", stdin=SENTENCE)
    hypotheses = json.loads(output.stdout)["hypotheses"]
    assert hypotheses[0]["text"] == "Der Mann hat das rote Buch gesehen."
    assert [3, 6] in hypotheses[0]["alignment"]
    assert any("[X,1]" in rule["source"] for rule in hypotheses[0]["derivation"])
    for hypothesis in hypotheses:
        rules = iter(hypothesis["derivation"])
        trees = [expand(rules) for _ in range(int(hypothesis["features"]["glue"]))]
        source, target = ("".join(side) for side in zip(*trees, strict=True))
        assert (letters(source), letters(target)) == (letters(SENTENCE), letters(hypothesis["text"]))


def test_a_glossary_term_and_an_unknown_word_move_with_their_gap(model, tmp_path):
    write_lines(tmp_path / "terms.tsv", ["book\tgroße Heft"])
    translator = nmt.load(model, glossary=tmp_path / "terms.tsv")
    with_term, with_name = translator.translate(["The man has seen the book.", "The man has seen Zorblax."])
    assert with_term.endswith(" große Heft gesehen.")
    [[best]] = translator.nbest(["The man has seen %s."], 1)
    assert {"%s", "[X,1]"} <= {word for rule in best.derivation for word in rule.target.split()}
    assert with_name == "Der Mann hat Zorblax gesehen."


def test_the_grammar_is_exported_for_cdec_with_the_weights_of_its_features(hiero_run, tmp_path):
    out = nmt.export(hiero_run, format="cdec", out=tmp_path / "cdec")
    rules = [line.split(" ||| ") for line in gzip.decompress((out / "grammar.gz").read_bytes()).decode().splitlines()]
    by_sides = {(source, target): (features, links) for _, source, target, features, links in rules}
    assert by_sides["the man", "der Mann"][1] == "0-0 1-1"
    features, links = by_sides["seen [X,1]", "[X,1] gesehen"]
    assert links == "0-1"
    assert {"one_gap=1", "reordered=1", "words=1"} <= set(features.split())
    weights = dict(line.split() for line in (out / "weights.txt").read_text().splitlines())
    assert {feature.partition("=")[0] for rule in rules for feature in rule[3].split()} <= weights.keys()
    assert (nmt.export(hiero_run, format="arpa", out=tmp_path / "lm") / "lm.arpa").stat().st_size


def test_an_interrupted_training_resumes_to_the_same_model(tmp_path, hiero_run, monkeypatch, caplog):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(tuner, "mira", interrupt)
    with pytest.raises(KeyboardInterrupt):
        nmt.train(**phrase_settings(tmp_path, model="hiero"))
    monkeypatch.setattr(tuner, "mira", mira)
    resumed = nmt.train(**phrase_settings(tmp_path, model="hiero", threads=1)).path
    assert "Stage rules: already done" in caplog.text
    assert nmt.load(resumed).weights.tolist() == nmt.load(hiero_run).weights.tolist()


def test_a_corpus_of_single_words_has_no_rule_with_gaps_and_still_translates(tmp_path):
    write_lines(tmp_path / "words.tsv", [f"s{n}\tt{n}" for n in range(60)])
    data = dict.fromkeys(("train", "valid", "test"), tmp_path / "words.tsv")
    trained = nmt.train(model="hiero", data=data, tune={"iterations": 1}, out=tmp_path / "run")
    assert nmt.load(trained.path).translate(["s1 s2"], {"protect": False}) == ["t1 t2"]


def test_what_a_chart_decoder_cannot_do_is_refused(hiero_run, tmp_path):
    with pytest.raises(nmt.UserError, match="search=astar is not offered for a hierarchical model"):
        nmt.load(hiero_run).translate([SENTENCE], "astar")
    with pytest.raises(nmt.UserError, match="has no osm"):
        nmt.train(**phrase_settings(tmp_path, model={"name": "hiero", "features": ["lm", "osm"]}))
