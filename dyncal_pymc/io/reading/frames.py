"""Sources whose columns already have names and types: DataFrames, xarray objects and Parquet files."""

import math
from typing import IO, Any

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError, printable
from dyncal_pymc.io.reading.headers import roles_in
from dyncal_pymc.io.reading.sheet import PADDING, Sheet, cell_text, is_numeric
from dyncal_pymc.size_limits import require_within


def from_frame(frame: pd.DataFrame, source: str) -> Sheet:
    """An index that has a name or holds dates is a column too."""
    require_within(source, rows=len(frame), columns=frame.shape[1], cells=frame.size)
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if names and names != ["row"] and names != ["line"]:
        frame = frame.reset_index(names)
    elif isinstance(frame.index, pd.DatetimeIndex) and "time" not in frame.columns:
        frame = frame.reset_index(names="time")
    if not (frame.index.is_unique and pd.api.types.is_integer_dtype(frame.index)):
        frame = frame.reset_index(drop=True)
    headers = [" ".join(map(cell_text, name if isinstance(name, tuple) else [name])).strip() for name in frame.columns]
    cells = frame.set_axis(range(1, len(headers) + 1), axis=1).rename_axis("row").dropna(how="all")
    for number, column in cells.items():
        if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype) or column.dtype == object:
            cells[number] = column = column.astype(object).infer_objects()
        if isinstance(column.dtype, pd.StringDtype):
            cells[number] = column.astype("str").fillna("").str.strip(PADDING)
    return Sheet(source, cells, headers=headers)


def from_xarray(dataset: Any, y: object, x: object) -> Sheet:
    """Every value of the response with its coordinates. A variable ``y0`` adds unknowns, as in the paper."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name=str(y or "y"))
    found = [name for name in dataset.data_vars if (str(name) == y if y else "y" in roles_in([str(name)]))]
    if len(found) != 1:
        raise DataError('the dataset: no one variable is plainly the response. Name it with y="…".')

    def long(name: str) -> pd.DataFrame:
        dims = dataset[name].dims
        require_within("the dataset", rows=math.prod(dataset[name].shape))
        some = dataset.drop_dims([dim for dim in dataset.dims if dim not in dims])
        frame = some.to_dataframe(dims).reset_index() if dims else pd.DataFrame({name: [dataset[name].item()]})
        return frame.drop(columns=[dim for dim in dims if dim not in dataset.coords])

    frame = long(found[0])
    if x is None and "x" not in roles_in(list(map(str, frame))) and is_numeric(frame.get("standard", pd.Series())):
        frame = frame.rename(columns={"standard": "x"})
    if "y0" in dataset.data_vars and found[0] != "y0":
        unknowns = long("y0").drop(columns=found[0], errors="ignore").rename(columns={"y0": found[0]})
        unknowns = unknowns.drop(columns=[name for name in unknowns if name == x or "x" in roles_in([str(name)])])
        unknowns = unknowns.assign(sample=unknowns.get("sample", "unknown"))
        frame = pd.concat([frame.drop(columns="y0", errors="ignore"), unknowns.dropna(subset=found[0])])
    return from_frame(frame.set_axis(np.arange(len(frame))), "the dataset")


def from_parquet(file: IO[bytes], source: str) -> Sheet:
    from pyarrow import parquet

    try:
        about = (opened := parquet.ParquetFile(file, page_checksum_verification=True)).metadata
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        rows, columns = about.num_rows, about.num_columns
        require_within(source, rows=rows, columns=columns, cells=rows * columns, unpacked_bytes=unpacked)
        (table := opened.read(use_threads=False)).validate(full=True)
        frame = table.to_pandas()
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # Arrow and pandas' own metadata each have their ways to fail.
        raise DataError(f"{source}: the Parquet file is damaged ({printable(error)[:80]}). Write it again.") from error
    sheet = from_frame(frame, source)
    sheet.notes.append("The file is Parquet.")
    return sheet
