import json
import time
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.workflows.comparing import experiment
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.run import run_training
from tests.llm.support import word_by_word
from tests.support import refused, run, serving, toy_corpus, toy_settings, write_lines

KEY = "sk-0123456789abcdefghij"
LANGUAGES = {"src_lang": "en", "tgt_lang": "de"}


@pytest.fixture
def training(tmp_path, llm):
    return toy_settings(
        tmp_path, data={"train": toy_corpus(tmp_path / "few.tsv", 60), **LANGUAGES}, train={"max_steps": 1}, llm=llm
    )


def files_with_key(folder):
    return [file for file in folder.rglob("*") if file.is_file() and KEY.encode() in file.read_bytes()]


def test_the_command_counts_lines_across_the_blocks_that_it_reads(server, arguments, tmp_path):
    server.fail_on("cat", "")
    text = write_lines(tmp_path / "in.tsv", ["en\tde", *["dog\tHund"] * 2001, "cat\tKatze"])
    result = run("translate", *arguments, f"input={text}", status=2)
    assert set(result.stdout.splitlines()) == {"Hund"}
    assert result.stderr.startswith("nmt: error: line 2002: ")


def test_a_document_keeps_its_markup_and_is_not_written_after_a_failure(server, llm, tmp_path):
    page = write_lines(tmp_path / "a.html", ["<p>The <b>dog</b> runs.</p>", "<p>The cat sleeps.</p>"])
    server.fail_on("cat", "")
    with pytest.raises(nmt.UserError, match=r"a\.html line 2: .* is empty"):
        nmt.translate_file("llm:tiny", page, tmp_path / "b.html", **LANGUAGES, llm=llm)
    assert not (tmp_path / "b.html").exists()
    server.answer = word_by_word
    nmt.translate_file("llm:tiny", page, tmp_path / "b.html", **LANGUAGES, llm=llm)
    assert (tmp_path / "b.html").read_text("utf-8") == "<p>Der <b>Hund</b> rennt.</p>\n<p>Der Katze schläft.</p>\n"


def test_the_tags_of_an_answer_say_where_the_markup_of_a_document_goes(server, llm, tmp_path):
    page = write_lines(tmp_path / "a.html", ['<p><a href="x">Yesterday <i>we</i></a> saw the <b>small house</b>.</p>'])
    server.answer = lambda _: "Das <g3>kleine Haus</g3> sahen <g1>gestern <g2>wir</g2></g1>."
    nmt.translate_file("llm:tiny", page, tmp_path / "b.html", **LANGUAGES, llm=llm)
    assert server.sentences == ["<g1>Yesterday <g2>we</g2></g1> saw the <g3>small house</g3>."]
    expected = '<p>Das <b>kleine Haus</b> sahen <a href="x">gestern <i>wir</i></a>.</p>\n'
    assert (tmp_path / "b.html").read_text() == expected


def test_a_comparison_sends_only_sources_and_times_no_cached_answer(server, llm, tmp_path, caplog):
    sources, references = ["The dog runs.", "The cat sleeps.", "A cat runs."], ["Eins.", "Zwei.", "Drei."]
    files = {"src": write_lines(tmp_path / "a.en", sources), "ref": write_lines(tmp_path / "a.de", references)}

    def compare(**changes):
        return nmt.compare(["llm:org/tiny"], **files, **LANGUAGES, llm=llm | changes, out=tmp_path / "report")

    comparison = compare()
    assert nmt.evaluate("llm:org/tiny", sources, references, **LANGUAGES, llm=llm).seen_in_training is None
    assert sorted(server.sentences) == sorted(sources)
    assert comparison.caution.startswith("tiny was pretrained")
    assert comparison["tiny"].costs.megabytes is None
    assert comparison["tiny"].costs.sentences_per_second > 0
    assert compare(max_failures=1)["tiny"].costs.sentences_per_second is None
    compare(instructions="Be brief.")
    assert len(server.sentences) == 6
    assert "no effect" not in caplog.text


