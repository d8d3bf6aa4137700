"""Log-concave densities, against logcondens."""

from __future__ import annotations

import numpy as np

import jaxboot as jb
from harness import Comparison, row, timed, timed_in_r

IN_R = "apply(x, 2, function(one) { fit <- activeSetLogCon(one); sum(fit$w * fit$phi) })"


@row
def logconcave() -> list[Comparison]:
    comparisons = []
    for n, count, checked, target in [(200, 1000, 100, 30), (100_000, 1, 1, None)]:
        x = np.random.default_rng(0).normal(size=(n, count))
        ours = timed(lambda x=x: jb.logconcave.density(x))
        peer = timed_in_r("logcondens", IN_R, repeats=int(count > 1), x=x[:, :checked])
        assert np.all(ours.value.converged)
        found = np.ravel(ours.value.mean_log_density)[:checked]
        np.testing.assert_allclose(found, peer.value, atol=1e-6, rtol=0)
        work = f"Log-concave density, n = {n:,}, per fit of {count:,}"
        comparisons.append(
            Comparison(work, "logcondens", ours.per(count), peer.per(checked), target)
        )
    return comparisons
