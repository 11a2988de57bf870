"""``Fit.plot_vertex``: the joint posterior of a quadratic's turning point, as draws with two contours."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.plots.selection import nearest_calibration
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import BLUE, SKY, axes_or_new, legend_above, text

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
    """The contours that hold about 50% and 95% of the points."""
    standardised = (points - points.mean(axis=0)) / points.std(axis=0)
    sample = standardised[:CONTOUR_DRAWS].T
    density = stats.gaussian_kde(sample)(sample)
    x, y = points[:CONTOUR_DRAWS].T
    levels = np.quantile(density, [0.05, 0.5])
    ax.tricontour(x, y, density, levels=levels, colors=BLUE, linestyles=["--", "-"], linewidths=1)
    # Contours have no entries in a legend, so empty lines stand in for them.
    ax.plot([], [], color=BLUE, linestyle="-", linewidth=1, label="about 50%")
    ax.plot([], [], color=BLUE, linestyle="--", linewidth=1, label="about 95%")
