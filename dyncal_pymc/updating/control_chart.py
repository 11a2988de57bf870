"""``Chart``: a control chart of calibrations and check samples, as a table, in words and as a plot.

Each point has a score, which is standard normal while the model holds, and a p-value. ``monitor`` works them out.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.errors import counted, listed, printable, quoted
from dyncal_pymc.findings import Finding, HasFindings
from dyncal_pymc.results.display import SHOWN, Shown, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The alarms that a verdict describes.
MOST_DESCRIBED = 3
NOUNS = {"calibration": "calibration", "check": "check sample"}
FORMATS = {"score": "{:+.1f}", "p_value": "{:.2g}", "x": "{:g}", "observed": "{:.5g}", "expected": "{:.5g}"}


def _described(point: Any) -> str:
    """Return one row of the table, as ``itertuples`` gives it, in words."""
    where = f"at {printable(point.time)}"
    if hasattr(point, "instrument"):
        where += f" on {quoted(point.instrument)}"
    if point.kind == "check":
        found = "has no root" if np.isnan(point.observed) else f"read {point.observed:.5g}"
        return f"the check {quoted(point.sample)} {where} ({found}, known {point.x:g})"
    if np.isnan(point.expected):
        return f"the calibration {where} (a dead run)"
    if point.test == "shift":
        return f"the calibrations up to the one {where} (a lasting shift of offset or gain)"
    return f"the calibration {where} (x = {point.x:g} read {point.observed:.6g}, forecast {point.expected:.6g})"


@dataclass(frozen=True, eq=False, repr=False)
class Chart(Shown, HasFindings):
    """What ``Fit.monitor`` found.

    Attributes:
        table: One row for each calibration and each check sample, with its ``score``, ``p_value`` and ``alarm``. For a
            calibration, ``x`` is the standard furthest from its forecast, and ``observed`` and ``expected`` are its
            responses. For a check they are its estimate and its known value. A calibration's ``test`` is the
            one nearest to an alarm: a ``"step"`` in offset or gain, a lasting ``"shift"``, or other ``"scatter"``.
        false_alarm: Each row's chance of an alarm while the model holds.
        smallest_step: The step of gain, as a share of it, that one calibration catches nine times in ten. A smaller
            one that lasts is caught over several.
    """

    table: pd.DataFrame
    false_alarm: float
    smallest_step: float
    _doubts: list[Finding]

    @property
    def alarm(self) -> bool:
        """Whether any row has one."""
        return bool(self.table.alarm.any())

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        if not len(self.table):
            return "There is no calibration or check sample to judge."
        counts = self.table.kind.value_counts()
        judged = " and ".join(counted(int(counts[kind]), noun) for kind, noun in NOUNS.items() if kind in counts)
        if not self.alarm:
            return f"In control: no alarm in {judged}, at a false-alarm rate of {self.false_alarm:g}.{self._reach}"
        alarms = [_described(point) for point in self.table[self.table.alarm].itertuples()]
        return (
            f"Out of control: {counted(len(alarms), 'alarm')} in {judged}. Look at "
            f"{listed(alarms, MOST_DESCRIBED, '; ')}. Chance alone would give {len(self.table) * self.false_alarm:.2g} "
            "alarms on average. Check the instrument and the standards. If the curve did change, calibrate the whole "
            "record again with a break at that time."
        )

    @property
    def _reach(self) -> str:
        if np.isnan(self.smallest_step):
            return ""
        if self.smallest_step > 1:
            return " These standards cannot show a change of gain."
        return f" One calibration would show a step of {100 * self.smallest_step:.2g}% in the gain, nine times in ten."

    @property
    def findings(self) -> list[Finding]:
        """The verdict if there is an alarm, and any check that could not be scored."""
        if self.alarm:
            return [Finding("alarm", self.verdict), *self._doubts]
        return list(self._doubts)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scores over time, between the limits."""
        from dyncal_pymc.results import plot_style as style

        ax = style.axes_or_new(ax)
        table = self.table
        limit = -special.ndtri(self.false_alarm / 2)
        places = style.on_time_axis(ax, table.time)
        scores = table.score.clip(-2 * limit, 2 * limit).to_numpy()
        size = style.dot_size(len(table))

        ax.axhspan(-limit, limit, color=style.PALE_GREY, zorder=0, label=f"{100 * (1 - self.false_alarm):g}% by chance")
        ax.axhline(0, color=style.GREY, linewidth=0.5)
        for kind, colour, marker in (("calibration", style.BLUE, "o"), ("check", style.GREEN, "s")):
            chosen = (table.kind == kind).to_numpy()
            if chosen.any():
                ax.scatter(places[chosen], scores[chosen], s=size, c=colour, marker=marker, linewidths=0, label=kind)
        if self.alarm:
            out = table.alarm.to_numpy()
            ax.scatter(places[out], scores[out], s=90, c="none", edgecolors=style.ORANGE, linewidths=1.5, label="alarm")
        ax.set(ylabel=f"score, in sds (drawn within ±{2 * limit:.1f})", ylim=(-2.2 * limit, 2.2 * limit))
        style.legend_above(ax)
        return ax

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        if self.table.empty:
            return [self.verdict]
        columns = {name: self.table[name].map(form.format, na_action="ignore") for name, form in FORMATS.items()}
        return [as_text(self.table.assign(**columns), 2 * SHOWN), self.verdict]
