import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "base": {"base"},
    "corpus": {"base", "corpus"},
    "evaluation": {"base", "corpus", "evaluation"},
    "neural": {"base", "corpus", "evaluation", "neural"},
    "smt": {"base", "corpus", "evaluation", "smt"},
}


def test_imports_point_down_the_layers():
    for layer, allowed in MAY_IMPORT.items():
        for file in (ROOT / "nmt" / layer).rglob("*.py"):
            modules = [
                node.module for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)
            ]
            assert {module.partition(".")[2].split(".")[0] for module in modules if module[:3] == "nmt"} <= allowed, (
                file
            )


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
