"""The clone, Lo's scheme and Muliere and Secchi's give natively what they do in JAX."""

from unittest import mock

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot._core import devices
from jaxboot._core.distributions import DISTRIBUTIONS
from jaxboot.schemes import BayesianClone, DirichletProcess, MuliereSecchi
from jaxboot.statistics import Difference, Quantile, Variance
from jaxboot_kernels import native
from jaxboot_kernels.native.atoms import AtomSampler
from jaxboot_kernels.native.streams import as_word
from jaxboot_kernels.random.stream import Stream
from support import DATA, compiles_at_most, in_each_variant, statistic_named, without_native

slow = pytest.mark.slow
TIED = DATA.round(1) + np.array([0, 50])


def assert_twins(data, statistic, scheme, tolerance=2e-6, atol=None, **options):
    """The default tolerance is that of weights that are drawn in float32."""

    def replicates():
        return np.asarray(jb.replicate(7, data, statistic, scheme, 60, start=2**32 - 99, **options))

    with without_native():
        expected = replicates()
    atol = tolerance * np.nanstd(expected) if atol is None else atol
    with compiles_at_most(0):
        for found in in_each_variant(replicates):
            assert found.dtype == expected.dtype
            assert_allclose(found, expected, tolerance, atol)


@pytest.mark.parametrize(
    ("scheme", "n", "dtype", "options"),
    [
        (BayesianClone(2.5), 19, np.float64, {}),
        (BayesianClone(1e-30), 19, np.float32, {"strata": np.arange(19) % 3}),
        (DirichletProcess(0.002), 2, np.float64, {}),
        (MuliereSecchi(3), 19, np.float64, {}),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (BayesianClone(0.3), 19, np.float64, {"clusters": np.arange(19) % 14}),
                (BayesianClone(1e30), 2, np.float32, {}),
                (DirichletProcess(1e-20), 2, np.float32, {}),
                (DirichletProcess(3000), 2, np.float64, {}),
                (MuliereSecchi(0), 2, np.float64, {}),
                (MuliereSecchi(1e-20), 2, np.float32, {}),
                (MuliereSecchi(1e9, m=50), 2, np.float64, {}),
                (MuliereSecchi(0.5, m=1), 19, np.float32, {}),
                (MuliereSecchi(1, m=10**5), 2**16 + 1, np.float64, {}),
            ]
        ),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_python_function_gets_the_same_points_and_weights(scheme, n, dtype, options):
    def ends(rows, weights):
        return [np.resize(part, 60) for part in (rows, rows[::-1], weights, weights[::-1])]

    keep = jb.statistics.Function(jb.statistics.weighted(ends), compile=False)
    data = np.resize(TIED[:, 0], n).astype(dtype)
    # A weight's rounding grows with its logarithm, but none may underflow on one route alone.
    assert_twins(data, keep, scheme, 1e-3 if dtype == np.float32 else 2e-4, atol=0, **options)


LAWS = {
    "gamma": {"shape": (0.2, 3)},
    "t": {"df": 1.5},
    "lognormal": {"shape": (1, 2), "loc": 3},
    "uniform": {"scale": (1, 5)},
    "multivariate_normal": {"correlation": -0.4},
    "multivariate_t": {"correlation": 0.7, "df": 3},
}


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=slow)])
def test_the_atoms_of_every_named_base(dtype):
    key = np.uint32([1, 2])
    bases = {
        name: DISTRIBUTIONS.call(name, **LAWS.get(name, {})).sampler(37, 2, dtype)
        for name in DISTRIBUTIONS
    }
    with devices.precision(np.dtype(dtype)):
        draw = jax.jit(lambda stream: {name: base(stream) for name, base in bases.items()})
        expected = draw(Stream(key, np.arange(5, 55, dtype=np.uint32), "/base"))

    def atoms():
        weights, tables = native.kernels.exponential(0, 38), [np.zeros((1, 2), dtype)]
        samplers = (AtomSampler(weights, base, "/base", tables) for base in bases.values())
        return [sampler.batch(as_word(key), 5, 50).atoms for sampler in samplers]

    for found in in_each_variant(atoms):
        for name, own in zip(bases, found, strict=True):
            single = dtype == np.float32 or name in {"gamma", "t", "multivariate_t"}
            tolerance = 1e-5 if single else 1e-13
            assert_allclose(own, expected[name], tolerance, tolerance, err_msg=name)


TAKE_ATOMS = [
    "std", "covariance", "correlation", "median", "trimmed_mean", "ratio", "skewness", "min", "max",
    "ols", "difference", "tukey_median",
]  # fmt: skip


@pytest.mark.filterwarnings("ignore:.*not valid for an extreme")
@pytest.mark.parametrize(
    ("statistic", "data"),
    [
        (Variance(ddof=1), TIED),
        (Quantile((0, 0.3, 0.5, 1)), TIED),
        (Difference("mean"), (TIED, TIED[3:] ** 2)),
        *(pytest.param(statistic_named(name), TIED, marks=slow) for name in TAKE_ATOMS),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_statistics_of_the_rows_and_the_atoms(statistic, data):
    assert_twins(data, statistic, DirichletProcess(3))


@slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "scheme",
    [
        DirichletProcess(0.002, "cauchy"),
        MuliereSecchi(40, {"name": "uniform", "loc": 1e3}, m=5),
        # Every atom ties with some rows.
        DirichletProcess(5, {"name": "uniform", "loc": 0.5, "scale": 1e-30}),
    ],
)
def test_order_statistics_of_atoms_that_underflow_lie_apart_or_tie(scheme, dtype):
    data = np.r_[TIED[:, 0], 0.5, 0.5].astype(dtype)
    assert_twins(data, Quantile((0, 0.5, 1)), scheme, 1e-5)
    assert_twins(data, jb.statistics.TrimmedMean(0.2), scheme, 1e-4)


@pytest.mark.parametrize("name", ["mean", "median", "ols"])
@pytest.mark.parametrize("scheme", [DirichletProcess(2, "lognormal"), MuliereSecchi(2)])
def test_threads_and_batch_sizes_change_no_bit(scheme, name):
    def replicates(threads, **options):
        with mock.patch.object(devices, "core_count", return_value=threads), jb.backend("native"):
            return np.asarray(jb.replicate(0, np.tile(DATA, (9, 1)), name, scheme, 3001, **options))

    with compiles_at_most(0):
        expected = replicates(1)
    assert_array_equal(replicates(3, batch_size=1), expected)
    assert_array_equal(replicates(1, start=13)[:-13], expected[13:])


@slow
@pytest.mark.parametrize(
    ("statistic", "base"),
    [("spearman", None), ("mean", lambda key, n: jax.random.normal(key, (n, 2)))],
)
def test_the_rest_is_left_to_jax(statistic, base):
    scheme = DirichletProcess(1, base)
    assert jb.bootstrap(DATA, statistic, scheme=scheme, n_resamples=9, key=0).backend == "jax"
