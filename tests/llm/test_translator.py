import pytest

import nmt
from tests.llm.support import Reply, completion, word_by_word
from tests.support import write_lines


def test_the_prompt_has_the_languages_the_terms_and_the_near_matches(server, load, tmp_path):
    pairs = ["The dog runs to the tree.\tDer Köter rennt zum Baum.", "The cat sleeps.\tDie Mieze schläft."]
    glossary = {"dog": "Hund", "cat": "Mieze", "file": "Datei"}
    memory = write_lines(tmp_path / "memory.tsv", ["en\tde", *pairs])
    model = load(tgt_lang="de-CH", glossary=glossary, memory=memory, instructions="Say du.")
    [near], [exact] = model.nbest(["The dog runs to the {file}.", "The cat sleeps."], 2)
    assert (near.text, near.origin) == ("Der Hund rennt to den {file}.", "repaired")
    assert (exact.text, exact.origin) == ("Die Mieze schläft.", "memory")
    [prompt] = server.prompts
    for part in ("German (Switzerland)", "Say du.", '"dog" as "Hund"', *pairs[0].split("\t")):
        assert part in prompt
    assert "Mieze" not in prompt
    assert "Datei" not in prompt


def test_a_term_that_the_model_ignores_is_forced(load):
    assert load(glossary={"dog": "Köter"}).translate(["The dog runs."]) == ["Der Köter rennt."]


def test_a_model_places_tags_itself(server, load):
    server.answer = lambda _: 'Es rennt der <a href="y">Hund</a>.'
    assert load().translate(['The <a href="x">dog</a> runs.']) == ['Es rennt der <a href="x">Hund</a>.']
    assert server.sentences == ['The <a href="x">dog</a> runs.']


def test_a_long_pair_follows_the_numbered_tags_of_the_answer(server, load):
    source, target = "a b c d e f g h i j k l m", "ax bx cx dx ex fx gx hx ix jx kx lx mx"
    server.answer = lambda _: f"Eins zwei drei vier <g1>{target}</g1>."
    assert load().translate([f"**{source}** one two."]) == [f"Eins zwei drei vier **{target}**."]


@pytest.mark.parametrize("damage", [("%s", ""), ("{name}", "{Name}"), ("</b>", ""), ("rennt", "<i>rennt</i> %d")])
def test_spans_keep_their_promises_whatever_the_model_does(server, load, damage):
    server.answer = lambda sentence: word_by_word(sentence).replace(*damage)
    [translation] = load().translate(["The <b>dog</b> {name} runs %s to https://example.org/a/very/long/address."])
    kept = ["<b>Hund</b>", "{name}", "%s", "https://example.org/a/very/long/address"]
    assert [translation.count(span) for span in kept] == [1] * 4
    assert [translation.count(mark) for mark in "<{%"] == [2, 1, 1]


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        (completion(None, refusal="Not this."), 'is a refusal, "Not this."'),
        (completion("Die", "content_filter"), "is a refusal"),
        (completion("I'm sorry, but I can't assist with that."), "is a refusal"),
        (completion("Die Katze", "length"), "is cut off; raise llm.max_tokens"),
        (completion("Die Katze", "abort"), "is cut off"),
        (completion(None), "is empty"),
        (Reply(400, {"error": {"message": "filtered"}}), 'is the error 400, "filtered"'),
    ],
)
def test_a_bad_answer_is_an_error_that_names_its_line(server, load, reply, problem):
    server.answer = lambda sentence: reply if sentence == "The cat sleeps." else word_by_word(sentence)
    with pytest.raises(nmt.UserError, match=f'^line 3: .*"The cat sleeps." {problem}'):
        load().translate(["Look (The cat sleeps.) and go", "", "The dog runs. The cat sleeps.", "The cat sleeps."])


def test_a_failure_in_forcing_a_term_names_the_sentence_as_it_was_written(server, load):
    server.fail_on("14", "")
    with pytest.raises(nmt.UserError, match=r'^line 2: .*"The dog runs." is empty'):
        load(glossary={"dog": "Köter"}).translate(["The cat runs.", "The dog runs."])


def test_only_the_allowed_number_of_lines_stay_empty(server, load, caplog):
    server.fail_on("cat", "")
    model = load(max_failures=1)
    assert model.translate(["dog", "The dog runs. The cat runs.", "runs"]) == ["Hund", "", "rennt"]
    assert '"The cat runs." is empty' in caplog.text
    with pytest.raises(nmt.UserError, match=r"^line 1"):
        model.translate(["cat"])


def test_an_answer_in_parts_is_read_without_its_reasoning(server, load):
    server.answer = lambda _: completion([{"type": "thinking", "thinking": "Hm"}, {"type": "text", "text": "Hund"}])
    assert load().translate(["dog"]) == ["Hund"]


def test_what_a_language_model_lacks_is_refused(load):
    with pytest.raises(nmt.UserError, match="both languages"):
        load(src_lang=None)
    with pytest.raises(nmt.UserError, match="search=mbr is not offered for a language model; choose from beam, greedy"):
        load().translate(["dog"], "mbr")
