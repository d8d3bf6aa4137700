"""Lo's simultaneous band for a distribution function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxboot._core import devices, priors
from jaxboot._core.bases import DEFAULT_BASE_NOTE, Base, BaseLike, as_base, atoms_like
from jaxboot._core.checks import check_count, check_level
from jaxboot._core.chunks import map_on_device
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.notes import warn
from jaxboot._core.ranks import fewest_for, rank_for
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table, as_floats, as_table
from jaxboot._core.types import KeyLike
from jaxboot._geometry.drawing import BLUE, axes_or_new, name_axes, percent
from jaxboot_kernels.base.arrays import bind, is_traced, materialize, pad_rows
from jaxboot_kernels.random.draws import draw_exponential
from jaxboot_kernels.random.posteriors import distances_from_ecdf
from jaxboot_kernels.random.stream import MAX_REPLICATES, Stream, root_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ON_CPU = 1024
_MAX_STEPS_DRAWN = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """The distribution functions that stay within `radius` of the empirical one, everywhere.

    Attributes:
        x: The distinct values of the data, in order.
        ecdf: The empirical distribution function at `x`.
        radius: Half the band's height, before it is cut to [0, 1].
        level: Its posterior probability.
        n_resamples, seed: The draws that found the radius.
        name: The name of the data's column, if it has one.
        notes: Approximations and defaults.

    Example:
        >>> band = jb.processes.cdf_band(np.arange(100), key=0)
        >>> np.round(band.at(49), 2)
        array([0.37, 0.63])
    """

    x: np.ndarray
    ecdf: np.ndarray
    radius: float
    level: float
    n_resamples: int
    seed: int
    name: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def lower(self) -> np.ndarray:
        """The lower edge, from each value of `x` up to the next."""
        return np.maximum(self.ecdf - self.radius, 0)

    @property
    def upper(self) -> np.ndarray:
        """The upper edge, from each value of `x` up to the next."""
        return np.minimum(self.ecdf + self.radius, 1)

    def at(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper edges at any points."""
        points = as_floats(points, "points")
        centre = np.append(0, self.ecdf)[self.x.searchsorted(points, "right")]
        centre = np.where(np.isnan(points), np.nan, centre)
        return np.maximum(centre - self.radius, 0), np.minimum(centre + self.radius, 1)

    def contains(self, cdf: Any) -> Any:
        """Whether a distribution function lies in the band on the whole line.

        `cdf` is a function of an array, or has a method `cdf`, as SciPy's distributions and a
        `Measure` do. A batch of measures gets an answer for each.
        """
        function = getattr(cdf, "cdf", cdf)
        if not callable(function):
            raise TypeError(f"cdf must be a function or have a method cdf, not {cdf!r}.")
        # The edges are flat between the data, so only the two sides of each step matter.
        points = np.append(np.nextafter(self.x, -np.inf), self.x)
        values = np.asarray(function(points))
        if values.shape[-1:] != points.shape or np.isnan(values).any():
            raise ValueError(
                f"cdf must return a number for each of {len(points):,} points, and no NaN; "
                f"it returned shape {values.shape}."
            )
        centre = np.concatenate([[0], self.ecdf[:-1], self.ecdf])
        inside = (abs(values - centre) <= self.radius).all(axis=-1)
        return inside if inside.ndim else bool(inside)

    def plot(self, ax: Axes | None = None, *, color: str | tuple[float, ...] = BLUE) -> Axes:
        """Draw the band and the empirical distribution function, and return the axes."""
        ax = axes_or_new(ax)
        # Keep the steps on either side of each small rise; the rest are finer than print.
        rises = np.diff(np.floor(self.ecdf * _MAX_STEPS_DRAWN), prepend=-1) > 0
        x = self.x[rises | np.append(rises[1:], True)].astype(np.float64)
        margin = 0.05 * (x[-1] - x[0] or abs(x[0]) or 1)
        x = np.concatenate([[x[0] - margin], x, [x[-1] + margin]])
        centre = np.append(0, self.ecdf)[self.x.searchsorted(x, "right")]
        ax.step(x, centre, where="post", color=color, linewidth=1.5, label="Empirical CDF")
        label = f"{percent(self.level)} simultaneous band"
        ax.fill_between(
            x, *self.at(x), step="post", color=color, alpha=0.2, linewidth=0, label=label
        )
        ax.margins(x=0)
        ax.set_ylim(-0.02, 1.02)
        name_axes(ax, [self.name or "x", "Cumulative probability"])
        ax.legend(loc="best", frameon=False)
        return ax

    def __repr__(self) -> str:
        title = (
            f"{percent(self.level)} simultaneous band: the empirical CDF ± {self.radius:.4g} "
            f"({self.n_resamples:,} posterior draws, seed {self.seed})"
        )
        return "\n".join([title, *self.notes])


