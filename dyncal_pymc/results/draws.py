"""A posterior as standardised draws, and its summary in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.curves import TERM_NAMES
from dyncal_pymc.core.summary import summarise
from dyncal_pymc.core.unknowns import Paths
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.results.criticism import model_warnings

if TYPE_CHECKING:
    from xarray import DataTree


@dataclass(frozen=True, eq=False)
class Draws:
    """``variables`` and ``statistics`` are shaped (chain, draw, ...).

    ``x0``, shaped (chain × draw, unknown), and ``flags`` follow ``problem.unknowns``, which holds only the unknowns
    that have a value.
    """

    problem: Problem
    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]
    x0: FloatArray
    paths: Paths
    flags: list[str]
    diagnostics: dict[str, Any] = field(default_factory=dict)

    @property
    def constants(self) -> dict[str, Any]:
        return self.problem.constants

    def curves(self) -> Iterator[FloatArray]:
        """Each block's coefficients at the standards' times, in the user's units. These paths gave ``x0``."""
        steps = np.searchsorted(self.paths.series.times, self.problem.series.times)
        return (self.problem.units.coefficients(block[:, steps]) for block in self.paths.coefficients())

    def coefficients(self) -> pd.DataFrame:
        mean = np.asarray(sum(block.sum(axis=0) for block in self.curves())) / len(self.x0)
        return pd.DataFrame(mean, self.problem.times, TERM_NAMES[: mean.shape[1]])

    def criticism(self) -> list[str]:
        return [*self.problem.warnings, *model_warnings(self.problem, self.variables)]

    def table(self, prob: float) -> pd.DataFrame:
        """``estimate``, ``sd``, ``lower``, ``upper`` and ``flag`` for each row of ``data.unknowns``."""
        scale, unknowns = self.problem.units.x, self.problem.data.unknowns
        quantiles, sd = summarise(self.x0, [0.5, (1 - prob) / 2, (1 + prob) / 2])
        estimate, lower, upper = scale.outward(quantiles)
        columns = {"estimate": estimate, "sd": sd * scale.spread, "lower": lower, "upper": upper}
        table = pd.DataFrame(columns, index=self.problem.rows).reindex(unknowns.index)
        flag = np.where(unknowns.n > 0, "no_root", "no_reading").astype(object)
        flag[self.problem.rows] = self.flags
        return table.assign(flag=pd.array(flag, dtype="str"))

    def parameters(self) -> pd.DataFrame:
        """The median and 95% interval of each single-valued variable."""
        rows = {
            name: np.quantile(self.problem.units.outward(name, draws), [0.5, 0.025, 0.975])
            for name, draws in self.variables.items()
            if draws.ndim == 2
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])

    def idata(self) -> "DataTree":
        from dyncal_pymc.results.tree import as_tree

        return as_tree(self)
