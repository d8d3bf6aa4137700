"""Typed numbers among text, labels that read alike, subtotals, and names that are not patterns."""

import json
import unicodedata
import warnings

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import jaxboot as jb
from jaxboot._runs.data import DataSection
from jaxboot._runs.report import csv_bytes
from jaxboot.statistics import Function

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD"))


def workbook(path, rows):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([list(rows[0]), *(row.values() for row in rows)]):
            sheet.write_row(at + 2, 1, row)


def json_lines(path, rows):
    path.write_text("\n".join(map(json.dumps, rows)) + "\n\n")


def json_list(path, rows):
    path.write_text(json.dumps(rows))


def parquet_parts(path, rows):
    path.mkdir()
    for at, row in enumerate(rows):
        pl.DataFrame([row]).write_parquet(path / f"part-{at}.parquet")


def csv(path, rows):
    pl.DataFrame(rows).write_csv(path)


@pytest.fixture
def load(tmp_path):
    def loaded(write, table, statistic=None, **keys):
        write(
            tmp_path / "d",
            [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)],
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            data = DataSection(path=str(tmp_path / "d"), **keys).load(0, statistic)
        return data, " ".join(
            str(one.message) for one in caught if one.category is jb.JaxbootWarning
        )

    return loaded


@pytest.mark.parametrize("write", [workbook, json_lines, json_list, parquet_parts])
@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        ([2.125, 1.375, 3.625, 4.875], {"decimal": ","}, [2.125, 1.375, 3.625, 4.875]),
        ([2.125, 1.5, 1e-20, 7], {"thousands": "."}, [2.125, 1.5, 1e-20, 7]),
        (["1,5", "3,25", 2.125], {}, [1.5, 3.25, 2.125]),
        ([2.5, 3.5, -4.125, "1,5"], {}, [2.5, 3.5, -4.125, 1.5]),
        (["2.125", 2.125, "1,5"], {"decimal": ","}, [2125, 2.125, 1.5]),
        (["1,5 €", 2.125, "1.000,25 €"], {}, [1.5, 2.125, 1000.25]),
        (["1,234.5", 2.125, "7.5"], {}, [1234.5, 2.125, 7.5]),
        ([9.5, "1,5", 2.125], {"skip_footer": 1}, [9.5, 1.5]),
    ],
)
def test_a_typed_number_is_never_parsed_as_text(load, write, cells, keys, expected):
    assert load(write, {"x": cells}, **keys)[0].frame["x"].to_list() == expected


@pytest.mark.parametrize("write", [workbook, json_lines])
def test_a_typed_number_shows_no_notation(load, write):
    data, said = load(write, {"x": ["1,234", 2.5, 3.75]})
    assert data.frame["x"].to_list() == [1234, 2.5, 3.75]
    assert "'1,234' is ambiguous" in said
    data, said = load(write, {"x": ["1,234", 2.5, 3.75], "y": ["1,5", 0.25, 9]})
    assert data.frame["x"].to_list() == [1.234, 2.5, 3.75]
    assert "ambiguous" not in said


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([" $ 1,200.50 ", " $ -   ", " $ (3.25)", "($4.00)", "$-"], [1200.5, 0, -3.25, -4, 0]),
        (["- €", "1.200,50 €", "(3,25) €", "– €", "€ -"], [0, 1200.5, -3.25, 0, 0]),
        (["$5.50", "-", "$ -"], [5.5, np.nan, 0]),
    ],
)
def test_accounting_formats(load, cells, expected):
    data, _ = load(csv, {"x": cells}, nan_policy="omit")
    np.testing.assert_array_equal(data.frame["x"], expected)


@pytest.mark.parametrize(
    ("label", "value", "warned"),
    [
        ("Subtotal", 60.0, True),
        ("SUB-TOTAL north:", 17.0, True),
        ("Zwischensumme", 60.0, True),
        ("North Total", 60.0, True),
        ("Total protein", 33.0, False),
        ("Average", 33.0, False),
        ("d", 60.0, False),
    ],
)
def test_a_subtotal_is_warned_of(load, label, value, warned):
    table = {"item": [*"abc", label, *"efgh"], "x": [10.0, 21, 29, value, 5, 8, 11, 43]}
    data, said = load(csv, table, columns="x")
    assert len(data.frame) == 8
    assert ("Row 5 " in said and "subtotal" in said) == warned


@pytest.mark.parametrize("key", ["strata", "clusters", "split_by", "by"])
def test_accents_make_one_label_and_case_a_warning(load, key):
    table = {"city": [DECOMPOSED, COMPOSED, "Bern", "BERN"], "x": [1.0, 4, 2, 9]}
    data, said = load(csv, table, **{key: "city"})
    assert next(iter(data.labels.values())).to_list() == [COMPOSED, COMPOSED, "Bern", "BERN"]
    assert "'Bern' and 'BERN'" in said


