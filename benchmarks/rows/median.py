"""A replicate of the Tukey median, against one pass of ddalpha's exact depth over the data."""

from __future__ import annotations

import numpy as np

import jaxboot as jb
from harness import Comparison, row, timed, timed_in_r

N, B, CHECKED = 500, 10_000, 8


@row
def tukey_median() -> Comparison:
    x = np.random.default_rng(0).normal(size=(N, 2))
    ours = timed(lambda: jb.bootstrap(x, "tukey_median", n_resamples=B, key=0, progress=False))
    peer = timed_in_r("ddalpha", "depth.halfspace(x, x, exact = TRUE)", x=x)

    assert ours.value.n_failed == 0
    assert jb.depth.tukey(ours.value.estimate, x) >= peer.value.max() - 0.5 / N
    drawn = jb.bootstrap(np.arange(N), lambda rows: rows, n_resamples=CHECKED, key=0).replicates
    with jb.backend("jax"):
        twins = [jb.depth.tukey_median(x[rows.astype(int)]) for rows in drawn]
    np.testing.assert_allclose(ours.value.replicates[:CHECKED], twins, atol=1e-9)
    work = f"Tukey median, exact, n = {N}, B = {B:,}, per replicate"
    return Comparison(work, "ddalpha, one pass", ours.per(B), peer, 700)
