"""The reader's rules, one at a time: what is read, and what is refused rather than guessed."""

import io
import tracemalloc
import zipfile
from datetime import date, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import dyncal_pymc as dc
from dyncal_pymc import size_limits as limits

NAN = np.nan


def read(text, **options):
    return dc.read(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    ("text", "options", "x", "y"),
    [
        ("x;y\n1;1,234\n2;2,345\n", {"decimal": "comma"}, [1, 2], [1.234, 2.345]),
        ("x;y\n0,5;518\n2;1.260\n", {}, [0.5, 2], [518, 1260]),
        ('x,y\n0.5,518\n2,"1,260"\n', {}, [0.5, 2], [518, 1260]),
        ("x;y\n1;518\n2;1.260\n", {"decimal": "comma"}, [1, 2], [518, 1260]),
        ("x,y\n１,−2.5\n2,1e-3\n", {}, [1, 2], [-2.5, 0.001]),
        ("x   y\n0,5   1,25\nNA  2,5\n", {}, [0.5, NAN], [1.25, 2.5]),
        ("0,1.5\n5,7\n", {"x": 1, "y": 2}, [0, 5], [1.5, 7]),
        ("Title\n0,1.5\n5,7\n", {"x": 1, "y": 2}, [0, 5], [1.5, 7]),
        ("x,y,sample\n0,1\n5,7\n,3,u\n", {}, [0, 5, NAN], [1, 7, 3]),
        ("x,y\n0,1\n# lamp changed\nx,y\n5,7\nTotal,8\n", {}, [0, 5], [1, 7]),
        ("x,y\n9,9\nx,y\n0,1\n5,7\n6,8\n", {"cells": "3:5"}, [0, 5], [1, 7]),
        ("analyte,x,y\nNH3,0,1\nPO4,0,2\nnh3,5,7\n", {"where": {"Analyte": "NH3"}}, [0, 5], [1, 7]),
        ("type,x,y\nstd,0,1\nrinse,,oops\nstd,5,7\n", {"where": "type!=rinse"}, [0, 5], [1, 7]),
        ("name,conc,y\nA,0.1,1\nb,4.9,7\nu,2,3\n", {"standards": {"A": 0, "B": "5"}}, [0, 5, NAN], [1, 7, 3]),
        ("name,y\nCal 0.5 ppm,1\nCAL 20ppm,7\nCal check,3\n", {"pattern": "Cal {x} ppm"}, [0.5, 20, NAN], [1, 7, 3]),
        ("t,0,5,5,u\n1,0.1,5.1,5.2,3\n", {}, [0, 5, 5, NAN], [0.1, 5.1, 5.2, 3]),
        ("t;0 ppm;2,5 ppm;note\n1;0,1;2,6;fine\n", {}, [0, 2.5], [0.1, 2.6]),
        ("0,5\n0.1,5.1\n0.2,\n", {"wide": True}, [0, 5, 0, 5], [0.1, 5.1, 0.2, NAN]),
        ("day,A,B,temp,u\n1,1,7,21,3\n", {"standards": {"A": 0, "B": 5}, "y": "u"}, [0, 5, NAN], [1, 7, 3]),
    ],
)
def test_values_are_read_as_they_were_meant(text, options, x, y):
    assert_array_equal(read(text, **options).table[["x", "y"]].T, [x, y])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (
            "x;y\n1;518\n2;1.260\n",
            {},
            'line 3, column "y": "1.260" could have a decimal mark or a thousands.*--decimal',
        ),
        ("x\ty\n1\t1,260\n2\t2,345\n", {}, "--decimal"),
        ("x;y\n1;0,5\n2;1,5\n3;2.5\n", {}, 'line 4.*"2.5" is not a number with a decimal comma'),
        ("x;y\n1;0.5\n2;12345.5\n3;1,234\n", {}, "line 4.*has a thousands separator"),
        ("x,y\n0,1\n5,7\n\n3O,9\n", {}, 'line 5, column "x": "3O"'),
        ("x,y\n0,1\n5,7\n\nO.5,9\n", {}, 'line 5, column "x": "O.5"'),
        ("x,y\n3O,1\n5,7\n", {}, 'line 2, column "x": "3O"'),
        ("x,y\n0,1\n,3O\n", {}, 'line 3, column "y": "3O"'),
        ("x,y\n0,1\nfive,7\n", {}, 'line 3, column "x"'),
        ("x,y\n0,1\n<0.05,7\n", {}, 'line 3, column "x"'),
        ("x,y\n0,1\n#REF!,7\n", {}, 'line 3, column "x"'),
        ("x,y\n0,1\n10²,7\n", {}, 'line 3, column "x"'),
        ("x,y,sample\n0,1,a\n5,7,b\n6,8.", {}, "line 4: 2 cells"),
        ('x,y,sample\n0,1,"a\n5,7,b\n6,8,c"\n', {}, "line 2.*quotes"),
        ("conc,area,height\n0,1,2\n", {}, '"area" or "height".*--y'),
        ("amount,area\n0,1\n", {}, 'no column "x"'),
        ("when,x,y\n2024-01-01,0,1\n2024-01-02,0,1\n", {}, '"when" may hold the times.*--time'),
        ("date,time,x,y\n2024-01-01,930,0,1\n", {}, '"date" or "time"'),
        ("analyte,x,y\nNH3,0,1\nPO4,0,2\n", {}, "cannot share a curve.*--where"),
        ("analyte,x,y\nNH3,0,1\n", {"where": "analyte=NH4"}, 'no row has "NH4".*"NH3"'),
        ("name,y\nA,1\nB,2\n", {"standards": {"A": 0, "C": 5}}, 'no row is labelled "C"'),
        ("name,x,y\nA,1,1\n", {"standards": {"A": 0}}, "a different value"),
        ("t,1 ppm,500 ppb\n1,2,1\n", {}, "different units"),
        ("t,0,5\n1,0.1,5.l\n", {}, 'line 2, column "5": "5.l"'),
        ("x,y\n0,1\n", {"sheet": "A"}, "does not apply to a text file"),
        (b"x,y,sample\n0,1,\n5,7,\xfc\n", {"encoding": "utf-8"}, "not utf-8 text.*--encoding"),
        (b"\xd0\xcf\x11\xe0 old", {}, "Save it as xlsx"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(text, options, words):
    with pytest.raises(dc.DataError, match=words):
        read(text, **options)


@pytest.mark.parametrize(
    ("label", "encoding"), [("Проба воды", "cp1251"), ("試料の水です", "cp932"), ("5 µg", "cp1252")]
)
def test_a_code_page_is_western_unless_it_is_named(label, encoding):
    content = f"x,y,sample\n0,1,\n,2,{label}\n".encode(encoding)
    assert read(content, encoding=None if encoding == "cp1252" else encoding).unknowns["sample"].tolist() == [label]


def test_text_that_is_not_unicode_names_the_option_for_its_code_page():
    assert "--encoding" in repr(read("x,y,sample\n0,1,\n,2,Проба\n".encode("cp1251")))
    with pytest.raises(dc.DataError, match="--encoding"):
        read("x,y,sample\n0,1,\n,2,試料の水です\n".encode("cp932"))


def test_a_standards_value_may_change_on_a_date(tmp_path):
    (tmp_path / "gases.csv").write_text("label;value;from;sd\nA;0;;\nB;228,4;;0,1\nB;231;15.01.2024;0,2\nC;9;;\n")
    record = "date,type,y\n2024-01-14,A,1\n2024-01-14,B,2\n2024-01-15,B,3\n2024-01-16,EQU,4\n"
    table = read(record, standards=tmp_path / "gases.csv").table
    assert_array_equal(table[["x", "x_sd"]].T, [[0, 228.4, 231, NAN], [NAN, 0.1, 0.2, NAN]])
    late = pd.DataFrame({"label": ["A", "B"], "x": [0, 231], "from": ["2024-01-01", "2024-01-15"]})
    with pytest.raises(dc.DataError, match=r"line 3.*before the time from which its first value"):
        read(record, standards=late)


def test_what_is_no_reading_is_counted_placed_and_flagged():
    rows = "0,0.1,\n0,0.2,\n5,5.2,\n5,OVRFLW,\n9,9.1,\n,<LOD,low\n,,lost\n,3,half\n,n.d.,half\n"
    data = read("x,y,sample\n" + rows, non_detect="none")
    assert 'Left out 4 rows with no response ("OVRFLW", "<LOD", "n.d."): line 5, 7, 8, 10.' in repr(data)
    table = dc.calibrate(data, dc.Spec.paper("linear"), "static").unknowns().set_index("sample")
    assert table.flag.to_dict() == {"half": "readings_left_out", "lost": "no_reading", "low": "no_reading"}
    assert table.estimate.isna().tolist() == [False, True, True]


def test_the_user_is_told_of_each_choice_and_of_what_may_be_a_lost_standard():
    said = repr(read("Run 7\nDate;Conc;Signal\n;ppm;mV\n1;0;0,5\n1;NA;5,5\n1;;3\n"))
    for words in ("semicolon", "decimal commas", 'x is "Conc"', "header: line 1", "units: line 3", '"NA" in line 5'):
        assert words in said
    assert 'read as unknowns: "STD3"' in repr(read("name,y\nSTD1,1\nSTD3,2\n", standards={"STD1": 0}))


def test_a_wide_table_gives_the_same_fit_as_the_papers_arrays_and_keeps_its_places(tmp_path):
    Y, y0 = np.array([0.0, 5, 10]) + np.random.default_rng(0).normal(0, 0.1, (6, 3)), np.linspace(3, 4, 6)
    wide = read(pd.DataFrame(np.column_stack([range(1, 7), Y, y0]), columns=["t", 0, 5, 10, "y0"]).to_csv(index=False))
    fits = [dc.calibrate(data, method="static") for data in (wide, dc.Data.from_arrays([0, 5, 10], Y, y0))]
    assert_array_equal(*(fit.unknowns().upper for fit in fits))
    fits[0].save(tmp_path / "fit.nc")
    assert dc.load(tmp_path / "fit.nc").data.place(6) == 'line 3, column "5"'


def test_a_dataset_is_read_by_its_coordinates():
    variables = {"signal": (("time", "standard"), [[1.0, 2], [3, 4]]), "y0": ("time", [1.5, NAN])}
    table = dc.read(xr.Dataset(variables, {"time": [10, 20], "standard": [0.0, 5]})).table
    assert_array_equal(table[["time", "x", "y"]].T, [[10, 10, 20, 20, 10], [0, 5, 0, 5, NAN], [1, 2, 3, 4, 1.5]])
    assert dc.read(pd.DataFrame({"x": [0, 5], "y": [1, 2]}).to_xarray()).table.y.tolist() == [1, 2]


def test_a_workbook_is_read_as_it_is_shown():
    day = date(2024, 1, 31)
    book = book_of(["Date", "Time", "x", "y", "Sample"], [day, time(9), 5, 1.234], [None, time(9, 30), None, "2,5"])
    book.active.append([day, time(10), None, 3, 7])
    book.active["E4"].number_format = "000"
    for cells in ("A2:A3", "C2:C3"):
        book.active.merge_cells(cells)
    book.create_sheet("Notes", 0).append(["Nothing to read here"])
    table = read(saved(book)).table
    assert_array_equal(table[["x", "y"]].T, [[5, 5, NAN], [1.234, 2.5, 3]])
    assert (str(table.time.iloc[1]), table["sample"].iloc[2]) == ("2024-01-31 09:30:00", "007")
    book.copy_worksheet(book["Sheet"])["D2"] = 9
    with pytest.raises(dc.DataError, match="--sheet"):
        read(saved(book))
    assert [read(saved(book), sheet=sheet).table.y.iloc[0] for sheet in ("sheet", 3)] == [1.234, 9]


@pytest.mark.parametrize(("x", "words"), [("#REF!", "#REF!"), ("=2+3", "saved without its value"), (True, "True")])
def test_a_cell_that_a_workbook_could_not_fill_makes_no_unknown(x, words):
    with pytest.raises(dc.DataError, match=f'row 3, column "x".*{words}'):
        read(saved(book_of(["x", "y"], [0, 1], [x, 7])))


def test_results_in_a_workbook_keep_labels_as_text_and_times_as_dates(tmp_path):
    labels = ["+1", "-80", "007", "=1+1", "@a", "a\x1b[2J"]
    frame = pd.DataFrame({"x": [0, 5, 10] + [NAN] * 6, "y": [0.1, 5, 10.2, *range(1, 7)], "sample": [""] * 3 + labels})
    fit = dc.calibrate(dc.read(frame.assign(time="2024-01-31 09:30")), dc.Spec.paper("linear"), "static")
    fit.export(tmp_path / "out.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_rows(min_row=2))
    assert [(row[1].value, row[1].data_type) for row in rows] == [(text, "s") for text in [*labels[:5], r"a\x1b[2J"]]
    assert str(rows[0][0].value) == "2024-01-31 09:30:00"
    assert [row[3].value for row in rows] == pytest.approx(fit.unknowns().estimate.tolist(), rel=1e-14)


def test_standards_stamped_one_by_one_give_about_the_answer_of_one_time_a_cycle():
    table = dc.simulate(30, seed=1).table
    stamped = table.assign(time=table.time + 0.01 * (table.groupby("time").cumcount() % 5 - 2) * table.x.notna())
    one, other = (dc.calibrate(dc.read(frame), method="sir", seed=1).unknowns() for frame in (table, stamped))
    assert ((one.estimate - other.estimate).abs() < 0.25 * one.sd).all()
    assert (one.sd / other.sd).between(0.9, 1.1).all()


def too_large(kind, path):
    if kind == "bytes":
        with path.open("wb") as file:
            file.truncate(2**30 + 1)
    elif kind == "unpacked bytes":
        with (
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("a", "w") as file,
        ):
            for _ in range(513):
                file.write(bytes(2**20))
    else:
        path.write_bytes(b"x,y\n" + (b"\n" * 20_000_001 if kind == "rows" else b"1," * 2001))


@pytest.mark.parametrize("kind", ["bytes", "unpacked bytes", "rows", "columns"])
def test_a_file_past_a_limit_is_refused_without_being_loaded(tmp_path, kind):
    too_large(kind, tmp_path / "large")
    read(saved(book_of(["x", "y"], [0, 1])))
    tracemalloc.start()
    try:
        with pytest.raises(dc.DataError, match=f"more than {limits.LIMITS[kind]:,} {kind}"):
            dc.read(tmp_path / "large")
        assert tracemalloc.get_traced_memory()[1] < 15e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("options", [{"draws": 10**11}, {"method": "sir", "candidates": 10**12}, {"chains": 10**9}])
def test_a_request_that_cannot_fit_in_memory_is_refused(options):
    with pytest.raises(dc.DataError, match="memory"):
        dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), **options)
