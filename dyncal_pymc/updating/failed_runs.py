"""Which new calibrations an update takes in.

The new runs are judged in order of time, each against the forecast from the runs that were taken in before it.

- A run that misses its forecast grossly is *held out*. Its rows stay in the record, and no fit uses them.
- If the next run misses in the same way, the instrument has changed. Both runs are taken in, and the curve starts anew
  at the first. Drift could not follow such a *step*: it would be taken for noise, and spoil every later result.
- A run that the user admits is taken in after a step too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.data.joining import Joined
from dyncal_pymc.data.table import Data
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.screening.dead_runs import DEAD_GAIN
from dyncal_pymc.updating.extended_record import SCORES, ExtendedRecord, extend, stored_scores

# A reading fails grossly if it is so many sds from its forecast. An ordinary alarm takes about three.
GROSS_SDS = 10.0
# Fewer runs than this have not shown how far a good one may move, so the miss must also be this share of the response.
ENOUGH_RUNS = 3
GROSS_SHARE = 0.2
# Two runs show one step if their misses differ by under this share of the second's, or by no more than noise.
SAME_STEP = 1 / 3
# After a step, the responses must still follow the old curve's with this correlation.
LEAST_CORRELATION = 0.95


class JudgedRuns(NamedTuple):
    """The longer record, whose ``data`` says what is held out; and each new standard's score when its turn came."""

    longer: ExtendedRecord
    scores: pd.DataFrame


def judge_new_runs(fit: FitResults, joined: Joined, admit: bool = False) -> JudgedRuns:
    """Judge each new run. With ``admit``, every run among the given rows is taken in."""
    data = _with_admitted(joined.data, joined.given) if admit else joined.data
    longer = extend(fit, joined._replace(data=data))
    new_runs = [run[run.index.isin(joined.added)] for run in _runs_with(joined.data, joined.added)]
    scores = stored_scores(fit)[SCORES]
    for run in new_runs:
        present = longer.scores
        scores = pd.concat([scores, present[present.index.isin(run.index)]])
        decided = _decided(fit, data, run, scores, admit)
        if decided is not data:
            data = decided
            longer = extend(fit, joined._replace(data=data))
    return JudgedRuns(longer, scores[scores.index.isin(joined.added)])


def _decided(fit: FitResults, data: Data, run: pd.DataFrame, scores: pd.DataFrame, admit: bool) -> Data:
    """Return the record after one new run has been judged. It is ``data`` itself if that run is an ordinary one."""
    judged = _with_forecasts(run, scores)
    previous = _run_beside(data, run, -1)
    held = previous[previous.index.isin(data.decisions.held_out)]
    if len(held) and _confirms(judged, _with_forecasts(held, scores)):
        return _after_step(data, previous)
    if not _has_failed(fit, judged):
        return data
    if admit:
        return _after_step(data, run)
    held_out = (*data.decisions.held_out, *run.index.tolist())
    return replace(data, decisions=replace(data.decisions, held_out=held_out))


# The runs, with those that are held out among them.


def _own_standards(data: Data, run: pd.DataFrame) -> pd.DataFrame:
    """Return all those of the instrument that read a run."""
    standards = data.with_held_out.standards
    return standards[standards.instrument == run.instrument.iloc[0]] if "instrument" in run else standards


def _runs_with(data: Data, rows: pd.Index | np.ndarray) -> list[pd.DataFrame]:
    """Return the runs that hold any of these rows, each instrument's in order of time."""
    runs = []
    for record in data.by_instrument.values() or [data]:
        standards = record.with_held_out.standards
        wanted = standards.run[standards.index.isin(rows)]
        runs += [run for _, run in standards[standards.run.isin(wanted)].groupby("run")]
    return runs


def _run_beside(data: Data, run: pd.DataFrame, offset: int) -> pd.DataFrame:
    """Return the run before or after this one. It has no rows if there is none."""
    standards = _own_standards(data, run)
    return standards[standards.run == run.run.iloc[0] + offset]


