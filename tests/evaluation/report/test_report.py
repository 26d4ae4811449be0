import csv
import json
import re

import pytest
from playwright.sync_api import expect

import nmt
from nmt.evaluation.table_layout import escape_latex
from tests.support import noisy_copies, toy_sentences, write_lines

HOSTILE = [
    "</script><script>document.title='taken'</script>",
    "<img src=x onerror=\"document.title='taken'\"> <!-- &amp; {{ 7 * 7 }}",
    '=HYPERLINK("x","y"), 50% of $5_{a}^2 \\input{secret} # ~',
    "1/2",
    "-cmd|' /C calc'!A0",
]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, reference = tmp_path_factory.mktemp("report"), [*HOSTILE, *toy_sentences(60)]
    files = {
        "src": reference,
        "ref": reference,
        "good": HOSTILE + noisy_copies(reference[5:], 0.1, 1),
        "poor": noisy_copies(reference, 0.6, 2),
    }
    src, ref, *systems = (write_lines(folder / name, lines) for name, lines in files.items())
    return nmt.compare(systems, names=["=<b>good_1</b>", "[poor]|&"], src=src, ref=ref, out=folder / "out").report


def test_the_page_opens_offline_and_shows_text_as_text(page, report):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    expect(page.locator("#verdict")).to_contain_text("=<b>good_1</b> is best")
    page.select_option("#order", "As in the test set")
    for n, sentence in enumerate(HOSTILE):
        assert page.locator("#list li").nth(n).locator(".text").all_text_contents()[:3] == [sentence] * 3
    assert (page.title(), requests) == ("2 translation systems compared", [report.as_uri()])


def test_the_browser_searches_sorts_and_marks(page, report):
    page.goto(report.as_uri())

    def leads():
        cards = page.locator("#list li").all()
        return [float(a) - float(b) for *_, a, b in (card.locator(".score").all_text_contents() for card in cards)]

    wins = leads()
    assert wins == pytest.approx(sorted(wins, reverse=True))
    page.select_option("#order", "Largest losses")
    assert max(leads()) < min(wins)
    page.click("#next")
    expect(page.locator("#page")).to_have_text("2 of 9")
    page.fill("#search", "hyperlink")
    expect(page.locator("#list li")).to_have_count(1)
    good, poor = page.locator("#list .text").all()[2:]
    assert good.locator("mark").count() == 0
    assert "oops" in poor.locator("mark").first.text_content()
    page.fill("#search", "zebra")
    expect(page.locator("#tally")).to_have_text("No sentence matches.")


def test_the_page_follows_the_colour_scheme_and_fits_a_phone(page, report):
    page.set_viewport_size({"width": 380, "height": 700})
    page.goto(report.as_uri())
    brightness = []
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        brightness.append(int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0]))
    assert brightness[0] > 200 > 50 > brightness[1]
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_models_add_their_costs_curves_attention_and_phrases(page, trained, phrase_run, tmp_path):
    sources = ["The man sees the book.", "My sister has found the key in the garden."]
    src, ref = (
        write_lines(tmp_path / "src", sources),
        write_lines(tmp_path / "ref", ["Der Mann sieht das Buch.", "Nein."]),
    )
    comparison = nmt.compare([phrase_run, trained], names=["phrase", "neural"], src=src, ref=ref, out=tmp_path / "out")
    assert comparison["neural"].costs.parameters > 10_000
    page.goto(comparison.report.as_uri())
    expect(page.locator("#scores thead")).to_contain_text("Sentences/s")
    expect(page.locator(".curves polyline")).to_have_count(2)
    expect(page.locator("details[open] .attention")).to_be_visible()
    expect(page.locator("details[open] .phrases")).to_contain_text("Buch")
    expect(page.locator("#overlap")).to_contain_text("of 2 source sentences")
    expect(page.locator("#reproduce")).to_contain_text("model.width=48")
    expect(page.locator("#reproduce")).to_contain_text(
        json.loads((trained / "run.json").read_text())["data_sha256"]["data.train"][0]
    )


def test_the_original_language_comes_from_a_wmt_file(tmp_path):
    documents = "".join(
        f'<doc origlang="{code}"><src lang="de"><seg>x</seg></src><ref lang="en"><seg>{text}</seg></ref></doc>'
        for code, text in (("de", "a b c d"), ("en", "e f g h"))
    )
    (tmp_path / "test.xml").write_text(f"<dataset>{documents}</dataset>")
    report = nmt.compare(
        [write_lines(tmp_path / "hyp", ["a b c d", "no"])], ref=tmp_path / "test.xml", out=tmp_path / "out"
    ).report
    panel = report.read_text().split("Original language")[1]
    assert re.findall(r">([\d.]+)</td>", panel)[:2] == ["100.0", "0.0"]


def test_no_cell_of_a_csv_is_a_formula(report):
    with report.with_name("sentences.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert [row[1] for row in rows[:5]] == [*HOSTILE[:2], *(f"'{text}" for text in HOSTILE[2:])]
    assert "'=<b>good_1</b>" in header
    assert "\n'=<b>good_1</b>,1," in report.with_name("comparison.csv").read_text()


def test_latex_and_markdown_have_no_markup_but_their_own(report):
    assert escape_latex(HOSTILE[2]).endswith(
        r"50\% of \$5\_\{a\}\textasciicircum{}2 \textbackslash{}input\{secret\} \# \textasciitilde{}"
    )
    for name in ("comparison.tex", "examples.tex"):
        rows = [row for row in report.with_name(name).read_text().splitlines() if row.endswith("\\\\")]
        assert len({len(re.findall(r"(?<!\\)&", row)) for row in rows}) == 1
        assert any(row.startswith(r"{[}poor]\textbar{}\& &") for row in rows)
    assert r"| \[poor\]\|\& |" in report.with_name("comparison.md").read_text()