def cdf_band(
    data: ArrayLike,
    level: float = 0.95,
    *,
    concentration: float = 0.0,
    base: BaseLike | None = None,
    tolerance: float = priors.TOLERANCE,
    n_resamples: int = 9999,
    key: KeyLike | None = None,
    batch_size: int | None = None,
) -> Band:
    """A band that holds the whole distribution function with posterior probability `level`.

    Its radius is a quantile of the largest gap between a posterior draw and the empirical
    distribution function (Lo, 1987). Ties and discrete data are allowed.

    Args:
        data: One column of numbers.
        level: The band's posterior probability.
        concentration, base, tolerance: The prior, as in `posterior`. By default it has no weight.
        n_resamples: The number of posterior draws.
        key: An int or a JAX key. None draws a seed, which the band records.
        batch_size: Draws made at once; by default sized from the device.

    Returns:
        A `Band`.

    Example:
        >>> print(f"{jb.processes.cdf_band(np.arange(100), key=0).radius:.2f}")
        0.13
    """
    level, seed = check_level(level), as_seed(key)
    count = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES)
    concentration = priors.check_concentration(concentration)
    tolerance = priors.check_tolerance(tolerance)
    if base is not None and concentration == 0:
        raise ValueError("base has no effect while concentration is 0. Pass concentration=1, say.")
    table = _one_column(data)
    rows = np.sort(table.values.ravel())
    sample = Sample((Table(rows),), devices.padded_size(len(rows)))
    n_atoms, notes = 0, []
    if concentration > 0:
        n_atoms = priors.atoms_for(concentration, tolerance)
        notes += [DEFAULT_BASE_NOTE] if base is None else []
        notes += [priors.truncation_note(concentration, n_atoms, sample.n)]
    rank = rank_for(level, count)
    if rank > count:
        raise ValueError(
            f"level={level:g} needs n_resamples of at least {fewest_for(level):,}, not {count:,}."
        )
    if rows[0] == rows[-1] and base is None:
        notes.append(warn("All the data are equal, so the band has no width. Pass a prior's base."))
    with devices.precision(sample.dtype):
        draw = _distances(sample, concentration, None if base is None else as_base(base), n_atoms)
        width = (sample.size + n_atoms) * sample.dtype.itemsize
        distances = _run(draw, seed, count, width, batch_size)
    x, repeats = np.unique(rows, return_counts=True)
    radius = float(np.partition(distances, rank - 1)[rank - 1])
    name = table.names[0] if table.names else None
    return Band(x, repeats.cumsum() / len(rows), radius, level, count, seed, name, tuple(notes))


def _one_column(data: Any) -> Table:
    if is_traced(data):
        raise TypeError("cdf_band cannot run under jit or vmap. Use processes.posterior there.")
    table = as_table(data)
    if table.matrix.shape[1] > 1:
        raise ValueError(f"data has shape {table.values.shape}, and a band is for one column.")
    if len(table.values) < 2:
        raise ValueError("data has one row, and a band needs at least 2.")
    return table


def _distances(
    sample: Sample, concentration: float, base: Base | None, n_atoms: int
) -> Callable[[Stream], Array]:
    rows, n = sample.arrays[0], np.int32(sample.n)
    changes = rows[1:] != rows[:-1]
    columns = rows, np.append(True, changes), np.append(changes, True)
    measure = bind(distances_from_ecdf, *(pad_rows(column, sample.size) for column in columns), n)
    if n_atoms == 0:
        rubin = bind(draw_exponential, n, size=sample.size, dtype=sample.dtype)
        return bind(_without_prior, measure, rubin)
    weights = priors.lo_weights(sample, concentration, n_atoms)
    return bind(_with_prior, measure, weights, atoms_like(base, sample, n_atoms))


def _without_prior(measure: Callable[..., Array], rubin: Any, stream: Stream) -> Array:
    return measure(materialize(lambda: rubin(stream).values, stream.always), None)


def _with_prior(measure: Callable[..., Array], weights: Any, atoms: Any, stream: Stream) -> Array:
    return measure(
        *materialize(lambda: (weights(stream), atoms(stream.fork("base"))[0]), stream.always)
    )


def _run(
    draw: Callable[[Stream], Array], seed: int, count: int, width: int, batch_size: int | None
) -> np.ndarray:
    """`count` values of `draw`, whose largest array takes `width` bytes for each."""
    devices.check_fits(f"n_resamples={count:,}", 24 * count, "Lower it.")
    chunk = batch_size if batch_size is None else min(check_count("batch_size", batch_size), count)
    n_bytes, remedy = 6 * (chunk or 1) * width, "Lower batch_size, or use fewer rows."
    devices.check_fits("A batch of draws", n_bytes, remedy, devices.default_device())
    key, indices = root_key(key_words(seed)), np.arange(count, dtype=np.uint32)
    return map_on_device(partial(_chunk, draw, key), indices, width, _MOST_ON_CPU, chunk)


@devices.compiled
def _chunk(draw: Callable[[Stream], Array], key: Array, indices: Array) -> Any:
    return draw(Stream(key, indices))
