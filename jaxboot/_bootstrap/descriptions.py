"""Statistics and schemes as JSON. Built-in ones are stored by name and options; code never is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Any, Literal

import numpy as np

from jaxboot._core.distributions import DISTRIBUTIONS
from jaxboot._core.registry import SAVED_IF_SET, Registry
from jaxboot._core.row_values import RowValues
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Assumptions, Sampler, Scheme
from jaxboot.schemes._registry import SCHEMES, scheme_name
from jaxboot.statistics._base import Alias, Fitted, Inputs, Statistic
from jaxboot.statistics._composites import leaves_of, with_each
from jaxboot.statistics._own.shortcuts import builtin_twin
from jaxboot.statistics._registry import COMPOSITES, STATISTICS

# Before format 4, only a name told what an absent statistic or scheme was.
_KINDS_BY_NAME: dict[str, Any] = {"logconcave_regression": "search", "m_estimator": "minimizer"}
_DRAWS_BY_NAME: dict[str, Any] = {
    "weighted": "weights",
    "dirichlet_process": "prior",
    "muliere_secchi": "prior",
}


class _HoldsCode(Exception):
    """An object has a function among its options."""


@dataclass(frozen=True)
class _AbsentStatistic(Alias):
    """Stands for a user's function in a loaded result.

    Attributes:
        saved: Its traits, unless the file is older than they are.
        equals: The built-in statistic that it was known to equal.
        is_tallied: Whether it had a binomial interval.
    """

    title: str
    failure: str
    saved: Traits | None = None
    equals: Statistic | None = None
    is_tallied: bool = False

    @property
    def name(self) -> str:
        return self.title

    @property
    def traits(self) -> Traits:
        return self.saved or Traits(_KINDS_BY_NAME.get(self.title, "unknown"), failure=self.failure)

    def equivalent(self, samples: Sequence[Sample]) -> Statistic | None:
        return self.equals if self.saved else builtin_twin(vars(np).get(self.title), samples)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        raise ValueError(_absent("statistic", self.title))


@dataclass(frozen=True)
class _AbsentLeaf(_AbsentStatistic):
    """Stands for a function inside a dict or `By`. `function` says how it took the data."""

    function: Any = None

    @property
    def inputs(self) -> Inputs:
        return Inputs(function=self.function)


@dataclass(frozen=True)
class _AbsentScheme(Scheme):
    """Stands for a scheme that held a user's function in a loaded result."""

    title: str
    posterior: bool
    saved: Assumptions | None = None

    @property
    def assumptions(self) -> Assumptions:
        return self.saved or Assumptions(_DRAWS_BY_NAME.get(self.title, "model"), self.posterior)

    def prepare(self, sample: Sample) -> Sampler:
        raise ValueError(_absent("scheme", self.title))

    def _unregistered_name(self) -> str:
        return self.title


_STAND_INS: Registry[Any] = Registry("stand-in", {"function": _AbsentLeaf})
_REGISTRIES: dict[str, Registry[Any]] = {
    one.kind: one for one in (STATISTICS, COMPOSITES, SCHEMES, DISTRIBUTIONS, _STAND_INS)
}
_OF_ROWS = {"kind": "values of rows"}


def made_elsewhere() -> tuple[Statistic, Scheme]:
    """What stands for the statistic and the scheme of replicates that came without them."""
    statistic = _AbsentStatistic("statistic", "are NaN", Traits())
    return statistic, _AbsentScheme("unknown", False, Assumptions("elsewhere"))


def _or_stand_in(statistic: Statistic) -> Statistic:
    try:
        _describe(statistic)
    except _HoldsCode:
        return _AbsentLeaf(
            statistic.name, statistic.traits.failure, function=statistic.inputs.function
        )
    return statistic


