import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus
from tests.support import run, toy_settings, write_lines


@pytest.fixture
def corpus(trained, tmp_path):
    return write_lines(tmp_path / "part.tsv", (trained / "data/train.tsv").read_text().splitlines()[:80])


@pytest.mark.parametrize("teachers", [["hybrid_run"], ["phrase_run"], ["trained", "trained_rnn"]], ids="+".join)
def test_a_student_trains_on_the_translations_of_any_teacher(request, tmp_path, corpus, teachers):
    teacher = [request.getfixturevalue(name) for name in teachers]
    student = nmt.train(**toy_settings(tmp_path, data={"train": corpus}, teacher=teacher)).path
    sources, targets = PreparedCorpus(student / "distilled-data").sides("train")
    assert targets == nmt.load(teacher).translate(sources)
    assert PreparedCorpus(student / "distilled-data").sides("valid") == PreparedCorpus(student / "data").sides("valid")


def test_the_students_of_a_sweep_share_their_teachers_translations(trained, tmp_path, corpus):
    settings = [f"teacher={trained}", f"data.train={corpus}", "model.width=16", "train.max_steps=2", "out=sweep"]
    log = run("train", "-m", "model=mask_predict,transformer", *settings, cwd=tmp_path).stderr
    assert sum("Reusing" in line and "distilled-data" in line for line in log.splitlines()) == 1
    assert len(nmt.compare([tmp_path / "sweep"]).systems) == 2
