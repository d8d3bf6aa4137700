"""Changing the sign of each row, or swapping the members of each pair."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from jaxboot._core.devices import check_fits
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table, stacked
from jaxboot._permutation.plan import Arrangements, Pool, as_observed, padded
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._difference import as_differences
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.arrangements import each_version

# The pool holds each row in every order of the samples, and 7! is already 5,040.
_MAX_PAIRED_SAMPLES = 7


def signs(sample: Sample, statistic: Statistic) -> Arrangements:
    """The sign changes of one sample, or the swaps within rows of paired samples.

    A pool holds every version of each row, and an arrangement takes one version for each unit.
    """
    if statistic.inputs.reader:
        raise ValueError(
            f"permute='signs' is not for {statistic.name!r}. To test it against chance use "
            "'pairs', and to compare two models, the pvalue of a bootstrap."
        )
    if statistic.traits.derivation in {"difference", "lift"} and len(sample.tables) == 1:
        sample, statistic = as_differences(sample, statistic)
    n, tables = sample.n, _versions(sample)
    versions = len(tables[0].values) // n
    units = np.arange(n, dtype=np.int32) if sample.clusters is None else sample.clusters
    n_units, strata = int(units.max()) + 1, units.repeat(versions)
    copies = versions * strata + np.tile(np.arange(versions, dtype=np.int32), n)
    pool = Sample(tables, n * versions, strata, None if sample.clusters is None else copies)
    pool, unchanged = padded(pool, statistic), versions * np.arange(n)
    observed = as_observed([Sample(tuple(table.take(unchanged) for table in tables), n)], statistic)

    def deal(enumerated: bool) -> list[Sampler]:
        if not enumerated:
            return [replace(_OneOfEach().prepare(pool), length=n)]
        draw = bind(each_version, units, n_units=n_units, versions=versions, size=pool.size)
        return [Sampler(draw, Form.ROWS, n, n, enumerated=True)]

    count = versions**n_units if n_units <= 32 else math.inf
    return Pool([pool], [np.arange(pool.n) % versions == 0], deal).arrangements(observed, count)


@dataclass(frozen=True)
class _OneOfEach(DesignAware):
    """Draws one unit from each stratum. Here a stratum holds the versions of one unit."""

    def prepare_units(self, units: Units) -> Sampler:
        count = len(units.stratum_sizes)
        return units.with_replacement(np.arange(count), count)


def _versions(sample: Sample) -> tuple[Table, ...]:
    """Tables in which each row comes as it is, and then in each of its other versions."""
    n, tables = sample.n, sample.tables
    if len(tables) == 1:
        if found := tables[0].not_numbers:
            raise TypeError(f"{found} Only numbers have signs to change.")
        values = tables[0].values
        both = np.stack([values, -values], axis=1).reshape(2 * n, *values.shape[1:])
        return (tables[0].with_values(both),)
    if len({table.values.shape for table in tables}) > 1:
        shapes = " and ".join(str(table.values.shape) for table in tables)
        raise ValueError(f"permute='signs' swaps rows between samples of one shape, not {shapes}.")
    if len(tables) > _MAX_PAIRED_SAMPLES:
        raise ValueError(
            f"permute='signs' takes up to {_MAX_PAIRED_SAMPLES} paired samples, not "
            f"{len(tables)}. Use permute='labels', with the number of each row as its stratum in "
            "every sample."
        )
    orders = np.array(list(itertools.permutations(range(len(tables)))))
    check_fits("Every order of each row", 4 * len(orders) * sample.matrix.nbytes, "Use fewer rows.")
    rows = np.arange(n)[:, None]
    return tuple(
        table.take((rows + n * donors).ravel())
        for table, donors in zip(stacked(tables), orders.T, strict=True)
    )
