"""From a user's `key` argument to the two words that seed a random stream."""

from __future__ import annotations

import secrets
from typing import Any

import jax
import numpy as np

from jaxboot._core.checks import check_count
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace
from jaxboot_kernels.random.stream import named_key, root_key, threefry

# Few enough to survive TOML and any JSON reader.
_SEED_BITS = 53
_NUMPY_SOURCES = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
)


def fresh_seed() -> int:
    """A seed from the operating system."""
    return secrets.randbits(_SEED_BITS)


def _seed_from(source: Any) -> int:
    """The next seed of a NumPy generator, which moves on."""
    if isinstance(source, np.random.RandomState):
        return int(source.randint(2**_SEED_BITS, dtype=np.int64))
    return int(np.random.default_rng(source).integers(2**_SEED_BITS))


def key_words(key: Any) -> AnyArray:
    """The two uint32 words of a seed or JAX key. Seed `s` and `jax.random.key(s)` agree."""
    if isinstance(key, _NUMPY_SOURCES):
        key = _seed_from(key)
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) == np.uint32 and key.shape in {(2,), (4,)}:
        words = key if is_traced(key) else np.asarray(key)
        # A four-word rbg key repeats its first half when fresh, so a plain XOR would give zero.
        return words if words.shape == (2,) else words[:2] + np.uint32(0x9E3779B8) * words[2:]
    if is_traced(key) and key.shape == () and np.issubdtype(key.dtype, np.integer):
        high = key >> 32 if key.dtype.itemsize == 8 else 0 * key
        return namespace(key).stack([high, key]).astype(np.uint32)
    if isinstance(key, bool) or getattr(key, "shape", ()) != () or not hasattr(key, "__index__"):
        raise TypeError(
            f"key must be an int or one JAX key, or a NumPy generator, not {key!r}. "
            "Pass key=0, say; for many keys use jax.vmap."
        )
    seed = check_count("key", key, minimum=0, maximum=2**64 - 1)
    return np.array(divmod(seed, 2**32), np.uint32)


def child_keys(words: np.ndarray, name: str, first: int, count: int) -> np.ndarray:
    """The words of keys `first` onwards, `(count, 2)`, unrelated to each other and to `words`."""
    index = np.arange(first, first + count, dtype=np.uint32)
    return np.stack(threefry(named_key(root_key(words), name), index, 0 * index), axis=1)


def as_seed(key: Any) -> int:
    """The int that reproduces `key`; a fresh one for `None`."""
    if key is None:
        return fresh_seed()
    high, low = key_words(key)
    return int(high) << 32 | int(low)
