"""The coverage of nominal 95% sets, for docs/which-method.md: `which_method.py [CASE ...]`."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

import jaxboot as jb

NESTED = (199, 199)
SCALARS: dict[str, tuple[Any, float, str, dict[str, Any]]] = {
    "lognormal": ("lognormal", np.exp(0.5), "mean", {}),
    "exponential": ("exponential", 1.0, "mean", {}),
    "normal": ("normal", 0.0, "mean", {}),
    "correlation": (
        {"name": "multivariate_normal", "correlation": 0.5},
        0.5,
        "correlation",
        {"n_columns": 2},
    ),
    "median": ("exponential", np.log(2), "median", {}),
}


def show(case: str, *arguments: Any, **options: Any) -> None:
    """Run one study and print it."""
    study = jb.coverage(*arguments, **{"n_trials": 4000, "key": 0, "progress": False} | options)
    hits = [round(row["coverage"] * study.n_trials) for row in study.rows]
    print(f"{case}\n{study}\nTrials that covered: {hits}\n", flush=True)


def scalar(case: str) -> None:
    """Intervals for one number."""
    law, truth, statistic, options = SCALARS[case]
    # A median would need an inner bootstrap to be studentized.
    methods = ["percentile", "bca"] + ["studentized"] * (statistic != "median")
    show(case, law, truth, [20, 80], statistic, intervals=methods, **options)
    show(f"{case}, Bayesian", law, truth, [20, 80], statistic, schemes="bayesian", **options)
    if statistic == "mean":
        half = jb.schemes.MOutOfN(0.5)
        show(f"{case}, m = n/2", law, truth, [20, 80], schemes=half, intervals="studentized")
        trials = 8000 if case == "lognormal" else 4000
        show(case, law, truth, 20, intervals="studentized", calibrate=NESTED, n_trials=trials)


def gamma() -> None:
    """Regions for the mean of two independent Gamma(2) columns."""
    study = ({"name": "gamma", "shape": [2, 2]}, [2, 2], [12, 40])
    show("gamma", *study, regions=["studentized", "hotelling", "empirical_likelihood", "depth"])
    show("gamma, Bayesian", *study, schemes="bayesian", regions="ellipsoid")


def tukey_median() -> None:
    """Regions for the centre of a bivariate normal."""
    options = {"n_columns": 2, "n_trials": 400, "n_resamples": 199, "regions": "depth"}
    for scheme in ("efron", "bayesian"):
        show(scheme, "normal", [0, 0], [20, 80], "tukey_median", schemes=scheme, **options)


if __name__ == "__main__":
    others = {"gamma": gamma, "tukey_median": tukey_median}
    for case in sys.argv[1:] or [*SCALARS, *others]:
        others[case]() if case in others else scalar(case)
