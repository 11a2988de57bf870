"""A CSV file as a table of text, indexed by line."""

import csv
import io
from pathlib import Path

import pandas as pd

from dyncal_pymc.errors import DataError


def read_cells(path: Path, source: str) -> pd.DataFrame:
    """The cells under the header line, without blank rows."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"{source}: cannot be opened ({error.strerror}). Check the path.") from None
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(f"{source}, line {line}: this is not UTF-8 text. Save the file as CSV UTF-8.") from None

    reader = csv.reader(io.StringIO(text, newline=""), strict=True, skipinitialspace=True)
    rows, line = dict[int, list[str]](), 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{source}, line {line}: this is not valid CSV ({error}). Check its quotes.") from None
    if not rows:
        raise DataError(f"{source}: the file is empty. It needs a header, time,x,y,sample, and a reading a line.")

    header = rows.pop(next(iter(rows)))
    if len(header) == 1:
        raise DataError(f"{source}: the first line has no commas. Save it as CSV with the header time,x,y,sample.")
    # Commas at the end of every line are harmless. On one line alone they hide a cell that has been split.
    width = max(len(header), min(map(len, rows.values()), default=0))
    for line, cells in rows.items():
        if len(cells) != width or any(cell.strip() for cell in cells[len(header) :]):
            raise DataError(
                f"{source}, line {line}: {len(cells)} cells under a header of {len(header)}. Give every line "
                "the same number, with a point for decimals and quotes around text that holds a comma."
            )
    body = [cells[: len(header)] for cells in rows.values()]
    return pd.DataFrame(body, index=pd.Index(list(rows), name="line"), columns=header, dtype="str")
