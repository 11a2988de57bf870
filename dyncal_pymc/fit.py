"""``Fit``: what every method returns, and all that can be done with it.

This file is the user's view. Each method states its arguments and hands the work to the folder that does it:
``results``, ``updating``, ``planning``, ``plots``, ``report`` or ``saving``. They
are imported only when used, so a fit that is never plotted does not wait for matplotlib.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, require_count
from dyncal_pymc.findings import raise_warnings
from dyncal_pymc.io.reading.reader import read_more
from dyncal_pymc.io.writing import Target, write_table
from dyncal_pymc.progress import Progress
from dyncal_pymc.results import overview, run_curves
from dyncal_pymc.results.check_scores import FALSE_ALARM
from dyncal_pymc.results.combining import combined
from dyncal_pymc.results.display import Shown
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.run_curves import require_vertex, vertex_draws
from dyncal_pymc.updating.control_chart import Chart

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset, DataTree

    from dyncal_pymc.planning.design import Design
    from dyncal_pymc.report.checks import Validated


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Shown, FitResults):
    """A calibration. ``calibrate`` makes one, and ``load`` restores one.

    The examples assume ``import dyncal_pymc as dc``, with NumPy as ``np`` and pandas as ``pd``.

    Attributes:
        data: The readings.
        spec: The model, with the curve and axes that were chosen if it left them open.
        options: The arguments of ``calibrate`` that repeat this fit, the seed among them.
        findings: Each of ``warnings`` as a record, with a ``code`` and a ``severity``.
    """

    _loaded_from: tuple[Path, ...] = ()

    @classmethod
    def of(cls, results: FitResults, loaded_from: tuple[Path, ...] = ()) -> Self:
        """Return the results as a fit. ``loaded_from`` is a saved fit that it must never replace with an export."""
        held = {each.name: getattr(results, each.name) for each in fields(FitResults) if each.init}
        return cls(**held, _loaded_from=loaded_from)

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        return overview.paragraphs(self)

    # Results.

    def combined(self, prob: float = 0.95, *, within: Any = None) -> pd.DataFrame:
        """Return one value for each sample that several instruments read, under one label and ``within`` so much time.

        The columns are those of ``unknowns``, with the number of ``instruments``.

        Examples:
            >>> tables = [dc.simulate(5, seed=k).table.assign(instrument=f"no. {k}") for k in (1, 2)]
            >>> fit = dc.calibrate(pd.concat(tables), draws=200, seed=1)
            >>> fit.combined().instruments.tolist()
            [2, 2, 2, 2, 2]
        """
        return combined(self, prob, within)

    def shapes(self, prob: float = 0.95) -> pd.DataFrame:
        """Return, for a logistic curve: each run's ``midpoint`` and ``hill_slope``, and a 5pl's ``asymmetry``.

        There is a row for each run and ``parameter``, with its ``estimate`` and an interval.

        Examples:
            >>> x = np.geomspace(1, 1000, 8)
            >>> plate = dc.Data.from_arrays(x, (x / (x + 30)).round(3))
            >>> shapes = dc.calibrate(plate, dc.Spec("4pl"), "static").shapes()
            >>> shapes.estimate.round().tolist()
            [30.0, 1.0]
        """
        return self.each(lambda member: run_curves.shapes(member, prob))

    def efficiency(self, prob: float = 0.95) -> pd.DataFrame:
        """For qPCR, with Cq as a line in log x: each run's ``slope``, and its ``efficiency`` in per cent.

        ``flag`` is "low" or "high" if the whole interval lies outside 90 to 110%.

        Examples:
            >>> plate = dc.Data.from_arrays([10, 100, 1000, 10000], [34.7, 31.3, 28.1, 24.7])
            >>> fit = dc.calibrate(plate, dc.Spec("linear", log_x=True), "static")
            >>> fit.efficiency().efficiency.round().tolist()
            [100.0]
        """
        return self.each(lambda member: run_curves.efficiency(member, prob))

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ, in the units of the data. Built on first use."""
        from dyncal_pymc.results.inference_data import inference_data

        return inference_data(self)

    def add_pointwise(self) -> "DataTree":
        """Give ``idata`` the groups ``log_likelihood`` and ``posterior_predictive``, and return it.

        It has them already unless draws × standards is over 8 million.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.add_pointwise()["log_likelihood"]["y"].shape
            (4, 1000, 21)
        """
        from dyncal_pymc.results.inference_data import add_pointwise

        posterior = self.posterior("A pointwise likelihood")
        if "log_likelihood" not in self.idata.children:
            add_pointwise(self.idata, posterior)
        return self.idata

    def add_prior(self, draws: int = 1000) -> "DataTree":
        """Give ``idata`` the groups ``prior``, ``log_prior`` and ``prior_predictive``, and return it.

        ``az.plot_prior_posterior`` and ``az.psense_summary`` need them. The simulated records all begin at the typical
        fitted curve, because the first curve's own prior is too vague to show anything.

        Args:
            draws: The number of draws from the prior.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.add_prior(200)["prior_predictive"]["y"].shape
            (1, 200, 21)
        """
        from dyncal_pymc.inference.prior_checks.prior_groups import add_prior

        require_count("draws", draws, 2)
        self.posteriors("A check of the priors")
        add_prior(self.idata, self, draws)
        return self.idata

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model that was sampled, in the units of the data. It has the unknowns only for ``method="joint"``.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), seed=1)
            >>> fit.model.free_RVs
            [noise_var, drift_var]
        """
        from dyncal_pymc.pymc_model.building import model_of

        if self.has_several or self.is_member:
            raise DataError(
                "Several instruments have no one set of units, so there is no model in them. For one instrument by "
                "itself, use dc.build_model(fit.data.by_instrument[name], fit.spec)."
            )
        model, _ = model_of(self.posterior("A PyMC model").problem, joint=self.method == "joint")
        return model

    def vertex(self) -> "Dataset":
        """Return draws of the quadratic's turning point at each time: ``x`` is the paper's h, and ``y`` its k.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.vertex().x.dims
            ('chain', 'draw', 'time')
        """
        require_vertex(self)
        return vertex_draws(self.idata.posterior.coefficients, self.spec)

    # New readings.

    def _new_rows(self, rows: Any, reading: Mapping[str, Any]) -> Data:
        new = read_more(rows, reading, self.data, self.spec.covariates)
        if not isinstance(rows, Data):
            raise_warnings(new.reading.findings)
        return new

    def predict(self, rows: Any, prob: float = 0.95, *, progress: bool = True, **reading: Any) -> pd.DataFrame:
        """``unknowns()`` for new readings, without sampling again. The fit does not change.

        Args:
            rows: The unknowns' readings with their times: anything that ``read`` takes, or a ``Data``.
            prob: The probability of each interval.
            progress: Show a bar during long work.
            reading: Options of ``read``, where they differ from those with which the fit's own record was read.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.predict(pd.DataFrame({"time": [1], "y": [137.0]})).estimate.round().tolist()
            [10.0]
        """
        from dyncal_pymc.updating.predict import predict

        found = predict(self, self._new_rows(rows, reading), Progress(progress))
        table = found.unknowns(prob, latest=True)
        raise_warnings(found.findings)
        return table

    def update(
        self,
        rows: Any,
        *,
        refit: bool = False,
        admit: bool = False,
        checks: Mapping[str, Any] | None = None,
        false_alarm: float = FALSE_ALARM,
        priors: Mapping[str, Any] | None = None,
        progress: bool = True,
        **reading: Any,
    ) -> Self:
        """Return a new fit that includes new standards and unknowns. Its ``updates[-1]`` says how it was made.

        Rows that the fit has already are skipped. Each new calibration is judged as by ``monitor``, and an alarm is
        raised as a warning. One that fails grossly is held out, unless the next confirms that the instrument changed.

        Args:
            rows: Anything that ``read`` takes, or a ``Data``.
            refit: Fit the whole record again and revise every result. Otherwise reported results do not change.
            admit: Take in every calibration among ``rows``, even one that fails grossly or is held out already.
            checks, false_alarm: As in ``monitor``.
            priors: For a loaded fit, your own priors again, which a file cannot hold.
            progress: Show a bar during long work.
            reading: Options of ``read``, where they differ from those with which the fit's own record was read.

        Examples:
            >>> table = dc.simulate(21, seed=1).table
            >>> fit = dc.calibrate(table[table.time <= 20], seed=1)
            >>> len(fit.update(table[table.time == 21]).unknowns())
            21
        """
        from dyncal_pymc.updating.update import update

        new = self._new_rows(rows, reading)
        updated = update(self, new, refit, admit, checks, false_alarm, priors, Progress(progress))
        # A warning that still stands was raised when it first arose.
        raise_warnings(each for each in updated.findings if each.stage == "update" or each not in self.findings)
        return self.of(updated, self._loaded_from)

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
        """Return a control chart: each calibration against its forecast, and each check sample against its known value.

        Args:
            rows: New readings to judge, which are not added. By default, the fit's own.
            checks: The known value of each label, or a pair of that and its standard uncertainty. The record's own
                checks are charted without this.
            false_alarm: The chance of an alarm at each point while the model holds.
            latest: Of the fit's own rows, only those that the last ``update`` added.
            progress: Show a bar during long work.
            reading: Options of ``read``, where they differ from those with which the fit's own record was read.

        Examples:
            >>> table = dc.simulate(21, seed=1).table
            >>> fit = dc.calibrate(table[table.time <= 20], seed=1)
            >>> fit.monitor(table[table.time == 21].eval("y = 1.5 * y")).alarm
            True
        """
        from dyncal_pymc.updating.monitor import monitor

        new = None if rows is None and not reading else self._new_rows(rows, reading)
        chart = monitor(self, new, checks, false_alarm, latest, Progress(progress))
        raise_warnings(chart.findings)
        return chart

    # Looking ahead.

    def forecast(self, x: ArrayLike, after: Any = None, *, n: int = 1, prob: float = 0.95) -> pd.DataFrame:
        """Return how well a sample of value ``x`` will be read, some time ``after`` the last calibration.

        Args:
            x: One value or several.
            after: One time or several: numbers, or for dates durations such as "6h". By default up to ten usual gaps.
            n: The number of readings of the sample.
            prob: The probability of each interval.

        Returns:
            A row for each value and time. The estimate will lie from ``lower`` to ``upper``, and so within
            ± ``uncertainty`` of ``x``, with an ``sd``. The response will lie from ``y_lower`` to ``y_upper``.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> fit.forecast(x=40, after=[1, 100]).uncertainty.is_monotonic_increasing
            True
        """
        from dyncal_pymc.planning.forecast import forecast

        raise_warnings(self.failures)
        return self.each(lambda member: forecast(member, x, after, n, prob))

    def recalibration_interval(self, x: ArrayLike, tolerance: float, *, n: int = 1, prob: float = 0.95) -> Any:
        """Return the longest time after a calibration for which ``forecast`` is within ± ``tolerance`` at every ``x``.

        It is a number, or for dates a ``Timedelta``; infinity if the tolerance is never passed; and None, with a
        warning, if no gap is short enough. Several instruments give a dict by name.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> gap = fit.recalibration_interval(x=40, tolerance=3)
        """
        from dyncal_pymc.planning.forecast import recalibration_interval

        raise_warnings(self.failures)
        if not self.has_several:
            return recalibration_interval(self, x, tolerance, n, prob)
        return {name: recalibration_interval(own, x, tolerance, n, prob) for name, own in self.instruments.items()}

    def limits(
        self,
        alpha: float = 0.05,
        beta: float | None = None,
        *,
        k: float = 3.0,
        n: int = 1,
        blank: float = 0.0,
        overall: bool = False,
    ) -> pd.DataFrame:
        """At each calibration: the ``critical_value``, ``detection_limit`` and ``quantification_limit``.

        Args:
            alpha: The chance that a blank reads above the critical value.
            beta: The chance that a sample at the detection limit reads below it. By default ``alpha``.
            k: At the quantification limit, a share 1 − ``alpha`` of readings is within 1/k of the value.
            n: The number of readings of a sample.
            blank: The value of a blank.
            overall: Give one row for the method, with the median of each limit.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), seed=1)
            >>> fit.limits().detection_limit.round().tolist()
            [1.0]
        """
        from dyncal_pymc.planning.detection_limits import limits, of_method

        raise_warnings(self.failures)
        summary = of_method if overall else pd.DataFrame
        return self.each(lambda member: summary(limits(member, alpha, beta, k, n, blank)))

    def design(
        self,
        working_range: ArrayLike,
        budget: int | None = None,
        *,
        schemes: Mapping[str, ArrayLike] | None = None,
        available: ArrayLike | None = None,
        levels: int | None = None,
        every: Any = None,
        prob: float = 0.95,
    ) -> "Design":
        """Return the standards that give the narrowest intervals, beside the present ones and any others.

        Args:
            working_range: The unknowns' value, or their lowest and highest.
            budget: The readings of standards in each run. By default as many as now.
            schemes: Others to compare, by name: each the values read in one run, with replicates repeated.
            available: The levels to choose from. By default, round values across the standards and the working range.
            levels: The fewest distinct levels. By default the curve's coefficients, which cannot show lack of fit.
            every: The time between runs. By default as now.
            prob: The probability of the intervals.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> int(fit.design(working_range=(5, 15), budget=8).recommended.replicates.sum())
            8
        """
        from dyncal_pymc.planning.design import design

        posterior = self.posterior("A design")
        raise_warnings(self.failures)
        return design(posterior, working_range, budget, schemes, available, levels, every, prob)

    def forecast_scores(self, runs: int = 10, progress: bool = True) -> pd.DataFrame:
        """Leave-future-out scores for up to ``runs`` runs, spread over the later half of the record.

        The model is fitted again to the runs before each. A reading's ``score`` is its log density under that forecast.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> len(fit.forecast_scores(runs=2))
            10
        """
        from dyncal_pymc.inference.leave_future_out import forecast_scores

        return forecast_scores(self, runs, progress)

    # Plots.

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the overview: the unknowns, the latest curve, its drift, and the residuals.

        For several instruments, each one's unknowns and drift.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> figure = fit.plot()
        """
        from dyncal_pymc.plots.overview import plot_overview

        return plot_overview(self, figure)

    def plot_unknowns(self, sample: str | None = None, *, prob: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Draw the unknowns over time with their intervals and flags, or only those of one ``sample``.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> ax = fit.plot_unknowns(prob=0.9)
        """
        from dyncal_pymc.plots.unknowns import plot_unknowns

        return plot_unknowns(self, ax, prob, sample)

    def plot_curve(self, time: Any = None, *, unknown: int | str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve at the calibration nearest ``time``, with the standards, and an unknown read on it.

        ``unknown`` is a row of ``unknowns()`` or a name in ``idata``. By default, the one nearest in time.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.plot_curve().get_xlabel()
            'Cd (ppb)'
        """
        from dyncal_pymc.plots.curve import plot_curve

        return plot_curve(self, ax, time, unknown)

    def plot_drift(self, *, ax: Any = None) -> np.ndarray:
        """Offset, gain and any curvature over time, on an array of axes with one for each.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> offset, gain, curvature = fit.plot_drift()
        """
        from dyncal_pymc.plots.drift import plot_drift

        return plot_drift(self, ax)

    def plot_drift_parts(self, *, until: Any = None, figure: "Figure | None" = None) -> "Figure":
        """Draw the drift of offset and gain, whole and part by part, with its forecast.

        That runs for a time ``until`` after the last calibration. By default, a quarter of the record's length.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> figure = fit.plot_drift_parts(until=10)
        """
        from dyncal_pymc.plots.drift_parts import plot_drift_parts

        raise_warnings(self.failures)
        return plot_drift_parts(self.posterior("A picture of the drift's parts"), until, figure)

    def plot_residuals(self, by: str = "time", *, ax: "Axes | None" = None) -> "Axes":
        """``residuals()`` by ``"time"`` or by ``"level"``.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> ax = fit.plot_residuals(by="level")
        """
        from dyncal_pymc.plots.residuals import plot_residuals

        return plot_residuals(self, ax, by)

    def plot_prior_predictive(self, figure: "Figure | None" = None) -> "Figure":
        """Curves and readings simulated from the priors, about the typical fitted curve, beside the real readings.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> figure = fit.plot_prior_predictive()
        """
        from dyncal_pymc.plots.predictive import from_prior, plot_predictive

        return plot_predictive(self, from_prior(self), figure)

    def plot_posterior_predictive(self, figure: "Figure | None" = None) -> "Figure":
        """This instrument's curves, and each standard as all the others predict it, beside the real readings.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> figure = fit.plot_posterior_predictive()
        """
        from dyncal_pymc.plots.predictive import from_posterior, plot_predictive

        return plot_predictive(self, from_posterior(self), figure)

    def plot_unknown(self, unknown: int | str = 0, *, prob: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Draw one unknown's posterior.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> ax = fit.plot_unknown("unknown")
        """
        from dyncal_pymc.plots.unknowns import plot_unknown

        return plot_unknown(self, ax, unknown, prob)

    def plot_vertex(self, time: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the joint posterior of the vertex, at the calibration nearest ``time``.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> ax = fit.plot_vertex()
        """
        from dyncal_pymc.plots.curve import plot_vertex

        self.require_one()
        return plot_vertex(self, self.vertex(), ax, time)

    def plot_forecast(
        self,
        x: ArrayLike,
        tolerance: float | None = None,
        *,
        until: Any = None,
        n: int = 1,
        prob: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the ``forecast`` uncertainty at each ``x`` as time passes, and where it meets a ``tolerance``.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> ax = fit.plot_forecast(x=[20, 80], tolerance=3)
        """
        from dyncal_pymc.plots.planning import plot_forecast

        raise_warnings(self.failures)
        return plot_forecast(self.posterior("A forecast"), x, tolerance, until, n, prob, ax)

    def plot_limits(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """``limits(**options)`` over time.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> ax = fit.plot_limits(alpha=0.01)
        """
        from dyncal_pymc.plots.planning import plot_limits

        self.require_one()
        return plot_limits(self.limits(**options), self.data, ax)

    # Files.

    def _target(self, path: str | os.PathLike[str], overwrite: bool, *inputs: Path) -> Target:
        return Target(Path(path).expanduser(), overwrite, inputs, self.data.reading.fingerprints)

    def export(self, path: str | os.PathLike[str], prob: float = 0.95, *, overwrite: bool = False) -> None:
        """Write ``unknowns(prob)`` as CSV, or as a workbook if the name ends in .xlsx. Labels stay text in both.

        A file that exists is replaced only with ``overwrite``, and one that the fit was read from never is.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.export("results.xlsx")
        """
        target = self._target(path, overwrite, *self._loaded_from)
        write_table(self.unknowns(prob), target)

    def report(
        self,
        path: str | os.PathLike[str] = "report.html",
        *,
        validation: "Validated | None" = None,
        overwrite: bool = False,
    ) -> Path:
        """Write one HTML file that needs no network: a verdict, the results, and the evidence. Returns its path.

        Args:
            path: Where to write it.
            validation: What ``validate`` gives for this record, with this fit's spec among its own. The report then
                shows how well hidden standards were found.
            overwrite: Replace a file that exists, unless the fit was read from it.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.report("cadmium.html").name
            'cadmium.html'
        """
        from dyncal_pymc.report.page import write

        target = self._target(path, overwrite, *self._loaded_from)
        write(self, target, validation)
        return target.path

    def save(self, path: str | os.PathLike[str], *, compact: bool = False, overwrite: bool = False) -> None:
        """Write one netCDF file, whole or not at all. ``load`` restores the fit, and ArviZ can open it too.

        Args:
            path: Where to write it.
            compact: Leave out the unknowns' draws, which are most of the file. The table of results is kept exactly,
                and ``predict``, ``update`` and ``report`` still work. A fit from a compact file stays compact.
            overwrite: Replace a file that exists, such as the one that this fit was loaded from. A file of its
                readings is never replaced.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.save("fit.nc", compact=True)
            >>> dc.load("fit.nc").unknowns().equals(fit.unknowns())
            True
        """
        from dyncal_pymc.saving.file_format import ONE_AT_A_TIME
        from dyncal_pymc.saving.writing import save

        with ONE_AT_A_TIME:
            save(self, lambda: self.idata, self._target(path, overwrite), compact)


def load(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that ``Fit.save`` wrote, in this release or an earlier one.

    Raises:
        DataError: The file is damaged, is not a saved fit, or comes from a later release.

    Examples:
        >>> dc.calibrate(dc.example("cadmium"), seed=1).save("fit.nc")
        >>> dc.load("fit.nc").method
        'nuts'
    """
    from dyncal_pymc.saving.restoring import restore

    results, idata = restore(path)
    fit = Fit.of(results, (Path(path).expanduser().absolute(),))
    if idata is not None:
        vars(fit)["idata"] = idata
    return fit
