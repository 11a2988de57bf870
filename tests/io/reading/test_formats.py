"""Any ordinary way of saving a table gives that table, and any damage gives a table or a DataError."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dyncal_pymc as dc

LABELS = ["007", "S 12", "Müller", "a,b", "x;y", '5" tube', "=1+1", "NA", "1e3", "Max", "12.50", "#4"]
HEADERS = [
    ["time", "x", "y", "sample"],
    [" TIME", "X ", "Y", " Sample "],
    ["Date", "Conc. (µg/L)", "Signal [mV]", "Sample ID"],
    ["timestamp", "concentration_ppm", "Peak Area", "label"],
]
# Any number may be drawn, 99999.9999 too.
NO_CODES = {"missing": "none"}
DATES = {
    "%Y-%m-%d %H:%M:%S": None,
    "%Y-%m-%dT%H:%M": None,
    "%Y/%m/%d %H:%M": None,
    "%d %b %Y %H:%M": None,
    "%B %d, %Y %I:%M %p": None,
    "%d-%b-%y %H:%M": None,
    "%d.%m.%Y %H:%M": True,
    "%d/%m/%y %H:%M:%S": True,
    "%m/%d/%Y %I:%M:%S %p": False,
}


@st.composite
def tables(draw):
    number = st.integers(-(10**9), 10**9).map(lambda n: n / 10**4)
    row = st.tuples(st.integers(0, 10**6), st.none() | number, number, st.sampled_from(["", *LABELS]))
    rows = [(0, 0.5, 0.25, ""), *draw(st.lists(row, min_size=2, max_size=12))]
    return [
        (datetime(2024, 1, 1) + timedelta(minutes=minutes), *rest) for minutes, *rest in draw(st.permutations(rows))
    ]


@st.composite
def text_files(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    rows, separator, form = draw(tables()), pick(",", ";", "\t", "|"), pick(*DATES)
    mark, missing = pick(".", ","), pick("", "NA", "n.a.", "NaN", "-")
    signs = str.maketrans({".": mark, ",": pick("", " ", "\xa0", "'", "," if mark == "." else ".")})

    def number(value):
        return missing if value is None else f"{value:,}".translate(signs)

    order, header = draw(st.permutations(range(4))), pick(*HEADERS)
    lines = [header, *[["", "ppm", "mV", ""]] * pick(0, 1)]
    lines += [[time.strftime(form), number(x), number(y), label] for time, x, y, label in rows]
    lines = [[line[j] for j in order] + [""] * tail for tail in [pick(0, 1)] for line in lines]
    for _ in range(pick(0, 2)):
        lines.insert(draw(st.integers(1, len(lines))), pick([], [""] * 4))
    above = pick([], [["Calibration export"], []], [["Operator", "lab 2"], ["Date", "2024-01-31"], ["Dilution", "5"]])
    below = pick([], [[], ["Lamp changed after run 2"]], [["End of report"]])
    text, end = io.StringIO(), pick("\n", "\r\n", "\r")
    text.write(pick("", f"sep={separator}{end}"))
    writer = csv.writer(text, delimiter=separator, lineterminator=end, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
    writer.writerows(above + lines + below)
    return rows, text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")), DATES[form]


def as_rows(data):
    return [(time, None if np.isnan(x) else x, y, label) for time, x, y, label in data.table.itertuples(index=False)]


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for row in book.active.iter_rows():
        for cell in row:
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    book.save(file)
    return file.getvalue()


@settings(max_examples=250)
@given(text_files())
@pytest.mark.slow
def test_a_table_saved_as_any_ordinary_text_reads_back(case):
    rows, content, dayfirst = case
    assert as_rows(dc.read(io.BytesIO(content), dayfirst=dayfirst, **NO_CODES)) == rows


@given(tables(), st.sampled_from(HEADERS), st.sampled_from(["xlsx", "parquet", "frame", "objects"]))
def test_a_table_with_types_reads_back(rows, header, kind):
    frame = pd.DataFrame(rows, columns=header, dtype=object if kind == "objects" else None)
    if kind == "xlsx":
        frame = io.BytesIO(workbook([["A title"], [], header, *rows, [], ["A note below"]]))
    assert as_rows(dc.read(io.BytesIO(frame.to_parquet()) if kind == "parquet" else frame, **NO_CODES)) == rows


@given(text_files(), st.sampled_from([None, "3O", "inf", "1,2,3"]), st.integers(0, 5000))
@pytest.mark.slow
def test_a_long_file_which_takes_faster_routes_is_read_and_refused_as_a_short_one_is(case, wrong, at):
    rows = case[0] * (6000 // len(case[0]))
    frame = pd.DataFrame(rows, columns=HEADERS[0]).astype({"y": object})
    comma = case[2] is not None
    frame["y"] = frame.y.map(lambda y: str(y).replace(".", "," if comma else "."))
    if wrong:
        frame.loc[at, "y"] = wrong
    text = "Title\n\n" + frame.to_csv(index=False, sep=";", decimal="," if comma else ".") + "\nEnd of report\n"
    if wrong:
        with pytest.raises(dc.DataError, match=f'line {at + 4}, column "y"'):
            dc.read(io.StringIO(text))
    else:
        data = dc.read(io.StringIO(text), **NO_CODES)
        assert (as_rows(data), data.table.index.tolist()) == (rows, list(range(4, len(rows) + 4)))


PIECES = st.binary(max_size=4) | st.sampled_from(
    [b'"', b"\n", b",", b";", b"\t", b"\0", b":", b"9" * 30, b"e999", b"-"]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), PIECES), min_size=1, max_size=4)


def survives(content, edits, **options):
    for share, length, piece in edits:
        at = int(share * len(content))
        content = content[:at] + piece + content[at + length :]
    try:
        data = dc.read(io.BytesIO(content), **options)
    except dc.DataError as error:
        return "the stream" in str(error)
    return not np.isinf(data.table[["x", "y"]]).any(axis=None) and bool(repr(data)) and data.table.time.notna().all()


@settings(max_examples=400)
@given(text_files(), EDITS)
@pytest.mark.slow
def test_damaged_text_gives_a_table_or_a_data_error(case, edits):
    assert survives(case[1], edits, dayfirst=case[2])


@settings(max_examples=150)
@given(EDITS)
@pytest.mark.parametrize(
    ("content", "options"),
    [
        (b"Date;Time;0;5,5;10 ppm;u\n13.1.2024;10:00;0,1;5,2;9,9;3\n14.1.2024;11:00;0,2;5,3;<1;4\n", {}),
        (b"1,S .5,0.2,A\n2,S 1.5,0.7,A\n3,u,0.4,A\n", {"time": 1, "y": 3, "pattern": "S {x}", "where": "4=A"}),
        (b"t x y\n1 0 0.1\n1 5 5.2\n2 NA 3.3\n", {}),
    ],
)
@pytest.mark.slow
def test_damage_to_other_layouts_does_too(content, options, edits):
    assert survives(content, edits, **options)


@settings(max_examples=100)
@given(EDITS, st.booleans())
def test_a_damaged_workbook_or_parquet_file_does_too(edits, parquet):
    rows = [[1, 0.0, 0.1], [1, 5.0, 5.2], [2, None, 3.3]]
    content = pd.DataFrame(rows, columns=HEADERS[0][:3]).to_parquet() if parquet else workbook([HEADERS[0], *rows])
    assert survives(content, [(share, len(piece), piece) for share, _, piece in edits])
