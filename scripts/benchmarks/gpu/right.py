"""Runs `nmt doctor` and the CUDA cases of the tests, side by side."""

import json
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from xml.etree import ElementTree

from benchmarks.context import NMT, ROOT
from benchmarks.gpu.workbench import Row, Workbench, attempt, run_command

COLUMNS = {"passed": "{}", "failed": "{}", "skipped": "{}"}
_TEST_PACKAGES = ("pytest", "hypothesis")


def rows(bench: Workbench) -> Iterator[Row]:
    checks = {"nmt doctor": _doctor}
    if all(map(find_spec, _TEST_PACKAGES)):
        checks["the CUDA cases of the tests"] = _tests
    else:
        yield {"name": f"the tests, which need pip install {' '.join(_TEST_PACKAGES)}", "skipped": "all"}
    with ThreadPoolExecutor() as pool:
        yield from pool.map(attempt, checks, [partial(check, bench) for check in checks.values()])


def _doctor(bench: Workbench) -> Row:
    # The exit status is 2 if a check has failed.
    output = run_command([*NMT, "doctor", f"device={bench.device}", "format=json"], statuses=(0, 2))
    checks = json.loads(output)["checks"]
    failures = {check["check"]: check["detail"] for check in checks if check["status"] == "failed"}
    skipped = sum(check["status"] == "absent" for check in checks)
    return _counts(len(checks), failures, skipped) | {"checks": checks}


def _tests(bench: Workbench) -> Row:
    report = bench.runs / "tests.xml"
    options = ["-m", "cuda", f"--junitxml={report}", f"--basetemp={bench.runs / 'tests'}", "-p", "no:cacheprovider"]
    # The exit status is 1 if a test has failed.
    run_command([sys.executable, "-m", "pytest", str(ROOT / "tests/neural/test_gpu.py"), *options], statuses=(0, 1))
    cases = list(ElementTree.parse(report).iter("testcase"))
    failures = {
        case.attrib["name"]: outcome.text or ""
        for case in cases
        for outcome in case
        if outcome.tag in ("failure", "error")
    }
    skipped = sum(case.find("skipped") is not None for case in cases)
    if skipped == len(cases) and not bench.is_tiny:
        failures = {"all": "every test was skipped"}
    return _counts(len(cases), failures, skipped)


def _counts(total: int, failures: dict[str, str], skipped: int) -> Row:
    counts: Row = {"passed": max(0, total - len(failures) - skipped), "failed": len(failures), "skipped": skipped}
    return counts | {"error": ", ".join(failures), "details": failures} if failures else counts
