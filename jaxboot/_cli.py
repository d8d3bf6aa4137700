"""The `jaxboot` command. Results go to stdout, everything else to stderr."""

from __future__ import annotations

import _thread
import json
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxboot._core.notes import JaxbootWarning
from jaxboot._core.provenance import json_ready
from jaxboot._core.stores import StoreError
from jaxboot._core.text import printable
from jaxboot._core.version import __version__
from jaxboot._runs.report import Report, print_blocks

if TYPE_CHECKING:
    from jaxboot._runs.storage import Place

_DEMO = Path(__file__).parent / "data" / "demo.toml"
_FAILURE, _BAD_INPUT = 1, 2

Config = Annotated[str | None, typer.Argument(metavar="CONFIG", help="A TOML config, or its URL.")]
Data = Annotated[
    str | None, typer.Option(metavar="FILE", help="A file or URL to use as the config's data.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a config key; may be repeated."),
]
Out = Annotated[
    str | None, typer.Option(metavar="DIR", help="The run folder or URL; by default one in runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run in that folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
ShardOf = Annotated[
    str | None, typer.Option(metavar="I/N", help="Draw only part I of N, counting from 1.")
]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Run as one of several processes.")
]
Coordinator = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Process 0's address; or auto, to detect the cluster."),
]
Processes = Annotated[int | None, typer.Option(metavar="N", help="How many processes there are.")]
ProcessId = Annotated[int | None, typer.Option(metavar="I", help="This one, counting from 0.")]

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxboot {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print it and stop."
        ),
    ] = False,
) -> None:
    """Bootstrap intervals and multivariate regions on JAX."""


@app.command()
def demo(
    settings: Settings = None, out: Out = None, overwrite: Overwrite = False, as_json: Json = False
) -> None:
    """Run the built-in example: wind and temperature in New York, 1973."""
    run(str(_DEMO), None, settings, out, overwrite, as_json)


@app.command()
def run(
    config: Config = None,
    data: Data = None,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    shard: ShardOf = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    num_processes: Processes = None,
    process_id: ProcessId = None,
) -> None:
    """Run a config, or bootstrap the means of a data file.

    If the run was cut short, the same command resumes it. Examples:

    \b
      jaxboot run --data cats.csv
      jaxboot run --data cats.csv --set data.columns=Hwt --set statistic.name=median
      jaxboot run --data cats.csv --set 'region.levels=[0.8,0.95]' --set seed=0
      jaxboot run job.toml --set scheme.name=bayesian --out bayes
    """
    from jaxboot._runs import runner
    from jaxboot._runs.batch.hosts import joined
    from jaxboot._runs.batch.shards import Share
    from jaxboot._runs.config import load_config
    from jaxboot._runs.folder import default_folder
    from jaxboot._runs.storage import as_place

    with _reporting():
        loaded = load_config(config, data=data, settings=settings or ())
        share = None if shard is None else Share.parse(shard)
        if share or distributed:
            runner.check_divisible(loaded, "--shard" if share else "--distributed")
        if not distributed and (coordinator, num_processes, process_id) != (None, None, None):
            raise ValueError("--coordinator, --num-processes and --process-id need --distributed.")
        joining = joined(coordinator, num_processes, process_id) if distributed else nullcontext()
        with joining as team, _stoppable():
            if team and team.index:
                runner.follow(loaded, team)
                return
            place = (
                as_place(out) if out else default_folder(loaded, config or data, share, overwrite)
            )
            with _resumable(place):
                report = runner.run(loaded, place, overwrite=overwrite, share=share, team=team)
    _conclude(report, place, as_json)


