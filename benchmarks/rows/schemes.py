"""The cost of each reweighting scheme, against Rubin's."""

from __future__ import annotations

import numpy as np

import jaxboot as jb
from harness import Comparison, Timing, row, timed
from jaxboot import schemes

N, B = 1000, 50_000

# With each, the variance of the resampled mean of independent rows, in units of s² / n.
CASES = [
    (schemes.Efron(), 1),
    (schemes.Poisson(), 1),
    *((schemes.BayesianClone(shape), N / (N * shape + 1)) for shape in (4, 2.5, 0.3)),
    *((schemes.MOutOfN(m), N / m) for m in (30, 200, 900)),
    *((schemes.Subsample(m), N * (N - m) / (m * (N - 1))) for m in (30, 200, 500, 900)),
    (schemes.MovingBlock(10), None),
    (schemes.CircularBlock(10), None),
    (schemes.Stationary(10), None),
]


@row
def scheme_costs() -> list[Comparison]:
    x = np.random.default_rng(0).normal(size=N)

    def means(scheme: object) -> Timing:
        return timed(lambda: jb.replicate(0, x, "mean", scheme, B), repeats=3)

    rubin, rows = means("bayesian"), []
    for scheme, factor in CASES:
        ours = means(scheme)
        ratio = np.var(np.asarray(ours.value)) / (x.var() / N)
        # Blocks also pick up the sample's chance autocorrelation: a standard error of 0.115.
        error = np.sqrt(2 / B) if factor else np.sqrt(4 / 3 * 10 / N)
        assert abs(ratio / (factor or 1) - 1) < 4.5 * error, f"{scheme}: variance ratio {ratio}"
        work = f"{scheme}, n = {N:,}, B = {B:,}".replace(", rate=None", "")
        rows.append(Comparison(work, "Rubin's scheme", ours, rubin, 0.1))
    return rows
