"""The interval of the restricted wild bootstrap: the nulls that its test does not reject."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxboot._engine.restricted import Restricted
from jaxboot._intervals.components import Components

# The nulls that are tried first, in standard errors from the estimate. The p-value need not fall
# steadily with the distance, so the search starts from outside.
_DISTANCES = np.concatenate([2 ** np.arange(12, 5, -1.0), np.geomspace(32, 0.25, 29)])
# Steps of the bisection between two neighbouring distances.
_HALVINGS = 44


def restricted_tests(components: Components) -> list[Restricted]:
    """The restricted test of each row."""
    tests = [one for run, rows in components.origins() for one in run.restricted(rows)]
    if (chosen := components.chosen) is not None:
        tests = [one if one.exact else replace(one, terms=one.terms[:, chosen]) for one in tests]
    blind = np.array([np.isnan(test.error) for test in tests])
    components.note(blind, "the clusters' residuals give no standard error to test it by.", True)
    return tests


def restricted(components: Components, risks: np.ndarray, alternative: str) -> np.ndarray:
    """The low ends and then the high ones, by inverting the test at `(1 or rows, g)` sizes α."""
    tests = restricted_tests(components)
    ends = np.full((len(tests), 2, risks.shape[1]), np.nan)
    sides = {"two-sided": [0, 1], "greater": [0], "less": [1]}[alternative]
    for row, own in enumerate(np.broadcast_to(risks, (len(tests), risks.shape[1]))):
        if not np.isnan(tests[row].error):
            for side in sides:
                reach = [
                    _furthest_accepted(tests[row], 1 - 2 * side, risk, alternative) for risk in own
                ]
                ends[row, side] = tests[row].link(
                    tests[row].estimate - tests[row].error * np.array(reach)
                )
    remark = (
        "so few clusters can reject nothing at this level, so the interval is unbounded. With "
        "jaxboot.schemes.Wild('webb') they can take more values."
    )
    components.note(np.isinf(ends).any(axis=(1, 2)), remark, True)
    return ends.reshape(len(tests), -1)


def _furthest_accepted(test: Restricted, sign: int, risk: float, alternative: str) -> float:
    """The furthest null on one side that the test does not reject, in standard errors."""

    def rejects(size: float) -> bool:
        # A risk is one less a level, and carries the rounding of that.
        return test.pvalue(sign * size, alternative) <= risk + 1e-15

    outer = np.inf
    for inner in [*_DISTANCES, 0.0, *-_DISTANCES[::-1]]:
        if not rejects(inner):
            break
        outer = inner
    for _ in range(_HALVINGS if inner < outer < np.inf else 0):
        middle = (inner + outer) / 2
        inner, outer = (inner, middle) if rejects(middle) else (middle, outer)
    return sign * (inner if outer < np.inf else outer)