@app.command()
def merge(
    folders: Annotated[
        list[str],
        typer.Argument(metavar="DIR...", help="The shards' folders, or one that holds them."),
    ],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder or URL for the whole run.")],
    data: Data = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Join the shards of a run. This reads their config's data, and imports its functions."""
    from jaxboot._runs import runner
    from jaxboot._runs.storage import as_place

    with _reporting():
        place, shards = as_place(out), list(map(as_place, folders))
        report = runner.merge(
            shards, place, data=data, settings=settings or (), overwrite=overwrite
        )
    _conclude(report, place, as_json)


@app.command()
def check(
    config: Config = None, data: Data = None, settings: Settings = None, as_json: Json = False
) -> None:
    """Validate a config and its data, and estimate the memory. Writes nothing."""
    from jaxboot._runs import runner
    from jaxboot._runs.config import load_config

    with _reporting():
        report = runner.check(load_config(config, data=data, settings=settings or ()))
    _print(report, as_json)


@app.command()
def devices(
    check: Annotated[
        bool,
        typer.Option("--check", help="Compare the device with the CPU, and time it."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Show what JAX sees, and how to get a GPU or TPU build."""
    from jaxboot._runs.machine.check import check_device
    from jaxboot._runs.machine.describe import describe_devices

    with _reporting():
        report = check_device() if check else describe_devices()
    _print(report, as_json)
    if check and not report.summary["agrees"]:
        raise typer.Exit(_FAILURE)


def main() -> None:
    """The entry point."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A column's name may not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="jaxboot")


@contextmanager
def _reporting() -> Iterator[None]:
    """Turn warnings and errors into lines on stderr, and errors into an exit status."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _tell(f"Warning: {message}")

    # What a user's function prints must not end up among the results.
    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("always", JaxbootWarning)
        warnings.showwarning = show
        try:
            yield
        except (OSError, MemoryError) as error:
            _tell(f"Error: {str(error) or 'Out of memory.'}")
            raise typer.Exit(_FAILURE) from None
        except (ValueError, TypeError) as error:
            if not _is_refusal(error):
                raise
            _tell(f"Error: {error}")
            raise typer.Exit(_BAD_INPUT) from None


@contextmanager
def _stoppable() -> Iterator[None]:
    """Let SIGTERM save what is done, as Ctrl-C does."""
    catch_signal = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if catch_signal else None
    report = sys.unraisablehook

    def repeat_stop(dropped: sys.UnraisableHookArgs) -> None:
        """Python drops what is raised in a finalizer, and JAX runs one at every collection."""
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            report(dropped)

    sys.unraisablehook = repeat_stop
    try:
        yield
    except KeyboardInterrupt:
        raise InterruptedError("The run was stopped.") from None
    finally:
        sys.unraisablehook = report
        if before is not None:
            signal.signal(signal.SIGTERM, before)


@contextmanager
def _resumable(place: Place) -> Iterator[None]:
    """After any stop, tell the user how to resume the run."""
    from jaxboot._runs.batch.checkpoint import stored_identity
    from jaxboot._runs.folder import Unsent

    try:
        yield
    except (Unsent, ChildProcessError):  # Each says so itself.
        raise
    except StoreError as error:
        raise OSError(f"{error} When it is back, the same command resumes the run.") from None
    except (KeyboardInterrupt, OSError):
        with suppress(OSError):
            if stored_identity(place):
                _tell(f"The work so far is kept in {place}. The same command resumes the run.")
        raise


def _conclude(report: Report, place: Place, as_json: bool) -> None:
    _print(report, as_json)
    _tell(f"Saved the run in {place}")
    with suppress(OSError):
        for name in filter(lambda name: name.startswith("plot."), place.names()):
            _tell(f"The plot is {place / name}")


def _is_refusal(error: Exception) -> bool:
    """Whether jaxboot raised this. An error from inside another library keeps its traceback."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").startswith("jaxboot")


def _tell(message: str) -> None:
    print("\n  ".join(map(printable, message.split("\n"))), file=sys.stderr)


def _print(report: Report, as_json: bool) -> None:
    if as_json:
        print(json.dumps(json_ready(report.summary), indent=2, allow_nan=False))
    else:
        print_blocks(report.blocks)