def test_an_order_matches_either_form(load):
    table = {"city": ["Bern", DECOMPOSED], "x": [1.0, 4]}
    data, _ = load(csv, table, split_by="city", order=[COMPOSED, "Bern"])
    assert data.sample_names == [DECOMPOSED, "Bern"]


@pytest.mark.parametrize("kind", [object, str, np.dtypes.StringDType()])
def test_the_labels_of_a_call_are_read_alike(kind):
    def replicates(*labels):
        clusters = np.array(labels * 2, kind)
        return jb.bootstrap(np.arange(8.0), clusters=clusters, n_resamples=20, key=0).replicates

    with warnings.catch_warnings(record=True, action="always") as caught:
        found = replicates(COMPOSED, "Bern", DECOMPOSED, "BERN")
        np.testing.assert_array_equal(found, replicates("a", "b", "a", "c"))
    assert sum("'Bern' and 'BERN'" in str(one.message) for one in caught) == 1


def test_classes_match_in_either_form():
    frame = pl.DataFrame({"truth": [COMPOSED, "Bern"] * 2, "a": [DECOMPOSED, *["Bern"] * 3]})
    with warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning):
        assert jb.bootstrap(frame, "accuracy", n_resamples=5, key=0).estimate == 0.75


def test_a_function_gets_text_and_booleans(load):
    table = {"city": ["a", "b", "a"], "won": ["TRUE", "false", "true"]}
    data, _ = load(csv, table, Function(len), columns=["city", "won"])
    assert data.frame.rows() == [("a", True), ("b", False), ("a", True)]


@pytest.mark.parametrize("write", [csv, json_lines, parquet_parts, workbook])
@pytest.mark.parametrize("name", ["^b$", "^.*$", "*"])
def test_a_name_is_no_pattern(load, write, name):
    table = {name: [1.5, 4.0, 2.25], "b": [7.5, 1.0, 3.0], "s": [*"uvu"]}
    data, _ = load(write, table, strata="s", dtype="float32")
    assert data.frame.to_dict(as_series=False) == {name: table[name], "b": table["b"]}


@pytest.mark.usefixtures("unsaved_plots")
@pytest.mark.parametrize("key", ["by", "split_by"])
def test_a_run_takes_such_names(jaxboot, key):
    pl.DataFrame({"^a$": [*"uv"] * 4, "^b$": np.arange(8.0) ** 2}).write_csv("d.csv")
    settings = "--set=n_resamples=50", f'--set=data.{key}="^a$"'
    assert "^b$" in jaxboot("run", "--data=d.csv", *settings).stdout


def test_a_table_holds_no_formula():
    table = {"=1+1": ["@a", "-5"], "^b$": ["+x,y", "c"], "low": [-1.5, np.nan]}
    assert csv_bytes(table) == b"'=1+1,^b$,low\n'@a,\"'+x,y\",-1.5\n-5,c,\n"


@pytest.mark.parametrize("write", [workbook, json_lines])
def test_points_in_text_follow_the_other_columns(load, write):
    commas = ["1,5", "2,25", "4"]
    for cells in (["1.200", "1.234", "3.100"], [1200, "1.234", 3100]):
        data, warned = load(write, {"v": cells, "u": commas})
        assert data.frame["v"].to_list() == [1200, 1234, 3100]
        assert "marks of thousands" in warned
    assert "If it marks thousands" in load(write, {"v": [1200, "1.234", 3100]})[1]
    assert load(write, {"v": [1.234, 2.125, "NA"], "u": commas}, nan_policy="omit")[1] == ""


def test_json_as_python_writes_it(load):
    table = {"x": [1.5, float("nan"), float("-inf")], "g": ["NaN", 'a "NaN"', "Infinity"]}
    data = load(json_lines, table, columns=["x"], strata="g", nan_policy="omit")[0]
    np.testing.assert_array_equal(data.frame["x"], table["x"])
    assert data.labels["strata"].to_list() == table["g"]


def test_a_total_beside_its_group_and_a_name_in_two_forms_are_warned_of(load):
    groups = [*"AAABBB", "B Total", *"CCC"]
    warned = load(csv, {"g": groups, "x": [1, 2, 9, 3, 4, 8, 15, 5, 6, 20]}, columns=["x"])[1]
    assert "'B Total', looks like a subtotal" in warned
    table = {COMPOSED: [1, 2, 3], DECOMPOSED: [4, 5, 7]}
    assert "stored in different ways" in load(csv, table, columns=[COMPOSED])[1]
