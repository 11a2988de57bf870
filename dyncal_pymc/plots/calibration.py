"""A fit's plots. ``Fit`` documents them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from dyncal_pymc.errors import DataError, counted, quoted, require_choice
from dyncal_pymc.plots.style import BLUE, GREY, ORANGE, SKY, axes_or_new, dot_size, legend_above, on_time_axis, text
from dyncal_pymc.results.outcome import Outcome

QUANTILES = (0.025, 0.5, 0.975)
MOST_BARS, MOST_NAMED, MOST_TIMES, RESIDUAL_LIMIT = 3000, 30, 1500, 6.0
MOST_INSTRUMENTS = 12


def _note(ax: Axes, words: str) -> Axes:
    ax.text(0.5, 0.5, words, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def _log_x(fit: Outcome) -> bool:
    return fit.spec.log_x or fit.spec.curve == "4pl"


def _nearest(fit: Outcome, times: pd.Index, time: Any) -> int:
    """The place of ``time`` among ``times``: by default the last."""
    if time is None:
        return len(times) - 1
    try:
        moment = pd.Timestamp(time) if fit.data.dated else float(time)
        if isinstance(moment, pd.Timestamp) and moment.tz is None:
            moment = moment.tz_localize(times.tz)
        return int(np.argmin(np.abs(times - moment)))
    except (TypeError, ValueError):
        raise DataError(f"time cannot be {quoted(time)}. Give a {'date' if fit.data.dated else 'number'}.") from None


def _row_of(fit: Outcome, unknown: int | str) -> int:
    names = list(fit.data.unknown_names)
    if isinstance(unknown, str) and unknown in names:
        return names.index(unknown)
    if isinstance(unknown, str) or not -len(names) <= unknown < len(names):
        raise DataError(
            f"There is no unknown {quoted(unknown)}. Give a row of fit.unknowns(), or a name as in fit.idata."
        )
    return int(unknown) % len(names)


def unknowns(fit: Outcome, ax: Axes | None, prob: float, sample: str | None) -> Axes:
    fit._require_one()
    ax, table = axes_or_new(ax), fit.unknowns(prob)
    if sample is not None and not len(table := table[table["sample"] == sample]):
        raise DataError(f"No unknown has the label {quoted(sample)}. See fit.unknowns().")
    if table.estimate.isna().all():
        return _note(ax, "no unknown has a value")
    if table.time.nunique() > 1:
        place = on_time_axis(ax, table.time)
    else:
        place = np.arange(len(table), dtype=float)
        ax.set(xlabel="unknown", xlim=(-0.7, len(table) - 0.3))
        if len(table) <= MOST_NAMED:
            ax.set_xticks(
                place, [text(name, 16) for name in fit.data.unknown_names[table.index]], rotation=60 * (len(table) > 6)
            )
    size, flagged, band = dot_size(len(table)), (table.flag != "").to_numpy(), f"{100 * prob:g}% interval"
    limits = table[["lower", "upper"]].replace([-np.inf, np.inf], np.nan)
    if len(table) <= MOST_BARS:
        ax.vlines(place, limits.lower, limits.upper, SKY, linewidth=np.clip(250 / len(table), 0.5, 2.5), label=band)
    else:
        bins = (
            limits.assign(place=place)
            .groupby(pd.cut(place, 600), observed=True)
            .agg({"place": "mean", "lower": "min", "upper": "max"})
        )
        ax.vlines(bins.place, bins.lower, bins.upper, SKY, linewidth=1, label=f"reach of {band}s")
    many = len(table) > MOST_BARS
    ax.scatter(
        place[~flagged],
        table.estimate[~flagged],
        size,
        BLUE,
        linewidths=0,
        label="estimate",
        zorder=3,
        rasterized=many,
        alpha=0.4 if many else 1,
    )
    if flagged.any():
        ax.scatter(
            place[flagged],
            table.estimate[flagged],
            1.6 * size,
            ORANGE,
            marker="x",
            linewidths=0.9,
            label="flagged",
            zorder=3,
            rasterized=many,
        )
    if (empty := table.estimate.isna().to_numpy()).any():
        ax.scatter(
            place[empty],
            np.full(empty.sum(), 0.98),
            25,
            ORANGE,
            marker="v",
            transform=ax.get_xaxis_transform(),
            label="no value",
        )
    wide = _log_x(fit) and table.estimate.max() > 20 * table.estimate.min()
    ax.set(ylabel="value of the unknown", yscale="log" if wide else "linear")
    legend_above(ax)
    return ax


def curve(fit: Outcome, ax: Axes | None, time: Any, unknown: int | str | None) -> Axes:
    ax, table, times, standards = axes_or_new(ax), fit.unknowns(), fit._answer.times, fit.data.standards
    row = None if unknown is None else _row_of(fit, unknown)
    step = _nearest(fit, times, table.time[row] if time is None and row is not None else time)
    if row is None and len(valued := table.dropna(subset="estimate")):
        row = (valued.time - times[step]).abs().idxmin()
    reading, log_x = None if row is None or np.isnan(table.estimate[row]) else table.loc[row], _log_x(fit)

    shown = standards[(standards.x > 0) | (not log_x)]
    ends = [
        shown.x.min(),
        shown.x.max(),
        *([] if reading is None else [reading.estimate]),
        *[0] * (fit.spec.curve == "origin"),
    ]
    x = (np.geomspace if log_x else np.linspace)(min(ends), max(ends), 120)
    low, middle, high = np.quantile(fit._answer.responses(x, np.array([step]))[:, 0], QUANTILES, axis=0)
    own = (shown.run == standards.run.iloc[np.argmin(np.abs(standards.time - times[step]))]).to_numpy()
    if not own.all():
        ax.scatter(shown.x[~own], shown.y[~own], 7, "#BBBBBB", linewidths=0, label="other runs", rasterized=True)
    ax.fill_between(x, low, high, color=SKY, alpha=0.5, linewidth=0)
    ax.plot(x, middle, color=BLUE, linewidth=1.2, label="curve, 95%")
    ax.scatter(shown.x[own], shown.y[own], 20, "black", zorder=3, label="this run")
    ax.set(xscale="log" if log_x else "linear", yscale="log" if fit.spec.log_y else "linear", ylabel="response")
    ax.set_xlabel(f"value (curve at {text(times[step])})")
    if len(others := shown.y[~own]) > 50:
        # A gross error in another run must not flatten the picture.
        seen = [*others.quantile([0.01, 0.99]), *shown.y[own], *low, *high]
        if not fit.spec.log_y:
            ax.set_ylim(min(seen) - 0.05 * np.ptp(seen), max(seen) + 0.05 * np.ptp(seen))
    if reading is not None:
        (left, right), (bottom, top), y0 = ax.get_xlim(), ax.get_ylim(), fit.data.unknowns.y[row]
        ax.plot([left, reading.estimate, reading.estimate], [y0, y0, bottom], color=ORANGE, linestyle="--", linewidth=1)
        ends = np.clip([reading.lower, reading.upper], left, right)
        ax.plot(
            ends,
            [bottom, bottom],
            color=ORANGE,
            linewidth=6,
            solid_capstyle="butt",
            label=text(fit.data.unknown_names[row], 14),
        )
        ax.set(xlim=(left, right), ylim=(bottom, top))
    legend_above(ax)
    return ax


def drift_parts(fit: Outcome) -> list[str]:
    return {"origin": ["gain"], "linear": ["offset", "gain"], "4pl": ["offset", "gain"]}.get(
        fit.spec.curve, ["offset", "gain", "curvature"]
    )


def drift(fit: Outcome, ax: Any, only: str | None = None) -> np.ndarray:
    parts, times, levels = [only] if only else drift_parts(fit), fit._answer.times, np.unique(fit.data.standards.x)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(len(parts), figsize=(7.5, 0.6 + 1.7 * len(parts)), sharex=True, layout="constrained")[1]
    if len(panels := np.atleast_1d(ax).ravel()) != len(parts):
        raise DataError(f"ax must hold {counted(len(parts), 'Axes object')}, for the {', '.join(parts)}.")
    low, high = 0.0 if fit.spec.curve == "origin" else levels[0], levels[-1]
    steps = np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int))
    middle = np.sqrt(low * high) if fit.spec.log_x else (low + high) / 2
    first, between, last = np.moveaxis(fit._answer.responses(np.array([low, middle, high]), steps), -1, 0)
    series = {
        "offset": first,
        "gain": 100 * ((last - first) / np.median(last - first) - 1),
        "curvature": between - (first + last) / 2,
    }
    labels = {
        "offset": f"offset\n(y at x = {low:g})",
        "gain": "gain\n(% from usual)",
        "curvature": "curvature\n(y off the chord)",
    }
    for panel, part in zip(panels, parts, strict=True):
        place, (lower, median, upper) = (
            on_time_axis(axes_or_new(panel), times[steps]),
            np.quantile(series[part], QUANTILES, axis=0),
        )
        if len(place) > 100:
            panel.fill_between(place, lower, upper, color=SKY, alpha=0.6, linewidth=0)
        else:
            panel.vlines(place, lower, upper, SKY, linewidth=2.5)
        panel.plot(place, median, color=BLUE, linewidth=0.8, marker="o" * (len(place) <= 100), markersize=3)
        panel.set_ylabel(labels[part], fontsize="small")
        if panel is not panels[-1]:
            panel.set_xlabel("")
    return panels


def residuals(fit: Outcome, ax: Axes | None, by: str) -> Axes:
    require_choice("by", by, ["time", "level"])
    ax, table = axes_or_new(ax), fit.residuals().dropna(subset="residual")
    if not len(table):
        return _note(ax, "no degrees of freedom for residuals")
    if by == "time":
        place = on_time_axis(ax, table.time)
    else:
        levels, rank = np.unique(table.x, return_inverse=True)
        place = rank + np.random.default_rng(0).uniform(-0.25, 0.25, len(rank))
        ticks = np.arange(0, len(levels), -(-len(levels) // 9))
        ax.set_xticks(ticks, [f"{level:.{5 if level >= 1 else 3}g}" for level in levels[ticks]], fontsize="small")
        ax.set_xlabel("level of the standard")
        ax.hlines(
            table.residual.groupby(rank).median().clip(-RESIDUAL_LIMIT, RESIDUAL_LIMIT),
            np.arange(len(levels)) - 0.4,
            np.arange(len(levels)) + 0.4,
            "black",
            zorder=4,
            label="median",
        )
    far = (table.residual.abs() > RESIDUAL_LIMIT).to_numpy()
    ax.axhspan(-2, 2, color="#EEEEEE", zorder=0, label="±2")
    ax.scatter(
        place[~far],
        table.residual[~far],
        dot_size(len(place)),
        BLUE,
        linewidths=0,
        alpha=0.7,
        rasterized=len(place) > MOST_BARS,
    )
    if far.any():
        ax.scatter(
            place[far],
            RESIDUAL_LIMIT * np.sign(table.residual[far]),
            22,
            ORANGE,
            marker="x",
            label=f"beyond ±{RESIDUAL_LIMIT:g}",
        )
    ax.set_ylabel("left-out residual, in sds")
    legend_above(ax)
    return ax


def unknown(fit: Outcome, ax: Axes | None, which: int | str, prob: float) -> Axes:
    row = _row_of(fit, which)
    found, draws, name = (
        fit.unknowns(prob).loc[row],
        fit._posterior("A plot of the posterior"),
        text(fit.data.unknown_names[row]),
    )
    ax = axes_or_new(ax, (5.5, 3.4))
    if np.isnan(found.estimate):
        return _note(ax, f"{name}: {found.flag}")
    x = draws.problem.units.x.outward(draws.x0[:, np.flatnonzero(draws.problem.rows == row)[0]])
    low, high = np.quantile(x, [min(0.002, (1 - prob) / 4), max(0.998, 1 - (1 - prob) / 4)])
    ax.hist(x, 49, range=(low, high), weights=np.full(len(x), 49 / (len(x) * (high - low))), color=SKY)
    ax.plot(
        [found.lower, found.upper],
        [0, 0],
        color="black",
        linewidth=5,
        solid_capstyle="butt",
        label=f"{100 * prob:g}% interval",
    )
    ax.axvline(found.estimate, color=BLUE, linestyle="--", label="median")
    ax.set(xlabel=f"{name}{f' ({found.flag})' * bool(found.flag)}", ylabel="posterior density")
    legend_above(ax)
    return ax


def vertex(fit: Outcome, ax: Axes | None, time: Any) -> Axes:
    step = _nearest(fit, fit._answer.times, time)
    draws = fit.vertex().isel(time=step)
    points = np.array([draws.x.to_numpy().ravel(), draws.y.to_numpy().ravel()])
    # A nearly straight curve throws its vertex far away. The picture keeps to the bulk.
    limits = np.quantile(points, [0.005, 0.995], axis=1)
    bulk = points[:, ((limits[0] <= points.T) & (limits[1] >= points.T)).all(axis=1)]
    ax, scaled = axes_or_new(ax, (5.5, 4.4)), (bulk.T - bulk.mean(axis=1)) / bulk.std(axis=1)
    ax.scatter(bulk[0], bulk[1], 3, SKY, linewidths=0, rasterized=True, label="draws")
    density = stats.gaussian_kde(scaled[:1500].T)(scaled[:1500].T)
    ax.tricontour(
        bulk[0, :1500],
        bulk[1, :1500],
        density,
        levels=np.quantile(density, [0.05, 0.5]),
        colors=BLUE,
        linestyles=["--", "-"],
        linewidths=1,
    )
    for style, share in (("-", 50), ("--", 95)):
        ax.plot([], [], color=BLUE, linestyle=style, linewidth=1, label=f"about {share}%")
    ax.set(xlabel=f"value at the vertex, h (at {text(fit._answer.times[step])})", ylabel="response at the vertex, k")
    legend_above(ax)
    return ax


def overview(fit: Outcome, figure: Figure | None) -> Figure:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(11, 9), layout="constrained")
    parts = drift_parts(fit) if len(fit._answer.times) > 1 else []
    left: Any = [[part] for part in parts] or "level"
    layout: Any = [["unknowns", "unknowns"], ["curve", left], *([["time", "level"]] if parts else [])]
    axes = figure.subplot_mosaic(layout, height_ratios=[1, 1.35, 0.8][: len(layout)])
    unknowns(fit, axes["unknowns"], 0.95, None)
    curve(fit, axes["curve"], None, None)
    residuals(fit, axes["level"], "level")
    if parts:
        drift(fit, [axes[part] for part in parts])
        residuals(fit, axes["time"], "time")
        for part in parts[:-1]:
            axes[part].tick_params(labelbottom=False)
            axes[part].xaxis.get_offset_text().set_visible(False)
    return figure


def several(fit: Outcome, figure: Figure | None) -> Figure:
    shown = dict(list(fit.instruments.items())[:MOST_INSTRUMENTS])
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(11, 0.4 + 2.3 * len(shown)), layout="constrained")
    axes = figure.subplots(len(shown), 2, sharex="col", squeeze=False)
    for (name, member), (left, right) in zip(shown.items(), axes, strict=True):
        unknowns(member, left, 0.95, None).set_title(text(name, 20), loc="left", fontweight="bold")
        drift(member, right, "gain")
    if len(shown) < len(fit.instruments):
        figure.suptitle(f"The first {len(shown)} of {len(fit.instruments)} instruments")
    return figure
