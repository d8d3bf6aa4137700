"""The manual's command builds the kernel with nvcc, for GPUs that need not be here."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core import cuda
from jaxboot_kernels.cuda import ENVIRONMENT, TARGET, Kernel

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not shutil.which("nvcc"), reason="There is no nvcc.")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The library, and what its build printed."""
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "pip", "install", "-v", "--target", site, "./kernels/cuda"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return site / "jaxboot_cuda" / "libjaxboot_cuda.so", done.stdout + done.stderr


def test_ptxas_spills_nothing_and_leaves_room_for_four_blocks(installed):
    log = installed[1]
    assert re.findall(r"entry function '\w+' for '(\w+)'", log) == ["sm_80", "sm_90"]
    assert re.findall(r"(\d+) bytes spill", log) == ["0"] * 4
    assert [int(count) <= 128 for count in re.findall(r"Used (\d+) registers", log)] == [True] * 2


def test_a_new_process_finds_it_and_on_a_cpu_leaves_it_alone(installed):
    program = (
        "import sys; sys.path.append(sys.argv[1]); from jaxboot._core import cuda, backend\n"
        "with backend.backend('jax'): print(cuda.is_installed(), cuda.takes(9), cuda.failure())"
    )
    command = [sys.executable, "-c", program, installed[0].parents[1]]
    assert subprocess.check_output(command, text=True).split() == ["True", "False", "None"]


def test_a_gpu_that_cuda_cannot_reach_is_warned_of(installed, monkeypatch):
    if Kernel.load(str(installed[0])).most_rows():
        pytest.skip("CUDA has a device here.")
    monkeypatch.setenv(ENVIRONMENT, str(installed[0]))
    monkeypatch.setattr(cuda, "_verdict", cuda._Verdict())
    with pytest.warns(jb.JaxbootWarning, match="finds no device"):
        assert not cuda.takes(100, SimpleNamespace(platform="gpu"))


@pytest.mark.skipif(not find_spec("jax_cuda13_plugin"), reason="It needs the 4 GB of jax[cuda13].")
def test_xla_compiles_the_call_for_an_h100(installed):
    command = [sys.executable, "benchmarks/accelerators.py", "h100", "statistic/tukey", "--fused"]
    subprocess.run(command, cwd=ROOT, env=os.environ | {ENVIRONMENT: str(installed[0])}, check=True)


def test_a_program_for_a_gpu_calls_it_and_one_for_a_cpu_does_not(monkeypatch):
    monkeypatch.setattr(cuda, "_verdict", cuda._Verdict(most_rows=100))
    monkeypatch.setattr(cuda, "takes", lambda n: True)
    data = np.random.default_rng(0).normal(size=(20, 2))
    traced = jax.jit(lambda key: jb.replicate(key, data, "tukey_median", "efron", 9)).trace(0)
    texts = (traced.lower(lowering_platforms=(one,)).as_text() for one in ("cuda", "cpu"))
    assert [f"custom_call @{TARGET}" in text for text in texts] == [True, False]
