"""Evidence of where compiled programs ran: the devices that hold their outputs."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import jax

from jaxboot._core.devices import in_trace


class Program(NamedTuple):
    """A compiled function, by the module that calls it and its name there."""

    module: str
    name: str

    def __str__(self) -> str:
        return f"{self.module}.{self.name}"


class Run(NamedTuple):
    """One call of a program: the thread that made it, and the devices that hold its outputs."""

    program: Program
    thread: int
    devices: frozenset[Any]


@contextmanager
def watching(programs: Iterable[Program]) -> Iterator[list[Run]]:
    """A list that gains a `Run` for each call of these programs, from any thread.

    JAX has no public record of what it ran, and one of what it compiled would miss both a program
    that was compiled earlier and one that followed its inputs to another device. So within this
    scope each program's name stands for a wrapper, which looks at the outputs and changes nothing.
    """
    runs: list[Run] = []
    with ExitStack() as stack:
        for program in set(programs):
            module = importlib.import_module(program.module)
            original = getattr(module, program.name)
            setattr(module, program.name, _recording(program, original, runs))
            stack.callback(setattr, module, program.name, original)
        yield runs


def _recording(program: Program, function: Callable[..., Any], runs: list[Run]) -> Any:
    def call(*arguments: Any, **options: Any) -> Any:
        outputs = function(*arguments, **options)
        if not in_trace(outputs):
            arrays = [leaf for leaf in jax.tree.leaves(outputs) if isinstance(leaf, jax.Array)]
            holders = frozenset(device for array in arrays for device in array.devices())
            runs.append(Run(program, threading.get_ident(), holders))
        return outputs

    return call
