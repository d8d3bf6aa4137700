"""The depths by name. Each is a function `(points, data, weights=None, *, options)`."""

from __future__ import annotations

from jaxboot._core.registry import Registry
from jaxboot.depth._oja import oja
from jaxboot.depth._peeling import peeling
from jaxboot.depth._projection import projection
from jaxboot.depth._simplicial import simplicial
from jaxboot.depth._standardized import mahalanobis, spatial
from jaxboot.depth._tukey.depth import tukey
from jaxboot_kernels.base.arrays import AnyArray

DEPTHS: Registry[AnyArray] = Registry(
    "depth",
    {
        "tukey": tukey,
        "simplicial": simplicial,
        "oja": oja,
        "mahalanobis": mahalanobis,
        "peeling": peeling,
        "projection": projection,
        "spatial": spatial,
    },
)
