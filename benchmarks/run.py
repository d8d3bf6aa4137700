"""Print jaxboot's speed beside its peers': `python benchmarks/run.py [ROW ...]`.

It runs on JAX's default device, so unchanged on a GPU or TPU. Each row gets a process of its own,
so that its first call compiles everything that it needs.
"""

from __future__ import annotations

import argparse
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path

import jax

from harness import ROWS, Comparison, PeerMissing

LINE = "{:<60} {:<20} {:>9} {:>9} {:>9} {:>8} {:>8} {:>7}  {}"


def seconds(time: float) -> str:
    """A time in the unit that suits it."""
    unit, name = (1, "s") if time >= 1 else (1e-3, "ms") if time >= 1e-3 else (1e-6, "µs")
    return f"{time / unit:.3g} {name}"


def times(ratio: float) -> str:
    """A ratio to three digits."""
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def line(comparison: Comparison) -> str:
    """One comparison as a line of the table."""
    ours, peer, target = comparison.ours, comparison.peer, comparison.target
    missed = target is not None and peer.warm / ours.warm < target
    return LINE.format(
        comparison.work,
        comparison.peer_name,
        *map(seconds, (peer.warm, ours.first, ours.warm)),
        times(peer.first / ours.first),
        times(peer.warm / ours.warm),
        "" if target is None else times(target),
        ("MISSED " if missed else "") + comparison.remark,
    ).rstrip()


def run_row(name: str) -> None:
    """Run one row in this process."""
    jax.devices()  # Starting the backend is no part of a first call.
    try:
        found = ROWS[name]()
    except PeerMissing as missing:
        print(f"{name}: skipped, as {missing} is not installed")
        return
    for comparison in found if isinstance(found, list) else [found]:
        print(line(comparison))


def describe_machine() -> None:
    """Name the device and the versions."""
    devices, cpuinfo = jax.devices(), Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((x.partition(": ")[2] for x in lines if "model name" in x), platform.processor())
    print(f"Device: {len(devices)} × {devices[0].device_kind} ({devices[0].platform})")
    print(f"Host: {cpu}, {os.cpu_count()} cores")
    print(f"Python {platform.python_version()}, JAX {jax.__version__}\n")
    titles = "work", "peer", "peer", "first", "warm", "first", "warm", "target", ""
    print(LINE.format(*titles).rstrip())


def main() -> int:
    """Run the chosen rows, or all. This process never opens the device, which a TPU would lock."""
    for module in sorted(Path(__file__).parent.glob("rows/[!_]*.py")):
        importlib.import_module(f"rows.{module.stem}")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of: {', '.join(ROWS)}")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child is not None:
        run_row(arguments.child) if arguments.child else describe_machine()
        return 0
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(unknown)}")
    names = ["", *(arguments.rows or ROWS)]
    statuses = [subprocess.call([sys.executable, __file__, "--child", name]) for name in names]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
