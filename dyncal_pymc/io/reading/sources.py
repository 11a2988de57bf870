"""Whatever the user gave, opened as a ``Sheet``.

A file's format is told by its first bytes and not by its name, since instruments call their text files ``.xls``. Its
size is checked before it is loaded.
"""

import math
import os
import re
import sys
import tempfile
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import cell_text, is_empty, is_numeric, with_plain_type
from dyncal_pymc.errors import DataError, described, printable, quoted
from dyncal_pymc.io.reading.columns import column_number, roles_in
from dyncal_pymc.options.reading import ReadOptions
from dyncal_pymc.size_limits import LIMITS, require_within

CHUNK_BYTES = 2**22
# The first bytes of formats that are not read, and what to tell the user of each.
UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx without one.",
    b"\x1f\x8b": "compressed. Unpack it, or pipe it in: gzip -dc FILE | dyncal read -",
    b"%PDF": "a PDF. Export the table as CSV or xlsx.",
    b"\x89HDF": "netCDF. Open a saved fit with dc.load, or give dc.read what xarray.open_dataset returns.",
}
OPTIONS_FOR_FILES = ("sheet", "cells", "header", "separator", "encoding")


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _read_frame(frame: pd.DataFrame, source: str, options: ReadOptions) -> Sheet:
    """Return the rows that are not blank. An index that has a name or holds dates is a column too."""
    options.refuse_for("a table that has its own headers", *OPTIONS_FOR_FILES)
    require_within(source, rows=len(frame), columns=frame.shape[1], cells=frame.size)
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    # "row" and "line" are what the index of Data.table is called.
    if names not in ([], ["row"], ["line"]):
        frame = frame.reset_index(names)
    elif isinstance(frame.index, pd.DatetimeIndex) and "time" not in frame.columns:
        frame = frame.reset_index(names="time")
    if not (frame.index.is_unique and pd.api.types.is_integer_dtype(frame.index)):
        frame = frame.reset_index(drop=True)
    headers = [" ".join(map(cell_text, name if isinstance(name, tuple) else [name])).strip() for name in frame]
    frame = frame.dropna(how="all").rename_axis("row")
    cells = {number: with_plain_type(column) for number, (_, column) in enumerate(frame.items(), 1)}
    return Sheet(source, pd.DataFrame(cells, frame.index), options, headers=headers)


def _dataset_as_frame(source: Any, options: ReadOptions) -> pd.DataFrame:
    """Return a row for each value of an xarray object's response and of its ``y0``, with their coordinates."""

    def plays(role: str, name: Hashable) -> bool:
        stated = getattr(options, role)
        return str(name) == stated if stated else role in roles_in([str(name)])

    def rows_of(name: Hashable) -> pd.DataFrame:
        variable = dataset[name]
        require_within("the dataset", rows=math.prod(variable.shape))
        if not variable.dims:
            return pd.DataFrame({name: [variable.item()]})
        rows = dataset.drop_dims(set(dataset.dims) - set(variable.dims)).to_dataframe(variable.dims).reset_index()
        return rows.drop(columns=list(set(variable.dims) - set(dataset.coords)))

    dataset = source if hasattr(source, "data_vars") else source.to_dataset(name=str(options.y or "y"))
    responses = [name for name in dataset.data_vars if plays("y", name)]
    if len(responses) != 1:
        raise DataError('the dataset: it is not clear which variable is the response. Name it with y="…".')
    [y] = responses
    frame = rows_of(y)
    if "standard" in frame and is_numeric(frame["standard"]) and not any(plays("x", name) for name in frame):
        frame = frame.rename(columns={"standard": "x"})
    if "y0" in dataset.data_vars and y != "y0":
        unknowns = rows_of("y0").dropna(subset="y0")
        unknowns = unknowns.drop(columns=[name for name in unknowns if name == y or plays("x", name)])
        unknowns = unknowns.rename(columns={"y0": y}).assign(sample=unknowns.get("sample", "unknown"))
        frame = pd.concat([frame.drop(columns="y0", errors="ignore"), unknowns])
    return frame.reset_index(drop=True)


def _parquet_as_frame(file: IO[bytes], source: str) -> pd.DataFrame:
    from pyarrow import parquet

    opened = parquet.ParquetFile(file, page_checksum_verification=True)
    about = opened.metadata
    unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    require_within(source, rows=about.num_rows, cells=about.num_rows * about.num_columns, unpacked_bytes=unpacked)
    table = opened.read(use_threads=False)
    table.validate(full=True)
    return table.to_pandas()


