"""Files as people save them give the clean file's numbers, or a message with the key to set."""

import io
import os
import re
import sys
import warnings
import zipfile
from datetime import date

import fsspec
import numpy as np
import polars as pl
import pytest
import xlsxwriter
from fsspec.registry import known_implementations

from jaxboot._runs.config import dump_config, load_config
from jaxboot._runs.data import DataSection
from jaxboot._runs.reading import binary

CLEAN = "Wind,Temp\n7.4,1067\n8,72\n-12.5,2074.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VALUES = [[7.4, 1067], [8, 72], [-12.5, 2074.25]]
NAMES = ["Wind", "Temp"]


@pytest.fixture
def read(tmp_path):
    """The frame in a file. Its warnings are left in `read.notes`."""

    def load(content, **keys):
        path = tmp_path / "d.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = DataSection(path=str(path), **keys).load(0).frame
        load.notes = " ".join(str(one.message) for one in caught)
        return frame

    return load


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def xlsx(**sheets):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return buffer.getvalue()


VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", "\n  "),
    "decimal commas": SEMICOLONS,
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "points in thousands": "Wind;Temp\n7,4;1.067\n8;72\n-12,5;2.074,25\n",
    "spaces in thousands": "Wind;Temp\n7,4;1\u202f067\n8;72\n−12,5;2 074,25\n",
    "commas in thousands": 'Wind,Temp\n7.4,"1,067"\n8,72\n-12.5,"2,074.25"\n',
    "swiss": "Wind;Temp\n7.4;1'067\n8;72\n-12.5;2'074.25\n",
    "quoted decimal commas": 'Wind,Temp\n"7,4",1067\n8,72\n"-12,5","2074,25"\n',
    "space before quotes": '"Wind", "Temp"\n7.4, "1067"\n8, "72" \n-12.5, "2074.25"',
    "title": "Weather in 1973\n" + CLEAN,
    "title with a comma": "Weather, New York\n\n" + CLEAN,
    "title over semicolons": "Weather, New York;\n" + SEMICOLONS,
    "details": "Station,Central Park\nYear,1973\n\n" + CLEAN,
    "comments": "# From NOAA, daily\n" + CLEAN,
    "savetxt": "# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n \n,\n"),
    "stray spaces": CLEAN.replace("Wind,Temp", " Wind\u00a0, Temp "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "write.csv": '"","Wind","Temp"\n"1",7.4,1067\n"2",8,72\n"3",-12.5,2074.25\n',
    "write.table": '"Wind" "Temp"\n"1" 7.4 1067\n"2" 8 72\n"3" -12.5 2074.25\n',
    "write.table with commas": '"Wind" "Temp"\n"a b" 7,4 1067\n"c" 8 72\n"d" -12,5 2074,25\n',
    "spaces and commas": "Wind Temp\n7,4 1067,0\n8,0 72,0\n-12,5 2074,25\n",
    "short header": "Wind\tTemp\n1\t7.4\t1067\n2\t8\t72\n3\t-12.5\t2074.25\n",
    "line end in a cell": 'Wind,Temp,note\n7.4,1067,"a\nb"\n8,72,c\n-12.5,2074.25,d\n',
    "inches": 'note,Wind,Temp\n5" pipe,7.4,1067\n6" pipe,8,72\nnone,-12.5,2074.25\n',
    "parquet": parquet(
        Wind=[7.4, 8, -12.5], Temp=[1067.0, 72, 2074.25], day=[date.min] * 3, more=[[1]] * 3
    ),
    "records": npy(np.array(list(map(tuple, VALUES)), [(name, ">f8") for name in NAMES])),
    "xlsx": xlsx(one=[[], ["Weather"], [], NAMES, *VALUES]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_table(read, variant):
    for columns in (None, NAMES, ["WIND", "temp "]):
        frame = read(VARIANTS[variant], columns=columns)
        assert frame.columns == (columns or NAMES)
        assert frame.to_numpy().tolist() == VALUES


@pytest.mark.parametrize(
    "content", [CLEAN.partition("\n")[2], SEMICOLONS.partition("\n")[2], npy(np.array(VALUES))]
)
def test_no_header_loses_no_row(read, content):
    frame = read(content)
    assert (frame.columns, frame.to_numpy().tolist()) == (["x0", "x1"], VALUES)


def test_guesses_are_warned_of_and_clean_files_are_not(read):
    for content, note in [(VARIANTS["title"], "data.skip_rows"), ("1.5\n2\n", "no header")]:
        read(content)
        assert note in read.notes
    for content in (SEMICOLONS, VARIANTS["write.csv"]):
        read(content)
        assert read.notes == ""


@pytest.mark.parametrize(
    ("name", "page"), [("Température", "cp1252"), ("Температура воздуха", "cp1251")]
)
def test_a_code_page_is_guessed(read, name, page):
    assert read(f"{name}\n1\n2\n".encode(page)).columns == [name]
    assert "data.encoding" in read.notes


@pytest.mark.parametrize(("name", "page"), [("Prędkość", "cp1250"), ("気温表", "cp932")])
def test_a_code_page_is_settled_by_the_key_or_a_name(read, name, page):
    for keys in ({"encoding": page}, {"columns": [name]}):
        assert read(f"{name}\n1\n2\n".encode(page), **keys).columns == [name]
        assert read.notes == ""


@pytest.mark.parametrize(
    ("content", "keys", "first_column"),
    [
        ("a;b\n1.234;1\n2.500;2\n", {"decimal": "."}, [1.234, 2.5]),
        ("a\tb\n1.234\t1\n987\t2\n", {"thousands": "."}, [1234, 987]),
        ('a,b\n"1,234",1\n5,2\n', {"thousands": ","}, [1234, 5]),
        ("a;b\n1,234;1\n5;2\n", {"decimal": ","}, [1.234, 5]),
        ("a\n1,5\n2,5\n", {"decimal": ","}, [1.5, 2.5]),
        ("a\n1,5\n2,6\n", {"separator": ","}, [5, 6]),
        ("a,b\n1,5,7\n2,6,8\n", {"separator": ","}, [5, 6]),
        ("land,2019,2020\nu,1,2\nv,3,4\n", {"header": True}, [1, 3]),
        ("0,1\n5,2\n", {"header": False}, [0, 5]),
        ("site,a\nu,1\nv,2\nTotal,3\n", {"skip_footer": 1}, [1, 2]),
        ("Source,NOAA\na,b\n1,2\n3,4\n", {"skip_rows": 1}, [1, 3]),
        ("a\n1\nn.d.\n3\n", {"missing": ["n.d."]}, [1, np.nan, 3]),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(read, content, keys, first_column):
    with pytest.raises(ValueError, match=f"data.{next(iter(keys))}"):
        read(content)
    np.testing.assert_array_equal(read(content, nan_policy="omit", **keys)[:, 0], first_column)


@pytest.mark.parametrize(
    ("content", "first_column"),
    [
        ("a;b\n1.234;0,5\n2.500;2\n", [1234, 2500]),
        ("a;b\n1.234;0.5\n2.500;2\n", [1.234, 2.5]),
        ("a,b\n1.234,1\n2.500,2\n", [1.234, 2.5]),
        ("a\n1,5\n1,25\n3\n", [1.5, 1.25, 3]),
        ("Site 1,5\nSite 2,6\nSite 1,7\n", [5, 6, 7]),
        ('"a","b"\n"1",5,7\n"2",6,8\n', [5, 6]),
        ("a\n1 234\n5 678\n", [1234, 5678]),
    ],
)
def test_the_rest_of_the_file_settles_a_notation(read, content, first_column):
    assert read(content)[:, 0].to_list() == first_column


def test_missing_marks_and_codes(read):
    marks = ["", "NA", "#N/A", "NULL", ".", "-", "?", "nan", "-999,0"]
    content = "a;b\n1,5;1\n" + "".join(f"{mark};1\n" for mark in marks)
    column = read(content, missing=-999, nan_policy="omit")["a"]
    np.testing.assert_array_equal(column, [1.5] + [np.nan] * len(marks))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\na;b\n1,5;2\n\n1,2,3;4\n2;2\n", "row 6 (the header is row 3), column 'a'"),
        ('a,b\n1.234,1\n2.345,1\n"1,5",1\n', "row 4 (the header is row 1), column 'a': '1,5'"),
        ("a,b\nu,1\nv,2\n\nw,oops\nx,3\ny,4\n", "row 5 (the header is row 1), column 'b'"),
        ("a\n4o\n1\n2\n", "row 2 (the header is row 1), column 'a': '4o'"),
        ("a,b\n" + "1,2\n" * 300 + "1,2,3\n", "row 302 has 3 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', "row 3: a quotation mark is not closed"),
        (xlsx(one=[[], ["a"], [1], ["x"], [2]]), "row 4 (the header is row 2), column 'a': 'x'"),
        (parquet(a=[1, None]), "row 2, column 'a': None is a missing value"),
        (parquet(a=[1, 2])[:-9], "is damaged"),
        (xlsx(one=[[1]])[:-40], "is damaged"),
        (xlsx(one=[]), "is empty"),
        (npy(np.ones(99))[:200], "is damaged"),
        (npy(np.ones((2, 2, 2))), "a row per observation"),
        (npy(np.array([{}, 1])), "pickled"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as plain xlsx"),
        ("a," * 20_001 + "\n1", "20,002 columns, and the limit is 20,000"),
        (",\n,\n", "is empty"),
    ],
    ids=lambda value: ascii(value[:12]),
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)


def test_sheets_keep_every_digit(read):
    values = [1.234567890123e-12, 0.1234567890123456, 1e20]
    book = xlsx(Notes=[["n"], [1], [2]], Results=[["v"], *([value] for value in values)])
    assert read(book).columns == ["n"]
    assert "data.sheet" in read.notes
    for sheet in ("results", 2):
        assert read(book, sheet=sheet)["v"].to_list() == values
    with pytest.raises(ValueError, match="Did you mean 'Results'"):
        read(book, sheet="Result")


def test_workbooks_that_cannot_be_read(read, monkeypatch):
    with zipfile.ZipFile(vast := io.BytesIO(), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", '<dimension ref="A1:XFD1048576"/>')
    with pytest.raises(ValueError, match="17,179,869,184 cells"):
        read(vast.getvalue())
    monkeypatch.setattr(binary, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to"):
        read(VARIANTS["xlsx"])
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(ValueError, match=r"jaxboot\[excel\]"):
        read(VARIANTS["xlsx"])


def test_a_file_past_the_limit_is_not_read(read, monkeypatch):
    monkeypatch.setattr("jaxboot._runs.reading.formats.MOST_BYTES", 10)
    with pytest.raises(ValueError, match="limit for a data file, 10 bytes"):
        read(CLEAN)


def test_other_columns_match_in_any_case(tmp_path):
    (tmp_path / "d.csv").write_text("Site;Wind;Temp\nu;1,5;2\nv;3;4\n")
    data = DataSection(path=str(tmp_path / "d.csv"), columns=["wind"])
    table = data.load_table(0, also=["TEMP"], label="site")
    assert table.frame.rows() == [(1.5, 2), (3, 4)]
    assert table.labels["label"].to_list() == ["u", "v"]


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="This system does not name its pipes.")
def test_a_pipe_is_read_once():
    out, into = os.pipe()
    os.write(into, b"year,x\n2001,1.5\n2002,3\n")
    os.close(into)
    table = DataSection(path=f"/dev/fd/{out}").load_table(0, also=[], label="year")
    os.close(out)
    assert table.frame.to_dict(as_series=False) == {"x": [1.5, 3]}
    assert table.labels["label"].to_list() == ["2001", "2002"]


@pytest.mark.parametrize(
    "content",
    [
        "ill,x\nTRUE,1\nfalse,2\nNA,3\n",
        parquet(ill=[True, False, None], x=[1, 2, 3]),
        xlsx(one=[["ill", "x"], [True, 1], [False, 2], [None, 3]]),
    ],
    ids=["csv", "parquet", "xlsx"],
)
def test_a_logical_column_counts_as_numbers_when_it_is_named(read, content):
    np.testing.assert_array_equal(
        read(content, columns="ill", nan_policy="omit")[:, 0], [1, 0, np.nan]
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("site", "holds text, such as 'u', and no number"),
        ("ill", "row 3 (the header is row 1), column 'ill': 'maybe' is not a number"),
        ("x,ill", "go in brackets: [x,ill]"),
        (["x", "X"], "'x' and 'X' are one column"),
    ],
)
def test_a_bad_choice_of_columns(read, columns, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read("site,ill,x\nu,TRUE,1\nv,maybe,2\n", columns=columns)


def test_urls(tmp_path, monkeypatch):
    (tmp_path / "d.csv").write_text(CLEAN)
    fsspec.filesystem("memory").pipe_file("/test-files/d.csv", CLEAN.encode())
    for url in ("memory://test-files/d.csv", f"file://{tmp_path}/d.csv"):
        (tmp_path / "c.toml").write_text(dump_config(load_config(None, data=url)))
        data = load_config(tmp_path / "c.toml").data
        frame = data.load(0).frame
        assert (data.path, frame.to_numpy().tolist()) == (url, VALUES)
        assert data.describe(frame).endswith("from d.csv")
    with pytest.raises(ValueError, match="No such file"):
        DataSection(path="memory://test-files/absent.csv").load(0)
    monkeypatch.setitem(known_implementations, "mock", {"class": "absent.A", "err": "Install it"})
    with pytest.raises(ValueError, match=r"needs a package that is missing\. Install it"):
        DataSection(path="mock://d.csv").load(0)


@pytest.mark.filterwarnings("ignore:c.toml is not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r'"Users\temp.csv"', r'"Users\\temp.csv"', r"'.\Users\temp.csv'"])
def test_windows_configs(tmp_path, encoding, path):
    text = f'[data]\r\npath = {path}  # here\r\n[plot]\r\ntitle = "Café\\t°F"\r\n'
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    config = load_config(tmp_path / "c.toml")
    assert config.data.path == str(tmp_path.resolve() / "Users" / "temp.csv")
    assert config.plot.title == "Café\t°F"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (r'data.path = "C:\Users\d.csv"', r"C:\Users\d.csv is a place on a Windows machine"),
        (r'plot.title = "C:\Users"', "single quotes"),
        ("plot.title = “a”", "curly quotes"),
        ("a = " + "[" * 5000, "32 levels"),
        ("a." * 5000 + "a = 1", "32 levels"),
        ("#" * 1_000_001, "1,000,000 bytes"),
        ("data = {distribution = 'normal', n_rows = 5, sheet = 1}", "sheet is for a file"),
        ("n_resamples = 4294967296\ndata.path = 'd'", "4294967295"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_configs(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=re.escape(message)):
        load_config(tmp_path / "c.toml")


def test_brackets_in_text_are_not_nesting(tmp_path):
    (tmp_path / "c.toml").write_text(f"data.path = 'd'\nplot.title = '{'[.' * 99}' # {'{' * 99}")
    assert load_config(tmp_path / "c.toml").plot.title == "[." * 99
