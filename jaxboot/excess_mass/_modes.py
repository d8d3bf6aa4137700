"""The excess-mass statistic for a second mode, and its bootstrap test."""

from __future__ import annotations

# ruff: noqa: PT028
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.chunks import (
    chunk_size,
    each_chunk,
    emulation_factor,
    joined,
    map_on_device,
    of_padded_rows,
)
from jaxboot._core.devices import compiled, default_device, host_threads, padded_size, precision
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.notes import warn
from jaxboot._core.tables import Table
from jaxboot._core.text import text_table
from jaxboot._core.types import KeyLike
from jaxboot._geometry.directions import own_basis
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.region import Region
from jaxboot._geometry.rows import as_rows
from jaxboot.excess_mass._intervals import best_intervals
from jaxboot.excess_mass._rounding import check_resolution, rounding_notes, spread_ties
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, bind, namespace, pad_rows
from jaxboot_kernels.native.samplers import twin
from jaxboot_kernels.native.streams import as_word
from jaxboot_kernels.random.draws import draw_exponential
from jaxboot_kernels.random.stream import (
    MAX_REPLICATES,
    Stream,
    named_key,
    root_key,
    threefry,
    to_uniform,
)
from jaxboot_kernels.sets import modes
from jaxboot_kernels.sets.two_ellipsoids import best_pairs

METHODS = ("projections", "ellipsoids")

_second_mode = compiled(modes.second_mode)
_projected_second_mode = compiled(modes.projected_second_mode)
_null_statistics = compiled(modes.null_statistics)

# A batch searches until its slowest member is done, so on a CPU a large one gains nothing.
_FEWEST_IN_BATCH, _MOST_ON_CPU = 8, 100
_ICA_STEPS = 10
_FLAT = 1.2
_INEXACT = "The search over densities was cut short, so a statistic may be slightly too low."

# The numbers that the search for two ellipsoids holds for each coordinate of a sample.
_FOOTPRINT = 200
_HOST_NUMBERS = 2**19


@dataclass(frozen=True, eq=False, repr=False)
class ModeTest:
    """The result of the test for a second mode.

    Attributes:
        statistic: The excess mass of two intervals over one, after ties were spread.
        pvalue: `(b + 1) / (n_resamples + 1)`, where `b` null statistics are at least as large.
        null_distribution: The statistics of the samples from the unimodal null, `(n_resamples,)`.
        direction: A unit vector, `(d,)`: the statistic is that of `data @ direction`.
        resolution: For each column, the step over which ties were spread; 0 if none were.
        seed: The `key` that repeats this result.
        notes: Sentences on whatever is approximate or unusual.
        method: For `"ellipsoids"` the statistics are standardized, and `direction` leads from the
            first of `sets` to the second.
        sets, density: For that method, the best ellipsoid and any outside it, and their density.
    """

    statistic: float
    pvalue: float
    null_distribution: np.ndarray
    direction: np.ndarray
    resolution: np.ndarray
    seed: int
    notes: tuple[str, ...]
    method: str = "projections"
    sets: tuple[Region, ...] = ()
    density: float | None = None

    @property
    def n_resamples(self) -> int:
        """The number of samples from the null."""
        return len(self.null_distribution)

    def summary(self) -> dict[str, Any]:
        """The main facts as plain numbers, text and lists, fit for JSON."""
        return {
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "n_resamples": self.n_resamples,
            "direction": self.direction.tolist(),
            "resolution": self.resolution.tolist(),
            "seed": self.seed,
            "notes": list(self.notes),
        } | (
            {"density": self.density, "sets": [s.summary() for s in self.sets]} if self.sets else {}
        )

    @property
    def _measure(self) -> str:
        return "standardized " * bool(self.sets) + "excess mass"

    def __repr__(self) -> str:
        row = [
            "second mode",
            f"{self.statistic:.4g}",
            f"{self.pvalue:.4g}",
            f"{self.n_resamples:,}",
        ]
        table = text_table(["test", self._measure, "p-value", "resamples"], [row])
        return "\n".join([table, *self.notes])


class _Observed(NamedTuple):
    """The statistic, and the data in coordinates of which the first gives it."""

    statistic: float
    coordinates: np.ndarray
    direction: np.ndarray
    resolution: np.ndarray
    notes: list[str]


