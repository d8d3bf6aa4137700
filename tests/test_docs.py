"""The docstrings and types of the public API. `make docs` runs the manual's own examples."""

import doctest
import inspect
import re
import subprocess
import sys
import warnings
from pathlib import Path
from typing import get_args

import matplotlib
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core import types
from jaxboot._intervals import METHODS as INTERVALS
from jaxboot.depth._registry import DEPTHS, DepthName
from jaxboot.regions._registry import METHODS as REGIONS
from jaxboot.schemes._registry import SCHEMES, SchemeName
from jaxboot.statistics._registry import STATISTICS, StatisticName

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
MODULES = [jb, *filter(inspect.ismodule, (getattr(jb, name) for name in jb.__all__))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning):
        yield
    pyplot.close("all")


def test_everything_public_says_what_it_returns_and_has_an_example():
    def lacks(value):
        parts = ["Example:"] if inspect.isclass(value) else ["Example:", "Returns:"]
        return any(part not in value.__doc__ for part in parts)

    assert [name for name, value in PUBLIC.items() if lacks(value)] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_examples(name, empty_folder):
    value, runner = PUBLIC[name], doctest.DocTestRunner()
    names = {**vars(inspect.getmodule(value)), "jb": jb, "np": np}
    for test in doctest.DocTestFinder().find(value, name, module=False, globs=names):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.slow
def test_the_readme_runs(empty_folder):
    exec("".join(BLOCK.findall((ROOT / "README.md").read_text("utf-8"))), names := {})
    assert names["low"].shape == (2,)


@pytest.mark.slow
def test_the_tutorial_passes_mypy(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "tutorial.py"
    script.write_text("".join(BLOCK.findall((ROOT / "docs/tutorial.md").read_text("utf-8"))))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_few_parameters_are_untyped():
    functions = filter(inspect.isfunction, PUBLIC.values())
    kinds = [p.annotation for f in functions for p in inspect.signature(f).parameters.values()]
    assert kinds.count("Any") < len(kinds) / 20


def test_literal_names_are_the_registered_ones():
    def without_options(registry):
        signatures = {name: inspect.signature(registry[name]).parameters for name in registry}
        return {
            n
            for n, own in signatures.items()
            if all(p.default is not p.empty for p in own.values())
        }

    assert set(get_args(SchemeName)) == without_options(SCHEMES)
    assert set(get_args(StatisticName)) == without_options(STATISTICS)
    assert set(get_args(DepthName)) == set(DEPTHS)
    assert set(get_args(types.IntervalMethod)) == {*INTERVALS, "auto", "best"}
    assert set(get_args(types.RegionMethod)) == {*REGIONS, "best"}


def test_links_lead_to_files():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("benchmarks/*.md")]
    broken = [
        (page.name, target)
        for page in pages
        for target in re.findall(r"\]\((?!\w+:)([^)#\s]+)", BLOCK.sub("", page.read_text("utf-8")))
        if not (page.parent / target).exists()
    ]
    assert broken == []
