import csv
import json
import random

import pytest

import nmt
from nmt.corpus.testset import TestSet
from nmt.evaluation.human.ranking import rank_systems
from nmt.evaluation.human.ratings import Rating, Ratings, read_ratings
from nmt.evaluation.human.scores import read_human_scores
from nmt.evaluation.human.sheets import SheetSettings, write_sheets
from nmt.evaluation.outputs import Output, SystemOutputs
from tests.support import noisy_copies, refused, run, toy_sentences, write_lines

SYSTEMS = "systems=[poor,good,twin]"


@pytest.fixture
def folder(tmp_path):
    reference = toy_sentences(80)
    for name, rate, seed in (("ref", 0, 0), ("poor", 0.6, 1), ("good", 0.15, 2), ("twin", 0.15, 3)):
        write_lines(tmp_path / name, noisy_copies(reference, rate, seed))
    return tmp_path


def quality(text):
    return 1 - text.count("oops") / len(text.split())


def fill(sheet, answer, **dialect):
    """Answer each row, and save the sheet as a spreadsheet would: sorted, and in another dialect."""
    with sheet.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    with sheet.open("w", encoding="cp1252", newline="") as file:
        csv.writer(file, **dialect).writerows([header, *sorted(map(answer, rows))])
    return rows


def test_direct_assessment_is_blind_and_evens_out_strict_raters(folder):
    run("rating-sheets", SYSTEMS, "ref=ref", "raters=[strict,kind]", "sentences=60", "out=sheets", cwd=folder)
    assert not any(name in (folder / "sheets/for-raters/kind.csv").read_text() for name in ("poor", "good", "twin"))
    strict = fill(
        folder / "sheets/for-raters/strict.csv",
        lambda row: [*row[:3], f"{30 * quality(row[2]):.1f}".replace(".", ","), ""],
        delimiter=";",
    )
    # The kind rater gets to the worst translations only, whose raw scores would then look the best.
    kind = fill(
        folder / "sheets/for-raters/kind.csv",
        lambda row: [*row[:3], 90 + 10 * quality(row[2]) if quality(row[2]) < 0.7 else "", ""],
    )
    assert [row[2] for row in strict] != [row[2] for row in kind]
    assert sorted(row[2] for row in strict) == sorted(row[2] for row in kind)

    result = run("ratings", "sheets=sheets", "format=json", cwd=folder)
    first, _, last = json.loads(result.stdout)["adequacy"]
    assert (last["system"], last["ranks"], first["ranks"], first["beats"]) == ("poor", [3, 3], [1, 2], ["poor"])
    assert last["raw"] > first["raw"]
    assert "answers are blank" in result.stderr

    systems = [folder / name for name in ("poor", "good", "twin")]
    correlations = nmt.compare(systems, ref=folder / "ref", metrics=["wer"], human=folder / "sheets").correlations
    assert [(result.level, result.pearson > 0.8) for result in correlations] == [("system", True), ("sentence", True)]


def test_pairwise_ranking_shuffles_the_sides(folder):
    run("rating-sheets", SYSTEMS, "ref=ref", "task=pairwise", "out=sheets", cwd=folder)
    rows = fill(
        folder / "sheets/for-raters/rater1.csv",
        lambda row: [
            *row[:4],
            ["tie", "a", "B"][(quality(row[2]) > quality(row[3])) - (quality(row[2]) < quality(row[3]))],
        ],
    )
    assert sum(quality(a) - quality(b) for _, _, a, b, _ in rows) / len(rows) == pytest.approx(0, abs=0.08)
    table = run("ratings", "sheets=sheets", cwd=folder).stdout.splitlines()
    assert [row.split()[1] for row in table[2:5]] == ["1–2", "1–2", "3"]
    assert table[4].startswith("poor")


