"""Methods that run on the host say so under a trace."""

import jax
import numpy as np
import pytest

import jaxboot as jb


@pytest.mark.parametrize(
    "function",
    [
        jb.regions.from_points,
        jb.regions.hotelling,
        jb.regions.empirical_likelihood,
        jb.excess_mass.statistic,
        jb.excess_mass.silhouette,
        jb.excess_mass.minimum_volume_ellipsoid,
        jb.stein.estimate,
        lambda x: jb.excess_mass.convex_set(x, 0.1),
        lambda x: jb.regions.normal([1, 2, 4]).contains(x),
    ],
)
def test_traced_values_are_refused(function):
    with pytest.raises(TypeError, match="runs on the host"):
        jax.eval_shape(function, np.arange(9.0))
