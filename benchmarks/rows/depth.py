"""The deepest point, against ddalpha's exact depth."""

from __future__ import annotations

import numpy as np

import jaxboot as jb
from harness import Comparison, row, timed, timed_in_r

N, B, PEER_B = 500, 10_000, 10

IN_R = """apply(rows, 1, function(drawn) {
  resample <- x[drawn, ]
  depths <- depth.halfspace(resample, resample, exact = TRUE)
  colMeans(resample[depths == max(depths), , drop = FALSE])
})"""


@row
def deepest_point() -> Comparison:
    x = np.random.default_rng(0).normal(size=(N, 2))
    ours = timed(lambda: jb.bootstrap(x, "deepest_point", n_resamples=B, key=0, progress=False))

    # ddalpha gets the first few of the very same resamples.
    drawn = jb.bootstrap(np.arange(N), lambda rows: rows, n_resamples=PEER_B, key=0).replicates
    peer = timed_in_r("ddalpha", IN_R, x=x, rows=drawn + 1)
    np.testing.assert_allclose(
        ours.value.replicates[:PEER_B], peer.value.reshape(-1, 2), rtol=1e-12
    )
    work = f"Deepest point, exact, n = {N}, B = {B:,}, per replicate"
    return Comparison(work, "ddalpha", ours.per(B), peer.per(PEER_B), 150)
