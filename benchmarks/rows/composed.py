"""Domains of a survey, many groups, and a metric of several classes."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

import jaxboot as jb
from harness import Comparison, PeerMissing, check_same_law, row, timed, timed_in_r, timed_in_turn
from jaxboot.statistics import F1, By

IN_R = """{
  d <- svydesign(~V2, strata = ~V1, weights = ~V3, data = as.data.frame(x))
  by <- svyby(~V5, ~V4, as.svrepdesign(d, type = "subbootstrap", replicates = 999), svymean)
  c(coef(by), SE(by))
}"""


@row
def survey_domains() -> list[Comparison]:
    rng, found = np.random.default_rng(0), []
    for n, n_strata, size in ((200, 3, 1), (10_000, 50, 50)):
        psu = np.arange(n) // size
        y = rng.gamma(4, size=n) + rng.normal(size=n)[psu] / 2
        columns = psu % n_strata, psu, rng.uniform(20, 90, n), rng.integers(0, 5, n), y
        frame = pl.DataFrame(dict(zip(["h", "psu", "w", "domain", "y"], columns, strict=True)))
        design: Any = {"strata": "h", "clusters": "psu", "weights": "w", "scheme": "rao_wu"}

        def job(frame: pl.DataFrame = frame, design: Any = design) -> np.ndarray:
            result = jb.bootstrap(frame, By("domain"), n_resamples=999, key=0, **design)
            return np.array([result.estimate, result.standard_error])

        ours, peer = timed(job), timed_in_r("survey", IN_R, 1, x=np.column_stack(columns))
        np.testing.assert_allclose(ours.value[0], peer.value[:5], rtol=1e-9)
        np.testing.assert_allclose(ours.value[1], peer.value[5:], rtol=0.15)
        work = f"Means of 5 domains, {n:,} rows in {n // size} clusters, B = 999"
        found.append(Comparison(work, "survey", ours, peer, 100))
    return found


@row
def many_groups() -> list[Comparison]:
    rng, found = np.random.default_rng(0), []
    x = rng.gamma(4, size=100_000)
    for statistic in ("mean", "median"):
        for count in (100, 1000):
            each = (By(rng.integers(0, own, len(x)), statistic) for own in (count, 3))
            jobs = [lambda by=by: jb.bootstrap(x, by, n_resamples=1999, key=0) for by in each]
            many, few = timed_in_turn(jobs, 1)
            np.testing.assert_allclose(many.value.estimate.mean(), few.value.estimate.mean(), 0.01)
            work = f"The {statistic} of {count:,} groups, 100,000 rows, B = 1,999"
            found.append(Comparison(work, "3 groups", many, few, 0.5))
    return found


@row
def macro_f1() -> Comparison:
    try:
        from sklearn.metrics import f1_score
    except ImportError:
        raise PeerMissing("scikit-learn") from None
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 10, 5000)
    guess = np.where(rng.random(5000) < 0.7, truth, rng.integers(0, 10, 5000))

    def loop() -> np.ndarray:
        drawn = rng.integers(0, 5000, (500, 5000))
        return np.array([f1_score(truth[rows], guess[rows], average="macro") for rows in drawn])

    ours, peer = timed(lambda: jb.bootstrap((truth, guess), F1("macro"), key=0)), timed(loop, 1)
    check_same_law(ours.value.replicates, peer.value)
    work = "Macro-F1 of 10 classes, n = 5,000, B = 9,999"
    return Comparison(work, "A loop over scikit-learn", ours, peer.per(500 / 9999), 50)
