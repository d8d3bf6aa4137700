"""Strata, clusters and samples, chosen by the columns of a file."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb

VALUES = np.arange(12.0) ** 2
ARM, SITE = np.array(list("ba" * 6)), np.arange(12) // 4


@pytest.fixture
def run(jaxboot):
    rows = (f"{arm},{site},{value}" for arm, site, value in zip(ARM, SITE, VALUES, strict=True))
    Path("trial.csv").write_text("\n".join(["arm,site,value", *rows]))
    return lambda *settings, **options: jaxboot(
        "run", "--data=trial.csv", "--json", "--set=seed=1", *settings, **options
    )


def test_label_columns_give_the_librarys_numbers(run):
    summary = json.loads(run("--set=data.split_by=arm", "--set=data.strata=site").stdout)
    data, strata = (tuple(rows[arm == ARM] for arm in "ba") for rows in (VALUES, SITE))
    expected = jb.bootstrap(data, paired=False, strata=strata, key=1)
    np.testing.assert_allclose(summary["intervals"][0]["low"], expected.interval().low)


def test_a_missing_label_is_placed(run):
    Path("trial.csv").write_text("site,value\na,1\n,2\nb,3\n")
    assert (
        "row 3 (the header is row 1), column 'site'"
        in run("--set=data.clusters=site", status=2).stderr
    )
