"""Bootstrap intervals and multivariate regions on JAX."""

from jaxboot import depth, excess_mass, logconcave, processes, regions, schemes, statistics, stein
from jaxboot._bootstrap.archive import load
from jaxboot._bootstrap.function import bootstrap
from jaxboot._bootstrap.result import BootstrapResult
from jaxboot._core.notes import JaxbootWarning
from jaxboot._core.version import __version__
from jaxboot._coverage.result import CoverageResult
from jaxboot._coverage.study import coverage
from jaxboot._engine.replicate import replicate
from jaxboot._intervals import Interval

__all__ = [
    "BootstrapResult",
    "CoverageResult",
    "Interval",
    "JaxbootWarning",
    "__version__",
    "bootstrap",
    "coverage",
    "depth",
    "excess_mass",
    "load",
    "logconcave",
    "processes",
    "regions",
    "replicate",
    "schemes",
    "statistics",
    "stein",
]
