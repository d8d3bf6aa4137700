"""The interval that users get, and how it is put together from components."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.layout import Layout, leaves
from jaxboot._core.notes import warn
from jaxboot._core.text import format_numbers, text_table
from jaxboot._intervals.methods import METHODS, Component

ALTERNATIVES = ("two-sided", "less", "greater")


@dataclass(frozen=True, eq=False, repr=False)
class Interval:
    """An interval for each component of a statistic. It unpacks as `low, high`.

    Attributes:
        low, high: Shaped like the estimate. A one-sided interval has one infinite end.
        level: The confidence, or for a Bayesian scheme the posterior probability.
        method: The method that made it; never `"auto"`.
        alternative: `"two-sided"`, `"less"` (an upper bound) or `"greater"` (a lower bound).
        labels: A name for each component, in flattened order.
        notes: Approximations and fallbacks that were needed.
    """

    low: Any
    high: Any
    level: float
    method: str
    alternative: str
    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, position: int) -> Any:
        return (self.low, self.high)[position]

    def __repr__(self) -> str:
        low, high = flat_ends(self)
        rows = [
            [label, *format_numbers(ends, abs(ends[1] - ends[0]))]
            for label, *ends in zip(self.labels, low.tolist(), high.tolist(), strict=True)
        ]
        title = f"{100 * self.level:g}% {self.method} interval"
        return "\n".join([title, text_table(["", "low", "high"], rows), *self.notes])


def flat_ends(interval: Interval) -> tuple[np.ndarray, np.ndarray]:
    """The two ends as vectors, in the order of the labels."""
    low, high = (np.concatenate([np.ravel(leaf) for leaf in leaves(end)]) for end in interval)
    return low, high


def build_interval(
    component_at: Callable[[int, Callable[[str, bool], None]], Component],
    layout: Layout,
    labels: tuple[str, ...],
    dtype: np.dtype,
    *,
    level: float,
    method: str,
    alternative: str,
) -> Interval:
    """Apply `method` to each component, and gather what the components remark on."""
    risk = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    tails = np.array([risk, 1 - risk])
    # The shortest half-line that holds the level is the percentile one.
    formula = "percentile" if method == "hdi" and alternative != "two-sided" else method
    remarks: dict[tuple[str, bool], list[str]] = {}
    ends = np.empty((2, len(labels)), dtype)
    for position, label in enumerate(labels):

        def note(text: str, loud: bool, label: str = label) -> None:
            remarks.setdefault((text, loud), []).append(label)

        ends[:, position] = _ends(component_at(position, note), formula, tails)
    if alternative != "two-sided":
        ends[int(alternative == "greater")] = np.inf if alternative == "greater" else -np.inf
    notes = []
    for (text, loud), named in remarks.items():
        more = f" and {len(named) - 3} more" if len(named) > 3 else ""
        message = f"{', '.join(named[:3])}{more}: {text}"
        notes.append(warn(message) if loud else message)
    low, high = map(layout.unflatten, ends)
    return Interval(low, high, level, method, alternative, labels, tuple(notes))


def _ends(component: Component, method: str, tails: np.ndarray) -> np.ndarray:
    values = component.values
    if len(values) == 0 or (
        method not in {"percentile", "hdi"} and not np.isfinite(component.estimate)
    ):
        missing = "no replicate is" if len(values) == 0 else "the estimate is not"
        component.note(f"{missing} finite, so the interval is undefined.", True)
        return np.full(2, np.nan)
    if values[0] == values[-1]:
        component.note("every replicate is the same, so the interval is a single point.", True)
        return values[[0, 0]]
    return METHODS[method](component, tails)
