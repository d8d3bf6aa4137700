"""The weighted log-concave maximum-likelihood density on a line, by an active-set method.

The log-density φ is linear between knots, which are observations, and maximizes Σ wφ − ∫ exp φ.
Newton's method fits φ at the current knots, at a cost that does not depend on n, and drops any knot
at which φ would stop being concave. Then one pass over the data finds, between each two knots, the
place where a new bend would gain most. When there is none, φ meets the optimality conditions.

Lengths are in units of the range of the data.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, namespace, take
from jaxboot_kernels.estimators.exponential_pieces import integrate
from jaxboot_kernels.estimators.least_squares import solve_tridiagonal

_MOST_ROUNDS = 200
# A step lowers φ by about 1 where the density is far too high, and a weight may be 1e-300.
_MOST_STEPS = 1000


class Fit(NamedTuple):
    """A fitted density. Slots past `n_knots` repeat the last knot.

    `full` says that a knot was still wanted when there was no slot for it.
    """

    knots: Float[AnyArray, "capacity"]
    log_values: Float[AnyArray, "capacity"]
    n_knots: Int[AnyArray, ""]
    mean_log_density: Float[AnyArray, ""]
    converged: Bool[AnyArray, ""]
    full: Bool[AnyArray, ""]


class _Knots(NamedTuple):
    rows: Int[Array, "capacity"]
    phi: Float[Array, "capacity"]
    masses: Float[Array, "capacity"]
    n_knots: Int[Array, ""]


class _Search(NamedTuple):
    knots: _Knots
    settled: Bool[Array, ""]
    done: Bool[Array, ""]
    full: Bool[Array, ""]
    rounds: Int[Array, ""]


class _Pass(NamedTuple):
    """Each row's piece and its place there, and running sums of the weights within the piece."""

    piece: Int[Array, "n"]
    along: Float[Array, "n"]
    remaining: Float[Array, "n"]
    rising: Float[Array, "n"]
    falling: Float[Array, "n"]


def usual_capacity(n: int) -> int:
    """Room for the knots of a sample from a smooth density, which grow like n^(1/5)."""
    return min(n, 16 if n <= 512 else 32 if n <= 16_384 else 128)


def in_order(
    x: Float[AnyArray, "*batch n"], weights: Float[AnyArray, "*batch n"]
) -> tuple[AnyArray, AnyArray]:
    """Sorted values, with any of no weight moved into the support, and weights that sum to 1."""
    xp = namespace(x, weights)
    low = xp.where(weights > 0, x, np.inf).min(axis=-1, keepdims=True)
    x = xp.where(weights > 0, x, low)
    weights = weights / weights.max(axis=-1, keepdims=True)
    weights = weights / weights.sum(axis=-1, keepdims=True)
    if xp is jnp:
        return tuple(jax.lax.sort((x, weights), num_keys=1))  # type: ignore[return-value]
    order = x.argsort(axis=-1)
    return np.take_along_axis(x, order, -1), np.take_along_axis(weights, order, -1)


def fit(x: Float[Array, "n"], weights: Float[Array, "n"], capacities: Sequence[int]) -> Fit:
    """Fit to the output of `in_order`, moving on to each larger capacity only if it is needed.

    A capacity of n always suffices. Data that have no spread give NaN.
    """
    n, span = len(x), x[-1] - x[0]
    valid = (span > 0) & jnp.isfinite(span) & (weights >= 0).all()
    zeros, no = jnp.zeros(2, x.dtype), jnp.zeros((), bool)
    knots = _Knots(jnp.array([0, n - 1], jnp.int32), zeros, zeros, jnp.int32(2))
    search = _Search(knots, no, ~valid, no, jnp.int32(0))
    for capacity in capacities:
        extra = (0, capacity - len(search.knots.rows))
        rows, phi, masses, count = search.knots
        rows, phi = jnp.pad(rows, extra, "edge"), jnp.pad(phi, extra, "edge")
        knots = _Knots(rows, phi, jnp.pad(masses, extra), count)
        search = loops.while_loop(
            lambda search: ~search.done & (search.rounds < _MOST_ROUNDS),
            lambda search: _round(x, weights, search),
            search._replace(knots=knots, done=search.done & ~search.full, full=no),
        )
    rows, phi, masses, count = search.knots
    shift = jnp.where(valid, -jnp.log(span), np.nan)
    converged = valid & search.done & search.settled & ~search.full
    places = jnp.where(valid, take(x, rows), np.nan)
    return Fit(places, phi + shift, count, (masses * phi).sum() + shift, converged, search.full)


