"""The report's pictures, as PNG images that the page itself holds.

Most are the fit's own plots. Those of the chains and of the predictions' calibration are drawn only here.
"""

import base64
import io
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.plots.curve import plot_curve
from dyncal_pymc.plots.drift import drift_parts, plot_drift
from dyncal_pymc.plots.drift_parts import plot_drift_parts
from dyncal_pymc.plots.overview import MOST_INSTRUMENTS, plot_overview, share_time_axis
from dyncal_pymc.plots.residuals import plot_residuals
from dyncal_pymc.plots.unknowns import plot_unknowns
from dyncal_pymc.results.check_scores import FAILING_SCORE
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import (
    BLUE,
    PALE_GREY,
    SKY,
    STYLES,
    axes_or_new,
    dot_size,
    legend_above,
    on_time_axis,
    text,
)

WIDTH_INCHES = 7.2
DPI = 130
MOST_TRACES = 14
CHAIN_LINES = ("-", "--", ":", "-.", "-", "--", ":", "-.")


class Picture(NamedTuple):
    data_uri: str
    caption: str


def new_figure(height: float) -> Figure:
    """Return a figure outside pyplot, so that no window opens and a notebook shows nothing."""
    return Figure((WIDTH_INCHES, height), layout="constrained")


def as_picture(figure: Figure, caption: str) -> Picture:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI, metadata={"Software": None})
    return Picture(f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}", caption)


def _has_values(fit: FitResults) -> bool:
    return bool(fit.unknowns()[["estimate", "lower"]].notna().any(axis=None))


def _unknowns_picture(fit: FitResults) -> Picture:
    figure = new_figure(3.2)
    plot_unknowns(fit, figure.subplots(), 0.95, None)
    return as_picture(figure, "The unknowns, with their 95% intervals.")


def _is_series(fit: FitResults) -> bool:
    """Return whether both the unknowns and the calibrations are spread over time."""
    return len(fit.estimate.times) > 1 and _has_values(fit) and fit.data.unknowns.time.nunique() > 1


def lead_picture(fit: FitResults) -> Picture:
    """Return the one picture of the first screen."""
    if fit.has_several:
        height = 0.3 + 1.5 * min(len(fit.instruments), MOST_INSTRUMENTS)
        return as_picture(plot_overview(fit, new_figure(height)), "Each instrument's unknowns, and its gain.")
    if not _is_series(fit):
        return _unknowns_picture(fit) if len(fit.data.unknowns) > 1 and _has_values(fit) else _curve_picture(fit)
    parts = drift_parts(fit)
    part = "offset" if fit.spec.drift_in == "offset" or "gain" not in parts else "gain"
    figure = new_figure(3.4)
    above, below = figure.subplots(2, height_ratios=[2, 1])
    plot_unknowns(fit, above)
    plot_drift(fit, below, only=part)
    share_time_axis([above, below])
    return as_picture(figure, f"The unknowns, and below them the instrument's {part}, with 95% intervals.")


def checks_picture(fit: FitResults) -> Picture | None:
    """None unless checks were scored at several times."""
    if not fit.data.has_checks:
        return None
    checks = fit.checks().dropna(subset="check_score")
    if checks.time.nunique() < 2:
        return None
    figure = new_figure(2.6)
    ax = axes_or_new(figure.subplots())
    places = on_time_axis(ax, checks.time, fit.data.label("time"))
    scores = checks.check_score.clip(-2 * FAILING_SCORE, 2 * FAILING_SCORE)
    ax.axhspan(-FAILING_SCORE, FAILING_SCORE, color=PALE_GREY, zorder=0, label="passes")
    for sample, (colour, marker) in zip(checks["sample"].unique(), cycle(STYLES)):
        own = (checks["sample"] == sample).to_numpy()
        # A legend leaves out a label that starts with an underscore.
        ax.scatter(places[own], scores[own], dot_size(len(checks)), colour, marker=marker, label=f" {text(sample, 16)}")
    ax.set_ylabel("sds above the stated value")
    if checks["sample"].nunique() <= len(STYLES):
        legend_above(ax)
    return as_picture(figure, f"Each check's score. One beyond ±{2 * FAILING_SCORE:.1f} is drawn at that value.")


def _curve_picture(fit: FitResults) -> Picture:
    figure = new_figure(3.6)
    plot_curve(fit, figure.subplots(), None, None)
    return as_picture(figure, "The latest curve, with the standards and the nearest unknown read on it.")


