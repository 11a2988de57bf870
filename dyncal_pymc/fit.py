"""``Fit``: what every method returns. Each of its actions imports what it needs when it is used."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dyncal_pymc.errors import raise_warnings
from dyncal_pymc.io.reading.reader import read_more
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.outcome import Outcome
from dyncal_pymc.results.several import named
from dyncal_pymc.updating.control_chart import FALSE_ALARM, Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dyncal_pymc.planning.design import Design


def _plots() -> Any:
    """Only a plot waits for matplotlib."""
    from dyncal_pymc.plots import calibration as plots

    return plots


class Fit(Outcome):
    """A calibration. ``calibrate`` makes one.

    Attributes:
        data: The readings.
        spec: The model, as it was given.
        options: The arguments of ``calibrate`` that repeat this fit, the seed among them.
        constants: What the standards settled of the prior, as arguments of ``Spec``.
        diagnostics: The sampler's figures of merit, such as ``effective_size``.
        warnings: Each reason to doubt the result, with its remedy.
    """

    def predict(self, rows: Any, prob: float = 0.95, *, progress: bool = True, **reading: Any) -> pd.DataFrame:
        """``unknowns()`` for new readings, without sampling again. The fit does not change.

        Args:
            rows: The unknowns' readings with their times: anything that ``read`` takes, or a ``Data``.
            prob: The probability of each interval.
            progress: Show a bar during long work.
            reading: Any options of ``read``.
        """
        from dyncal_pymc.updating.predict import predicted

        found = predicted(self, read_more(rows, reading), Progress(progress))
        table = found.unknowns(prob, latest=True)
        raise_warnings(found.warnings)
        return table

    def update(
        self,
        rows: Any,
        *,
        refit: bool = False,
        checks: Mapping[str, Any] | None = None,
        false_alarm: float = FALSE_ALARM,
        priors: Mapping[str, Any] | None = None,
        progress: bool = True,
        **reading: Any,
    ) -> Self:
        """A new fit that includes new standards and unknowns. Its ``updates[-1]`` says how it was made.

        Rows that the fit has already are skipped. Each new calibration is judged as by ``monitor``, and an alarm is
        raised as a warning.

        Args:
            rows: Anything that ``read`` takes, or a ``Data``.
            refit: Sample afresh and revise every result. Otherwise those already reported stand.
            checks, false_alarm: As in ``monitor``.
            priors: For a loaded fit, your own priors again, which a file cannot hold.
            progress: Show a bar during long work.
            reading: Any options of ``read``.
        """
        from dyncal_pymc.updating.update import update

        fit = update(self, read_more(rows, reading), refit, checks, false_alarm, priors, Progress(progress))
        raise_warnings(text for text in fit.warnings if text in fit._history.passing or text not in self.warnings)
        return fit

    def monitor(
        self,
        rows: Any = None,
        *,
        checks: Mapping[str, Any] | None = None,
        false_alarm: float = FALSE_ALARM,
        latest: bool = False,
        progress: bool = True,
        **reading: Any,
    ) -> Chart:
        """A control chart: each calibration against its forecast, and each check sample against its known value.

        Args:
            rows: New readings to judge, which are not added. By default, the fit's own.
            checks: The known value of each label, or a pair of that and its standard uncertainty.
            false_alarm: The chance of an alarm at each point while the model holds.
            latest: Of the fit's own rows, only those that the last ``update`` added.
            progress: Show a bar during long work.
            reading: Any options of ``read``.
        """
        from dyncal_pymc.updating.monitor import monitor

        new = None if rows is None and not reading else read_more(rows, reading)
        chart = monitor(self, new, checks, false_alarm, latest, Progress(progress))
        raise_warnings(chart.warnings)
        return chart

    def forecast(self, x: Any, after: Any = None, *, n: int = 1, prob: float = 0.95) -> pd.DataFrame:
        """How well a sample of value ``x`` will be read, some time ``after`` the last calibration.

        Args:
            x: One value or several.
            after: One time or several: numbers, or for dates durations such as "6h". By default up to ten usual gaps.
            n: The number of readings of the sample.
            prob: The probability of each interval.

        Returns:
            For each value and time: the estimate will lie from ``lower`` to ``upper``, and so within ± ``uncertainty``
            of ``x``, with an ``sd``. The response will lie from ``y_lower`` to ``y_upper``.
        """
        from dyncal_pymc.planning.forecast import forecast

        return self._each(lambda fit: fit._warned(*forecast(fit._posterior("A forecast"), x, after, n, prob)))

    def recalibration_interval(self, x: Any, tolerance: float, *, n: int = 1, prob: float = 0.95) -> Any:
        """The longest time after the last calibration for which ``forecast`` is within ± ``tolerance`` at every ``x``.

        It is a number, or for dates a ``Timedelta``; infinity if the tolerance is never passed; and None, with a
        warning, if no gap is short enough. Several instruments give a dict by name.
        """
        from dyncal_pymc.planning.forecast import longest_gap

        if self.instruments:
            return {
                name: fit.recalibration_interval(x, tolerance, n=n, prob=prob) for name, fit in self.instruments.items()
            }
        return self._warned(*longest_gap(self._posterior("A recalibration interval"), x, tolerance, n, prob))

    def _warned[T](self, result: T, warnings: list[str]) -> T:
        raise_warnings(named(self.data.instruments[0], warnings) if self._member else warnings)
        return result

    def limits(
        self, alpha: float = 0.05, beta: float | None = None, *, k: float = 3.0, n: int = 1, blank: float = 0.0
    ) -> pd.DataFrame:
        """At each calibration: the ``critical_value``, ``detection_limit`` and ``quantification_limit``.

        Args:
            alpha: The chance that a blank reads above the critical value.
            beta: The chance that a sample at the detection limit reads below it. By default ``alpha``.
            k: At the quantification limit, a share 1 − ``alpha`` of readings is within 1/k of the value.
            n: The number of readings of a sample.
            blank: The value of a blank.
        """
        from dyncal_pymc.planning.detection_limits import limits

        return self._each(lambda fit: limits(fit, alpha, beta, k, n, blank))

    def design(
        self,
        working_range: Any,
        budget: int | None = None,
        *,
        schemes: Mapping[str, Any] | None = None,
        available: Any = None,
        levels: int | None = None,
        every: Any = None,
        prob: float = 0.95,
    ) -> "Design":
        """The standards that give the narrowest intervals, beside the present ones and any others.

        Args:
            working_range: The unknowns' value, or their lowest and highest.
            budget: The readings of standards in each run. By default as many as now.
            schemes: Others to compare, by name: each the values read in one run, with replicates repeated.
            available: The levels to choose from. By default, round values across the standards and the working range.
            levels: The fewest distinct levels. By default the curve's coefficients, which cannot show lack of fit.
            every: The time between runs. By default as now.
            prob: The probability of the intervals.
        """
        from dyncal_pymc.planning.design import design

        return design(self._posterior("A design"), working_range, budget, schemes, available, levels, every, prob)

    def forecast_scores(self, runs: int = 10, progress: bool = True) -> pd.DataFrame:
        """Leave-future-out scores for up to ``runs`` runs, spread over the later half of the record.

        The model is fitted anew to the runs before each. A reading's ``score`` is its log density under that forecast.
        """
        from dyncal_pymc.inference.leave_future_out import forecast_scores

        return forecast_scores(self, runs, progress)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The overview: the unknowns, the latest curve, its drift, and the residuals.

        For several instruments, each one's unknowns and drift.
        """
        return (_plots().several if self.instruments else _plots().overview)(self, figure)

    def plot_unknowns(self, sample: str | None = None, *, prob: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """The unknowns over time with their intervals and flags, or only those of one ``sample``."""
        return _plots().unknowns(self, ax, prob, sample)

    def plot_curve(self, time: Any = None, *, unknown: int | str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The curve at the calibration nearest ``time``, with the standards, and an unknown read on it.

        ``unknown`` is a row of ``unknowns()`` or a name in ``idata``. By default, the one nearest in time.
        """
        return _plots().curve(self, ax, time, unknown)

    def plot_drift(self, *, ax: Any = None) -> np.ndarray:
        """Offset, gain and any curvature over time, on an array of axes with one for each."""
        return _plots().drift(self, ax)

    def plot_residuals(self, by: str = "time", *, ax: "Axes | None" = None) -> "Axes":
        """``residuals()`` by ``"time"`` or by ``"level"``."""
        return _plots().residuals(self, ax, by)

    def plot_unknown(self, unknown: int | str = 0, *, prob: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """One unknown's posterior."""
        return _plots().unknown(self, ax, unknown, prob)

    def plot_vertex(self, time: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """The joint posterior of the vertex, at the calibration nearest ``time``."""
        return _plots().vertex(self, ax, time)

    def plot_forecast(
        self,
        x: Any,
        tolerance: float | None = None,
        *,
        until: Any = None,
        n: int = 1,
        prob: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The ``forecast`` uncertainty at each ``x`` as time passes, and where it meets a ``tolerance``."""
        from dyncal_pymc.plots import planning as plots

        return plots.forecast(self._posterior("A forecast"), x, tolerance, until, n, prob, ax)

    def plot_limits(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """``limits(**options)`` over time."""
        from dyncal_pymc.plots import planning as plots

        self._require_one()
        return plots.limits(self.limits(**options), ax)

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write one HTML file that needs no network: a verdict, the results, and the evidence. Returns its path."""
        from dyncal_pymc.report.page import write

        return write(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, whole or not at all. ``load`` restores the fit, and ArviZ can open it too."""
        from dyncal_pymc.saving.save import save

        save(self, path)
