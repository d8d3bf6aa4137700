"""What a user's function must give: its value on each resample, one at a time."""

import numpy as np

import jaxboot as jb
from support import drawn_rows

N, B = 24, 30
MASK = np.arange(N) % 3 > 0


def taken(data, rows):
    if isinstance(data, tuple):
        return tuple(taken(part, rows) for part in data)
    return data.iloc[rows].reset_index(drop=True) if hasattr(data, "iloc") else data[rows]


def assert_keeps_meaning(function, data, statistic=None, take=taken, **options):
    parts = data if isinstance(data, tuple) else (data,)
    result = jb.bootstrap(
        parts, statistic or function, paired=True, n_resamples=B, key=3, **options
    )
    n, design = len(parts[0]), {k: v for k, v in options.items() if k != "nan_policy"}
    every = [np.arange(n), *drawn_rows(n, B, key=3, **design)]
    with np.errstate(all="ignore"):
        expected = np.array([np.asarray(function(*take(parts, rows)), float) for rows in every])
    np.testing.assert_allclose(result.estimate, expected[0], rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(result.replicates, expected[1:], rtol=1e-11, atol=1e-13)
    return result