def describe_statistic(statistic: Statistic) -> dict[str, Any]:
    """A statistic's entry in `result.json`."""
    try:
        return _describe(
            with_each(statistic, _or_stand_in) if is_composite(statistic) else statistic
        )
    except _HoldsCode:
        return {"name": statistic.name, "options": None, "failure": statistic.traits.failure}


def describe_scheme(scheme: Scheme) -> dict[str, Any]:
    """A scheme's entry in `result.json`. With the statistic's, it tells one run from another."""
    try:
        return _describe(scheme)
    except _HoldsCode:
        facts = {"default_interval": "percentile", "posterior": scheme.assumptions.posterior}
        return {"name": scheme_name(scheme), "options": None, **facts, "independent_rows": True}


def describe_traits(statistic: Statistic, known_as: Statistic, scheme: Scheme) -> dict[str, Any]:
    """The entry `traits`, which says what cannot be told without the code that is not saved."""
    is_other = known_as is not statistic and is_builtin(known_as)
    return {
        "statistic": asdict((statistic if is_other else known_as).traits),
        "equals": _describe(known_as) if is_other else None,
        "scheme": asdict(scheme.assumptions),
    }


def is_builtin(statistic: Statistic) -> bool:
    """Whether it is neither a user's function nor a stand-in for one."""
    each = (leaf.statistic for leaf in leaves_of(statistic))
    return all(STATISTICS.name_of(type(one)) and not one.inputs.function for one in each)


def is_composite(statistic: Statistic) -> bool:
    """Whether it is a dict of statistics, or `By`."""
    return COMPOSITES.name_of(type(statistic)) is not None


def absent_code(statistic: Statistic, scheme: Scheme) -> Literal["statistic", "scheme"] | None:
    """Which of them is only a stand-in, if either is."""
    if any(isinstance(leaf.statistic, _AbsentStatistic) for leaf in leaves_of(statistic)):
        return "statistic"
    return "scheme" if isinstance(scheme, _AbsentScheme) else None


def is_inferred(statistic: Statistic) -> bool:
    """Whether all that is known of it is a name from an old file."""
    return isinstance(statistic, _AbsentStatistic) and statistic.saved is None


def was_tallied(statistic: Statistic) -> bool:
    """Whether it stands for a function of shares or quantiles that had a binomial interval."""
    return isinstance(statistic, _AbsentStatistic) and statistic.is_tallied


def restore_statistic(entry: dict[str, Any], traits: dict[str, Any] | None) -> Statistic:
    """The statistic that an entry describes, or a stand-in that says how to supply it."""
    if entry["options"] is not None:
        kind = COMPOSITES.kind if entry["name"] in COMPOSITES else STATISTICS.kind
        return _restore({**entry, "kind": kind})
    # Format 1 may speak of infinities, which do not count as failed.
    facts = str(entry["name"]), str(entry["failure"]).removesuffix(" or infinite")
    if traits is None:
        return _AbsentStatistic(*facts)
    saved, equals = Traits(**traits["statistic"]), _restore(traits["equals"])
    return _AbsentStatistic(*facts, saved, equals, traits.get("tallied", False))


def restore_scheme(entry: dict[str, Any], traits: dict[str, Any] | None) -> Scheme:
    """The scheme that an entry describes, or a stand-in that says how to supply it."""
    if entry["options"] is not None:
        return _restore({**entry, "kind": SCHEMES.kind})
    saved = None if traits is None else Assumptions(**traits["scheme"])
    return _AbsentScheme(str(entry["name"]), entry["posterior"], saved)


def _describe(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_describe(item) for item in value]
    if isinstance(value, RowValues):
        return _OF_ROWS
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
    if entry == _OF_ROWS:
        return RowValues()
    options = {option: _restore(value) for option, value in entry["options"].items()}
    return _REGISTRIES[entry["kind"]].call(entry["name"], **options)


def _absent(argument: str, name: str) -> str:
    return (
        f"This needs the {argument} {name!r}, but a saved result holds no code. "
        f"Pass it again: jaxboot.load(path, {argument}=...)."
    )
