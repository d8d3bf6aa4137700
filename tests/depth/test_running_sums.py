import jax
import numpy as np
import pytest

from jaxboot_kernels.depth.cuts import (
    NEVER,
    least_by_bins,
    least_by_runs,
    least_by_sorting,
    place_bits,
)


def rows(m, spread, seed):
    """Terms that cancel in pairs, at keys within `spread` of the whole range."""
    rng = np.random.default_rng(seed)
    half = rng.poisson(1, (6, m // 2)).astype(float)
    terms = np.concatenate([half, -half], axis=1)
    bits = place_bits(m)
    ticks = rng.integers(0, int(spread * 2 ** (62 - bits)) * 2, terms.shape)
    return np.where(terms == 0, NEVER, ticks << bits | np.arange(m)), terms


def by_hand(keys, terms):
    total, least, found = 0, np.inf, NEVER
    for key, term in sorted(zip(keys.tolist(), terms.tolist(), strict=True)):
        total += term
        if term and total < least:
            least, found = total, key
    return found


@pytest.mark.parametrize("m", [50, 600])
def test_bins_runs_and_sorting_find_the_least_running_sum(m):
    with jax.enable_x64(True):
        forms = *map(jax.jit, [least_by_bins, least_by_runs, least_by_sorting]), least_by_sorting
        # In the last case every key is in one bin, which is too crowded to search.
        for seed, spread in enumerate([1, 1, 1, 0.3, 0.05, 1e-9]):
            keys, terms = rows(m, spread, seed)
            expected = list(map(by_hand, keys, terms))
            terms = np.where(keys == NEVER, -7.0, terms)
            for form in forms:
                assert np.asarray(form(keys, terms)).tolist() == expected
