"""Bootstrap intervals and multivariate regions on JAX."""

import importlib as _importlib
import typing as _typing

from jaxboot import depth, regions, schemes, statistics
from jaxboot._bootstrap.elsewhere import from_replicates
from jaxboot._bootstrap.function import bootstrap, load
from jaxboot._bootstrap.groups import bootstrap_groups, split
from jaxboot._bootstrap.result import BootstrapResult
from jaxboot._core.backend import backend
from jaxboot._core.moved import forward_old_names as _forward_old_names
from jaxboot._core.notes import JaxbootWarning
from jaxboot._core.version import __version__
from jaxboot._coverage.study import CoverageResult, coverage
from jaxboot._engine.replicate import replicate
from jaxboot._engine.resamples import resamples
from jaxboot._intervals import Interval
from jaxboot._permutation.function import permutation_test
from jaxboot._permutation.result import PermutationResult

if _typing.TYPE_CHECKING:
    from jaxboot import excess_mass, logconcave, processes, stein

__all__ = [
    "BootstrapResult",
    "CoverageResult",
    "Interval",
    "JaxbootWarning",
    "PermutationResult",
    "__version__",
    "backend",
    "bootstrap",
    "bootstrap_groups",
    "coverage",
    "depth",
    "excess_mass",
    "from_replicates",
    "load",
    "logconcave",
    "permutation_test",
    "processes",
    "regions",
    "replicate",
    "resamples",
    "schemes",
    "split",
    "statistics",
    "stein",
]

_forward_old_names()

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> _typing.Any:
        """Import the modules that a bootstrap does not need when they are first used."""
        if name not in __all__:
            raise AttributeError(f"module 'jaxboot' has no attribute {name!r}")
        return _importlib.import_module(f"jaxboot.{name}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
