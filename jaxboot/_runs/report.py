"""What a command has to say, and how it reaches the terminal as plain text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxboot._core.text import printable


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


def json_ready(value: Any) -> Any:
    """Plain lists and numbers, with "nan", "inf" and "-inf" as text, as in a saved result."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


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
