"""``Fit``: what every method returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, printable, require_probability
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results import display

if TYPE_CHECKING:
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

    def criticism(self) -> list[str]: ...

    def idata(self) -> "DataTree": ...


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
        return table.reset_index(drop=True)

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ, in the units of the data. Built on first use."""
        return self._answer.idata()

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

    def _overview(self) -> display.Overview:
        shown = {"sir": ["x0_rule"], "static": ["window", "interval"]}.get(self.method, [])
        how = [
            self.method,
            *(f"{self.options[name]} {name}" for name in shown),
            *["filtered"] * (not self.options["smooth"]),
        ]
        title = f"Fit of a {self.spec.curve} curve by {', '.join(how)}: {printable(self.spec)}"
        description = f"{self.data.describe()}\n{display.diagnostics_line(self.diagnostics)}".strip()
        jumps = self.jumps() if self.spec.jumps else None
        return display.Overview(title, description, self._answer.parameters(), self.unknowns(), jumps, self.warnings)

    def __repr__(self) -> str:
        return self._overview().text()

    def _repr_html_(self) -> str:
        return self._overview().html()
