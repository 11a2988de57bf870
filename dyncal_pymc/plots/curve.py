"""The curve at one calibration: with an unknown read on it, run back for a standard addition, or by its vertex."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import ALONE
from dyncal_pymc.plots.selection import (
    nearest_calibration,
    set_curve_axes,
    shown_standards,
    unknown_row,
    values_between,
)
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import BLUE, GREY, ORANGE, QUANTILES, SKY, axes_or_new, legend_above, text

GRID_POINTS = 120
# With more readings from other runs than this, the furthest of them may be left outside the picture.
MANY_OTHERS = 50


def plot_curve(fit: FitResults, ax: Axes | None, time: Any = None, unknown: int | str | None = None) -> Axes:
    ax = axes_or_new(ax)
    fit.require_one()
    table = _as_read(fit)
    step, row = _calibration_and_unknown(fit, table, time, unknown)
    curve_time = fit.estimate.times[step]

    standards = fit.data.standards
    nearest_run = standards.run.iloc[np.argmin(np.abs(standards.time - curve_time))]
    standards = shown_standards(fit, standards)
    is_used = standards.index.isin(fit.estimate.used_standards.index)
    this_run = standards[(standards.run == nearest_run) & is_used]
    left_out = standards[(standards.run == nearest_run) & ~is_used]
    others = standards[standards.run != nearest_run]

    x = _grid(fit, standards, None if row is None else table.estimate[row])
    responses = fit.estimate.responses(x, np.array([step]))[:, 0]
    lower, median, upper = np.quantile(responses, QUANTILES, axis=0)

    if len(others):
        ax.scatter(others.x, others.y, s=7, c="#BBBBBB", linewidths=0, label="other runs", rasterized=True)
    ax.fill_between(x, lower, upper, color=SKY, alpha=0.5, linewidth=0)
    ax.plot(x, median, color=BLUE, linewidth=1.2, label="curve, 95%")
    ax.scatter(this_run.x, this_run.y, s=20, c="black", zorder=3, label="this run")
    if len(left_out):
        ax.scatter(left_out.x, left_out.y, s=26, c="black", marker="x", linewidths=1, zorder=3, label="left out")
    set_curve_axes(ax, fit, x, np.append(lower, this_run.y))
    if len(fit.estimate.times) > 1:
        ax.set_xlabel(f"{ax.get_xlabel()}\nthe curve at {text(curve_time).removesuffix(' 00:00:00')}")
    if len(others) > MANY_OTHERS and ax.get_yscale() == "linear":
        # A gross error in another run must not flatten the picture.
        seen = [*others.y.quantile([0.01, 0.99]), *this_run.y, *lower, *upper]
        margin = 0.05 * np.ptp(seen)
        ax.set_ylim(min(seen) - margin, max(seen) + margin)
    if row is not None:
        _draw_reading(ax, table.loc[row], table.y[row], table.name[row])
    legend_above(ax)
    return ax


def _as_read(fit: FitResults) -> pd.DataFrame:
    """Return a row for each result, with its response ``y`` and its ``name``.

    The curve is of what the instrument read, so a diluted sample is shown by the first portion that it rests on.
    """
    data = fit.data
    if not data.is_diluted:
        return fit.unknowns().assign(y=data.unknowns.y, name=data.unknown_names)
    samples = fit.original_samples[ALONE]
    portions = pd.concat([data.unknowns, samples.portion_table(0.95)], axis=1).iloc[samples.first_used]
    dilutions = [f" 1/{dilution:g}" if dilution != 1 else "" for dilution in portions.dilution]
    names = [name[:8] + dilution for name, dilution in zip(data.sample_names, dilutions, strict=True)]
    return portions.assign(name=names).reset_index(drop=True)


def _calibration_and_unknown(
    fit: FitResults, table: pd.DataFrame, time: Any, unknown: int | str | None
) -> tuple[int, int | None]:
    """Return the calibration's place and the unknown's row. One that is not named is the nearest to the other.

    The row is None if there is no unknown with a value to show.
    """
    if unknown is not None:
        row = unknown_row(fit, unknown)
        step = nearest_calibration(fit, table.time[row] if time is None else time)
        return step, None if np.isnan(table.estimate[row]) else row
    step = nearest_calibration(fit, time)
    with_a_value = table.dropna(subset="estimate")
    if not len(with_a_value):
        return step, None
    return step, (with_a_value.time - fit.estimate.times[step]).abs().idxmin()


def _grid(fit: FitResults, standards: pd.DataFrame, estimate: float | None) -> FloatArray:
    """Return values that span the standards and the unknown's estimate."""
    spanned = [standards.x.min(), standards.x.max()]
    if estimate is not None:
        spanned.append(estimate)
    if fit.spec.family.through_origin:
        spanned.append(0)
    return values_between(fit, min(spanned), max(spanned), GRID_POINTS)


