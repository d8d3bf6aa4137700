"""The CUDA kernel: `fused.py build SCRATCH [--rehearse]`, or `fused.py compare` to run it."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from build import SOURCES, cmake_install
from journal import report

ROOT = SOURCES.parents[1]


def build(scratch: str, rehearse: bool) -> None:
    """By nvcc. A rehearsal then builds the same source for the CPU, to stand in for that."""
    cmake_install(ROOT / "kernels" / "cuda", scratch, "1")
    library = Path(scratch, "site", "jaxboot_cuda", "libjaxboot_cuda.so")
    if rehearse:
        folders = SOURCES, ROOT / "tests" / "cuda" / "emulated", jax.ffi.include_dir()
        flags = "-std=c++17 -O2 -ffp-contract=off -DJAXBOOT_VARIANT=on_cpu -shared -fPIC -w -x c++"
        command = ["g++", *flags.split(), *(f"-I{folder}" for folder in folders)]
        subprocess.run([*command, ROOT / "kernels/cuda/library.cu", "-o", library], check=True)
    report({"library": str(library)})


def compare() -> None:
    """The kernel alone, against the native one. Fails unless every finished median has its bits."""
    sys.path.append(str(ROOT / "tests"))
    from dirty_data import KINDS, dirty
    from jaxboot._core import cuda
    from jaxboot_kernels import native
    from jaxboot_kernels.cuda import plane_medians

    if not cuda.takes(200):
        sys.exit(cuda.failure() or "The kernel is not used on this device.")
    random, eps, failed = np.random.default_rng(0), float(np.finfo(float).eps), False
    weights = np.vstack([random.poisson(1, (4, 200)), random.exponential(size=(4, 200))])
    program = jax.jit(lambda data: plane_medians(data[None], weights, eps))
    for kind in KINDS:
        data = dirty(kind, 200, 2)
        with jax.enable_x64(True):
            found = np.asarray(program(data))
        expected = native.kernels.plane_medians(native.reals(data.T), eps, eps)(
            native.given(weights)
        )
        left, same = np.isinf(found).any(axis=1), (found == expected).all(axis=1)
        report({"data": kind, "same bits": int(same.sum()), "unfinished": int(left.sum())})
        failed |= not (left | same).all()
    sys.exit(failed)


if __name__ == "__main__":
    if sys.argv[1] == "build":
        build(sys.argv[2], "--rehearse" in sys.argv)
    else:
        compare()
