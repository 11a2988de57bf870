"""A fit's record with new rows, and how the new standards score against the fit.

The longer record is prepared under the constants of the first fit, so the model stays the same as data arrive.
``update`` goes on to take the rows in. ``monitor`` only charts their scores.
"""

from typing import NamedTuple

import pandas as pd

from dyncal_pymc.data.joining import Joined
from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.standardising.fleet import Fleet, common_time_unit, prepare_fleet
from dyncal_pymc.standardising.problem import Problem, prepare
from dyncal_pymc.updating.run_scores import SCORES, RunScores, judge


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
    """Those of the fit; but a single run cannot settle the unit of time, so that waits for a second."""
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
