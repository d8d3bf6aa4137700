"""Bootstrap intervals and multivariate regions on JAX."""
