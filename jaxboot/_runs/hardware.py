"""What JAX sees on this machine, and how to make it see more."""

from __future__ import annotations

import shutil

import jax

from jaxboot._core import devices
from jaxboot._runs.report import Block, Report, format_bytes
from jaxboot_kernels import native

_BUILDS = {
    "cuda13": "an NVIDIA GPU with CUDA 13",
    "cuda12": "an NVIDIA GPU with CUDA 12",
    "tpu": "a Cloud TPU",
}


def describe_devices() -> Report:
    """The local devices, with advice if none is an accelerator."""
    backend = jax.default_backend()
    found = [
        {"name": str(one), "kind": one.device_kind, "memory_bytes": devices.device_memory(one)}
        for one in jax.local_devices()
    ]
    rows = [(one["name"], one["kind"], format_bytes(one["memory_bytes"])) for one in found]
    blocks = [Block(f"JAX {jax.__version__} computes on {backend}", ("", "kind", "memory"), rows)]
    blocks.append(_native_kernels())
    if backend == "cpu":
        if shutil.which("nvidia-smi"):
            blocks.append(Block("This machine has NVIDIA's driver, but JAX is not using a GPU."))
        blocks.append(Block("To use an accelerator, install JAX's build for it beside jaxboot:"))
        blocks += [
            Block(f'  pip install --upgrade "jax[{extra}]"  # {hardware}')
            for extra, hardware in _BUILDS.items()
        ]
    summary = {"jax": jax.__version__, "backend": backend, "devices": found, "native": _variant()}
    return Report(summary, blocks)


def _variant() -> str | None:
    return native.kernels and native.kernels.__name__.rpartition("._")[2]


def _native_kernels() -> Block:
    if native.kernels:
        return Block(
            f"Native CPU kernels are in use: {_variant()}, on {devices.host_threads()} threads. "
            "To run everything through JAX instead, set JAXBOOT_BACKEND=jax."
        )
    if native.variants():
        return Block(f"Native CPU kernels are built, but {native.ENVIRONMENT}=off turns them off.")
    return Block(
        "Native CPU kernels were not built, so everything runs through JAX and first calls wait "
        "for its compiler. To get them, install a C++17 compiler (g++ or clang++) and Python's "
        "headers, and then install jaxboot again with pip's --force-reinstall --no-deps."
    )
