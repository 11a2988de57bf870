"""One sheet of an xlsx workbook. Errors and formulas without a value stay visible, and never pass for empty cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import openpyxl
import pandas as pd

from dyncal_pymc.errors import DataError, listed, printable, quoted
from dyncal_pymc.io.reading.headers import roles_in
from dyncal_pymc.io.reading.sheet import Range, Sheet, cell_text
from dyncal_pymc.size_limits import require_within

UNCOMPUTED = "a formula that was saved without its value"


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        # The sheet shows 007.
        return str(value).zfill(len(cell.number_format))
    return value


def _rows(sheet: Any, within: Range, formulas: Any = None) -> Iterator[tuple[int, list[Any]]]:
    """The rows that hold anything. ``formulas`` is the same sheet, opened for those."""
    sheets = [sheet] if formulas is None else [sheet, formulas]
    for each in sheets:
        # The size that a file states is often wrong.
        each.reset_dimensions()
    for number, (row, *others) in enumerate(zip(*(each.iter_rows() for each in sheets), strict=True), 1):
        if number > min(within.bottom, 2**20):
            return
        values = [_value(cell) for cell in row[within.left - 1 : within.right]] if number >= within.top else []
        for j, cell in enumerate(others[0][within.left - 1 : within.right] if others and values else ()):
            if cell.data_type == "f" and values[j] is None and row[within.left - 1 + j].data_type == "n":
                values[j] = UNCOMPUTED
        while values and not cell_text(values[-1]):
            values.pop()
        if values:
            yield number, values


def _choose(book: Any, source: str, wanted: str | int | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    names = listed([quoted(name) for name in sheets], 12)
    if wanted is not None:
        found = [sheet for name, sheet in sheets.items() if name.strip().casefold() == str(wanted).strip().casefold()]
        found = found or [sheet for number, sheet in enumerate(sheets.values(), 1) if str(number) == str(wanted)]
        if not found:
            raise DataError(f"{source}: there is no sheet {quoted(wanted)}. The sheets are {names}, counted from 1.")
        return found[0]
    heads = {name: [row for _, row in islice(_rows(sheet, Range()), 50)] for name, sheet in sheets.items()}
    filled = [name for name, rows in heads.items() if rows]
    tables = [name for name in filled if any(len(roles_in(list(map(cell_text, row)))) > 1 for row in heads[name])]
    if not filled:
        raise DataError(f"{source}: the workbook is empty. It needs a header, such as time,x,y,sample, and readings.")
    if len(filled) > 1 and len(tables) != 1:
        raise DataError(
            f"{source}: {len(filled)} sheets hold something ({listed([quoted(name) for name in filled], 12)}). "
            'Choose one with sheet="…" (--sheet).'
        )
    return sheets[(tables or filled)[0]]


def _fill_merged(rows: dict[int, list[Any]], xml: bytes, within: Range) -> None:
    """A value merged down over several rows belongs to each."""
    for text in re.findall(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"', xml):
        merged = Range.of(text.decode())
        j, first = merged.left - within.left, rows.get(merged.top, [])
        for number in range(merged.top + 1, min(merged.bottom, 2**20) + 1) if 0 <= j < len(first) else ():
            if (row := rows.get(number)) is None:
                break
            row += [None] * (j + 1 - len(row))
            row[j] = first[j]


def _read(file: IO[bytes], source: str, wanted: str | int | None, within: Range) -> Sheet:
    with zipfile.ZipFile(file) as archive:
        require_within(source, unpacked_bytes=sum(member.file_size for member in archive.infolist()))
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise DataError(f"{source}: this is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx.")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheet = _choose(book, source, wanted)
    with zipfile.ZipFile(file) as archive:
        xml = archive.read(sheet._worksheet_path)
    formulas = None
    if re.search(rb"<(\w+:)?f[ >]", xml):
        formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)[sheet.title]
    rows, width = dict[int, list[Any]](), 0
    for number, row in _rows(sheet, within, formulas):
        rows[number], width = row, max(width, len(row))
        require_within(source, columns=width, cells=width * len(rows))
    _fill_merged(rows, xml, within)
    cells = pd.DataFrame(
        [row + [None] * (width - len(row)) for row in rows.values()],
        pd.Index(list(rows), name="row", dtype="int64"),
        range(within.left, within.left + width),
        dtype=object,
    )
    return Sheet(source, cells, [f"The file is a workbook, of which sheet {quoted(sheet.title)} was read."])


def read_workbook(file: IO[bytes], source: str, sheet: str | int | None, within: Range) -> Sheet:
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
