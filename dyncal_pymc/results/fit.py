"""``Fit``: what every method returns."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from dyncal_pymc.core.compiled import FloatArray, IntArray
from dyncal_pymc.data.output import write_table
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, printable, require_probability
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results import display
from dyncal_pymc.results.draws import Draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset, DataTree


class Answer(Protocol):
    """What a method found."""

    @property
    def constants(self) -> dict[str, Any]: ...

    @property
    def diagnostics(self) -> dict[str, Any]: ...

    def table(self, prob: float) -> pd.DataFrame: ...

    def coefficients(self) -> pd.DataFrame: ...

    def parameters(self) -> pd.DataFrame: ...

    def jumps(self) -> pd.DataFrame | None: ...

    @property
    def times(self) -> pd.Index: ...

    def responses(self, x: FloatArray, times: IntArray) -> FloatArray:
        """Some draws of the curve at ``x`` and at these places in ``times``, shaped (draw, time, x)."""

    def residuals(self) -> pd.Series: ...

    def budget(self) -> pd.DataFrame: ...

    def criticism(self) -> list[str]: ...

    def idata(self) -> "DataTree": ...


def _plots() -> Any:
    """Only a plot waits for matplotlib."""
    from dyncal_pymc.results import plots

    return plots


class Fit:
    """A calibration. ``calibrate`` makes one.

    Attributes:
        data: The readings.
        spec: The model, as it was given.
        options: The arguments of ``calibrate`` that repeat this fit, the seed among them.
        constants: What the standards settled of the prior, as arguments of ``Spec``.
        diagnostics: The sampler's figures of merit, such as ``effective_size``.
        warnings: Each reason to doubt the result, with its remedy.
    """

    def __init__(self, data: Data, spec: Spec, options: dict[str, Any], warnings: list[str], answer: Answer) -> None:
        self.data, self.spec, self.options, self.warnings, self._answer = data, spec, options, warnings, answer
        self.constants, self.diagnostics = answer.constants, answer.diagnostics
        self._saved_by: str | None = None

    @property
    def method(self) -> str:
        """The method that made this fit."""
        return str(self.options["method"])

    def unknowns(self, prob: float = 0.95) -> pd.DataFrame:
        """One row an unknown: ``time``, ``sample``, ``n``, ``estimate``, ``sd``, ``lower``, ``upper``, ``flag``.

        ``estimate`` is the posterior median, and the interval is equal-tailed with probability ``prob``. A static
        fit gives the root, its standard error and a confidence interval.
        """
        require_probability("prob", prob)
        table = pd.concat([self.data.unknowns[["time", "sample", "n"]], self._answer.table(prob)], axis=1)
        # What is left of replicates once some were below a limit or over the range is no fair sample of them.
        partly = self.data.unknown_readings.groupby("unknown").size().gt(table.n) & (table.n > 0)
        table["flag"] = table.flag.mask(partly, (table.flag + " readings_left_out").str.strip())
        return table.reset_index(drop=True)

    def export(self, path: str | os.PathLike[str], prob: float = 0.95) -> None:
        """Write ``unknowns(prob)`` as CSV, or as a workbook if the name ends in .xlsx. Labels stay text in both."""
        write_table(self.unknowns(prob), Path(path).expanduser())

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ, in the units of the data. Built on first use."""
        return self._answer.idata()

    def _posterior(self, purpose: str) -> Draws:
        if not isinstance(self._answer, Draws):
            raise DataError(
                f'{purpose} needs a posterior, which a static fit lacks. Use method="nuts", with '
                "Spec(drift=False) for a fixed curve."
            )
        return self._answer

    def add_pointwise(self) -> "DataTree":
        """Give ``idata`` the groups ``log_likelihood`` and ``posterior_predictive``, and return it.

        It has them already unless draws × standards is over 8 million.
        """
        from dyncal_pymc.results.tree import add_pointwise

        draws = self._posterior("A pointwise likelihood")
        if "log_likelihood" not in self.idata.children:
            add_pointwise(self.idata, draws)
        return self.idata

    def residuals(self) -> pd.DataFrame:
        """For each standard, its ``residual`` from what the others predict, in sds."""
        return self.data.standards[["time", "run", "x", "y"]].assign(residual=self._answer.residuals())

    def forecast_scores(self, runs: int = 10, progress: bool = True) -> pd.DataFrame:
        """Leave-future-out scores for up to ``runs`` runs, spread over the later half of the record.

        The model is fitted anew to the runs before each. A reading's ``score`` is its log density under that forecast.
        """
        from dyncal_pymc.studies.comparison import forecast_scores

        return forecast_scores(self, runs, progress)

    def budget(self) -> pd.DataFrame:
        """The unknowns' uncertainty by source: its typical ``sd`` in x, and its mean ``share`` of variance."""
        return self._answer.budget()

    def coefficients(self) -> pd.DataFrame:
        """The curve by time: its posterior mean, or each least-squares fit with its ``residual_sd`` and ``df``."""
        return self._answer.coefficients()

    def jumps(self, least: float = 0.5) -> pd.DataFrame:
        """The gaps between runs that hold a jump with a probability of at least ``least``.

        The jump came ``after`` one time and ``before`` the next. ``change`` is the posterior mean step in the
        response of the highest-reading standard.
        """
        if (table := self._answer.jumps()) is None:
            raise DataError("This fit did not look for jumps. Use Spec(jumps=True), or --jumps.")
        return table[table.probability >= least].reset_index(drop=True)

    def vertex(self) -> "Dataset":
        """Draws of the quadratic's turning point at each time: ``x`` is the paper's h, and ``y`` its k."""
        if self.spec.curve != "quadratic" or self.method == "static":
            raise DataError('A posterior of the vertex needs curve="quadratic", and a method other than "static".')
        curves = self.idata.posterior.coefficients
        intercept, slope, curvature = (curves.sel(term=term, drop=True) for term in curves.term.to_numpy())
        x = -slope / (2 * curvature)
        y = intercept + slope * x / 2
        return (10**x if self.spec.log_x else x).to_dataset(name="x").assign(y=10**y if self.spec.log_y else y)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The overview: the unknowns, the latest curve, its drift, and the residuals."""
        return _plots().overview(self, figure)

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

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write one HTML file that needs no network: a verdict, the results, and the evidence. Returns its path."""
        from dyncal_pymc.report.page import write

        return write(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, whole or not at all. ``load`` restores the fit, and ArviZ can open it too."""
        from dyncal_pymc.results.storage import save

        save(self, path)

    def _overview_title(self) -> str:
        shown = {"sir": ["x0_rule"], "static": ["window", "interval"]}.get(self.method, [])
        how = [
            self.method,
            *(f"{self.options[name]} {name}" for name in shown),
            *["filtered"] * (not self.options["smooth"]),
        ]
        return f"Fit of a {self.spec.curve} curve by {', '.join(how)}: {printable(self.spec)}"

    def _overview(self) -> display.Overview:
        description = f"{self.data.describe()}\n{display.diagnostics_line(self.diagnostics)}".strip()
        jumps = self.jumps() if self.spec.jumps else None
        return display.Overview(
            self._overview_title(), description, self._answer.parameters(), self.unknowns(), jumps, self.warnings
        )

    def __repr__(self) -> str:
        return self._overview().text()

    def _repr_html_(self) -> str:
        return self._overview().html()
