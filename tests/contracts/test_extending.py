"""Schemes and depths from outside the package."""

import json
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxboot as jb
from jaxboot._cli import app
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Reweighting
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.resamples import Weights

RNG = np.random.default_rng(0)
STRATA = RNG.permutation(np.repeat([2, 0, 1, 3], [30, 45, 30, 21]))
VALUES = RNG.normal(size=126) + 100 * STRATA
WITHIN = np.sqrt(sum(VALUES[h == STRATA].var() * (h == STRATA).sum() for h in range(4))) / 126
CLOUD = RNG.normal(size=(40, 2)) @ [[2, 1], [0, 1]]


def exponential(key, n):
    return jax.random.exponential(key, (n,))


def counts(key, n):
    return jnp.bincount(jax.random.randint(key, (n,), 0, n), length=n)


def _ignore_the_design(stream, *, size, dtype):
    return Weights(stream.exponential(size, dtype))


@dataclass(frozen=True)
class Careless(Reweighting):
    def prepare_units(self, units):
        draw = bind(_ignore_the_design, size=units.size, dtype=units.dtype)
        return Sampler(draw, Form.WEIGHTS, units.size)


@pytest.mark.parametrize(
    "scheme", [jb.schemes.weighted(exponential), jb.schemes.weighted(counts), Careless()]
)
@pytest.mark.slow
def test_the_library_owns_padding_strata_and_clusters(scheme):
    def error(values, **design):
        return jb.bootstrap(values, scheme=scheme, n_resamples=4000, key=0, **design).standard_error

    assert error(VALUES) == pytest.approx(VALUES.std() / 126**0.5, rel=0.05)
    assert error(VALUES, strata=STRATA) == pytest.approx(WITHIN, rel=0.06)
    design = {"strata": np.tile(STRATA, 3), "clusters": np.tile(np.arange(126), 3)}
    assert error(np.tile(VALUES, 3), **design) == pytest.approx(WITHIN, rel=0.06)


def test_counts_suit_a_python_statistic_and_a_result_is_saved(tmp_path):
    options = {"scheme": jb.schemes.weighted(counts), "n_resamples": 200, "key": 1}
    result = jb.bootstrap(VALUES, lambda x: sum(x) / len(x), **options)
    np.testing.assert_allclose(result.replicates, jb.bootstrap(VALUES, **options).replicates)
    result.save(tmp_path / "r")
    assert jb.load(tmp_path / "r").standard_error == result.standard_error


def test_weights_of_another_spread_are_noticed_and_rescaled():
    def uniform(key, n):
        return jax.random.uniform(key, (n,))

    with pytest.warns(jb.JaxbootWarning, match="spread=0.58"):
        jb.bootstrap(VALUES, scheme=jb.schemes.weighted(uniform), n_resamples=99, key=0)
    result = jb.bootstrap(VALUES, scheme=jb.schemes.weighted(uniform, spread=3**-0.5), key=0)
    assert result.standard_error == pytest.approx(VALUES.std() / 126**0.5, rel=0.05)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda key, n: np.random.default_rng(key).random(n), "jax.random"),
        (lambda key, n: np.ones(n), "does not use its key"),
        (lambda key, n: exponential(key, n + 1), r"Return shape \(126,\)"),
        (lambda key, n: jax.random.normal(key, (n,)), "not negative"),
    ],
)
def test_wrong_weights_are_refused(function, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jb.bootstrap(VALUES, scheme=jb.schemes.weighted(function))


def closeness(points, data, weights):
    return 1 / (1 + np.linalg.norm(points - weights @ data, axis=1))


@pytest.mark.filterwarnings("ignore:Closeness depth runs on the host")
def test_a_depth_function_serves_wherever_a_name_does():
    weights = RNG.exponential(size=(3, 40))
    nearest = [CLOUD[closeness(CLOUD, CLOUD, w / w.sum()).argmax()] for w in weights]
    np.testing.assert_allclose(jb.depth.deepest_point(CLOUD, weights, depth=closeness), nearest)

    radius = np.sort(np.linalg.norm(CLOUD - CLOUD.mean(axis=0), axis=1))[19]
    region = jb.depth.central_region(CLOUD, 0.5, depth=closeness)
    assert region.contains(CLOUD).sum() == 20
    assert region.volume == pytest.approx(np.pi * radius**2, rel=0.02)

    options = {"n_resamples": 999, "key": 0}
    means = jb.bootstrap(CLOUD, **options)
    depths = jb.bootstrap(CLOUD, jb.statistics.Depth([0, 0], depth=closeness), **options)
    np.testing.assert_allclose(depths.replicates, 1 / (1 + np.hypot(*means.replicates.T)))
    deepest = jb.bootstrap(CLOUD, jb.statistics.DeepestPoint(closeness), **options)
    np.testing.assert_allclose(deepest.estimate, jb.depth.deepest_point(CLOUD, depth=closeness))
    inside = means.region(0.8, depth=closeness).contains(means.replicates)
    assert inside.mean() == pytest.approx(0.8, abs=0.06)


def test_a_built_in_depth_is_its_name_and_a_jax_one_is_traced():
    assert jb.statistics.DeepestPoint(jb.depth.oja) == jb.statistics.DeepestPoint("oja")

    def traceable(points, data, weights):
        return 1 / (1 + jnp.linalg.norm(points - weights @ data, axis=1))

    found = jax.jit(lambda data: jb.depth.deepest_point(data, depth=traceable))(np.float32(CLOUD))
    np.testing.assert_allclose(found, jb.depth.deepest_point(CLOUD, depth=closeness), rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "message"), [(lambda *_: 1.0, "one depth for each"), (lambda p, *_: p[:, 0], "0")]
)
def test_wrong_depths_are_refused(function, message):
    with pytest.raises(ValueError, match=f"depth function returned.*{message}"):
        jb.depth.deepest_point(CLOUD, depth=function)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        '[scheme]\nname = "mine:exponential"\nspread = 1',
        '[region]\ndepth = "mine:closeness"',
        '[statistic]\nname = "deepest_point"\ndepth = "mine:closeness"',
        'task = "depth"\n[depth]\nname = "mine:closeness"\nsurface = ["mine:closeness"]',
    ],
)
def test_a_config_names_them(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("mine.py").write_text(f"from {__name__} import closeness, exponential")
    np.savetxt("d.csv", CLOUD, delimiter=",", header="a,b", comments="")
    size = "" if "task" in table else "n_resamples = 999\n"
    Path("job.toml").write_text(f'seed = 0\ndata.path = "d.csv"\n{size}{table}')
    outcome = CliRunner().invoke(app, ["run", "job.toml", "--json"], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    found = json.loads(outcome.stdout)
    if "scheme" in table:
        same = jb.bootstrap(CLOUD, scheme=jb.schemes.weighted(exponential), n_resamples=999, key=0)
        np.testing.assert_allclose(found["standard_error"], same.standard_error)
    elif "region" in table:
        assert "Closeness depth" in outcome.stdout
    else:
        point = found.get("deepest_point") or found["estimate"]
        np.testing.assert_allclose(point, jb.depth.deepest_point(CLOUD, depth=closeness))
