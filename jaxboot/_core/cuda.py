"""When the CUDA kernel of the planar Tukey median is used, and how it is kept honest.

Before its first use it must give the native kernel's values on some fixed resamples. A program
holds it only inside `allowed`. Outside a trace, whoever enters that scope has a few of the answers
made again natively. After any mismatch or failure this process leaves such medians to the CPU,
since a kernel that faults can take the whole device with it.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxboot._core import backend, devices
from jaxboot._core.chunks import is_lack_of_memory
from jaxboot._core.notes import warn
from jaxboot_kernels import cuda, native

N_RECHECKED = 4
"""Of each chunk of replicates."""


@dataclass
class _Verdict:
    """What this process knows of the kernel. `most_rows` is None until it has been checked."""

    most_rows: int | None = None
    platform: str = "cuda"
    failure: str | None = None


_verdict, _lock = _Verdict(), threading.RLock()
# `jit` keeps apart the programs that are traced under each value.
_allowed: Any = jax.make_user_context(default_value=False)


class Fault(Exception):
    """The kernel has failed and been warned of, so the CPU must do its work."""


@contextmanager
def watched() -> Iterator[None]:
    """Around a run of the kernel and its check: turn any error into a warning and a `Fault`."""
    try:
        yield
    except Exception as error:  # The loader, CUDA and XLA each have their own.
        if is_lack_of_memory(error):
            raise
        with _lock:
            if not _verdict.failure:
                _verdict.failure = (
                    "The CUDA kernel of the Tukey median failed, so the CPU takes its work, and "
                    f"gives the same values. {str(error).partition(chr(10))[0]:.200}"
                )
                warn(_verdict.failure)
        raise Fault from error


def is_installed() -> bool:
    """Whether there is a kernel that has not failed, and the native one to check it by."""
    return bool(cuda.library_path() and native.kernels and not _verdict.failure)


def failure() -> str | None:
    """The warning that was given, if the kernel has failed in this process."""
    return _verdict.failure


def takes(n: int, device: Any = None) -> bool:
    """Whether the kernel serves `n` rows on `device`, by default JAX's. It is checked at first."""
    if not (n and is_installed()):
        return False
    device = device or devices.default_device()
    if backend.chosen() == "native" or not backend.as_accelerator(device):
        return False
    with _lock, suppress(Fault), watched():
        kernel = cuda.Kernel.load(str(cuda.library_path()))
        if device.platform != {"cuda": "gpu"}.get(kernel.platform, kernel.platform):
            return False
        if _verdict.most_rows is None and not _verdict.failure:
            _verdict.platform = kernel.platform
            _verdict.most_rows = devices.outside_trace(partial(_checked, kernel, device))
    return not _verdict.failure and n <= (_verdict.most_rows or 0)


def allowed(is_allowed: bool) -> AbstractContextManager[Any]:
    """The scope in which a program that is traced holds the kernel, which `takes` has approved."""
    return _allowed(is_allowed)


def platform_for(n: int) -> str | None:
    """While tracing: the platform on which the kernel is to take `n` rows, if it is to."""
    return _verdict.platform if _allowed.value and n <= (_verdict.most_rows or 0) else None


def recheck(
    found: np.ndarray, chunk: int, again: Callable[[range], np.ndarray], size: float = 0
) -> None:
    """Raise unless a few of each `chunk` of rows of `found` are what `again` makes of their places.

    An infinite row is unfinished, and so cannot be wrong. `size` is that of the medians, whose
    rounding remains in a difference of them.
    """
    if not len(found):
        return
    eps = float(np.finfo(found.dtype).eps)
    # The medians agree to the bit, but what is then made of them may round another way.
    finite = found[np.isfinite(found).all(axis=1)]
    low, high = np.quantile(finite, [0.25, 0.75], axis=0) if len(finite) else (0, 0)
    slack = eps**0.5 * (high - low) + 16 * eps * size
    for first in range(0, len(found), chunk):
        places = range(len(found))[first : first + chunk]
        # Other places in each chunk, since a fault may lie in some of a GPU's blocks only.
        skipped = (first // chunk + 1) * 40503 % max(len(places) - N_RECHECKED + 1, 1)
        places = places[skipped : skipped + N_RECHECKED]
        own, expected = found[places], again(places)
        agree = np.isclose(own, expected, 16 * eps, slack, equal_nan=True).all(axis=1)
        if (wrong := ~agree & ~np.isinf(own).any(axis=1)).any():
            at = wrong.argmax()
            raise ArithmeticError(f"It gave {own[at]} where the CPU gives {expected[at]}.")


def _checked(kernel: cuda.Kernel, device: Any) -> int:
    """The most rows that the kernel takes. Raises unless its medians of `_trials` are right."""
    if not (most := kernel.most_rows()):
        raise RuntimeError("Its CUDA runtime finds no device. The driver may be older than nvcc.")
    kernel.register()
    for data, weights, rounding in _trials(most):
        with jax.enable_x64(True), backend.placed_on(device):
            found = jax.jit(partial(cuda.plane_medians, rounding=rounding))(data[None], weights)
        twin = native.kernels.plane_medians(native.reals(data.T), np.finfo(float).eps, rounding)
        if not np.allclose(found, twin(native.given(weights)), rtol=0, atol=1e-9):
            raise ArithmeticError("Its medians of some fixed resamples differ from the CPU's.")
    return most


def _trials(most: int) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Counts on rows that tie; and continuous weights on as many rows as there is room for."""
    random = np.random.RandomState(0)
    yield random.poisson(2, (150, 2)) * 1.0, random.poisson(1, (8, 150)) * 1.0, 0.0
    yield random.gamma(2, size=(most, 2)), random.exponential(size=(2, most)), 2.0**-52
