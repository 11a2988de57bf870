"""``read``: from a file or a DataFrame to ``Data``."""

import os
from pathlib import Path

import pandas as pd

from dyncal_pymc.data import columns
from dyncal_pymc.data.delimited import read_cells
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed, printable, quoted

_MEANING = {"x": "the standards' values", "y": "the responses", "time": "the times", "sample": "the labels"}
_MEANING |= {"run": "the runs", "x_sd": "the standards' uncertainties", "y_sd": "the readings' sds"}


def read(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    sample: str | None = None,
    run: str | None = None,
    x_sd: str | None = None,
    y_sd: str | None = None,
) -> Data:
    """Read a long table: one reading a row, with ``x`` empty for an unknown.

    Args:
        source: The path of a CSV file, or a DataFrame.
        time, x, y, sample, run: The columns, where they have other names. Only ``x`` and ``y`` must exist.
        x_sd, y_sd: The optional columns of a standard's certified uncertainty and of a reading's sd.

    Raises:
        DataError: The table cannot be understood. The message gives the place and the remedy.

    >>> frame = pd.DataFrame({"ppm": [0, 5, 10, None], "area": [2, 51, 99, 40]})
    >>> read(frame, x="ppm", y="area").unknowns.y.tolist()
    [40.0]
    """
    names = {"time": time, "x": x, "y": y, "sample": sample, "run": run, "x_sd": x_sd, "y_sd": y_sd}
    if isinstance(source, pd.DataFrame):
        frame = source
        if frame.index.name is not None and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        elif isinstance(frame.index, pd.DatetimeIndex) and "time" not in frame.columns:
            frame = frame.reset_index(names="time")
        if not (frame.index.is_unique and pd.api.types.is_integer_dtype(frame.index)):
            frame = frame.reset_index(drop=True)
        return tidy(frame.rename_axis("row"), "the DataFrame", names)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame, or use Data.from_arrays.")
    path = Path(source).expanduser()
    name = printable(path.name)
    return tidy(read_cells(path, name), name, names)


def _find(cells: pd.DataFrame, source: str, role: str, name: str | None) -> pd.Series | None:
    """The column that plays ``role``: by its exact name, or else whatever its case and spaces."""
    wanted = role if name is None else name
    found = [i for i, header in enumerate(cells.columns) if header == wanted]
    key = str(wanted).strip().lower()
    found = found or [i for i, header in enumerate(cells.columns) if str(header).strip().lower() == key]
    if len(found) > 1:
        raise DataError(f"{source}: {len(found)} columns are named {quoted(wanted)}. Rename all but one.")
    if not found and (name is not None or role in ("x", "y")):
        raise DataError(
            f"{source}: there is no column {quoted(wanted)}. The columns are "
            f"{listed([quoted(header) for header in cells.columns], 12)}. "
            f'Name the one that holds {_MEANING[role]} with {role}="…", or --{role.replace("_", "-")}.'
        )
    return cells.iloc[:, found[0]] if found else None


def _refuse_hidden_times(cells: pd.DataFrame, source: str) -> None:
    """A record read without its times would be pooled into one calibration, with nothing to show for it."""
    for header in cells.columns:
        if str(header).strip().lower() in ("date", "datetime", "date_time", "timestamp", "day", "t"):
            raise DataError(
                f'{source}: there is no column "time", but there is {quoted(header)}. Use it with '
                f"time={quoted(header)}, or --time; or remove it, to treat all rows as one calibration."
            )


def tidy(cells: pd.DataFrame, source: str, names: dict[str, str | None] | None = None) -> Data:
    """Check and convert a table whose index names each row's place."""
    cells = cells.dropna(how="all")
    found = {role: _find(cells, source, role, (names or {}).get(role)) for role in _MEANING}
    used = [column.name for column in found.values() if column is not None]
    if len(set(used)) < len(used):
        twice = max(used, key=used.count)
        raise DataError(f"{source}: column {quoted(twice)} is named for two purposes. Give each its own column.")

    notes = []
    table = pd.DataFrame({"time": 1}, index=cells.index)
    table["x"] = columns.numbers(found["x"], source, "for an unknown")
    table["y"] = columns.numbers(found["y"], source, "to skip the reading")
    table["sample"] = "" if found["sample"] is None else columns.labels(found["sample"])
    for name, holds in {"x_sd": "a standard's uncertainty", "y_sd": "a reading's sd"}.items():
        if (column := found[name]) is not None and (
            sd := columns.numbers(column, source, "if it is not known")
        ).notna().any():
            if (bad := sd < 0 if name == "x_sd" else sd <= 0).any():
                columns.refuse(column, bad, source, f"cannot be {holds}. Give one above 0, or leave the cell empty.")
            table[name] = sd
            notes.append(f"Column {quoted(column.name)} gives {holds} in {counted(int(sd.count()), 'row')}.")
    if found["run"] is not None:
        table["run"] = columns.labels(found["run"])
        if (bad := (table.run == "") & (table.x.notna() | (found["time"] is None))).any():
            columns.refuse(found["run"], bad, source, "names no run. Fill it in, or remove the column.")
    if found["time"] is not None:
        table["time"] = columns.times(found["time"], source)
    else:
        _refuse_hidden_times(cells, source)
        if found["run"] is None:
            notes.append("There is no time column, so all rows are one calibration.")
        else:
            table["time"] = pd.factorize(table.run)[0] + 1
            notes.append("There is no time column, so the runs are evenly spaced in the order they appear.")
            if table.run.str.fullmatch("[0-9]{1,15}").all():
                table["time"] = table.run.astype("int64")
                notes[-1] = "There is no time column, so each run's number is its time."

    if empty := table.index[table.y.isna()].tolist():
        notes.append(f"Left out {counted(len(empty), 'row')} with no response: {cells.index.name} {listed(empty)}.")
    return Data(table, source, tuple(notes))
