"""``Fit.plot_drift_parts``: the drift of offset and gain, whole and part by part, and its forecast.

There is a row for the whole drift, and one for each block of states that moves the curve. A column shares its scale, so
a part that the data have no need of lies flat. Only changes can be told apart, and not where each part began. So each
is shown about its own mean over the record.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.durations import as_duration, duration_on_clock
from dyncal_pymc.polynomials import powers
from dyncal_pymc.results.plot_style import BLUE, GREY, ORANGE, QUANTILES, SKY, axes_or_new, dot_size, on_time_axis, text
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.threads import in_threads

DRAWS = 400
# The lines have so many points, and for a cycle at least so many in a period, up to a limit.
POINTS = 400
IN_A_PERIOD = 12
MOST_POINTS = 4000
MOST_RUNS = 1000
WHOLE = "all drift"
RUNS = "run effects"
# By the name of a block. A cycle's two blocks are one row.
TITLES = {
    "curve": "random walk",
    "trend": "smooth drift",
    "memory": "short memory",
    "cycle": "cycle",
    "overtone": "cycle",
    "shared": "shared walk",
}


class DriftParts(NamedTuple):
    """Changes in the user's units, shaped (draw, time, column). ``times`` count from the first standard, in time units.

    Attributes:
        lasting: By title, at ``times``. The first is the sum of the others.
        run_effects: At ``run_times``, or None if the model has none.
        at_runs: All of these together, at ``run_times``.
    """

    times: FloatArray
    lasting: dict[str, FloatArray]
    run_times: FloatArray
    run_effects: FloatArray | None
    at_runs: FloatArray


def _times(problem: Problem, until: Any) -> FloatArray:
    first, last = problem.series.times[[0, -1]]
    unit = problem.prior_constants.time_unit
    ahead = max((last - first) / 4, 1.0) if until is None else duration_on_clock(problem.data, "until", until) / unit
    count = POINTS
    if problem.spec.cycle is not None:
        periods = (last + ahead - first) * unit / duration_on_clock(problem.data, "cycle", problem.spec.cycle)
        count = int(np.clip(IN_A_PERIOD * periods, POINTS, MOST_POINTS))
    # Nothing is known of the curve after a break that is yet to come.
    end = min(last + ahead, np.nextafter(problem.restarts[problem.restarts > last].min(initial=np.inf), 0))
    return np.union1d(np.linspace(first, end, count), [last])


def _columns(problem: Problem) -> tuple[list[str], FloatArray]:
    """Return each column's title, and the matrix that turns a change of the polynomial into what the columns show."""
    constants = problem.prior_constants
    heights = powers(problem.series.x, problem.curve.terms) @ constants.signal
    low, high = powers(problem.series.x[[heights.argmin(), heights.argmax()]], problem.curve.terms)
    if problem.curve.through_origin:
        top = high if abs(heights.max()) > abs(heights.min()) else low
        return ["gain (% of the usual)"], 100 * top[:, None] / (top @ constants.signal)
    level = problem.standards.x.iloc[heights.argmin()]
    response = text(problem.data.label("y"), 24)
    axis = f"log₁₀ {response}" if problem.units.y.log else response
    slope = "slope" if problem.units.y.log else "gain"
    weights = np.column_stack([problem.units.y.spread * low, 100 * (high - low) / np.ptp(heights)])
    return [f"offset at {level:g}, in {axis}", f"{slope} (% of the usual)"], weights


def _by_block(paths: CurvePaths, times: FloatArray, runs: IntArray, weights: FloatArray) -> dict[str, FloatArray]:
    blocks = list(in_threads(lambda rows: paths.curves_by_block(rows, times, runs), paths.blocks()))
    return {name: np.concatenate([block[name] @ weights for block in blocks]) for name in blocks[0]}


