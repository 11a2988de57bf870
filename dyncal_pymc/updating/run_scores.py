"""New standards against a fit: whether its filters can be carried on through them, and how each one scores."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.state_space_model import StateSpaceModel
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.updating.filter_update import FilterUpdate, carry, opening

RECORD_DRAWS = 400
SCORES = ["score", "expected", "miss"]


class RunScores(NamedTuple):
    """``scores`` by row, with ``expected`` in the units of y. Without ``carried``, the ``obstacle`` says why not."""

    scores: pd.DataFrame
    carried: FilterUpdate | None
    obstacle: str


def _obstacle(before: StateSpaceModel, state_space: StateSpaceModel) -> str:
    last, place = before.step[-1], pd.Index(state_space.row).get_indexer(before.row)
    new = np.ones(len(state_space.row), dtype=bool)
    new[place] = False
    if (place < 0).any():
        return "a run that was used now counts as dead"
    if not np.array_equal(state_space.step[place], before.step) or (state_space.step[new] < last).any():
        return "standards came late, from before the last calibration"
    if not np.array_equal(state_space.group[: last + 1], before.group[: last + 1]):
        return "the new rows change how the standards fall into runs"
    if not (
        np.array_equal(state_space.level_rows[place], before.level_rows)
        and np.array_equal(state_space.loose[place], before.loose)
    ):
        return "the standards' errors are now followed at other levels"
    return ""


def _by_row(problem: Problem, state_space: StateSpaceModel, carried: FilterUpdate, rows: IntArray) -> pd.DataFrame:
    scores = pd.DataFrame(np.transpose(carried.scores), state_space.row, SCORES)
    scores["expected"] = problem.units.y.outward(scores.expected)
    # A dead run is in no layout, and is as far out of control as a run can be.
    dead = problem.data.standards.index.difference(problem.standards.index).intersection(rows)
    lost = pd.DataFrame({"score": np.inf, "expected": np.nan, "miss": np.nan}, dead)
    return pd.concat([scores[scores.index.isin(rows)], lost]) if len(dead) else scores[scores.index.isin(rows)]


def judge_from_the_start(
    draws: Posterior, problem: Problem, state_space: StateSpaceModel, rows: IntArray, rng: np.random.Generator
) -> pd.DataFrame:
    """Score some ``rows`` by filtering the whole record at some of a fit's draws."""
    few = draws.standards_paths.about(RECORD_DRAWS).lasting
    runs, whole = (
        problem.standards.run[state_space.row].to_numpy(),
        state_space.stretch(np.arange(len(state_space.y)), 0),
    )
    return _by_row(
        problem, state_space, carry(whole, runs, few, opening(state_space, few), None, rng, problem.spec.jumps), rows
    )


def judge(
    draws: Posterior, problem: Problem, state_space: StateSpaceModel, added: IntArray, rng: np.random.Generator
) -> RunScores:
    """``problem`` and ``state_space`` are those of the record with the rows ``added``."""
    before = draws.standards_paths.state_space
    obstacle = _obstacle(before, state_space)
    if problem.learns_misfit != draws.problem.learns_misfit:
        obstacle = obstacle or "there are now enough levels to learn the standards' errors"
    if problem.prior_constants.time_unit != draws.problem.prior_constants.time_unit:
        obstacle = "a second run has settled the unit of time"
    if obstacle:
        return RunScores(judge_from_the_start(draws, problem, state_space, added, rng), None, obstacle)
    pool, new = draws.carried, state_space.stretch(~np.isin(state_space.row, before.row), int(before.step[-1]))
    lasting = {name: pool.variables[name] for name in draws.standards_paths.lasting}
    runs = problem.standards.run[new.row].to_numpy()
    carried = carry(new, runs, lasting, pool.ends, pool.log_weights, rng, problem.spec.jumps)
    return RunScores(_by_row(problem, new, carried, added), carried, "")
