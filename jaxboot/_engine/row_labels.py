"""Checking the design that a user gives: each row's stratum, cluster, sampling weight or count."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxboot._core.originals import is_missing
from jaxboot._core.samples import distinct_labels
from jaxboot._core.spelling import warn_of_lookalikes
from jaxboot._core.tables import as_floats, is_frame
from jaxboot_kernels.base.arrays import is_traced

MOST_COUNTED = 10**13
"""Up to here float64 has digits to spare for the draws."""


def for_each_sample(labels: Any, argument: str, n_samples: int) -> list[Any]:
    """A user's argument, as the labels of each independent sample."""
    if n_samples == 1 or labels is None:
        return [labels] * n_samples
    if not isinstance(labels, tuple) or len(labels) != n_samples:
        raise ValueError(
            f"With {n_samples} independent samples, {argument} must be a tuple with the labels "
            "of each, or None for one that has none."
        )
    return list(labels)


def as_array(labels: Any, argument: str, n: int) -> np.ndarray:
    """The labels or numbers as an array, checked to have one for each of `n` rows."""
    if is_traced(labels):
        raise TypeError(f"{argument} decide shapes, so they cannot be traced. Close over them.")
    values = np.asarray(labels.to_numpy() if is_frame(labels) else labels)
    if values.shape not in {(n,), (n, 1)}:
        found = repr(labels) if values.ndim == 0 else f"shape {values.shape}"
        what = "label" if argument.startswith(("strata", "clusters", "By")) else "number"
        raise ValueError(
            f"{argument} must give one {what} for each of the {n:,} rows, not {found}."
        )
    if np.ma.is_masked(labels):
        values = np.where(np.ma.getmaskarray(labels), None, values)  # type: ignore[call-overload]
    return values.ravel()


def as_codes(labels: np.ndarray | None, argument: str, rows: Any) -> tuple[Any, list[Any] | None]:
    """Numbered in order of first appearance, so that renaming changes nothing; and the labels."""
    codes, names = codes_with_gaps(labels)
    if codes is not None and (gaps := codes < 0).any():
        raise ValueError(
            f"{argument} has no label in row {rows[gaps.argmax()]} (counting from 0). "
            "Label or drop such rows."
        )
    return codes, names


def codes_with_gaps(labels: np.ndarray | None) -> tuple[Any, list[Any] | None]:
    """As `as_codes`, with -1 for a row that has no label."""
    if labels is None:
        return None, None
    names, codes = distinct_labels(labels)
    if labels.dtype.kind in "OTU":
        warn_of_lookalikes(names)
    missing = [is_missing(name) for name in names] if labels.dtype == object else None
    return np.where(
        labels != labels if missing is None else np.array(missing)[codes], -1, codes
    ), names


