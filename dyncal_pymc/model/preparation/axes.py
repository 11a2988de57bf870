"""The scale of each axis, and the values that it can take."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.censoring import CENSORED, censored_sides
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.argument_checks import checked_number
from dyncal_pymc.model.curves.level_medians import tamed
from dyncal_pymc.model.scaling import BLANK, Scale, Units
from dyncal_pymc.model.spec import Spec


def has_log_x(spec: Spec) -> bool:
    return spec.log_x or spec.family.needs_log_x


def leaves_out_blanks(spec: Spec) -> bool:
    """A logistic has a blank on its asymptote. Any other curve of log x has no place for one."""
    return spec.log_x and not spec.family.needs_log_x


def _off_the_x_axis(x: Any, spec: Spec) -> Any:
    """Which values have no place on it. A curve that always has log x makes room for blanks."""
    if spec.family.needs_log_x:
        return x < 0
    return (x <= 0) & spec.log_x


def on_axes(data: Data, spec: Spec) -> Data:
    """Return the record as log axes can take it. A negative x is refused.

    An unknown's response of zero or less has no logarithm, but it does lie below every standard that has one. So it
    becomes a censored reading. ``usable_standards`` deals with such standards, and with blanks.
    """
    table = data.table
    is_negative = (table.x < 0) & table.y.notna()
    if has_log_x(spec) and is_negative.any():
        row = is_negative.idxmax()
        reason = f"a {spec.curve} curve" if spec.family.needs_log_x else "log_x"
        raise DataError(
            f"{data.source}, {data.place(row)}: x is {table.x[row]:g}, and {reason} needs its logarithm. Remove such "
            "rows, or use a curve on ordinary axes."
        )
    if not spec.log_y or not (table.y <= 0).any():
        return data
    standards = data.standards[(data.standards.x != 0) | (not leaves_out_blanks(spec))]
    if not standards.y.median() > 0:
        raise DataError(f"{data.source}: most standards read zero or less, which has no logarithm. Leave out log_y.")
    is_below = table.x.isna() & (table.y <= 0)
    if not is_below.any():
        return data
    # A response that is only known to be above such a number says nothing.
    sides = censored_sides(table)
    limit = np.where(sides > 0, np.nan, standards.y[standards.y > 0].min())
    censored = np.where(is_below, -1.0, np.where(sides == 0, np.nan, sides))
    return replace(data, table=table.assign(y=table.y.mask(is_below, limit), **{CENSORED: censored}))


def checked_values(name: str, values: Any, spec: Spec) -> FloatArray:
    """One value of x or several, as a user gave them."""
    given = values if np.ndim(values) > 0 else [values]
    x = np.array([checked_number(name, value, positive=False) for value in given])
    if not len(x):
        raise DataError(f"{name} is empty. Give one value or more.")
    if _off_the_x_axis(x, spec).any():
        raise DataError(
            f"{name} cannot be {x.min():g}, because this curve needs its logarithm. Give a value above 0, or calibrate "
            "again with log_x=False (--no-log-x)."
        )
    return x


def for_constants(x: FloatArray, y: FloatArray, spec: Spec) -> FloatArray:
    """The responses from which constants are set. A model that expects gross errors does not let them count."""
    expects_gross_errors = any(component.robust for component in spec.components())
    return tamed(x, y) if expects_gross_errors else y


def _x_scale(standards: pd.DataFrame, spec: Spec) -> Scale:
    log = has_log_x(spec)
    if spec.x_scaling:
        return Scale(*spec.x_scaling, log)
    x = standards.x.to_numpy()
    if log:
        x = np.log10(x[x > 0])
    if spec.family.through_origin:
        # The origin is on the line too, so the standards' distance from it is their spread, however alike they are.
        return Scale(float(x.mean()), float(np.sqrt(np.mean(x**2))))
    return Scale(float(x.mean()), float(x.std()), log)


def _y_scale(standards: pd.DataFrame, spec: Spec) -> Scale:
    if spec.y_scaling:
        return Scale(*spec.y_scaling, spec.log_y)
    y = standards.y.to_numpy()
    if spec.log_y:
        y = np.log10(y)
    y = for_constants(standards.x.to_numpy(), y, spec)
    # A line through the origin must stay on it.
    centre = 0.0 if spec.family.through_origin else float(y.mean())
    return Scale(centre, float(np.sqrt(np.mean((y - centre) ** 2))), spec.log_y)


def units_of(standards: pd.DataFrame, spec: Spec) -> Units:
    """Centre and scale both axes by the standards, unless the spec has done so."""
    return Units(_x_scale(standards, spec), _y_scale(standards, spec))


def span_of(x: FloatArray, spec: Spec, scale: Scale) -> tuple[float, float]:
    """The standards' range, without blanks on a log axis, and with the origin if the line passes through it."""
    known = x[x != BLANK]
    if spec.family.through_origin:
        known = np.append(known, np.float32(scale.inward(0.0)))
    return float(known.min()), float(known.max())
