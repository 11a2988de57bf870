"""One worksheet of an xlsx workbook as a sheet.

The aim is to read what the user sees. A number shown as 007 keeps its zeros, and a merged cell belongs to each of its
rows. Errors and formulas without a value stay visible: as an empty x, one would turn a standard into an unknown.
"""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import IO

import openpyxl
import pandas as pd
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet.worksheet import Worksheet

from dyncal_pymc.backend.worksheet_xml import worksheet_xml
from dyncal_pymc.data.parsing.cells import cell_text
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, listed, option_hint, printable, quoted
from dyncal_pymc.io.reading.column_roles import roles_in
from dyncal_pymc.io.reading.formats.cell_range import CellRange
from dyncal_pymc.io.reading.formats.strict_workbook import as_usual_workbook
from dyncal_pymc.size_limits import require_within

UNCOMPUTED = "a formula that was saved without its value"
LAST_ROW = 2**20
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')

type Row = list[object]


def _shown_value(cell: ReadOnlyCell) -> object:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _row_values(cells: Sequence[ReadOnlyCell], as_formulas: Sequence[ReadOnlyCell]) -> Row:
    """A row's values up to its last filled cell. ``as_formulas`` is the same cells unevaluated, or none."""
    values = [_shown_value(cell) for cell in cells]
    for position, formula in enumerate(as_formulas):
        # A formula that gave an empty text has another data type.
        if formula.data_type == "f" and values[position] is None and cells[position].data_type == "n":
            values[position] = UNCOMPUTED
    while values and not cell_text(values[-1]):
        values.pop()
    return values


def _all_rows(worksheet: Worksheet) -> Iterator[Sequence[ReadOnlyCell]]:
    # The size that a file states is often wrong.
    worksheet.reset_dimensions()
    return worksheet.iter_rows()


def _filled_rows(worksheet: Worksheet, within: CellRange, formulas: Worksheet | None) -> Iterator[tuple[int, Row]]:
    """The number and values of each row that holds anything. ``formulas`` is the same worksheet unevaluated."""
    columns = slice(within.left - 1, within.right)
    formula_rows = repeat(()) if formulas is None else _all_rows(formulas)
    for number, (cells, as_formulas) in enumerate(zip(_all_rows(worksheet), formula_rows, strict=False), 1):
        if number > min(within.bottom, LAST_ROW):
            return
        if number < within.top:
            continue
        values = _row_values(cells[columns], as_formulas[columns])
        if values:
            yield number, values


def _visible_worksheets(book: openpyxl.Workbook) -> list[Worksheet]:
    return [worksheet for worksheet in book.worksheets if worksheet.sheet_state == "visible"]


def _named_worksheet(book: openpyxl.Workbook, source: str, wanted: str | int) -> Worksheet:
    """Return a worksheet by its name, or else by its number among those that are not hidden."""
    for worksheet in book.worksheets:
        if worksheet.title.strip().casefold() == str(wanted).strip().casefold():
            return worksheet
    for number, worksheet in enumerate(_visible_worksheets(book), 1):
        if str(number) == str(wanted):
            return worksheet
    names = listed([quoted(worksheet.title) for worksheet in book.worksheets], 12)
    raise DataError(f"{source}: there is no sheet {quoted(wanted)}. The sheets are {names}. Give one's name.")


def _looks_like_header(row: Row) -> bool:
    return len(roles_in([cell_text(cell) for cell in row])) > 1


def _obvious_worksheet(book: openpyxl.Workbook, source: str) -> Worksheet:
    """Return the only visible one that has a header that we know, or the only visible one that holds anything."""
    filled = []
    with_header = []
    visible = _visible_worksheets(book)
    for worksheet in visible:
        first_rows = [row for _, row in islice(_filled_rows(worksheet, CellRange(), None), 50)]
        if first_rows:
            filled.append(worksheet)
        if any(map(_looks_like_header, first_rows)):
            with_header.append(worksheet)
    if len(with_header) == 1:
        return with_header[0]
    if len(filled) == 1:
        return filled[0]
    hidden = [quoted(worksheet.title) for worksheet in book.worksheets if worksheet not in visible]
    if hidden and not filled:
        raise DataError(
            f"{source}: the visible sheets are empty. To read a hidden one ({listed(hidden)}), name it with "
            f"{option_hint('sheet')}."
        )
    if not filled:
        raise DataError(f"{source}: the workbook is empty. It needs a header, such as time,x,y,sample, and readings.")
    names = listed([quoted(worksheet.title) for worksheet in filled], 12)
    raise DataError(f"{source}: {len(filled)} sheets contain data ({names}). Choose one with {option_hint('sheet')}.")


def _padded(row: Row, width: int) -> Row:
    return row + [None] * (width - len(row))


def _fill_merged_cells(rows: dict[int, Row], xml: bytes, within: CellRange) -> None:
    """A value merged down over several rows belongs to each."""
    for text in _MERGED_RANGE.findall(xml):
        merged = CellRange.parse(text.decode())
        position = merged.left - within.left
        top_row = rows.get(merged.top, [])
        if not 0 <= position < len(top_row):
            continue
        for number in range(merged.top + 1, merged.bottom + 1):
            if number not in rows:
                break
            rows[number] = _padded(rows[number], position + 1)
            rows[number][position] = top_row[position]


def _check_archive(file: IO[bytes], source: str) -> None:
    with zipfile.ZipFile(file) as archive:
        require_within(source, unpacked_bytes=sum(member.file_size for member in archive.infolist()))
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise DataError(f"{source}: this is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx.")


def _read(file: IO[bytes], source: str, wanted: str | int | None, within: CellRange) -> Sheet:
    _check_archive(file, source)
    file = as_usual_workbook(file)
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    worksheet = _obvious_worksheet(book, source) if wanted is None else _named_worksheet(book, source, wanted)
    xml = worksheet_xml(file, worksheet)
    formulas = None
    if _FORMULA.search(xml):
        formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)[worksheet.title]

    rows: dict[int, Row] = {}
    width = 0
    for number, row in _filled_rows(worksheet, within, formulas):
        rows[number] = row
        width = max(width, len(row))
        require_within(source, columns=width, cells=width * len(rows))
    _fill_merged_cells(rows, xml, within)

    cells = pd.DataFrame(
        [_padded(row, width) for row in rows.values()],
        index=pd.Index(list(rows), name="row", dtype="int64"),
        columns=range(within.left, within.left + width),
        dtype=object,
    )
    note = f"The file is a workbook, of which sheet {quoted(worksheet.title)} was read."
    return Sheet(source, cells, [note], counts_from_1904=book.epoch.year == 1904)


def read_workbook(file: IO[bytes], source: str, sheet: str | int | None, within: CellRange) -> Sheet:
    """The rows that are not blank."""
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not bear on the values.
            warnings.simplefilter("ignore", UserWarning)
            return _read(file, source, sheet, within)
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # A damaged zip of XML can fail in any of a dozen ways.
        raise DataError(
            f"{source}: the workbook is damaged ({printable(error)[:80]}). Open it in a spreadsheet and save it again."
        ) from error
