"""The `jaxboot` command. Results go to stdout, everything else to stderr."""

from __future__ import annotations

import json
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from jaxboot._core.notes import JaxbootWarning
from jaxboot._core.provenance import json_ready
from jaxboot._core.text import printable
from jaxboot._core.version import __version__
from jaxboot._runs.report import Report, print_blocks

_DEMO = Path(__file__).parent / "data" / "demo.toml"
_FAILURE, _BAD_INPUT = 1, 2

Config = Annotated[Path | None, typer.Argument(metavar="CONFIG", help="A TOML config.")]
Data = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A CSV file to use as the config's data.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in scheme.name=bayesian."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run in that folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]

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
    run(_DEMO, None, settings, out, overwrite, as_json)


@app.command()
def run(
    config: Config = None,
    data: Data = None,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a config; with --data alone, bootstrap the mean of the numeric columns."""
    from jaxboot._runs import runner
    from jaxboot._runs.config import load_config
    from jaxboot._runs.folder import default_folder

    with _reporting():
        loaded = load_config(config, data=data, settings=settings or ())
        folder = out or default_folder((config or data or Path("run")).stem, overwrite=overwrite)
        report = runner.run(loaded, folder, overwrite=overwrite)
    _print(report, as_json)
    _tell(f"Saved the run in {folder}")
    plot = folder / f"plot.{loaded.plot.format}"
    if plot.exists():
        _tell(f"The plot is {plot}")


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
def devices(as_json: Json = False) -> None:
    """Show what JAX sees, and how to get a GPU or TPU build."""
    from jaxboot._runs.hardware import describe_devices

    with _reporting():
        report = describe_devices()
    _print(report, as_json)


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
