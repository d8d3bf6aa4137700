"""A scheme from a user's function for the weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxboot._core.checks import check_number
from jaxboot._core.devices import compiled
from jaxboot._core.notes import warn
from jaxboot._core.tracing import Traced, trace
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Reweighting, Units
from jaxboot_kernels.base.arrays import bind, is_traced
from jaxboot_kernels.random.resamples import Weights
from jaxboot_kernels.random.stream import Stream

# The weights that are drawn on trial, to check their signs and their spread.
_PROBED_WEIGHTS = 20_000
# A coefficient of variation outside this range is warned of. Efron's weights have about 1.
_USUAL_SPREADS = 0.85, 1.15


class WeightFunction(Protocol):
    """Draws `n` weights with `jax.random`."""

    def __call__(self, key: Array, n: int, /) -> ArrayLike: ...


@dataclass(frozen=True)
class Weighted(Reweighting):
    """What `weighted` returns."""

    function: WeightFunction
    spread: float | None = None

    # Public names for what `assumptions` says of this scheme. The library does not read them.
    default_interval: ClassVar[str] = "percentile"
    has_jackknife = independent_rows = True
    posterior = takes_counts = unbiased = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"weighted takes a function of (key, n), not {self.function!r:.80}.")
        if self.spread is not None:
            object.__setattr__(self, "spread", check_number("spread", self.spread, above=0))

    def prepare_units(self, units: Units) -> Sampler:
        sizes = units.stratum_sizes
        distinct, repeats = np.unique(sizes, return_counts=True)
        traced = [self._traced(int(n)) for n in distinct]
        # The draws come by the size of the stratum, then by stratum.
        strata = np.zeros(units.n, int) if units.strata is None else units.strata
        places = np.lexsort([strata, sizes[strata]]).argsort().astype(np.int32)
        counts = all(one.result.dtype.kind in "biu" for one in traced)
        options = {"repeats": tuple(repeats.tolist()), "counts": counts, "dtype": units.dtype}
        draw = bind(_draw, [one.call for one in traced], places, **options)
        return Sampler(
            draw,
            Form.COUNTS if counts else Form.WEIGHTS,
            units.n,
            spread=self.spread or 1.0,
            notes=self._check_trial_draws(traced[-1]),
            footprint=int(repeats @ [one.footprint for one in traced]),
        )

    def _traced(self, n: int) -> Traced:
        example = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        try:
            traced = trace(lambda key: jnp.asarray(self.function(key, n)), example)
        except (TypeError, AttributeError) as error:
            raise TypeError(
                "JAX cannot trace the function for the weights. It gets a JAX key and a number: "
                "write it with jax.random, as in jax.random.exponential(key, (n,))."
            ) from error
        if traced.result.shape != (n,):
            raise ValueError(
                f"The function for the weights returned shape {traced.result.shape} for n = {n}. "
                f"Return shape ({n},)."
            )
        if n > 1 and not traced.uses_first_input:
            raise ValueError(
                "The function for the weights does not use its key, so every resample would be the "
                "same. Draw with jax.random, not with NumPy."
            )
        return traced

    def _check_trial_draws(self, traced: Traced) -> tuple[str, ...]:
        """Look at some draws, for negative weights and a spread that is not the bootstrap's."""
        (n,) = traced.result.shape
        probe = _probe(traced.call, count=-(-_PROBED_WEIGHTS // n))
        if is_traced(probe):
            return ()
        drawn = np.asarray(probe, float)
        if (wrong := drawn[~(np.isfinite(drawn) & (drawn >= 0))]).size:
            raise ValueError(
                f"The function for the weights gave {wrong[0]:g}. Weights must be finite and not "
                "negative; for multipliers of either sign, use the wild scheme."
            )
        drawn = drawn[drawn.any(axis=1)]
        if self.spread is not None or n < 10 or not len(drawn):
            return ()
        spread = np.sqrt((drawn / drawn.mean(axis=1, keepdims=True)).var(axis=1, ddof=1).mean())
        if _USUAL_SPREADS[0] < spread < _USUAL_SPREADS[1]:
            return ()
        return (
            warn(
                f"These weights vary {spread:.2g} times as much as Efron's, and so do the "
                f"replicates. To rescale standard errors and sets, pass spread={spread:.2g} to "
                "weighted; to keep them as they are, spread=1."
            ),
        )


def weighted(function: WeightFunction, *, spread: float | None = None) -> Weighted:
    """A scheme from your own function for the weights (Præstgaard and Wellner, 1993).

    The function is called for each stratum, and each stratum keeps its share of the weight. With
    clusters it weights the clusters. Integer weights are counts, which a plain Python statistic
    can take if there are no strata.

    Args:
        function: `function(key, n)` gives `n` weights, drawn with `jax.random`. They need not sum
            to one.
        spread: Their standard deviation over their mean, by which results are rescaled. It is 1
            for Efron's and Rubin's weights. If it is left out and is far from 1, a warning says so.

    Returns:
        A scheme, to pass as `scheme=`.

    Example:
        >>> import jax
        >>> import jaxboot as jb
        >>> double_or_nothing = weighted(lambda key, n: jax.random.bernoulli(key, 0.5, (n,)))
        >>> result = jb.bootstrap(list(range(100)), scheme=double_or_nothing, key=0)
        >>> print(f"{result.standard_error:.1f}")
        2.9
    """
    return Weighted(function, spread)


def _draw(
    functions: list[Callable[[Array], Array]],
    places: Array,
    stream: Stream,
    *,
    repeats: tuple[int, ...],
    counts: bool,
    dtype: Any,
) -> Weights:
    def one(key: Array) -> Array:
        numbers = np.split(np.arange(sum(repeats), dtype=np.uint32), np.cumsum(repeats)[:-1])
        keys = (jax.vmap(jax.random.fold_in, (None, 0))(key, own) for own in numbers)
        drawn = (jax.vmap(function)(own) for function, own in zip(functions, keys, strict=True))
        return jnp.concatenate([part.astype(dtype).ravel() for part in drawn])[places]

    return Weights(jax.vmap(one)(stream.keys()), counts)


def _some_draws(function: Callable[[Array], Array], *, count: int) -> Array:
    return jax.vmap(function)(jax.random.split(jax.random.key(0, impl="threefry2x32"), count))


_probe = compiled(_some_draws, "count")
