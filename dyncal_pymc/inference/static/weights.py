"""Weights for the static fits: one for each standard's reading, and a rule for an unknown's.

A reading's variance is the residual variance over its weight. A user gives a power of x or of y, such as ``"1/x2"``; a
weight for each value of standard; or a weight for each row. An unknown's weight may depend on its value, which is not
known until it is read, so that is a function.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, require_choice
from dyncal_pymc.findings import Finding

type GivenWeights = Mapping[float, float] | pd.Series | ArrayLike

POWERS = {"1/x": 1, "1/x2": 2, "1/x^2": 2, "1/x²": 2}
POWERS_OF_Y = {name.replace("x", "y"): power for name, power in POWERS.items()}


class Weights(NamedTuple):
    """``unknowns`` takes a value for each row of ``data.unknowns``, and gives the weight of one reading of each.

    ``at`` gives the weight of a reading at any values.
    """

    standards: FloatArray
    unknowns: Callable[[FloatArray], FloatArray]
    at: Callable[[FloatArray], FloatArray]
    warnings: list[Finding]


def weights_of(data: Data, weights: str | GivenWeights | None) -> Weights:
    """From ``calibrate``'s argument ``weights``."""
    if weights is None:
        return Weights(np.ones(len(data.standards)), np.ones_like, np.ones_like, [])
    if isinstance(weights, str):
        require_choice("weights", weights, POWERS | POWERS_OF_Y)
        return _by_power(data, weights) if weights in POWERS else _by_power_of_y(data, weights)
    given = _for_each_row(data, weights)
    _require_positive(data, given)
    return _interpolated(data, given)


def _undefined(name: str, where: str, instead: str) -> Finding:
    text = f"Weights of {name} are not defined for {where}, so it gets the weight of {instead}."
    return Finding("undefined_weight", f"{text} To change this, give your own weights.")


def _by_power(data: Data, name: str) -> Weights:
    x = data.standards.x
    if (x < 0).any():
        place = f"{data.source}, {data.place(x.idxmin())}"
        raise DataError(
            f"{place}: weights of {name} need standards that are not negative. Give the weights themselves."
        )
    least = x[x > 0].min()

    def weight(values: FloatArray) -> FloatArray:
        return np.maximum(values, least) ** -float(POWERS[name])

    warnings = []
    if (x == 0).any():
        warnings.append(_undefined(name, "a standard at zero", f"x = {least:g}"))
    return Weights(weight(x.to_numpy()), weight, weight, warnings)


def _by_power_of_y(data: Data, name: str) -> Weights:
    """Replicates share the weight of their mean response. Each by its own would favour those that read low."""
    standards = data.standards
    means = standards.groupby(["run", "x"]).y.transform("mean")
    if not (means > 0).any():
        raise DataError(f"{data.source}: weights of {name} need responses above zero. Give the weights themselves.")
    least = means[means > 0].min()
    warnings = []
    if (means <= 0).any():
        warnings.append(_undefined(name, "a response of zero or less", f"y = {least:g}"))
    responses = pd.concat([means, data.unknown_readings.groupby("unknown").y.transform("mean")])
    given = responses.clip(lower=least) ** -float(POWERS_OF_Y[name])
    return _interpolated(data, given)._replace(warnings=warnings)


def _for_each_row(data: Data, weights: GivenWeights) -> pd.Series:
    """Return a weight for each row of the table, which is NaN where none was given."""
    table = data.table
    with suppress(TypeError, ValueError):
        if isinstance(weights, Mapping):
            by_level = data.standards.x.map(weights).astype(float)
            return table.x.map(weights).astype(float).fillna(by_level)
        if isinstance(weights, pd.Series) and weights.index.sort_values().equals(table.index.sort_values()):
            return weights.astype(float)
        values = np.asarray(weights, dtype=float)
        for rows in (table.index, table.index[table.x.notna()]):
            if values.shape == rows.shape:
                return pd.Series(values, rows).reindex(table.index)
    raise DataError(
        f'weights must be "1/x", "1/x2", "1/y", "1/y2", a dict from each standard\'s value to its weight, or a number '
        f"for each of the table's {len(table):,} rows or of its standards."
    )


def _require_positive(data: Data, given: pd.Series) -> None:
    """Every standard needs a weight. An unknown may go without."""
    usable = (given > 0) & np.isfinite(given)
    may_be_missing = given.isna() & ~given.index.isin(data.standards.index)
    bad = ~(usable | may_be_missing)
    if bad.any():
        raise DataError(
            f"{data.source}, {data.place(bad.idxmax())}: the weight is missing or not positive. Give a positive weight."
        )


def _interpolated(data: Data, given: pd.Series) -> Weights:
    """An unknown with no weight of its own has the variance of the standards around it, interpolated."""
    standards = given[data.standards.index]
    variance_by_level = (1 / standards).groupby(data.standards.x).mean()
    readings = data.unknown_readings
    variance_by_unknown = (1 / given[readings.index]).groupby(readings.unknown).mean()
    own = 1 / variance_by_unknown.to_numpy()

    def at(x: FloatArray) -> FloatArray:
        return 1 / np.interp(x, variance_by_level.index, variance_by_level)

    def of_unknowns(x: FloatArray) -> FloatArray:
        return np.where(np.isnan(own), at(x), own)

    return Weights(standards.to_numpy(), of_unknowns, at, [])
