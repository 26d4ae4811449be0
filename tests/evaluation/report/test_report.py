import csv
import json
import os
import re
import shlex
import subprocess

import pytest
from playwright.sync_api import expect

import nmt
from nmt.evaluation.table_layout import escape_latex
from tests.support import noisy_copies, refused, run, toy_sentences, write_lines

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
    assert good.locator("mark:not(.hit)").count() == 0
    assert "oops" in poor.locator("mark:not(.hit)").first.text_content()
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
    page.locator("#scores").scroll_into_view_if_needed()
    expect(page.locator(".scores td.worse").first).to_be_in_viewport(ratio=1)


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
    expect(page.locator("details[open] .phrases")).to_contain_text(re.compile("Buch|Schlüssel"))
    expect(page.locator("#overlap")).to_contain_text("of 2 source sentences")
    expect(page.locator("#reproduce")).to_contain_text("model.width=48")
    expect(page.locator("#reproduce")).to_contain_text(
        json.loads((trained / "run.json").read_text())["data_sha256"]["data.train"][0]
    )


@pytest.fixture(scope="module")
def report_of_models(trained, phrase_run, hybrid_run, pairs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    sources, references = pairs
    src = write_lines(folder / "src", [*sources[:-1], "The man's $5 book."])
    names = ["a phrase-based system with a name that is far too long for a phone", "neural", "hybrid"]
    systems = [phrase_run, trained, hybrid_run]
    return nmt.compare(systems, names=names, src=src, ref=write_lines(folder / "ref", references), out=folder / "out")


def test_the_largest_wins_and_losses_open_with_their_figures_and_numbers(page, report_of_models):
    page.goto(report_of_models.report.as_uri())
    page.select_option("#system", label="neural")
    page.select_option("#second", label=report_of_models.baseline)
    for order in ("Largest wins", "Largest losses"):
        page.select_option("#order", order)
        for summary in page.locator("#list summary").all():
            summary.click()
        expect(page.locator("#list .attention")).to_have_count(8)
        expect(page.locator("#list .phrases")).to_have_count(8)
    card = page.locator("#list li").first
    source = card.locator(".text").first.text_content()
    assert "".join(card.locator(".attention tr:first-child th").all_text_contents()[:-1]).replace(
        "·", ""
    ) == source.replace(" ", "")
    weights = [
        int(cell.get_attribute("title").rpartition(" ")[2][:-1])
        for cell in card.locator(".attention tr:nth-child(2) td").all()
    ]
    assert sum(weights) == pytest.approx(100, abs=len(weights) / 2)
    assert str(max(weights)) in card.locator(".attention tr:nth-child(2) td").all_text_contents()


@pytest.mark.skipif(os.name != "posix", reason="the command is written for a POSIX shell")
def test_any_other_sentence_gives_the_command_that_draws_it(page, trained, tmp_path, monkeypatch):
    monkeypatch.setattr("nmt.evaluation.report.figures._SENTENCES_AT_EACH_END", 1)
    sources = ["The man sees the book.", "A dog.", "The man's \\n $5 book."]
    references = [*nmt.load(trained).translate(sources[:1]), "xyz", "Der Mann."]
    src, ref = write_lines(tmp_path / "src", sources), write_lines(tmp_path / "ref", references)
    page.goto(nmt.compare([trained], src=src, ref=ref, out=tmp_path / "out").report.as_uri())
    page.fill("#search", "#3")
    page.click("#list summary")
    feeding, _, command = page.locator("#list .command code").text_content().rpartition(" | nmt ")
    run(*shlex.split(command), stdin=subprocess.check_output(feeding, shell=True, text=True), cwd=tmp_path)
    page.goto((tmp_path / "sentence-3-1.html").as_uri())
    expect(page.locator("#line-1 h3")).to_contain_text(sources[2])
    expect(page.locator(".attention")).to_be_visible()


def test_a_report_of_models_fits_a_phone_with_its_figures_open(page, report_of_models):
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(report_of_models.report.as_uri())
    page.check("#all")
    for summary in page.locator("#list summary").all():
        summary.click()
    expect(page.locator("#list .attention").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    for link in page.locator("nav a").all():
        expect(link).to_be_in_viewport(ratio=1)


def test_the_curves_have_units_and_the_hybrid_and_the_page_names_the_languages(page, report_of_models, hybrid_run):
    page.goto(report_of_models.report.as_uri())
    expect(page.locator("#languages")).to_have_text("English (en) to German (de)")
    expect(page.locator(".curves")).to_contain_text(re.compile("Training time in (seconds|minutes)"))
    bleu = json.loads((hybrid_run / "run.json").read_text())["result"]["valid_bleu"]
    expect(page.locator(".curves circle", has_text=f"hybrid: {bleu:.2f}")).to_have_count(1)


def test_a_search_marks_its_hits_and_finds_whole_words_numbers_and_either_kind_of_accent(page, tmp_path):
    lines = ["Der Rat tagt.", "Ein guter Vorrat (rat).", "Ein Caf\u00e9.", "Das Cafe\u0301 dort.", "Ein Ratschlag."]
    ref, hyp = write_lines(tmp_path / "ref", lines), write_lines(tmp_path / "hyp", ["Der Rat ruht.", *lines[1:]])
    page.goto(nmt.compare([hyp], ref=ref, out=tmp_path / "out").report.as_uri())
    page.select_option("#order", "As in the test set")

    def found(query):
        page.fill("#search", query)
        return [text for text in page.locator("#list .score").all_text_contents() if text.startswith("#")]

    assert found("Rat") == ["#1", "#2", "#5"]
    assert page.locator("#list li").nth(1).locator(".hit").all_text_contents() == ["rat"] * 4
    page.check("#whole")
    assert found("Rat") == ["#1", "#2"]
    assert page.locator("#list li").nth(1).locator(".hit").count() == 2
    assert found("rat ruht") == ["#1"]
    assert "".join(page.locator(".hit").all_text_contents()) == "Rat ruht"
    assert found("caf\u00e9") == found("cafe\u0301") == ["#3", "#4"]
    assert (found("#4"), found("#6"), found("(rat)")) == (["#4"], [], ["#2"])


def test_the_list_follows_the_controls_when_the_reader_comes_back(page, report):
    page.goto(report.as_uri())
    page.select_option("#order", "Worst first")
    page.fill("#search", "oops oops oops")
    before = page.locator("#list").inner_text()
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#search")).to_have_value("oops oops oops")
    expect(page.locator("#list")).to_have_text(before, use_inner_text=True)


@pytest.mark.parametrize(
    ("model", "table"), [("trained", "attention"), ("phrase_run", "phrases"), ("hiero_run", "phrases")]
)
def test_a_plot_draws_each_line_and_leaves_the_translations_as_they_are(page, request, tmp_path, model, table):
    command = ["translate", f"checkpoint={request.getfixturevalue(model)}"]
    text = f"The man sees the book.\n\n{HOSTILE[0]} A dog.\n"
    assert run(*command, "plot=a.html", stdin=text, cwd=tmp_path).stdout == run(*command, stdin=text).stdout
    page.goto((tmp_path / "a.html").as_uri())
    expect(page.locator(f"#line-1 .{table}, #line-3 .{table}")).to_have_count(2)
    expect(page.locator("#line-3 h3")).to_contain_text(HOSTILE[0])
    assert "add overwrite=true" in refused(*command, "plot=a.html", stdin=text, cwd=tmp_path)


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


def test_the_report_counts_the_lines_with_an_untranslated_or_a_made_up_word(tmp_path):
    corpus = write_lines(tmp_path / "corpus.tsv", [f"{line} hudźba\t{line} music" for line in toy_sentences(60)])
    model = nmt.train(model="phrase", data={"train": corpus}, tune={"method": "none"}, out=tmp_path / "run")
    rows = [
        ("kotlarom", "smith", "kotlarom"),  # untranslated
        ("鍛冶屋の息子たち", "sons", "鍛冶屋の"),  # untranslated
        ("kotlarom", "smith", "kotlith"),  # made up
        ("Borislava", "Borislav", "Borislava"),
        ("software", "software", "software"),
        ("music", "song", "music"),
        ("abc", "smith", "abc xyz"),
        ("kotlarom", "smith", "smith"),
    ]
    src, ref, output = (
        write_lines(tmp_path / name, lines) for name, lines in zip("abc", zip(*rows, strict=True), strict=True)
    )
    systems = [output, model.path]
    report = nmt.compare(systems, src=src, ref=ref, tokenize="13a", out=tmp_path / "out").report
    row = report.read_text().split("Strange words")[1].split("<th>c</th>")[1]
    assert re.findall(r">([\d.]+)</td>", row)[:2] == ["25.0", "12.5"]
