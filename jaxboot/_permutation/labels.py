"""Permuting group labels: rows, or whole clusters, are reassigned among independent samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._core.tables import stacked
from jaxboot._permutation.plan import Arrangements, Pool, as_observed, by_stratum, padded
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot.statistics._base import Statistic
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.arrangements import count_labellings, draw_share, each_share
from jaxboot_kernels.random.subsets import Quotas


def labels(samples: Sequence[Sample], statistic: Statistic) -> Arrangements:
    """The reassignments in which each sample keeps its number of units from each stratum."""
    _check(samples)
    sizes = [sample.n for sample in samples]
    strata, clusters = _shared_strata(samples), _distinct_clusters(samples)
    each_table = zip(*(sample.tables for sample in samples), strict=True)
    tables = list(zip(*map(stacked, each_table), strict=True))
    pools = [padded(Sample(own, sum(sizes), strata, clusters), statistic) for own in tables]
    owners, units = np.repeat(np.arange(len(sizes)), sizes), Units.of(pools[0])
    own = [pool.take(np.flatnonzero(owners == at)).tables for at, pool in enumerate(pools)]
    observed = as_observed(
        [replace(s, tables=t) for s, t in zip(samples, own, strict=True)], statistic
    )

    unit_of_row = np.arange(len(owners)) if clusters is None else clusters
    layers, unit_owners = by_stratum(units.strata, units.n), np.empty(units.n, np.intp)
    unit_owners[unit_of_row] = owners
    tallies = np.zeros((layers.max() + 1, len(sizes)), np.int32)
    np.add.at(tallies, (layers, unit_owners), 1)
    listed = tuple(map(tuple, tallies.tolist()))

    def deal(enumerated: bool) -> list[Sampler]:
        samplers = [_Share(tallies, at).prepare(pool) for at, pool in enumerate(pools)]
        if enumerated:
            places = layers.argsort(kind="stable").argsort().astype(np.int32)[unit_of_row]
            places, options = pad_rows(places, pools[0].size, -1), {"dtype": units.dtype}
            draws = (
                bind(each_share, places, tallies=listed, label=at, **options)
                for at in range(len(pools))
            )
            samplers = [
                replace(one, draw=next(draws), enumerated=True, by_cluster=None) for one in samplers
            ]
        return samplers

    notes = []
    if fixed := int((np.count_nonzero(tallies, axis=1) == 1).sum()):
        notes.append(
            f"{fixed:,} of {len(tallies):,} strata lie in one sample alone, so their rows stay."
        )
    pool = Pool(pools, [owners == at for at in range(len(pools))], deal, strata)
    return pool.arrangements(observed, count_labellings(listed), *notes)


@dataclass(frozen=True, eq=False)
class _Share(DesignAware):
    """Draws the pooled units that go to sample `position`. `tallies` is `(strata, samples)`."""

    tallies: np.ndarray
    position: int

    def prepare_units(self, units: Units) -> Sampler:
        strata = None if units.strata is None else pad_rows(units.strata, units.size)
        ends: Any = self.tallies.cumsum(axis=1, dtype=np.int32).T
        quotas = [None, *(Quotas(ends[-1], wanted, strata) for wanted in ends[:-1]), None]
        inputs = *quotas[self.position : self.position + 2], np.int32(units.n)
        draw = bind(draw_share, *inputs, size=units.size, dtype=units.dtype)
        return Sampler(draw, Form.COUNTS, units.size, int(self.tallies[:, self.position].sum()))


def _check(samples: Sequence[Sample]) -> None:
    if len(samples) < 2:
        raise ValueError(
            "permute='labels' needs two or more samples, in a tuple. For one sample or paired "
            "differences use permute='signs', and for an association permute='pairs'."
        )
    first = samples[0].tables[0]
    for table in (sample.tables[0] for sample in samples[1:]):
        if table.values.shape[1:] != first.values.shape[1:]:
            raise ValueError(
                "Rows move between the samples, so these need the same columns, but their rows "
                f"have the shapes {first.values.shape[1:]} and {table.values.shape[1:]}."
            )
        if first.names and table.names and len(first.names) > 1 and first.names != table.names:
            raise ValueError(
                "Rows move between the samples, so these need the same columns in the same order, "
                f"but they have {first.names} and {table.names}."
            )
    for argument in ("strata", "clusters"):
        if len({getattr(sample, argument) is None for sample in samples}) > 1:
            raise ValueError(f"Rows move between the samples, so each needs its {argument}.")


def _shared_strata(samples: Sequence[Sample]) -> np.ndarray | None:
    """The stratum of each pooled row. A label names the same stratum in every sample."""
    codes: dict[Any, int] = {}
    parts = [
        np.array([codes.setdefault(name, len(codes)) for name in own.stratum_labels])[own.strata]
        for own in samples
        if own.stratum_labels
    ]
    return np.concatenate(parts).astype(np.int32) if parts else None


def _distinct_clusters(samples: Sequence[Sample]) -> np.ndarray | None:
    """The cluster of each pooled row. Clusters of different samples are always distinct."""
    parts: list[np.ndarray] = []
    for sample in samples:
        if sample.clusters is not None:
            parts.append(sample.clusters + (parts[-1].max() + 1 if parts else 0))
    return np.concatenate(parts).astype(np.int32) if parts else None
