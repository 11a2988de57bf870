"""``Crosscheck``: the verdict of NUTS against SIR, with its table and its plot."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dyncal_pymc.errors import counted, inert_html
from dyncal_pymc.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """What ``crosscheck`` found.

    Attributes:
        agree: True, False, or None when SIR's own weights are too poor to judge by.
        table: Three quantiles of each variance and unknown by each method, and ``z``, their difference in
            Monte Carlo errors.
        limit: The largest ``z`` that chance explains, given the number of comparisons.
        nuts, sir: The two fits.
    """

    agree: bool | None
    table: pd.DataFrame
    limit: float
    nuts: Fit
    sir: Fit

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        weights, over = self.sir.diagnostics, int((~self.table.agree).sum())
        worth = (
            f"SIR's {weights['candidates']:,} candidates from the {weights['proposal']} proposal are worth "
            f"{weights['effective_size']:,.0f}, with Pareto k {weights['pareto_k']:.2g}"
        )
        if self.agree is None:
            return f'Cannot tell: {worth}, which is too poor to judge by. Use proposal="auto", or more candidates.'
        largest = (
            f"The largest of {counted(len(self.table), 'difference')} is {self.table.z.abs().max():.1f} Monte Carlo "
            f"errors, and chance allows {self.limit:.1f}"
        )
        if self.agree:
            return f"NUTS and SIR agree. {largest}. {worth}."
        return (
            f"NUTS and SIR disagree in {over:,} of the comparisons. {largest}. Sound samplers do so less than once "
            "in a hundred checks: try another seed and more draws, and trust neither fit if it persists."
        )

    @property
    def warnings(self) -> list[str]:
        """Those of both fits, and the verdict unless they agree."""
        return [*dict.fromkeys([*self.nuts.warnings, *self.sir.warnings]), *([] if self.agree else [self.verdict])]

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Each variance's distribution by both methods, and every comparison against its limit."""
        from matplotlib import pyplot, ticker

        from dyncal_pymc.results.plot_style import BLUE, GREY, ORANGE

        figure = figure or pyplot.figure(figsize=(8, 6), layout="constrained")
        axes = figure.subplot_mosaic([["noise_var", "drift_var"], ["z", "z"]])
        for name in ("noise_var", "drift_var"):
            for fit, colour, style in ((self.nuts, BLUE, "-"), (self.sir, ORANGE, "--")):
                values = fit.contents.posterior("A cross-check").chains()[name].ravel()
                axes[name].ecdf(values, color=colour, linestyle=style, label=fit.method.upper())
            axes[name].set(xlabel=name, ylabel="share of draws below")
            axes[name].ticklabel_format(axis="x", scilimits=(-2, 4))
        axes["noise_var"].legend(frameon=False, loc="lower right")

        place, ax = np.arange(len(self.table)) // 3 + 1, axes["z"]
        size = float(np.clip(3000 / len(place), 3, 25))
        for passed, colour, marker in ((True, BLUE, "o"), (False, ORANGE, "X")):
            chosen = self.table.agree == passed
            ax.scatter(place[chosen], self.table.z[chosen], size if passed else 30, colour, marker=marker, linewidths=0)
        for edge in (-self.limit, self.limit):
            ax.axhline(edge, color=GREY, linestyle=":")
        ax.set(
            xlabel="the variances, then each unknown (three quantiles of each)",
            ylabel="NUTS − SIR,\nin Monte Carlo errors",
        )
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        figure.suptitle(
            {
                True: "NUTS and SIR agree",
                False: "NUTS and SIR disagree",
                None: "SIR's weights are too poor to judge by",
            }[self.agree]
        )
        return figure

    def _largest(self) -> pd.DataFrame:
        return self.table.loc[self.table.z.abs().nlargest(6).index].round({"z": 1})

    def __repr__(self) -> str:
        return f"{self.verdict}\n\nThe largest differences:\n{self._largest().to_string(index=False)}"

    def _repr_html_(self) -> str:
        table = self._largest().to_html(index=False, border=0)
        parts = f"<p>{escape(self.verdict)}</p><p>The largest differences</p>{table}"
        return inert_html(parts)
