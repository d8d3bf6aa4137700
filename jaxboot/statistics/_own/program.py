"""A function and its data in one style, called on the data or on a few trial resamples."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot.statistics._own.calls import Call
from jaxboot.statistics._own.sources import Source, Style
from jaxboot.statistics._own.values import flat_value

Probe: TypeAlias = Sequence[np.ndarray]
"""A trial resample: some rows of each sample."""


class Program:
    """A user's function with its data in one `Style`. It pickles if the function does."""

    def __init__(self, call: Call, samples: Sequence[Sample], style: Style) -> None:
        self.call, self.style, self.dtype = call, style, samples[0].dtype
        self.sources = [[Source(table, style) for table in sample.tables] for sample in samples]
        self.lengths = [sample.n for sample in samples]

    @property
    def tables(self) -> list[Source]:
        """The sources of all samples."""
        return [source for sources in self.sources for source in sources]

    def on_data(self) -> Any:
        """What the function returns for the data."""
        weights = [np.full(n, 1 / n, self.dtype) for n in self.lengths if self.call.takes_weights]
        return self.call([source.whole() for source in self.tables], weights)

    def on(self, probe: Probe, donors: Sequence[np.ndarray | None] = ()) -> Any:
        """The function's value for some rows, with cluster labels as `Source.rows` gives them."""
        if self.call.takes_weights:
            return self.call([source.whole() for source in self.tables], self.weights(probe))
        each = zip(self.sources, probe, donors or [None] * len(probe), strict=True)
        return self.call(
            [one.rows(rows, own) for sources, rows, own in each for one in sources], ()
        )

    def weights(self, probe: Probe) -> list[np.ndarray]:
        """The share of a probe that each row has."""
        pairs = zip(probe, self.lengths, strict=True)
        return [
            (np.bincount(rows, minlength=n) / len(rows)).astype(self.dtype) for rows, n in pairs
        ]

    def flat(self, value: Any) -> np.ndarray:
        """The numbers in what the function returned."""
        return flat_value(value, self.call.name, self.dtype)

    def attempt(
        self, layout: Layout, probe: Probe | None, donors: Sequence[np.ndarray | None] = ()
    ) -> np.ndarray:
        """The flat value on a probe, or on the data; NaN if there is none of the right size."""
        try:
            with warnings.catch_warnings(action="ignore"):
                value = self.on_data() if probe is None else self.on(probe, donors)
                return self.flat(value).reshape(layout.size)
        except Exception:
            return np.full(layout.size, np.nan, self.dtype)

    def attempts(self, layout: Layout, probes: Sequence[Probe | None]) -> np.ndarray:
        """`attempt` for each probe, as a `(probes, k)` table."""
        return np.stack([self.attempt(layout, probe) for probe in probes])


def trial_resample(samples: Sequence[Sample], number: int) -> Probe:
    """An Efron resample for probing the function. It uses no run's random stream."""
    generator = np.random.default_rng(number)

    def draw(sample: Sample) -> np.ndarray:
        places = generator.random(sample.n)
        if sample.strata is None:
            return (places * sample.n).astype(np.intp)
        sizes, strata = np.bincount(sample.strata), sample.strata
        within = (places * sizes[strata]).astype(np.intp)
        return np.argsort(strata, kind="stable")[(sizes.cumsum() - sizes)[strata] + within]

    return [draw(sample) for sample in samples]


def lopsided_resamples(samples: Sequence[Sample]) -> list[Probe]:
    """Two extreme resamples: of the lowest third by the first column, and of the highest."""

    def third(sample: Sample, sign: int) -> np.ndarray:
        key = sample.matrix[:, 0] if sample.matrix.size else np.arange(sample.n)
        return np.resize(np.argsort(sign * key)[: sample.n // 3 + 1], sample.n)

    return [[third(sample, sign) for sample in samples] for sign in (1, -1)]
