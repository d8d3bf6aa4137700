"""Which form a program takes: the one tuned for XLA's CPU back end, or an accelerator's."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")

ENVIRONMENT = "JAXBOOT_BACKEND"
choice: Any = jax.make_user_context(default_value=None)
"""The back end asked for in this thread. `jit` keeps apart the programs traced under each."""


def asked_backend() -> str:
    """What the user asked for, unchecked."""
    return choice.value or os.environ.get(ENVIRONMENT) or "auto"


def by_platform(*arguments: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """`cpu(*arguments)` on a CPU, unless it has been asked to run an accelerator's programs."""
    if asked_backend() == "jax":
        return default(*arguments)
    return jax.lax.platform_dependent(*arguments, cpu=cpu, default=default)
