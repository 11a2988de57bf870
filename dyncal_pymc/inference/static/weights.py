"""Weights for the static fits: one for each standard's reading, and a rule for an unknown's."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, require_choice

POWERS = {"1/x": 1, "1/x2": 2, "1/x^2": 2, "1/x²": 2}


class Weights(NamedTuple):
    """``unknowns`` takes a value for each row of ``data.unknowns``, and gives the weight of one reading of each.

    ``at`` gives the weight of a reading at any values.
    """

    standards: FloatArray
    unknowns: Callable[[FloatArray], FloatArray]
    at: Callable[[FloatArray], FloatArray]
    warnings: list[str]


def _by_power(data: Data, name: str) -> Weights:
    require_choice("weights", name, POWERS)
    x = data.standards.x
    if (x < 0).any():
        place = f"{data.source}, {data.place(x.idxmin())}"
        raise DataError(
            f"{place}: weights of {name} need standards that are not negative. Give the weights themselves."
        )
    least = x[x > 0].min()

    def weight(values: Any) -> FloatArray:
        return np.asarray(np.maximum(values, least) ** -float(POWERS[name]))

    blank = f"A standard at zero has no weight under {name}, so it has that of {least:g}. Or give your own weights."
    return Weights(weight(x), weight, weight, [blank] if (x == 0).any() else [])


def _by_row(data: Data, weights: Any) -> pd.Series:
    try:
        if isinstance(weights, Mapping):
            return data.table.x.map(weights).astype(float)
        if isinstance(weights, pd.Series) and weights.index.sort_values().equals(data.table.index.sort_values()):
            return weights.astype(float)
        values = np.asarray(weights, dtype=float)
        for rows in (data.table.index, data.table.index[data.table.x.notna()]):
            if values.shape == rows.shape:
                return pd.Series(values, rows).reindex(data.table.index)
    except (TypeError, ValueError):
        pass
    raise DataError(
        f'weights must be "1/x", "1/x2", a dict from each standard\'s value to its weight, or a number for each of '
        f"the table's {len(data.table):,} rows or of its standards."
    )


def weights_of(data: Data, weights: Any) -> Weights:
    """An unknown with no weight of its own has the variance of the standards around it, interpolated."""
    if weights is None:
        return Weights(np.ones(len(data.standards)), np.ones_like, np.ones_like, [])
    if isinstance(weights, str):
        return _by_power(data, weights)
    given = _by_row(data, weights)
    bad = ~((given > 0) & np.isfinite(given)) & (given.notna() | given.index.isin(data.standards.index))
    if bad.any():
        raise DataError(
            f"{data.source}, {data.place(bad.idxmax())}: the weight is missing or not positive. Give one that is."
        )
    standards, readings = given[data.standards.index], data.unknown_readings
    variance = (1 / standards).groupby(data.standards.x).mean()
    own = 1 / (1 / given[readings.index]).groupby(readings.unknown).mean().to_numpy()

    def at(x: FloatArray) -> FloatArray:
        return 1 / np.interp(x, variance.index, variance)

    return Weights(standards.to_numpy(), lambda x: np.where(np.isnan(own), at(x), own), at, [])
