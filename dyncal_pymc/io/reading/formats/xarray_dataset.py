"""An xarray object as a sheet, with a row for each value of the response and a column for each of its coordinates.

A dataset in the paper's shapes works as it is: ``Y`` by ``time`` and ``standard``, and ``y0`` by ``time``.
"""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import is_numeric
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError
from dyncal_pymc.io.reading.column_roles import roles_in
from dyncal_pymc.io.reading.formats.dataframe import read_dataframe
from dyncal_pymc.size_limits import require_within

if TYPE_CHECKING:
    import xarray as xr

SOURCE = "the dataset"


def _suggests(name: Hashable, role: str) -> bool:
    return role in roles_in([str(name)])


def _response_name(dataset: "xr.Dataset", y: object) -> Hashable:
    if y:
        names = [name for name in dataset.data_vars if str(name) == y]
    else:
        names = [name for name in dataset.data_vars if _suggests(name, "y")]
    if len(names) != 1:
        raise DataError(f'{SOURCE}: it is not clear which variable is the response. Name it with y="…".')
    return names[0]


def _long_table(dataset: "xr.Dataset", name: Hashable) -> pd.DataFrame:
    """One variable's values, with every other variable and coordinate that has none but its dimensions."""
    variable = dataset[name]
    require_within(SOURCE, rows=math.prod(variable.shape))
    if not variable.dims:
        return pd.DataFrame({name: [variable.item()]})
    other_dims = [dim for dim in dataset.dims if dim not in variable.dims]
    frame = dataset.drop_dims(other_dims).to_dataframe(variable.dims).reset_index()
    mere_counters = [dim for dim in variable.dims if dim not in dataset.coords]
    return frame.drop(columns=mere_counters)


def _unknowns(dataset: "xr.Dataset", response: Hashable, x: object) -> pd.DataFrame:
    """The values of ``y0`` as further rows of the response, with no x."""
    table = _long_table(dataset, "y0").drop(columns=response, errors="ignore").rename(columns={"y0": response})
    table = table.drop(columns=[name for name in table if name == x or _suggests(name, "x")])
    if "sample" not in table:
        table = table.assign(sample="unknown")
    return table.dropna(subset=response)


def read_xarray(source: "xr.Dataset | xr.DataArray", y: object, x: object) -> Sheet:
    """``y`` and ``x`` are the names that the user gave, if any."""
    import xarray as xr

    dataset = source.to_dataset(name=str(y or "y")) if isinstance(source, xr.DataArray) else source
    response = _response_name(dataset, y)
    frame = _long_table(dataset, response)

    has_x = x is not None or any(_suggests(name, "x") for name in frame)
    if not has_x and "standard" in frame and is_numeric(frame["standard"]):
        frame = frame.rename(columns={"standard": "x"})
    if "y0" in dataset.data_vars and response != "y0":
        standards = frame.drop(columns="y0", errors="ignore")
        frame = pd.concat([standards, _unknowns(dataset, response, x)])
    return read_dataframe(frame.set_axis(np.arange(len(frame))), SOURCE)