def _round(x: Array, weights: Array, search: _Search) -> _Search:
    """Add knots, and fit again. The first round has nothing fitted yet, and adds none."""
    old, started = search.knots, search.rounds > 0
    grown, wanted = _add_knots(x, weights, old, started)
    full = wanted & (old.n_knots == len(old.rows))
    # Under vmap a finished fit still comes here, and must not hold up the others.
    busy = ~search.done & (~started | (wanted & ~full))
    sums = _pass(x, weights, grown)
    knots, settled = _newton(x, grown._replace(masses=_knot_masses(sums, grown)), busy)
    # In exact arithmetic one of the new knots stays, so if none does its gain was rounding.
    done = started & (knots.rows == old.rows).all()
    return _Search(knots, jnp.where(busy, settled, search.settled), done, full, search.rounds + 1)


def _pass(x: Array, weights: Array, knots: _Knots) -> _Pass:
    n, capacity = len(x), len(knots.rows)
    row = jnp.arange(n, dtype=jnp.int32)
    method = "compare_all" if capacity <= 32 else "scan"
    piece = jnp.searchsorted(knots.rows, row, "right", method=method).astype(jnp.int32) - 1
    piece = jnp.minimum(piece, knots.n_knots - 2)
    first, last = take(knots.rows, piece), take(knots.rows, piece + 1)
    start, end = take(x, first), take(x, last)
    along, remaining = (x - start) / (end - start), (end - x) / (end - start)

    # Sums that restart in each piece: differences of one running sum would lose light tails.
    def double(turn: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        step, (rising, falling) = jnp.int32(1) << turn, sums
        return (
            rising + jnp.where(row - step >= first, take(rising, jnp.maximum(row - step, 0)), 0),
            falling
            + jnp.where(row + step < last, take(falling, jnp.minimum(row + step, n - 1)), 0),
        )

    turns = jnp.int32((n - 1).bit_length())
    sums = loops.fori_loop(jnp.int32(0), turns, double, (weights * along, weights * remaining))
    return _Pass(piece, along, remaining, *sums)


def _knot_masses(sums: _Pass, knots: _Knots) -> Array:
    """Each row's weight, shared between the knots beside it so as to keep the mean."""
    slot, last = np.arange(len(knots.rows), dtype=np.int32), knots.n_knots - 1
    from_left = take(sums.rising, jnp.maximum(knots.rows - (slot != last), 0))
    from_right = take(sums.falling, knots.rows)
    return jnp.where((slot > 0) & (slot <= last), from_left, 0) + jnp.where(
        slot < last, from_right, 0
    )


def _add_knots(x: Array, weights: Array, knots: _Knots, allowed: Array) -> tuple[_Knots, Array]:
    """In each piece, the row under whose tent the data most outweigh the density, if any."""
    n, capacity = len(x), len(knots.rows)
    piece, along, remaining, rising, falling = sums = _pass(x, weights, knots)
    a, b, width = take(knots.phi, piece), take(knots.phi, piece + 1), take(_widths(x, knots), piece)
    phi = remaining * a + along * b
    observed = remaining * rising + along * (falling - weights * remaining)
    tent = along * integrate(a, phi).right + remaining * integrate(phi, b).left
    expected = width * along * remaining * tent
    tolerance = float(np.finfo(x.dtype).eps) ** (2 / 3)
    gains = (observed > (1 + tolerance) * expected) & (weights > 0) & (along > 0) & (remaining > 0)
    # Positive floats order as their bits do, and integers scatter the same way on every device.
    relative = ((observed - expected) / take(knots.masses, piece).clip(expected)).astype(
        jnp.float32
    )
    score = jnp.where(gains & allowed, jax.lax.bitcast_convert_type(relative, jnp.int32), -1)
    best = jnp.zeros(capacity, jnp.int32).at[sums.piece].max(score, mode="promise_in_bounds")
    winners = jnp.where(score == take(best, piece), jnp.arange(n, dtype=jnp.int32), n - 1)
    new = jnp.full(capacity, n - 1, jnp.int32).at[piece].min(winners, mode="promise_in_bounds")
    wanted = new < n - 1
    fits = wanted & (knots.n_knots + jnp.cumsum(wanted, dtype=jnp.int32) <= capacity)
    rows = jnp.sort(jnp.concatenate([knots.rows, jnp.where(fits, new, n - 1)]))[:capacity]
    count = knots.n_knots + fits.sum(dtype=jnp.int32)
    return _Knots(rows, take(phi, rows), knots.masses, count), wanted.any()


def _widths(x: Array, knots: _Knots) -> Array:
    """Of the piece that starts at each knot; 0 from the last on."""
    places = take(x, knots.rows)
    return (_next(places) - places) / (x[-1] - x[0])


def _next(values: Array) -> Array:
    return jnp.concatenate([values[1:], values[-1:]])


def _previous(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])


