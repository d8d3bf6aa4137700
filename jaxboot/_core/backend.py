"""The one rule for where work runs.

| The work | Runs as |
| --- | --- |
| Under a caller's `jit`, `vmap` or `shard_map` | The JAX kernel, in their program |
| With an accelerator, if that saves time or its inputs are there | The JAX kernel, on the device |
| Otherwise, if a native kernel covers it | That kernel, with no compiling |
| Otherwise | The JAX kernel on the CPU, or its same body in NumPy |

`work` is a rough count of the numbers that a job touches. Resampling times its own kernels instead,
in `_engine/routing.py`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import jax

from jaxboot._core import devices
from jaxboot._core.checks import check_choice
from jaxboot_kernels import native
from jaxboot_kernels.base import platforms

Backend = Literal["auto", "jax", "native"]

LARGE = 2**27
"""With less work than this, no program is worth compiling for its speed."""

EXTRA_COMPILING = 0.5
"""The share of an accelerator's compile that a CPU would not spend on the same program."""


@dataclass(frozen=True)
class Program:
    """What a kind of work costs.

    The figures are from an H100's compiler and its roofline, and are good to a factor of two or
    three. None was timed on a device.

    Attributes:
        compile_seconds: For an accelerator.
        worth_in_cores: How many cores keep up with one accelerator.
        numbers_per_second: The work that one core does.
    """

    compile_seconds: float
    worth_in_cores: float
    numbers_per_second: float

    def seconds(self, on_one_core: float, compiling: float, n_devices: int) -> float:
        """The time on the accelerators, for a job that takes one core so many seconds."""
        return compiling + on_one_core / (self.worth_in_cores * n_devices)


SUMS = Program(2.5, 250, 7e8)
"""Means, quantiles, fits and sorts."""
DEPTHS = Program(10, 150, 1e8)
"""Depths, and the deepest of the rows."""
MEDIANS = Program(23, 40, 1e8)
"""The search for a Tukey median, most of whose time on a device goes to launches."""
FUSED_MEDIANS = Program(2.5, 320, 1e8)
"""The same in the plane by the CUDA kernel, for which only the draws are compiled."""
SEARCHES = Program(70, 100, 1e8)
"""Searches of directions, with the whitening of high breakdown that they start from."""


def backend(name: Backend) -> AbstractContextManager[Any]:
    """Choose where work runs, within a `with` block and in this thread.

    The environment variable `JAXBOOT_BACKEND` chooses it for a whole process. The draws are the
    same on every back end, and the values agree to their rounding.

    Args:
        name: `"auto"` sends a job to an accelerator if that should save time, and keeps the rest on
            the CPU. `"jax"` runs everything on JAX's default device, as the programs that an
            accelerator would get. `"native"` stays on the CPU, in jaxboot's own compiled code
            wherever that covers the work.

    Returns:
        A context manager.

    Example:
        >>> import jaxboot as jb
        >>> with jb.backend("jax"):
        ...     jb.bootstrap([2.0, 3.0, 5.0, 7.0], "mean", key=0).backend
        'jax'
    """
    return platforms.choice(_checked("backend", name))


def chosen() -> str:
    """The back end in force."""
    return _checked(platforms.ENVIRONMENT, platforms.asked_backend())


def _checked(what: str, name: Any) -> str:
    check_choice(what, name, get_args(Backend))
    if name == "native" and native.kernels is None:
        raise ValueError(
            "The back end 'native' was not built. Use 'auto' or 'jax', or run `jaxboot devices` "
            "to see how to get it."
        )
    return name


def as_accelerator(device: Any = None) -> bool:
    """Whether programs for `device`, by default JAX's, take the form that suits an accelerator."""
    return chosen() == "jax" or (device or devices.default_device()).platform != "cpu"


def on_device(work: float, *inputs: Any, program: Program = SUMS) -> bool:
    """Whether a job outside any trace goes to the default device as an accelerator's program."""
    if chosen() != "auto":
        return chosen() == "jax"
    if devices.user_chose_device() or held_by_accelerator(inputs):
        return devices.default_device().platform != "cpu"
    one_core = work / program.numbers_per_second
    on_cpu = one_core / devices.host_threads()
    # Asking for the device starts JAX's runtime, which a small job may never need.
    quicker = program.seconds(one_core, program.compile_seconds, 1) < on_cpu
    return quicker and devices.default_device().platform != "cpu"


def natively(work: float = 0) -> bool:
    """Whether a native kernel, if one covers it, takes a job."""
    return native.kernels is not None and chosen() != "jax" and not on_device(work)


def held_by_accelerator(*inputs: Any) -> bool:
    """Whether any of these arrays, or of the arrays in a tuple of them, is on an accelerator."""
    return any(
        held_by_accelerator(*one)
        if isinstance(one, tuple)
        else isinstance(one, jax.Array)
        and not isinstance(one, jax.core.Tracer)
        and any(device.platform != "cpu" for device in one.devices())
        for one in inputs
    )


def devices_for(work: float, program: Program = SUMS) -> list[Any]:
    """The devices to share a compiled job: the default ones, or the CPU beside an accelerator."""
    # This job compiles on either, so only what an accelerator's compiler adds counts against it.
    extra = replace(program, compile_seconds=EXTRA_COMPILING * program.compile_seconds)
    return devices.all_devices() if on_device(work, program=extra) else host_devices()


def host_devices() -> list[Any]:
    """The devices for a compiled job that stays on the CPU."""
    if (usual := devices.all_devices())[0].platform == "cpu":
        return usual
    try:
        return jax.local_devices(backend="cpu")[:1]
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out.
        return usual


def in_turn(among: Sequence[Any]) -> Callable[[], Any]:
    """A function that gives each of these devices in turn, to whichever thread asks."""
    turns = itertools.count()
    return lambda: among[next(turns) % len(among)]


def placed_on(device: Any) -> AbstractContextManager[Any]:
    """The scope in which programs run on `device`."""
    return nullcontext() if device == devices.default_device() else jax.default_device(device)
