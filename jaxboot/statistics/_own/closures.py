"""The variables outside a function that it reads."""

from __future__ import annotations

import copy
import functools
import itertools
import random
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# Code with one of these names makes its own generator, and does not draw from the module's.
_FRESH = {"default_rng", "Generator", "RandomState", "Random", "SystemRandom"}
# A longer container holds data.
_MOST_ITEMS = 20


def snapshot(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function whose globals and closure stay as they are now, even in a loop."""
    if not isinstance(function, types.FunctionType):
        return function
    cells = tuple(types.CellType(*_contents(cell)) for cell in function.__closure__ or ())
    scope = {"__builtins__": function.__builtins__, **_globals(function)}  # type: ignore[attr-defined]
    twin = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    twin.__kwdefaults__ = copy.copy(function.__kwdefaults__)
    return functools.update_wrapper(twin, function)


def holds_generator(function: Any, depth: int = 4) -> bool:
    """Whether `function` refers to a random generator, whose draws each worker would repeat."""
    if isinstance(function, _GENERATORS):
        return True
    return depth > 0 and any(holds_generator(part, depth - 1) for part in _parts(function))


def _parts(thing: Any) -> Iterator[Any]:
    if isinstance(thing, types.FunctionType):
        for value in _globals(thing).values():
            yield from _named_in(value, {*_names(thing.__code__)})
        yield from (value for cell in thing.__closure__ or () for value in _contents(cell))
        yield from (*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values())
    elif isinstance(thing, functools.partial):
        yield from (thing.func, *thing.args, *thing.keywords.values())
    elif isinstance(thing, types.MethodType | types.BuiltinMethodType):
        yield from (thing.__self__, getattr(thing, "__func__", None))
    elif type(thing) in (dict, tuple, list):
        yield from itertools.islice(thing.values() if type(thing) is dict else thing, _MOST_ITEMS)
    elif not isinstance(thing, types.ModuleType | type):
        yield from getattr(thing, "__dict__", {}).values()


def _named_in(value: Any, names: set[str], depth: int = 2) -> Iterator[Any]:
    """The value; or if it is a module, what code with these names may take from it."""
    if not isinstance(value, types.ModuleType):
        yield value
    elif depth and not (value in (np.random, random) and names & _FRESH):
        for name in names & vars(value).keys():
            found = _named_in(vars(value)[name], names, depth - 1)
            # A library's own functions are not searched.
            yield from (one for one in found if not isinstance(one, types.FunctionType))


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _globals(function: types.FunctionType) -> dict[str, Any]:
    scope = function.__globals__
    return {name: scope[name] for name in ("__name__", *_names(function.__code__)) if name in scope}


def _contents(cell: types.CellType) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:  # A variable that has no value yet.
        return []
