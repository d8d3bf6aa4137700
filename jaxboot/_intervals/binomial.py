"""Intervals from the binomial law, for shares and quantiles, and for comparisons of two.

Each class stands for k components. Its `ends` takes `(1 or k, g)` one-sided risks, and gives the
`(k, g)` lower and upper bounds. No replicates are used.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxboot._core.normal import ndtr
from jaxboot._core.student import t_quantile

Ends = tuple[np.ndarray, np.ndarray]


class Binomial(Protocol):
    """Components whose intervals come from counting rows. Any that have none get NaN."""

    def take(self, rows: Any) -> Binomial:
        """Some of the components."""

    def ends(self, risks: np.ndarray) -> Ends:
        """The lower and the upper bounds."""


@dataclass(frozen=True, eq=False)
class Shares:
    """Clopper and Pearson's (1934) interval, from effective numbers of events.

    Attributes:
        estimate, degrees: `(k, 1)` values on the data, and degrees of freedom.
        with_hit: `(k, 2)` hits and misses, after one more hit.
        with_miss: `(k, 2)` misses and hits, after one more miss.
        link: `(k, 3)`: the `low`, `high` and `hit_weight` of `Events`.
    """

    estimate: np.ndarray
    degrees: np.ndarray
    with_hit: np.ndarray
    with_miss: np.ndarray
    link: np.ndarray

    def take(self, rows: Any) -> Shares:
        return Shares(*(field[rows] for field in vars(self).values()))

    def ends(self, risks: np.ndarray) -> Ends:
        from scipy.special import betaincinv

        risks = _allowing_for_freedom(risks, self.degrees)
        (more_hits, misses), (more_misses, hits) = (
            np.hsplit(one, 2) for one in (self.with_hit, self.with_miss)
        )
        low = np.where(hits > 0, betaincinv(hits, more_misses, risks), 0)
        high = 1 - np.where(misses > 0, betaincinv(misses, more_hits, risks), 0)
        return value_of_share(low, self.link), value_of_share(high, self.link)


def value_of_share(share: np.ndarray, link: np.ndarray) -> np.ndarray:
    """The statistic, at `(k, g)` shares."""
    low, high, weight = np.hsplit(link, 3)
    fraction = weight * share / (1 + (weight - 1) * share)
    return low * (1 - fraction) + high * fraction


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Order statistics at binomial ranks, interpolated by Nyblom's (1992) rule.

    Under a design the ranks are among the effective number of rows, as Woodruff (1952) has it.

    Attributes:
        estimate, degrees: As for `Shares`.
        level, n: `(k, 1)` levels, and effective numbers of rows.
        ties: `(k, 1)`: from 0 for distinct values, to 1 where the estimate moves only in jumps.
        order_statistics: `(k,)` functions, from ranks that count from 0 to values.
    """

    estimate: np.ndarray
    degrees: np.ndarray
    level: np.ndarray
    n: np.ndarray
    ties: np.ndarray
    order_statistics: np.ndarray

    def take(self, rows: Any) -> Quantiles:
        return Quantiles(*(field[rows] for field in vars(self).values()))

    def ends(self, risks: np.ndarray) -> Ends:
        from scipy.special import betainc

        n, q, risks = self.n, self.level, _allowing_for_freedom(risks, self.degrees)
        tails = np.hstack([risks, 1 - risks])

        def chance(rank: np.ndarray) -> np.ndarray:
            """The chance that the quantile lies below the order statistic of this rank."""
            return betainc(n - rank, rank + 1, 1 - q)

        # Bisect for the two neighbours whose chances lie on either side of each tail.
        below = np.zeros_like(n) + np.zeros(tails.shape, int)
        above = below + n - 1
        while (above - below > 1).any():
            middle = (below + above) // 2
            passed = (chance(middle) > tails) & (middle > below)
            below, above = np.where(passed, below, middle), np.where(passed, middle, above)
        short, over = (tails - chance(below)) * q * (n - above), (chance(above) - tails) * above
        low, high = (
            np.array([at(own) for at, own in zip(self.order_statistics, ranks, strict=True)])
            for ranks in (below, above)
        )
        between = low + (high - low) * np.nan_to_num(short / (short + (1 - q) * over))
        found = np.where(tails > chance(n - 1), np.inf, between)
        lower, upper = np.hsplit(np.where(tails < chance(0 * n), -np.inf, found), 2)
        return lower, upper