def statistic(data: ArrayLike, *, resolution: ArrayLike = 0) -> float:
    """The most by which two intervals have more excess mass than one, over all densities.

    This is Müller and Sawitzki's (1991) statistic, and twice Hartigan's dip. With several columns
    it is the greatest over a few projections that are chosen to split the data.

    Args:
        data: Observations, `(n,)` or `(n, d)`.
        resolution: As for `test`, but by default ties are taken as they stand.

    Returns:
        The statistic, from 0 to 1/2.

    Example:
        >>> x = np.random.RandomState(0).normal(size=80) + np.repeat([0, 6], 40)
        >>> print(f"{jb.excess_mass.statistic(x):.3f}")
        0.193
    """
    return _observe(as_rows(data).matrix, resolution).statistic


def test(
    data: ArrayLike,
    *,
    key: KeyLike | None = None,
    n_resamples: int = 999,
    resolution: ArrayLike | None = None,
    method: Literal["projections", "ellipsoids"] = "projections",
) -> ModeTest:
    """Test one mode against more, by drawing the statistic from a unimodal fit to the data.

    Args:
        data: Observations, `(n,)` or `(n, d)`.
        key: An int or a JAX key. `None` draws a seed, which the result records.
        n_resamples: The number of samples from the null.
        resolution: The step to which the data were rounded, or one for each column. Equal values
            are spread over it. `None` reads it from the data, and 0 takes ties as they stand.
        method: `"projections"` compares two intervals with one along a few directions, so its null
            is that every projection is unimodal. `"ellipsoids"` is Nolan's test, by the best
            ellipsoid outside the best one. It finds a small distant mode in few columns.

    Returns:
        The `statistic`, its `pvalue` and `null_distribution`, and the best `direction` or
        ellipsoids.

    References:
        Müller and Sawitzki (1991); Hartigan and Hartigan (1985); Nolan (1990).

    Example:
        >>> x = np.random.RandomState(0).normal(size=80) + np.repeat([0, 6], 40)
        >>> print(jb.excess_mass.test(x, n_resamples=99, key=0).pvalue)
        0.01
    """
    check_choice("method", method, METHODS)
    n_resamples = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES)
    table, seed = as_rows(data), as_seed(key)
    rows = table.matrix
    observed = _observe(rows, resolution)
    (n, rank), notes = observed.coordinates.shape, observed.notes
    if n < rank + 3:
        raise ValueError(f"data has {n} rows, too few for a test. Pass at least {rank + 3}.")
    null = np.zeros(n_resamples)
    if rank:
        if method == "ellipsoids":
            return _by_ellipsoids(table, observed, seed, n_resamples)
        quantiles = np.stack([_unimodal_quantiles(column) for column in observed.coordinates.T])
        null, exact = _draw_null(quantiles, rows.dtype, seed, n_resamples)
        notes += [] if exact else [warn(_INEXACT)]
    # Small samples often give exactly the least value, 1/n, which rounding must not part.
    least = observed.statistic * (1 - np.finfo(rows.dtype).eps ** (2 / 3))
    pvalue = (int((null >= least).sum()) + 1) / (n_resamples + 1)
    found = observed.direction, observed.resolution
    return ModeTest(observed.statistic, pvalue, null, *found, seed, tuple(notes))


# pytest would collect this function from any module that imports it.
test.__test__ = False  # type: ignore[attr-defined]


