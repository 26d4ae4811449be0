import re
from pathlib import Path

import pytest

import nmt
from nmt.base import plugins
from nmt.evaluation.metrics import metric_class
from tests.support import toy_sentences, write_lines

MANUAL = (Path(__file__).parents[3] / "docs/scoring.md").read_text()


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    """Install the metric of the manual, and one that is no metric."""
    [source] = re.findall(r"```python\n(import nmt\n\n\nclass .*?)```", MANUAL, re.DOTALL)
    (tmp_path / "my_metric.py").write_text(source)
    info = tmp_path / "my_metric-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-metric\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[nmt.metrics]\ncopied = my_metric:Copied\nwrong = my_metric:nmt\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins._entry_points.cache_clear()
    yield
    plugins._entry_points.cache_clear()
    metric_class.cache_clear()


def test_a_metric_of_another_package_reads_the_sources_and_is_tested_as_any(tmp_path):
    sources = toy_sentences(30)
    assert nmt.score(["a b", "c"], ["x", "y"], sources=["a", "d"], metrics=["copied"])["copied"].score == 25
    files = [write_lines(tmp_path / "copy.txt", sources), write_lines(tmp_path / "new.txt", map(str.upper, sources))]
    comparison = nmt.compare(files, src=files[0], ref=files[1], metrics=["copied"], out=tmp_path / "report")
    assert comparison.verdict.startswith("new is best, with Copied words 0.00: it beats copy by 100.00")


def test_a_mistake_names_its_remedy():
    for name, message in [
        ("copied", "add src=FILE"),
        ("wrong", "not a subclass of nmt.Metric"),
        ("copy", "mean copied"),
    ]:
        with pytest.raises(nmt.UserError, match=message):
            nmt.score(["a"], ["a"], metrics=[name])
