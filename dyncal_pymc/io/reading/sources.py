"""Open whatever the user gave, and hand it to the module for its format.

A file's format is told by its first bytes and not by its name, since instruments call their text files ``.xls``. Its
size is checked before it is loaded.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, printable
from dyncal_pymc.io.reading.formats.cell_range import CellRange
from dyncal_pymc.io.reading.formats.dataframe import read_dataframe
from dyncal_pymc.io.reading.formats.delimited_text import read_text
from dyncal_pymc.io.reading.formats.xarray_dataset import read_xarray
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.size_limits import LIMITS, require_within

CHUNK_BYTES = 2**22
PARQUET_START = b"PAR1"
ZIP_START = b"PK\x03\x04"
# The first bytes of formats that are not read, and what to tell the user of each.
UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx without one.",
    b"\x1f\x8b": "compressed. Unpack it, or pipe it in: gzip -dc FILE | dyncal read -",
    b"%PDF": "a PDF. Export the table as CSV or xlsx.",
    b"\x89HDF": "netCDF. Open a saved fit with dc.load, or give dc.read what xarray.open_dataset returns.",
}
OPTIONS_FOR_FILES = ("sheet", "cells", "header", "separator", "encoding")


@contextmanager
def _seekable_copy(stream: IO[bytes] | IO[str], name: str) -> Iterator[IO[bytes]]:
    """A long stream goes to the disk, so that an endless one fills no memory."""
    with tempfile.SpooledTemporaryFile(CHUNK_BYTES) as copy:
        while chunk := stream.read(CHUNK_BYTES):
            copy.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
            require_within(name, bytes=copy.tell())
        copy.seek(0)
        yield copy


@contextmanager
def _opened(source: str | os.PathLike[str] | IO[bytes] | IO[str], name: str) -> Iterator[IO[bytes]]:
    """A path or a stream as a file that can be read twice."""
    if not isinstance(source, str | os.PathLike):
        with _seekable_copy(source, name) as copy:
            yield copy
        return
    path = Path(source).expanduser()
    with path.open("rb") as file:
        if path.is_file():
            require_within(name, bytes=path.stat().st_size)
            yield file
        else:
            # A pipe or a device.
            with _seekable_copy(file, name) as copy:
                yield copy


def _require_few_enough(file: IO[bytes], name: str, limit: str, signs: bytes) -> None:
    """Count each of the signs that end a row or a cell, a piece at a time, and stop as soon as one passes the limit."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if size <= LIMITS[limit]:
        return
    counts = np.zeros(len(signs), dtype=int)
    while piece := file.read(2**18):
        piece_bytes = np.frombuffer(piece, np.uint8)
        counts += [np.count_nonzero(piece_bytes == sign) for sign in signs]
        require_within(name, **{limit: counts.max() - 1})
    file.seek(0)


def _read_file(file: IO[bytes], name: str, options: ReadOptions) -> Sheet:
    within = CellRange.parse(options.cells)
    start = file.read(4)
    file.seek(0)
    for mark, description in UNSUPPORTED.items():
        if start.startswith(mark):
            raise DataError(f"{name}: this is {description}")

    if start == PARQUET_START:
        from dyncal_pymc.io.reading.formats.parquet import read_parquet

        options.refuse_for("a Parquet file", *OPTIONS_FOR_FILES)
        return read_parquet(file, name)
    if start == ZIP_START:
        from dyncal_pymc.io.reading.formats.workbook import read_workbook

        options.refuse_for("a workbook", "separator", "encoding")
        return read_workbook(file, name, options.sheet, within)

    options.refuse_for("a text file", "sheet")
    _require_few_enough(file, name, "rows", b"\n\r")
    _require_few_enough(file, name, "cells", b",;\t")
    return read_text(file.read(), name, within, options.encoding, options.separator)


def _is_xarray(source: object) -> bool:
    # Told by name, so that reading a file does not wait for xarray to be imported.
    return type(source).__module__.startswith("xarray.core.data")


def _file_name(source: object) -> str:
    """What messages call a path or an open file."""
    if hasattr(source, "read"):
        path = getattr(source, "name", "the stream")
    elif isinstance(source, str | os.PathLike):
        path = source
    else:
        raise DataError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame, or use Data.from_arrays.")
    return printable(Path(str(path)).name)


def open_sheet(source: Any, options: ReadOptions) -> Sheet:
    """``source`` is anything that ``read`` takes."""
    if isinstance(source, pd.DataFrame):
        options.refuse_for("a table in memory", *OPTIONS_FOR_FILES)
        return read_dataframe(source, "the DataFrame")
    if _is_xarray(source):
        options.refuse_for("a table in memory", *OPTIONS_FOR_FILES)
        return read_xarray(source, options.y, options.x)

    if isinstance(source, str | os.PathLike) and str(source) == "-":
        name = "standard input"
        source = getattr(sys.stdin, "buffer", sys.stdin)
    else:
        name = _file_name(source)
    try:
        with _opened(source, name) as file:
            return _read_file(file, name, options)
    except OSError as error:
        raise DataError(f"{name}: cannot be opened ({error.strerror or error}). Check the path.") from None
    except UnicodeDecodeError:
        raise DataError(f"{name}: it was opened in the wrong encoding. Give its path, or open it as bytes.") from None
