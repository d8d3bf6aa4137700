"""Exact p-values against R's coin. `tests/peers/permutation.R` prints them.

Each design is one in which the t statistic rises with coin's linear statistic.
"""

import pandas as pd
import pytest

import jaxboot as jb
from jaxboot.statistics import OLS

DATA = pd.DataFrame(
    {
        "y": [4.1, 6.3, 5.2, 7.7, 3.9, 5.2, 9.4, 8.8, 11.6, 7.7, 12.5, 10.1],
        "treat": [1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1, 0],
        "site": list("aaaaaabbbbbb"),
        "block": list("111222333444"),
    }
)
COIN = {
    "samples": (0.825757575758, 0.187229437229),
    "sites": (0.96, 0.055),
    "blocks": (0.9629629629630, 0.0493827160494),
    "seven": (0.542857142857, 0.514285714286),
    "pairs": (0.953125, 0.0625),
}
ARMS = DATA[DATA.treat == 1], DATA[DATA.treat == 0]
SAMPLES = tuple(arm.y.to_numpy() for arm in ARMS)
MOVED = {"permute": "pairs", "column": "treat"}


@pytest.mark.parametrize(
    ("design", "data", "statistic", "options"),
    [
        ("samples", SAMPLES, "difference", {"studentize": True}),
        ("samples", DATA, OLS("y ~ treat"), MOVED),
        ("samples", DATA[["treat", "y"]], "correlation", MOVED),
        (
            "sites",
            SAMPLES,
            "difference",
            {"studentize": True, "strata": tuple(a.site for a in ARMS)},
        ),
        ("sites", DATA, OLS("y ~ site + treat"), {**MOVED, "strata": "site"}),
        ("blocks", DATA, OLS("y ~ block + treat"), {**MOVED, "strata": "block"}),
        ("blocks", DATA, OLS("y ~ block + treat"), {"permute": "residuals", "strata": "block"}),
        ("seven", DATA[:7], OLS("y ~ treat"), {"permute": "residuals"}),
        ("pairs", SAMPLES, "difference", {"permute": "signs", "studentize": True}),
    ],
)
def test_exact_p_values_are_coins(design, data, statistic, options):
    for alternative, expected in zip(("less", "greater"), COIN[design], strict=True):
        found = jb.permutation_test(data, statistic, alternative=alternative, **options)
        assert found.exact
        assert found.pvalue.ravel()[-1] == pytest.approx(expected, abs=1e-11)
