"""``Posterior``: what a Bayesian method finds for one instrument.

It holds draws of the instrument's parameters and of the unknowns, in the standardised units that the model is fitted
in. Draws of the curve at every time would fill the memory, so it holds ``CurvePaths`` instead, which draw the same
curves again from a seed whenever they are needed. Its methods turn all these into summaries in the user's units.

``StaticEstimate`` is its counterpart for least squares, and has the same summaries under the same names.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.diagnostics.flags import flag_warnings
from dyncal_pymc.diagnostics.model_checks import model_warnings
from dyncal_pymc.diagnostics.pointwise import residuals
from dyncal_pymc.errors import printable
from dyncal_pymc.findings import Finding
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.components.base.evidence import PosteriorView
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.scaling import standardised_x
from dyncal_pymc.results.budget import budget
from dyncal_pymc.results.draws import reported_quantiles, summarise
from dyncal_pymc.results.flagging import ONE_SIDED, one_sided, with_doubts
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.importance_weights import weight_share
from dyncal_pymc.statespace.linear_system import FilterState
from dyncal_pymc.threads import in_threads

PLOT_DRAWS = 600
TABLE_DRAWS = 1000
# The variables that the second stage draws.
POOLING = ("x0_mean", "x0_sd", "track_sd")
# A variable with a value for each track may have hundreds. Summaries show only so many.
MOST_SHOWN = 10


def flattened(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return arrays shaped (chain, draw, ...) with their chains end to end."""
    return {name: np.ascontiguousarray(draws).reshape(-1, *draws.shape[2:]) for name, draws in arrays.items()}


def _even_places(length: int, among: int) -> IntArray:
    return np.arange(length) * among // length


def evenly_spaced(arrays: dict[str, np.ndarray], length: int) -> dict[str, np.ndarray]:
    """Return arrays shaped (chain, draw, ...) with ``length`` evenly spaced draws of each chain."""
    return {name: draws[:, _even_places(length, draws.shape[1])] for name, draws in arrays.items()}


class Dimension(NamedTuple):
    """The axis of a variable that holds several values in each draw."""

    name: str
    labels: pd.Index


class Filtered(Protocol):
    """Whatever has run each draw's filter through the standards, or can."""

    @property
    def ends(self) -> FilterState: ...


