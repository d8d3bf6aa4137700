"""What every stored result says about where it came from."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxboot._core.devices import default_device
from jaxboot._core.version import __version__

FORMAT_VERSION, TYPED_FORMAT_VERSION, WEIGHTED_FORMAT_VERSION, TRAITS_FORMAT_VERSION = 1, 2, 3, 4
"""A change to what is stored needs a new version, a migration, and a saved sample in the tests.

Version 2 adds the data in their own types, and 3 their weights and counts. Version 4 adds a
survey's domains, populations and replicate weights; statistics that are made of others; selections
and contrasts; and the traits of a statistic or scheme that its name does not give. Each is written
only where it is needed.
"""


def provenance(devices: Sequence[Any] | None = None, backend: str | None = None) -> dict[str, Any]:
    """The versions, the devices that did the work, and the back end that made any replicates.

    `None` stands for JAX's default device, and no devices for the host.
    """
    devices = [default_device()] if devices is None else devices
    device: dict[str, Any] = {"platform": "cpu", "kind": "cpu", "count": 1}
    if devices:
        first = devices[0]
        device = {"platform": first.platform, "kind": first.device_kind, "count": len(devices)}
    return {
        "versions": {"jaxboot": __version__, "jax": jax.__version__, "numpy": np.__version__},
        "device": device | ({"backend": backend} if backend else {}),
    }


def data_hash(arrays: Mapping[str, np.ndarray]) -> str:
    """A digest of the names, types, shapes and values of the arrays."""
    digest = hashlib.sha256()
    for name, array in arrays.items():
        digest.update(f"{name} {array.dtype.name} {array.shape}".encode())
        ordered = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        digest.update(ordered.ravel().view(np.uint8).data)
    return f"sha256:{digest.hexdigest()}"


def json_ready(value: Any) -> Any:
    """Plain lists and numbers, with "nan", "inf" and "-inf" as text, which strict JSON needs."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def json_bytes(description: dict[str, Any]) -> bytes:
    """The content of a `result.json`."""
    return json.dumps(json_ready(description), indent=2, allow_nan=False).encode() + b"\n"
