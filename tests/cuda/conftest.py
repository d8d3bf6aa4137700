"""Builds of the CUDA kernel's source for a CPU: see emulated/cuda_runtime.h."""

import subprocess
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FLAGS = ["-std=c++17", "-ffp-contract=off", "-DJAXBOOT_VARIANT=on_cpu", "-U_FORTIFY_SOURCE"]
FLAGS += ["-Wall", "-Wextra", "-Werror", "-Wno-unknown-pragmas"]
FLAGS += [f"-I{ROOT / name}" for name in ("kernels/native", "kernels/cuda", "tests/cuda/emulated")]


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """Compiles a file of the tree with some flags, once, and gives the path of what it made."""

    @cache
    def built(source, *flags):
        out = tmp_path_factory.mktemp("build") / "built"
        subprocess.run(["g++", *FLAGS, *flags, "-x", "c++", ROOT / source, "-o", out], check=True)
        return out

    return built
