"""Which calibration or unknown a plot is of, and on which scale, from what the user has asked."""

from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.model.preparation.axes import has_log_x
from dyncal_pymc.results.fit_contents import FitContents


def has_log_axis(fit: FitContents) -> bool:
    """Whether values are best shown on a logarithmic axis."""
    return has_log_x(fit.spec)


def nearest_calibration(fit: FitContents, time: Any) -> int:
    """The place among the estimate's times that is nearest to a date or a number. By default, the last."""
    times = fit.estimate.times
    if time is None:
        return len(times) - 1
    try:
        moment = pd.Timestamp(time) if fit.data.dated else float(time)
        if isinstance(moment, pd.Timestamp) and moment.tz is None:
            moment = moment.tz_localize(times.tz)
        return int(np.argmin(np.abs(times - moment)))
    except (TypeError, ValueError):
        kind = "date" if fit.data.dated else "number"
        raise DataError(f"time cannot be {quoted(time)}. Give a {kind}.") from None


def unknown_row(fit: FitContents, unknown: int | str) -> int:
    """The row in the table of unknowns, given a name or a number. A negative number counts from the end."""
    names = list(fit.data.sample_names)
    if isinstance(unknown, str):
        if unknown in names:
            return names.index(unknown)
    elif -len(names) <= unknown < len(names):
        return int(unknown) % len(names)
    raise DataError(f"There is no unknown {quoted(unknown)}. Give a row of fit.unknowns(), or a name as in fit.idata.")
