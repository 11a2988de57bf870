"""Any source as a sheet of cells. A file's kind is told by its first bytes, and its size before it is loaded."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError, printable
from dyncal_pymc.io.reading import frames
from dyncal_pymc.io.reading.delimited import read_text
from dyncal_pymc.io.reading.request import Request
from dyncal_pymc.io.reading.sheet import Range, Sheet
from dyncal_pymc.size_limits import LIMITS, require_within

CHUNK = 2**22
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx without one.",
    b"\x1f\x8b": "compressed. Unpack it, or pipe it in: gzip -dc FILE | dyncal read -",
    b"%PDF": "a PDF. Export the table as CSV or xlsx.",
    b"\x89HDF": "netCDF. Open a saved fit with dc.load, or give dc.read what xarray.open_dataset returns.",
}


@contextmanager
def _opened(source: Any, name: str) -> Iterator[IO[bytes]]:
    """A file that can be read twice. A stream goes to the disk first, so that an endless one fills no memory."""
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            source = stack.enter_context(path.open("rb"))
            if path.is_file():
                require_within(name, bytes=path.stat().st_size)
                yield source
                return
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(CHUNK))
        while chunk := source.read(CHUNK):
            copy.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
            require_within(name, bytes=copy.tell())
        copy.seek(0)
        yield copy


def _check_text_size(file: IO[bytes], name: str) -> None:
    """Count line ends and separators a piece at a time, in a file that is long enough to pass a limit of them."""
    size = file.seek(0, os.SEEK_END)
    for what, signs in {"rows": b"\n\r", "cells": b",;\t"}.items():
        counts = np.zeros(len(signs), dtype=int)
        file.seek(0)
        while size > LIMITS[what] and (chunk := np.frombuffer(file.read(2**18), np.uint8)).size:
            counts += [np.count_nonzero(chunk == sign) for sign in signs]
            require_within(name, **{what: counts.max() - 1})
    file.seek(0)


def _from_file(file: IO[bytes], name: str, request: Request) -> Sheet:
    start, within = file.read(4), Range.of(request.cells)
    file.seek(0)
    for mark, what in FOREIGN.items():
        if start.startswith(mark):
            raise DataError(f"{name}: this is {what}")
    if start == b"PAR1":
        request.refuse("a Parquet file", "sheet", "cells", "header", "separator", "encoding")
        return frames.from_parquet(file, name)
    if start == b"PK\x03\x04":
        from dyncal_pymc.io.reading.workbook import read_workbook

        request.refuse("a workbook", "separator", "encoding")
        return read_workbook(file, name, request.sheet, within)
    request.refuse("a text file", "sheet")
    _check_text_size(file, name)
    return read_text(file.read(), name, within, request.encoding, request.separator)


def open_sheet(source: Any, request: Request) -> Sheet:
    """``source`` is anything that ``read`` takes."""
    if isinstance(source, pd.DataFrame) or type(source).__module__.startswith("xarray.core.data"):
        request.refuse("a table in memory", "sheet", "cells", "header", "separator", "encoding")
        if isinstance(source, pd.DataFrame):
            return frames.from_frame(source, "the DataFrame")
        return frames.from_xarray(source, request.y, request.x)
    if isinstance(source, str | os.PathLike) and str(source) == "-":
        source, name = getattr(sys.stdin, "buffer", sys.stdin), "standard input"
    elif isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        name = printable(Path(str(getattr(source, "name", "the stream") if hasattr(source, "read") else source)).name)
    else:
        raise DataError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame, or use Data.from_arrays.")
    try:
        with _opened(source, name) as file:
            return _from_file(file, name, request)
    except OSError as error:
        raise DataError(f"{name}: cannot be opened ({error.strerror or error}). Check the path.") from None
    except UnicodeDecodeError:
        raise DataError(f"{name}: it was opened in the wrong encoding. Give its path, or open it as bytes.") from None
