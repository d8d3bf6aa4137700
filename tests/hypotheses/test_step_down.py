"""Step-down p-values reject what simultaneous intervals do, and may reject more."""

import numpy as np

import jaxboot as jb


def test_max_t_can_reject_a_null_that_the_simultaneous_interval_holds():
    result = jb.bootstrap(np.random.default_rng(0).normal(size=(200, 6)), n_resamples=1999, key=0)
    low, high = result.interval(method="percentile", simultaneous=True)
    null = low + 0.02 * (high - low)
    assert (result.pvalue(null, "percentile", adjust="max_t") > 0.05).all()
    # Once the other five are rejected, the first is compared with itself alone.
    null[1:] -= 1
    stepped = result.pvalue(null, "percentile", adjust="max_t")
    assert stepped[0] < 0.05
    assert (stepped[1:] < 0.05).all()
