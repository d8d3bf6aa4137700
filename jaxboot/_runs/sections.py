"""The tables of a config that tasks share, and the checks of their names and options."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from jaxboot._core.backend import Backend
from jaxboot._core.checks import check_level, suggest
from jaxboot._core.keys import fresh_seed
from jaxboot._core.registry import Registry
from jaxboot._runs.reading.sources import locate

T = TypeVar("T")


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _digits(value: Any) -> Any:
    """An integer as text: a column may be named 2020, and the shell eats the quotes around it."""
    return str(value) if type(value) is int else value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _distinct(values: list[T]) -> list[T]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value!r} is listed twice. List it once.")
        seen.add(value)
    return values


def _absolute(path: str, info: ValidationInfo) -> str:
    return locate(path, info.context["folder"] if info.context else Path.cwd())


def _scheduler(where: str, info: ValidationInfo) -> str:
    return _absolute(where, info) if where.endswith(".json") else where


Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]  # TOML's integers are signed.
Location = Annotated[str, AfterValidator(_absolute)]
Text = Annotated[str, BeforeValidator(_digits)]
# Lists, of which a single item may be written without brackets.
ListOf = Annotated[list[T], BeforeValidator(as_list)]
OneOrMore = Annotated[list[T], Field(min_length=1), BeforeValidator(as_list)]
Names = Annotated[OneOrMore[Text], AfterValidator(_distinct)]
_Level = Annotated[float, AfterValidator(lambda value: check_level(value, "A level"))]
Levels = Annotated[OneOrMore[_Level], AfterValidator(_distinct)]


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Name the config key in an error about its value."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{key}: {error}") from error


class Section(BaseModel):
    """A table with a fixed set of keys, whose values are never converted from another type."""

    model_config = ConfigDict(strict=True, extra="allow", frozen=True)

    @property
    def options(self) -> dict[str, Any]:
        """The keys that are not the table's own."""
        return dict(self.model_extra or {})

    def option_names(self) -> list[str]:
        """The keys allowed besides the table's own."""
        return []

    @model_validator(mode="after")
    def _refuse_unknown_keys(self) -> Any:
        known = [*type(self).model_fields, *self.option_names()]
        for key in self.options:
            if key not in known:
                raise ValueError(f"Unknown key {key!r}. {suggest(key, known)}")
        return self


def options_of(registry: Registry[Any], name: str, n_arguments: int = 0) -> list[str]:
    """The options of a registered entry that is given `n_arguments` besides."""
    return list(inspect.signature(registry[name]).parameters)[n_arguments:]


class PlotSection(Section):
    """`[plot]`: the run's picture.

    Attributes:
        format: `"png"`, `"pdf"` or `"svg"`.
        title: By default a bootstrap's statistic and scheme; `""` for none.
        labels: The text on the axis of a column or component: `{ Wind = "Wind speed (mph)" }`.
        show_data: Draw the observations beside the regions, for a statistic of location.
    """

    format: Literal["png", "pdf", "svg"] = "png"
    title: Text | None = None
    labels: dict[str, Text] = Field(default={})
    show_data: bool = False


class ComputeSection(Section):
    """`[compute]`: where and how to run. None of it changes a replicate.

    Attributes:
        backend: `"auto"`, `"jax"` or `"native"`, as for `jaxboot.backend`.
        platform: `"cpu"`, `"gpu"` or `"tpu"`. If JAX lacks it, the run fails before it reads the
            data.
        devices: How many local devices share the replicates; by default all. The native kernels use
            every core without this.
        scheduler: The address of a Dask scheduler, as in `"tcp://host:8786"`, or the path of its
            `.json` file. Its workers share a bootstrap, a permutation test or a coverage study.
        compilation_cache: A folder or URL in which JAX keeps compiled programs between runs. Use
            one that only you can write to.
        checkpoint_seconds: The most work that a kill can lose, besides the blocks in flight.
        memory_gb: What the replicates may take in memory, with the copies that regions make. By
            default half of the host's, or of the limit that a container or Slurm sets.
    """

    backend: Backend | None = None
    platform: Literal["cpu", "gpu", "tpu"] | None = None
    devices: Count | None = None
    scheduler: Annotated[str, Field(min_length=1), AfterValidator(_scheduler)] | None = None
    compilation_cache: Location | None = None
    checkpoint_seconds: float = Field(default=30.0, ge=0)
    memory_gb: float | None = Field(default=None, gt=0, allow_inf_nan=False)


class TaskConfig(Section):
    """The keys of every task.

    Attributes:
        task: The kind of job. Each has its own keys, below.
        seed: From 0 to 2⁶³ − 1; the same as `key` in Python. By default a fresh one, which is
            recorded.
        module_path: Where to look first for `"my_module:my_function"`; by default the config's
            folder.
    """

    task: str = "bootstrap"
    seed: Seed = Field(default_factory=fresh_seed)
    module_path: Location | None = None
    compute: ComputeSection = ComputeSection()
    plot: PlotSection = PlotSection()
