"""The functions that own_statistic.toml and parametric.toml name."""

import jax
import jax.numpy as jnp

import jaxboot as jb


@jb.statistics.weighted
def share_above(values, weights, threshold):
    """The share of the observations that exceed `threshold`."""
    return jnp.sum(jnp.where(values > threshold, weights, 0))


def lognormal_like(key, data):
    """A sample from the lognormal distribution that fits `data`."""
    logs = jnp.log(data)
    return jnp.exp(logs.mean() + logs.std() * jax.random.normal(key, data.shape))
