"""A server with a memory, corrections and several directions: its API, and its page in a browser."""

import json
import re
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

import nmt
from tests.serving.support import FORM, SENTENCE, ask, upload, write_tmx
from tests.support import API_KEY, read_pairs, run, serving, write_lines

APPROVED = ("The woman buys the red book.", "Das rote Buch wird gekauft.")
IN_GERMAN = "Die Frau sieht den kleinen Hund."
FORWARD = {"source": "en", "target": "de"}
MEMORY = [
    APPROVED,
    ("Open", "Offen", "state"),
    *[("Open", "Öffnen", "menu")] * 2,
    ("%d dog", "Ein Hund"),
    ("Remove %s", "Entfernen"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aids")
    write_tmx(folder / "memory.tmx", MEMORY)
    write_lines(folder / "terms.tsv", ["lamp\tLeuchtkörper", "small town\tKleinstädtchen"])
    return folder


@pytest.fixture(scope="module")
def url(trained, phrase_run, trained_reverse, folder):
    aids = [f"memory={folder}/memory.tmx", f"glossary={folder}/terms.tsv", f"corrections={folder}/corrections.tmx"]
    models = f"checkpoint=[{phrase_run},{trained},{trained_reverse}]"
    with serving(models, *aids, "max_chars=2000", "cors_origins=['https://a.example','*']", key="") as (address, _):
        yield address


@pytest.fixture(scope="module")
def names(url):
    return [model["name"] for model in ask(url, path="/models")[1]]


def translation(url, text, **fields):
    return ask(url, {"q": text} | (fields or FORWARD))[1]["translatedText"]


def test_each_text_has_its_origin_match_and_confidence(url, phrase_run, folder):
    texts = [APPROVED[0], "The woman buys the old book.", "A cat sleeps.", ""]
    model = nmt.load(phrase_run, memory=folder / "memory.tmx")
    assert ask(url, {"q": [*texts, f"{APPROVED[0]}\n{texts[1]}"]} | FORWARD)[1] | {"confidence": 0} == {
        "translatedText": [*model.translate(texts), "\n".join(model.translate(texts[:2]))],
        "origin": ["memory", "model", "model", "model", "model"],
        "match": [100, 83, 0, 0, 91],
        "confidence": 0,
    }
    assert ask(url, {"q": texts[:3]})[1]["confidence"] == [best.confidence for [best] in model.nbest(texts[:3], 1)]


def test_html_takes_the_memory_too(url):
    _, reply = ask(url, {"q": [f"<p>{APPROVED[0]}</p>", "<p>A cat sleeps.</p>"], "format": "html"} | FORWARD)
    assert (reply["translatedText"][0], reply["origin"]) == (f"<p>{APPROVED[1]}</p>", ["memory", "model"])


def test_each_direction_gets_only_its_own_aids(url, names):
    assert [translation(url, APPROVED[0], model=name) for name in names[:2]] == [APPROVED[1]] * 2
    assert translation(url, APPROVED[1], model=names[2]) == APPROVED[0]
    assert ["Leuchtkörper" in translation(url, "the lamp", model=name) for name in names] == [True, True, False]


CATALOGUE = "".join(
    f'{before}msgid "{source}"\nmsgstr ""\n\n'
    for before, source in [
        ('msgctxt "state"\n', "Open"),
        ('msgctxt "menu"\n', "Open"),
        ("#, c-format\n", "Remove %s"),
        ("", "The woman buys the old book."),
    ]
)
XLIFF = (
    '<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2"><file source-language="en"><body>'
    f'<trans-unit id="1"><source>{APPROVED[0]}</source></trans-unit>'
    '<trans-unit id="2"><source>The woman buys the old book.</source></trans-unit></body></file></xliff>'
)


@pytest.mark.parametrize(
    ("name", "content", "approved"), [("a.po", CATALOGUE, 3), ("a.xlf", XLIFF, 1)], ids=["po", "xlf"]
)
def test_an_upload_comes_out_as_from_translate_file(url, phrase_run, folder, tmp_path, name, content, approved):
    (tmp_path / name).write_text(content)
    [file] = nmt.translate_file(phrase_run, tmp_path / name, tmp_path / f"de-{name}", memory=str(folder / "memory.tmx"))
    _, reply = upload(url, name, content, **FORWARD)
    with urlopen(reply["translatedFileUrl"]) as response:
        assert response.read().decode() == file.read_text("utf-8")
    assert reply["origins"] == {"memory": approved, "model": 1}


def test_a_correction_holds_for_every_model_of_its_direction_and_no_other(url, names, folder):
    fields = urlencode({"q": "The cat sleeps.\n\nThe boy runs.", "s": "Miez pennt.\nBub rennt."} | FORWARD).encode()
    assert ask(url, fields, "/suggest", FORM) == (200, {"success": True})
    found = [translation(url, "The boy runs.", model=name) == "Bub rennt." for name in names]
    assert found == [True, True, False]
    assert read_pairs(folder / "corrections.tmx").count(("The cat sleeps.", "Miez pennt.")) == 1


def test_a_correction_of_html_is_used_for_html(url):
    source, target = "<p>A <b>tall</b> man.</p>", "<p>Ein <b>Hüne</b>.</p>"
    ask(url, {"q": source, "s": target} | FORWARD, "/suggest")
    assert translation(url, source, format="html", **FORWARD) == target


WORDS = st.text("aö字😀<>\"'%{}", min_size=1, max_size=4)
LINES = st.lists(WORDS, min_size=1, max_size=3).map(" & ".join)


@settings(max_examples=12)
@given(st.lists(st.tuples(LINES, LINES), min_size=1, max_size=2, unique_by=lambda pair: pair[0]))
def test_the_next_request_gives_any_correction_back(url, pairs):
    source, target = ("\n".join(side) for side in zip(*pairs, strict=True))
    assert ask(url, {"q": source, "s": target} | FORWARD, "/suggest")[0] == 200
    assert translation(url, source) == target


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        *(({name: None}, 400, f"{name}: Field required") for name in ("q", "s", "source", "target")),
        ({"s": " "}, 400, "empty"),
        ({"q": "a\nb"}, 400, "one line for each"),
        ({"s": "a\x01"}, 400, "U+0001"),
        ({"target": "fr"}, 400, "no model suits"),
        ({"s": "a" * 2001}, 413, "limit is 2,000"),
    ],
)
def test_a_bad_correction_is_refused_and_not_kept(url, folder, change, status, message):
    before = (folder / "corrections.tmx").read_bytes()
    actual_status, reply = ask(url, {"q": "a", "s": "b"} | FORWARD | change, "/suggest")
    assert (actual_status, message in reply["error"]) == (status, True)
    assert (folder / "corrections.tmx").read_bytes() == before


