"""Putting a config's `[compute]` table into effect."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxboot._runs.sections import ComputeSection


@contextmanager
def computing(section: ComputeSection) -> Iterator[None]:
    """Compute on the platform that is asked for, or refuse at once."""
    if section.compilation_cache is not None:
        jax.config.update("jax_compilation_cache_dir", section.compilation_cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if section.platform is None:
        yield
        return
    try:
        jax.local_devices(backend=section.platform)
    except RuntimeError:
        raise ValueError(
            f"compute.platform is {section.platform!r}, but JAX has only {jax.default_backend()!r} "
            "here. Run `jaxboot devices` to see how to install its build for an accelerator."
        ) from None
    with jax.default_device(section.platform):
        yield
