"""Sharing numbered work among the workers of a Dask cluster, or of any executor."""

from jaxboot._engine.cluster.sharing import Cluster

__all__ = ["Cluster"]
