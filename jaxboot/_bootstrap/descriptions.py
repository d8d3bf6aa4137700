"""Statistics and schemes as JSON. Built-in ones are stored by name and options; code never is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from jaxboot._core.distributions import DISTRIBUTIONS
from jaxboot._core.registry import SAVED_IF_SET, Registry
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Assumptions, Sampler, Scheme
from jaxboot.schemes._registry import SCHEMES, scheme_name
from jaxboot.statistics._base import (
    Fitted,
    Statistic,
)
from jaxboot.statistics._registry import STATISTICS

_REGISTRIES: dict[str, Registry[Any]] = {
    registry.kind: registry for registry in (STATISTICS, SCHEMES, DISTRIBUTIONS)
}
_SCHEME_TRAITS = ("default_interval", "posterior", "independent_rows")


class _HoldsCode(Exception):
    """An object has a function among its options."""


@dataclass(frozen=True)
class _AbsentStatistic(Statistic):
    """Stands for a user's function in a loaded result."""

    title: str
    failure: str

    @property
    def name(self) -> str:
        return self.title

    @property
    def traits(self) -> Traits:
        kind: Any = "search" if self.title == "logconcave_regression" else "unknown"
        return Traits(kind, failure=self.failure)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        raise ValueError(_absent("statistic", self.title))


@dataclass(frozen=True)
class _AbsentScheme(Scheme):
    """Stands for a scheme that held a user's function in a loaded result."""

    title: str
    default_interval: str
    posterior: bool
    independent_rows: bool

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions("model", self.posterior)

    def prepare(self, sample: Sample) -> Sampler:
        raise ValueError(_absent("scheme", self.title))


def describe_statistic(statistic: Statistic) -> dict[str, Any]:
    """A statistic's entry in `result.json`."""
    try:
        return _describe(statistic)
    except _HoldsCode:
        return {"name": statistic.name, "options": None, "failure": statistic.traits.failure}


def describe_scheme(scheme: Scheme) -> dict[str, Any]:
    """A scheme's entry in `result.json`."""
    try:
        return _describe(scheme)
    except _HoldsCode:
        traits = dict(
            zip(_SCHEME_TRAITS, ("percentile", scheme.assumptions.posterior, True), strict=True)
        )
        return {"name": scheme_name(scheme), "options": None, **traits}


def is_builtin(statistic: Statistic, scheme: Scheme) -> bool:
    """Whether neither is a user's function, nor stands in for one."""
    return STATISTICS.name_of(type(statistic)) is not None and not isinstance(scheme, _AbsentScheme)


def restore_statistic(entry: dict[str, Any]) -> Statistic:
    """The statistic that an entry describes, or a stand-in that says how to supply it."""
    if entry["options"] is None:
        # Format 1 may speak of infinities, which do not count as failed.
        failure = str(entry["failure"]).removesuffix(" or infinite")
        return _AbsentStatistic(str(entry["name"]), failure)
    return _restore({**entry, "kind": STATISTICS.kind})


def restore_scheme(entry: dict[str, Any]) -> Scheme:
    """The scheme that an entry describes, or a stand-in that says how to supply it."""
    if entry["options"] is None:
        return _AbsentScheme(str(entry["name"]), *(entry[trait] for trait in _SCHEME_TRAITS))
    return _restore({**entry, "kind": SCHEMES.kind})


def _describe(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_describe(item) for item in value]
    for kind, registry in _REGISTRIES.items():
        if (name := registry.name_of(type(value))) and is_dataclass(value):
            options = {
                field.name: _describe(getattr(value, field.name))
                for field in fields(value)
                if field.metadata != SAVED_IF_SET or getattr(value, field.name) != field.default
            }
            return {"kind": kind, "name": name, "options": options}
    raise _HoldsCode


def _restore(entry: Any) -> Any:
    if isinstance(entry, list):
        return tuple(map(_restore, entry))
    if not isinstance(entry, dict):
        return entry
    options = {option: _restore(value) for option, value in entry["options"].items()}
    return _REGISTRIES[entry["kind"]].call(entry["name"], **options)


def _absent(argument: str, name: str) -> str:
    return (
        f"This needs the {argument} {name!r}, but a saved result holds no code. "
        f"Pass it again: jaxboot.load(path, {argument}=...)."
    )
