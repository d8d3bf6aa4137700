"""The fused kernel of `kernels/cuda`, if the package jaxboot-cuda has installed it.

It is a twin of `depth.medians.plane_medians`, which a program reaches through `jax.ffi`.
"""

from __future__ import annotations

import ctypes
import importlib.util
import os
from dataclasses import dataclass
from functools import cache

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

ENVIRONMENT = "JAXBOOT_CUDA"
"""The path of a build to use in place of the installed one, or `off`."""

TARGET = "jaxboot_plane_medians"


def library_path() -> str | None:
    """Where the kernel is, unless it is absent or turned off. This loads nothing."""
    asked = os.environ.get(ENVIRONMENT)
    return None if asked == "off" else asked or _installed()


@cache
def _installed() -> str | None:
    package = importlib.util.find_spec("jaxboot_cuda")
    folders = list(package.submodule_search_locations or ()) if package else []
    return os.path.join(folders[0], "libjaxboot_cuda.so") if folders else None


@dataclass(frozen=True)
class Kernel:
    """A loaded build.

    Attributes:
        platform: `"cuda"`, or for the tests' build `"cpu"`.
    """

    library: ctypes.CDLL
    platform: str

    @staticmethod
    @cache
    def load(path: str) -> Kernel:
        """Open the library. This neither starts CUDA nor tells JAX of it."""
        library = ctypes.CDLL(path)
        library.jaxboot_platform.restype = ctypes.c_char_p
        return Kernel(library, library.jaxboot_platform().decode())

    def most_rows(self) -> int:
        """The most rows that a block has room for on every device; 0 if CUDA reaches none."""
        return self.library.jaxboot_most_rows()

    def register(self) -> None:
        """Tell XLA of the kernel."""
        handler = jax.ffi.pycapsule(getattr(self.library, TARGET))
        jax.ffi.register_ffi_target(TARGET, handler, "CUDA" if self.platform == "cuda" else "cpu")


def plane_medians(
    data: Float[Array, "#batch n 2"], weights: Float[Array, "batch n"], rounding: float
) -> Float[Array, "batch 2"]:
    """The kernel's medians: NaN for bad input, and infinity where another route must search.

    `rounding` is the relative error of the weights. 64-bit types must be on.
    """
    shape = jax.ShapeDtypeStruct((len(weights), 2), np.float64)
    errors = {"spacing": np.float64(np.finfo(data.dtype).eps), "rounding": np.float64(rounding)}
    call = jax.ffi.ffi_call(TARGET, shape, vmap_method="broadcast_all")
    return call(data.astype(np.float64), weights.astype(np.float64), **errors).astype(data.dtype)
