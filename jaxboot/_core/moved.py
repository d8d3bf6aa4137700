"""A pickle names private modules. Those that have moved since a release still import."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FAMILIES = {
    "base": "arrays loops",
    "random": "blocks draws gamma posteriors resamples stream subsets",
    "estimators": "exponential_pieces influence least_squares logconcave moments quantiles",
    "sets": "convex_sets ellipsoids likelihood modes stein",
}
_MOVED = {
    "jaxboot._bootstrap.recipes": "jaxboot._bootstrap.descriptions",
    "jaxboot._coverage.result": "jaxboot._coverage.study",
    "jaxboot._geometry.parallelotope": "jaxboot._geometry.polytope",
    "jaxboot.depth._oja": "jaxboot.depth._simplices",
    "jaxboot.depth._own": "jaxboot.depth._registry",
    "jaxboot.depth._simplicial": "jaxboot.depth._simplices",
    "jaxboot.regions._likelihood_ratio": "jaxboot.regions._likelihood",
    "jaxboot.regions._likelihood_set": "jaxboot.regions._likelihood",
    "jaxboot.depth._polygons": "jaxboot.depth._tukey.polygons",
    "jaxboot.processes._measure": "jaxboot.processes._draws",
    "jaxboot.schemes._smaller": "jaxboot.schemes._m_out_of_n",
    "jaxboot_kernels.laws": "jaxboot_kernels.random.distributions",
    "jaxboot_kernels.minima": "jaxboot_kernels.estimators.m_estimation",
    **{
        f"jaxboot_kernels.{name}": f"jaxboot_kernels.{family}.{name}"
        for family, names in _FAMILIES.items()
        for name in names.split()
    },
}


class _Forwarder:
    """An import hook, both finder and loader, that answers an old name with the new module."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])


def forward_old_names() -> None:
    """Make every module in `_MOVED` importable under its old name."""
    sys.meta_path.append(_Forwarder())
