"""The values that each axis can take, and whether the standards that are left can fix a curve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.censoring import CENSORED, censored_sides
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.model.curves import CURVES
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.declaring import checked_number


def has_log_x(spec: Spec) -> bool:
    return spec.log_x or spec.family.needs_log_x


def leaves_out_blanks(spec: Spec) -> bool:
    """A logistic has a blank on its asymptote. Any other curve of log x has no place for one."""
    return spec.log_x and not spec.family.needs_log_x


def _off_the_x_axis(x: Any, spec: Spec) -> Any:
    """Return which values have no place on it. A curve that always has log x makes room for blanks."""
    if spec.family.needs_log_x:
        return x < 0
    return (x <= 0) & spec.log_x


def on_axes(data: Data, spec: Spec) -> Data:
    """Return the record as log axes can take it. A negative x is refused.

    An unknown's response of zero or less has no logarithm, but it does lie below every standard that has one. So it
    becomes a censored reading. The detectors deal with such standards, and with blanks.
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
    """Return one value of x or several, as a user gave them."""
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


def can_calibrate(standards: pd.DataFrame, spec: Spec) -> bool:
    """Return whether these standards would fix the curve, with a reading to spare for the noise."""
    needed = spec.family.levels_needed
    return standards.x.nunique() >= needed and len(standards) > needed


def require_levels(data: Data, standards: pd.DataFrame, curve: str) -> None:
    """Refuse standards that cannot fix the curve."""
    family = CURVES[curve]
    levels = np.unique(standards.x)
    if family.through_origin and not levels.any():
        raise DataError(f"{data.source}: every standard is at the origin itself. Add one at another value of x.")
    if len(levels) < family.levels_needed:
        usable = "usable " if len(levels) < data.standards.x[~data.is_monitor(data.standards.index)].nunique() else ""
        simpler = [name for name, other in CURVES.items() if other.levels_needed == len(levels)]
        instead = f', or use curve="{simpler[0]}" (--curve {simpler[0]})' if simpler else ""
        if simpler and CURVES[simpler[0]].through_origin:
            instead += " if a value of zero reads zero"
        raise DataError(
            f"{data.source}: the {usable}standards have {counted(len(levels), 'distinct value')} of x "
            f"({listed([f'{level:g}' for level in levels])}), and a {curve} curve needs {family.levels_needed}. "
            f"Add standards at other values{instead}."
        )
    y = standards.y
    all_alike = y.max() - y.min() <= 1e-14 * y.abs().max()
    if all_alike and (len(levels) > 1 or not y.any()):
        raise DataError(
            f"{data.source}: the response is flat: every standard reads {y.iloc[0]:g}. Check that y is the "
            "column of responses, and that the instrument was working."
        )
