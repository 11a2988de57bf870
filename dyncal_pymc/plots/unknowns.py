"""``Fit.plot_unknowns`` and ``Fit.plot_unknown``: all the estimates and intervals over time, or one posterior."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import ALONE
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.plots.selection import has_log_axis, least_level, unknown_row
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import (
    BLUE,
    MANY_POINTS,
    ORANGE,
    SKY,
    axes_or_new,
    dot_size,
    legend_above,
    note_only,
    on_time_axis,
    text,
    time_bins,
    use_log_scale,
)

# The most unknowns whose names fit along the axis.
MOST_NAMED = 30
# When there are too many intervals to draw, the axis is cut into so many bins and each gets one bar.
BINS = 600
# A sample that is read so often gets a line through its medians in so many stretches of time.
OFTEN = 400
STRETCHES = 80


def plot_unknowns(fit: FitResults, ax: Axes | None, prob: float = 0.95, sample: str | None = None) -> Axes:
    fit.require_one()
    ax = axes_or_new(ax)
    table = fit.unknowns(prob)
    if sample is not None:
        table = table[table["sample"] == sample]
        if not len(table):
            raise DataError(f"No unknown has the label {quoted(sample)}. See fit.unknowns().")
    if table[["estimate", "lower"]].isna().all(axis=None):
        return note_only(ax, "no unknown has a value")

    places = (
        on_time_axis(ax, table.time, fit.data.label("time"))
        if table.time.nunique() > 1
        else _side_by_side(ax, fit, table)
    )
    _draw_intervals(ax, places, table, prob)
    _draw_estimates(ax, places, table)
    _mark_stated_values(ax, places, table)
    _mark_one_sided(ax, places, table)
    _mark_those_without_a_value(ax, places, table)
    _draw_running_medians(ax, places, table)
    _set_value_axis(ax, fit, table)
    legend_above(ax)
    return ax


def _set_value_axis(ax: Axes, fit: FitResults, table: pd.DataFrame) -> None:
    label = text(fit.data.label("x"))
    ax.set_ylabel(f"{label}\nof the original sample" if fit.data.is_diluted else label)
    if has_log_axis(fit) and table.estimate.max() > 20 * max(table.estimate.min(), least_level(fit) / 10):
        use_log_scale(ax, "y", table[["estimate", "lower"]].replace(-np.inf, np.nan), least_level(fit))


def _draw_running_medians(ax: Axes, places: FloatArray, table: pd.DataFrame) -> None:
    """Hundreds of readings of one sample are a cloud, in which a slow change is hard to see."""
    rows = table.assign(place=places).dropna(subset="estimate")
    counts = rows["sample"][rows["sample"] != ""].value_counts()
    for number, sample in enumerate(counts.index[counts >= OFTEN]):
        own = rows[rows["sample"] == sample]
        medians = own[["place", "estimate"]].groupby(time_bins(own.place.to_numpy(), STRETCHES)).median()
        label = None if number else "running median"
        ax.plot(medians.place, medians.estimate, color="black", linewidth=1.2, zorder=4, label=label)


def _side_by_side(ax: Axes, fit: FitResults, table: pd.DataFrame) -> FloatArray:
    """Places for unknowns that were all read at one time."""
    places = np.arange(len(table), dtype=float)
    ax.set(xlabel="unknown", xlim=(-0.7, len(table) - 0.3))
    if len(table) <= MOST_NAMED:
        names = [text(name, 16) for name in fit.data.sample_names[table.index]]
        ax.set_xticks(places, names, rotation=60 if len(table) > 6 else 0)
    return places


def _draw_intervals(ax: Axes, places: FloatArray, table: pd.DataFrame, prob: float) -> None:
    label = f"{100 * prob:g}% interval"
    limits = table.loc[table.estimate.notna(), ["lower", "upper"]].reindex(table.index)
    limits = limits.replace([-np.inf, np.inf], np.nan)
    if len(table) <= MANY_POINTS:
        width = np.clip(250 / len(table), 0.5, 2.5)
        ax.vlines(
            places,
            limits.lower,
            limits.upper,
            SKY,
            linewidth=width,
            alpha=np.clip(150 / len(table), 0.25, 1),
            label=label,
        )
        return
    by_bin = limits.assign(place=places).groupby(pd.cut(places, BINS), observed=True)
    bars = by_bin.agg({"place": "mean", "lower": "min", "upper": "max"})
    ax.vlines(bars.place, bars.lower, bars.upper, SKY, linewidth=1, label=f"reach of {label}s")


def _draw_estimates(ax: Axes, places: FloatArray, table: pd.DataFrame) -> None:
    size = dot_size(len(table))
    is_crowded = len(table) > MANY_POINTS
    flagged = (table.flag != "").to_numpy()
    ax.scatter(
        places[~flagged],
        table.estimate[~flagged],
        s=size,
        c=BLUE,
        linewidths=0,
        label="estimate",
        zorder=3,
        rasterized=is_crowded,
        alpha=0.4 if is_crowded else 1,
    )
    if flagged.any():
        ax.scatter(
            places[flagged],
            table.estimate[flagged],
            s=1.6 * size,
            c=ORANGE,
            marker="x",
            linewidths=0.9,
            label="flagged",
            zorder=3,
            rasterized=is_crowded,
        )


def _mark_stated_values(ax: Axes, places: FloatArray, table: pd.DataFrame) -> None:
    if "check_value" in table and table.check_value.notna().any():
        ax.scatter(
            places, table.check_value, s=70, c="black", marker="_", linewidths=1, label="check's value", zorder=4
        )


def _mark_one_sided(ax: Axes, places: FloatArray, table: pd.DataFrame) -> None:
    """Draw a hollow arrowhead at the one limit, which points to where the value may lie."""
    for marker, label, limit, applies in (
        ("v", "at most", table.upper, np.isfinite(table.upper)),
        ("^", "at least", table.lower, np.isinf(table.upper) & np.isfinite(table.lower)),
    ):
        shown = (applies & table.estimate.isna()).to_numpy()
        if shown.any():
            ax.scatter(places[shown], limit[shown], s=30, c="none", edgecolors=ORANGE, marker=marker, label=label)


def _mark_those_without_a_value(ax: Axes, places: FloatArray, table: pd.DataFrame) -> None:
    empty = (table.estimate.isna() & table.lower.isna()).to_numpy()
    if empty.any():
        near_the_top = np.full(empty.sum(), 0.98)
        transform = ax.get_xaxis_transform()
        ax.scatter(places[empty], near_the_top, s=25, c=ORANGE, marker="v", transform=transform, label="no value")


HISTOGRAM_BINS = 49


def plot_unknown(fit: FitResults, ax: Axes | None, unknown: int | str, prob: float) -> Axes:
    row = unknown_row(fit, unknown)
    result = fit.unknowns(prob).loc[row]
    fit.posterior("A plot of the posterior")
    name = text(fit.data.sample_names[row])
    draws = fit.original_samples[ALONE].draws(row)
    ax = axes_or_new(ax, (5.5, 3.4))
    if draws is None or np.isnan(result.estimate):
        return note_only(ax, f"{name}: {result.flag}")

    tail = min(0.002, (1 - prob) / 4)
    low, high = np.quantile(draws, [tail, 1 - tail])
    # With density=True the area would be one even though the tails are cut off.
    weights = np.full(len(draws), HISTOGRAM_BINS / (len(draws) * (high - low)))
    ax.hist(draws, HISTOGRAM_BINS, range=(low, high), weights=weights, color=SKY)
    label = f"{100 * prob:g}% interval"
    ax.plot([result.lower, result.upper], [0, 0], color="black", linewidth=5, solid_capstyle="butt", label=label)
    ax.axvline(result.estimate, color=BLUE, linestyle="--", label="median")
    if not np.isnan(result.get("check_value", np.nan)):
        ax.axvline(result.check_value, color="black", linestyle=":", label="stated value")
    flagged = f", flagged {result.flag}" if result.flag else ""
    ax.set(xlabel=f"{text(fit.data.label('x'))} of {name}{flagged}", ylabel="posterior density")
    legend_above(ax)
    return ax
