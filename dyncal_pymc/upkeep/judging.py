"""New standards against a fit: whether its filters can be carried on through them, and how each one scores."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.core.carrying import Carried, carry, opening
from dyncal_pymc.core.compiled import IntArray
from dyncal_pymc.core.layout import Layout
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.results.draws import Draws

RECORD_DRAWS = 400
SCORES = ["score", "expected", "miss"]


class Judged(NamedTuple):
    """``scores`` by row, with ``expected`` in the units of y. Without ``carried``, the ``obstacle`` says why not."""

    scores: pd.DataFrame
    carried: Carried | None
    obstacle: str


def _obstacle(before: Layout, layout: Layout) -> str:
    last, place = before.step[-1], pd.Index(layout.row).get_indexer(before.row)
    new = np.ones(len(layout.row), dtype=bool)
    new[place] = False
    if (place < 0).any():
        return "a run that was used now counts as dead"
    if not np.array_equal(layout.step[place], before.step) or (layout.step[new] < last).any():
        return "standards came late, from before the last calibration"
    if not np.array_equal(layout.group[: last + 1], before.group[: last + 1]):
        return "the new rows change how the standards fall into runs"
    if not (
        np.array_equal(layout.level_rows[place], before.level_rows)
        and np.array_equal(layout.loose[place], before.loose)
    ):
        return "the standards' errors are now followed at other levels"
    return ""


def _by_row(problem: Problem, layout: Layout, carried: Carried, rows: IntArray) -> pd.DataFrame:
    scores = pd.DataFrame(np.transpose(carried.scores), layout.row, SCORES)
    scores["expected"] = problem.units.y.outward(scores.expected)
    # A dead run is in no layout, and is as far out of control as a run can be.
    dead = problem.data.standards.index.difference(problem.standards.index).intersection(rows)
    lost = pd.DataFrame({"score": np.inf, "expected": np.nan, "miss": np.nan}, dead)
    return pd.concat([scores[scores.index.isin(rows)], lost]) if len(dead) else scores[scores.index.isin(rows)]


def judge_from_the_start(
    draws: Draws, problem: Problem, layout: Layout, rows: IntArray, rng: np.random.Generator
) -> pd.DataFrame:
    """Score some ``rows`` by filtering the whole record at some of a fit's draws."""
    few = draws.standards_paths.about(RECORD_DRAWS).lasting
    runs, whole = problem.standards.run[layout.row].to_numpy(), layout.stretch(np.arange(len(layout.y)), 0)
    return _by_row(problem, layout, carry(whole, runs, few, opening(layout, few), None, rng, problem.spec.jumps), rows)


def judge(draws: Draws, problem: Problem, layout: Layout, added: IntArray, rng: np.random.Generator) -> Judged:
    """``problem`` and ``layout`` are those of the record with the rows ``added``."""
    before = draws.standards_paths.layout
    obstacle = _obstacle(before, layout)
    if problem.learns_misfit != draws.problem.learns_misfit:
        obstacle = obstacle or "there are now enough levels to learn the standards' errors"
    if problem.settled.time_unit != draws.problem.settled.time_unit:
        obstacle = "a second run has settled the unit of time"
    if obstacle:
        return Judged(judge_from_the_start(draws, problem, layout, added, rng), None, obstacle)
    pool, new = draws.carried, layout.stretch(~np.isin(layout.row, before.row), int(before.step[-1]))
    lasting = {name: pool.variables[name] for name in draws.standards_paths.lasting}
    runs = problem.standards.run[new.row].to_numpy()
    carried = carry(new, runs, lasting, pool.ends, pool.log_weights, rng, problem.spec.jumps)
    return Judged(_by_row(problem, new, carried, added), carried, "")
