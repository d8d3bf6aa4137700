"""The compiled kernels of `kernels/native`, in the widest variant that this processor can run.

Each is the twin of a JAX kernel, which defines it. `kernels` is None if they were not built.
"""

from __future__ import annotations

import importlib
import os
import threading
from contextvars import ContextVar
from typing import Any

import numpy as np

ENVIRONMENT = "JAXBOOT_NATIVE"
"""Names a variant to use in place of the widest, or is `off`."""

abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
"""In a worker thread: set once nobody waits for its answer."""


def variants() -> list[str]:
    """The instruction sets that were built and can run here, the widest last."""
    try:
        return load("baseline").variants()
    except ImportError:
        return []


def load(variant: str) -> Any:
    """The module of one of the `variants`."""
    return importlib.import_module(f"{__name__}._{variant}")


def _chosen() -> Any:
    asked, known = os.environ.get(ENVIRONMENT), variants()
    if asked and asked not in [*known, "off"]:
        raise ValueError(f"{ENVIRONMENT} must be one of {[*known, 'off']} here, not {asked!r}.")
    return load(asked or known[-1]) if known and asked != "off" else None


kernels: Any = _chosen()


def check_wanted() -> None:
    """Long kernels call this now and then, since Ctrl-C reaches the main thread alone."""
    if (event := abandoned.get()) and event.is_set():
        raise InterruptedError("The answer is no longer wanted.")


def reals(values: Any) -> np.ndarray:
    """A contiguous float64 array, as the kernels take real numbers."""
    return np.ascontiguousarray(values, np.float64)


def codes(values: Any) -> np.ndarray:
    """A contiguous int32 array, as the kernels take indices."""
    return np.ascontiguousarray(values, np.int32)


def given(weights: np.ndarray, counts: bool = False) -> Any:
    """A batch of `(batch, n)` weights that were made elsewhere."""
    return kernels.Batch(kernels.given(reals(weights), counts), 0, 0, len(weights))


def stored(batch: Any) -> Any:
    """The batch with its weights drawn now, once, for several kernels to read."""
    return given(batch.weights(), batch.sampler.counts)


def of_rows(batch: Any, rows: np.ndarray) -> Any:
    """The batch whose weight i is that of row `rows[i]`."""
    return kernels.Batch(
        kernels.clustered(batch.sampler, rows), batch.key, batch.first, batch.count
    )
