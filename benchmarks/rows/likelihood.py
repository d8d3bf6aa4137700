"""Empirical likelihood at many candidate means, against statsmodels."""

from __future__ import annotations

import numpy as np

import jaxboot as jb
from harness import Comparison, PeerMissing, row, timed

N, SIDE = 200, 100


@row
def empirical_likelihood() -> Comparison:
    try:
        from statsmodels.emplike.descriptive import DescStatMV
    except ImportError as error:
        raise PeerMissing("statsmodels") from error

    data = np.random.default_rng(0).gamma(2, size=(N, 2))
    # The grid of a contour plot: four standard errors to each side of the mean.
    ticks = data.mean(axis=0) + np.outer(np.linspace(-4, 4, SIDE), data.std(axis=0) / N**0.5)
    points = np.stack(np.meshgrid(*ticks.T), axis=-1).reshape(-1, 2)

    def theirs() -> np.ndarray:
        sample = DescStatMV(data)
        return np.array([sample.mv_test_mean(point, result_object=False)[0] for point in points])

    ours = timed(lambda: jb.regions.empirical_likelihood(data).statistic(points))
    peer = timed(theirs, repeats=1)
    np.testing.assert_allclose(ours.value, peer.value, rtol=0, atol=1e-6)
    work = f"Empirical likelihood at {len(points):,} points, 2 columns, n = {N}"
    return Comparison(work, "statsmodels", ours, peer, 20)
