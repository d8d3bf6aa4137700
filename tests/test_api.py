"""Every call that `api.txt` lists keeps working. Additions pass; removals and renames do not.

To pin additions too, run `python tests/test_api.py` and commit the listing.
"""

import ast
import inspect
import re
from pathlib import Path

import pytest

import jaxboot as jb
from jaxboot._core.distributions import DISTRIBUTIONS
from jaxboot._intervals import METHODS as INTERVALS
from jaxboot.depth._registry import DEPTHS
from jaxboot.regions._registry import METHODS as REGIONS
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import SCHEMES
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._registry import STATISTICS

LISTING = Path(__file__).with_name("api.txt")
# Each registry, and how many of an entry's parameters the library fills in itself.
REGISTRIES = {SCHEMES: 0, STATISTICS: 0, DISTRIBUTIONS: 0, DEPTHS: 3, REGIONS: 2, INTERVALS: 3}


def signature(function, skip=0):
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def members(kind):
    """Methods with their signatures; and properties, fields and attributes that it sets."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("jaxboot"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            if constructor := vars(base).get("__init__"):
                names |= set(stored_by(constructor))
    protocols = {"__call__", "__getitem__", "__iter__", "__len__"}
    for name in sorted(names):
        if name in protocols or not name.startswith("_"):
            member = getattr(kind, name, None)
            yield name, signature(member, skip=1) if inspect.isfunction(member) else ""


def stored_by(constructor):
    if Path(constructor.__code__.co_filename).exists():
        for node in ast.walk(ast.parse("if 1:\n" + inspect.getsource(constructor))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                yield node.attr


def own_members(path, kind):
    shared = set(members(jb.regions.Region)) if jb.regions.Region in kind.__mro__[1:] else set()
    return {f"{path}.{name}": call for name, call in members(kind) if (name, call) not in shared}


def public_api():
    """The signature of each public name; empty if it is not called, as a result's class is not."""
    values = {f"jaxboot.{name}": getattr(jb, name) for name in jb.__all__}
    for path, module in list(values.items()):
        if inspect.ismodule(module):
            values |= {f"{path}.{name}": getattr(module, name) for name in module.__all__}
    exported = list(values.values())
    api = dict.fromkeys(values, "")
    for path, value in values.items():
        if inspect.isclass(value) and issubclass(value, Scheme | Statistic):
            # Their other members are for the engine.
            api[path] = signature(value)
            if hasattr(value, "weights"):
                api[f"{path}.weights"] = signature(value.weights, skip=1)
        elif inspect.isclass(value):
            api |= own_members(path, value)
        elif callable(value):
            api[path] = signature(value)
            # A result whose class is not exported is listed under the function that returns it.
            returned = str(inspect.signature(value).return_annotation)
            kind = getattr(inspect.getmodule(value), returned, None)
            if inspect.isclass(kind) and kind not in exported and not issubclass(kind, Statistic):
                api |= own_members(f"{path} result", kind)
    for registry, skip in REGISTRIES.items():
        api |= {f"{registry.kind} {name!r}": signature(registry[name], skip) for name in registry}
    return dict(sorted(api.items()))


def parameters(call):
    """For each name: its kind, its position if it has one, and its default as text."""
    given = ast.parse(f"def f{call}: ...").body[0].args
    in_order = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(in_order) - len(given.defaults)) + given.defaults + given.kw_defaults
    places = [*enumerate(p in given.args for p in in_order), *["keyword"] * len(given.kwonlyargs)]
    named = zip([*in_order, *given.kwonlyargs], places, defaults, strict=True)
    found = {p.arg: (place, default and ast.unparse(default)) for p, place, default in named}
    stars = {"*": given.vararg, "**": given.kwarg}
    return found | {star: (star, "()") for star, present in stars.items() if present}


def keeps(old, new):
    """Whether `new` has every parameter of `old` as it was, and only optional ones besides."""
    if new is None or not (old and new):
        return new == old
    before, after = parameters(old), parameters(new)
    added = (default for name, (_, default) in after.items() if name not in before)
    return before.items() <= after.items() and all(added)


def test_everything_that_is_listed_still_works():
    api = public_api()
    listed = re.findall(r"^([^(\n]+)(.*)$", LISTING.read_text("utf-8"), re.MULTILINE)
    assert "jaxboot.bootstrap" in dict(listed)
    assert [
        (path, old, api.get(path)) for path, old in listed if not keeps(old, api.get(path))
    ] == []


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a, b=1, d=0, *, e=0, c=2, **more)", True),
        (None, False),
        ("", False),
        ("(a, b=1)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=0, *, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, /, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
    ],
)
def test_only_additions_count_as_keeping_a_signature(new, allowed):
    assert keeps("(a, b=1, *, c=2)", new) == allowed


if __name__ == "__main__":
    LISTING.write_text("".join(f"{path}{call}\n" for path, call in public_api().items()), "utf-8")
