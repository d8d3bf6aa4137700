"""Draws from gamma and Dirichlet processes, and from the posterior."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core import priors
from jaxboot._core.bases import BaseLike, as_base, free_atoms
from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.devices import check_fits, compiled, precision
from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample
from jaxboot._core.tables import as_floats, as_table
from jaxboot._core.types import Data, KeyLike, ProcessMethod
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, matmul, namespace, pytree
from jaxboot_kernels.random import gamma_process
from jaxboot_kernels.random.draws import draw_exponential
from jaxboot_kernels.random.resamples import Points
from jaxboot_kernels.random.stream import Stream, root_key

_FINITE = "zarepour_al_labadi"
_FINITE_TOLERANCE = 0.01
_SERIES = {
    "stick_breaking": gamma_process.stick_breaking,
    "ferguson": gamma_process.ferguson,
    "bondesson": gamma_process.bondesson,
    _FINITE: gamma_process.zarepour_al_labadi,
}


@pytree
class Measure:
    """A discrete measure, as a pytree. After `vmap` it holds many, and its methods answer for each.

    Attributes:
        atoms: Where the mass lies.
        weights: The mass of each atom. Those of a Dirichlet process sum to 1.
        truncation_error: The share of the mass that the last atom holds in place of infinitely
            many. Zarepour and Al Labadi's approximation cuts nothing off: there it is the
            relative excess variance of a Dirichlet process, `concentration / n_atoms`.

    Example:
        >>> measure = jb.processes.dirichlet(0, 10, "uniform")
        >>> print(f"{measure.total():.2f} {measure.cdf(0.5):.2f}")
        1.00 0.79
    """

    atoms: Float[Array, "*batch n_atoms ..."]
    weights: Float[Array, "*batch n_atoms"]
    truncation_error: Float[Array, "*batch"]

    def total(self) -> AnyArray:
        """The whole mass."""
        return namespace(self).asarray(self.weights).sum(axis=-1)

    def mean(self) -> AnyArray:
        """The centre of mass."""
        atoms, weights = self._flat(namespace(self))
        # An atom is the origin of the sum, so that a distant one costs no digits.
        offset = matmul(weights[:, None], atoms - atoms[:, :1])[:, 0] / weights.sum(axis=1)[:, None]
        return (atoms[:, 0] + offset).reshape(self.weights.shape[:-1] + self._atom_shape)[()]

    def cdf(self, x: ArrayLike) -> AnyArray:
        """The mass at or below each point of `x`; for vectors, in every coordinate."""
        x, shape = as_floats(x, "x"), self._atom_shape
        leading = x.shape[: x.ndim - len(shape)]
        if leading + shape != x.shape:
            raise ValueError(
                f"x has shape {x.shape}, and an atom has shape {shape}. Put coordinates last."
            )
        xp = namespace(self, x)
        atoms, weights = self._flat(xp)
        points = x.reshape(-1, atoms.shape[2])
        if xp is not np:
            below = (atoms[:, :, None] <= points).all(axis=-1)
            masses = matmul(weights[:, None], below.astype(weights.dtype))[:, 0]
        else:
            masses = np.stack([_masses(*one, points) for one in zip(atoms, weights, strict=True)])
        masses = xp.where(xp.isnan(points).any(axis=1), np.nan, masses)
        return masses.reshape(self.weights.shape[:-1] + leading)[()]

    @property
    def _atom_shape(self) -> tuple[int, ...]:
        return self.atoms.shape[self.weights.ndim :]

    def _flat(self, xp: Any) -> tuple[AnyArray, AnyArray]:
        weights = xp.asarray(self.weights).reshape(-1, self.weights.shape[-1])
        return xp.asarray(self.atoms).reshape(*weights.shape, math.prod(self._atom_shape)), weights


def _masses(atoms: np.ndarray, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """One measure's CDF, with no table of atoms by points."""
    if atoms.shape[1] > 1:
        return np.array([weights[(atoms <= at).all(axis=1)].sum() for at in points], weights.dtype)
    order = atoms[:, 0].argsort()
    running = np.append(0, weights[order].cumsum(dtype=np.float64)).astype(weights.dtype)
    return running[atoms[order, 0].searchsorted(points[:, 0], "right")]


def gamma(
    key: KeyLike,
    concentration: float | ArrayLike,
    base: BaseLike,
    *,
    method: ProcessMethod = "stick_breaking",
    n_atoms: int | None = None,
    tolerance: float | None = None,
) -> Measure:
    """A draw from the gamma process: the mass of a set A is Gamma(concentration * base(A)).

    A pure function, for use under `jit` and `vmap`. It returns JAX's default float type.

    Args:
        key: An int or a JAX key.
        concentration: The mean total mass. It may be traced if `n_atoms` is given.
        base: A function `(key, n) -> (n, ...)`, a distribution's name, or a mapping such as
            `{"name": "normal", "loc": [0, 1]}`.
        method: "stick_breaking", "ferguson", "bondesson" or "zarepour_al_labadi".
        n_atoms: The number of atoms; by default the fewest that meet `tolerance`.
        tolerance: The mean mass left to the last atom, over the mean total: 1e-6 by default.
            For "zarepour_al_labadi" it bounds `concentration / n_atoms`: 0.01 by default.

    Returns:
        A `Measure`.

    References:
        Ferguson and Klass (1972); Bondesson (1982); Sethuraman (1994); Zarepour and Al Labadi
        (2012).

    Example:
        >>> print(f"{jb.processes.gamma(0, 10, 'normal').total():.1f}")
        16.5
    """
    return _draw(key, concentration, base, method, n_atoms, tolerance, normalize=False)


