"""``Fit.plot``: the other plots together in one figure.

One instrument gets its unknowns, its latest curve, its drift and its residuals. Several get a row each, with the
unknowns and the gain.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncal_pymc.plots.curve import plot_curve
from dyncal_pymc.plots.drift import drift_parts, plot_drift
from dyncal_pymc.plots.residuals import plot_residuals
from dyncal_pymc.plots.unknowns import plot_unknowns
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import text

MOST_INSTRUMENTS = 12


def plot_overview(fit: FitResults, figure: Figure | None) -> Figure:
    if fit.has_several:
        return _several_instruments(fit, figure)
    figure = figure_or_new(figure, height=10.5 if len(fit.estimate.times) > 1 else 7.5)
    if len(fit.estimate.times) > 1:
        _over_time(fit, figure)
    else:
        _single_calibration(fit, figure)
    return figure


def figure_or_new(figure: Figure | None, height: float) -> Figure:
    if figure is not None:
        return figure
    from matplotlib import pyplot

    return pyplot.figure(figsize=(11, height), layout="constrained")


def _single_calibration(fit: FitResults, figure: Figure) -> None:
    axes = figure.subplot_mosaic([["unknowns", "unknowns"], ["curve", "level"]], height_ratios=[1, 1.35])
    plot_unknowns(fit, axes["unknowns"])
    plot_curve(fit, axes["curve"])
    plot_residuals(fit, axes["level"], "level")


def share_time_axis(panels: Sequence[Axes]) -> None:
    """For panels that lie one under another. Only the last keeps its labels."""
    for panel in panels[:-1]:
        panel.sharex(panels[-1])
        panel.set_xlabel("")
        panel.tick_params(labelbottom=False)
        panel.xaxis.get_offset_text().set_visible(False)
    panels[-1].autoscale(axis="x")


def _over_time(fit: FitResults, figure: Figure) -> None:
    """The drift lies under the unknowns, so that each can be read against the other."""
    parts = drift_parts(fit)
    rows = ["unknowns", *parts, "time"]
    layout: list[list[Any]] = [*([row, row] for row in rows), ["curve", "level"]]
    axes = figure.subplot_mosaic(layout, height_ratios=[2, *[1] * len(parts), 1, 2.2])
    plot_unknowns(fit, axes["unknowns"])
    plot_drift(fit, [axes[part] for part in parts])
    plot_residuals(fit, axes["time"], "time")
    plot_curve(fit, axes["curve"])
    plot_residuals(fit, axes["level"], "level")
    # A panel that has only a note, or unknowns side by side, has no axis of time.
    on_time = [row for row in rows if axes[row].has_data() and axes[row].get_xlabel() != "unknown"]
    share_time_axis([axes[row] for row in on_time])


def _several_instruments(fit: FitResults, figure: Figure | None) -> Figure:
    names = list(fit.instruments)[:MOST_INSTRUMENTS]
    figure = figure_or_new(figure, height=0.4 + 2.3 * len(names))
    rows = figure.subplots(len(names), 2, sharex="col", squeeze=False)
    for name, (left, right) in zip(names, rows, strict=True):
        plot_unknowns(fit.instruments[name], left)
        left.set_title(text(name, 20), loc="left", fontweight="bold")
        plot_drift(fit.instruments[name], right, only="gain")
    if len(names) < len(fit.instruments):
        figure.suptitle(f"The first {len(names)} of {len(fit.instruments)} instruments")
    return figure
