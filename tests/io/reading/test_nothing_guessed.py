"""Error values, decimal marks, the order of dates and hidden sheets are never guessed at."""

import io

import openpyxl
import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import CASES, column, from_text

LINE = dc.Spec("linear")
ERRORS = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NV", "#N/D", "#N/B", "#Н/Д", "#WERT!", "#¡VALOR!", "Err:502"]


def workbook(**sheets):
    """Return a workbook of these sheets' rows. One whose name starts with "hidden" is hidden."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name.startswith("hidden") else "visible"
        for row in rows:
            sheet.append(row)
    book.remove(book["Sheet"])
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_a_standard_whose_value_is_an_error_is_refused_by_line():
    path = CASES / "error_in_x.csv"
    with pytest.raises(dc.DataError, match='line 15, column "x": "#N/A"'):
        dc.read(path)
    corrected = from_text(path.read_text().replace("#N/A", "100"))
    assert dc.calibrate(corrected, LINE, "static").unknowns().estimate.tolist() == pytest.approx([70] * 4, abs=0.5)
    assert len(dc.read(path, missing="#N/A").standards) == 14


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_value_is_refused_in_x_and_is_no_reading_in_y(error):
    first, last = f"x,y\n{error},7\n0,1\n5,6", f"x,y\n0,1\n5,6\n\n{error},7"
    rows = [["x", "y"], [0, 1], [error, 7]]
    for source in (io.StringIO(first), io.StringIO(last), workbook(a=rows), pd.DataFrame(rows[1:], columns=rows[0])):
        with pytest.raises(dc.DataError, match=r'column "x".*error value'):
            dc.read(source)
    assert column(from_text(f"x,y\n0,1\n5,{error}"), "y") == [1, None]


@pytest.mark.parametrize(
    ("text", "options"), [("time,0,5,#N/A\n1,0.1,5.1,9.9", {}), ("x,y,d\n0,1,1\n,5,#N/A", {"dilution": "d"})]
)
def test_an_error_value_is_no_name_of_an_unknown_and_no_dilution(text, options):
    with pytest.raises(dc.DataError, match="error value"):
        from_text(text, **options)


def test_one_mistyped_date_does_not_turn_the_others_round():
    path = CASES / "date_typo.csv"
    for options in ({}, {"dayfirst": False}):
        with pytest.raises(dc.DataError, match='line 18, column "time": "13/05/2024"'):
            dc.read(path, **options)
    corrected = from_text(path.read_text().replace("13/05", "03/05"), dayfirst=False)
    assert corrected.unknowns.time.astype(str).tolist() == ["2024-02-09", "2024-03-04"]
    found = dc.calibrate(corrected, LINE, "static", window="bracketing").unknowns()
    assert found.estimate.tolist() == pytest.approx([80, 80], abs=1)


def test_short_years_follow_the_order_that_other_files_show():
    days = [pd.DataFrame({"date": dates, "x": 1, "y": [1, 2]}) for dates in (["1/30/24", "1/31/24"], "2/1/24")]
    assert column(dc.read(days), "time")[-1] == pd.Timestamp("2024-02-01")


def test_thousands_in_x_are_refused_until_the_mark_is_given():
    path = CASES / "thousands_in_x.csv"
    with pytest.raises(dc.DataError, match=r'line 3, column "x": "1,000".*--decimal'):
        dc.read(path)
    found = dc.calibrate(dc.read(path, decimal="point"), LINE, "static").unknowns()
    assert found.estimate.tolist() == pytest.approx([3000], rel=0.01)


@pytest.mark.parametrize("step", [1, -1])
def test_the_files_of_one_call_share_their_decimal_mark(step):
    data = dc.read([CASES / "thousands_fit.csv", CASES / "thousands_new.csv"][::step])
    assert data.unknowns.y.tolist() == [45300, 82000]


def test_comma_separated_files_share_a_decimal_comma_too():
    files = [io.StringIO("time,y,sample\n2,45.300,p"), io.StringIO('time,x,y\n1,"12,5",14.491\n1,50,52.075')]
    assert dc.read(files).unknowns.y.tolist() == [45300]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x\ty\n1\t1.260\n2\t2.345", {}),
        ("x;y\n1;1,260\n2;2,345", {}),
        ("x;y;sample\n1;1.260;1.1\n2;2.345;1.2", {}),
        ("x;y;RT\n1;1.260;3,45\n2;2.345;3,46", {}),
        ("x;y\n1;900\n2;>1.260", {}),
        ("time;1,000;2,500\n1;10;25", {}),
        ("name;y\nStd 1.000;5\nStd 2.500;15", {"pattern": "Std {x}"}),
    ],
)
def test_a_decimal_mark_that_nothing_shows_is_asked_for(text, options):
    with pytest.raises(dc.DataError, match="--decimal"):
        from_text(text, **options)
    by_point, by_comma = (from_text(text, **options, decimal=mark).table[["x", "y"]] for mark in ("point", "comma"))
    ratios = (by_point / by_comma).iloc[-1]
    assert max(ratios.max(), 1 / ratios.min()) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,y\n1,1.234", {}),
        ("x;y;RT\n1;1,234;3,45", {}),
        ("time\tx\ty\n0.5\t1\t1.234", {}),
        ("name;y\nStd 1,000;1,234\np;0,5", {"pattern": "Std {x}"}),
    ],
)
def test_a_decimal_mark_that_the_file_shows_is_not_asked_for(text, options):
    assert from_text(text, **options).table[["x", "y"]].iloc[0].tolist() == [1, 1.234]


def test_the_stated_mark_settles_a_table_of_standards():
    standards = io.StringIO("label;x\nA;1,250")
    assert column(from_text("name;y\nA;7", standards=standards, decimal="comma"), "x") == [1.25]


def test_a_hidden_sheet_is_read_only_by_its_name():
    sheets = {"hidden": [["x", "y"], [1, 1]], "today": [["ppm", "mV"], [1, 2]]}
    assert column(dc.read(workbook(**sheets), x=1, y=2), "y") == [2]
    assert column(dc.read(workbook(**sheets), x=1, y=2, sheet=1), "y") == [2]
    assert column(dc.read(workbook(**sheets), sheet="hidden"), "y") == [1]
    with pytest.raises(dc.DataError, match=r'"hidden".*--sheet'):
        dc.read(workbook(**sheets | {"today": []}))
