"""A progress bar on standard error that appears only once the work proves long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from jaxboot._core.checks import check_flag

# How long work runs before a bar that was not asked for appears.
S = TypeVar("S", bound=Sized)

_PATIENCE_SECONDS = 1.5


@contextmanager
def progress_bar(total: int, show: bool | None, title: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done.

    `show=None` draws the bar on long work in a terminal or a notebook.
    """
    if show is None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        due = time.monotonic() + _PATIENCE_SECONDS if watched else float("inf")
    else:
        due = 0.0 if check_flag("progress", show) else float("inf")
    bar: Any = None
    done = 0

    with ExitStack() as stack:

        def advance(amount: int) -> None:
            nonlocal bar, done
            done += amount
            if bar is None and time.monotonic() >= due and (show or done < total):
                bar = stack.enter_context(_rich_bar(transient=not show))
                bar.add_task(title, total=total)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

        advance(0)
        yield advance


def counted(blocks: Iterable[S], total: int, show: bool | None, title: str) -> Iterator[S]:
    """The blocks, under a bar that counts their rows."""
    with progress_bar(total, show, title) as advance:
        for block in blocks:
            yield block
            advance(len(block))


def _rich_bar(transient: bool) -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        transient=transient,
        redirect_stdout=False,
    )
