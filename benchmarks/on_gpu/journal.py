"""Running steps against a deadline, and keeping all that they report in one JSON file.

A step is one or more processes. Each reports by calling `report`, and the rest of what it prints
goes to a log. The file is replaced after every report, so it is whole whenever the run stops.
"""

from __future__ import annotations

import json
import os
import resource
import signal
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

Row = dict[str, Any]

_MARK = "on_gpu row: "
_GRACE_SECONDS = 0.5
# A copy, since pytest and the steps' libraries redirect the original.
_TO_JOURNAL = os.dup(1)
_one_report = threading.Lock()


def report(row: Row) -> None:
    """From a step's process, add a row to the step's entry."""
    with _one_report:
        os.write(_TO_JOURNAL, f"\n{_MARK}{json.dumps(row, allow_nan=False)}\n".encode())


class Journal:
    """`on_gpu.json` and `on_gpu.log` in a folder. Deadlines are on `time.monotonic`'s clock."""

    def __init__(self, folder: Path, cwd: Path, **facts: Any) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path, self.log, self._cwd = folder / "on_gpu.json", folder / "on_gpu.log", cwd
        self.steps: list[Row] = []
        self._content: Row = {"finished": False, "passed": False, **facts, "steps": self.steps}
        self._lock = threading.RLock()
        self.log.write_text("")
        self.note()

    def note(self, **facts: Any) -> None:
        """Add facts about the whole run, and save."""
        with self._lock:
            self._content |= facts
            draft = self.path.with_suffix(".draft")
            draft.write_text(json.dumps(self._content, indent=1) + "\n")
            draft.replace(self.path)

    def run(
        self, name: str, commands: Sequence[Sequence[Any]], deadline: float, env: Mapping[str, str]
    ) -> Row:
        """Run the commands side by side, and stop any that outlast the deadline.

        The step's `status` ends as "passed", "failed", "out of time" or "interrupted".
        """
        start, used = time.monotonic(), _cpu_seconds()
        step: Row = {"name": name, "status": "running", "budget_seconds": max(deadline - start, 0)}
        step["rows"] = []
        self.steps.append(step)
        self.note()
        status = "interrupted"
        try:
            status = self._outcome(step, commands, deadline, env)
        finally:
            seconds = time.monotonic() - start
            with self._lock:
                step |= {"status": status, "seconds": seconds, "cpu_seconds": _cpu_seconds() - used}
                self.note()
            print(f"{name}: {status} ({seconds:.0f} s)")
        return step

    def _outcome(
        self, step: Row, commands: Sequence[Sequence[Any]], deadline: float, env: Mapping[str, str]
    ) -> str:
        if time.monotonic() >= deadline:
            return "out of time"
        processes, readers = [], []
        try:
            for command in commands:
                processes.append(self._start(command, env))
                readers.append(
                    threading.Thread(target=self._read, args=(step, processes[-1]), daemon=True)
                )
                readers[-1].start()
            codes = [one.wait(max(deadline - time.monotonic(), 0)) for one in processes]
            return "failed" if any(codes) else "passed"
        except subprocess.TimeoutExpired:
            return "out of time"
        except OSError as error:
            self._write_log(step, f"{error}\n")
            return "failed"
        finally:
            _stop(processes)
            for reader in readers:
                reader.join(1)

    def _start(self, command: Sequence[Any], env: Mapping[str, str]) -> subprocess.Popen[str]:
        return subprocess.Popen(
            list(map(str, command)),
            cwd=self._cwd,
            env={**os.environ, **env},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            process_group=0,
        )

    def _read(self, step: Row, process: subprocess.Popen[str]) -> None:
        assert process.stdout is not None
        with process.stdout as lines:
            for line in lines:
                row = None
                if line.startswith(_MARK):
                    with suppress(ValueError):  # A kill can cut a row short.
                        row = json.loads(line.removeprefix(_MARK))
                if row is not None:
                    with self._lock:
                        step["rows"].append(row)
                        self.note()
                elif line.strip():
                    self._write_log(step, line)

    def _write_log(self, step: Row, line: str) -> None:
        with self._lock, self.log.open("a", encoding="utf-8") as log:
            log.write(f"[{step['name']}] {line}")


def _stop(processes: Sequence[subprocess.Popen[str]]) -> None:
    """End these processes and all that they started, which would slow the steps that follow."""

    def send(request: signal.Signals) -> None:
        for process in processes:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, request)

    if any(process.poll() is None for process in processes):
        # Ninja puts each compiler in a group of its own, and can pass on a request but not a kill.
        send(signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
    send(signal.SIGKILL)
    with suppress(subprocess.TimeoutExpired):  # One that is stuck in a driver cannot be killed.
        for process in processes:
            process.wait(_GRACE_SECONDS)


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
