"""The report's pictures, as images that the page itself holds."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.plots.curve import plot_curve
from dyncal_pymc.plots.drift import drift_parts, plot_drift
from dyncal_pymc.plots.residuals import plot_residuals
from dyncal_pymc.plots.unknowns import plot_unknowns
from dyncal_pymc.results.fit_contents import FitContents
from dyncal_pymc.results.plot_style import BLUE, SKY, STYLES, axes_or_new, legend_above, text
from dyncal_pymc.results.posterior import Posterior

WIDTH, DPI = 7.2, 130
MOST_TRACES = 14


class Picture(NamedTuple):
    address: str
    caption: str


def picture(caption: str, height: float, draw: Callable[[Figure], Any]) -> Picture:
    """Draw outside pyplot, so that no window opens and a notebook shows nothing."""
    figure, content = Figure((WIDTH, height), layout="constrained"), io.BytesIO()
    draw(figure)
    figure.savefig(content, format="png", dpi=DPI, metadata={"Software": None})
    return Picture(f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}", caption)


def result_pictures(fit: FitContents) -> list[Picture]:
    parts = len(drift_parts(fit))
    found = [
        picture("The unknowns, with their 95% intervals.", 3.2, lambda f: plot_unknowns(fit, f.subplots(), 0.95, None))
    ] * bool(len(fit.data.unknowns))
    found.append(
        picture(
            "The latest curve, with the standards and the nearest unknown read on it.",
            3.6,
            lambda f: plot_curve(fit, f.subplots(), None, None),
        )
    )
    if len(fit.estimate.times) > 1:
        found.append(
            picture(
                "How the curve has moved, with 95% intervals.",
                0.6 + 1.5 * parts,
                lambda f: plot_drift(fit, f.subplots(parts, sharex=True)),
            )
        )
    return found


def residual_pictures(fit: FitContents) -> list[Picture]:
    captions = {"level": "Residuals by level. A level that sits off zero is lack of fit; a fan is uneven noise."}
    if len(fit.estimate.times) > 1:
        captions["time"] = "Residuals by time. A run that sits off zero moved more than the model allows."

    def draw(by: str, figure: Figure) -> None:
        plot_residuals(fit, figure.subplots(), by)

    return [picture(caption, 2.8, partial(draw, by)) for by, caption in captions.items()]


def left_out_shares(draws: Posterior) -> np.ndarray:
    """For each standard, the share of its leave-one-out predictions that lie below it."""
    replicates = pointwise(
        draws.problem, draws.standards_paths.about(int(np.clip(4e6 / len(draws.problem.x), 100, 1000)))
    ).replicate
    return np.asarray(((replicates < draws.problem.standards.y.to_numpy()).sum(axis=0) + 0.5) / (len(replicates) + 1))


def shares_picture(shares: np.ndarray) -> Picture:
    def draw(figure: Figure) -> None:
        ax, grid = axes_or_new(figure.subplots()), np.linspace(0, 1, 201)
        low, high = stats.binom.ppf([[0.005], [0.995]], len(shares), grid) / len(shares) - grid
        ax.fill_between(grid, low, high, color=SKY, alpha=0.5, linewidth=0, label="99% by chance, point by point")
        ax.plot(
            grid,
            np.searchsorted(np.sort(shares), grid, side="right") / len(shares) - grid,
            color=BLUE,
            label="these standards",
        )
        ax.set(xlabel="place of each standard in its prediction", ylabel="excess below")
        legend_above(ax)

    return picture("If the predictions are well calibrated, the line stays in the band nearly everywhere.", 2.6, draw)


def traces_picture(chains: dict[str, np.ndarray]) -> Picture:
    shown = list(chains.items())[:MOST_TRACES]

    def draw(figure: Figure) -> None:
        for (name, values), (left, right) in zip(
            shown, figure.subplots(len(shown), 2, width_ratios=[1, 2], squeeze=False), strict=True
        ):
            edges = np.histogram_bin_edges(values, 30, tuple(np.quantile(values, [0.001, 0.995]))).tolist()
            for chain, (colour, _), line in zip(values, STYLES, ("-", "--", ":", "-.") * 2, strict=False):
                axes_or_new(left).hist(chain, edges, histtype="step", color=colour, linestyle=line)
                axes_or_new(right).plot(chain, color=colour, linewidth=0.3, alpha=0.7)
            left.set_ylabel(text(name), fontsize="small", rotation=0, ha="right", va="center")
            left.set_yticks([])
            left.locator_params(axis="x", nbins=3)
            for ax in (left, right):
                ax.tick_params(labelsize="x-small")
                ax.ticklabel_format(axis="x" if ax is left else "y", scilimits=(-3, 4))
                for axis in (ax.xaxis, ax.yaxis):
                    axis.get_offset_text().set_size("x-small")

    return picture(
        "Each chain's draws. They should look alike, and the traces level.",
        0.3 + min(0.95, 8 / len(shown)) * len(shown),
        draw,
    )
