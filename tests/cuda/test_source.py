"""The kernel's own source, run on a CPU: its values, its work, its memory and its barriers."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dirty_data import KINDS, dirty, real_table
from jaxboot_kernels import native

EPS = np.finfo(float).eps
SOURCES = Path(__file__).parents[2] / "kernels" / "cuda"
COUNTING = ("-O2", "-fsanitize-coverage=trace-pc")
SANITIZERS = {
    "thread": ("-O1", "-fsanitize=thread"),
    "address and undefined": (
        "-O1",
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
        "-D_GLIBCXX_ASSERTIONS",
    ),
}


def circle(n):
    return np.column_stack([np.cos(turns := np.arange(n) * 2 * np.pi / n), np.sin(turns)])


def sheared(n, thickness):
    return dirty("normal", n, 2) @ [[1, 1], [0, thickness]]


HARD = {
    "five by five": lambda n: np.random.default_rng(0).integers(1, 6, (n, 2)) * 1.0,
    "two by two": lambda n: np.random.default_rng(0).integers(0, 2, (n, 2)) * 1.0,
    "one decimal": lambda n: dirty("normal", n, 2).round(1),
    "mostly zeros": lambda n: dirty("normal", n, 2) * (np.arange(n) % 5 == 0)[:, None],
    "lognormal": lambda n: np.exp(1.5 * dirty("normal", n, 2)),
    "correlation 0.9999": lambda n: sheared(n, 0.014),
    "thinner": lambda n: sheared(n, 1e-6),
    "a line": lambda n: sheared(n, 0),
    "sorted": lambda n: np.sort(dirty("normal", n, 2), axis=0),
}
TABLES = {kind: lambda kind=kind: dirty(kind, 90, 2) for kind in KINDS}
TABLES |= {kind: lambda make=make: make(90) for kind, make in HARD.items()}
TABLES |= {
    "wine": lambda: real_table("wine")[:, :2],
    "breast cancer": lambda: real_table("breast_cancer")[:, 2:4],
    "digits": lambda: real_table("digits")[:300, 9:11],
    "circle": lambda: circle(60),
    "far from the origin": lambda: dirty("normal", 90, 2) * 1e-3 + 1e9,
    "float32": lambda: dirty("normal", 90, 2).astype(np.float32),
    "one row": lambda: np.ones((1, 2)),
}


def counts(n, batch):
    return np.random.default_rng(1).multinomial(n, np.full(n, 1 / n), batch) * 1.0


def continuous(n, batch):
    return np.random.default_rng(2).exponential(size=(batch, n))


def launch(program, data, weights, **environment):
    rounding = EPS * (weights != weights.round()).any()
    head = [len(data), len(weights), np.finfo(data.dtype).eps, rounding]
    given = np.concatenate([head, data.ravel(), weights.ravel()]).tobytes()
    settings = os.environ | {"TSAN_OPTIONS": "halt_on_error=1 symbolize=0", **environment}
    # The sanitizers cannot place their own memory if the kernel scatters the program's widely.
    command = ["setarch", "-R", program]
    return subprocess.run(command, input=given, env=settings, capture_output=True, timeout=60)


def run(program, data, weights):
    """The medians; and the operations of all the threads, and of the longest chain of them."""
    done = launch(program, data, weights)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    *medians, operations = np.frombuffer(done.stdout).reshape(-1, 2)
    return np.array(medians), operations


def natively(data, weights):
    errors = np.finfo(data.dtype).eps, EPS * (weights != weights.round()).any()
    return native.kernels.plane_medians(native.reals(data.T), *errors)(native.given(weights))


@pytest.fixture
def program(build):
    return build("tests/cuda/emulated/main.cpp", *COUNTING)


@pytest.mark.parametrize("draw", [counts, continuous])
@pytest.mark.parametrize("table", TABLES)
def test_it_has_the_native_kernels_bits(program, table, draw):
    weights = draw(len(data := TABLES[table]()), 6)
    found = run(program, data, weights)[0]
    finished = np.isfinite(found).all(axis=1)
    assert_array_equal(found[finished], natively(data, weights)[finished])
    assert np.isposinf(found[~finished]).all()
    # Where a quartile is among the outliers, the rows are on several scales.
    assert finished.sum() >= (2 if "fill" in table or "cluster" in table else 6)


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(seed=st.integers(0, 999), n=st.integers(2, 40), power=st.integers(-300, 300))
def test_small_grids_in_any_units(build, seed, n, power):
    data = np.random.default_rng(seed).integers(-3, 4, (n, 2)) * 10.0**power
    program, weights = build("tests/cuda/emulated/main.cpp", *COUNTING), counts(n, 2)
    assert_array_equal(run(program, data, weights)[0], natively(data, weights))


def test_bad_input_gives_nan_and_what_it_cannot_finish_infinity(program):
    data, weights = dirty("normal", 9, 2), np.tile(np.arange(9.0), (6, 1))
    data[0], weights[1:5, 0], weights[5] = np.nan, [1, -1, np.nan, np.inf], 0
    found = run(program, data, weights)[0]
    assert_array_equal(found[0], natively(data[1:], weights[:1, 1:])[0])
    assert np.isnan(found[1:]).all()
    # Several scales; and a region with more corners than a polygon has room for.
    for data in (dirty("filled rows", 90, 2, share=0.4), circle(101)):
        assert np.isposinf(run(program, data, np.ones((1, len(data))))[0]).all()


@pytest.mark.parametrize(("n", "batch"), [(1000, 4), (4000, 2)])
@pytest.mark.parametrize("draw", [counts, continuous])
def test_no_data_take_four_times_the_operations_of_normal_data(program, draw, n, batch):
    weights = draw(n, batch)
    usual = run(program, dirty("normal", n, 2), weights)[1]
    for kind, make in HARD.items():
        found, operations = run(program, make(n), weights)
        assert_array_equal(found, natively(make(n), weights), kind)
        assert (operations <= 4 * usual).all(), kind


@pytest.mark.parametrize("sanitizer", SANITIZERS)
def test_it_is_clean_under_the_sanitizers(build, sanitizer):
    program = build("tests/cuda/emulated/main.cpp", *SANITIZERS[sanitizer])
    bad = np.vstack([np.zeros(3), [1, -1, 1], np.ones(3)])
    cases = [(dirty("normal", 700, 2), continuous(700, 1)), (dirty("normal", 3, 2), bad)]
    cases += [
        (HARD[kind](41), counts(41, 2)) for kind in ("five by five", "mostly zeros", "a line")
    ]
    cases += [
        (dirty("filled rows", 30, 2, share=0.4), counts(30, 1)),
        (circle(45), np.ones((1, 45))),
    ]
    plain = build("tests/cuda/emulated/main.cpp", *COUNTING)
    for case in cases:
        assert_array_equal(run(program, *case)[0], run(plain, *case)[0])


BARRIERS = [
    f"{file.name}:{number};"
    for file in sorted(SOURCES.glob("*.cu*"))
    for number, line in enumerate(file.read_text().splitlines(), 1)
    if "__syncthreads()" in line
]


@pytest.mark.parametrize("barrier", BARRIERS)
def test_a_missing_barrier_is_caught(build, barrier):
    program = build("tests/cuda/emulated/main.cpp", *SANITIZERS["thread"])
    done = launch(program, dirty("normal", 300, 2), counts(300, 1), EMULATED_SKIP=barrier)
    assert "ThreadSanitizer: data race" in done.stderr.decode()