def test_an_experiment_has_it_as_a_system_and_as_a_teacher(server, training, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NMT_LLM_API_KEY", KEY)
    monkeypatch.setattr(experiment, "train_in_subprocess", lambda run, _: run_training(draft_plan(run)) and None)
    settings = training | {"systems": ["transformer", "llm:tiny:1b"], "transformer": {"teacher": "llm:tiny:1b"}}
    with pytest.raises(nmt.UserError, match=r"llm\.url is missing"):
        nmt.experiment(**settings | {"llm": {}})
    assert not training["out"].exists()
    comparison = nmt.experiment(**settings, search={"max_length": 3})
    assert {system.name for system in comparison.systems} == {"tiny:1b", "transformer"}
    assert "may have been in that training data" in comparison.report.read_text("utf-8")
    student = training["out"] / "transformer"
    sources, targets = PreparedCorpus(student / "distilled-data").sides("train")
    assert targets == list(map(word_by_word, sources)) != sources
    assert {headers["Authorization"] for headers in server.headers} == {f"Bearer {KEY}"}
    assert files_with_key(tmp_path) == []
    assert KEY not in caplog.text
    assert "no effect" not in caplog.text


def test_a_student_goes_on_after_a_failure_and_is_bound_to_its_teachers_wording(server, training, llm, tmp_path):
    settings = training | {"teacher": "llm:tiny"}
    server.fail_on("elk elk", "")
    with pytest.raises(nmt.UserError, match=r"^training pair \d+: .*elk elk"):
        nmt.train(**settings)
    student = nmt.train(**settings | {"llm": llm | {"max_failures": 9}}).path
    sources, _ = PreparedCorpus(student / "data").sides("train")
    kept = [source for source in sources if "elk elk" not in source]
    assert PreparedCorpus(student / "distilled-data").sides("train")[0] == kept
    assert sorted(sentence for sentence in server.sentences if "elk elk" not in sentence) == sorted(set(kept))
    with pytest.raises(nmt.UserError, match="teacher differs"):
        nmt.train(**settings | {"llm": llm | {"instructions": "Be brief."}})
    with pytest.raises(nmt.UserError, match=r"llm\.url is missing"):
        nmt.train(from_=student, out=tmp_path / "again")


def test_it_back_translates(server, training, tmp_path, caplog):
    server.answer = lambda _: "The bird sings."
    nmt.back_translate(**training, reverse="llm:tiny", mono=write_lines(tmp_path / "mono.de", ["Der Vogel singt."]))
    [prompt] = server.prompts
    assert prompt.endswith("German: Der Vogel singt.\nEnglish:")
    assert json.loads((training["out"] / "synthetic.jsonl").read_bytes())["source"] == "◆ The bird sings."
    assert "no effect" not in caplog.text


def test_the_server_sends_only_what_its_clients_ask_and_sends_that_side_by_side(server, arguments):
    def translate(text):
        with urlopen(f"{url}/translate", urlencode({"q": text, "source": "en", "target": "de"}).encode()) as response:
            return json.load(response)["translatedText"]

    with serving(*arguments, "llm.requests=24", key="") as (url, _):
        assert server.sentences == []
        # Each answer takes longer than a turn of the queue should, which for a local model makes the turns smaller.
        text = "\n".join(f"The dog runs to {word * 30}." for word in "abcdefghijklmnopqrstuvwx")
        arrived = set()
        server.answer = lambda line: time.sleep(0.5) or arrived.add(len(server.sentences)) or word_by_word(line)
        assert translate(text) == word_by_word(text)
        assert len(arrived) == 2
        server.fail_on("cat", "")
        with pytest.raises(HTTPError) as error:
            translate("The cat sleeps.")
        with error.value as response:
            assert (response.status, "is empty" in json.load(response)["error"]) == (502, True)


def test_what_needs_more_than_translations_is_refused(server, llm, training, tmp_path):
    model = "llm:tiny"
    for call, use in (
        (lambda: nmt.export(model, format="ctranslate2", out=tmp_path / "out"), "be exported"),
        (lambda: nmt.train(**training, init=model), "be fine-tuned"),
        (lambda: nmt.load([model, "llm:other"], **LANGUAGES, llm=llm), "join an ensemble"),
        (lambda: nmt.train(**training | {"model": {"name": "hybrid", "neural": model}}), "be a part"),
        (lambda: nmt.tune_reranker(model, reverse=model, out=tmp_path / "out"), "be a part"),
    ):
        with pytest.raises(nmt.UserError, match=f"llm:tiny is a language model on a server, and cannot {use}"):
            call()
    assert "cannot score" in refused("score-pairs", f"checkpoint={model}", f"input={training['data']['train']}")
    assert server.sentences == []


def test_settings_for_another_kind_of_model_get_a_warning(llm, training, caplog):
    nmt.load("llm:tiny", **LANGUAGES, llm=llm, device="cpu").translate(["dog"], {"beam_size": 2})
    assert "device has no effect on a language model" in caplog.text
    assert "search.beam_size has no effect on a language model" in caplog.text
    nmt.load(nmt.train(**training).path, llm=llm)
    assert "llm.url has no effect without a model llm:NAME" in caplog.text
    assert "llm.url has no effect on a neural model" in caplog.text