def _by_ellipsoids(table: Table, observed: _Observed, seed: int, count: int) -> ModeTest:
    """Nolan's test: the excess mass of the best ellipsoid outside the best one, against a null.

    The noise in an excess falls with the density, so a small distant mode would be lost in that of
    the highest. Each density's excess is therefore standardized over all the samples.
    """
    rows, frame = table.matrix, Frame.of(table.matrix)
    steps = observed.resolution[frame.free].tolist()
    spread = rows.astype(np.float64)
    spread[:, frame.free] = spread_ties(rows[:, frame.free], steps)[0]
    spread[:, frame.free] += np.median(rows[:, frame.free].astype(np.float64), axis=0)
    points = frame.whiten(spread)
    white = np.linalg.qr(points - points.mean(axis=0))[0] * len(points) ** 0.5
    axes = _independent(white, 3 * _ICA_STEPS)
    quantiles = np.stack([_unimodal_quantiles(column) for column in axes.T])

    pairs, null = (
        best_pairs(points[None]),
        _draw_null_excess(quantiles.astype(rows.dtype), seed, count),
    )
    excess = np.vstack([pairs.excess, null])
    scores = (excess - excess.mean(axis=0)) / (excess.std(axis=0) + 1 / len(points))
    at, score, null = scores[0].argmax(), float(scores[0].max()), scores[1:].max(axis=1)

    sets = []
    for which in range(2 if excess[0, at] > 0 else 1):
        root = np.linalg.cholesky(pairs.matrices[0, at, which]).T
        shape = Ellipsoid(pairs.centres[0, at, which], root, 1 + 1e-9)
        sets.append(Region(frame, shape, level=1, method="excess_mass", names=table.names))
        sets[-1].level = float(sets[-1].contains(rows).mean())
    with np.errstate(over="ignore", under="ignore"):
        density = float(pairs.densities[0, at] * np.exp(-frame.log_jacobian))
    apart = sets[-1].center - sets[0].center
    apart = apart / abs(apart).max() if apart.any() else observed.direction
    note = (
        f"At density {density:.3g}, the second ellipsoid holds {sets[-1].level:.1%} of the rows, "
        f"with an excess mass of {excess[0, at]:.3g}."
    )
    pvalue = (int((null >= score).sum()) + 1) / (count + 1)
    facts = score, pvalue, null, apart / np.linalg.norm(apart), observed.resolution
    notes = (*observed.notes, *[note] * (len(sets) - 1))
    return ModeTest(*facts, seed, notes, "ellipsoids", tuple(sets), density)


def _observe(rows: np.ndarray, resolution: Any) -> _Observed:
    (n, d), dtype = rows.shape, rows.dtype
    asked, free = check_resolution(resolution, d), Frame.of(rows).free
    direction, steps = np.zeros(d), np.zeros(d)
    if not len(free):
        direction[0] = 1
        return _Observed(0.0, rows[:, :0], direction, steps, ["All the rows are equal."])
    points, steps[free] = spread_ties(rows[:, free], [asked[column] for column in free])
    notes = rounding_notes(steps)
    if len(free) < d:
        notes.append(
            f"The rows span {len(free)} of {d} dimensions, and were tested in their plane."
        )
    for column in free:
        if asked[column] is None and steps[column] and len(np.unique(rows[:, column])) == 2:
            notes.append(
                warn(
                    f"Column {column} has only two values, which were taken as neighbours after "
                    "rounding. Pass resolution if they are further apart than that."
                )
            )

    if len(free) == 1:
        points /= np.abs(points).max()
        excess, direction[free] = _search(np.sort(points[:, 0]), dtype), 1
    else:
        frame = Frame.of(points)
        points = frame.whiten(points)
        with precision(dtype):
            padded = pad_rows(points, padded_size(n)).astype(dtype)
            excess, best = _projected_second_mode(padded[None], np.int32(n))
        axis = np.asarray(best[0], np.float64) / np.linalg.norm(best[0])
        weights = np.linalg.solve(frame.root, axis) / frame.scale[frame.free]
        weights /= weights[np.abs(weights).argmax()]
        direction[free[frame.free]] = weights / np.linalg.norm(weights)
        others = points @ np.linalg.svd(axis[None])[2][1:].T
        points = np.column_stack([points @ axis, _independent(others)])
    notes += [] if np.all(excess.exact) else [warn(_INEXACT)]
    return _Observed(np.asarray(excess.statistic).item(), points, direction, steps, notes)


def _independent(white: np.ndarray, steps: int = _ICA_STEPS) -> np.ndarray:
    """Whitened points, turned by FastICA so that their columns are as independent as may be."""
    basis = own_basis(white)
    for _ in range(steps):
        bent = np.tanh(white @ basis.T)
        step = bent.T @ white - (1 - bent**2).sum(axis=0)[:, None] * basis
        left, _, right = np.linalg.svd(step)
        basis = left @ right
    return white @ basis.T


def _natively(values: np.ndarray) -> bool:
    """Ties that stand are atoms, which the native kernel does not take."""
    return backend.natively() and bool(np.diff(values).all())


def _search(values: np.ndarray, dtype: Any) -> modes.Excess:
    if _natively(values):
        return modes.Excess(*native.kernels.second_mode(native.reals(values)), True)  # type: ignore[call-arg]
    gaps = pad_rows(np.diff(values), padded_size(len(values))).astype(dtype)
    with precision(dtype):
        return _second_mode(gaps[None], np.int32(len(values)))


