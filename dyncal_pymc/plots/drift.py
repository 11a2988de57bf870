"""``Fit.plot_drift``: how the curve has moved over time.

Coefficients are hard to read, since they change together. So the plot shows what the curve gives at the lowest
standard, at the highest and midway:

    offset      the response at the lowest
    gain        the rise from the lowest to the highest, in per cent from its usual size
    curvature   how far the response midway lies off the chord
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.plots.selection import spread_calibrations
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import BLUE, QUANTILES, SKY, axes_or_new, dot_size, on_time_axis, text, time_bins

MOST_TIMES = 1500
# With more calibrations than this, their bars would merge. They are then dots, with a line through their means.
MOST_BARS = 100
STRETCHES = 60


class _Series(NamedTuple):
    """``draws`` are shaped (draw, time)."""

    label: str
    draws: FloatArray


def drift_parts(fit: FitResults) -> list[str]:
    """Return the ways in which this kind of curve can move."""
    parts = fit.spec.family.part_names
    linear = [part for part in parts if part in ("offset", "gain")]
    return linear if len(linear) == len(parts) else [*linear, "curvature"]


def plot_drift(fit: FitResults, ax: Axes | Sequence[Axes] | np.ndarray | None, only: str | None = None) -> np.ndarray:
    """Draw a panel for each of ``drift_parts``, or for ``only`` one of them."""
    parts = [only] if only else drift_parts(fit)
    times = fit.estimate.times
    panels = _panels(ax, parts)
    steps = spread_calibrations(fit, MOST_TIMES)
    series = _series_by_part(fit, steps)
    for panel, part in zip(panels, parts, strict=True):
        _draw(axes_or_new(panel), on_time_axis(panel, times[steps], fit.data.label("time")), series[part])
    for panel in panels[:-1]:
        panel.set_xlabel("")
    return panels


def _panels(ax: Axes | Sequence[Axes] | np.ndarray | None, parts: list[str]) -> np.ndarray:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(len(parts), figsize=(7.5, 0.6 + 1.7 * len(parts)), sharex=True, layout="constrained")
    panels = np.asarray(ax).ravel()
    if len(panels) != len(parts):
        raise DataError(f"ax must hold {counted(len(parts), 'Axes object')}, for the {', '.join(parts)}.")
    return panels


def _series_by_part(fit: FitResults, steps: IntArray) -> dict[str, _Series]:
    levels = fit.estimate.used_standards.x
    low = 0.0 if fit.spec.family.through_origin else levels.min()
    high = levels.max()
    middle = np.sqrt(low * high) if fit.spec.log_x else (low + high) / 2
    at_low, at_middle, at_high = np.moveaxis(fit.estimate.responses(np.array([low, middle, high]), steps), -1, 0)
    rise = at_high - at_low
    response = text(fit.data.label("y"), 24)
    return {
        "offset": _Series(f"offset at {low:g}\n{response}", at_low),
        "gain": _Series("gain\n% from its median", 100 * (rise / np.median(rise) - 1)),
        "curvature": _Series(f"curvature\n{response}", at_middle - (at_low + at_high) / 2),
    }


def _draw_stretches(panel: Axes, places: FloatArray, draws: FloatArray) -> None:
    """The mean is taken in each draw, so its band allows for what neighbouring calibrations have in common."""
    panel.scatter(places, np.median(draws, axis=0), dot_size(len(places)), SKY, linewidths=0)
    stretch = time_bins(places, STRETCHES)
    averaging = (stretch[:, None] == np.unique(stretch)) / np.bincount(stretch)
    lower, median, upper = np.quantile(draws @ averaging, QUANTILES, axis=0)
    panel.fill_between(places @ averaging, lower, upper, color=BLUE, alpha=0.25, linewidth=0)
    panel.plot(places @ averaging, median, color=BLUE, linewidth=1.2)


def _draw(panel: Axes, places: FloatArray, series: _Series) -> None:
    if len(places) > MOST_BARS:
        _draw_stretches(panel, places, series.draws)
    else:
        lower, median, upper = np.quantile(series.draws, QUANTILES, axis=0)
        panel.vlines(places, lower, upper, SKY, linewidth=2.5)
        panel.plot(places, median, color=BLUE, linewidth=0.8, marker="o", markersize=3)
    panel.set_ylabel(series.label, fontsize="small")
