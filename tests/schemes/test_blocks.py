"""Block bootstraps."""

import jax
import numpy as np
import pytest
from scipy import signal, stats

import jaxboot as jb
from jaxboot.schemes import CircularBlock, MovingBlock, Stationary
from jaxboot.schemes._politis_white import block_length
from jaxboot_kernels.random import blocks
from support import DATA, assert_mean_near, assert_variance_near

N = len(DATA)


def series(memory):
    return signal.lfilter([1], [1, -memory], np.sin(np.arange(1, 501) ** 3 % 1009))


def drawn_rows(scheme):
    """What a plain function sees. They are also the rows behind the padded, built-in mean."""
    rows = np.asarray(jb.replicate(0, np.arange(N), lambda x: x, scheme, 4000)).astype(int)
    np.testing.assert_allclose(jb.replicate(0, DATA, "mean", scheme, 50), DATA[rows[:50]].mean(1))
    return rows


@pytest.mark.parametrize(("kind", "n_starts"), [(MovingBlock, N - 3), (CircularBlock, N)])
def test_fixed_blocks_are_runs_from_uniform_starts(kind, n_starts):
    rows = drawn_rows(kind(4))
    starts = rows[:, ::4]
    np.testing.assert_array_equal(rows, (starts[..., None] + range(4)).reshape(-1, 20)[:, :N] % N)
    seen = np.bincount(starts.ravel())
    assert len(seen) == n_starts
    assert stats.chisquare(seen).pvalue > 1e-3
    windows = DATA[(np.arange(n_starts)[:, None] + range(4)) % N]
    variance = (4 * windows.sum(1).var(0) + windows[:, :3].sum(1).var(0)) / N**2
    assert_variance_near(DATA[rows].mean(axis=1), variance)


@pytest.mark.parametrize("length", [1, 3.5])
def test_stationary_blocks(length):
    rows = drawn_rows(Stationary(length))
    assert_mean_near(np.diff(rows) % N != 1, (1 - 1 / N) / length)
    for slot in (0, N - 1):
        assert stats.chisquare(np.bincount(rows[:, slot], minlength=N)).pvalue > 1e-3
    # Two slots covary as the circular series does if no block begins between them.
    centred = DATA - DATA.mean(axis=0)
    lags = abs(np.arange(N)[:, None] - np.arange(N)).ravel()
    terms = [(1 - 1 / length) ** k * (centred * np.roll(centred, k, 0)).mean(0) for k in lags]
    assert_variance_near(DATA[rows].mean(axis=1), np.mean(terms, axis=0))


def test_the_accelerator_form_fills_alike():
    shifts = np.int32([[3, blocks._CONTINUE, blocks._CONTINUE, -2, 0, blocks._CONTINUE]])
    for fill in (blocks.fill_in_turn, blocks.fill_in_parallel):
        np.testing.assert_array_equal(jax.jit(fill)(shifts), [[3, 3, 3, -2, 0, 0]])


# From tests/peers/block_length.py.
@pytest.mark.parametrize(
    ("memory", "expected"),
    [
        (0.0, [1.811215, 2.073323]),
        (0.5, [9.156735, 10.481845]),
        (0.9, [27.052256, 30.967103]),
        (-0.6, [7.394817, 8.464952]),
    ],
)
def test_lengths_agree_with_arch_in_any_units(memory, expected):
    for x in (series(memory), 1e-200 * series(memory), series(memory) + 1.7e9):
        np.testing.assert_allclose([block_length(x, 2), block_length(x, 4 / 3)], expected, 1e-5)


def test_the_most_dependent_column_sets_the_length():
    data = np.stack([series(0.5), np.ones(500), series(0.9)], axis=1)
    result = jb.bootstrap(data, scheme="circular_block", n_resamples=20, key=0)
    assert result.scheme == CircularBlock(31)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MovingBlock(0), "length must be at least 1"),
        (lambda: Stationary(0.1), "length must be at least 1"),
        (lambda: CircularBlock(5).weights(0, 5), "below the 5 rows"),
        (lambda: Stationary().weights(0, 5), "Pass length"),
        (lambda: jax.jit(lambda x: jb.replicate(0, x, "mean", "stationary", 5))(DATA), "length"),
        (lambda: jb.replicate(0, DATA, "mean", "stationary", 5, strata=np.arange(N) % 2), "strata"),
        (
            lambda: jb.replicate(0, DATA, "mean", MovingBlock(2), 5, clusters=np.arange(N) // 2),
            "cannot take strata or clusters",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
