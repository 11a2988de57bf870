"""A fit's record with new rows, and how the new standards score against the fit.

The longer record is prepared under the constants of the first fit, so the model stays the same as data arrive.
``update`` goes on to take the rows in. ``monitor`` only charts their scores.

The filters can go on only if the longer record begins with the very system that they have run through.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.joining import Joined
from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.standardising.fleet import Fleet, common_time_unit, prepare_fleet
from dyncal_pymc.standardising.problem import Problem, prepare
from dyncal_pymc.updating.filter_update import FilterUpdate, Scores, carry, opening

RECORD_DRAWS = 400
# In sds of a forecast.
FAR_OFF = 5.0
SCORES = list(Scores._fields)


class RunScores(NamedTuple):
    """``scores`` by row, with ``expected`` in the units of y. Without ``carried``, the ``obstacle`` says why not."""

    scores: pd.DataFrame
    carried: FilterUpdate | None
    obstacle: str


def stored_scores(fit: FitResults) -> pd.DataFrame:
    """Return the scores that the updates gave, by row of the table."""
    columns = ["update", *SCORES]
    # A file may hold only the first few.
    whole_rows = [[*row, *[np.nan] * (1 + len(columns) - len(row))] for row in fit.history.scores]
    stored = np.reshape(whole_rows, (-1, 1 + len(columns)))
    return pd.DataFrame(stored[:, 1:], index=stored[:, 0].astype(np.int64), columns=columns)


def judge(
    posterior: Posterior, problem: Problem, model: StateSpaceModel, added: IntArray, rng: np.random.Generator
) -> RunScores:
    """``problem`` and ``model`` are those of the record with the rows ``added``."""
    before = posterior.standards_paths.state_space
    if problem.prior_constants.time_unit != posterior.problem.prior_constants.time_unit:
        obstacle = "a second run has determined the unit of time"
    else:
        obstacle = _obstacle(before, model)
    if obstacle:
        return RunScores(judge_from_the_start(posterior, problem, model, added, rng), None, obstacle)

    pool = posterior.carried
    new = model.stretch(~np.isin(model.row, before.row), int(before.step[-1]))
    runs = problem.standards.run[new.row].to_numpy()
    carried = carry(new, runs, before.global_values(pool.variables), pool.ends, pool.log_weights, rng)
    scores = _by_row(problem, new, carried, added)
    if carried.has_jumped or (model.by_calibration and (np.abs(carried.scores.miss) > FAR_OFF).any()):
        # Draws from the prior would seldom try the rare weight under which the whole run has moved.
        return RunScores(scores, None, "a new standard is far from its forecast")
    return RunScores(scores, carried, "")


def judge_from_the_start(
    posterior: Posterior, problem: Problem, model: StateSpaceModel, rows: IntArray, rng: np.random.Generator
) -> pd.DataFrame:
    """Score some ``rows`` by filtering the whole record at some of a fit's draws."""
    few = model.global_values(posterior.standards_paths.about(RECORD_DRAWS).parameters)
    runs = problem.standards.run[model.row].to_numpy()
    after_first_step = model.stretch(np.arange(len(model.y)), 0)
    return _by_row(problem, model, carry(after_first_step, runs, few, opening(model, few), None, rng), rows)


def _obstacle(before: StateSpaceModel, after: StateSpaceModel) -> str:
    last_step = before.step[-1]
    place = pd.Index(after.row).get_indexer(before.row)
    if (place < 0).any():
        return "standards that were used are now left out"
    new_steps = np.delete(after.step, place)
    if not np.array_equal(after.step[place], before.step) or (new_steps < last_step).any():
        return "some new standards are from before the last calibration"
    if not np.array_equal(after.runs[: last_step + 1], before.runs[: last_step + 1]):
        return "the new rows change how the standards are grouped into runs"

    old_inputs = {name: declared.values for name, declared in before.inputs.items()}
    new_inputs = {name: declared.values for name, declared in after.inputs.items()}
    for name, declared in after.inputs.items():
        if declared.along == "reading":
            new_inputs[name] = declared.values[place]
    for component in after.components:
        reason = component.why_refit(old_inputs, new_inputs)
        if reason:
            return reason
    return "" if after.size == before.size else "the model has more states than it had"


def _by_row(problem: Problem, model: StateSpaceModel, carried: FilterUpdate, rows: IntArray) -> pd.DataFrame:
    scores = pd.DataFrame(np.transpose(carried.scores), model.row, SCORES)
    scores["expected"] = problem.units.y.outward(scores.expected)
    scores = scores[scores.index.isin(rows)]
    # A dead run is not in the model, and is as far out of control as a run can be.
    standards = problem.data.standards
    dead_runs = np.empty(0) if problem.runs is None else problem.runs.dead
    dead = standards.index[standards.run.isin(dead_runs)].intersection(rows)
    if not len(dead):
        return scores
    return pd.concat([scores, pd.DataFrame({"score": np.inf, "expected": np.nan, "miss": np.nan}, dead)])


class ExtendedRecord(NamedTuple):
    """The longer record, ready to be fitted.

    Attributes:
        data: The old rows and the new.
        fleet: The instruments together, if there are several.
        problems, state_spaces: Each instrument's, by name.
        judged: How each instrument's new standards scored.
        new_standards: Whether any standard is new.
    """

    data: Data
    fleet: Fleet | None
    problems: dict[str, Problem]
    state_spaces: dict[str, StateSpaceModel]
    judged: dict[str, RunScores]
    new_standards: bool

    @property
    def scores(self) -> pd.DataFrame:
        """The scores of all the new standards, by row."""
        if not self.judged:
            return pd.DataFrame(columns=SCORES, dtype=float)
        return pd.concat([judged.scores for judged in self.judged.values()])


def _constants(fit: FitResults, data: Data) -> dict[str, PriorConstants]:
    """Return the fit's constants. A single run cannot settle the unit of time, so that waits for a second."""
    constants = {name: posterior.problem.prior_constants for name, posterior in fit.posteriors("Monitoring").items()}
    unit_is_settled = fit.spec.time_unit is not None or fit.data.standards.run.max() > 0
    if unit_is_settled or data.standards.run.max() == 0:
        return constants
    time_unit = common_time_unit(data, fit.spec)
    return {name: own._replace(time_unit=time_unit) for name, own in constants.items()}


def _has_new_standards(before: Posterior | None, problem: Problem) -> bool:
    return before is None or len(problem.data.standards) > len(before.problem.data.standards)


def extend(fit: FitResults, joined: Joined) -> ExtendedRecord:
    """Prepare the joined record, and score the standards that were added to it."""
    before = fit.posteriors("Monitoring")
    data = joined.data
    constants = _constants(fit, data)
    earlier = {name: posterior.problem for name, posterior in before.items()}
    fleet = None
    if fit.has_several:
        fleet = prepare_fleet(data, fit.spec, constants, earlier)
        problems = fleet.problems
    else:
        problems = {ALONE: prepare(data, fit.spec, constants[ALONE], earlier[ALONE])}
    state_spaces = {name: problem.state_space for name, problem in problems.items()}

    grown = [name for name, problem in problems.items() if _has_new_standards(before.get(name), problem)]
    rng = Options(**fit.options).generator(f"judging {len(data.table)}")
    judged = {}
    for name, posterior in before.items():
        # An instrument by itself is judged even with no new standard, because reweighting needs its filters.
        if name in grown or not fit.has_several:
            judged[name] = judge(posterior, problems[name], state_spaces[name], joined.added, rng)
    return ExtendedRecord(data, fleet, problems, state_spaces, judged, bool(grown))
