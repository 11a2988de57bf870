"""A pandas DataFrame as a sheet. Its columns have names and types already, so there is no header to look for."""

import pandas as pd

from dyncal_pymc.data.parsing.cells import cell_text, with_plain_type
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.size_limits import require_within


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name or holds dates is a column too. What is left of it numbers the rows in messages."""
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    # "row" and "line" are what the index of Data.table is called.
    if names not in ([], ["row"], ["line"]):
        frame = frame.reset_index(names)
    elif isinstance(frame.index, pd.DatetimeIndex) and "time" not in frame.columns:
        frame = frame.reset_index(names="time")
    if frame.index.is_unique and pd.api.types.is_integer_dtype(frame.index):
        return frame
    return frame.reset_index(drop=True)


def _header(name: object) -> str:
    levels = name if isinstance(name, tuple) else (name,)
    return " ".join(map(cell_text, levels)).strip()


def read_dataframe(frame: pd.DataFrame, source: str) -> Sheet:
    """The rows that are not blank. ``frame`` itself is not changed."""
    require_within(source, rows=len(frame), columns=frame.shape[1], cells=frame.size)
    frame = _with_index_as_columns(frame)
    headers = [_header(name) for name in frame.columns]
    cells = frame.set_axis(range(1, len(headers) + 1), axis=1).rename_axis("row").dropna(how="all")
    for number, column in cells.items():
        plain = with_plain_type(column)
        if plain is not column:
            cells[number] = plain
    return Sheet(source, cells, headers=headers)