def drift_by_part(posterior: Posterior, until: Any = None) -> DriftParts:
    """Return what the picture shows."""
    problem = posterior.problem
    paths = posterior.paths.about(DRAWS)
    model = paths.state_space
    times = _times(problem, until)
    _, first_readings = np.unique(problem.standards.run[model.row[model.is_standard]], return_index=True)
    steps = model.step[model.is_standard][first_readings[:: 1 + len(first_readings) // MOST_RUNS]]

    # One draw must serve the lines and the runs, so they are drawn together, in order of time.
    moments = np.concatenate([times, model.times[steps]])
    runs = np.concatenate([np.full(len(times), -2), model.runs[steps]])
    order = np.argsort(moments, kind="stable")
    _, weights = _columns(problem)
    drawn = _by_block(paths, moments[order], runs[order], weights)

    in_record = np.flatnonzero(times <= problem.series.times[-1])
    parts: dict[str, FloatArray] = {}
    effects = None
    for block in sorted(model.blocks_in_curve, key=lambda block: not block.is_curve):
        changes = drawn[block.name][:, np.argsort(order)]
        if block.scope == "run":
            effects = changes[:, len(times) :]
            continue
        title = TITLES.get(block.name, block.name)
        parts[title] = parts.get(title, 0.0) + changes - changes[:, in_record].mean(axis=1, keepdims=True)
    whole = np.sum(list(parts.values()), axis=0)
    shown = {WHOLE: whole} | (parts if len(parts) > 1 else {})
    at_runs = whole[:, len(times) :] + (0.0 if effects is None else effects)
    lasting = {title: changes[:, : len(times)] for title, changes in shown.items()}
    return DriftParts(times, lasting, model.times[steps], effects, at_runs)


def _places(ax: Axes, problem: Problem, times: FloatArray) -> FloatArray:
    elapsed = as_duration(problem.data, times * problem.prior_constants.time_unit)
    return on_time_axis(ax, pd.Index(problem.data.origin + elapsed), problem.data.label("time"))


def _draw_band(ax: Axes, places: FloatArray, draws: FloatArray, last: int) -> None:
    """The forecast begins at the place ``last``."""
    lower, median, upper = np.quantile(draws, QUANTILES, axis=0)
    past = slice(last + 1)
    ahead = slice(last, None)
    ax.fill_between(places[past], lower[past], upper[past], color=SKY, alpha=0.45, linewidth=0, label="95% band")
    ax.plot(places[past], median[past], color=BLUE, linewidth=1)
    ax.fill_between(places[ahead], lower[ahead], upper[ahead], color=ORANGE, alpha=0.15, linewidth=0)
    ax.plot(places[ahead], median[ahead], color=ORANGE, linewidth=1, linestyle="--", label="forecast")


def _draw_column(panels: np.ndarray, problem: Problem, parts: DriftParts, column: int) -> None:
    last = int(np.searchsorted(parts.times, problem.series.times[-1]))
    size = dot_size(len(parts.run_times)) / 2
    for ax, draws in zip(panels, parts.lasting.values(), strict=False):
        _draw_band(ax, _places(ax, problem, parts.times), draws[..., column], last)
    places = _places(panels[-1], problem, parts.run_times)
    at_runs = np.median(parts.at_runs[..., column], axis=0)
    panels[0].scatter(places, at_runs, size, "black", linewidths=0, zorder=3, label="calibrations")
    if parts.run_effects is not None:
        lower, median, upper = np.quantile(parts.run_effects[..., column], QUANTILES, axis=0)
        panels[-1].vlines(places, lower, upper, SKY, linewidth=1.5)
        panels[-1].scatter(places, median, size, BLUE, linewidths=0, zorder=3)
    for ax in panels:
        axes_or_new(ax).axhline(0, color=GREY, linewidth=0.4, zorder=0)
    for ax in panels[:-1]:
        ax.set_xlabel("")


def plot_drift_parts(posterior: Posterior, until: Any, figure: Figure | None) -> Figure:
    problem = posterior.problem
    parts = drift_by_part(posterior, until)
    columns, _ = _columns(problem)
    rows = [*parts.lasting, *([] if parts.run_effects is None else [RUNS])]
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(1.5 + 4 * len(columns), 1.4 + 1.3 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), len(columns), sharex=True, sharey="col", squeeze=False)
    for column, title in enumerate(columns):
        _draw_column(panels[:, column], problem, parts, column)
        panels[0, column].set_title(title, fontsize="medium")
    for ax, title in zip(panels[:, 0], rows, strict=True):
        ax.set_ylabel(title)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure
