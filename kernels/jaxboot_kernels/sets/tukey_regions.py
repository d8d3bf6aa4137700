"""Tukey regions of many clouds at many levels, from the tails of their projections.

A region ends at the k-th largest projection along each normal. The order k is continuous, and is
the largest at which the regions of the other points leave out no more points than are allowed.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.affine import lengths
from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pytree, row_sums, static, take
from jaxboot_kernels.base.rowwise import pick, select
from jaxboot_kernels.sets.whitening import Whitening, whitening_of


@pytree
class Tails:
    """How much of a cloud to look at. Too little is noticed, and gives no wrong region.

    Attributes:
        n_outer: The points farthest from the centre, which alone are projected.
        length: The largest projections to keep along each normal.
        bundle: The normals to take at once, which divides their number.
    """

    n_outer: int = static()
    length: int = static()
    bundle: int = static()


@pytree
class TukeyRegions:
    """For each level, the points with `normals @ basis @ whitening(x) <= offsets`.

    Attributes:
        settled: Whether the tails were long enough for every level.
        holds: Whether each region holds the target.
        volumes: In whitened units. NaN above two dimensions, or with no ball around the origin.
    """

    whitening: Whitening
    basis: Float[Array, "d d"]
    orders: Float[Array, "levels"]
    offsets: Float[Array, "levels normals"] | None
    settled: Bool[Array, ""]
    holds: Bool[Array, "levels"]
    volumes: Float[Array, "levels"] | None


def tukey_regions(
    clouds: Float[Array, "batch m d"],
    fitted: Int[Array, "n"],
    normals: Float[Array, "normals d"],
    n_outside: Int[Array, "levels"],
    target: Float[Array, "d"],
    tails: Tails,
    measure: bool,
) -> TukeyRegions:
    """The regions of each cloud, in the precision of `normals`; with `measure`, their shapes.

    The second half of the normals is opposite to the first, and in the plane they are evenly spaced
    and run anticlockwise.
    """

    def one(points: Array) -> TukeyRegions:
        eps, points = float(jnp.finfo(points.dtype).eps), points.astype(normals.dtype)
        whitening = whitening_of(points, fitted, eps)
        whitened, slack = whitening(points), whitening.slack
        basis = _own_basis(whitened)
        turned = matmul(normals, basis)
        depths, tops, known = _held_out_depths(whitened, turned, slack, tails)
        orders = jax.vmap(select, (None, 0))(depths, n_outside)
        offsets = jax.vmap(ends_at, (None, 0))(tops, orders)
        holds = (matmul(turned, whitening(target)) <= offsets + slack).all(axis=1)
        settled = (orders + 2 <= known).all()
        if not measure:
            return TukeyRegions(whitening, basis, orders, None, settled, holds, None)
        volumes = jax.vmap(_volume, (None, 0, None))(normals, offsets, slack)
        return TukeyRegions(whitening, basis, orders, offsets, settled, holds, volumes)

    return jax.vmap(one)(clouds)


def _own_basis(whitened: Array) -> Array:
    """Orthonormal rows, each aimed at the farthest point that the earlier ones do not explain."""
    d = whitened.shape[1]
    if d == 1:
        return jnp.ones((1, 1), whitened.dtype)

    def aim(rest: Array, _: None) -> tuple[Array, Array]:
        squares = row_sums(rest * rest)
        farthest = jnp.argmax(squares >= squares.max() * (1 - 1e-6))
        axis = rest[farthest] / jnp.sqrt(squares[farthest])
        return rest - matmul(rest, axis)[:, None] * axis, axis

    return loops.scan(aim, whitened, length=d)[1]


def _held_out_depths(
    points: Array, normals: Array, slack: Array, tails: Tails
) -> tuple[Array, Array, Array]:
    """For each outer point, the largest order at which the region of the others holds it.

    Also the tails in descending order, and how many of each are surely the cloud's largest.
    """
    # Float32 keys select several times faster. Rounding keeps their order, and only adds ties.
    floor = jnp.float32(-np.inf)
    if tails.n_outer < len(points):
        radii, outer = jax.lax.top_k(lengths(points).astype(np.float32), tails.n_outer)
        points, floor = take(points, outer), radii.min() * np.float32(1 + 1e-6)

    def along(depths: Array, bundle: Array) -> tuple[Array, tuple[Array, Array]]:
        values = sum(bundle[:, at, None] * column for at, column in enumerate(points.T))
        keys, rows = jax.lax.top_k(jnp.asarray(values, np.float32), tails.length)
        known = (keys > jnp.maximum(keys.min(axis=1, keepdims=True), floor)).sum(axis=1).min()
        negated = -(take(points, rows) * bundle[:, None]).sum(axis=2)
        negated, rows = jax.lax.sort_key_val(negated, rows, is_stable=False)
        orders = held_out_orders(-negated, slack)
        return depths.at[rows].min(orders, mode="promise_in_bounds"), (-negated, known)

    bundles = normals.reshape(-1, tails.bundle, normals.shape[1])
    depths, (tops, known) = loops.scan(along, jnp.full(len(points), np.inf, points.dtype), bundles)
    return depths, tops.reshape(len(normals), -1), known.min()


def held_out_orders(tops: Float[AnyArray, "k length"], slack: Any) -> Float[AnyArray, "k length"]:
    """For each value of descending rows, the order at which the other values' end passes it.

    With i values ahead of it, that is i plus its share of the gap between its two neighbours.
    Values within `slack` of each other tie, and all take the last one's place.
    """
    xp, (k, length) = namespace(tops), tops.shape
    gaps = xp.concatenate([tops[:, :-1] - tops[:, 1:], xp.full((k, 1), np.inf, tops.dtype)], axis=1)

    def count_ahead(top: AnyArray) -> AnyArray:
        return xp.searchsorted(-top, slack - top, side="right") - 1

    if xp is np and gaps.min() > slack:
        # With no ties, as is usual, each value's neighbours are those in the row.
        ahead, above, below = np.arange(length), np.roll(gaps, 1, axis=1), gaps
    else:
        ahead = np.array([*map(count_ahead, tops)]) if xp is np else jax.vmap(count_ahead)(tops)
        above, below = pick(gaps, xp.maximum(ahead - 1, 0)), pick(gaps, xp.maximum(ahead, 0))
    above = xp.where((above > slack) & (ahead > 0), above, 0)
    return xp.where(ahead == 0, 1 - below, ahead + above / xp.maximum(above + below, slack))


def ends_at(tops: Float[AnyArray, "k length"], order: Any) -> Float[AnyArray, "k"]:
    """The `order`-th largest of each descending row. Below 1 it moves out past the largest."""
    xp = namespace(tops, order)
    whole = xp.clip(xp.floor(order), 1, tops.shape[1] - 1).astype(np.int32)
    outer, inner = tops[:, whole - 1], tops[:, whole]
    return xp.where(order < 1, outer + 1 - order, outer + (order - whole) * (inner - outer))


def _volume(normals: Array, offsets: Array, slack: Array) -> Array:
    count, d = normals.shape
    if d != 2:
        volume = offsets.sum() if d == 1 else np.nan
    else:
        # A side is what the lines up to a half turn ahead and behind leave of its own line.
        turns = np.arange(1, count // 2)
        angles = (2 * np.pi / count * turns).astype(offsets.dtype)
        own, at = offsets[:, None] * np.cos(angles), jnp.arange(count, dtype=np.int32)[:, None]
        ahead, behind = (
            ((take(offsets, (at + way * turns) % count) - own) / np.sin(angles)).min(axis=1)
            for way in (1, -1)
        )
        volume = (offsets * jnp.maximum(ahead + behind, 0)).sum() / 2
    return jnp.where(offsets.min() > jnp.maximum(slack, 1e-6), volume, np.nan)