class WeightedDraws(NamedTuple):
    """The sampler's own draws, with the importance weights that later standards have given them.

    Updates go on from these, because resampling what was resampled would lose a few draws each time.

    Attributes:
        variables, statistics: The draws, with their chains end to end.
        log_weights: Each draw's log importance weight.
        filtered: What gives each draw's Kalman filter after the last standard, when that is first needed.
        chosen: The draws that resampling by the weights picked, which are those that the posterior shows.
    """

    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]
    log_weights: FloatArray
    filtered: Filtered
    chosen: IntArray

    @property
    def ends(self) -> FilterState:
        return self.filtered.ends

    @property
    def share(self) -> float:
        """What the draws are worth, as a share of their number."""
        return weight_share(self.log_weights)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Standardised draws for one instrument.

    Attributes:
        problem: The record as it was fitted. Its ``unknowns`` are only those that have a value.
        variables: The draws of the parameters, shaped (chain, draw, ...).
        statistics: The sampler's figures for each draw, shaped (chain, draw).
        x0: The draws of ``problem.unknowns``, shaped (chain × draw, unknown).
        paths: The curves on which ``x0`` was drawn.
        standards_paths: The curves given the standards alone. They differ from ``paths`` only in a joint fit.
        flags: The flag of each of ``problem.unknowns``.
        diagnostics: The sampler's figures of merit.
        pool: After an update, the draws that the next update goes on from.
        summarised: The table's rows of the unknowns that a compact file kept only as quantiles. Their columns of ``x0``
            have those quantiles, but are not draws: they bear no relation to the parameters or to each other.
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
    summarised: Sequence[int] = ()

    # The draws.

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        chains, length = self.variables["noise_var"].shape
        return chains, length

    @property
    def is_joint(self) -> bool:
        """Whether the unknowns' readings have informed the curves too."""
        return self.standards_paths is not self.paths

    @cached_property
    def carried(self) -> WeightedDraws:
        """``pool``; or before any update, these draws with equal weights."""
        if self.pool is not None:
            return self.pool
        if self.is_joint:
            variables = self.standards_paths.parameters
        else:
            variables = flattened({name: draws for name, draws in self.variables.items() if name not in POOLING})
        count = len(self.standards_paths)
        statistics = flattened(self.statistics)
        return WeightedDraws(variables, statistics, np.zeros(count), self.standards_paths, np.arange(count))

    def with_length(self, length: int) -> Self:
        """Return the same posterior, with ``length`` evenly spaced draws of each chain."""
        chains, present_length = self.shape
        if present_length == length:
            return self
        chain_starts = present_length * np.arange(chains)
        kept = (chain_starts[:, None] + _even_places(length, present_length)).ravel()
        paths = self.paths.take(kept)
        return replace(
            self,
            variables=evenly_spaced(self.variables, length),
            statistics=evenly_spaced(self.statistics, length),
            x0=self.x0[kept],
            paths=paths,
            standards_paths=self.standards_paths if self.is_joint else paths,
        )

    def columns_of(self, rows: Sequence[int]) -> BoolArray:
        """Return which columns of ``x0`` are those of the unknowns whose first readings are these rows of the table."""
        return np.isin(self.first_rows, rows)

    @property
    def first_rows(self) -> IntArray:
        """For each column of ``x0``, the table's row of its first reading."""
        unknowns = self.problem.unknowns
        return unknowns.readings.row[unknowns.first]

    def unknown_draws(self, column: int) -> FloatArray:
        """Return one column of ``x0``, in the user's units."""
        return np.asarray(self.problem.units.x.outward(self.x0[:, column]))

    @property
    def dimensions(self) -> dict[str, Dimension]:
        """The axis of each of the package's own variables that holds several values."""
        problem = self.problem
        model = self.paths.state_space
        dimensions = {}
        for name, parameter in model.parameters.items():
            if parameter.dim is not None:
                dimensions[name] = Dimension(parameter.dim, model.coords[parameter.dim])
        for name, working in problem.auxiliary_vars.items():
            if working.dim is not None and working.dim in model.coords:
                dimensions[name] = Dimension(working.dim, model.coords[working.dim])
        if problem.unknowns.walks:
            dimensions["track_sd"] = Dimension("track", pd.Index([printable(label) for label in problem.tracks]))
        return dimensions

    def chains(self) -> dict[str, FloatArray]:
        """Return each of the instrument's few parameters in the user's units, shaped (chain, draw)."""
        problem = self.problem
        dimensions = self.dimensions
        labelled = [*self.paths.state_space.labelled_dims, "track"]
        chains = {}
        for name, draws in self.variables.items():
            if name in problem.nuisances:
                continue
            if draws.ndim == 2:
                chains[name] = problem.scale_of(name).outward(draws)
            elif name in dimensions and dimensions[name].name in labelled:
                columns = np.moveaxis(problem.scale_of(name).outward(draws), -1, 0)
                for label, column in zip(dimensions[name].labels[:MOST_SHOWN], columns, strict=False):
                    chains[f"{name}[{label}]"] = column
        return chains

    # The curve.

    @property
    def times(self) -> pd.Index:
        """The times of the standards."""
        return self.problem.times

    @property
    def used_standards(self) -> pd.DataFrame:
        """The record's standards, without any that the fit has left out."""
        return self.problem.standards

    @property
    def outcomes(self) -> pd.DataFrame:
        """What the screening made of each standard."""
        return self.problem.outcomes

    @property
    def term_names(self) -> list[str]:
        """The names of the coefficients that drift."""
        return self.problem.curve.term_names

    @property
    def _steps(self) -> IntArray:
        """The filter's step at each of ``times``."""
        state_space = self.paths.state_space
        standards_steps = state_space.step[state_space.is_standard]
        last_at_each_time = np.searchsorted(state_space.times[standards_steps], self.problem.series.times, "right") - 1
        return standards_steps[last_at_each_time]

    def curves(self) -> Iterator[FloatArray]:
        """Return the coefficients at ``times`` in the user's units, by blocks of draws. These curves gave ``x0``."""
        units = self.problem.units
        units = units._replace(x=self.problem.curve.argument_scale(units.x))
        return (units.coefficients(block) for block in self.paths.coefficients(self._steps))

    def curves_at(self, paths: CurvePaths, times: IntArray) -> FloatArray:
        """Return the standardised curves on some paths, at these places in ``times``, shaped (draw, time, term)."""
        steps = self._steps[times]
        moments = paths.state_space.times[steps]
        runs = paths.state_space.runs[steps]
        blocks = in_threads(lambda rows: paths.curves(rows, moments, runs)[0], paths.blocks())
        return np.concatenate(list(blocks))

    def responses(self, x: FloatArray, times: IntArray, paths: CurvePaths | None = None) -> FloatArray:
        """Return some draws of the curve at ``x`` and at these places in ``times``, shaped (draw, time, x)."""
        units = self.problem.units
        curves = self.curves_at(self.paths.about(PLOT_DRAWS) if paths is None else paths, times)
        values = np.tile(standardised_x(x, units.x), (len(curves), len(times)))
        curve_of_value = np.repeat(np.arange(len(times)), len(x))
        responses = heights(curves, curve_of_value, values)
        return units.y.outward(responses.reshape(len(curves), len(times), len(x)))

    # Summaries. The methods of ``Fit`` that have the same names describe them.

    @property
    def constants(self) -> dict[str, Any]:
        return self.problem.constants

    def table(self, prob: float) -> pd.DataFrame:
        """``estimate``, ``sd``, ``lower``, ``upper`` and ``flag`` for each row of ``data.unknowns``."""
        problem = self.problem
        unknowns = problem.data.unknowns
        quantiles, sd = summarise(self.x0, reported_quantiles(prob), problem.units.x.outward)
        estimate, lower, upper = quantiles
        table = pd.DataFrame({"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}, index=problem.rows)
        table = self._with_open_ends(table)
        flags = np.where(unknowns.n > 0, "no_root", "no_reading").astype(object)
        flags[problem.rows] = self.flags
        return table.reindex(unknowns.index).assign(flag=pd.array(flags, dtype="str"))

    def _with_open_ends(self, table: pd.DataFrame) -> pd.DataFrame:
        unknowns = self.problem.unknowns
        if not unknowns.bounds.any():
            return table
        is_one_sided = np.array([not ONE_SIDED.isdisjoint(flag.split()) for flag in self.flags])
        return one_sided(table, is_one_sided, unknowns.bounds * unknowns.direction, self.problem.units.x.log)

    def flagged(self, doubts: Sequence[Finding], reported: IntArray) -> Self:
        """Return the posterior with these warnings' flags, except on the ``reported`` rows of ``data.unknowns``."""
        is_new = ~np.isin(self.problem.rows, reported)
        estimates = np.full(len(is_new), np.nan)
        new_draws = self.x0 if is_new.all() else self.x0[:, is_new]
        [estimates[is_new]], _ = summarise(new_draws, [0.5], self.problem.units.x.outward)
        return replace(self, flags=with_doubts(self.flags, estimates, doubts))

    def parameters(self) -> pd.DataFrame:
        """Return the median and 95% interval of each of ``chains``."""
        rows = {name: np.quantile(draws, [0.5, 0.025, 0.975]) for name, draws in self.chains().items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])

    def coefficients(self) -> pd.DataFrame:
        total = sum(block.sum(axis=0) for block in self.curves())
        return pd.DataFrame(np.asarray(total) / len(self.x0), index=self.times, columns=self.term_names)

    def residuals(self) -> pd.Series:
        return pd.Series(residuals(self.problem, self.standards_paths), index=self.problem.standards.index)

    def budget(self) -> pd.DataFrame:
        return budget(self.problem, self.standards_paths, self.x0)

    @cached_property
    def jumps(self) -> pd.DataFrame | None:
        """A row for every gap between runs, or None if the spec does not look for jumps."""
        return self.table_of("jumps", paths=self.standards_paths)

    def table_of(self, name: str, prob: float = 0.95, paths: CurvePaths | None = None) -> pd.DataFrame | None:
        """Return a component's own table, or None if no component has one of this name."""
        problem = self.problem
        component = next((each for each in problem.components if each.table_name == name), None)
        if component is None:
            return None
        some = (self.paths if paths is None else paths).about(TABLE_DRAWS)
        steps = np.searchsorted(some.state_space.times, problem.series.times, side="right") - 1

        def mean_responses(powers: FloatArray) -> FloatArray:
            responses = np.concatenate([block @ powers for block in some.coefficients(steps)])
            return problem.units.y.outward(responses).mean(axis=0)

        equations = some.equations()
        return component.table(
            PosteriorView(problem, equations.steps(), equations.fastest_rate(), mean_responses, prob)
        )

    def criticism(self) -> list[Finding]:
        """Return the warnings of the record, and those of the checks of the model."""
        problem = self.problem
        return [*problem.findings, *model_warnings(problem, self.standards_paths), *flag_warnings(problem, self.flags)]
