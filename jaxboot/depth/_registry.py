"""The depths by name. Each is a function `(points, data, weights=None, *, options)`."""

from __future__ import annotations

from jaxboot._core.registry import Registry
from jaxboot.depth._tukey import tukey
from jaxboot_kernels.arrays import AnyArray

DEPTHS: Registry[AnyArray] = Registry("depth", {"tukey": tukey})
