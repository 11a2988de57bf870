"""Results that have been reported stand.

A laboratory cannot take back a value once it has sent it out. So an update draws only the new unknowns, and puts the
old unknowns' draws beside them unchanged. The unknowns are numbered in order of time, so new rows can renumber them.

A result that hung on a held-out calibration was only provisional. It is drawn again once it no longer does.
"""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.screening.timing import near_held_out
from dyncal_pymc.standardising.problem import Problem


def renumbered(before: Data, longer: Data) -> IntArray:
    """Return where each unknown of a record is in a longer one."""
    readings = before.unknown_readings
    first_readings = readings.index[np.diff(readings.unknown, prepend=-1) > 0]
    return np.asarray(longer.unknown_readings.unknown[first_readings])


def no_longer_held(before: Data, longer: Data) -> BoolArray:
    """Return which of an instrument's unknowns depended on a held-out calibration, and in the longer record do not."""
    if not before.decisions.held_out:
        return np.zeros(len(before.unknowns), dtype=bool)
    return near_held_out(before) & ~near_held_out(longer)[renumbered(before, longer)]


def _stands(before: Data, longer: Data) -> BoolArray:
    """Return which of an instrument's unknowns have a result that stands in the longer record."""
    return np.asarray((before.unknowns.n > 0) & ~no_longer_held(before, longer))


def still_reported(fit: FitResults, longer: FitResults) -> pd.DataFrame:
    """Return the rows of ``fit.reported`` that stand in the fit of a longer record."""
    reported = fit.reported
    for name, posterior in fit.posteriors("An update").items():
        before = posterior.problem.data
        is_revised = ~_stands(before, longer.posteriors("An update")[name].problem.data)
        reported = reported.drop(before.first_rows[before.sample_numbers[is_revised]], errors="ignore")
    return reported


def _unreported(before: Data, problem: Problem) -> BoolArray:
    """Return which of a problem's unknowns have no result that stands from the record ``before``."""
    reported = renumbered(before, problem.data)[_stands(before, problem.data)]
    return ~np.isin(problem.rows, reported)


def still_to_read(before: Data, problem: Problem) -> Problem:
    """Return the problem with only the unknowns that ``before`` lacked. Pooled ones must all be drawn, so they stay."""
    if problem.unknowns.pooled:
        return problem
    return problem.keeping(_unreported(before, problem))


def keeping_reported(old: Posterior, new: Posterior, everyone: Problem) -> Posterior:
    """``new``, with the draws and flags of ``old`` for each unknown that it had. ``everyone`` has all the unknowns."""
    unreported_rows = everyone.rows[_unreported(old.problem.data, everyone)]
    new_columns = np.flatnonzero(np.isin(new.problem.rows, unreported_rows))
    old_rows = renumbered(old.problem.data, everyone.data)[old.problem.rows]
    stands = ~np.isin(old_rows, unreported_rows)
    old_x0 = old.x0 if stands.all() else old.x0[:, stands]

    rows = np.append(old_rows[stands], new.problem.rows[new_columns])
    x0 = np.concatenate([old_x0, new.x0[:, new_columns]], axis=1)
    flags = [*compress(old.flags, stands), *(new.flags[column] for column in new_columns)]

    problem = everyone.keeping(np.isin(everyone.rows, rows))
    order = pd.Index(rows).get_indexer(problem.rows)
    # New unknowns mostly come last, and then a copy of all the draws is spared.
    if not (np.diff(order) > 0).all():
        x0 = x0.take(order, axis=1)
    flags = [flags[column] for column in order]
    return replace(new, problem=problem, x0=x0, flags=flags, summarised=old.summarised)
