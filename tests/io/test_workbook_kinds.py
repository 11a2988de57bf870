"""Workbooks that count dates from 1904, or are saved as Strict Open XML."""

import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

STRICT = {
    b"http://schemas.openxmlformats.org/spreadsheetml/2006/main": b"http://purl.oclc.org/ooxml/spreadsheetml/main",
    b"http://schemas.openxmlformats.org/officeDocument/2006/relationships": (
        b"http://purl.oclc.org/ooxml/officeDocument/relationships"
    ),
    b"<workbook ": b'<workbook conformance="strict" ',
}


def write(path, header, time, label="a", epoch=WINDOWS_EPOCH):
    book = openpyxl.Workbook(iso_dates=True)
    book.epoch = epoch
    book.active.title = "notes"
    sheet = book.create_sheet("runs & more")
    for row in [[header, "x", "y", "sample"], [time, 0, 0.1], [None, 10, 9.9], [time, None, 5, label]]:
        sheet.append(row)
    sheet.merge_cells("A2:A3")
    book.save(path)
    return path


@pytest.mark.parametrize(("header", "options"), [("date", {}), ("time", {"time_format": "excel"})])
@pytest.mark.parametrize(("epoch", "serial"), [(WINDOWS_EPOCH, 40729.5), (MAC_EPOCH, 39267.5)])
def test_a_plain_serial_date_counts_from_the_workbooks_own_first_day(tmp_path, header, options, epoch, serial):
    """The two systems differ by 1,462 days."""
    data = dc.read(write(tmp_path / "runs.xlsx", header, serial, epoch=epoch), **options)
    assert set(data.table.time) == {pd.Timestamp("2011-07-05 12:00")}


def test_a_strict_workbook_reads_as_the_usual_one_does_and_its_text_is_untouched(tmp_path):
    label = 'Type="http://purl.oclc.org/ooxml/a/b"'
    usual = write(tmp_path / "usual.xlsx", "time", datetime(2024, 3, 1, 9, 30), label)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in source.namelist():
            content = source.read(name)
            for old, new in STRICT.items():
                content = content.replace(old, new)
            strict.writestr(name, content)
    table = dc.read(tmp_path / "strict.xlsx").table
    assert_frame_equal(table, dc.read(usual).table)
    assert table["sample"].iloc[-1] == label
