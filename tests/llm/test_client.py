import signal
import time
from contextlib import closing
from threading import Barrier, Event

import pytest

import nmt
from tests.llm.support import ChatServer, Reply, completion, word_by_word
from tests.support import start, wait_for, write_lines

KEY = "sk-0123456789abcdefghij"
LINES = [f"The dog runs {word}." for word in ("far", "home", "away", "fast", "back", "out")]
GERMAN = list(map(word_by_word, LINES))


def test_a_request_is_one_of_the_chat_api(server, load):
    assert load(max_tokens=50).translate(["The dog runs."]) == ["Der Hund rennt."]
    load(temperature=None, url=f"{server.url}/chat/completions").translate(["The cat runs."])
    assert server.paths == ["/v1/chat/completions"] * 2
    first, second = ({name: value for name, value in body.items() if name != "messages"} for body in server.bodies)
    assert first == {"model": "org/tiny:1b", "stream": False, "temperature": 0, "max_tokens": 50}
    assert second == {"model": "org/tiny:1b", "stream": False}


def test_requests_run_side_by_side_up_to_the_limit_and_keep_their_order(server, load):
    together, arrived = Barrier(3, timeout=20), []

    def answer(sentence):
        if together.wait() == 0:
            time.sleep(0.02)
            arrived.append(len(server.sentences))
        together.wait()
        return word_by_word(sentence)

    server.answer = answer
    assert load(requests=3).translate(LINES) == GERMAN
    assert arrived == [3, 6]


def test_a_busy_server_is_asked_again_after_the_time_that_it_names(server, load):
    replies = [Reply(429, "", [("Retry-After", "1")]), Reply(503, "", [("Retry-After", "soon")]), None, "Hund"]
    times = []
    server.answer = lambda _: times.append(time.monotonic()) or replies.pop(0)
    assert load().translate(["dog"]) == ["Hund"]
    assert times[1] - times[0] >= 1
    assert times[3] - times[2] >= 0.04  # The pause has doubled twice.


@pytest.mark.parametrize(
    ("reply", "tries", "message"),
    [
        (Reply(500, {"error": {"message": "on\nfire"}}), 3, 'answers 500, "on fire", at try 3; run the command again'),
        (Reply(429, "", [("Retry-After", "7200")]), 1, "again in 120 minutes"),
        (Reply(404, {"detail": "Not Found"}), 1, "check llm.url, which mostly ends in /v1"),
        (Reply(401), 1, "set the key in the environment variable NMT_LLM_API_KEY"),
        (Reply(400, {"error": "'temperature' does not support 0"}), 1, "llm.temperature=null"),
        (Reply(200, "<html>"), 1, "no chat completion"),
        (Reply(200, {"choices": []}), 1, "no chat completion"),
    ],
)
def test_a_failure_of_the_server_says_what_to_do(server, load, reply, tries, message):
    server.answer = lambda _: reply
    with pytest.raises(nmt.UserError, match=message):
        load(retries=2).translate(["dog"])
    assert len(server.sentences) == tries


def test_a_silent_server_is_not_paid_twice(server, load):
    server.answer = lambda _: time.sleep(0.5)
    with pytest.raises(nmt.UserError, match=r"raise llm\.timeout"):
        load(timeout=0.2).translate(["dog"])
    assert len(server.sentences) <= 1


def test_a_server_that_has_stopped_is_named_at_once(server, load):
    server.close()
    with pytest.raises(nmt.UserError, match=r"cannot be reached.*start the server"):
        load().translate(["dog"])


def test_only_the_same_request_is_taken_from_the_cache(server, load):
    def requests_of(model):
        before = len(server.sentences)
        model.translate(["dog", "dog"])
        return len(server.sentences) - before

    assert [requests_of(load(**same)) for same in ({}, {}, {"max_tokens": 9, "requests": 1})] == [1, 0, 0]
    others = [{"name": "llm:other"}, {"tgt_lang": "fr"}, {"temperature": 1}, {"instructions": "Be brief."}]
    others += [{"glossary": {"dog": "Hund"}}, {"url": f"{server.url}/other"}, {"cache": False}]
    assert [requests_of(load(**other)) for other in others] == [1] * len(others)


def test_a_failure_is_not_cached_and_the_answers_before_it_are(server, load):
    server.fail_on("away", completion("Der", "length"))
    with pytest.raises(nmt.UserError, match="line 3"):
        load(requests=1).translate(LINES)
    server.answer = word_by_word
    assert load(requests=1).translate(LINES) == GERMAN
    assert server.sentences == [*LINES[:3], *LINES[2:]]


def test_a_damaged_cache_is_named(load, tmp_path):
    load().translate(["dog"])
    (tmp_path / "cache/answers.sqlite").write_bytes(b"garbage" * 100)
    with pytest.raises(nmt.UserError, match=r"answers\.sqlite.*delete it"):
        load().translate(["dog"])


@pytest.mark.parametrize(("how", "asked_twice"), [("SIGKILL", 1), ("SIGINT", 0)])
def test_an_interrupted_command_pays_only_for_what_a_kill_has_lost(server, load, arguments, tmp_path, how, asked_twice):
    release = Event()
    server.answer = lambda sentence: ("away" not in sentence or release.wait(20)) and word_by_word(sentence)
    with start(
        "translate", *arguments, "llm.requests=1", f"input={write_lines(tmp_path / 'in.txt', LINES)}"
    ) as process:
        wait_for(lambda: len(server.sentences) == 3, process)
        process.send_signal(getattr(signal, how))
        assert ("under way" in process.stderr.readline()) == (how == "SIGINT")
        release.set()
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert load("llm:tiny").translate(LINES) == GERMAN
    assert len(server.sentences) == len(LINES) + asked_twice


def test_only_our_own_variable_gives_the_key(server, load, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "for-another-program")
    load().translate(["dog"])
    monkeypatch.setenv("NMT_LLM_API_KEY", f"{KEY}\n")
    load().translate(["cat"])
    assert [headers["Authorization"] for headers in server.headers] == [None, f"Bearer {KEY}"]


@pytest.mark.parametrize("reply", [Reply(401, {"error": f"bad key {KEY}"}), Reply(503, "x" * 190 + KEY), KEY])
def test_a_key_that_the_server_repeats_is_not_shown(server, load, monkeypatch, caplog, reply):
    monkeypatch.setenv("NMT_LLM_API_KEY", KEY)
    server.answer = lambda _: reply
    with pytest.raises(nmt.UserError) as error:
        load(retries=1).translate(["dog"])
    assert KEY[:6] not in f"{error.value} {caplog.text}"


def test_no_redirect_is_followed(server, load):
    with closing(ChatServer()) as other:
        server.answer = lambda _: Reply(307, "", [("Location", f"{other.url}/chat/completions")])
        with pytest.raises(nmt.UserError, match="a redirect to"):
            load().translate(["dog"])
        assert other.sentences == []


@pytest.mark.parametrize("form", ["http://me:secret@{}", "http://{}?key=secret", "{}/secret", "ftp://{}/secret"])
def test_an_address_with_a_secret_or_a_slip_is_refused_and_not_repeated(server, load, form):
    with pytest.raises(nmt.UserError, match=r"^llm\.url") as error:
        load(url=form.format(server.url.removeprefix("http://")))
    assert "secret" not in str(error.value)


def test_there_is_no_default_address(server, load, monkeypatch):
    monkeypatch.setenv("OPENAI_BASE_URL", server.url)
    with pytest.raises(nmt.UserError, match=r"llm\.url is missing"):
        load(url=None)
