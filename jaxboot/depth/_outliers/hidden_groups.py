"""Groups of outliers that hide each other, and a test that they are more than chance.

Among few rows for their columns, a search always finds some that look remote from the rest. So a
group counts only if its p-value under normality stays small when it is multiplied by the number of
groups of its size (Wilks, 1963). That bound holds whatever the search does.

A *cluster* shares one shift, or lies that far to either side, and is tested by Hotelling's T².
*Scattered* rows each have their own shift, and are tested by Wilks's Λ. The rows are whitened, and
each counts once: weights only decide which side of a split is the bulk.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxboot.depth._outliers.cloud import EPS
from jaxboot.depth._outliers.ellipsoids import (
    Ellipsoids,
    has_round_halves,
    is_clump,
    squared_cutoff,
)
from jaxboot_kernels.affine import unit_vectors
from jaxboot_kernels.depth.scatter import splitting_directions

# A group of k rows counts if normal data would have under this many such groups, over k².
_MOST_EXPECTED = 0.1
_FEW, _LARGE = 0.05, 0.25  # As shares of the rows.
# In cutoffs. Among many skewed columns a search makes gaps of its own, but not so far out.
_FAR_TAIL, _FAR_IF_SKEWED = 4, 2.5
_STEPS, _N_CUTS, _FINALISTS = 4, 16, 6


@dataclass(frozen=True)
class Group:
    """A set of outliers. `holds` says which of any `(m, d)` points it takes in.

    Attributes:
        surprise: Minus the logarithm of the bound on its p-value.
    """

    surprise: float
    holds: Callable[[np.ndarray], np.ndarray]


_NO_GROUP = Group(-np.inf, lambda points: np.zeros(len(points), bool))


def most_surprising(
    rows: Float[np.ndarray, "n d"],
    weights: Float[np.ndarray, "n"],
    room: float,
    halves: Bool[np.ndarray, "k n"],
    skewed: bool,
) -> Group | None:
    """The clearest group that weighs less than `room`, if any is more than chance.

    `halves` are guesses at the bulk, the likeliest first. If the rows may be `skewed`, only a
    gap makes a group.
    """
    whole = Ellipsoids.of(rows, np.ones((1, len(rows))))
    if whole.is_flat[0] or len(rows) < rows.shape[1] + 3:
        return None
    # A tail is left to the refits that follow, if there are rows enough for those.
    far = np.inf if skewed else _FAR_TAIL
    far_if_scattered = far if skewed or has_round_halves(*rows.shape) else 1
    whitened = whole.whiten(rows)[0]
    pursued = splitting_directions(whitened[None], np.full((1, len(rows)), 1 / len(rows)), EPS)[0]
    starts = np.vstack([pursued, halves @ whitened])
    # Between two opposite clusters, the direction is that in which a tight half is narrowest.
    narrowest = [np.linalg.eigh(np.atleast_2d(np.cov(whitened[h].T)))[1][:, 0] for h in halves]
    found = _clusters(rows, weights, room, whole, np.vstack([starts, -starts]), False, far)
    found += _clusters(rows, weights, room, whole, np.vstack([pursued, *narrowest]), True, far)
    cluster = max(found, key=lambda group: group.surprise, default=_NO_GROUP)
    starts = np.vstack([np.ones(len(rows), bool), halves[:_FINALISTS]])
    found = [_scattered(rows, weights, room, kept, whole, far_if_scattered) for kept in starts]
    best = max([cluster, *found], key=lambda group: group.surprise)
    # Seen from a large and tight cluster, the bulk itself is a group of scattered rows.
    if cluster.surprise > 0 and best.holds(rows).mean() > _LARGE:
        return cluster
    return best if best.surprise > 0 else None


def _clusters(
    rows: np.ndarray,
    weights: np.ndarray,
    room: float,
    whole: Ellipsoids,
    normals: np.ndarray,
    both_sides: bool,
    far: float,
) -> list[Group]:
    """Each of the `normals` turns to the mean of the rows beyond its best cut, as in 2-means."""
    (n, d), whitened = rows.shape, whole.whiten(rows)[0]
    sizes, each = np.arange(1, n), np.arange(len(normals))

    def along(normals: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far out each whitened point is along each normal, and on which side."""
        heights = normals @ points.T
        signs = np.sign(heights) if both_sides else np.ones(heights.shape)
        return heights * signs, signs

    turned = normals
    for _ in range(2 * _STEPS):
        normals = unit_vectors(turned)
        heights, signs = along(normals, whitened)
        order = np.argsort(-heights, axis=1)
        ordered = np.take_along_axis(heights, order, axis=1)
        balance = np.take_along_axis(signs, order, axis=1).cumsum(axis=1)[:, :-1]
        # R², in the regression of the heights on each row's side: 1, -1, or 0 in the bulk.
        explained = ordered.cumsum(axis=1)[:, :-1] ** 2 / (n * sizes - balance**2)
        allowed = (weights[order].cumsum(axis=1)[:, :-1] < room) & (sizes < n - d - 1)
        allowed &= ordered[:, :-1] > ordered[:, 1:]
        surprise = _surprise(np.log(np.maximum(1 - explained, EPS)), n, d, sizes, 1)
        surprise = np.where(allowed, surprise - both_sides * np.log(2) * sizes, -np.inf)
        # Unless a cut is clear already, a small one would win for its small penalty, and stall.
        clear = surprise.max(axis=1, keepdims=True) > 0
        last = np.where(clear, surprise, np.where(allowed, explained, 0)).argmax(axis=1)
        cuts = (ordered[each, last] + ordered[each, last + 1]) / 2
        turned = (signs * (heights > cuts[:, None])) @ whitened

    def group(at: int) -> Group:
        def holds(points: np.ndarray) -> np.ndarray:
            return along(normals[at], whole.whiten(points)[0])[0] > cuts[at]

        counts = _is_remote(rows, heights[at], cuts[at], far)
        return Group(surprise[at, last[at]] if counts else -np.inf, holds)

    scores, firsts = np.unique(-surprise[each, last].round(6), return_index=True)
    return [group(at) for at in firsts[scores < 0][:_FINALISTS]]


