"""A check that ``x`` holds the standards' true values, and not the instrument's own results.

Many exports have a column of concentrations that the instrument worked out from its own curve. Read as ``x``, it
makes every row a standard that lies perfectly on that curve.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from dyncal_pymc.arrays import FloatArray

FEWEST_ROWS = 30
DISTINCT_SHARE = 0.8
# Neighbouring rows are judged so many at a time, because the instrument may have a new curve for each run.
WINDOW = 6
FEWEST_VALUES = 5
MANY_VALUES = 20
# The share of such windows that must lie on a curve exactly.
EXACT_SHARE = 0.25
# Rounding hides the noise of true standards too, unless it is less than this share of their range.
FINE = 1e-3
# The steps of a series differ by less than this share, though its values are rounded.
EVEN = 0.01


def significant_digits(value: float) -> int:
    """Return how many digits it takes to write a number, up to ten."""
    mantissa, _ = f"{value:.9e}".split("e")
    return len(mantissa.lstrip("-").replace(".", "").rstrip("0"))


def is_series(x: FloatArray) -> bool:
    """Return whether the values above 0 rise by equal steps or equal factors, as planned ones do and results do not."""
    levels = np.unique(x[x > 0])
    steps = (np.diff(levels), np.diff(np.log(levels)))
    return len(levels) > 3 and any(np.ptp(each) < EVEN * each.mean() for each in steps)


def _rounding_sd(values: FloatArray) -> FloatArray:
    """Return each value's rounding error, whether the column has a fixed number of decimals or of digits."""
    digits = np.array([significant_digits(value) for value in values])
    first_place = np.floor(np.log10(np.abs(values))) + 1
    last_place = np.maximum((first_place - digits).min(), first_place - digits.max())
    return np.asarray(10**last_place / np.sqrt(12))


def _is_on_a_parabola(u: FloatArray, u_sd: FloatArray, v: FloatArray, v_sd: FloatArray) -> bool:
    """Return whether v is a quadratic in u, but for the rounding of both."""
    if np.ptp(u) == 0:
        return False
    sd = np.hypot(v_sd, u_sd * np.ptp(v) / np.ptp(u))
    design = np.vander((u - u.mean()) / np.ptp(u), 3) / sd[:, None]
    residuals = v / sd - design @ np.linalg.lstsq(design, v / sd)[0]
    return bool(np.median(sd) < FINE * np.ptp(v) and residuals @ residuals < 3 * (len(u) - 3))


def follows_exactly(x: FloatArray, y: FloatArray) -> bool:
    """Return whether x is a line, a parabola or an exponential of y with no noise at all, as only a calculation is."""
    x, y = x[y != 0], y[y != 0]
    digits = [significant_digits(value) for value in x]
    # Three digits hide the noise of a precise instrument, but few people weigh out so many standards.
    if len(x) < FEWEST_VALUES or (len(x) < MANY_VALUES and np.median(digits) < 4):
        return False
    x_sd, y_sd = _rounding_sd(x), _rounding_sd(y)
    forms = [(y, y_sd, x, x_sd), (x, x_sd, y, y_sd), (y, y_sd, np.log(np.abs(x)), x_sd / np.abs(x))]
    windows = [sliding_window_view(np.array(form), min(WINDOW, len(x)), axis=1).swapaxes(0, 1) for form in forms]
    return any(np.mean([_is_on_a_parabola(*window) for window in each]) >= EXACT_SHARE for each in windows)


def back_calculated_notes(table: pd.DataFrame) -> list[str]:
    """A note for the user, if the column ``x`` looks like such results."""
    if len(table) <= FEWEST_ROWS or table.x.isna().any() or table.x.nunique() <= DISTINCT_SHARE * len(table):
        return []
    return [
        "Nearly every row has a different x, and no row is an unknown. If column x holds results calculated by the "
        "instrument, give the standards' true values by label."
    ]