def test_a_bad_answer_is_named_and_filled_sheets_are_never_replaced(folder):
    command = ["rating-sheets", SYSTEMS, "ref=ref", "out=sheets"]
    run(*command, cwd=folder)
    assert "no sheet in sheets is filled in" in refused("ratings", "sheets=sheets", cwd=folder)
    fill(folder / "sheets/for-raters/rater1.csv", lambda row: [*row[:3], "50", "150"])
    assert "rater1.csv line 2 has 150 under fluency" in refused("ratings", "sheets=sheets", cwd=folder)
    assert "is there already" in refused(*command, cwd=folder)


def test_a_table_of_human_scores_needs_its_column_where_there_are_several(folder):
    rng, systems = random.Random(0), [folder / name for name in ("poor", "good", "twin")]
    human = write_lines(
        folder / "human.csv", [f"{name},{rng.random()},{z}" for name, z in (("poor", -1), ("good", 1), ("twin", 1.1))]
    )
    with pytest.raises(nmt.UserError, match="columns 2, 3; say which are the scores with human_column"):
        nmt.compare(systems, ref=folder / "ref", human=human)
    assert nmt.compare(systems, ref=folder / "ref", human=human, human_column=3).correlations[0].pearson > 0.99


def test_the_wmt21_correlations_and_scores(wmt21, wmt21_published_scores):
    folder, _ = wmt21
    human, ref = folder / "human/ad-sys-ranking-de-en-z-names.csv", folder / "references/newstest2021.de-en.ref.A.en"
    comparison = nmt.compare(folder / "system-outputs", ref=ref, human=human, human_column=2, trials=1000)
    assert [(result.metric, result.count, round(result.pearson, 3)) for result in comparison.correlations] == [
        ("bleu", 19, 0.164),
        ("chrf", 19, 0.352),
    ]
    assert comparison.systems[0].name == "VolcTrans-GLAT"
    for (system, metric), expected in wmt21_published_scores["A"].items():
        assert comparison[system].scores[metric].score == pytest.approx(expected, abs=1e-4)


def test_a_few_large_gaps_do_not_turn_a_significant_result():
    scores = {"steady": [50] * 100, "erratic": [52] * 95 + [0] * 5}
    answers = [Rating("r", n, [[name]], value) for name, values in scores.items() for n, value in enumerate(values)]
    standings = rank_systems(Ratings("direct", [*scores], 100, {"adequacy": answers}), "adequacy")
    assert {standing.system: standing.beats for standing in standings} == {"steady": [], "erratic": ["steady"]}


@pytest.mark.parametrize("separator", [",", " "])
def test_a_table_of_human_scores_is_read_in_the_given_encoding(tmp_path, separator):
    table = tmp_path / "human.txt"
    table.write_text(f"řeč{separator}-1\nother{separator}-2\n", encoding="cp1250")
    arguments = (str(table), None, ["řeč", "other"], 10)
    assert read_human_scores(*arguments, encoding="cp1250").systems == {"řeč": -1, "other": -2}
    with pytest.raises(nmt.UserError, match="human_encoding=cp1252"):
        read_human_scores(*arguments)
    with pytest.raises(nmt.UserError, match="unknown encoding human_encoding=nonsense"):
        read_human_scores(*arguments, encoding="nonsense")


def test_the_sheets_lie_apart_from_the_key_and_are_also_found_beside_it(tmp_path):
    sheets = tmp_path / "sheets"
    systems = [SystemOutputs(name, [Output(name, [text])]) for name, text in (("a", "schön"), ("b", "übel"))]
    write_sheets(sheets, systems, TestSet("toy", None, [["gut"]]), SheetSettings())
    [sheet] = (sheets / "for-raters").iterdir()
    fill(sheet, lambda row: [*row[:3], 90 if row[2] == "schön" else 10, ""])
    assert read_ratings(sheet.parent) == read_ratings(sheets)
    sheet.rename(sheets / sheet.name)
    sheet.parent.rmdir()
    assert read_human_scores(str(sheets), None, ["a", "b"], 1).systems == {"a": 1, "b": -1}
