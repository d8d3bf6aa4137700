"""The interval that users get, and how it is put together from components."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from jaxboot._core.checks import check_choice, check_level
from jaxboot._core.layout import Layout, flatten
from jaxboot._core.notes import warn
from jaxboot._core.text import Tabulated, format_numbers
from jaxboot._intervals.components import Components, Note, no_notes
from jaxboot._intervals.methods import METHODS
from jaxboot._policy.plan import Plan

Alternative = Literal["two-sided", "less", "greater"]
ALTERNATIVES = get_args(Alternative)
# For the Monte Carlo error, the replicates are dealt into this many groups: a power of two.
_HADAMARD_ORDER = 32
# Bounds the cost of that error. With more replicates it is scaled from that of the first so many.
_MAX_REPLICATES_FOR_ERROR = 500_000


@dataclass(frozen=True)
class Request:
    """The interval that is asked for, checked. `asked` is the method by the user's name for it."""

    level: float
    method: str
    alternative: str
    asked: str = ""

    @staticmethod
    def of(level: Any, method: Any, alternative: Any, plan: Plan) -> Request:
        """Check a user's arguments. The `plan` says what `"auto"` and `"best"` stand for."""
        asked = check_method(method)
        alternative = check_choice("alternative", alternative, ALTERNATIVES)
        return Request(check_level(level), plan.method_for(asked), alternative, asked)


def check_method(method: Any) -> str:
    """Return a user's method in lower case."""
    method = method.lower() if isinstance(method, str) else method
    return check_choice("interval method", method, ["auto", "best", *METHODS])


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Tabulated):
    """An interval for each component of a statistic. It unpacks as `low, high`.

    Attributes:
        low, high: Shaped like the estimate. A one-sided interval has one infinite end.
        level: The confidence, or for a Bayesian scheme the posterior probability.
        method: The method that made it; never `"auto"` or `"best"`. If several statistics got
            different ones, it lists them.
        alternative: `"two-sided"`, `"less"` (an upper bound) or `"greater"` (a lower bound).
        labels: A name for each component, in flattened order.
        notes: Approximations and fallbacks that were needed.
        adjusted_level: If calibrated, the nominal level that was used for each component.
        simultaneous: Whether the level is that of all the intervals holding together.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> interval = jb.bootstrap(x, key=0).interval(alternative="less")
        >>> print(interval.method, interval.low, f"{interval.high:.0f}")
        bca -inf 170
    """

    low: Any
    high: Any
    level: float
    method: str
    alternative: str
    labels: tuple[str, ...]
    notes: tuple[str, ...]
    adjusted_level: Any
    _estimate: np.ndarray
    _errors: Callable[[], tuple[Any, Any]] | None
    simultaneous: bool = False

    @cached_property
    def monte_carlo_error(self) -> tuple[Any, Any]:
        """The standard deviations of `low` and of `high` between seeds, at this nominal level."""
        assert self._errors is not None
        return self._errors()

    def __getstate__(self) -> dict[str, Any]:
        return {"monte_carlo_error": self.monte_carlo_error, **vars(self), "_errors": None}

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, position: int) -> Any:
        return (self.low, self.high)[position]

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        low, high = flat_ends(self)
        rows = []
        for label, estimate, *ends in zip(self.labels, self._estimate, low, high, strict=True):
            # An infinite end says nothing of how many digits matter in the other.
            first, last = (float(end if np.isfinite(end) else estimate) for end in ends)
            rows.append([label, *format_numbers(ends, abs(last - first))])
        title, header = f"{100 * self.level:g}% {self.method} interval", ["", "low", "high"]
        title += "s, simultaneous" * self.simultaneous
        if self.adjusted_level is not None:
            title, header = f"{title}, calibrated", [*header, "adjusted level"]
            for row, level in zip(rows, flatten(self.adjusted_level), strict=True):
                row.append(f"{level:.4f}")
        return title, header, rows


def flat_ends(interval: Interval) -> tuple[np.ndarray, np.ndarray]:
    """The two ends as vectors, in the order of the labels."""
    return flatten(interval.low), flatten(interval.high)


class Remarks:
    """Collects the methods' notes, so that each is given once with the components it concerns.

    `span` is the block of components that the next masks refer to.
    """

    def __init__(
        self, labels: tuple[str, ...], cautions: Sequence[tuple[np.ndarray, str]] = ()
    ) -> None:
        self.labels = labels
        self.span: Any = slice(None)
        self._named: dict[tuple[str, bool], dict[str, None]] = {}
        for rows, text in cautions:
            self.note(rows, text, True)

    def note(self, rows: np.ndarray, text: str, loud: bool) -> None:
        """Record `text` for the components in the mask `rows`. If `loud`, it is also a warning."""
        if rows.any():
            places = np.arange(len(self.labels))[self.span][rows]
            named = self._named.setdefault((text, loud), {})
            named.update(dict.fromkeys(self.labels[at] for at in places))

    def sentences(self) -> list[str]:
        """A sentence for each note. This also issues the warnings."""
        notes = []
        for (text, loud), named in self._named.items():
            more = f" and {len(named) - 3} more" if len(named) > 3 else ""
            message = f"{', '.join(list(named)[:3])}{more}: {text}"
            notes.append(warn(message) if loud else message)
        return notes


Ends = Callable[[Components], np.ndarray]
"""Gives the `(2, rows)` ends of a block of components."""


def build_interval(
    blocks: Callable[[Note], Iterator[tuple[np.ndarray, Components, Ends]]],
    layout: Layout,
    remarks: Remarks,
    request: Request,
    adjusted: np.ndarray | None,
    simultaneous: bool,
    last_notes: Callable[[], list[str]],
) -> Interval:
    """Assemble an `Interval` from blocks of components, each with its places and its ends."""
    parts, estimates, places = [], [], []

    def errors() -> tuple[Any, Any]:
        found = [_monte_carlo_error(ends_of, one) for _, one, ends_of in blocks(no_notes)]
        low, high = map(layout.unflatten, np.hstack(found)[:, order])
        return low, high

    for span, components, ends_of in blocks(remarks.note):
        remarks.span = span
        parts.append(ends_of(components).astype(components.drawn.dtype))
        estimates.append(components.estimate[:, 0])
        places.append(span)
    notes, order = (*remarks.sentences(), *last_notes()), np.concatenate(places).argsort()
    low, high = map(layout.unflatten, np.hstack(parts)[:, order])
    used = None if adjusted is None else layout.unflatten(adjusted)
    facts = request.level, request.method, request.alternative, remarks.labels
    return Interval(
        low, high, *facts, notes, used, np.concatenate(estimates)[order], errors, simultaneous
    )


def _monte_carlo_error(ends_of: Ends, components: Components) -> np.ndarray:
    """The standard deviation of each end between seeds, by balanced half-samples of replicates.

    Ends from halves of the replicates vary about as much as ends from all of them do between seeds.
    The rows of a Hadamard matrix pick the halves.
    """
    from scipy.linalg import hadamard

    rows, count = components.drawn.shape
    if count < _HADAMARD_ORDER:
        return np.full((2, rows), np.nan)
    groups = np.arange(min(count, _MAX_REPLICATES_FOR_ERROR)) % _HADAMARD_ORDER
    halves = (np.flatnonzero(signs[groups] > 0) for signs in hadamard(_HADAMARD_ORDER)[1:])
    ends = np.array([ends_of(components.subset(half)) for half in halves])
    with np.errstate(invalid="ignore"):
        spread = np.where(ends == ends[0], 0, ends - ends[0]).std(axis=0)
    return spread * np.sqrt(len(groups) / count)
