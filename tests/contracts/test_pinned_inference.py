"""The methods, ends and notes of a seeded grid of statistics, schemes and designs.

A change to `pinned_inference.json` is a correction, and its commit says why the old entry was
wrong. To write the entries whose names hold some text: `python test_pinned_inference.py TEXT`.
"""

import json
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb
from jaxboot.statistics import GLM, Difference, Quantile, TrimmedMean, weighted

PINNED = Path(__file__).with_name("pinned_inference.json")
ROWS = np.arange(48)
X, NOISE = np.sin(ROWS**2.0), np.cos(ROWS**3 / 7)
Y = np.exp(X / 2 + 1.5 * NOISE)
TABLE = np.column_stack([X, Y])
LABELS = np.column_stack([X > 0, X + NOISE > 0]) * 1.0


def slope(x, y):
    return np.polyfit(x, y, 1)[0]


def share_above_one(y, weights):
    return np.asarray(weights) @ (np.asarray(y) > 1)


STATISTICS = {
    "mean": (Y, "mean"),
    "variance": (Y, "variance"),
    "median": (Y, "median"),
    "quantile": (Y, Quantile([0.25, 0.75])),
    "trimmed_mean": (Y, TrimmedMean(0.1)),
    "max": (Y, "max"),
    "ratio": (TABLE[:, ::-1] + 2, "ratio"),
    "correlation": (TABLE, "correlation"),
    "ols": (TABLE, "ols"),
    "glm": (np.column_stack([X, Y.round()]), GLM("poisson")),
    "accuracy": (LABELS, "accuracy"),
    "f1": (LABELS, "f1"),
    "tukey_median": (TABLE, "tukey_median"),
    "difference": (TABLE, "difference"),
    "lift": (TABLE + 2, Difference(relative=True)),
    "median difference": (TABLE, Difference("median")),
    "np.mean": (Y, np.mean),
    "np.median": (Y, np.median),
    "np.max": (Y, np.max),
    "function": ((X, Y), slope),
    "weighted function": (Y, weighted(share_above_one)),
}
DESIGNS = {
    "plain": {},
    "strata": {"strata": ROWS % 3},
    "clusters": {"clusters": ROWS // 4},
    "weights": {"weights": 1 + ROWS % 5},
    "counts": {"counts": 1 + ROWS % 3},
    "survey": {"strata": ROWS // 12, "clusters": ROWS // 4, "weights": 1 + ROWS % 5},
}
SCHEMES = {
    "efron": ("efron", DESIGNS),
    "bayesian": ("bayesian", ["plain", "weights"]),
    "rao_wu": ("rao_wu", ["strata", "survey"]),
    "m_out_of_n": (jb.schemes.MOutOfN(16), ["plain"]),
    "stationary": (jb.schemes.Stationary(3), ["plain"]),
    "wild": ("wild", ["plain", "clusters"]),
}
TRANSFORMS = {"exp": np.exp, "last": lambda value: np.ravel(value)[-1]}
CASES = [
    *(
        f"{statistic}/{scheme}/{design}"
        for statistic in STATISTICS
        for scheme, (_, designs) in SCHEMES.items()
        for design in designs
    ),
    *(
        f"{case}/{transform}"
        for case in ["mean/efron/plain", "quantile/efron/plain", "ols/wild/clusters"]
        for transform in TRANSFORMS
    ),
]


def outcome(case):
    statistic, scheme, design, *transform = case.split("/")
    data, statistic = STATISTICS[statistic]
    options = {"scheme": SCHEMES[scheme][0], "paired": True, **DESIGNS[design]}
    with warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning):
        try:
            result = jb.bootstrap(data, statistic, n_resamples=299, key=5, **options)
        except (TypeError, ValueError):
            return {"refused": True}
        result = result.transform(TRANSFORMS[transform[0]]) if transform else result
        found = {"notes": list(result.notes)}
        for method in ("auto", "best"):
            interval = result.interval(0.9, method)
            ends = [float(f"{end:.7g}") for end in np.ravel(list(interval))]
            found[method] = [interval.method, ends, list(interval.notes)]
    return found


@cache
def pinned():
    return json.loads(PINNED.read_text("utf-8"))


@pytest.mark.parametrize("case", CASES)
def test_methods_ends_and_notes_are_as_pinned(case):
    found, expected = outcome(case), pinned()[case]
    assert found.keys() == expected.keys()
    assert found.get("notes") == expected.get("notes")
    for method in found.keys() & {"auto", "best"}:
        assert found[method][::2] == expected[method][::2]
        np.testing.assert_allclose(found[method][1], expected[method][1], rtol=1e-5, atol=1e-7)


if __name__ == "__main__":
    kept = pinned() if PINNED.exists() else {}
    entries = {case: outcome(case) if sys.argv[1] in case else kept[case] for case in CASES}
    lines = (f"{json.dumps(case)}: {json.dumps(entry)}" for case, entry in entries.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
