"""Putting a config's `[compute]` table into effect."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import jax

from jaxboot._core.backend import backend
from jaxboot._runs.sections import ComputeSection, blame


@contextmanager
def computing(section: ComputeSection) -> Iterator[None]:
    """Compute on the back end and platform that are asked for, or refuse at once."""
    if section.compilation_cache is not None:
        jax.config.update("jax_compilation_cache_dir", section.compilation_cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with ExitStack() as scopes:
        if section.backend is not None:
            with blame("compute.backend"):
                scopes.enter_context(backend(section.backend))
        if section.platform is not None:
            _check_platform(section.platform)
            scopes.enter_context(jax.default_device(section.platform))
        yield


def _check_platform(platform: str) -> None:
    try:
        jax.local_devices(backend=platform)
    except RuntimeError:
        raise ValueError(
            f"compute.platform is {platform!r}, but JAX has only {jax.default_backend()!r} "
            "here. Run `jaxboot devices` to see how to install its build for an accelerator."
        ) from None
