import asyncio
import json
import re
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest
import uvicorn
from libretranslatepy import LibreTranslateAPI
from playwright.sync_api import expect
from starlette.exceptions import HTTPException

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.serving.app import make_app
from nmt.serving.batcher import Batcher, QueueFullError
from nmt.serving.messages import Model, ModelChoice
from nmt.serving.settings import ServeSettings
from nmt.serving.translate import Service, choose_model
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from tests.serving.support import FORM, SENTENCE, ask, upload
from tests.support import API_KEY, refused, scripted, serving, wait_for


@pytest.fixture(scope="module")
def url(trained, phrase_run):
    with serving(
        f"checkpoint=[{trained},{phrase_run}]",
        "max_chars=2000",
        "max_file_mb=0.01",
        "cors_origins=['https://a.example']",
    ) as (address, _):
        yield address


def test_a_libretranslate_client_works(url, trained):
    client = LibreTranslateAPI(url, API_KEY)
    assert [client.translate(SENTENCE, "en", "de")] == nmt.load(trained).translate([SENTENCE])
    assert client.languages() == [
        {"code": "en", "name": "English", "targets": ["de"]},
        {"code": "de", "name": "German", "targets": []},
    ]


def as_weblate(url, texts, source, target):
    """Send what `weblate/machinery/libretranslate.py` of Weblate 2026.10 sends, and read the reply as it does."""
    headers = {"Referer": "https://weblate.example/", "Accept": "application/json; charset=utf-8"}
    listed = [language["code"] for language in ask(url, path="/languages", **headers)[1]]
    status, reply = ask(url, {"api_key": API_KEY, "q": texts, "source": source, "target": target}, **headers)
    assert (status, [type(text) for text in reply["translatedText"]]) == (200, [str] * len(texts))
    return listed, reply["translatedText"]


def test_weblate_gets_its_translations_with_its_placeholders(url):
    texts = [SENTENCE, "The man sees [X13X].", "[X0X] buys the[X10X] book[X19X][X21X]."]
    listed, translations = as_weblate(url, texts, "en", "de")
    assert (listed, translations[0]) == (["en", "de"], ask(url, {"q": SENTENCE})[1]["translatedText"])
    for text, translation in zip(texts, translations, strict=True):
        assert sorted(re.findall(r"\[X\d+X *]", translation)) == sorted(re.findall(r"\[X\d+X]", text))


def test_weblate_can_install_a_server_of_other_languages_and_finds_their_varieties():
    directions = [("en_US", "fr_FR"), ("en_US", "zh-TW")]
    models = [Model(name=target, kind="", source=source, target=target) for source, target in directions]
    thread = ThreadPoolExecutor(1)
    batchers = {m.name: Batcher(scripted({"dog": "chien"}), SearchSettings(), 9, thread) for m in models}
    server = uvicorn.Server(
        uvicorn.Config(make_app(Service(models, batchers), API_KEY, ServeSettings()), log_config=None)
    )
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        pool.submit(server.run, [listener])
        try:
            assert as_weblate(url, ["test"], "en", "de") == (["en-US", "en", "fr-FR", "fr", "zh-TW"], [""])
            assert as_weblate(url, ["dog"], "en", "fr")[1] == ["chien"]
            assert ask(url, {"q": ["dog"], "source": "en", "target": "de"})[0] == 400
            assert ask(url, path="/languages")[1][-1]["name"] == "Chinese (Taiwan)"
        finally:
            server.should_exit = True


def test_lists_lines_markup_and_alternatives(url, trained):
    [[best, second]] = nmt.load(trained).nbest([SENTENCE], 2)
    _, reply = ask(url, {"q": [f"  {SENTENCE}\r\n\n{SENTENCE}", ""], "source": "auto", "target": "DE"})
    assert reply == {
        "translatedText": [f"  {best.text}\r\n\n{best.text}", ""],
        "detectedLanguage": [{"language": "en", "confidence": 100}, {"language": "en", "confidence": 0}],
        "origin": ["model", "model"],
        "match": [0, 0],
        "confidence": [best.confidence, None],
    }
    _, reply = ask(
        url,
        {"q": f'<p title="dog">{SENTENCE}</p><code>dog</code>', "source": "en", "format": "html", "alternatives": 1},
    )
    assert reply == {
        "translatedText": f'<p title="dog">{best.text}</p><code>dog</code>',
        "alternatives": [f'<p title="dog">{second.text}</p><code>dog</code>'],
        "origin": "model",
        "match": 0,
        "confidence": best.confidence,
    }


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ({"q": "a", "api_key": "wröng"}, 403, "API key"),
        ({"q": "a", "target": "fr"}, 400, "en to de"),
        ({"text": "a"}, 400, "q: Field required"),
        (b"{", 400, "not valid JSON"),
        ({"q": "a" * 2001}, 413, "limit is 2,000"),
        ({"q": [""] * 2001}, 413, "limit is 2,000"),
        (b" " * 50_000, 413, "bytes"),
        (iter([b" " * 25_000] * 2), 413, "bytes"),
    ],
    ids=["key", "language", "field", "json", "text", "list", "body", "chunks"],
)
def test_a_bad_request_is_refused_with_its_reason(url, body, status, message):
    actual_status, reply = ask(url, body)
    assert actual_status == status
    assert message in reply["error"]