@pytest.mark.parametrize(
    ("origin", "host", "status"),
    [
        ("https://b.example", "127.0.0.1:8080", 403),
        ("null", "127.0.0.1:8080", 403),
        ("http://127.0.0.1:3000", "127.0.0.1:8080", 403),
        ("http://b.example:8080", "b.example:8080", 403),
        ("https://a.example", "127.0.0.1:8080", 200),
        ("http://localhost:8080", "localhost:8080", 200),
        ("http://[::1]:8080", "[::1]:8080", 200),
    ],
)
def test_without_a_key_only_the_own_page_and_named_sites_may_correct(url, origin, host, status):
    fields = urlencode({"q": f"From {origin}", "s": "Gesetzt"} | FORWARD).encode()
    assert ask(url, fields, "/suggest", FORM, Origin=origin, Host=host)[0] == status
    assert (translation(url, f"From {origin}") == "Gesetzt") == (status == 200)
    if status == 403:
        assert ask(url, b"", "/corrections", FORM, Origin=origin, Host=host)[0] == 403


def test_a_correction_needs_the_key_survives_a_kill_and_can_be_downloaded(phrase_run, tmp_path):
    command = (f"checkpoint={phrase_run}", f"corrections={tmp_path}/new/corrections.tmx")
    correction = {"q": SENTENCE, "s": "Herrchen <sieht> Bello."} | FORWARD
    with serving(*command) as (url, process):
        assert ask(url, path="/frontend/settings")[1]["suggestions"]
        assert [ask(url, correction | {"api_key": ""}, path)[0] for path in ("/suggest", "/corrections")] == [403, 403]
        assert translation(url, SENTENCE) != correction["s"]
        assert ask(url, correction, "/suggest", Origin="https://b.example")[0] == 200
        process.kill()
    with serving(*command) as (url, _):
        assert translation(url, SENTENCE) == correction["s"]
        with urlopen(f"{url}/corrections", json.dumps({"api_key": API_KEY}).encode()) as response:
            (tmp_path / "copy.tmx").write_bytes(response.read())
        assert read_pairs(tmp_path / "copy.tmx") == [(SENTENCE, correction["s"])]

        (tmp_path / "new").rename(tmp_path / "gone")
        (tmp_path / "new").touch()
        assert ask(url, correction | {"s": "Verloren."}, "/suggest")[0] == 500
        assert translation(url, SENTENCE) == correction["s"]
    assert "cannot be written" in run("serve", "port=0", *command, status=2).stderr


