"""The three ways to evaluate a statistic on a batch of resamples: JAX, native code and Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from jaxboot._core.backend import SUMS, Program
from jaxboot.schemes._base import Sampler

# The default limit on the replicates that a CPU evaluates together.
MAX_CPU_CHUNK = 1024

Native = Callable[[Sequence[Any]], np.ndarray]
"""A native kernel: from a batch of resamples for each sample to `(batch, k)` values."""


@dataclass(frozen=True)
class Cost:
    """What the engine needs to know to place a job, and to size its chunks of replicates.

    Attributes:
        footprint: Numbers held at once for one replicate, if that is more than its resample.
        min_chunk: The fewest replicates that are worth evaluating together.
        max_cpu_chunk: The most that a CPU should evaluate together.
        program: What decides between the CPU and an accelerator.
        plane_rows: The rows of its largest planar Tukey median, which the CUDA kernel could take.
    """

    footprint: int = 0
    min_chunk: int = 1
    max_cpu_chunk: int = MAX_CPU_CHUNK
    program: Program = SUMS
    plane_rows: int = 0

    @staticmethod
    def total(costs: Sequence[Cost]) -> Cost:
        """The cost of evaluating several like statistics side by side."""
        rows = max(cost.plane_rows for cost in costs)
        return replace(costs[0], footprint=sum(cost.footprint for cost in costs), plane_rows=rows)


@dataclass(frozen=True)
class Evaluator:
    """A statistic as a JAX function, ready for the resamples of one scheme.

    Attributes:
        evaluate: From a batch of resamples for each sample to `(batch, k)` values. Made with
            `bind`, so that it can be passed to a compiled program.
        samplers: Cheaper draws of the same stream that it takes in place of the scheme's, if any.
    """

    evaluate: Callable[..., Any]
    cost: Cost = Cost()
    samplers: tuple[Sampler, ...] = ()


@dataclass(frozen=True)
class NativeEvaluator(Evaluator):
    """A JAX function with a twin that gives the same values on a CPU, and compiles nothing.

    Attributes:
        twin: Makes the twin, or gives None if it does not cover these data, which are not traced.
        takes: `"native draws"`, which the kernel makes as it needs them; `"any draws"` if it is so
            much quicker that it pays to bring JAX's draws to it; or NumPy `"arrays"`.
        only_native: Whether `evaluate` merely calls the twin, so that no back end can avoid it.
        lean: `evaluate` without a branch that is seldom taken and slow to compile. A replicate that
            needs the branch comes out infinite, for the twin to make again.
    """

    _: KW_ONLY
    twin: Callable[[], Native | None]
    takes: Literal["native draws", "any draws", "arrays"] = "native draws"
    only_native: bool = False
    lean: Callable[..., Any] | None = None

    @staticmethod
    def of_array_function(evaluate: Callable[..., Any], footprint: int) -> NativeEvaluator:
        """The evaluator of a function written against `namespace`, which is its own twin."""
        return NativeEvaluator(evaluate, Cost(footprint), twin=lambda: evaluate, takes="arrays")


@dataclass(frozen=True)
class PythonEvaluator(Evaluator):
    """A plain function of resamples that are NumPy arrays. No compiled program can hold it.

    Attributes:
        reason: A sentence on why it is not compiled.
        at_once: How many replicates to hand it between looks at the progress.
    """

    _: KW_ONLY
    reason: str
    at_once: int = 64


def native_twin(evaluator: Evaluator) -> Native | None:
    """The native kernel of any evaluator, if it has one."""
    return evaluator.twin() if isinstance(evaluator, NativeEvaluator) else None


def wrapped(
    inner: Evaluator, evaluate: Callable[..., Any], wrap: Callable[[Native], Native | None]
) -> Evaluator:
    """A copy of `inner` with `evaluate` for its function, and `wrap` applied to any native twin."""
    if not isinstance(inner, NativeEvaluator):
        return replace(inner, evaluate=evaluate)

    def twin() -> Native | None:
        kernel = inner.twin()
        return kernel and wrap(kernel)

    return replace(inner, evaluate=evaluate, twin=twin, lean=None)
