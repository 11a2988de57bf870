"""A posterior as standardised draws, and its summary in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.curves import TERM_NAMES
from dyncal_pymc.core.histories import Paths
from dyncal_pymc.core.scaling import Scale
from dyncal_pymc.core.summary import summarise
from dyncal_pymc.errors import printable
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.shapes import PART_NAMES
from dyncal_pymc.results.criticism import model_warnings
from dyncal_pymc.results.jumps import jump_table

if TYPE_CHECKING:
    from xarray import DataTree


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
        parts = ("part", PART_NAMES[self.problem.spec.curve])
        labels = {"drift_sd": parts, "run_sd": parts, "noise_weight": ("reading", self.paths.layout.row)}
        ends = self.problem.times[np.searchsorted(self.problem.series.times, self.paths.layout.gaps[:, 1])]
        labels = {
            name: label
            for name, label in (labels | {"jump_scale": ("gap", ends)}).items()
            if name in self.paths.parameters
        }
        return labels | (
            {"track_sd": ("track", list(map(printable, self.problem.tracks)))} if self.problem.unknowns.walks else {}
        )

    def curves(self) -> Iterator[FloatArray]:
        """Each block's coefficients at the standards' times, in the user's units. These paths gave ``x0``."""
        layout, units = self.paths.layout, self.problem.units
        read = layout.step[layout.which < 0]
        steps = read[np.searchsorted(layout.times[read], self.problem.series.times, side="right") - 1]
        units = units if self.problem.logistic is None else units._replace(x=Scale())
        return (units.coefficients(block) for block in self.paths.coefficients(steps))

    def coefficients(self) -> pd.DataFrame:
        mean = np.asarray(sum(block.sum(axis=0) for block in self.curves())) / len(self.x0)
        return pd.DataFrame(mean, self.problem.times, self.term_names)

    @cached_property
    def _jumps(self) -> pd.DataFrame:
        return jump_table(self.problem, self.standards_paths)

    def jumps(self) -> pd.DataFrame | None:
        return self._jumps if self.problem.spec.jumps else None

    def criticism(self) -> list[str]:
        return [*self.problem.warnings, *model_warnings(self.problem, self.standards_paths)]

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

    def parameters(self) -> pd.DataFrame:
        """The median and 95% interval of each of the instrument's few parameters."""
        rows = dict[str, Any]()
        for name, draws in self.variables.items():
            dimension, labels = self.labels.get(name, ("", []))
            if name != "tail_weight" and (draws.ndim == 2 or dimension in ("part", "track")):
                quantiles = np.quantile(self.problem.units.outward(name, draws), [0.5, 0.025, 0.975], axis=(0, 1)).T
                rows |= {f"{name}[{label}]": row for label, row in zip(labels[:10], quantiles, strict=False)} or {
                    name: quantiles
                }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])

    def idata(self) -> "DataTree":
        from dyncal_pymc.results.tree import as_tree

        return as_tree(self)
