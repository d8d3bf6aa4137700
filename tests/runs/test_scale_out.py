"""The same replicates from several devices, several processes, and a process that is killed."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb
from support import free_port, without_native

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


def flags():
    return "--distributed", f"--coordinator=127.0.0.1:{free_port()}", "--num-processes=2"


def pair(start, *extra_for_second):
    common = flags()
    return start(*common, "--process-id=0"), start(*common, "--process-id=1", *extra_for_second)


def kept():
    return {file.name for file in Path("run/.checkpoint").glob("*.bin")}


def wait_for(goal, process):
    deadline = time.monotonic() + 600
    while len(kept()) < goal and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.002)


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


def test_a_process_whose_data_come_late_is_waited_for(start, expected):
    os.mkfifo("late.csv")
    leader, follower = pair(start, "--data=late.csv")
    with open("late.csv", "w") as pipe:
        time.sleep(2)
        assert leader.poll() is None
        pipe.write(Path("rows.csv").read_text())
    finish(leader), finish(follower)
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)


def test_any_process_that_is_stopped_stops_all_and_the_work_is_kept(start, expected):
    for victim, stop in [(1, signal.SIGTERM), (0, signal.SIGTERM), (1, signal.SIGINT)]:
        before, both = kept(), pair(start)
        wait_for(len(before) + 2, both[0])
        both[victim].send_signal(stop)
        assert "The run was stopped" in finish(both[victim], 1)
        said = finish(both[1 - victim], 1)
        assert said.count("\n") == 1, said
        assert f"Process {victim} stopped. Start all the processes again" in said
        assert kept() > before
    finish(start())
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)


def test_after_a_process_is_killed_the_same_command_resumes(start, expected):
    common = flags()
    for victim in (1, 0):
        before, both = kept(), [start(*common, f"--process-id={at}") for at in (0, 1)]
        wait_for(len(before) + 2, both[0])
        both[victim].kill()
        if victim:
            assert "Start all the processes again" in both[0].stderr.readline()
        both[1 - victim].kill()  # JAX would end it once it had missed heartbeats for 100 s.
        both[0].wait(), both[1].wait()
        assert kept() > before
    for process in [start(*common, f"--process-id={at}") for at in (0, 1)]:
        assert "damaged" not in finish(process)
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)


def test_processes_may_differ_in_their_devices_and_have_a_proxy(start):
    common = (*flags(), "--set=n_resamples=5000", "--set=compute.backend=jax")
    proxy = {"http_proxy": f"http://127.0.0.1:{free_port()}"}
    leader = start(*common, "--process-id=0", JAX_NUM_CPU_DEVICES="2", **proxy)
    follower = start(*common, "--process-id=1", JAX_NUM_CPU_DEVICES="3", **proxy)
    finish(leader), finish(follower)
    with jb.backend("jax"):
        expected = jb.bootstrap(ROWS, n_resamples=5000, key=7).replicates
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)


def test_a_folder_that_the_leader_cannot_use_stops_both(start):
    common = (*flags(), "--out=nosuch://x")
    leader, follower = (start(*common, f"--process-id={at}") for at in (0, 1))
    assert "nosuch" in finish(leader, 2)
    assert "Traceback" not in finish(follower, 1)


@pytest.mark.parametrize("name", ["coverage", "permutation", "calibrated"])
def test_other_tasks_across_processes(start, jaxboot, name):
    config = Path(__file__).parents[2] / "configs" / f"{name}.toml"
    text = config.read_text().replace("faithful.csv", "rows.csv").replace("499, 999", "59, 99")
    text = text.replace("[10, 20, 50]", "[10]").replace("4000", "100").replace("true", "[59, 99]")
    Path("job.toml").write_text(text)
    both = pair(start)
    alone = json.loads(jaxboot("run", "job.toml", "--json").stdout)
    finish(both[0]), finish(both[1])
    together = json.loads(Path("run/result.json").read_text())
    together |= together.pop("summary", {})
    assert {key: together[key] for key in alone} == alone


def test_a_run_killed_at_five_random_moments(start, expected):
    chance = random.Random(0)
    for stop in [signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL, signal.SIGKILL]:
        before, process = kept(), start()
        wait_for(len(before) + chance.randint(1, 4), process)
        time.sleep(chance.uniform(0, 0.01))
        process.send_signal(stop)
        said = finish(process, 1 if stop == signal.SIGTERM else -stop)
        assert stop == signal.SIGKILL or "same command resumes" in said
        assert kept() > before
    finish(start())
    np.testing.assert_array_equal(np.load("run/replicates.npy"), expected)
    assert not list(Path("run").glob(".*"))
