"""What `jaxboot devices` does, reported row by row: `device.py describe [--rehearse] | check`."""

from __future__ import annotations

import platform
import sys

from journal import report

from jaxboot._core.devices import core_count
from jaxboot._core.provenance import json_ready
from jaxboot._runs.machine.check import check_device
from jaxboot._runs.machine.describe import describe_devices
from jaxboot._runs.report import print_blocks


def describe(rehearse: bool) -> None:
    """Fails if there is no accelerator, so that a CPU's times cannot be taken for a GPU's."""
    summary = describe_devices().summary
    del summary["native"]  # They are not built yet.
    report(summary | {"python": platform.python_version(), "cores": core_count()})
    if summary["backend"] == "cpu" and not rehearse:
        sys.exit("JAX has no accelerator here. To try the script on the CPU, pass --rehearse.")


def check() -> None:
    found = check_device(lambda row: report(json_ready(row)))
    print_blocks(found.blocks)
    sys.exit(not found.summary["agrees"])


if __name__ == "__main__":
    if sys.argv[1] == "check":
        check()
    else:
        describe("--rehearse" in sys.argv)
