"""Starting JAX's runtime, and keeping its reasons when an accelerator does not start."""

from __future__ import annotations

import logging
import os

import jax

from jaxboot._runs.report import Block

_ACCELERATORS = ("cuda", "rocm", "tpu")


class _PluginErrors(logging.Handler):
    """Collects the exceptions that JAX logs, and then ignores, as it loads its plugins."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.reasons: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        self.reasons.append(f"{type(error).__name__}: {error}" if error else record.getMessage())


def start_jax() -> list[str]:
    """Start the runtime, and return JAX's reason for each accelerator that failed to start.

    Raises:
        OSError: With those reasons, if JAX refuses to go on without the accelerator.
    """
    errors, logger = _PluginErrors(), logging.getLogger("jax")
    logger.addHandler(errors)
    try:
        jax.local_devices()
    # JAX fails an assertion if it is asked for CUDA alone and finds no GPU.
    except (RuntimeError, AssertionError) as error:
        asked = os.environ.get("JAX_PLATFORMS")
        last = str(error) or f"It found no device for JAX_PLATFORMS={asked}."
        raise OSError("\n".join(["JAX did not start.", *errors.reasons, last])) from None
    finally:
        logger.removeHandler(errors)
    if jax.default_backend() != "cpu":
        return []
    return errors.reasons + [reason for name in _ACCELERATORS if (reason := _quiet_failure(name))]


def _quiet_failure(platform: str) -> str | None:
    """Why an installed platform did not start, which JAX says only when asked for its devices."""
    try:
        jax.local_devices(backend=platform)
    except RuntimeError as error:
        # Every JAX tries for a TPU, and without its library there is nothing to mend.
        lacks_library = platform == "tpu" and "libtpu.so: cannot open" in str(error)
        if "failed to initialize" in str(error) and not lacks_library:
            return str(error)
    return None


def startup_blocks(reasons: list[str]) -> list[Block]:
    """The reasons from `start_jax`, in full, as lines of a report."""
    if not reasons:
        return []
    lines = [f"  {line}" for reason in reasons for line in reason.splitlines()]
    return list(map(Block, ["An accelerator did not start. JAX says:", *lines]))
