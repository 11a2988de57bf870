"""The scale of each axis, and readings on it."""

from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.scaling import Scale, Units
from dyncal_pymc.model.shapes import level_medians
from dyncal_pymc.model.spec import Spec, checked_number

# Where a blank lies on a logistic's standardised axis: far enough down to be on the asymptote.
BLANK = -200.0


def _require_positive(data: Data, name: str, blanks: bool, why: str) -> None:
    column = data.table[name].where(data.table.y.notna())
    if (bad := column < 0 if blanks else column <= 0).any():
        raise DataError(
            f"{data.source}, {data.place(bad.idxmax())}: {name} is {column[bad].iloc[0]:g}, and {why} needs its "
            "logarithm. Remove such rows, or use a curve on ordinary axes."
        )


def require_logarithms(data: Data, spec: Spec) -> None:
    """Refuse values that have none, on an axis that needs them."""
    if spec.log_x or spec.curve == "4pl":
        _require_positive(data, "x", spec.curve == "4pl", "a 4pl curve" if spec.curve == "4pl" else "log_x")
    if spec.log_y:
        _require_positive(data, "y", False, "log_y")


def tamed(x: FloatArray, y: FloatArray) -> FloatArray:
    """Responses held within reach of the levels' medians, so that a gross error cannot set a constant."""
    medians = level_medians(x, y)[1]
    return y.clip(medians.min() - np.ptp(medians), medians.max() + np.ptp(medians)) if np.ptp(medians) else y


def units_of(data: Data, standards: pd.DataFrame, spec: Spec) -> Units:
    """Centre and scale both axes by the standards, unless the spec has done so."""
    log_x, x, y = spec.log_x or spec.curve == "4pl", standards.x.to_numpy(), standards.y.to_numpy()
    y = np.log10(y) if spec.log_y else y
    x, y = np.log10(x[x > 0]) if log_x else x, tamed(x, y) if spec.outliers else y
    # A line through the origin must stay on it.
    centre = 0.0 if spec.curve == "origin" else float(y.mean())
    return Units(
        Scale(*spec.x_scaling or (float(x.mean()), float(x.std()) or abs(float(x[0]))), log_x),
        Scale(*spec.y_scaling or (centre, float(np.sqrt(np.mean((y - centre) ** 2)))), spec.log_y),
    )


def standardised_x(values: Any, scale: Scale) -> FloatArray:
    with np.errstate(divide="ignore"):
        x = scale.inward(np.asarray(values))
    return np.where(np.isinf(x), BLANK, x)


def checked_values(name: str, values: Any, spec: Spec) -> FloatArray:
    """One value of x or several, as a user gave them."""
    several = np.ndim(values) > 0
    x = np.array([checked_number(name, value, positive=False) for value in (values if several else [values])])
    if not len(x):
        raise DataError(f"{name} is empty. Give one value or more.")
    if (x < 0).any() if spec.curve == "4pl" else spec.log_x and (x <= 0).any():
        raise DataError(f"{name} cannot be {x.min():g}, because this curve needs its logarithm. Give a value above 0.")
    return x


def span_of(x: FloatArray, spec: Spec, scale: Scale) -> tuple[float, float]:
    """The standards' range, without a logistic's blanks, and with the origin if the line passes through it."""
    known = np.append(x[x != BLANK], [np.float32(scale.inward(0.0))] if spec.curve == "origin" else [])
    return float(known.min()), float(known.max())


def stated_variance(rows: pd.DataFrame, name: str, scale: Scale) -> FloatArray:
    """The standardised variance that the column ``x_sd`` or ``y_sd`` states, and 0 where it does not."""
    if (column := f"{name}_sd") not in rows:
        return np.zeros(len(rows))
    sd = rows[column] / scale.stretch(rows[name].where((rows[name] > 0) | (not scale.log)))
    return np.array(sd.fillna(0) ** 2, dtype=np.float32).astype(float)
