"""``Fit``: what every method returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import require_probability
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results import display

if TYPE_CHECKING:
    from xarray import DataTree


class Answer(Protocol):
    """What a method found."""

    def table(self, prob: float) -> pd.DataFrame: ...

    def parameters(self) -> pd.DataFrame: ...

    def idata(self) -> "DataTree": ...


class Fit:
    """A calibration. ``calibrate`` makes one.

    Attributes:
        data: The readings.
        spec: The model, as it was given.
        options: The arguments of ``calibrate`` that repeat this fit, the seed among them.
        constants: What the standards settled of the prior, as arguments of ``Spec``.
        warnings: Each reason to doubt the result, with its remedy.
    """

    def __init__(
        self,
        data: Data,
        spec: Spec,
        options: dict[str, Any],
        constants: dict[str, Any],
        warnings: list[str],
        answer: Answer,
    ) -> None:
        self.data, self.spec, self.options, self.constants, self.warnings = (
            data,
            spec,
            options,
            constants,
            warnings,
        )
        self._answer = answer

    @property
    def method(self) -> str:
        """The method that made this fit."""
        return str(self.options["method"])

    def unknowns(self, prob: float = 0.95) -> pd.DataFrame:
        """One row an unknown: ``time``, ``sample``, ``n``, ``estimate``, ``sd``, ``lower``, ``upper``, ``flag``.

        ``estimate`` is the posterior median, and the interval is equal-tailed with probability ``prob``.
        """
        require_probability("prob", prob)
        table = pd.concat([self.data.unknowns[["time", "sample", "n"]], self._answer.table(prob)], axis=1)
        return table.reset_index(drop=True)

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ, in the units of the data. Built on first use."""
        return self._answer.idata()

    def _overview(self) -> display.Overview:
        how = f"{self.method}{'' if self.options.get('smooth', True) else ', filtered'}"
        title = f"Fit of a {self.spec.curve} curve by {how}"
        return display.Overview(title, self.data.describe(), self._answer.parameters(), self.unknowns(), self.warnings)

    def __repr__(self) -> str:
        return self._overview().text()

    def _repr_html_(self) -> str:
        return self._overview().html()
