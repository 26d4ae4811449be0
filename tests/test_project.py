import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import pytest

from nmt.families import FAMILIES

ROOT = Path(__file__).parents[1]


def modules_in(package):
    """Each module's dotted name, and its syntax tree."""
    names = {file: file.relative_to(package.parent).with_suffix("").parts for file in package.rglob("*.py")}
    return {".".join(parts): ast.parse(file.read_text(encoding="utf-8")) for file, parts in names.items()}


def import_graph(package):
    """The modules that each module imports, in any form and at any depth of nesting."""
    modules = modules_in(package)

    def resolve(name):
        return next((module for module in (name, f"{name}.__init__") if module in modules), None)

    graph = {module: set() for module in modules}
    for module, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[module] |= {resolve(alias.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = module.split(".")[: -node.level] if node.level else []
                source = ".".join([*base, *filter(None, [node.module])])
                graph[module] |= {resolve(f"{source}.{alias.name}") or resolve(source) for alias in node.names}
        graph[module] -= {None, module}
    return graph


def find_cycle(graph):
    """A cycle among modules, or among the modules and sub-packages that lie side by side in any package."""
    siblings = defaultdict(set)
    for module, imported in graph.items():
        for other in imported:
            parts = zip(module.split("."), other.split("."), strict=False)
            depth = next(depth for depth, (first, second) in enumerate(parts, 1) if first != second)
            importer, target = (".".join(name.split(".")[:depth]) for name in (module, other))
            siblings[importer].add(target)
    try:
        graphlib.TopologicalSorter(siblings).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT / "nmt")


def test_a_part_imports_only_from_the_rows_below_it_in_the_architectures_table(graph):
    table = (ROOT / "docs/architecture.md").read_text().split("\n## Layers")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    level = {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)", cell)}
    assert {module.split(".")[1] for module in graph} == set(level)
    for module, imported in graph.items():
        part = module.split(".")[1]
        assert all(level[other] > level[part] for other in {name.split(".")[1] for name in imported} - {part}), module


def test_there_is_no_import_cycle(graph):
    assert find_cycle(graph) is None


@pytest.mark.parametrize(
    "files",
    [
        {"a.py": "from demo.b import x", "b.py": "def f():\n    from demo.a import y"},
        {"a.py": "import demo.b", "b.py": "from . import c", "c.py": "class C:\n    from demo import a"},
        {"a.py": "from demo.inner.b import x", "inner/b.py": "", "inner/c.py": "from ..a import y"},
    ],
    ids=["inside-a-function", "other-forms", "through-a-sub-package"],
)
def test_the_search_for_cycles_finds_them(tmp_path, files):
    (tmp_path / "demo/inner").mkdir(parents=True)
    for name, source in files.items():
        (tmp_path / "demo" / name).write_text(source)
    assert "demo.a" in find_cycle(import_graph(tmp_path / "demo"))


def test_no_workflow_or_command_asks_which_kind_of_model_it_holds():
    for module, tree in modules_in(ROOT / "nmt").items():
        if module.split(".")[1] in ("cli", "serving", "workflows", "runs", "translation"):
            tests = [node for node in ast.walk(tree) if isinstance(node, ast.Compare | ast.MatchValue)]
            constants = {node.value for test in tests for node in ast.walk(test) if isinstance(node, ast.Constant)}
            assert not constants & FAMILIES.keys(), module


def test_the_whole_tree_of_settings_stops_at_the_workflows(graph):
    users = {module.split(".")[1] for module, imported in graph.items() if "nmt.runs.settings" in imported}
    assert users <= {"cli", "workflows", "runs"}


def test_no_object_uses_the_private_members_of_another():
    named_tuple_members = ("_asdict", "_fields", "_make", "_replace")
    for module, tree in modules_in(ROOT / "nmt").items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                owner = ast.unparse(node.value).split(".")[0]
                assert owner in ("self", "cls", "super()", "torch") or node.attr in named_tuple_members, module


def test_the_tests_mirror_the_package():
    folders = {file.parent.relative_to(ROOT / "tests") for file in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in folders if not (ROOT / "nmt" / folder).is_dir()] == []


def test_every_module_that_the_architecture_page_names_exists():
    names = re.findall(r"`((?:\w+/)+\w*(?:\.py)?)`", (ROOT / "docs/architecture.md").read_text())
    assert len(names) > 40
    assert [name for name in names if not any((root / name).exists() for root in (ROOT, ROOT / "nmt"))] == []


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (page, anchor)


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


@pytest.mark.skipif(os.name != "posix", reason="the script is written for bash")
@pytest.mark.parametrize(
    ("newest", "status", "message", "constraint"),
    [
        ("2.13.0", 0, "Installing", "constraints.txt"),
        ("2.11.0", 0, "so 2.11.0 is installed", "/dev/null"),
        ("2.2.2", 1, "needs PyTorch 2.8 or later", None),
    ],
)
def test_the_setup_takes_another_pytorch_where_ours_has_no_wheel(tmp_path, newest, status, message, constraint):
    for name in ("scripts/setup", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    versions = f"torch ({newest})\nAvailable versions: {newest}, 2.1.0"
    for name in ("python", "pip"):
        program = tmp_path / ".venv/bin" / name
        program.write_text(f'#!/bin/sh\necho "$@" >> calls\nif [ "$3" = index ]; then echo "{versions}"; fi\n')
        program.chmod(0o755)
    result = subprocess.run([tmp_path / "scripts/setup"], capture_output=True, text=True)
    assert (result.returncode, message in result.stderr) == (status, True)
    assert re.findall(r"--constraint (\S+)", (tmp_path / "calls").read_text()) == ([constraint] if constraint else [])
