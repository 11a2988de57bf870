"""``Fit.plot_prior_predictive`` and ``Fit.plot_posterior_predictive``: simulated and real readings side by side.

Both have the same three panels. The first shows the whole curve. Noise and drift may be too small to see there, so the
other two show how far each reading lies from the typical curve, by level and by time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.inference.prior_checks.prior_groups import prior_records
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.plots.overview import figure_or_new
from dyncal_pymc.plots.residuals import level_columns
from dyncal_pymc.plots.selection import (
    has_log_axis,
    set_curve_axes,
    shown_standards,
    spread_calibrations,
    values_between,
)
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import BLUE, SKY, axes_or_new, dot_size, legend_above, on_time_axis, text

DRAWS = 300
CURVES = 40
RECORDS = 6
# The curves are drawn at so many of the record's times.
TIMES = 20
GRID_POINTS = 80


class Simulated(NamedTuple):
    """``responses`` are shaped (draw, row of ``problem.standards``)."""

    kind: str
    paths: CurvePaths
    responses: FloatArray


def from_prior(fit: FitResults) -> Simulated:
    from dyncal_pymc.inference.prior_checks.prior_model import PriorModel

    posterior = fit.posterior("A prior predictive check")
    options = Options(**fit.options)
    draws = PriorModel(fit).draw(DRAWS, options.stream("prior"))
    return Simulated("prior", *prior_records(posterior, draws, options.stream("prior records")))


def from_posterior(fit: FitResults) -> Simulated:
    """Each reading is predicted from all the others, so the check is out of sample."""
    posterior = fit.posterior("A posterior predictive check")
    paths = posterior.standards_paths.about(DRAWS)
    return Simulated("posterior", paths, pointwise(posterior.problem, paths).replicate)


def _draw_curves(ax: Axes, fit: FitResults, simulated: Simulated) -> None:
    posterior = fit.posterior("A predictive check")
    standards = shown_standards(fit, posterior.used_standards)
    x = values_between(fit, standards.x.min(), standards.x.max(), GRID_POINTS)
    times = spread_calibrations(fit, TIMES)
    responses = posterior.responses(x, times, simulated.paths.about(CURVES))
    curves = responses[np.arange(len(responses)), np.arange(len(responses)) % len(times)]
    first, *_ = ax.plot(x, curves.T, color=BLUE, linewidth=0.6, alpha=0.35)
    first.set_label(f"{simulated.kind} curves")
    ax.scatter(standards.x, standards.y, dot_size(len(standards)), "black", linewidths=0, zorder=3, label="readings")
    set_curve_axes(ax, fit, x, standards.y.groupby(standards.x).median().to_numpy())
    legend_above(ax)


def _departures(fit: FitResults, responses: FloatArray) -> tuple[FloatArray, str]:
    """From the typical curve, for responses with a last axis of standards; and what they are measured in."""
    posterior = fit.posterior("A predictive check")
    levels, level = np.unique(posterior.used_standards.x, return_inverse=True)
    times = spread_calibrations(fit, TIMES)
    typical = np.median(posterior.responses(levels, times, posterior.paths.about(CURVES)), axis=(0, 1))[level]
    # Over a wide range, the low standards' departures would be too small to see.
    if has_log_axis(fit) and typical.min() > 0 and typical.max() > 20 * typical.min():
        return 100 * (responses / typical - 1), "% from the typical curve"
    return responses - typical, f"{text(fit.data.label('y'))}\nfrom the typical curve"


def _draw_levels(ax: Axes, fit: FitResults, real: FloatArray, simulated: FloatArray) -> None:
    standards = fit.estimate.used_standards
    column, places = level_columns(ax, standards.x, fit.data.label("x"))
    columns = np.unique(column)
    ends = np.array([np.quantile(simulated[:, column == k], [0.025, 0.25, 0.75, 0.975]) for k in columns])
    ax.bar(columns, ends[:, 3] - ends[:, 0], 0.8, ends[:, 0], color=SKY, alpha=0.4, label="95% simulated")
    ax.bar(columns, ends[:, 2] - ends[:, 1], 0.8, ends[:, 1], color=SKY, label="50%")
    ax.scatter(places, real, dot_size(len(real)) / 1.5, "black", linewidths=0, zorder=3, label="readings")
    _keep_the_bulk_in_view(ax, real, ends)
    legend_above(ax)


def _draw_times(ax: Axes, fit: FitResults, real: FloatArray, simulated: Simulated, departures: FloatArray) -> None:
    """Of each run's highest standard."""
    standards = fit.estimate.used_standards.reset_index(drop=True)
    top = np.sort(standards.groupby("run").x.idxmax())
    places = on_time_axis(ax, pd.Index(standards.time[top]), fit.data.label("time"))
    lower, upper = np.quantile(departures[:, top], [0.025, 0.975], axis=0)
    ax.vlines(places, lower, upper, SKY, linewidth=np.clip(250 / len(top), 1, 5), alpha=0.6, label="95% simulated")
    if simulated.kind == "prior":
        first, *_ = ax.plot(places, departures[:RECORDS, top].T, color=BLUE, linewidth=0.6, alpha=0.6)
        first.set_label("simulated records")
    ax.scatter(places, real[top], dot_size(len(top)), "black", linewidths=0, zorder=3, label="highest standard")
    _keep_the_bulk_in_view(ax, real[top], np.quantile([lower, upper], [0.02, 0.98]))
    legend_above(ax)


def _keep_the_bulk_in_view(ax: Axes, real: FloatArray, simulated: FloatArray) -> None:
    """A gross error must not flatten the picture."""
    seen = np.append(np.quantile(real, [0.01, 0.99], method="nearest"), simulated)
    margin = 0.1 * np.ptp(seen)
    ax.set_ylim(seen.min() - margin, seen.max() + margin)


def plot_predictive(fit: FitResults, simulated: Simulated, figure: Figure | None) -> Figure:
    standards = fit.estimate.used_standards
    has_runs = standards.run.nunique() > 1
    figure = figure_or_new(figure, height=7 if has_runs else 4)
    axes = figure.subplot_mosaic("CL;TT" if has_runs else "CL")
    departures, label = _departures(fit, np.vstack([standards.y, simulated.responses]))
    _draw_curves(axes_or_new(axes["C"]), fit, simulated)
    _draw_levels(axes_or_new(axes["L"]), fit, departures[0], departures[1:])
    axes["L"].set_ylabel(label)
    if has_runs:
        _draw_times(axes_or_new(axes["T"]), fit, departures[0], simulated, departures[1:])
        axes["T"].set_ylabel(label)
    return figure