@dataclass(frozen=True, eq=False)
class Compared:
    """A difference or a lift, by the method of variance estimates recovery (Zou and Donner, 2008).

    The distance from a side's estimate to its bound stands for its standard error in that
    direction. For a lift those errors go into Fieller's equation.
    """

    first: Shares | Quantiles
    second: Shares | Quantiles
    correlation: np.ndarray
    relative: bool

    def take(self, rows: Any) -> Compared:
        sides = self.first.take(rows), self.second.take(rows)
        return Compared(*sides, self.correlation[rows], self.relative)

    def ends(self, risks: np.ndarray) -> Ends:
        return _at_any_risk(self._ends, risks)

    def _ends(self, risks: np.ndarray) -> Ends:
        first, second = (_Side(one.estimate, *one.ends(risks)) for one in (self.first, self.second))
        if not self.relative:
            ones, centre = np.ones_like(self.correlation), first.estimate - second.estimate
            matrix = np.array([[ones, -self.correlation], [-self.correlation, ones]])
            down = np.array([first.estimate - first.low, second.high - second.estimate])
            up = np.array([first.high - first.estimate, second.estimate - second.low])
            return centre - _reach(down, matrix), centre + _reach(up, matrix)
        first, second = (one.negated(second.estimate < 0) for one in (first, second))
        low = _least_ratio(first, second, self.correlation)
        high = -_least_ratio(first.negated(True), second, -self.correlation)
        return low - 1, high - 1


@dataclass(frozen=True, eq=False)
class Contrast:
    """A rising function of a linear combination of m components, by the same method.

    Attributes:
        terms: Those components.
        estimate, factors: `(m, 1)`: their values on the data, and what each is multiplied by.
        correlation: `(m, m)`, of the products.
    """

    terms: Binomial
    estimate: np.ndarray
    factors: np.ndarray
    correlation: np.ndarray
    link: Callable[[np.ndarray], np.ndarray]

    def ends(self, risks: np.ndarray) -> Ends:
        """For one row of risks."""
        low, high = (
            self._signed(risks)[1:] if len(self.factors) == 1 else _at_any_risk(self._of_sum, risks)
        )
        return self.link(low), self.link(high)

    def _signed(self, risks: np.ndarray) -> _Side:
        return _Side(self.estimate, *self.terms.ends(risks)).negated(self.factors < 0)

    def _of_sum(self, risks: np.ndarray) -> Ends:
        sides, sizes = self._signed(risks), abs(self.factors)
        centre = (sizes * sides.estimate).sum()
        down, up = (
            _reach(sizes * distances, self.correlation[..., None])
            for distances in (sides.estimate - sides.low, sides.high - sides.estimate)
        )
        return centre - down[None], centre + up[None]


@dataclass(frozen=True, eq=False)
class Contrasts:
    """A `Contrast` for each component."""

    each: Sequence[Contrast]

    def take(self, rows: Any) -> Contrasts:
        return Contrasts([self.each[at] for at in np.arange(len(self.each))[rows]])

    def ends(self, risks: np.ndarray) -> Ends:
        rows = np.broadcast_to(risks, (len(self.each), risks.shape[1]))
        low, high = np.hstack(
            [one.ends(own[None]) for one, own in zip(self.each, rows, strict=True)]
        )
        return low, high


class _Side(NamedTuple):
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def negated(self, where: Any) -> _Side:
        estimate, low, high = self
        pairs = zip((-estimate, -high, -low), self, strict=True)
        return _Side(*(np.where(where, *pair) for pair in pairs))


def _allowing_for_freedom(risks: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The risks at which a normal estimate would get Student's interval."""
    return risks if np.isinf(degrees).all() else ndtr(t_quantile(risks, degrees))


def _at_any_risk(ends: Callable[[np.ndarray], Ends], risks: np.ndarray) -> Ends:
    """A lower bound at a risk past a half is the upper bound at one less that risk."""
    low, high = ends(np.minimum(risks, 1 - risks))
    return np.where(risks > 0.5, high, low), np.where(risks > 0.5, low, high)


def _reach(distances: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The distance from a sum to its bound, given those of its terms along the first axis."""
    unit = np.maximum(distances.max(axis=0), 0)
    scaled = np.maximum(distances, 0) / unit
    square = (scaled[:, None] * scaled * correlation).sum(axis=(0, 1))
    return np.where((unit == 0) | np.isinf(unit), unit, unit * np.sqrt(np.maximum(square, 0)))


def _least_ratio(top: _Side, bottom: _Side, correlation: np.ndarray) -> np.ndarray:
    """The least r for which x − r y is within its error of 0, for estimates x and y ≥ 0.

    With the errors a and b it is a root of (x − r y)² = a² + r² b² − 2 ρ r a b.
    """
    unit = np.maximum(abs(top.estimate), bottom.estimate)
    unit = np.where(unit > 0, unit, 1)
    x, y, is_positive = top.estimate / unit, bottom.estimate / unit, top.low >= 0
    a = (top.estimate - top.low) / unit
    b = np.where(is_positive, bottom.high - bottom.estimate, bottom.estimate - bottom.low) / unit
    a, b = np.maximum(a, 0), np.maximum(b, 0)
    square, half, constant = y * y - b * b, x * y - correlation * a * b, x * x - a * a
    root = np.sqrt(np.maximum(half * half - square * constant, 0))
    # Two forms of one root, of which each is 0 / 0 or loses its digits somewhere.
    found = np.where(half > 0, constant / (half + root), (half - root) / square)
    found = np.where(is_positive & ((top.low == 0) | np.isinf(b)), 0, found)
    is_unbounded = (bottom.low < 0) | (~is_positive & ((square <= 0) | np.isinf(a)))
    return np.where(is_unbounded, -np.inf, found)
