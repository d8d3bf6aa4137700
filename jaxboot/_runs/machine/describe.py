"""`jaxboot devices` without `--check`: the devices, the native kernels, and what to install."""

from __future__ import annotations

import os
import shutil

import jax

from jaxboot._core import devices
from jaxboot._runs.machine.startup import start_jax, startup_blocks
from jaxboot._runs.report import Block, Report, format_bytes
from jaxboot_kernels import cuda, native

_BUILDS = {
    "cuda13": "an NVIDIA GPU with CUDA 13",
    "cuda12": "an NVIDIA GPU with CUDA 12",
    "tpu": "a Cloud TPU",
}


def describe_devices() -> Report:
    """The local devices. If none is an accelerator: JAX's reason, or else advice."""
    reasons, platform = start_jax(), jax.default_backend()
    found = [
        {"name": str(one), "kind": one.device_kind, "memory_bytes": devices.device_memory(one)}
        for one in jax.local_devices()
    ]
    rows = [(one["name"], one["kind"], format_bytes(one["memory_bytes"])) for one in found]
    blocks = [Block(f"JAX {jax.__version__} computes on {platform}", ("", "kind", "memory"), rows)]
    variant = native.kernels and native.kernels.__name__.rpartition("._")[2]
    blocks.append(_native_kernels(variant))
    fused = cuda.library_path()
    blocks += _cuda_kernel(fused, platform)
    if platform == "cpu":
        blocks += startup_blocks(reasons) or _accelerator_advice()
    summary = {"jax": jax.__version__, "backend": platform, "devices": found, "native": variant}
    return Report(summary | {"cuda_kernel": fused, "startup_errors": reasons}, blocks)


def _accelerator_advice() -> list[Block]:
    lines = []
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        lines.append("JAX_PLATFORMS=cpu keeps JAX from looking for an accelerator.")
    elif shutil.which("nvidia-smi"):
        lines.append("This machine has NVIDIA's driver, but JAX is not using a GPU.")
    lines.append("To use an accelerator, install JAX's build for it beside jaxboot:")
    lines += [f'  pip install --upgrade "jax[{name}]"  # {what}' for name, what in _BUILDS.items()]
    return list(map(Block, lines))


def _cuda_kernel(path: str | None, platform: str) -> list[Block]:
    if path:
        state = "is at {}. To try it, pass --check." if os.path.isfile(path) else "is missing: {}"
        return [Block(f"The Tukey median's CUDA kernel {state.format(path)}")]
    advice = "The Tukey median has a CUDA kernel. With nvcc, in a clone: pip install ./kernels/cuda"
    return [Block(advice)] * (platform == "gpu" and cuda.ENVIRONMENT not in os.environ)


def _native_kernels(variant: str | None) -> Block:
    if variant:
        return Block(
            f"Native CPU kernels are in use: {variant}, on {devices.host_threads()} threads. "
            "To run everything through JAX instead, set JAXBOOT_BACKEND=jax."
        )
    if native.variants():
        return Block(f"Native CPU kernels are built, but {native.ENVIRONMENT}=off turns them off.")
    return Block(
        "Native CPU kernels were not built, so everything runs through JAX and first calls wait "
        "for its compiler. To get them, install a C++17 compiler (g++ or clang++) and Python's "
        "headers, and then install jaxboot again with pip's --force-reinstall --no-deps."
    )
