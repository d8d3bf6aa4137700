"""Run every Nth test of `tests/native`, and report each: `native_tests.py FIRST N`.

Those tests hold every variant that the processor can run to the kernels' definitions. This file is
also a plugin for pytest, so that the machine needs none for running tests side by side.
"""

from __future__ import annotations

import sys
from importlib.util import find_spec

import pytest
from journal import report

# The files that cannot be imported without a package.
NEEDS = {"tests/native/test_properties.py": "hypothesis"}


class Shard:
    """Keeps every `count`th test from `first`, and reports how each ended."""

    def __init__(self, first: int, count: int) -> None:
        self.kept = slice(first, None, count)

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        items[:] = items[self.kept]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" or not report.passed:
            _report_test(report)


def _report_test(test: pytest.TestReport) -> None:
    row = {"test": test.nodeid, "outcome": test.outcome, "seconds": round(test.duration, 2)}
    report(row if test.passed else row | {"reason": test.longreprtext[-1000:]})


def main(first: int, count: int) -> int:
    arguments = ["tests/native", "-q", "--tb=short", "-p", "no:cacheprovider"]
    for path, package in NEEDS.items():
        if not find_spec(package):
            arguments.append(f"--ignore={path}")
            if first == 0:
                report({"test": path, "outcome": "skipped", "reason": f"It needs {package}."})
    return pytest.main(arguments, plugins=[Shard(first, count)])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