def nested(
    strata: np.ndarray | None, clusters: np.ndarray | None
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """The clusters, each within one stratum. Surveys often number them afresh in each."""
    if clusters is None:
        return None, ()
    if (n_labels := int(clusters.max()) + 1) == 1:
        raise ValueError("clusters has one label for all rows, and resampling needs at least 2.")
    if strata is not None:
        clusters = distinct_labels(strata.astype(np.int64) * n_labels + clusters)[1]
    if clusters.max() < n_labels:
        return clusters, ()
    return clusters, (
        f"Some cluster labels recur in several strata. Clusters nest in strata, so the "
        f"{n_labels:,} labels make {clusters.max() + 1:,} clusters.",
    )


def shared_clusters(labels: Sequence[np.ndarray]) -> list[str]:
    """What to say if a split has cut through a cluster."""
    seen: set[Any] = set()
    for own in labels:
        names = distinct_labels(own)[0]
        if not seen.isdisjoint(names):
            return [
                f"The cluster {next(name for name in names if name in seen)!r} is in more than one "
                "sample, and samples are resampled independently. For paired data, give each pair "
                "a row, with a column for each member."
            ]
        seen.update(names)
    return []


def shared_design(labels: Sequence[Mapping[str, np.ndarray]]) -> list[str]:
    """What to say if independent samples of a survey look like subgroups of one design."""
    # Clusters are often numbered afresh in each stratum, so it is the strata that tell.
    kind = "strata" if all("strata" in own for own in labels) else "clusters"
    found = [set(distinct_labels(own[kind])[0]) for own in labels if kind in own]
    if sum(map(len, found)) == len(set().union(*found)):
        return []
    return [
        f"The samples share labels of {kind}, but were resampled as independent surveys. If they "
        "are subgroups of one, intervals may cover too seldom: pass what jaxboot.split returns, as "
        f"it is. If they are independent, give their {kind} different labels."
    ]


def is_not_zero(values: Any, argument: str, n: int) -> np.ndarray:
    """For each of `n` rows, whether its weight or count, as yet unchecked, is other than 0."""
    return as_numbers(as_array(values, argument, n), argument) != 0


def as_weights(values: np.ndarray, rows: Any) -> np.ndarray | None:
    """Sampling weights with a mean of 1; None if they are all the same, and so change nothing."""
    weights = _not_negative(values, "weights", rows)
    weights /= weights.max()
    return None if weights.min() == 1 else weights / weights.mean()


def as_fpc(values: np.ndarray, rows: Any) -> np.ndarray:
    """Sizes of populations, or the shares of them that were sampled."""
    if values.shape[1] > 1:
        raise ValueError(f"fpc has {values.shape[1]} columns. Give that of the first stage alone.")
    return _not_negative(values[:, 0], "fpc", rows) if values.any() else values[:, 0]


def as_factors(
    replicates: np.ndarray, weights: np.ndarray | None, rows: Any
) -> tuple[np.ndarray, list[str]]:
    """Replicate weights over the sampling weights, which have been checked; and any warning."""
    if (bad := ~np.isfinite(replicates)).any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"The replicate weights have a gap in row {rows[row]} of replicate {column} (counting "
            f"from 0), and {bad.sum():,} in all. Each must be finite: a row that a replicate "
            "leaves out has the weight 0."
        )
    if replicates.shape[1] < 2:
        raise ValueError("There is one column of replicate weights, and a variance needs several.")
    whole = np.ones(len(replicates)) if weights is None else as_numbers(weights, "weights")
    if (lone := (whole == 0) & replicates.any(axis=1)).any():
        raise ValueError(
            f"Row {rows[lone.argmax()]} (counting from 0) has the weight 0, and replicate weights "
            "that are not 0. Check that weights= is the survey's own, or drop such rows."
        )
    # Each row's replicate weights average to its weight, up to the noise of random ones.
    gap, notes = abs(replicates.mean(axis=1) - whole).sum() / whole.sum(), []
    noise = replicates.std(axis=1).sum() / replicates.sum() * replicates.shape[1] ** 0.5
    if gap > max(0.02, 3 * noise):
        seen = f"The replicate weights have the mean {replicates.mean():.4g}"
        if weights is None:
            raise ValueError(
                f"{seen}, or differ by row. Pass the survey's own weights as weights=."
            )
        notes.append(
            f"{seen} and the weights {whole.mean():.4g}, and row by row they differ by {gap:.0%}. "
            "If they are factors, or belong to other weights, the errors are wrong: pass whole "
            "weights, as the survey publishes them."
        )
    return replicates / np.where(whole > 0, whole, 1)[:, None], notes


def as_counts(values: np.ndarray, rows: Any) -> np.ndarray:
    """Frequencies as integers."""
    counts = _not_negative(values, "counts", rows)
    if (broken := counts % 1 != 0).any():
        raise ValueError(
            f"counts has {counts[broken.argmax()]:g} in row {rows[broken.argmax()]} (counting from "
            "0), which is not a whole number. For sampling weights, use weights=."
        )
    if counts.sum() > MOST_COUNTED:
        raise ValueError(f"counts add up to {counts.sum():.3g}; the limit is {MOST_COUNTED:.0e}.")
    return counts.astype(np.int64)


def counts_or_zero(values: np.ndarray) -> np.ndarray:
    """Frequencies as integers, with 0 for any that is missing or is no count."""
    counts = as_numbers(values, "counts")
    with np.errstate(invalid="ignore"):
        valid = (counts > 0) & (counts <= MOST_COUNTED) & (counts % 1 == 0)
    return np.where(valid, counts, 0).astype(np.int64)


def as_numbers(values: np.ndarray, argument: str) -> np.ndarray:
    """As float64, with NaN for any that is missing."""
    if values.dtype == object:
        values = np.array([np.nan if is_missing(value) else value for value in values], object)
    return as_floats(values, argument).astype(np.float64)


def _not_negative(values: np.ndarray, argument: str, rows: Any) -> np.ndarray:
    numbers = as_numbers(values, argument)
    if (bad := ~(np.isfinite(numbers) & (numbers >= 0))).any():
        found = numbers[bad.argmax()]
        raise ValueError(
            f"{argument} has {'a missing value' if np.isnan(found) else f'{found:g}'} in row "
            f"{rows[bad.argmax()]} (counting from 0). Each must be finite and not negative."
        )
    if not numbers.any():
        raise ValueError(
            f"{argument} are 0 in every row, from row {rows[0]} on. Some must be positive."
        )
    return numbers