def _after_step(data: Data, run: pd.DataFrame) -> Data:
    """Return the record with this run taken in, and the curve started anew at it."""
    decisions = data.decisions
    held_out = tuple(row for row in decisions.held_out if row not in run.index)
    standards = _own_standards(data, run)
    first_row = int(standards.index[standards.run == run.run.iloc[0]][0])
    earlier = standards.index[standards.run < run.run.iloc[0]]
    steps = set(decisions.steps)
    if not earlier.isin(held_out).all():
        steps.add(first_row)
    return replace(data, decisions=replace(decisions, held_out=held_out, steps=tuple(sorted(steps))))


def _with_admitted(data: Data, given: np.ndarray) -> Data:
    """Return the record with each held-out run among the ``given`` rows taken in."""
    for run in _runs_with(data, np.intersect1d(given, data.decisions.held_out)):
        data = _after_step(data, run)
        # A later run that was taken in did not confirm this one, so the curve stepped back before it.
        standards = _own_standards(data, run)
        later = standards[(standards.run > run.run.iloc[0]) & ~standards.index.isin(data.decisions.held_out)]
        if len(later):
            data = _after_step(data, later.iloc[:1])
    return data


# A run against its forecast.


def _with_forecasts(run: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """Return those of a run's readings that had a forecast, with their scores."""
    return run[["x", "y"]].join(scores.astype(float)).dropna(subset="score").join(run.filter(["instrument"]))


def _has_failed(fit: FitResults, run: pd.DataFrame) -> bool:
    if run.empty:
        return False
    is_dead = run.expected.isna().any()
    if is_dead:
        return True

    is_gross = run.miss.abs() > GROSS_SDS
    known = (fit.data.by_instrument[run.instrument.iloc[0]] if "instrument" in run else fit.data).standards
    if known.run.nunique() < ENOUGH_RUNS:
        response = np.ptp(known.y) if known.x.nunique() > 1 else known.y.abs().max()
        is_gross &= (run.y - run.expected).abs() > GROSS_SHARE * response
    if not fit.spec.outliers:
        return bool(is_gross.any())
    # Such a model sets a lone blunder aside by itself, if the run has enough other readings.
    level_failed = is_gross.groupby(run.x).mean() > 0.5
    return bool(level_failed.sum() >= min(2, len(level_failed) / 2))


def _by_level(run: pd.DataFrame) -> pd.DataFrame:
    """Return each level's ``residual`` from its forecast, its ``miss`` in sds, and that ``sd``."""
    residual = run.y - run.expected
    readings = pd.DataFrame({"residual": residual, "miss": run.miss, "sd": (residual / run.miss).abs()})
    return readings.groupby(run.x).median().dropna()


def _still_responds(run: pd.DataFrame, sd: float) -> bool:
    """Return whether a run looks like a calibration. A flat one, or a logger's fault code, is no step however often."""
    if np.ptp(run.expected) < GROSS_SDS * sd:
        return bool(abs(run.y.median()) > DEAD_GAIN * abs(run.expected.median()))
    gain, _ = np.polyfit(run.expected, run.y, 1)
    return bool(gain > DEAD_GAIN and run.y.corr(run.expected) > LEAST_CORRELATION)


def _confirms(run: pd.DataFrame, held: pd.DataFrame) -> bool:
    """Return whether a run misses its forecast as the ``held`` one did, at the levels that both cover."""
    first = _by_level(held)
    second = _by_level(run)
    if first.empty or second.empty:
        return False
    second = second.loc[first.index.min() : first.index.max()]
    if not (second.miss.abs() > GROSS_SDS / 2).any():
        return False
    foretold = np.interp(second.index, first.index, first.residual) / second.sd
    by_noise = 2 * np.sqrt(2 * len(second))
    allowed = max(SAME_STEP * float(np.linalg.norm(second.miss)), by_noise)
    return bool(np.linalg.norm(second.miss - foretold) < allowed) and _still_responds(run, second.sd.median())
