"""``Chart``: a control chart of calibrations and check samples."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.errors import counted, inert_html, listed, printable, quoted
from dyncal_pymc.results.display import SHOWN, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FALSE_ALARM = 0.005


def _described(point: Any) -> str:
    where = f"at {printable(point.time)}{f' on {quoted(point.instrument)}' if hasattr(point, 'instrument') else ''}"
    if point.kind == "check":
        found = "has no root" if np.isnan(point.observed) else f"read {point.observed:.5g}"
        return f"the check {quoted(point.sample)} {where} ({found}, known {point.x:g})"
    if np.isnan(point.expected):
        return f"the calibration {where} (a dead run)"
    return f"the calibration {where} (x = {point.x:g} read {point.observed:.6g}, forecast {point.expected:.6g})"


@dataclass(frozen=True, eq=False, repr=False)
class Chart:
    """What ``Fit.monitor`` found.

    Attributes:
        table: One row for each calibration and each check sample, with its ``score``, ``p_value`` and ``alarm``. For a
            calibration, ``x`` is the standard furthest from its forecast, and ``observed`` and ``expected`` are its
            responses. For a check they are its estimate and its known value.
        false_alarm: Each row's chance of an alarm while the model holds.
    """

    table: pd.DataFrame
    false_alarm: float
    _doubts: list[str]

    @property
    def alarm(self) -> bool:
        """Whether any row has one."""
        return bool(self.table.alarm.any())

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        table, alarms = self.table, self.table[self.table.alarm]
        kinds = {"calibration": "calibration", "check": "check sample"}
        judged = " and ".join(
            counted(n, noun) for kind, noun in kinds.items() if (n := int((table.kind == kind).sum()))
        )
        if not self.alarm:
            return (
                f"In control: no alarm in {judged}, at a false-alarm rate of {self.false_alarm:g}."
                if judged
                else ("There is no calibration or check sample to judge.")
            )
        points = listed([_described(point) for point in alarms.itertuples()], 3, "; ")
        return (
            f"Out of control: {points}. Chance alone gives "
            f"{len(table) * self.false_alarm:.2g} alarms in {judged}. Check the instrument and the standards; if the "
            "curve did change, calibrate anew with a break there."
        )

    @property
    def warnings(self) -> list[str]:
        """The verdict if there is an alarm, and any check that could not be scored."""
        return [*[self.verdict] * self.alarm, *self._doubts]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The scores over time, between the limits."""
        from dyncal_pymc.plots.style import BLUE, GREEN, GREY, ORANGE, axes_or_new, dot_size, legend_above, on_time_axis

        ax, table, limit = axes_or_new(ax), self.table, -special.ndtri(self.false_alarm / 2)
        place, score = on_time_axis(ax, table.time), table.score.clip(-2 * limit, 2 * limit).to_numpy()
        ax.axhspan(-limit, limit, color="#EEEEEE", zorder=0, label=f"{100 * (1 - self.false_alarm):g}% by chance")
        ax.axhline(0, color=GREY, linewidth=0.5)
        for kind, colour, marker in (("calibration", BLUE, "o"), ("check", GREEN, "s")):
            if (chosen := (table.kind == kind).to_numpy()).any():
                ax.scatter(
                    place[chosen], score[chosen], dot_size(len(table)), colour, marker=marker, linewidths=0, label=kind
                )
        if (alarm := table.alarm.to_numpy()).any():
            ax.scatter(place[alarm], score[alarm], 90, "none", edgecolors=ORANGE, linewidths=1.5, label="alarm")
        ax.set(ylabel=f"score, in sds (drawn within ±{2 * limit:.1f})", ylim=(-2.2 * limit, 2.2 * limit))
        legend_above(ax)
        return ax

    def _shown(self) -> pd.DataFrame:
        forms = {"score": "{:+.1f}", "p_value": "{:.2g}", "x": "{:g}", "observed": "{:.5g}", "expected": "{:.5g}"}
        text = {name: self.table[name].map(form.format, na_action="ignore") for name, form in forms.items()}
        return as_text(self.table.assign(**text), 2 * SHOWN)

    def __repr__(self) -> str:
        return f"{self._shown().to_string(index=False)}\n\n" * bool(len(self.table)) + self.verdict

    def _repr_html_(self) -> str:
        return inert_html(f"<p>{escape(self.verdict)}</p>{self._shown().to_html(index=False, border=0)}")
