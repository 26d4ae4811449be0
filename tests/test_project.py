import ast
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_map_of_the_architecture_matches_the_imports():
    """Its table lists every part once, and a part imports only from the rows below its own."""
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text().split("\n## ")[0], re.MULTILINE)
    level = {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)", cell)}
    files = [file.relative_to(ROOT / "nmt") for file in (ROOT / "nmt").rglob("*.py")]
    parts = {file: file.parts[0].removesuffix(".py") for file in files}
    assert {*parts.values()} == {*level}
    for file, part in parts.items():
        nodes = ast.walk(ast.parse((ROOT / "nmt" / file).read_text()))
        imported = {n.module.split(".")[1] for n in nodes if isinstance(n, ast.ImportFrom) and n.module[:4] == "nmt."}
        assert all(level[other] > level[part] for other in imported - {part}), file


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page, anchor)


def test_the_demo_corpus_is_what_its_generator_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/make_demo_corpus.py", tmp_path], check=True)
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {
        f.name: f.read_bytes() for f in (ROOT / "data").glob("*.tsv")
    }


def test_a_built_wheel_trains_in_another_folder(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site/nmt/corpus/multi30k.sha256").is_file()
    command = [sys.executable, "-m", "nmt", "train", "train.max_steps=1", "model.width=8", "model.decoder_layers=1"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True)
    assert "site/nmt/data/" in (tmp_path / "runs/demo-transformer/config.yaml").read_text()
