"""`benchmarks/on_gpu.sh` keeps to its time, and loses nothing when a step goes wrong."""

import json
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

import pytest
from filelock import FileLock

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
Journal = runpy.run_path(str(BENCHMARKS / "on_gpu" / "journal.py"))["Journal"]


@pytest.fixture
def journal(tmp_path):
    return Journal(tmp_path, BENCHMARKS / "on_gpu")


def run(journal, *programs, seconds=60):
    """The saved entry of a step whose processes run these programs."""
    start = "import os, subprocess, sys, time; from journal import report\n"
    commands = [[sys.executable, "-c", start + program] for program in programs]
    journal.run("step", commands, time.monotonic() + seconds, {})
    return json.loads(journal.path.read_text())["steps"][-1]


def test_a_row_is_saved_while_its_step_still_runs(journal):
    wait = f"while 'early' not in open({str(journal.path)!r}).read(): time.sleep(0.01)"
    step = run(journal, f"print(end='...', flush=True); report({{'early': 1}})\n{wait}", seconds=20)
    assert (step["status"], step["rows"]) == ("passed", [{"early": 1}])


def test_a_process_that_dies_fails_its_step_and_keeps_its_rows(journal):
    dies = "report({'n': 2}); print('last words', flush=True); os.kill(os.getpid(), 9)"
    step = run(journal, "report({'n': 1})", dies)
    assert step["status"] == "failed"
    assert sorted(row["n"] for row in step["rows"]) == [1, 2]
    assert "[step] last words" in journal.log.read_text()


@pytest.mark.slow
def test_a_step_that_overruns_is_stopped_with_its_children(journal, tmp_path):
    lock = str(tmp_path / "lock")
    child = (
        f"import fcntl, time; from journal import report; held = open({lock!r}, 'w'); "
        "fcntl.flock(held, fcntl.LOCK_EX); report({'locked': True}); time.sleep(60)"
    )
    step = run(journal, f"subprocess.run([sys.executable, '-c', {child!r}])", seconds=2)
    assert (step["status"], step["rows"]) == ("out of time", [{"locked": True}])
    assert step["seconds"] < 10
    with FileLock(lock, timeout=5):  # It would still be held if the child lived.
        assert run(journal, "pass")["status"] == "passed"


@pytest.mark.slow
def test_the_script_fails_within_its_time_when_nothing_can_finish(tmp_path):
    command = ["bash", BENCHMARKS / "on_gpu.sh", "--seconds=0.2", "--processes=1"]
    environment = os.environ | {"PYTHON": sys.executable, "OUT": str(tmp_path / "out")}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, timeout=30)
    saved = json.loads((tmp_path / "out" / "on_gpu.json").read_text())
    assert (done.returncode, saved["finished"], saved["passed"]) == (1, True, False)
    assert {step["status"] for step in saved["steps"]} == {"out of time"}
