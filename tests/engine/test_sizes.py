"""A request that cannot fit is refused before anything large is made, and BCa works in blocks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from jaxboot._core import devices
from jaxboot._engine import jackknife
from jaxboot.schemes import Efron, MOutOfN
from jaxboot.statistics import OLS

ROWS = np.random.default_rng(0).lognormal(size=(60, 4))
WIDE = np.random.default_rng(0).normal(size=(4, 30_000))
IDS = np.arange(50_000)
FRAME = pd.DataFrame({"y": IDS / 7, "id": IDS, "a": (IDS % 300).astype(str), "b": IDS % 301})


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


REQUESTS = {
    "levels": lambda: jb.bootstrap(FRAME, OLS("y ~ C(id)")),
    "interaction": lambda: jb.bootstrap(FRAME, OLS("y ~ a * C(b, contr.sum)")),
    "dot": lambda: jb.bootstrap(FRAME.astype({"id": str}), OLS("y ~ .")),
    "correlation": lambda: jb.bootstrap(WIDE[:, :20_000], "correlation"),
    "covariance": lambda: jb.bootstrap(WIDE, n_resamples=5).covariance,
    "replicates": lambda: jb.bootstrap(WIDE[:, :3000], "correlation"),
    "inner": lambda: jb.bootstrap(WIDE[:, :500], n_resamples=99).interval(calibrate=(99, 10**7)),
    "groups": lambda: jb.bootstrap_groups(FRAME[["y", "b"]], by="b", n_resamples=10**7),
    "transform": lambda: jb.bootstrap(ROWS[:, 0]).transform(lambda v: v * np.arange(2e5)),
    "region": lambda: jb.bootstrap(WIDE, n_resamples=5).region(0.5, "ellipsoid"),
    "directions": lambda: jb.depth.tukey(ROWS, ROWS, method="directions", n_directions=10**9),
    "m": lambda: jb.bootstrap(ROWS, scheme=MOutOfN(10**10)),
    "vast m": lambda: jb.bootstrap(ROWS, scheme=MOutOfN(10**30)),
    "m in strata": lambda: jb.bootstrap(ROWS, scheme=MOutOfN(10**9), strata=IDS[:60] % 2),
    "weights": lambda: Efron().weights(0, 10**10),
    "sizes": lambda: jb.coverage("normal", 0, 10**10),
}


@pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")
@pytest.mark.parametrize("name", REQUESTS)
def test_what_cannot_fit_is_refused_with_its_size(name, monkeypatch):
    monkeypatch.setattr(devices, "host_memory", lambda: 8 * 10**9)

    def refused():
        with pytest.raises(ValueError, match=r"would take [\d,.]+ GB"):
            REQUESTS[name]()

    assert peak_of(refused) < 10**8


@pytest.mark.parametrize(
    "design",
    [{}, {"strata": IDS[:60] % 3}, {"counts": 1 + IDS[:60] % 3}, {"weights": ROWS[:, 0]}],
    ids=lambda design: next(iter(design), "plain"),
)
def test_blocks_do_not_change_the_acceleration(design, monkeypatch):
    def found():
        result = jb.bootstrap(ROWS, "variance", n_resamples=5, key=0, **design)
        return result._replicates.acceleration().values

    whole = found()
    monkeypatch.setattr(jackknife, "_MOST_HELD_VALUES", 0)
    monkeypatch.setattr(jackknife, "_BLOCK_VALUES", 4 * 7)
    np.testing.assert_allclose(found(), whole, rtol=1e-9)


def test_the_jackknife_is_never_held_whole(monkeypatch):
    monkeypatch.setattr(jackknife, "_MOST_HELD_VALUES", 0)
    monkeypatch.setattr(jackknife, "_BLOCK_VALUES", 2**14)
    monkeypatch.setattr(jackknife, "closed_jackknife", lambda *_: None)
    rows = np.random.default_rng(0).normal(size=(1000, 25))
    replicates = jb.bootstrap(rows, "correlation", n_resamples=5, key=0)._replicates
    assert peak_of(lambda: replicates.changed_acceleration(np.asarray)) < 8 * 1000 * 25**2