def _within_range(sheet: Sheet) -> Sheet:
    """Return the range of cells that the user gave, such as A2:B9. Either corner may lack its column or its row."""
    stated = sheet.options.cells
    if stated is None:
        return sheet
    corners = re.fullmatch(r"([A-Z]{0,3})([0-9]{0,9}):([A-Z]{0,3})([0-9]{0,9})", str(stated).upper().replace("$", ""))
    if not corners:
        raise DataError(f"cells cannot be {quoted(stated)}. Give a range such as A2:B9, A:C or 5:40.")
    left, right = column_number(corners[1]) or 1, column_number(corners[3]) or LIMITS["columns"]
    cells = sheet.cells.loc[int(corners[2] or 1) : int(corners[4] or LIMITS["rows"]), left:right]
    widths = None if sheet.widths is None else sheet.widths.clip(upper=right) - left + 1
    return replace(sheet, cells=cells[~cells.apply(is_empty).all(axis=1)], widths=widths)


def _require_few_enough(file: IO[bytes], source: str) -> None:
    """Count the signs that end a row or a cell, a piece at a time, and stop as soon as one passes its limit."""
    if file.seek(0, os.SEEK_END) > LIMITS["rows"]:
        file.seek(0)
        counts = np.zeros(5, dtype=int)
        while piece := file.read(2**18):
            counts += [np.count_nonzero(np.frombuffer(piece, np.uint8) == sign) for sign in b"\n\r,;\t"]
            require_within(source, rows=counts[:2].max() - 1, cells=counts[2:].max() - 1)
    file.seek(0)


def _read_file(file: IO[bytes], source: str, options: ReadOptions, sheet_option: str) -> Sheet:
    start = file.read(4)
    for mark, description in UNSUPPORTED.items():
        if start.startswith(mark):
            raise DataError(f"{source}: this is {description}")
    try:
        if start == b"PAR1":
            return _read_frame(_parquet_as_frame(file, source), source, options)
        if start == b"PK\x03\x04":
            from dyncal_pymc.io.reading.workbooks import read_workbook

            options.refuse_for("a workbook", "separator", "encoding")
            return _within_range(read_workbook(file, source, options, sheet_option))
        from dyncal_pymc.io.reading.text_files import read_text

        options.refuse_for("a text file", "sheet")
        _require_few_enough(file, source)
        return _within_range(read_text(file.read(), source, options))
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # Each library has a dozen ways to fail on a damaged file.
        raise DataError(f"{source}: the file is damaged ({described(error)[:100]}). Save it again.") from error


@contextmanager
def _opened(source: Any, name: str) -> Iterator[IO[bytes]]:
    """Open a path or a stream as a file that can be read twice. A long stream goes to the disk, and fills no memory."""
    with ExitStack() as stack:
        path = Path(source).expanduser() if is_path(source) else None
        stream = stack.enter_context(path.open("rb")) if path else source
        if path and path.is_file():
            require_within(name, bytes=path.stat().st_size)
            yield stream
            return
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(CHUNK_BYTES))
        while chunk := stream.read(CHUNK_BYTES):
            copy.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
            require_within(name, bytes=copy.tell())
        copy.seek(0)
        yield copy


def open_sheet(source: Any, options: ReadOptions, sheet_option: str = "sheet") -> Sheet:
    """Return the cells of anything that ``read`` takes. A message asks for a workbook's sheet by ``sheet_option``."""
    if isinstance(source, pd.DataFrame):
        return _read_frame(source, "the DataFrame", options)
    # It is told by name, so that reading a file does not wait for xarray to be imported.
    if type(source).__module__.startswith("xarray.core.data"):
        return _read_frame(_dataset_as_frame(source, options), "the dataset", options)
    if not is_path(source) and not hasattr(source, "read"):
        raise DataError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame, or use Data.from_arrays.")
    name = printable(Path(source if is_path(source) else str(getattr(source, "name", "the stream"))).name)
    if str(source) == "-":
        name, source = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
    try:
        with _opened(source, name) as file:
            return _read_file(file, name, options, sheet_option)
    except OSError as error:
        raise DataError(f"{name}: cannot be opened ({error.strerror or error}). Check the path.") from None
    except UnicodeDecodeError:
        raise DataError(f"{name}: it was opened in the wrong encoding. Give its path, or open it as bytes.") from None