def _newton(x: Array, start: _Knots, busy: Array) -> tuple[_Knots, Array]:
    """Maximize over concave φ with these knots or fewer, and say whether that was reached."""
    eps, slot = float(np.finfo(x.dtype).eps), np.arange(len(start.rows), dtype=np.int32)

    def step(state: tuple[_Knots, Array, Array, Array]) -> tuple[_Knots, Array, Array, Array]:
        knots, damping, _, steps = state
        _, phi, masses, count = knots
        widths = _widths(x, knots)
        here = jax.tree.map(lambda moment: widths * moment, integrate(phi, _next(phi)))
        gradient = masses - here.left - _previous(here.right)
        diagonal = jnp.where(slot < count, here.left_left + _previous(here.right_right), 1)
        lower, upper = _previous(here.left_right) / diagonal, here.left_right / diagonal
        direction = solve_tridiagonal(lower, upper, gradient / diagonal)
        direction = take(direction, jnp.minimum(slot, count - 1))

        def bends(values: Array) -> Array:
            slopes = (_next(values) - values) / jnp.where(widths > 0, widths, 1)
            return jnp.where((slot > 0) & (slot < count - 1), _previous(slopes) - slopes, 0)

        loss = -bends(direction)
        room = jnp.where(loss > 0, jnp.maximum(bends(phi), 0) / loss, np.inf)
        length = jnp.minimum(room.min(), damping)
        trial = phi + length * direction
        spent = widths * integrate(trial, _next(trial)).one - here.one
        rise = (length * (masses - gradient / 4) * direction - spent).sum()
        taken = rise >= -8 * eps * (1 + (masses * abs(phi)).sum())
        blocked = taken & (room.min() <= damping)
        close = (abs(direction) <= eps**0.5 * (1 + abs(phi))).all()
        moved = knots._replace(phi=jnp.where(taken, trial, phi))
        moved = _without(moved, jnp.where(blocked, room.argmin(), len(slot)), widths)
        return moved, jnp.where(taken, 1, length / 3), close & taken & ~blocked, steps + 1

    limit = _MOST_STEPS + len(slot)
    state = (start, jnp.ones((), x.dtype), ~busy, jnp.int32(0))
    knots, _, settled, _ = loops.while_loop(lambda s: ~s[2] & (s[3] < limit), step, state)
    return knots, settled


def _without(knots: _Knots, at: Array, widths: Array) -> _Knots:
    """Drop the knot in slot `at`, if there is such a slot, and pass its mass to those beside it."""
    slot = np.arange(len(knots.rows), dtype=np.int32)
    here, before = slot == at, _previous(widths)
    density = jnp.where(here, knots.masses / (before + widths), 0)
    masses = knots.masses + _next(density * widths) + _previous(density * before)
    rows, phi, masses = (jnp.where(slot < at, v, _next(v)) for v in (knots.rows, knots.phi, masses))
    count = knots.n_knots - here.any()
    return _Knots(rows, phi, jnp.where(slot < count, masses, 0), count)
