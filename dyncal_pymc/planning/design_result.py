"""``Design``: the schemes of standards that ``Fit.design`` compared, as tables, in words and as a plot."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import inert_html
from dyncal_pymc.results.display import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = {"width": "{:.3g}", "worst": "{:.3g}", "ratio": "{:.2f}", "from_curve": "{:.0%}"}


def worded(readings: FloatArray) -> str:
    """The standards of one run.

    >>> worded(np.array([0, 0, 50, 100]))
    '0 × 2, 50, 100'
    """
    parts = []
    for level, count in zip(*np.unique(readings, return_counts=True), strict=True):
        parts.append(f"{level:g} × {count}" if count > 1 else f"{level:g}")
    return ", ".join(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """What ``Fit.design`` found.

    Attributes:
        recommended: The best scheme's ``x`` and ``replicates``.
        table: For each scheme, best first: its ``standards`` and number of ``readings``; the mean ``width`` and the
            ``worst`` over the working range; the ``ratio`` of its width to the recommended one's; and ``from_curve``,
            the share of the variance that better standards could remove.
        widths: Each scheme's expected width by x, and under ``floor`` that with a curve known exactly.
        relative: Whether widths are shares of x, as they are on a logarithmic axis, and not in its units.
    """

    recommended: pd.DataFrame
    table: pd.DataFrame
    widths: pd.DataFrame
    relative: bool
    _schemes: dict[str, FloatArray]
    _working_range: FloatArray
    _x_label: str = "value"

    @property
    def verdict(self) -> str:
        """The recommendation in words."""
        where = " to ".join(f"{end:g}" for end in np.unique(self._working_range))
        return (
            f"For unknowns at {where}, read {worded(self._schemes['recommended'])} in each run. The present scheme's "
            f"intervals are {self.table.ratio['current']:.2f} times as wide."
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each scheme's width by x, with a mark at each of its standards."""
        from dyncal_pymc.results.plot_style import GREY, PALE_GREY, STYLES, axes_or_new, legend_above, text

        ax = axes_or_new(ax, (7.5, 4))
        x = self.widths.index.to_numpy()
        ax.axvspan(*self._working_range, facecolor=PALE_GREY, edgecolor="#CCCCCC", zorder=0, label="working range")
        for (name, readings), (colour, marker) in zip(self._schemes.items(), STYLES, strict=False):
            marks = np.flatnonzero(np.isin(x, readings)).tolist()
            ax.plot(x, self.widths[name], color=colour, marker=marker, markevery=marks, label=text(name, 24))
        ax.plot(x, self.widths.floor, color=GREY, linestyle=":", label="an exact curve")
        ax.set(xlabel=f"{text(self._x_label)}; the marks are standards", xscale="log" if self.relative else "linear")
        ax.set_ylabel("expected width of the interval, over x" if self.relative else "expected width of the interval")
        if self.widths.max().max() > 10 * self.widths.floor.min():
            ax.set_yscale("log")
        legend_above(ax)
        return ax

    def _as_text(self) -> pd.DataFrame:
        columns = {name: self.table[name].map(form.format) for name, form in FORMATS.items()}
        return as_text(self.table.assign(**columns).reset_index())

    def __repr__(self) -> str:
        return f"{self.verdict}\n\n{self._as_text().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return inert_html(f"<p>{escape(self.verdict)}</p>{self._as_text().to_html(index=False, border=0)}")
