"""One worksheet of an xlsx workbook as a sheet.

The aim is to read what the user sees. A number shown as 007 keeps its zeros, and a merged cell belongs to each of its
rows. Errors and formulas without a value stay visible: as an empty x, one would turn a standard into an unknown.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import IO, Any

import openpyxl
import pandas as pd
from openpyxl.worksheet.worksheet import Worksheet

from dyncal_pymc.backend.private_interfaces import worksheet_path
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import cell_text
from dyncal_pymc.errors import DataError, listed, quoted, spelled
from dyncal_pymc.io.reading.columns import roles_in
from dyncal_pymc.options.reading import ReadOptions
from dyncal_pymc.size_limits import require_within

UNCOMPUTED = "a formula that was saved without its value"
LAST_ROW = 2**20
# Strict Open XML differs from the usual kind, which is all that openpyxl reads, only in the names of its vocabularies.
_STRICT = re.compile(rb"""((?:xmlns(?::\w+)?|Type)=["'])http://purl\.oclc\.org/ooxml/(\w+)/(?=[^<>]*>)""")
_USUAL = rb"\1http://schemas.openxmlformats.org/\2/2006/"


def _as_usual_workbook(file: IO[bytes], source: str) -> IO[bytes]:
    usual = io.BytesIO()
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(usual, "w") as rewritten:
        require_within(source, unpacked_bytes=sum(member.file_size for member in archive.infolist()))
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise DataError(f"{source}: this is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx.")
        for name in archive.namelist():
            content = archive.read(name)
            rewritten.writestr(name, _STRICT.sub(_USUAL, content) if b"purl.oclc.org" in content else content)
    return usual


def _shown_value(cell: Any, unevaluated: Any) -> object:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    # A formula that gave an empty text has another data type.
    is_uncomputed = cell.value is None and cell.data_type == "n" and getattr(unevaluated, "data_type", "") == "f"
    return UNCOMPUTED if is_uncomputed else cell.value


def _all_rows(worksheet: Worksheet) -> Iterator[Any]:
    # The size that a file states is often wrong.
    worksheet.reset_dimensions()
    return islice(worksheet.iter_rows(), LAST_ROW)


def _filled_rows(worksheet: Worksheet, formulas: Worksheet | None = None) -> Iterator[tuple[int, dict[int, object]]]:
    """Yield the number of each row that holds anything, and its values by column."""
    pairs = zip_longest(_all_rows(worksheet), _all_rows(formulas) if formulas else (), fillvalue=())
    for number, (cells, unevaluated) in enumerate(pairs, 1):
        values = enumerate((_shown_value(*pair) for pair in zip_longest(cells, unevaluated)), 1)
        if filled := {column: value for column, value in values if cell_text(value)}:
            yield number, filled


def _chosen_worksheet(book: openpyxl.Workbook, source: str, wanted: str | int | None, option: str) -> Worksheet:
    """Return the one that is named; or else the only visible one that has a header we know, or holds anything."""
    visible = [worksheet for worksheet in book.worksheets if worksheet.sheet_state == "visible"]
    if wanted is not None:
        by_name = {str(number): worksheet for number, worksheet in enumerate(visible, 1)}
        by_name |= {worksheet.title.strip().casefold(): worksheet for worksheet in book.worksheets}
        candidates = [by_name[name] for name in [str(wanted).strip().casefold()] if name in by_name]
        problem = f"there is no sheet {quoted(wanted)}"
    else:
        heads = {worksheet: [row for _, row in islice(_filled_rows(worksheet), 50)] for worksheet in visible}
        filled = [worksheet for worksheet in visible if heads[worksheet]]
        headed = [
            each for each in filled if any(len(roles_in(map(cell_text, row.values()))) > 1 for row in heads[each])
        ]
        candidates = headed if len(headed) == 1 else filled
        problem = f"{len(filled)} visible sheets contain data"
    if len(candidates) != 1:
        names = listed([quoted(worksheet.title) for worksheet in book.worksheets], 12)
        raise DataError(f"{source}: {problem}. The sheets are {names}. Choose one with {spelled(option)}.")
    return candidates[0]


def read_workbook(file: IO[bytes], source: str, options: ReadOptions, sheet_option: str) -> Sheet:
    """Return the rows that are not blank. ``sheet_option`` is the option that names the sheet."""
    file = _as_usual_workbook(file, source)
    # openpyxl warns of styles and extensions, which do not bear on the values.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        worksheet = _chosen_worksheet(book, source, options.sheet, sheet_option)
        # Only the XML shows merged cells and formulas, unless the whole workbook is held in memory.
        xml = zipfile.ZipFile(file).read(worksheet_path(worksheet))
        formulas = None
        if re.search(rb"<(\w+:)?f[ >]", xml):
            formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)[worksheet.title]
        rows: dict[int, dict[int, object]] = {}
        width = 0
        for number, row in _filled_rows(worksheet, formulas):
            rows[number] = row
            width = max(width, *row)
            require_within(source, columns=width, cells=width * len(rows))

    for merged in re.findall(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"', xml):
        left, top, _, bottom = openpyxl.utils.range_boundaries(merged.decode())
        while top < bottom and top + 1 in rows and left in rows.get(top, ()):
            rows[top + 1][left] = rows[top][left]
            top += 1
    index = pd.Index(list(rows), name="row", dtype="int64")
    cells = pd.DataFrame(list(rows.values()), index, range(1, width + 1), dtype=object)
    note = f"The file is a workbook, of which sheet {quoted(worksheet.title)} was read."
    return Sheet(source, cells, options, [note], epoch=book.epoch)
