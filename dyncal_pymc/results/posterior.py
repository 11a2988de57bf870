"""A posterior as standardised draws, and its summary in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.diagnostics.convergence import NUISANCES
from dyncal_pymc.diagnostics.flags import track_warnings
from dyncal_pymc.diagnostics.model_checks import model_warnings
from dyncal_pymc.diagnostics.pointwise import residuals
from dyncal_pymc.errors import printable
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.axes import standardised_x
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.model.shapes import PART_NAMES
from dyncal_pymc.polynomials import TERM_NAMES
from dyncal_pymc.results.budget import budget
from dyncal_pymc.results.jumps import jump_table
from dyncal_pymc.results.quantiles import summarise
from dyncal_pymc.statespace.linear_system import FilterState
from dyncal_pymc.threads import in_threads

if TYPE_CHECKING:
    from xarray import DataTree

PLOT_DRAWS = 600
# The variables that the second stage draws.
POOLING = ("x0_mean", "x0_sd", "track_sd")


def flattened(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays shaped (chain, draw, ...) with their chains end to end."""
    return {name: np.ascontiguousarray(draws).reshape(-1, *draws.shape[2:]) for name, draws in arrays.items()}


class WeightedDraws(NamedTuple):
    """The sampler's own draws, each with its importance weight and its filter, and those ``chosen`` by the weights.

    Updates go on from these, because resampling what was resampled would lose a few draws each time.
    """

    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]
    log_weights: FloatArray
    ends: FilterState
    chosen: IntArray


@dataclass(frozen=True, eq=False)
class Posterior:
    """``variables`` and ``statistics`` are shaped (chain, draw, ...).

    ``x0``, shaped (chain × draw, unknown), and ``flags`` follow ``problem.unknowns``, which holds only the unknowns
    that have a value. ``standards_paths`` are those of the standards alone, which only a joint fit has apart.
    """

    problem: Problem
    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]
    x0: FloatArray
    paths: CurvePaths
    standards_paths: CurvePaths
    flags: list[str]
    diagnostics: dict[str, Any] = field(default_factory=dict)
    pool: WeightedDraws | None = None

    @cached_property
    def carried(self) -> WeightedDraws:
        """``pool``; or before any update, these draws with equal weights."""
        return self.pool or self.equally_weighted(self.standards_paths.ends)

    def equally_weighted(self, ends: FilterState) -> WeightedDraws:
        alone, count = self.standards_paths, len(self.standards_paths)
        sampled = flattened({name: draws for name, draws in self.variables.items() if name not in POOLING})
        variables = sampled if alone is self.paths else alone.parameters
        return WeightedDraws(variables, flattened(self.statistics), np.zeros(count), ends, np.arange(count))

    def with_length(self, length: int) -> Self:
        """Evenly spaced draws of each chain, so many."""
        chains, now = self.variables["noise_var"].shape
        if now == length:
            return self
        pick = np.arange(length) * now // length
        flat = (now * np.arange(chains)[:, None] + pick).ravel()
        variables, statistics = (
            {name: v[:, pick] for name, v in part.items()} for part in (self.variables, self.statistics)
        )
        paths, alone = self.paths.take(flat), self.standards_paths
        alone = paths if alone is self.paths else alone
        return replace(
            self, variables=variables, statistics=statistics, x0=self.x0[flat], paths=paths, standards_paths=alone
        )

    @property
    def constants(self) -> dict[str, Any]:
        return self.problem.constants

    @property
    def term_names(self) -> list[str]:
        return (
            list(TERM_NAMES[: self.paths.state_space.terms])
            if self.problem.logistic is None
            else ["baseline", "height"]
        )

    @property
    def labels(self) -> dict[str, tuple[str, Any]]:
        """The dimension and coordinates of each of our variables that holds several values."""
        problem, state_space, parts = (
            self.problem,
            self.paths.state_space,
            ("part", PART_NAMES[self.problem.spec.curve]),
        )
        labels = {"drift_sd": parts, "run_sd": parts, "shared_sd": parts, "noise_weight": ("reading", state_space.row)}
        labels["jump_scale"] = ("gap", self.times[np.searchsorted(problem.series.times, state_space.gaps[:, 1])])
        ours = {name: label for name, label in labels.items() if name in self.paths.parameters}
        return ours | ({"track_sd": ("track", list(map(printable, problem.tracks)))} if problem.unknowns.walks else {})

    @property
    def times(self) -> pd.Index:
        return self.problem.times

    @property
    def _steps(self) -> IntArray:
        """The filter's step at each of ``times``."""
        state_space = self.paths.state_space
        read = state_space.step[state_space.which < 0]
        return read[np.searchsorted(state_space.times[read], self.problem.series.times, side="right") - 1]

    def curves(self) -> Iterator[FloatArray]:
        """Each block's coefficients at the standards' times, in the user's units. These paths gave ``x0``."""
        units = self.problem.units if self.problem.logistic is None else self.problem.units._replace(x=Scale())
        return (units.coefficients(block) for block in self.paths.coefficients(self._steps))

    def curves_at(self, paths: CurvePaths, times: IntArray) -> FloatArray:
        """The standardised curves on some of the paths, at these places in ``times``, shaped (draw, time, term)."""
        moments = paths.state_space.times[steps := self._steps[times]], paths.state_space.group[steps]
        return np.concatenate(list(in_threads(lambda rows: paths.curves(rows, *moments)[0], paths.blocks())))

    def responses(self, x: FloatArray, times: IntArray) -> FloatArray:
        curves, units = self.curves_at(self.paths.about(PLOT_DRAWS), times), self.problem.units
        values = np.tile(standardised_x(x, units.x), (len(curves), len(times)))
        found = heights(curves, np.repeat(np.arange(len(times)), len(x)), values)
        return units.y.outward(found.reshape(len(curves), len(times), len(x)))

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
        from dyncal_pymc.results.inference_data import as_tree

        return as_tree(self)
