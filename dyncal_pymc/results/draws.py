"""A posterior as standardised draws, and its summary in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyncal_pymc.core.compiled import FloatArray, IntArray, in_threads
from dyncal_pymc.core.curves import TERM_NAMES, heights
from dyncal_pymc.core.histories import Paths
from dyncal_pymc.core.scaling import Scale
from dyncal_pymc.core.summary import summarise
from dyncal_pymc.errors import printable
from dyncal_pymc.model.axes import standardised_x
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.shapes import PART_NAMES
from dyncal_pymc.results.budget import budget
from dyncal_pymc.results.convergence import NUISANCES
from dyncal_pymc.results.criticism import model_warnings
from dyncal_pymc.results.flags import track_warnings
from dyncal_pymc.results.jumps import jump_table
from dyncal_pymc.results.pointwise import residuals

if TYPE_CHECKING:
    from xarray import DataTree

PLOT_DRAWS = 600


@dataclass(frozen=True, eq=False)
class Draws:
    """``variables`` and ``statistics`` are shaped (chain, draw, ...).

    ``x0``, shaped (chain × draw, unknown), and ``flags`` follow ``problem.unknowns``, which holds only the unknowns
    that have a value. ``standards_paths`` are those of the standards alone, which only a joint fit has apart.
    """

    problem: Problem
    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]
    x0: FloatArray
    paths: Paths
    standards_paths: Paths
    flags: list[str]
    diagnostics: dict[str, Any] = field(default_factory=dict)

    @property
    def constants(self) -> dict[str, Any]:
        return self.problem.constants

    @property
    def term_names(self) -> list[str]:
        return list(TERM_NAMES[: self.paths.layout.terms]) if self.problem.logistic is None else ["baseline", "height"]

    @property
    def labels(self) -> dict[str, tuple[str, Any]]:
        """The dimension and coordinates of each of our variables that holds several values."""
        problem, layout, parts = self.problem, self.paths.layout, ("part", PART_NAMES[self.problem.spec.curve])
        labels = {"drift_sd": parts, "run_sd": parts, "noise_weight": ("reading", layout.row)}
        labels["jump_scale"] = ("gap", self.times[np.searchsorted(problem.series.times, layout.gaps[:, 1])])
        ours = {name: label for name, label in labels.items() if name in self.paths.parameters}
        return ours | ({"track_sd": ("track", list(map(printable, problem.tracks)))} if problem.unknowns.walks else {})

    @property
    def times(self) -> pd.Index:
        return self.problem.times

    @property
    def _steps(self) -> IntArray:
        """The filter's step at each of ``times``."""
        layout = self.paths.layout
        read = layout.step[layout.which < 0]
        return read[np.searchsorted(layout.times[read], self.problem.series.times, side="right") - 1]

    def curves(self) -> Iterator[FloatArray]:
        """Each block's coefficients at the standards' times, in the user's units. These paths gave ``x0``."""
        units = self.problem.units if self.problem.logistic is None else self.problem.units._replace(x=Scale())
        return (units.coefficients(block) for block in self.paths.coefficients(self._steps))

    def responses(self, x: FloatArray, times: IntArray) -> FloatArray:
        few, units, steps = self.paths.about(PLOT_DRAWS), self.problem.units, self._steps[times]
        values = standardised_x(x, units.x)

        def work(rows: slice) -> FloatArray:
            curves = few.curves(rows, few.layout.times[steps], few.layout.group[steps])[0]
            found = heights(
                curves, np.repeat(np.arange(len(steps)), len(x)), np.tile(values, (len(curves), len(steps)))
            )
            return found.reshape(len(curves), len(steps), len(x))

        return units.y.outward(np.concatenate(list(in_threads(work, few.blocks()))))

    def residuals(self) -> pd.Series:
        return pd.Series(residuals(self.problem, self.standards_paths), self.problem.standards.index)

    def budget(self) -> pd.DataFrame:
        return budget(self.problem, self.standards_paths, self.x0)

    def coefficients(self) -> pd.DataFrame:
        mean = np.asarray(sum(block.sum(axis=0) for block in self.curves())) / len(self.x0)
        return pd.DataFrame(mean, self.problem.times, self.term_names)

    @cached_property
    def _jumps(self) -> pd.DataFrame:
        return jump_table(self.problem, self.standards_paths)

    def jumps(self) -> pd.DataFrame | None:
        return self._jumps if self.problem.spec.jumps else None

    def criticism(self) -> list[str]:
        problem = self.problem
        return [*problem.warnings, *model_warnings(problem, self.standards_paths), *track_warnings(problem, self.flags)]

    def table(self, prob: float) -> pd.DataFrame:
        """``estimate``, ``sd``, ``lower``, ``upper`` and ``flag`` for each row of ``data.unknowns``."""
        scale, unknowns = self.problem.units.x, self.problem.data.unknowns
        quantiles, sd = summarise(self.x0, [0.5, (1 - prob) / 2, (1 + prob) / 2], scale.outward)
        estimate, lower, upper = quantiles
        columns = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}
        table = pd.DataFrame(columns, index=self.problem.rows).reindex(unknowns.index)
        flag = np.where(unknowns.n > 0, "no_root", "no_reading").astype(object)
        flag[self.problem.rows] = self.flags
        return table.assign(flag=pd.array(flag, dtype="str"))

    def chains(self) -> dict[str, FloatArray]:
        """Each of the instrument's few parameters in the user's units, shaped (chain, draw)."""
        found, labelled = {}, self.labels
        for name, draws in self.variables.items():
            dimension, labels = labelled.get(name, ("", []))
            if draws.ndim == 2 and name not in NUISANCES:
                found[name] = self.problem.units.outward(name, draws)
            elif dimension in ("part", "track"):
                columns = np.moveaxis(self.problem.units.outward(name, draws), -1, 0)
                found |= {f"{name}[{label}]": column for label, column in zip(labels[:10], columns, strict=False)}
        return found

    def parameters(self) -> pd.DataFrame:
        """The median and 95% interval of each of ``chains``."""
        rows = {name: np.quantile(draws, [0.5, 0.025, 0.975]) for name, draws in self.chains().items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])

    def idata(self) -> "DataTree":
        from dyncal_pymc.results.tree import as_tree

        return as_tree(self)