def _unimodal_quantiles(column: np.ndarray) -> np.ndarray:
    """Sorted values, moved so that their gaps narrow towards a modal interval and are even in it.

    That interval is the best single one a little below the density where a second would add most.
    At that density itself the fit to flat data is peaked by noise, and the test rejects too often.
    """
    from scipy.optimize import isotonic_regression

    values = np.sort(column)
    density = np.asarray(_search(values, np.float64).density).item()
    first, last = best_intervals(values, density * (1 - len(values) ** (-1 / 3)), 1)[0][0]
    gaps = np.diff(values)
    left = isotonic_regression(gaps[:first][::-1]).x
    middle = np.linspace(0, values[last] - values[first], last - first + 1)
    right = isotonic_regression(gaps[last:]).x
    fit = np.concatenate([-left.cumsum()[::-1], middle, middle[-1] + right.cumsum()])
    # The uniform is the hardest null, so keep it unless Kolmogorov's distance speaks against it.
    flat = np.linspace(fit[0], fit[-1], len(fit))
    return flat if np.abs(fit - flat).max() * len(fit) ** 0.5 <= _FLAT * np.ptp(fit) else fit


def _draw_null(
    quantiles: np.ndarray, dtype: np.dtype, seed: int, count: int
) -> tuple[np.ndarray, bool]:
    """The statistics of `count` samples, and whether all are exact."""
    (rank, n), key = quantiles.shape, root_key(key_words(seed))
    # An accelerator would walk through the rows one at a time, at each of many densities.
    if rank == 1 and _natively(quantiles[0]):
        excess = native.kernels.null_excess(native.reals(quantiles[0]))
        sampler = twin(bind(draw_exponential, n + 1), "/modes")

        def some(span: range, _: int) -> np.ndarray:
            return excess(native.kernels.Batch(sampler, as_word(key), span.start, len(span)))[:, 0]

        return joined(each_chunk(some, count, max(2**20 // n, 8), host_threads()), count), True
    padded = pad_rows(quantiles.astype(dtype).T, padded_size(n)).T
    each = padded.nbytes if rank == 1 else padded.nbytes + 8 * padded[0].nbytes
    each *= emulation_factor(padded.dtype, default_device())
    # Each step of the search is short, so a few samples at once cost little more than one.
    few = _FEWEST_IN_BATCH if chunk_size(count, each, _MOST_ON_CPU) < _FEWEST_IN_BATCH else None

    def draw(index: Any) -> tuple[Any, Any]:
        excess = _null_statistics(padded, np.int32(n), Stream(key, index).fork("modes"))
        return excess.statistic, excess.exact

    with precision(dtype):
        indices = np.arange(count, dtype=np.uint32)
        values, exact = map_on_device(draw, indices, each, _MOST_ON_CPU, few)
    return values.astype(np.float64), bool(exact.all())


def _draw_null_excess(quantiles: np.ndarray, seed: int, count: int) -> np.ndarray:
    """The second ellipsoid's excess at each density, in `count` samples from the null.

    The null has independent columns with these `(d, n)` evenly spaced quantiles.
    """
    key = named_key(root_key(key_words(seed)), "ellipsoids")
    each, indices = _FOOTPRINT * quantiles.size, np.arange(count, dtype=np.uint32)
    if backend.on_device(count * each):
        with precision(quantiles.dtype):
            return map_on_device(partial(_null_on_device, quantiles, key), indices, 8 * each, count)
    draw = of_padded_rows(partial(_null_excess, quantiles.astype(np.float64), key), indices)
    size = min(max(_HOST_NUMBERS // each, 1), count)
    return joined(each_chunk(draw, count, size, host_threads()), count)


def _null_excess(quantiles: AnyArray, key: AnyArray, index: AnyArray) -> AnyArray:
    xp, (d, n) = namespace(quantiles, index), quantiles.shape
    words = threefry(key, index[:, None], xp.arange(d * n, dtype=np.uint32)[None])[0]
    shares = (words + 0.5) * 2.0**-32 if xp is np else to_uniform(words, quantiles.dtype)
    grid, shares = xp.linspace(0, 1, n, dtype=quantiles.dtype), shares.reshape(-1, d, n)
    columns = [xp.interp(shares[:, j], grid, quantiles[j]) for j in range(d)]
    return best_pairs(xp.stack(columns, axis=2)).excess


_null_on_device = compiled(_null_excess)
