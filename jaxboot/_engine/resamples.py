"""The resamples themselves, for work that is done outside the library."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core import backend
from jaxboot._core.checks import check_count
from jaxboot._core.devices import check_fits, precision
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.lazy import lazy
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._core.types import Data, KeyLike, Labels
from jaxboot._engine.intake import as_samples
from jaxboot._engine.native import Draws
from jaxboot._engine.problem import Problem, replicate_count
from jaxboot._engine.run import draw_on_host
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import SchemeLike, as_scheme, scheme_name
from jaxboot.statistics._functions import weighted
from jaxboot.statistics._moments import Mean
from jaxboot_kernels.random.resamples import Indices
from jaxboot_kernels.random.stream import MAX_REPLICATES, root_key

# Of the resamples that are drawn together.
_NUMBERS_AT_ONCE, _MOST_AT_ONCE = 2**18, 64
# Reads data of any type, and is never called.
_OF_ANY_DATA = replace(weighted(len), compile=False)


def resamples(
    data: Data,
    *,
    scheme: SchemeLike = "efron",
    n_resamples: int = 9999,
    key: KeyLike | None = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    weights: Labels | None = None,
) -> Resamples:
    """The resamples that `bootstrap` would use with these arguments. Each is drawn when needed.

    Args:
        data: One sample, of any type. The arrays of a tuple are paired.
        scheme: One that reweights the rows. If it chooses its size, it does so as for the mean.
        n_resamples, key, strata, clusters, weights: As for `bootstrap`.

    Returns:
        A sequence of them, which also serves as `cv=` in scikit-learn.

    Example:
        >>> first = resamples([2.0, 3.0, 5.0, 7.0, 11.0], key=0)[0]
        >>> print(first.indices, first.weights, first.out_of_bag)
        [1 3 0 0 1] [2. 2. 0. 1. 0.] [2 4]
    """
    count, drawn = (
        check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES),
        as_scheme(scheme),
    )
    if not drawn.assumptions.reweights:
        raise ValueError(
            f"The {scheme_name(drawn)} scheme makes new observations, which are no rows of the "
            "data. Use one that resamples the rows, or pass a function to bootstrap."
        )
    design: dict[str, Any] = {"strata": strata, "clusters": clusters, "weights": weights}
    options: dict[str, Any] = {"paired": isinstance(data, tuple) or None, "nan_policy": "keep"}
    (sample,), _ = as_samples(data, _OF_ANY_DATA, drawn, totals=True, **options, **design)
    return Resamples(sample, drawn, count, as_seed(key))


@dataclass(frozen=True, eq=False)
class Resample:
    """One resample of `n` rows.

    Attributes:
        weights: `(n,)`: each row's weight in it, times any sampling weight. They have the scale of
            the data's, so under Efron's scheme they count how often each row was drawn.
        out_of_bag: The positions of the rows that were not drawn.
    """

    weights: np.ndarray
    out_of_bag: np.ndarray
    _rows: np.ndarray | None

    @property
    def indices(self) -> np.ndarray:
        """The positions of the rows that were drawn, as a function of yours would get them.

        They say nothing of any sampling weights, which you must take at the same positions.
        """
        if self._rows is None:
            raise ValueError(
                "This scheme gives the rows weights that are not counts, so it has no indices. Use "
                "the resample's weights, or scheme='efron'."
            )
        return self._rows


class Resamples:
    """What `resamples` returns. Iterate over it, or take one by its number.

    Attributes:
        scheme: With any data-driven default filled in.
        seed: Pass it as `key` to draw the same again.
    """

    def __init__(self, sample: Sample, scheme: Scheme, count: int, seed: int) -> None:
        self._sample, self.scheme, self.seed = sample, scheme, seed
        self.scheme, self._count = self._problem.scheme, replicate_count(self._problem, count)

    def __reduce__(self) -> tuple[Any, ...]:
        return Resamples, (self._sample, self.scheme, self._count, self.seed)

    def __repr__(self) -> str:
        name, n = scheme_name(self.scheme), self._sample.n
        return f"{len(self):,} resamples of {n:,} rows: {name} scheme, seed {self.seed}"

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Resample]:
        for first in range(0, len(self), self._at_once):
            yield from self._draw(range(first, min(first + self._at_once, len(self))))

    def __getitem__(self, number: int) -> Resample:
        number = range(len(self))[number]
        return next(self._draw(range(number, number + 1)))

    @property
    def scale(self) -> float | np.ndarray:
        """What `jaxboot.schemes.ReplicateWeights` takes beside the transpose of `weights()`."""
        listed = self.scheme.variance_scales([self._sample])
        return 1 / (len(self) * self._problem.spread**2) if listed is None else listed

    def weights(self) -> np.ndarray:
        """The weights of them all, `(n_resamples, n)`."""
        shape = len(self), self._sample.n
        what = f"{shape[0]:,} weights for each of {shape[1]:,} rows"
        check_fits(what, 8 * shape[0] * shape[1], "Iterate over the resamples instead.")
        return np.fromiter((one.weights for one in self), (np.float64, shape[1]), shape[0])

    def split(
        self, X: Any = None, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For scikit-learn: the `indices` of each to train on, and its `out_of_bag` to test on."""
        if (
            X is not None
            and (n := np.shape(X)[0] if hasattr(X, "shape") else len(X)) != self._sample.n
        ):
            raise ValueError(f"These are resamples of {self._sample.n:,} rows, and X has {n:,}.")
        if self._sample.weights is not None:
            warn("A split has only rows. Give the sampling weights to the model and its score too.")
        return ((one.indices, one.out_of_bag) for one in self)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """For scikit-learn: the number of resamples."""
        return len(self)

    @lazy
    def _problem(self) -> Problem:
        """Of the mean. Text and gaps count as 0, unless the draws depend on the values."""
        sample = self._sample
        if sample.not_finite and not self.scheme.merges(sample):
            values = (
                np.nan_to_num(sample.matrix, posinf=0, neginf=0)
                if sample.matrix.size
                else np.zeros(sample.n)
            )
            sample = replace(sample, tables=(Table(values),))
        return Problem([sample], Mean(), self.scheme, merge=False)

    @lazy
    def _natively(self) -> Draws | None:
        return Draws.of(self._problem.job) if backend.natively() else None

    @property
    def _at_once(self) -> int:
        return min(max(_NUMBERS_AT_ONCE // self._sample.n, 1), _MOST_AT_ONCE)

    def _draw(self, span: range) -> Iterator[Resample]:
        job, sample, key = self._problem.job, self._sample, root_key(key_words(self.seed))
        drawn: Any
        rows: Any
        with precision(job.dtype):
            (drawn,) = (
                self._natively.resamples(key, span, job.dtype)
                if self._natively
                else draw_on_host(job.draw, key, span.start, len(span), self._at_once)
            )
        found = drawn.as_weights(np.float64)
        scale = sample.row_weights * sample.weight_units[0]
        shares = sample.unit_shares
        is_scaled = job.samplers[0].is_scaled or self.scheme.assumptions.draws == "counts"
        for at, own in enumerate(np.asarray(found.values)[:, : sample.n]):
            rows = np.repeat(np.arange(sample.n), own.astype(np.intp)) if found.counts else None
            if isinstance(drawn, Indices):
                rows = drawn.in_order()[at, : drawn.length].astype(np.intp)
            size = 1 if is_scaled else own @ shares
            size = 1 if size == 0 or abs(size - 1) < 1e-12 else size
            yield Resample(own * scale / size, np.flatnonzero(own == 0), rows)
