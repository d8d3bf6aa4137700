"""The same replicates from several devices, several processes, and a process that is killed."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb
from support import without_native

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="Needs signals.")]

ROWS = np.random.default_rng(0).normal(size=(2000, 2)).round(6)
COUNT = 1_500_000


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("rows.csv", ROWS, "%.6f", ",", header="a,b", comments="")
    compute = "[compute]\ncheckpoint_seconds = 0\ncompilation_cache = 'cache'\n"
    Path("job.toml").write_text(
        f"seed = 7\nn_resamples = {COUNT}\n[data]\npath = 'rows.csv'\n{compute}"
    )
    started = []

    def launch(*arguments, **environment):
        command = [sys.executable, "-m", "jaxboot", "run", "job.toml", "--out=run", *arguments]
        environment = os.environ | {"JAX_PLATFORMS": "cpu"} | environment
        started.append(
            subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()


@pytest.fixture(scope="module")
def expected():
    return jb.bootstrap(ROWS, n_resamples=COUNT, key=7).replicates


def finish(process, status=0):
    said = process.communicate(timeout=600)[1]
    assert process.returncode == status, said
    return said


def pair(start, *extra_for_second):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"--coordinator=127.0.0.1:{probe.getsockname()[1]}"
    common = ("--distributed", address, "--num-processes=2")
    return start(*common, "--process-id=0"), start(*common, "--process-id=1", *extra_for_second)


def test_four_devices(start):
    finish(start("--set=compute.devices=4", JAX_NUM_CPU_DEVICES="4"))
    with without_native():
        expected = jb.bootstrap(ROWS, n_resamples=COUNT, key=7).replicates
    assert json.loads(Path("run/result.json").read_text())["device"]["count"] == 4
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)
    assert list(Path("cache").iterdir())


def test_two_processes(start, expected):
    for process in pair(start):
        finish(process)
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)


def test_processes_with_different_configs_both_stop(start):
    leader, follower = pair(start, "--set=seed=8")
    assert "seed is 7, not 8" in finish(follower, 2)
    assert "Process 1 stopped" in finish(leader, 1)


def test_a_run_killed_at_five_random_moments(start, expected):
    def kept():
        return {file.name for file in Path("run/.checkpoint").glob("*.bin")}

    chance = random.Random(0)
    for stop in [signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL, signal.SIGKILL]:
        before, process = kept(), start()
        goal, deadline = len(before) + chance.randint(1, 4), time.monotonic() + 600
        while len(kept()) < goal and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        time.sleep(chance.uniform(0, 0.01))
        process.send_signal(stop)
        said = finish(process, 1 if stop == signal.SIGTERM else -stop)
        assert stop == signal.SIGKILL or "same command resumes" in said
        assert kept() > before
    finish(start())
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)
    assert not list(Path("run").glob(".*"))
