"""What a command has to say, and how it reaches the terminal as plain text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.text import format_numbers, printable
from jaxboot._geometry.drawing import percent
from jaxboot._geometry.region import Region


@dataclass(frozen=True)
class Block:
    """A line of text, with a table under it if there are rows. The first column holds names."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Report:
    """The same findings twice: `summary` for programs and `blocks` for people."""

    summary: dict[str, Any]
    blocks: Sequence[Block]


def format_bytes(n_bytes: float) -> str:
    """A size in megabytes or gigabytes."""
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{math.ceil(n_bytes / 1e6)} MB"


def number_table(
    title: str, labels: Sequence[str], columns: Mapping[str, Any], spreads: Any
) -> Block:
    """A row for each label, with its numbers shown to the digits that its spread warrants."""
    rows = [
        [label, *format_numbers([np.ravel(column)[row] for column in columns.values()], spread)]
        for row, (label, spread) in enumerate(zip(labels, np.ravel(spreads).tolist(), strict=True))
    ]
    return Block(title, ["", *(name.replace("_", " ") for name in columns)], rows)


def region_size(region: Region) -> str:
    """Its length, area or volume, in words."""
    size = {1: "length", 2: "area"}.get(region.dimension, "volume")
    return f"{size} {region.volume:.4g}"


def region_table(region: Region, labels: Sequence[str], spreads: Any, title: str = "") -> Block:
    """The size of a region, and the box around it."""
    title = title or f"{percent(region.level)} region ({region.method}), {region_size(region)}"
    if region.adjusted_level is not None:
        title += f", calibrated to the nominal level {region.adjusted_level:.4f}"
    low, high = region.bounds
    return number_table(title, labels, {"from": low, "to": high}, spreads)


def run_report(
    summary: dict[str, Any],
    seed: int,
    heading: Sequence[str],
    tables: Sequence[Block],
    notes: Iterable[str],
) -> Report:
    """What a finished run says."""
    above = map(Block, [*heading, f"Seed: {seed}"])
    below = (Block(f"Note: {note}") for note in dict.fromkeys(notes))
    return Report({**summary, "seed": seed}, [*above, *tables, *below])


def print_blocks(blocks: Sequence[Block]) -> None:
    """Print to stdout. No text is read as markup, and no number is cut to fit the terminal."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=10_000)
    for position, block in enumerate(blocks):
        if position and (block.rows or blocks[position - 1].rows):
            console.print()
        console.print(Text(printable(block.title), style="bold" if block.rows else ""))
        if block.rows:
            table = Table(box=None, header_style="dim", padding=(0, 0, 0, 2))
            for column, name in enumerate(block.header):
                table.add_column(Text(printable(name)), justify="right" if column else "left")
            for row in block.rows:
                table.add_row(*(Text(printable(cell)) for cell in row))
            console.print(table)


def csv_bytes(table: Mapping[str, Sequence[Any]]) -> bytes:
    """Columns as CSV. A name or label that a spreadsheet would run gets a leading apostrophe."""
    import polars as pl  # Here, so that `jaxboot --help` does not wait for it.

    def lines(columns: Iterable[Sequence[Any]]) -> str:
        # By position, since polars takes a name such as ^b$ for a pattern.
        frame = pl.DataFrame({str(at): one for at, one in enumerate(columns)}, strict=False)
        inert = pl.col(pl.String).str.replace(r"^([=@\t\r]|[-+].*[^\d.])", "'$1")
        return frame.fill_nan(None).with_columns(inert).write_csv(include_header=False)

    return (lines([name] for name in table) + lines(table.values())).encode()