def _drift_picture(fit: FitResults) -> Picture:
    panels = len(drift_parts(fit))
    figure = new_figure(0.6 + 1.5 * panels)
    plot_drift(fit, figure.subplots(panels, sharex=True))
    return as_picture(figure, "How the curve has moved, with 95% intervals.")


def _drift_parts_picture(fit: FitResults) -> Picture:
    figure = plot_drift_parts(fit.posterior("A report"), None, new_figure(6.5))
    return as_picture(figure, "Each kind of drift, and its forecast. A kind that the standards do not show is flat.")


def drift_pictures(fit: FitResults) -> list[Picture]:
    """Return the curve and its drift, without whichever picture leads the report."""
    has_led = not (fit.is_member or _is_series(fit) or (len(fit.data.unknowns) > 1 and _has_values(fit)))
    pictures = [] if has_led else [_curve_picture(fit)]
    if len(fit.estimate.times) > 1:
        pictures.append(_drift_picture(fit))
        if fit.spec.smooth_drift or fit.spec.short_memory or fit.spec.cycle is not None:
            pictures.append(_drift_parts_picture(fit))
    return pictures


def residual_pictures(fit: FitResults) -> list[Picture]:
    captions = {
        "level": "Residuals by level. A level away from zero shows lack of fit, and a fan shape shows uneven noise."
    }
    if len(fit.estimate.times) > 1:
        captions["time"] = "Residuals by time. A run away from zero has moved more than the model allows."
    pictures = []
    for by, caption in captions.items():
        figure = new_figure(2.8)
        plot_residuals(fit, figure.subplots(), by)
        pictures.append(as_picture(figure, caption))
    return pictures


def loo_pit_picture(loo_pit: FloatArray) -> Picture:
    """Return how far the distribution of the standards' LOO-PIT values lies from the uniform one."""
    count = len(loo_pit)
    grid = np.linspace(0, 1, 201)
    low, high = stats.binom.ppf([[0.005], [0.995]], count, grid) / count
    share_below = np.searchsorted(np.sort(loo_pit), grid, side="right") / count

    figure = new_figure(2.6)
    ax = axes_or_new(figure.subplots())
    band_label = "99% by chance, point by point"
    ax.fill_between(grid, low - grid, high - grid, color=SKY, alpha=0.5, linewidth=0, label=band_label)
    ax.plot(grid, share_below - grid, color=BLUE, label="these standards")
    ax.set(xlabel="place of each standard in its prediction", ylabel="excess below")
    legend_above(ax)
    return as_picture(figure, "If the predictions are well calibrated, the line stays in the band nearly everywhere.")


def _use_small_ticks(ax: Axes) -> None:
    ax.tick_params(labelsize="x-small")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("x-small")


def _draw_histograms(ax: Axes, name: str, chains: FloatArray) -> None:
    # A long tail would squeeze all the other draws into one bin.
    limits = tuple(np.quantile(chains, [0.001, 0.995]))
    edges = np.histogram_bin_edges(chains, 30, limits).tolist()
    for chain, (colour, _), line in zip(chains, STYLES, CHAIN_LINES, strict=False):
        ax.hist(chain, edges, histtype="step", color=colour, linestyle=line)
    ax.set_ylabel(text(name), fontsize="small", rotation=0, ha="right", va="center")
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=3)
    _use_small_ticks(ax)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))


def _draw_traces(ax: Axes, chains: FloatArray) -> None:
    for chain, (colour, _) in zip(chains, STYLES, strict=False):
        ax.plot(chain, color=colour, linewidth=0.3, alpha=0.7)
    _use_small_ticks(ax)
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))


def traces_picture(parameters: dict[str, FloatArray]) -> Picture:
    """Return a histogram and a trace of each chain. Each parameter's draws are shaped (chain, draw)."""
    names = list(parameters)[:MOST_TRACES]
    row_height = min(0.95, 8 / len(names))
    figure = new_figure(0.3 + row_height * len(names))
    rows = figure.subplots(len(names), 2, width_ratios=[1, 2], squeeze=False)
    for name, (left, right) in zip(names, rows, strict=True):
        _draw_histograms(axes_or_new(left), name, parameters[name])
        _draw_traces(axes_or_new(right), parameters[name])
    return as_picture(figure, "Each chain's draws. They should look alike, and the traces level.")
