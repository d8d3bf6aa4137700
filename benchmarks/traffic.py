"""Kernel launches and bytes of memory traffic, read from a GPU program's optimized HLO.

A launch reads each operand once and writes each result once. Of an operand that it only slices or
gathers from, it reads that much, and of one that it updates in place, it writes the update.
"""

from __future__ import annotations

import math
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

import jax

_FREE = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"),
    *("opt-barrier", "add-dependency", "partition-id", "copy-done", "async-done"),
}
_PARTIAL = {"slice", "dynamic-slice", "gather"}
# Which operand holds the update.
_IN_PLACE = {"dynamic-update-slice": 1, "scatter": 2}
_LINE = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][a-z-]*)\((.*?)\)(.*)")


@dataclass(frozen=True)
class Instruction:
    """A line of HLO. `size` is the bytes of its result."""

    name: str
    size: int
    kind: str
    operands: list[str]
    attributes: str

    def called(self, role: str) -> list[str]:
        """The computations that it names under `role`."""
        found = re.search(rf"\b(?:{role})=(\{{.*?\}}|\S+)", self.attributes)
        return re.findall(r"%([\w.-]+)", found[1]) if found else []


Computation = dict[str, Instruction]


def parse(text: str) -> dict[str, Computation]:
    """The computations by name, and the main one as `ENTRY`."""
    module: dict[str, Computation] = {}
    for line in text.splitlines():
        if header := re.match(r"(ENTRY|%\S+) .*\{$", line):
            current = module[header[1].lstrip("%")] = {}
        elif found := _LINE.match(line):
            name, shape, kind, operands, attributes = found.groups()
            named = [operands] if kind == "parameter" else re.findall(r"%([\w.-]+)", operands)
            current[name] = Instruction(name, _size(shape), kind, named, attributes)
    return module


def _size(shape: str) -> int:
    return sum(
        max(int(bits or 8) // 8, 1) * math.prod(map(int, re.findall(r"\d+", lengths)))
        for bits, lengths in re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    )


def launches(
    module: dict[str, Computation], runs: Counter[str], name: str = "ENTRY", times: float = 1
) -> Iterator[tuple[Instruction, float, int]]:
    """Each kernel, how often it is launched, and the bytes that one launch moves."""
    for one in module[name].values():
        if one.kind == "while":
            known = re.search(r'"known_trip_count":\{"n":"(\d+)"', one.attributes)
            trips = times * int(known[1]) if known else runs[_label_of(one)]
            yield from launches(module, runs, one.called("body")[0], trips)
            yield from launches(module, runs, one.called("condition")[0], 0 if known else trips)
        elif one.kind == "conditional":
            for at, branch in enumerate(one.called("branch_computations")):
                yield from launches(module, runs, branch, runs[f"{_label_of(one)}/{at}"])
        elif one.kind in ("call", "async-start"):
            yield from launches(module, runs, one.called("to_apply|calls")[0], times)
        elif one.kind == "fusion":
            yield one, times, _fused_bytes(module[one.called("calls")[0]])
        elif one.kind not in _FREE:
            yield one, times, one.size + sum(module[name][each].size for each in one.operands)


def _fused_bytes(body: Computation) -> int:
    def read(source: Instruction) -> int:
        amount = 0
        for user in body.values():
            if source.name not in user.operands:
                continue
            first = source.name not in user.operands[1:]
            if user.kind == "bitcast":
                amount += read(user)
            elif first and user.kind in _PARTIAL:
                amount += user.size
            elif not (first and user.kind in _IN_PLACE):
                amount += source.size
        return min(amount, source.size)

    def written(result: Instruction) -> int:
        if result.kind in ("tuple", "bitcast"):
            return sum(written(body[name]) for name in result.operands)
        if result.kind in _IN_PLACE:
            return body[result.operands[_IN_PLACE[result.kind]]].size
        return result.size

    *_, root = body.values()
    return written(root) + sum(read(one) for one in body.values() if one.kind == "parameter")


def _label_of(control: Instruction) -> str:
    found = re.search(r'op_name="[^"]*(counted_\d+)\)*/(?:while|cond)"', control.attributes)
    if not found:
        raise RuntimeError(f"Cannot tell how often {control.name} runs: {control.attributes:.200}")
    return found[1]


@contextmanager
def labelled(runs: Counter[str] | None = None) -> Iterator[None]:
    """Name the loops and branches traced here. With `runs`, running them counts their bodies."""
    while_loop, fori_loop, cond = jax.lax.while_loop, jax.lax.fori_loop, jax.lax.cond  # noqa: TID251

    def label(body: Any, state: Any) -> str:
        shapes = [jax.typeof(leaf).shape for leaf in jax.tree.leaves(state)]
        return f"counted_{zlib.crc32(repr((getattr(body, '__qualname__', ''), shapes)).encode())}"

    def counting(body: Callable[..., Any], name: str) -> Callable[..., Any]:
        def counted(*state: Any) -> Any:
            if runs is not None:
                jax.debug.callback(partial(runs.update, [name]))
            return body(*state)

        return counted

    def loop(original: Callable[..., Any], *arguments: Any) -> Any:
        *control, body, state = arguments
        with jax.named_scope(name := label(body, state)):
            return original(*control, counting(body, name), state)

    def branch(condition: Any, yes: Any, no: Any, *state: Any) -> Any:
        with jax.named_scope(name := label(yes, state)):
            return cond(condition, counting(yes, f"{name}/1"), counting(no, f"{name}/0"), *state)

    # A trace made outside would have neither names nor counters.
    jax.clear_caches()
    with (
        mock.patch("jax.lax.while_loop", partial(loop, while_loop)),
        mock.patch("jax.lax.fori_loop", partial(loop, fori_loop)),
        mock.patch("jax.lax.cond", branch),
    ):
        yield
    jax.effects_barrier()
    jax.clear_caches()
