"""A Parquet file as a sheet. Its size is checked from its metadata, because a small file can unpack to gigabytes."""

from typing import IO

import pandas as pd
from pyarrow import parquet

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, printable
from dyncal_pymc.io.reading.formats.dataframe import read_dataframe
from dyncal_pymc.size_limits import require_within


def _load(file: IO[bytes], source: str) -> pd.DataFrame:
    opened = parquet.ParquetFile(file, page_checksum_verification=True)
    metadata = opened.metadata
    require_within(
        source,
        rows=metadata.num_rows,
        columns=metadata.num_columns,
        cells=metadata.num_rows * metadata.num_columns,
        unpacked_bytes=sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups)),
    )
    table = opened.read(use_threads=False)
    table.validate(full=True)
    return table.to_pandas()


def read_parquet(file: IO[bytes], source: str) -> Sheet:
    try:
        frame = _load(file, source)
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # Arrow and pandas' own metadata each have their ways to fail.
        raise DataError(f"{source}: the Parquet file is damaged ({printable(error)[:80]}). Write it again.") from error
    sheet = read_dataframe(frame, source)
    sheet.notes.append("The file is Parquet.")
    return sheet
