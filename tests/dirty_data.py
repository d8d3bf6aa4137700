"""Tables as they come: rare and constant columns, fill values, clusters of outliers and ties.

Each starts as standard normal rows. The spoiled rows come first.
"""

import numpy as np

SHARE = 0.2
"""The share of the rows that are outliers, in the kinds that have them."""


def _rare_column(rows, bad, rng):
    rows[:, 0] = np.arange(len(rows)) == len(rows) - 1


def _dummies(rows, bad, rng):
    rows[:, :2] = rng.random((len(rows), 2)) < [0.15, 0.4]


def _constant_column(rows, bad, rng):
    rows[:, 1] = 3


def _zero_inflated(rows, bad, rng):
    rows[:, 1:] = np.maximum(rows[:, 1:] - 0.5, 0)


def _heavy_ties(rows, bad, rng):
    rows[:] = rng.poisson(1, rows.shape)


def _skewed(rows, bad, rng):
    rows[:] = np.exp(rows)


def _heavy_tails(rows, bad, rng):
    rows /= rng.normal(size=(len(rows), 1))


def _filled_rows(rows, bad, rng):
    rows[bad] = 1e20


def _filled_cells(rows, bad, rng):
    rows[bad, rng.integers(rows.shape[1], size=len(bad))] = -9999


def _far_cluster(rows, bad, rng):
    rows[bad] += 1000 * _direction(rows, rng)


def _tight_cluster(rows, bad, rng):
    rows[bad] = rows[bad] / 100 + 6 * np.sqrt(rows.shape[1]) * _direction(rows, rng)


def _diffuse_cluster(rows, bad, rng):
    rows[bad] = 5 * rows[bad] + 10 * np.sqrt(rows.shape[1]) * _direction(rows, rng)


def _rare_column_and_cluster(rows, bad, rng):
    _far_cluster(rows, bad, rng)
    _rare_column(rows, bad, rng)


def _constant_column_and_fill(rows, bad, rng):
    _constant_column(rows, bad, rng)
    _filled_rows(rows, bad, rng)


def _direction(rows, rng):
    direction = rng.normal(size=rows.shape[1])
    return direction / np.linalg.norm(direction)


def _named(*spoilers):
    return {one.__name__[1:].replace("_", " "): one for one in spoilers}


WITHOUT_OUTLIERS = {"normal": lambda *_: None} | _named(
    _rare_column, _dummies, _constant_column, _zero_inflated, _heavy_ties, _skewed, _heavy_tails
)
WITH_OUTLIERS = _named(
    _filled_rows,
    _filled_cells,
    _far_cluster,
    _tight_cluster,
    _diffuse_cluster,
    _rare_column_and_cluster,
    _constant_column_and_fill,
)
KINDS = WITHOUT_OUTLIERS | WITH_OUTLIERS


def dirty(kind, n, d, seed=0, share=SHARE):
    """`(n, d)` rows of one of the `KINDS`."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n, d))
    KINDS[kind](rows, np.arange(round(share * n)), rng)
    return rows


def affine_map(d, seed=0):
    """A function that mixes the columns, stretches some mixtures a hundredfold, and shifts."""
    rng = np.random.default_rng(seed)
    left, right = np.linalg.qr(rng.normal(size=(2, d, d))).Q
    matrix, shift = left * np.geomspace(0.1, 10, d) @ right, rng.normal(size=d)
    return lambda rows: rows @ matrix + shift


def real_table(name):
    """One that scikit-learn ships: `wine`, `breast_cancer`, `digits`, `iris` or `diabetes`."""
    from sklearn import datasets

    return getattr(datasets, f"load_{name}")().data
