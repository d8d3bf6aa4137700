"""The statistic that own_statistic.toml names."""

import jax.numpy as jnp

import jaxboot as jb


@jb.statistics.weighted
def share_above(values, weights, threshold):
    """The share of the observations that exceed `threshold`."""
    return jnp.sum(jnp.where(values > threshold, weights, 0))