def dirichlet(
    key: KeyLike,
    concentration: float | ArrayLike,
    base: BaseLike,
    *,
    method: ProcessMethod = "stick_breaking",
    n_atoms: int | None = None,
    tolerance: float | None = None,
) -> Measure:
    """A draw from the Dirichlet process: that of `gamma`, divided by its total mass.

    Returns:
        A `Measure` of total mass 1.

    References:
        Ferguson (1973); Sethuraman (1994).

    Example:
        >>> jb.processes.dirichlet(0, 10, "normal").atoms.shape
        (146,)
    """
    return _draw(key, concentration, base, method, n_atoms, tolerance, normalize=True)


def posterior(
    key: KeyLike,
    data: Data,
    concentration: float = 1.0,
    base: BaseLike | None = None,
    *,
    tolerance: float = priors.TOLERANCE,
) -> Measure:
    """A draw from the posterior given `data`, under a Dirichlet process prior.

    Its atoms are the rows of `data`, then new ones. It is replicate 0 of the scheme
    `DirichletProcess`, whose options it shares. `key` and `data` may be traced.

    Returns:
        A `Measure` of total mass 1.

    References:
        Ferguson (1973); Lo (1987).

    Example:
        >>> jb.processes.posterior(0, [1.0, 2.0, 4.0]).atoms[:3].tolist()
        [1.0, 2.0, 4.0]
    """
    concentration = priors.check_concentration(concentration)
    tolerance = priors.check_tolerance(tolerance)
    checked = None if base is None else as_base(base)
    table = as_table(data)
    sample = Sample((table,), len(table.values))
    with precision(sample.dtype):
        if concentration == 0:
            draw = bind(_rubin, table.values)
        else:
            count = priors.atoms_for(concentration, tolerance)
            _check_memory(count, sample.row_shape)
            weights = priors.lo_weights(sample, concentration, count)
            draw = priors.with_atoms(sample, weights, checked, count)
        return _posterior(draw, root_key(key_words(key)), truncated=concentration > 0)


def _draw(
    key: Any,
    concentration: Any,
    base: BaseLike,
    method: str,
    n_atoms: int | None,
    tolerance: float | None,
    *,
    normalize: bool,
) -> Measure:
    check_choice("method", method, _SERIES)
    dtype = jax.dtypes.canonicalize_dtype(float)
    if not is_traced(concentration):
        concentration = priors.check_concentration(concentration, allow_zero=False)
    elif concentration.shape:
        raise TypeError(f"concentration must be one number, not {concentration}. Use jax.vmap.")
    count = _count(concentration, method, n_atoms, tolerance)
    atoms, shape = free_atoms(as_base(base), count, dtype)
    _check_memory(count, shape)
    rate = concentration.astype(dtype) if is_traced(concentration) else dtype.type(concentration)
    words = root_key(key_words(key))
    return _prior(atoms, rate, words, method=method, count=count, normalize=normalize)


def _count(concentration: Any, method: str, n_atoms: int | None, tolerance: float | None) -> int:
    """The number of atoms: `n_atoms`, or the fewest that meet the tolerance."""
    if n_atoms is not None:
        if tolerance is not None:
            raise ValueError("n_atoms and tolerance both set the number of atoms. Pass one.")
        return check_count("n_atoms", n_atoms, minimum=2, maximum=priors.MAX_ATOMS)
    if is_traced(concentration):
        raise TypeError("A traced concentration cannot decide the number of atoms. Pass n_atoms.")
    default = _FINITE_TOLERANCE if method == _FINITE else priors.TOLERANCE
    tolerance = priors.check_tolerance(default if tolerance is None else tolerance)
    if method != _FINITE:
        return priors.atoms_for(concentration, tolerance)
    cause = f"concentration={concentration:g} with tolerance={tolerance:g}"
    remedy = "Raise the tolerance, or use method='stick_breaking'."
    return priors.check_atoms(max(concentration, 1) / tolerance, cause, remedy)


def _check_memory(count: int, shape: tuple[int, ...]) -> None:
    check_fits(f"{count:,} atoms", 32 * count * math.prod(shape), "Raise the tolerance.")


def _first(key: Array) -> Stream:
    """The stream of replicate 0 alone."""
    return Stream(key, jnp.zeros(1, jnp.uint32))


def _prior_measure(
    atoms: Callable[[Stream], tuple[Array]],
    concentration: Array,
    key: Array,
    method: str,
    count: int,
    normalize: bool,
) -> Measure:
    # A traced value cannot be refused, so a bad one gives NaN.
    concentration = jnp.where(concentration > 0, concentration, jnp.nan)
    logs = _SERIES[method](concentration, _first(key).fork("jumps"), count)[0]
    shares = jax.nn.softmax(logs)
    error = concentration / count if method == _FINITE else shares[-1]
    weights = shares if normalize else jnp.exp(logs)
    return Measure(atoms(_first(key).fork("base"))[0][0], weights, error)


def _rubin(rows: Array, stream: Stream) -> Points:
    """Rubin's (1981) Bayesian bootstrap: the posterior at concentration 0."""
    weights = draw_exponential(jnp.int32(len(rows)), stream, size=len(rows), dtype=rows.dtype)
    return Points((rows[None],), weights.values)


def _posterior_measure(draw: Callable[[Stream], Points], key: Array, truncated: bool) -> Measure:
    points = draw(_first(key))
    assert points.weights is not None
    weights = points.weights[0] / points.weights.sum()
    return Measure(points.arrays[0][0], weights, weights[-1] * np.float32(truncated))


_prior = compiled(_prior_measure, "method", "count", "normalize")
_posterior = compiled(_posterior_measure, "truncated")