def _scattered(
    rows: np.ndarray,
    weights: np.ndarray,
    room: float,
    kept: np.ndarray,
    whole: Ellipsoids,
    far: float,
) -> Group:
    """The rows beyond the best cut in their distances from those `kept`, which is then refitted."""
    (n, d), best = rows.shape, _NO_GROUP
    for _ in range(_STEPS):
        fit = Ellipsoids.of(rows, kept[None] * 1.0)
        squares = fit.squares(rows)[0]
        order = np.argsort(-squares)
        squares, most = squares[order], min(weights[order].cumsum().searchsorted(room), n - d - 2)
        if fit.is_flat[0] or most < 1:
            break
        gaps = np.log(squares[:most] + 1e-9) - np.log(squares[1 : most + 1] + 1e-9)
        tried = [np.geomspace(1, most, _N_CUTS).round(), 1 + np.argsort(-gaps)[: _N_CUTS // 2]]
        sizes = np.unique(np.concatenate(tried).astype(int))
        cuts = (squares[sizes - 1] + squares[sizes]) / 2
        sizes = (squares > cuts[:, None]).sum(axis=1).clip(1)
        rests = Ellipsoids.of(rows[order], (squares <= cuts[:, None]) * 1.0)
        ratios = rests.log_determinant - whole.log_determinant + d * np.log1p(-sizes / n)
        surprise = np.where(rests.is_flat, -np.inf, _surprise(ratios, n, d, sizes, sizes))
        at = int(surprise.argmax())
        group = Group(surprise[at], _beyond(fit, cuts[at]))
        if np.array_equal(rest := ~group.holds(rows), kept) and best.surprise > -np.inf:
            break
        distances = np.sqrt(fit.squares(rows)[0])
        if group.surprise > max(best.surprise, 0) and _is_remote(
            rows, distances, cuts[at] ** 0.5, far
        ):
            best = group
        kept = rest
    return best


def _beyond(fit: Ellipsoids, cut: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda points: fit.squares(points)[0] > cut


def _is_remote(rows: np.ndarray, heights: np.ndarray, cut: float, far: float) -> bool:
    """Whether most rows above the `cut` are outliers among the rest.

    With no gap before them they are a tail, and must be `far` times as far out. Otherwise the next
    layer would look remote in its turn, and so on to half of the rows.
    """
    group = heights > cut
    rest, k = Ellipsoids.of(rows, ~group[None] * 1.0), int(group.sum())
    if rest.is_flat[0] or not k or (group.mean() > _LARGE and is_clump(rows[~group])):
        return False
    if _has_gap(heights, k, strict=far == np.inf):
        far = _FAR_IF_SKEWED if far == np.inf else 1
    cutoff = squared_cutoff(0.975, len(rows) - k, rows.shape[1]) * far**2
    return bool(np.median(rest.squares(rows[group])[0]) > cutoff)


def _has_gap(heights: np.ndarray, k: int, strict: bool) -> bool:
    """Whether the heights are sparser where the `k` greatest begin than they are among those.

    It compares the ranges of k / 2 rows in each place. Their ratio is about 1 for uniform rows, and
    1.8 for a normal cluster that is 4.3 deviations out. It must be more than chance; or unless the
    test is `strict`, fairly large in a group that lies farther out than a part of uniform rows can.
    """
    group, rest = np.split(np.sort(heights)[::-1], [k])
    upper, middle, lower = np.quantile(group, [0.75, 0.5, 0.25])
    gap, by_chance = lower - rest[min(k // 4, len(rest) - 1)], np.exp(3.3 * np.sqrt(4 / k))
    if strict and k < _FEW * len(heights):
        return False
    empty, spacing = group[-1] - rest[0], (upper - lower) / (k / 2)
    if k > _LARGE * len(heights) and _may_be_uniform(group, rest):
        return bool(empty > 30 * spacing)  # Only a tight cluster is still plain to see.
    if k >= 8 and empty > 12 * spacing:
        return True  # A single empty stretch, of a dozen times the usual spacing.
    is_beyond_uniform = not strict and middle - rest.mean() > 4.2 * rest.std()
    return bool(gap > (min(by_chance, 1.5) if is_beyond_uniform else by_chance) * (upper - lower))


def _may_be_uniform(group: np.ndarray, rest: np.ndarray) -> bool:
    """Whether a cut through uniform rows could part their heights as well as these are parted.

    Such a cut, at a share p, leaves p³ + (1 - p)³ of the variance within the parts. Near the middle
    that is just as surprising as normal rows allow, so chance tips it over: in simulations, a
    search among n rows finds cuts that leave less by a factor of up to exp(4.5 / √n).
    """
    n = len(group) + len(rest)
    p = len(group) / n
    within = p * group.var() + (1 - p) * rest.var()
    usual = (p**3 + (1 - p) ** 3) * np.concatenate([group, rest]).var()
    return bool(within > usual * np.exp(-4.5 / np.sqrt(n)))


def _surprise(
    log_ratio: np.ndarray, n: int, d: int, size: np.ndarray, shifts: np.ndarray | int
) -> np.ndarray:
    """For groups of `size` rows with so many free `shifts`, whose Wilks's Λ has this logarithm.

    By Rao's approximation, a root of Λ has a beta law. Its tail is bounded by a geometric series.
    """
    from scipy.special import betaln

    k = np.asarray(shifts, float)
    root = np.sqrt(np.where(k * d > 2, ((k * d) ** 2 - 4) / np.maximum(k * k + d * d - 5, 1), 1))
    a, b = ((n - 1 - (d + k + 1) / 2) * root - k * d / 2 + 1) / 2, k * d / 2
    log_x = np.minimum(log_ratio / root, -EPS)
    rest = 1 - np.exp(log_x) * (a + np.maximum(b, 1)) / (a + 1)
    log_tail = a * log_x + b * np.log(-np.expm1(log_x)) - np.log(a) - betaln(a, b)
    log_tail = np.where(rest > 0, np.minimum(log_tail - np.log(np.maximum(rest, EPS)), 0), 0)
    log_groups = -np.log(n + 1) - betaln(n - size + 1, size + 1)
    return np.log(_MOST_EXPECTED / size**2) - log_groups - log_tail
