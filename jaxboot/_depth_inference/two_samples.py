"""A permutation test of two samples by their depths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core.layout import Layout
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.text import format_p
from jaxboot._core.types import KeyLike
from jaxboot._permutation.function import permutation_test
from jaxboot._permutation.pvalues import p_values
from jaxboot._permutation.result import PermutationResult
from jaxboot.depth._ddplot import WeightsOfBoth, two_samples
from jaxboot.depth._ranks import depth_or_default, ordering_depths
from jaxboot.depth._registry import AnyDepth, DepthLike, approximation
from jaxboot.depth._ties import tie_warning
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Fitted, Inputs, Statistic
from jaxboot.statistics._evaluators import Evaluator, PythonEvaluator
from jaxboot_kernels.affine import divide, lower_hull

# Depths that agree to this share of the greatest are tied.
_TIE = 2.0**-34
_NUMBERS_AT_ONCE = 2**18
# The ratio of the samples' design effects from which moving the weights with the rows is doubtful.
_UNLIKE_WEIGHTS = 1.5


def test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    depth: DepthLike | None = None,
    n_resamples: int = 999,
    key: KeyLike | None = None,
    weights: WeightsOfBoth | None = None,
    strata: tuple[ArrayLike, ArrayLike] | None = None,
    clusters: tuple[ArrayLike, ArrayLike] | None = None,
    progress: bool | None = None,
) -> PermutationResult:
    """Test that two samples have one distribution, against a change of location or of scale.

    The quality index Q(x, y) is the chance that a row of y is deeper in x than a row of x is. A
    shift lowers both Q(x, y) and Q(y, x), and a change of scale moves them apart. So the test takes
    their sum and their difference, each in its standard deviations over the arrangements of the
    labels. Among few rows Q is often 0 by chance, so it also takes how deep each sample is in the
    other, on average. Its statistic is the greatest of the three, and its `notes` tell which.

    Args:
        x, y: `(n, d)` or `(n,)`. If both are frames, their columns are matched by name.
        depth: The name of a depth, or a function of `(points, data, weights)`. By default Tukey's
            in one or two dimensions, and above those spatial depth, which does not tie.
        n_resamples: The random arrangements. If no more exist, each is used once.
        weights: A pair, with a vector of sampling weights or `None` for each sample. A row keeps
            its weight, relative to its own sample's mean, when it moves.
        strata, clusters: A pair of labels. Rows move within strata, and whole clusters together.
        key, progress: As for `bootstrap`.

    Returns:
        A `PermutationResult`, with one `pvalue`.

    References:
        Liu and Singh (1993).

    Example:
        >>> x, y = np.random.RandomState(0).normal(size=(2, 50, 2))
        >>> print(test(x, 2 * y, key=0).pvalue < 0.01, test(x, y, key=0).pvalue < 0.01)
        True False
    """
    pooled, samples = two_samples(x, y, weights)
    given = [sample.weights[0] for sample in samples]
    kept = [own > 0 for own in given]
    shares = [own[own > 0] / own[own > 0].mean() for own in given]
    rows = pooled[np.concatenate(kept)]
    rank = hull.rank if (hull := lower_hull(rows)) else rows.shape[1]
    chosen = depth_or_default(depth, rank)
    if (fewest := min(map(len, shares))) <= rank:
        raise ValueError(
            f"A sample has {fewest:,} rows with any weight in {rank:,} dimensions, so every other "
            "row has depth 0 in it. Use more rows than dimensions, or fewer columns."
        )
    parts = np.split(np.column_stack([rows, np.concatenate(shares)]), [len(shares[0])])
    design = {
        "strata": _kept(strata, kept, "strata"),
        "clusters": _kept(clusters, kept, "clusters"),
    }
    options: dict[str, Any] = {"n_resamples": n_resamples, "key": key, "progress": progress}
    indices = permutation_test(tuple(parts), _Indices(chosen, rows.dtype), **options, **design)

    notes = [approximation(chosen, len(rows), len(rows), rank)]
    for part, own in zip(parts, shares, strict=True):
        some = part[:, :-1].astype(rows.dtype)
        if note := tie_warning(chosen, some, rank, own, ordering_depths(chosen, some, some, own)):
            notes.append(warn(note))
            break
    if max(effects := [np.mean(own**2) for own in shares]) > _UNLIKE_WEIGHTS * min(effects):
        notes.append(
            warn(
                "The weights vary much more in one sample than in the other, so the rows are not "
                "quite exchangeable, and the p-value may be too small."
            )
        )
    return _combined(indices, f"{chosen} depth", list(filter(None, notes)))


test.__test__ = False  # type: ignore[attr-defined]  # pytest would collect it from a user's file.


def _kept(labels: Any, kept: Sequence[np.ndarray], argument: str) -> Any:
    """The labels of the rows of positive weight."""
    if labels is None:
        return None
    each = [np.asarray(own) for own in labels] if isinstance(labels, tuple | list) else []
    if [own.shape for own in each] != [rows.shape for rows in kept]:
        raise ValueError(f"{argument} must be a pair, with a label for each row of x and of y.")
    return tuple(own[rows] for own, rows in zip(each, kept, strict=True))


def _combined(indices: PermutationResult, name: str, notes: list[str]) -> PermutationResult:
    """One test from the indices. All the arrangements are standardized alike."""
    first, second, nearness = np.vstack([indices.statistic, indices.null_distribution]).T
    parts = np.column_stack([-first - second, -nearness, second - first])
    usual = parts[1:] if indices.exact else parts
    spreads = usual.std(axis=0)
    scores = (parts - usual.mean(axis=0)) / np.where(spreads > 1e-12, spreads, np.inf)
    sizes = np.column_stack([scores[:, :2].max(axis=1), abs(scores[:, 2])])
    null = sizes[1:].max(axis=1, keepdims=True)
    each = p_values(sizes[0], null.repeat(2, axis=1), 1e-9, indices.exact, "greater", None)[0]
    wider = f", with {'y' if scores[0, 2] > 0 else 'x'} the wider" if each[1] < 0.1 else ""
    finding = (
        f"Q(x, y) = {first[0]:.3f} and Q(y, x) = {second[0]:.3f}. Allowing for both, p = "
        f"{format_p(each[0])} for location, and {format_p(each[1])} for scale{wider}."
    )
    if first[0] + second[0] == 0 and each.min() > 0.01 and (first + second == 0).mean() > 0.01:
        notes.append(
            warn(
                "Each sample lies wholly outside the other, but with so few rows that also happens "
                "by chance, so the p-value may be far too large. Use fewer columns, or "
                "depth='mahalanobis'."
            )
        )
    return replace(
        indices,
        _layout=Layout(),
        _name=name,
        _observed=sizes[:1].max(axis=1),
        _null=null,
        _pvalues=each.min(keepdims=True),
        alternative="greater",
        notes=(finding, *indices.notes, *notes),
    )


@dataclass(frozen=True)
class _Indices(Statistic):
    """Q(x, y), Q(y, x), and the log ratio of the rows' depths in the other sample and their own.

    The samples' last column is their weights. `dtype` is that which the other columns came in,
    and says how much of them is rounding.
    """

    depth: AnyDepth
    dtype: np.dtype

    @property
    def inputs(self) -> Inputs:
        return Inputs(padded=False)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return _FittedIndices(self, samples)


class _FittedIndices(Fitted):
    """The estimate is of the two samples. For arrangements, each sample is the whole pool."""

    layout = Layout((3,))

    def __init__(self, statistic: _Indices, samples: Sequence[Sample]) -> None:
        self.statistic, self.samples = statistic, samples

    def estimate(self) -> np.ndarray:
        pool = np.vstack([sample.matrix for sample in self.samples])
        return self._indices(pool, np.arange(len(pool))[None] < self.samples[0].n)[0]

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        pool = self.samples[0].matrix

        def evaluate(drawn: Sequence[Any]) -> np.ndarray:
            return self._indices(pool, np.asarray(drawn[0].values)[:, : len(pool)] > 0)

        at_once = int(np.clip(_NUMBERS_AT_ONCE // len(pool), 16, 512))
        return PythonEvaluator(evaluate, reason="Depths choose their own route.", at_once=at_once)

    def _indices(self, pool: np.ndarray, in_x: np.ndarray) -> Float[np.ndarray, "batch 3"]:
        """One call gives the depths in both samples of every arrangement, which share its sorts."""
        rows, inside = pool[:, :-1].astype(self.statistic.dtype), np.vstack([in_x, ~in_x])
        own, other = inside * pool[:, -1], ~inside * pool[:, -1]
        depths = ordering_depths(self.statistic.depth, rows, rows, own)
        home, away = ((depths * one).sum(axis=1) / one.sum(axis=1) for one in (own, other))
        ratios = np.log(divide(away, home) + len(pool) ** -2.0).reshape(2, -1).sum(axis=0)
        return np.column_stack([*_deeper_shares(depths, own, other).reshape(2, -1), ratios])


def _deeper_shares(
    depths: Float[np.ndarray, "batch n"], own: np.ndarray, other: np.ndarray
) -> Float[np.ndarray, "batch"]:
    """The chance that a row drawn by `other` is deeper than one drawn by `own`; half for a tie."""
    tie = max(_TIE, 16 * float(np.finfo(depths.dtype).eps))
    steps = np.rint(depths / np.maximum(depths.max(axis=1, keepdims=True), 1e-300) / tie)
    found = np.zeros(len(depths))
    for last_in_a_tie in (own, other):
        order = np.argsort(2 * steps.astype(np.int64) + (last_in_a_tie > 0), axis=1)
        shallower = np.take_along_axis(own, order, axis=1).cumsum(axis=1)
        found += (shallower * np.take_along_axis(other, order, axis=1)).sum(axis=1)
    return found / (2 * own.sum(axis=1) * other.sum(axis=1))