def _draw_reading(ax: Axes, result: pd.Series, response: float, name: str) -> None:
    """Draw a line from the response across to the curve and down to the axis, where a bar shows the interval."""
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    corner = result.estimate
    ax.plot([left, corner, corner], [response, response, bottom], color=ORANGE, linestyle="--", linewidth=1)
    interval = np.clip([result.lower, result.upper], left, right)
    ax.plot(interval, [bottom, bottom], color=ORANGE, linewidth=6, solid_capstyle="butt", label=text(name, 14))
    ax.set(xlim=(left, right), ylim=(bottom, top))


def plot_addition(fit: FitResults, result: pd.Series, blank: float, ax: Axes | None) -> Axes:
    """``result`` is the sample's row of the table."""
    ax = axes_or_new(ax)
    spiked = fit.data.standards
    crossings = -result[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    spanned = np.concatenate([spiked.x, [0.0], crossings[np.isfinite(crossings)]])
    x = np.linspace(spanned.min(), spanned.max(), GRID_POINTS)
    lower, median, upper = np.quantile(fit.estimate.responses(x, np.array([0]))[:, 0], QUANTILES, axis=0)

    ax.axhline(blank, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.fill_between(x, lower, upper, color=SKY, alpha=0.5, linewidth=0)
    ax.plot(x, median, color=BLUE, linewidth=1.2, label="line, 95%")
    ax.scatter(spiked.x, spiked.y, s=20, c="black", zorder=3, label="spiked readings")
    name = text(result["sample"] or "the sample", 14)
    interval = crossings[1:].clip(x[0], x[-1])
    ax.plot(interval, [blank, blank], color=ORANGE, linewidth=6, solid_capstyle="butt", label=f"minus {name}, 95%")
    ax.set(xlabel=f"{text(fit.data.label('x'))} added", ylabel=text(fit.data.label("y")))
    legend_above(ax)
    return ax


# The cost of a kernel density grows with the square of the number of draws.
CONTOUR_DRAWS = 1500


def plot_vertex(fit: FitResults, vertex: xr.Dataset, ax: Axes | None, time: Any) -> Axes:
    """``vertex`` is what ``Fit.vertex`` gives."""
    step = nearest_calibration(fit, time)
    draws = vertex.isel(time=step)
    points = _bulk(np.column_stack([draws.x.to_numpy().ravel(), draws.y.to_numpy().ravel()]))
    ax = axes_or_new(ax, (5.5, 4.4))
    ax.scatter(points[:, 0], points[:, 1], s=3, c=SKY, linewidths=0, rasterized=True, label="draws")
    _draw_contours(ax, points)
    ax.set_xlabel(f"{text(fit.data.label('x'))} at the vertex, h (at {text(fit.estimate.times[step])})")
    ax.set_ylabel(f"{text(fit.data.label('y'))} at the vertex, k")
    legend_above(ax)
    return ax


def _bulk(points: FloatArray) -> FloatArray:
    """Of points shaped (draw, 2), all but the furthest. A nearly straight curve throws its vertex far away."""
    low, high = np.quantile(points, [0.005, 0.995], axis=0)
    return np.asarray(points[((low <= points) & (points <= high)).all(axis=1)])


def _draw_contours(ax: Axes, points: FloatArray) -> None:
    """Draw the contours that hold about 50% and 95% of the points."""
    standardised = (points - points.mean(axis=0)) / points.std(axis=0)
    sample = standardised[:CONTOUR_DRAWS].T
    density = stats.gaussian_kde(sample)(sample)
    x, y = points[:CONTOUR_DRAWS].T
    levels = np.quantile(density, [0.05, 0.5])
    ax.tricontour(x, y, density, levels=levels, colors=BLUE, linestyles=["--", "-"], linewidths=1)
    # Contours have no entries in a legend, so empty lines stand in for them.
    ax.plot([], [], color=BLUE, linestyle="-", linewidth=1, label="about 50%")
    ax.plot([], [], color=BLUE, linestyle="--", linewidth=1, label="about 95%")
