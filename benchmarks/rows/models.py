"""Absorbed effects and quantile regression."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxboot as jb
from harness import Comparison, PeerMissing, row, timed, timed_in_r, timed_in_turn
from jaxboot.statistics import OLS, QuantileRegression

TWO_WAY = OLS("y ~ x + z | firm + year")


def panel(n_firms: int, n_years: int) -> pd.DataFrame:
    """Unbalanced: a tenth of the firms' years are missing."""
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.flatnonzero(rng.random(n_firms * n_years) < 0.9), n_years)
    x, z, y = (rng.normal(size=n_firms)[firm] + rng.normal(size=len(firm)) for _ in range(3))
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "z": z, "y": y + z + year / 9})


@row
def absorbed() -> Comparison:
    frame = panel(3000, 15)
    ours, mean = timed_in_turn(
        [
            lambda: jb.bootstrap(frame, TWO_WAY, clusters="firm", key=0),
            lambda: jb.bootstrap(frame.y.to_numpy(), key=0),
        ]
    )
    np.testing.assert_allclose(ours.value.estimate, [0, 1], atol=0.02)
    np.testing.assert_allclose(ours.value.standard_error, (len(frame) - 3000) ** -0.5, 0.08)
    return Comparison("Firm and year effects, 3,000 firms", "the rows' mean", ours, mean, 0.25)


@row
def absorbed_wild() -> Comparison:
    try:
        import pyfixest
    except ImportError as error:
        raise PeerMissing("pyfixest") from error
    frame = panel(200, 15)

    def test() -> Any:
        fit = jb.bootstrap(frame, TWO_WAY, scheme="wild", clusters="firm", key=0)
        return fit.select("x").pvalue(0, "restricted")

    def theirs() -> Any:
        fit = pyfixest.feols(TWO_WAY.formula, frame, vcov={"CRV1": "firm"})
        return fit.wildboottest(param="x", reps=9999, seed=0)["Pr(>|t|)"]

    ours = timed(test)
    with warnings.catch_warnings(action="ignore"):
        peer = timed(theirs, repeats=1)
    assert abs(ours.value - float(peer.value)) < 0.03
    work = "Restricted wild test, firm and year effects, 200 firms"
    return Comparison(work, "pyfixest", ours, peer, 3)


@row
def quantile_regression() -> list[Comparison]:
    rng, found = np.random.default_rng(0), []
    x = rng.normal(size=(5000, 4))
    large = np.column_stack([x, x.sum(axis=1) + rng.standard_t(3, 5000)])
    engel = pd.read_csv(Path(jb.__file__).parent / "data" / "engel.csv").to_numpy()
    for table, target in ((large, 3), (engel, 1)):
        n, p = table.shape
        ours = timed(lambda t=table: jb.bootstrap(t, QuantileRegression(), n_resamples=999, key=0))
        calls = {
            name: f'summary(rq(x[, {p}] ~ x[, -{p}]), se = "boot", bsmethod = "{name}", R = 999)'
            for name in ("xy", "pwy", "mcmb", "wxy", "pwxy", "pxy")
        }
        peers = {}
        for name, call in calls.items():
            if n < 1000 or name not in {"xy", "pwy", "wxy"}:  # These take many times as long.
                try:
                    peers[name] = timed_in_r("quantreg", f"coef({call})[, 1:2]", 1, x=table)
                except RuntimeError:  # Its preprocessing fails on some data.
                    continue
        name = min(peers, key=lambda one: peers[one].warm)
        np.testing.assert_allclose(ours.value.estimate, peers[name].value[:p], 1e-7)
        errors = peers.get("xy", peers[name]).value[p:]
        np.testing.assert_allclose(ours.value.standard_error, errors, 0.2)
        work = f"Median regression, {n:,} × {p}, B = 999"
        found.append(Comparison(work, f"quantreg's {name}", ours, peers[name], target))
    return found