def test_the_page_asks_the_models_that_fit_and_takes_a_correction(page, url, names, folder):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(url)
    cards = page.locator("article:visible")
    page.fill("#text", IN_GERMAN)
    expect(cards.locator(".languages")).to_have_text(["German → English"])
    page.fill("#text", "Ceci est une phrase qui est écrite en français.")
    expect(page.locator("#hint")).to_contain_text("looks like French")
    expect(cards.locator("p")).to_have_text([""] * 3)
    page.fill("#text", "a" * 2001)
    expect(page.locator("#length")).to_have_text("2,001 of 2,000 characters")
    expect(page.locator("#errors")).to_contain_text("too long")

    page.fill("#text", "The woman buys the green book.\nThe girl reads.")
    expect(cards.locator(".origin")).to_have_text([re.compile(r"From the model, \d+% match")] * 2)
    cards.first.get_by_text("Correct", exact=True).press("Enter")
    second_line = cards.first.locator("textarea").input_value().splitlines()[1]
    page.keyboard.press("Control+a")
    page.keyboard.insert_text(f"Grünes wird gekauft.\n{second_line}")
    page.keyboard.press("Control+Enter")
    expect(cards.locator("p")).to_contain_text(["Grünes wird gekauft."] * 2)
    assert "The girl reads." not in dict(read_pairs(folder / "corrections.tmx"))
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    held = []
    page.route(
        "**/translate", lambda call: held.append(call) if names[0] in call.request.post_data else call.fallback()
    )
    page.fill("#text", APPROVED[0])
    expect(cards.first.locator("progress")).to_be_visible()
    expect(cards.last.locator(".origin")).to_have_text("From the memory, 100% match")
    held[0].fulfill(json={"translatedText": "Unsicher.", "origin": "repaired", "match": 80, "confidence": 31})
    expect(cards.first.locator(".actions")).to_contain_text(re.compile(r"repaired match, 80% match\s+Confidence 31"))
    cards.last.get_by_text("Copy").press("Enter")
    expect(cards.last.get_by_text("Copied")).to_be_visible()
    assert page.evaluate("navigator.clipboard.readText()") == APPROVED[1]
    with page.expect_download() as download:
        page.get_by_text("Download the corrections").click()
    assert download.value.path().read_bytes() == (folder / "corrections.tmx").read_bytes()


def test_the_page_translates_a_file_anew_and_says_when_its_link_has_expired(page, url, tmp_path):
    def choose(content):
        (tmp_path / "a.txt").write_bytes(content)
        with page.expect_file_chooser() as chooser:
            page.get_by_text("Translate a file").press("Enter")
        chooser.value.set_files(tmp_path / "a.txt")

    def fetch(link):
        with page.expect_download() as download:
            link.click()
        return download.value.suggested_filename, download.value.path().read_text("utf-8").strip()

    page.goto(url)
    expect(page.locator("#source option")).to_have_text(["Detect the language", "English", "German"])
    links = page.locator("article a")
    choose(IN_GERMAN.encode())
    expect(page.locator("#file-work:visible")).to_have_text("Translating a.txt…")
    expect(links).to_have_text(["Download a_en.txt"], timeout=30_000)
    choose(b"\xe9")
    expect(page.locator("#errors")).to_contain_text("a.txt line 1 is not valid UTF-8", timeout=30_000)
    expect(links).to_have_count(0)
    choose(APPROVED[0].encode())
    expect(links).to_have_count(2, timeout=30_000)
    expect(page.locator("#file-work")).to_be_hidden()
    (first, text), (second, _) = map(fetch, links.all())
    assert (first != second, text, page.locator("#errors").inner_text()) == (True, APPROVED[1], "")

    gone = f"{url}/download_file/gone/a.txt"
    links.first.evaluate("(link, address) => link.href = address", gone)
    links.first.click()
    expect(page.locator("article").first).to_contain_text("has expired")
    page.goto(gone)
    page.get_by_text("Translate the file again").click()
    expect(page.locator("#text")).to_be_visible()
