"""Where the data sets of a study come from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxboot._core import devices
from jaxboot._core.bases import as_base
from jaxboot._core.checks import check_count
from jaxboot._core.chunks import device_chunks, joined
from jaxboot._core.devices import check_fits
from jaxboot._core.distributions import Distribution
from jaxboot._core.signatures import parameter_names
from jaxboot._core.tracing import trace
from jaxboot_kernels.base.arrays import pad_rows

Population = Callable[[np.ndarray], list[np.ndarray]]
"""From `(trials, 2)` keys to the arrays of a data set, each with the trials on a new first axis."""

# As many data sets as a block of trials can hold; a larger chunk would only be padding.
_MOST_ON_CPU = 128


def as_population(distribution: Any, n: int, n_columns: int | None) -> Population:
    """What draws data sets of size `n`."""
    remedy = "Lower sizes or n_columns."
    if isinstance(distribution, str | Mapping | Distribution):
        law: Any = as_base(distribution)
        width = law.n_columns if n_columns is None else check_count("n_columns", n_columns)
        check_fits(f"A data set of {n:,} by {width or 1:,}", 8 * n * (width or 1), remedy)
        shape = (n,) if width is None else (n, width)
        return _on_device(lambda key: law.sample(key, (n, width or 1)).reshape(shape))
    if n_columns is not None:
        raise ValueError("n_columns is for a named distribution. Leave it out for a sampler.")
    check_fits(f"A data set of {n:,} rows", 8 * n, remedy)
    if hasattr(distribution, "rvs"):
        return _on_host(lambda rng: distribution.rvs(size=n, random_state=rng))
    if hasattr(distribution, "icdf"):  # SciPy's newer kind, such as `scipy.stats.Normal()`.
        return _on_host(lambda rng: distribution.sample(n, rng=rng))
    if not callable(distribution):
        raise TypeError(
            "distribution must be a name, a mapping such as {'name': 'gamma', 'shape': 2}, a SciPy "
            "distribution, or a function of (key, n) or (rng, n), not "
            f"{type(distribution).__name__}. To sample from data, pass "
            "lambda rng, n: rng.choice(data, n)."
        )
    if parameter_names(distribution)[:1] == ["rng"]:
        return _on_host(lambda rng: distribution(rng, n))
    return _on_device(lambda key: distribution(key, n))


def _parts(drawn: Any) -> list[Any]:
    return list(drawn) if isinstance(drawn, tuple) else [drawn]


def _on_host(draw: Callable[[np.random.Generator], Any]) -> Population:
    def population(keys: np.ndarray) -> list[np.ndarray]:
        drawn = [_parts(draw(np.random.default_rng(key))) for key in keys]
        if any(list(map(np.shape, one)) != list(map(np.shape, drawn[0])) for one in drawn):
            raise ValueError("The sampler's data sets differ in shape. Return n rows each time.")
        return [np.stack(part) for part in zip(*drawn, strict=True)]

    return population


def _on_device(draw: Callable[[Array], Any]) -> Population:
    with devices.precision(np.float64):
        traced = trace(
            lambda key: _parts(draw(key)), jax.eval_shape(_as_key, np.zeros(2, np.uint32))
        )
    if not traced.uses_first_input:
        raise ValueError(
            "The sampler does not use its key, so every trial would be the same. Draw with "
            "jax.random; or name its first parameter rng, to be given a NumPy generator."
        )
    numbers = max(traced.footprint, sum(part.size for part in traced.result))

    def population(keys: np.ndarray) -> list[np.ndarray]:
        def draw(span: range, size: int) -> Any:
            return _draw_all(traced.call, pad_rows(keys[span.start : span.stop], size))

        with devices.precision(np.float64):
            count = max(len(keys), 2)  # One program serves a single trial too.
            parts = joined(device_chunks(draw, count, 8 * numbers, _MOST_ON_CPU), count)
        return [part[: len(keys)] for part in parts]

    return population


def _as_key(words: Any) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


_draw_all = devices.compiled(lambda draw, keys: jax.vmap(draw)(_as_key(keys)))
