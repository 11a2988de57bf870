"""A posterior as standardised draws, and its summary in the user's units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.summary import summarise
from dyncal_pymc.core.unknowns import Paths
from dyncal_pymc.model.problem import Problem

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
