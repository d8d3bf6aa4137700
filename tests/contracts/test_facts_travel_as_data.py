"""Inference reads traits and assumptions. No code asks which statistic or scheme it has."""

import ast
import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

import jaxboot as jb
from jaxboot.schemes._registry import SCHEMES
from jaxboot.statistics._base import Fitted, Prepared, Statistic
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._evaluators import Evaluator
from jaxboot.statistics._registry import STATISTICS

PACKAGE = Path(jb.__file__).parent
# A check that an argument is a statistic or a scheme at all, or of one sample, tells none apart.
GENERAL = {"Statistic", "Builtin", "Scheme", "ABC", "object", "Alias"}
CLASSES = [registry[name] for registry in (STATISTICS, SCHEMES) for name in registry]
CLASSES += [jb.statistics.Function, type(jb.statistics.weighted(len))]
HOMES = {}
for kind in {base for one in CLASSES for base in one.__mro__ if base.__name__ not in GENERAL}:
    HOMES.setdefault(kind.__name__, set()).add(Path(inspect.getfile(kind)))


def is_about_one(node):
    """Whether an expression looks like a statistic or a scheme, or the name of one."""
    text = ast.unparse(node)
    return any(word in text for word in ("statistic", "scheme")) and not any(
        word in text for word in ("traits", "assumptions", "inputs", "absent", "options")
    )


def switches(source, path=None):
    """The lines that test for a class of another file, probe for an attribute, or match a name."""
    for node in ast.walk(ast.parse(source)):
        classes = []
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args[1:]:
            if node.func.id in {"isinstance", "issubclass"}:
                classes = list(ast.walk(node.args[1]))
            elif node.func.id in {"hasattr", "getattr"} and is_about_one(node.args[0]):
                yield node.lineno
        elif isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            classes = [one.func if isinstance(one, ast.Call) else one for one in sides]
            words = {
                one.value
                for side in sides
                for one in ast.walk(side)
                if isinstance(one, ast.Constant)
            }
            if any(map(is_about_one, sides)) and words & {*STATISTICS, *SCHEMES}:
                yield node.lineno
        elif isinstance(node, ast.MatchClass):
            classes = [node.cls]
        names = (one.id for one in classes if isinstance(one, ast.Name))
        yield from (node.lineno for name in names if path not in HOMES.get(name, {path}))


def test_no_file_switches_on_anothers_statistic_or_scheme():
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in PACKAGE.rglob("*.py")
        for line in switches(path.read_text("utf-8"), path)
    ]
    assert found == []


@pytest.mark.parametrize(
    "line",
    [
        "isinstance(chosen, Mean | Median)",
        "isinstance(found, Reweighting)",
        "type(record.scheme) is not Efron",
        "drawn == Efron()",
        "hasattr(problem.scheme, 'rate')",
        "statistic.name in {'ols', 'glm'}",
        "scheme_name(scheme) == 'wild'",
    ],
)
def test_such_switches_are_seen(line):
    assert set(switches(line)) == {1}


def test_the_author_of_a_statistic_meets_few_members():
    def own(kind):
        names = {*vars(kind), *inspect.get_annotations(kind)}
        names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
        return {name for name in names if not name.startswith("_")}

    members = [own(kind) for kind in (Statistic, Fitted, Prepared, Evaluator)]
    assert sum(map(len, members)) + len(own(Builtin) - own(Statistic)) <= 20