def test_html_is_translated_in_whole_sentences_and_an_empty_format_is_text(url, phrase_run):
    kept = '<span translate="no">the man</span>&nbsp;<code>man</code>'
    request = {"q": f'<p>The <a title="a > b">man</a> sees the&nbsp;lamp.</p>{kept}', "format": "html"}
    request["model"] = ask(url, path="/models")[1][1]["name"]
    assert ask(url, request)[1]["translatedText"] == f'<p>Der <a title="a > b">Mann</a> sieht die&nbsp;Lampe.</p>{kept}'
    assert ask(url, request | {"q": "the man", "format": ""})[1]["translatedText"] == "Der Mann"


def test_without_the_parser_of_forms_the_server_refuses_to_start(phrase_run, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_multipart", None)
    for name in ("server", "app", "request_body"):
        monkeypatch.delitem(sys.modules, f"nmt.serving.{name}", raising=False)
    with pytest.raises(nmt.UserError, match=r"needs python_multipart.*\[serve\]"):
        nmt.serve(phrase_run, port=0)


def test_the_language_of_a_text_is_detected(url):
    client = LibreTranslateAPI(url, API_KEY)
    texts = [SENTENCE, "Der Hund", "Ceci est une phrase qui est écrite en français.", "123"]
    assert [client.detect(text)[0]["language"] for text in texts] == ["en", "de", "fr", "en"]
    assert ask(url, {"q": "a", "api_key": ""}, "/detect")[0] == 403


def test_the_language_of_the_text_chooses_among_models():
    models = [Model(name=source, kind="", source=source, target="en") for source in ("fr", "de")]
    assert choose_model(models, ModelChoice(target="en"), "Der Hund läuft über die Straße.").name == "de"


def test_a_front_end_learns_the_limits(url):
    _, settings = ask(url, path="/frontend/settings")
    assert (settings["charLimit"], settings["keyRequired"], settings["filesTranslation"]) == (2000, True, True)
    assert (".docx" in settings["supportedFilesFormat"], settings["language"]["target"]["name"]) == (True, "German")


def test_suggestions_are_off_without_a_file_for_them(url):
    assert ask(url, path="/frontend/settings")[1]["suggestions"] is False
    status, reply = ask(url, {"q": "a", "s": "b", "source": "en", "target": "de"}, "/suggest")
    assert (status, "corrections=" in reply["error"]) == (403, True)


def allowed_origin(url, origin):
    headers = {
        "Origin": origin,
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "content-type",
    }
    try:
        with urlopen(Request(f"{url}/translate", headers=headers, method="OPTIONS")) as response:
            return response.headers["Access-Control-Allow-Origin"]
    except HTTPError as error:
        return error.headers["Access-Control-Allow-Origin"]


def test_only_the_named_origins_may_call_from_a_browser(url):
    assert [allowed_origin(url, f"https://{name}.example") for name in "ab"] == ["https://a.example", None]


@pytest.mark.parametrize(
    ("name", "content", "key", "status", "message"),
    [
        ("a.txt", "dog", "wrong", 403, "API key"),
        ("a.txt", "a" * 10_001, API_KEY, 413, "10,000 bytes"),
        ("a.pdf", "dog", API_KEY, 400, "none of the extensions"),
        ("a.po", "dog", API_KEY, 400, "a.po line 1"),
        ("a.txt", "\udce9", API_KEY, 400, "a.txt line 1 is not valid UTF-8"),
    ],
    ids=["key", "size", "format", "broken", "encoding"],
)
def test_a_bad_upload_is_refused_with_its_reason(url, name, content, key, status, message):
    actual_status, reply = upload(url, name, content, key)
    assert (actual_status, message in reply["error"]) == (status, True)


def test_a_translated_file_can_be_fetched_until_it_is_deleted(trained):
    with serving(f"checkpoint={trained}", "keep_files_minutes=0.03") as (url, _):
        address = upload(url, "../é a.html", f"<p>{SENTENCE}</p>")[1]["translatedFileUrl"]
        with urlopen(address) as response:
            assert response.read().decode() == f"<p>{nmt.load(trained).translate([SENTENCE])[0]}</p>"
            assert (response.headers.get_content_disposition(), response.headers.get_filename()) == (
                "attachment",
                "é a_de.html",
            )
        assert allowed_origin(url, "https://a.example") is None
        wait_for(lambda: is_gone(address))


def is_gone(address):
    try:
        urlopen(address).close()
    except HTTPError as error:
        return error.code == 404
    return False


def test_health_and_the_description_need_no_key(url):
    assert ask(url, path="/health")[1]["status"] == "ok"
    assert "413" in ask(url, path="/openapi.json")[1]["paths"]["/translate"]["post"]["responses"]


def test_each_of_many_clients_gets_its_own_answer(url, trained):
    sentences = PreparedCorpus(trained / "data").sides("test")[0][:96]
    with ThreadPoolExecutor(32) as pool:
        replies = list(pool.map(lambda sentence: ask(url, {"q": sentence})[1]["translatedText"], sentences))
    assert replies == nmt.load(trained).translate(sentences)


def test_a_full_queue_is_refused_and_what_was_accepted_is_finished_before_stopping(trained):
    with (
        serving(f"checkpoint={trained}", "max_queue=1", "search.min_length=250") as (url, process),
        ThreadPoolExecutor(1) as pool,
    ):
        slow = pool.submit(ask, url, {"q": [f"{SENTENCE} {n}" for n in range(20)]})
        wait_for(lambda: ask(url, path="/health")[1]["waiting"])
        assert ask(url, {"q": "a"})[0] == 503
        process.terminate()
        assert (slow.done(), len(slow.result()[1]["translatedText"])) == (False, 20)
        process.wait(30)


def test_waiting_requests_make_one_batch_and_a_fault_stays_with_its_own():
    class Echo(nmt.Translator):
        def _search(self, sentences, search, n):
            batches.append(sentences)
            threads.add(threading.current_thread().name)
            go.wait()
            if "bad" in sentences:
                raise ValueError
            return [[Hypothesis(sentence.upper(), 0)] for sentence in sentences]

    async def requests():
        batcher = Batcher(Echo(ModelInfo("a", "b", "none", 99)), SearchSettings(), 3, ThreadPoolExecutor(1, "model"))
        tasks = [asyncio.create_task(batcher.nbest([[text]], 1)) for text in ("a", "bad", "b", "too many")]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        go.set()
        return await asyncio.gather(*tasks, return_exceptions=True)

    batches, threads, go = [], set(), threading.Event()
    a, bad, b, last = asyncio.run(requests())
    assert threads == {"model_0"}
    assert (batches[0], *a[0][0].segment, *b[0][0].segment, type(bad), type(last)) == (
        ["a", "bad", "b"],
        "A",
        "B",
        ValueError,
        QueueFullError,
    )


def test_the_page_shows_each_models_translation_side_by_side(page, url, trained, phrase_run):
    page.goto(url)
    expect(page.locator("#key")).to_be_focused()
    page.fill("#text", f"{SENTENCE}\n<b>bold</b>")
    expect(page.locator("#hint")).to_have_text("Enter the API key to translate.")
    page.fill("#key", "wrong")
    expect(page.locator("#errors")).to_have_text("The API key is wrong.")
    page.fill("#key", API_KEY)
    expected = ["\n".join(nmt.load(folder).translate([SENTENCE, "<b>bold</b>"])) for folder in (trained, phrase_run)]
    expect(page.locator("article p")).to_have_text(expected, timeout=30_000)
    left, right = (card.bounding_box() for card in page.locator("article").all())
    assert (left["y"], left["x"] < right["x"]) == (right["y"], True)
    expect(page.locator("#errors")).to_be_empty()
    expect(page.locator(".correct:visible")).to_have_count(0)


def test_the_page_takes_a_file_and_gives_it_back_translated(page, url, trained, tmp_path):
    (tmp_path / "a.md").write_text(f"# {SENTENCE}\n")
    page.goto(url)
    expect(page.locator("#file-limits")).to_contain_text("deleted after 30 minutes")
    page.set_input_files("#file", tmp_path / "a.md")
    page.fill("#key", API_KEY)
    page.press("#key", "Enter")
    with page.expect_download() as download:
        page.locator("article").first.get_by_text("Download a_de_").click()
    assert download.value.suggested_filename == "a_de_shared-transformer-run.md"
    assert download.value.path().read_text() == f"# {nmt.load(trained).translate([SENTENCE])[0]}\n"


def test_a_port_in_use_is_one_line(url, phrase_run):
    assert "choose another" in refused("serve", f"checkpoint={phrase_run}", f"port={url.rpartition(':')[2]}")


@pytest.mark.parametrize("text", ["€ 😀".encode(), b"%E2%82%AC+%F0%9F%98%80"])
def test_a_form_is_read_as_utf8(url, text):
    assert ask(url, b"api_key=sesame&q=" + text, content_type=FORM)[1]["translatedText"] == "€ 😀"


@pytest.mark.parametrize(
    ("body", "path", "content_type"),
    [
        (b"q=\xf6", "/translate", FORM),
        (b"q=%F6", "/translate", FORM),
        (b"", "/translate?q=%F6", FORM),
        (b'{"q": "\xf6"}', "/translate", "application/json"),
        (b'{"q": "\xed\xa0\xbd"}', "/translate", "application/json"),
        (b'{"q": "\\ud83d"}', "/translate", "application/json"),
        (
            b'--c\r\nContent-Disposition: form-data; name="q"\r\n\r\n\xf6\r\n--c--\r\n',
            "/translate",
            "multipart/form-data; boundary=c",
        ),
    ],
    ids=["raw", "escaped", "query", "json", "surrogate", "escaped surrogate", "multipart"],
)
def test_what_is_not_utf8_is_refused(url, body, path, content_type):
    status, reply = ask(url, body, path, content_type)
    assert (status, "utf-8" in reply["error"].lower()) == (400, True)


def test_an_upload_takes_an_encoding(url):
    with urlopen(upload(url, "a.txt", "\udc80 5", encoding="cp1252")[1]["translatedFileUrl"]) as response:
        assert response.read().decode() == "€ 5"


def test_libretranslates_own_codes_are_understood_and_another_script_is_refused():
    models = [Model(name=code, kind="", source="en", target=code) for code in ("zh-CN", "zh-TW", "pt", "pt-BR", "no")]
    chosen = [choose_model(models, ModelChoice(target=code), "").name for code in ("zt", "zh", "pb", "pt", "nb")]
    assert chosen == ["zh-TW", "zh-CN", "pt-BR", "pt", "no"]
    with pytest.raises(HTTPException, match="no model suits"):
        choose_model(models[:1], ModelChoice(target="zh-TW"), "")


def test_a_short_request_goes_ahead_of_a_long_one_and_a_cancelled_one_is_dropped():
    sentences = [f"This is sentence {number} of many." for number in range(600)]
    model = scripted({"This": "Dies", "Short": "Kurz"})

    async def requests():
        batcher = Batcher(model, SearchSettings(), 9, ThreadPoolExecutor(1))
        long = asyncio.create_task(batcher.nbest([[" ".join(sentences)]], 1))
        await asyncio.sleep(0)
        assert (await batcher.nbest([["Short"]], 1))[0][0].segment == ["Kurz"]
        assert len(model.seen) < 100
        assert (await long)[0][0].segment == [" ".join(sentences).replace("This", "Dies")]

        model.seen.clear()
        long = asyncio.create_task(batcher.nbest([[" ".join(sentences)]] * 20, 1))
        await batcher.nbest([["Short"]], 1)
        long.cancel()
        await batcher.nbest([["Short"]], 1)
        assert (len(model.seen) < 1200, batcher.pending_count) == (True, 0)

    asyncio.run(requests())


def test_a_client_that_goes_leaves_no_work_and_half_a_body_does_not_keep_the_server_running(trained):
    with serving(f"checkpoint={trained}", "search.min_length=250", "stop_seconds=1", key="") as (url, process):

        def send(body, length):
            client = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])))
            client.sendall(f"POST /translate HTTP/1.1\r\nHost: a\r\nContent-Length: {length}\r\n\r\n{body}".encode())
            return client

        body = json.dumps({"q": [f"Dog {number}" for number in range(2000)]})
        with send(body, len(body)):
            wait_for(lambda: ask(url, path="/health")[1]["waiting"])
        wait_for(lambda: not ask(url, path="/health")[1]["waiting"], seconds=10)

        send("{", 99).close()
        with send("{", 99) as stalled:
            ask(url, path="/health")
            process.terminate()
            assert b"503" in stalled.recv(100)
        assert len(process.stderr.readlines()) <= 2
