"""Labels that tell apart the copies of a cluster that was drawn more than once."""

from __future__ import annotations

import numpy as np

from jaxboot._core.samples import Sample


class Copies:
    """Gives each copy of a cluster in a resample a label of its own.

    A further copy takes the label of a cluster that was not drawn, so labels keep their type.
    """

    def __init__(self, sample: Sample) -> None:
        assert sample.clusters is not None
        self.clusters = sample.clusters
        self.leaders = sample.leaders
        strata = np.zeros(sample.n) if sample.strata is None else sample.strata
        self._by_stratum = np.argsort(strata[self.leaders], kind="stable")

    def donors(self, counts: np.ndarray) -> np.ndarray:
        """For rows repeated by `counts`, the row whose label each takes; negative if none."""
        rows = np.repeat(np.arange(len(counts)), counts)
        copy = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
        drawn = counts[self.leaders[self._by_stratum]]
        further, first_further = np.maximum(drawn - 1, 0), np.empty(len(drawn), np.intp)
        first_further[self._by_stratum] = further.cumsum() - further
        unused = self.leaders[self._by_stratum[drawn == 0]]
        spare = np.concatenate([unused, -1 - np.arange(further.sum() + 1)])
        own = self.clusters[rows]
        return np.where(copy == 0, self.leaders[own], spare[first_further[own] + copy - 1])
