"""The log-concave maximum-likelihood density, as users see it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_count
from jaxboot._core.devices import check_fits, compiled, in_trace, precision
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.notes import warn
from jaxboot._core.tables import as_floats
from jaxboot._core.types import KeyLike
from jaxboot._geometry import drawing
from jaxboot.depth._inputs import as_weighted, usable
from jaxboot.logconcave._fitting import fit_on_host, fit_traced
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pytree
from jaxboot_kernels.estimators import exponential_pieces as pieces
from jaxboot_kernels.estimators.logconcave import Fit
from jaxboot_kernels.random.stream import Stream, root_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@pytree
class Density:
    """A density whose logarithm is concave, and linear between `knots`; or a batch of them.

    It comes from `density`, and can be passed through `jit` and `vmap`. In a batch, `fits[i]` is
    one density, and every attribute and method puts the batch on its first axis.

    Example:
        >>> fit = jb.logconcave.density([0.0, 1.0])
        >>> print(f"{fit.pdf(0.5):.2f} {fit.ppf(0.25):.2f}")
        1.00 0.25
    """

    _fit: Fit

    @property
    def knots(self) -> AnyArray:
        """The ends of the support and the bends. In a batch or a trace the last one repeats."""
        return self._trimmed(self._fit.knots)

    @property
    def log_values(self) -> AnyArray:
        """The log-density at each knot."""
        return self._trimmed(self._fit.log_values)

    @property
    def n_knots(self) -> AnyArray:
        """The number of distinct knots."""
        return self._fit.n_knots

    @property
    def mean_log_density(self) -> AnyArray:
        """The weighted mean of `logpdf` over the data: the log-likelihood per observation."""
        return self._fit.mean_log_density

    @property
    def converged(self) -> AnyArray:
        """Whether the optimality conditions were met."""
        return self._fit.converged

    def logpdf(self, x: ArrayLike) -> AnyArray:
        """The log-density; minus infinity outside the range of the data."""
        return self._each(pieces.log_density, as_floats(x, "x"))

    def pdf(self, x: ArrayLike) -> AnyArray:
        """The density."""
        logs = self.logpdf(x)
        return namespace(logs).exp(logs)

    def cdf(self, x: ArrayLike) -> AnyArray:
        """The probability up to `x`."""
        return self._each(pieces.distribution, as_floats(x, "x"))

    def ppf(self, q: ArrayLike) -> AnyArray:
        """The quantiles: the inverse of `cdf`."""
        q = as_floats(q, "q")
        if not is_traced(q) and (wrong := q[(q < 0) | (q > 1)]).size:
            raise ValueError(f"q must lie between 0 and 1, not {wrong[0]:g}.")
        return self._each(pieces.quantile, q)

    def sample(self, key: KeyLike, n: int) -> AnyArray:
        """`n` independent draws for an int or a JAX key. A longer sample starts with a shorter."""
        n, shape, dtype = check_count("n", n), self._fit.n_knots.shape, self._fit.knots.dtype
        check_fits(f"{n:,} draws", 2 * n * self._fit.n_knots.size * dtype.itemsize, "Lower n.")
        key = root_key(key_words(as_seed(None) if key is None else key))
        with precision(dtype):
            shares = _uniform(key, shape=(*shape, n), dtype=dtype)
        return _over_batch(pieces.quantile, self._fit, shares if in_trace() else np.asarray(shares))

    def plot(self, ax: Axes | None = None, *, log: bool = False, **style: Any) -> Axes:
        """Draw the density, or with `log` its logarithm, and mark the knots."""
        if self._fit.n_knots.ndim:
            raise ValueError("This is a batch of densities. Plot one of them: fits[0].plot().")
        ax, knots = drawing.axes_or_new(ax), self.knots
        curve = self.logpdf if log else self.pdf
        places = np.union1d(knots, np.linspace(knots[0], knots[-1], 400))
        style = {"color": drawing.BLUE, "label": "Log-concave fit"} | style
        color = ax.plot(places, curve(places), **style)[0].get_color()
        ax.plot(knots, curve(knots), "o", color=color, markersize=4)
        ax.set_ylabel("Log-density" if log else "Density")
        return ax

    def __getitem__(self, position: Any) -> Density:
        if not self._fit.n_knots.ndim:
            raise TypeError("This is one density, not a batch.")
        if isinstance(position, int) and position >= len(self._fit.n_knots):
            raise IndexError(f"There are {len(self._fit.n_knots):,} densities.")
        return Density(Fit(*(leaf[position] for leaf in self._fit)))

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.n_knots):
            return f"Density(batch of shape {np.shape(self.n_knots)})"
        return (
            f"Density({self.n_knots} knots from {self.knots[0]:.6g} to {self.knots[-1]:.6g}, "
            f"mean_log_density={self.mean_log_density:.6g}, converged={bool(self.converged)})"
        )

    def _trimmed(self, values: AnyArray) -> AnyArray:
        return values if is_traced(self) else np.asarray(values)[..., : np.max(self._fit.n_knots)]

    def _each(self, function: Callable[..., AnyArray], points: AnyArray) -> AnyArray:
        xp, batch = namespace(points), self._fit.n_knots.shape
        flat = xp.broadcast_to(points.ravel(), (*batch, points.size))
        return _over_batch(function, self._fit, flat).reshape(batch + points.shape)[()]


def density(x: ArrayLike, weights: ArrayLike | None = None) -> Density:
    """The log-concave density of greatest weighted likelihood. It has no tuning parameter.

    It is safe under `jit` and `vmap`. There, data that cannot be fitted give NaN, with
    `converged` false.

    Args:
        x: `(n,)` values; or `(n, k)`, for a fit to each column.
        weights: `(n,)`; or `(B, n)`, for `B` fits to one column. They need not sum to one.

    Returns:
        A `Density`, or a batch of them.

    References:
        Dümbgen and Rufibach (2009).

    Example:
        >>> float(density([1.0, 3.0]).pdf(2.0))
        0.5
    """
    sample = as_weighted(x, weights)
    columns, masses = sample.data.T, sample.weights
    if len(columns) > 1 and sample.batch_shape:
        raise ValueError(
            f"x has {len(columns)} columns and weights has {len(masses):,} rows. Pass one column "
            "or one vector of weights, or use jax.vmap."
        )
    if len(masses) == 0:
        raise ValueError("weights has no rows. Pass at least one vector of weights.")
    if is_traced(columns, masses):
        valid = usable(sample.given) & jnp.isfinite(columns).all()
        masses = jnp.where(valid[:, None], masses.astype(columns.dtype), np.nan)
        found = fit_traced(*jnp.broadcast_arrays(columns, masses))
    else:
        _check_spread(columns, masses)
        found = fit_on_host(columns, masses.astype(columns.dtype))
        if failed := int((~found.converged).sum()):
            warn(f"{failed:,} of {len(found.n_knots):,} log-concave fits did not converge.")
    return Density(found) if sample.batch_shape or len(columns) > 1 else Density(found)[0]


def _check_spread(columns: np.ndarray, masses: np.ndarray) -> None:
    ends = [np.where(masses > 0, sign * columns, -np.inf).max(axis=1) for sign in (-1, 1)]
    if (flat := ends[1] == -ends[0]).any():
        which = f" in fit {flat.argmax()}" if len(flat) > 1 else ""
        raise ValueError(
            f"All the weight{which} is on the value {ends[1][flat.argmax()]:g}, which has no "
            "density. Pass at least two distinct values of positive weight."
        )


def _over_batch(function: Callable[..., AnyArray], fit: Fit, points: AnyArray) -> AnyArray:
    """`function(knots, log_values, points)` for each density, with its own row of `points`."""
    arguments = fit.knots, fit.log_values, points
    if is_traced(arguments):
        return jnp.vectorize(function, signature="(k),(k),(m)->(m)")(*map(jnp.asarray, arguments))
    rows = (np.reshape(one, (fit.n_knots.size, -1)) for one in map(np.asarray, arguments))
    with np.errstate(invalid="ignore"):
        return np.reshape(list(map(function, *rows)), points.shape)


def _uniform_draws(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    stream = Stream(key, jnp.arange(np.prod(shape[:-1], dtype=int), dtype=jnp.uint32))
    return stream.fork("logconcave").uniform(shape[-1], dtype).reshape(shape)


_uniform = compiled(_uniform_draws, "shape", "dtype")
