"""Calibrations judged against their forecasts, and check samples against their known values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.joining import Joined, join
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, Handled, listed, printable, quoted, require_probability
from dyncal_pymc.inference.options import Options
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.fleet import Fleet, common_time_unit, prepare_fleet
from dyncal_pymc.model.problem import PriorConstants, Problem, prepare
from dyncal_pymc.model.spec import checked_number
from dyncal_pymc.model.state_space_model import StateSpaceModel
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.outcome import Outcome
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.several import Several
from dyncal_pymc.updating.control_chart import Chart
from dyncal_pymc.updating.filter_update import p_values
from dyncal_pymc.updating.predict import predicted
from dyncal_pymc.updating.run_scores import SCORES, RunScores, judge, judge_from_the_start

type Checks = Mapping[str, Any] | None
type Known = dict[str, tuple[float, float]]

MOST_SCORE = 37.0
# Past the quantile that has this many draws beyond it, a check's score goes on in proportion.
TAIL_DRAWS = 10


class ExtendedRecord(NamedTuple):
    """A fit's record with more rows, by instrument, and how the new standards scored."""

    fleet: Fleet | None
    problems: dict[str, Problem]
    state_spaces: dict[str, StateSpaceModel]
    judged: dict[str, RunScores]
    new_standards: bool

    @property
    def scores(self) -> pd.DataFrame:
        return (
            pd.concat([judged.scores for judged in self.judged.values()])
            if self.judged
            else pd.DataFrame(columns=SCORES, dtype=float)
        )


def _constants(fit: Outcome, data: Data) -> dict[str, PriorConstants]:
    """Those of the fit; but a single run cannot settle the unit of time, so that waits for a second."""
    prior_constants = {name: draws.problem.prior_constants for name, draws in fit._posteriors("Monitoring").items()}
    if fit.spec.time_unit is not None or fit.data.standards.run.max() > 0 or data.standards.run.max() == 0:
        return prior_constants
    return {name: own._replace(time_unit=common_time_unit(data, fit.spec)) for name, own in prior_constants.items()}


def lengthened(fit: Outcome, joined: Joined) -> ExtendedRecord:
    before, data, fleet = fit._posteriors("Monitoring"), joined.data, None
    if isinstance(fit._found, Several):
        fleet = prepare_fleet(data, fit.spec, _constants(fit, data))
        problems, state_spaces = fleet.problems, dict(zip(fleet.problems, fleet.state_spaces, strict=True))
    else:
        problems = {"": prepare(data, fit.spec, _constants(fit, data)[""])}
        state_spaces = {"": arrange(problems[""])}
    rng = Options(**fit.options).generator(f"judging {len(data.table)}")
    grown = [
        name
        for name in problems
        if name not in before or len(problems[name].data.standards) > len(before[name].problem.data.standards)
    ]
    names = [name for name in before if fleet is None or name in grown]
    judged = {name: judge(before[name], problems[name], state_spaces[name], joined.added, rng) for name in names}
    return ExtendedRecord(fleet, problems, state_spaces, judged, bool(grown))


def checked(checks: Checks, false_alarm: float) -> Known:
    """Each check sample's value and its standard uncertainty."""
    require_probability("false_alarm", false_alarm)
    if not isinstance(checks, Mapping | None):
        raise DataError('checks must be a dict from a label to its known value, such as {"check": 5.0}.')
    known = {}
    for label, given in (checks or {}).items():
        value, *sd = given if isinstance(given, tuple | list) and len(given) == 2 else [given]
        name = f"The value of the check {quoted(label)}"
        known[str(label)] = checked_number(name, value, False), checked_number(f"{name}'s sd", *sd) if sd else 0.0
    return known


def _calibrations(data: Data, scores: pd.DataFrame) -> dict[str, Any]:
    """A point for each run of each update, which shows the reading that is furthest from its forecast."""
    rows = data.standards.loc[scores.index]
    instrument = pd.factorize(rows.instrument)[0] if "instrument" in rows else np.zeros(len(rows))
    point = np.unique(np.column_stack([instrument, rows.run, scores["update"]]), axis=0, return_inverse=True)[1].ravel()
    p, miss = p_values(scores.score.to_numpy(), point), np.nan_to_num(scores.miss.to_numpy())
    order = np.lexsort((np.abs(miss), point))
    worst = order[np.diff(point[order], append=-1) != 0][~np.isnan(p)]
    shown, p = rows.iloc[worst], p[~np.isnan(p)]
    return {name: shown[name].array for name in ("time", "instrument") if name in shown} | {
        "kind": "calibration",
        "sample": "",
        "n": np.bincount(point)[point[worst]],
        "score": np.copysign(np.minimum(-special.ndtri(p / 2), MOST_SCORE), miss[worst]),
        "p_value": p,
        "x": shown.x.to_numpy(),
        "observed": shown.y.to_numpy(),
        "expected": scores.expected.to_numpy()[worst],
    }


def _check_score(draws: FloatArray, value: float, sd: float) -> float:
    """How many sds, by the posterior's own tail, the estimate lies above the known value."""
    edge = -special.ndtri(min(TAIL_DRAWS / len(draws), 0.1))
    scores = np.linspace(-edge, edge, 41)
    quantiles = np.quantile(draws + sd * np.random.default_rng(0).standard_normal(len(draws)), special.ndtr(scores))
    if quantiles[0] <= value <= quantiles[-1]:
        return -float(np.interp(value, quantiles, scores))
    end = quantiles[-1 if value > quantiles[-1] else 0]
    return float(np.clip(edge * (quantiles[20] - value) / abs(end - quantiles[20]), -MOST_SCORE, MOST_SCORE))


def _checks(draws: Posterior, known: Known, rows: pd.Index) -> dict[str, Any]:
    problem, readings = draws.problem, draws.problem.data.unknown_readings
    table = problem.data.unknowns.iloc[np.unique(readings.unknown[readings.index.isin(rows)])]
    found = []
    for label, column in zip(table["sample"], pd.Index(problem.rows).get_indexer(table.index), strict=True):
        x = problem.units.x.outward(draws.x0[:, column]) if column >= 0 else None
        found.append((MOST_SCORE, np.nan) if x is None else (_check_score(x, *known[label]), np.median(x)))
    (score, estimate), value = np.reshape(found, (-1, 2)).T, np.array([known[label][0] for label in table["sample"]])
    numbers = {"score": score, "p_value": 2 * special.ndtr(-np.abs(score)), "x": value, "observed": estimate}
    named = {name: table[name].array for name in ("time", "instrument") if name in table}
    return named | {
        "kind": "check",
        "sample": table["sample"].array,
        "n": table.n.to_numpy(),
        **numbers,
        "expected": value,
    }


def _scored_checks(fit: Outcome, data: Data, rows: pd.Index, known: Known, progress: Progress) -> list[pd.DataFrame]:
    """The readings ``rows`` of ``data`` as checks. Each must stand alone, or its own history would hide its fault."""
    if fit._pools_unknowns or data is not fit.data or rows.isin(fit._history.held_back).any():
        prior = "standard" if fit.spec.x0_prior == "learnt" else fit.spec.x0_prior
        alone = Outcome(fit.data, replace(fit.spec, track=None, x0_prior=prior), fit.options, [], fit._found)
        alone._member = fit._member
        fit = predicted(alone, Data(data.table.loc[rows], data.source, (), data.places), progress)
        rows = pd.Index(fit._history.latest)
    return [pd.DataFrame(_checks(draws, known, rows)) for draws in fit._posteriors("A check").values()]


def _chart(
    fit: Outcome, data: Data, scores: pd.DataFrame, new: Any, known: Known, false_alarm: float, progress: Progress
) -> Chart:
    """``scores`` and the checks among the rows ``new`` of ``data``, or among them all."""
    tables, doubts = [pd.DataFrame(_calibrations(data, scores))], []
    rows = data.table if new is None else data.table.loc[new]
    if known:
        checks = rows[rows.x.isna() & rows.y.notna() & rows["sample"].isin(known)]
        checks = checks[checks.instrument.isin(fit.data.instruments)] if "instrument" in checks else checks
        tables += _scored_checks(fit, data, checks.index, known, progress) if len(checks) else []
        if absent := [quoted(label) for label in known if not (checks["sample"] == label).any()]:
            doubts.append(f"These rows have no reading of the check {listed(absent)} to score. Check its label.")
    standards = rows.index[rows.x.notna() & rows.y.notna()] if new is not None and fit.method != "static" else []
    if len(unjudged := pd.Index(standards).difference(scores.index[scores.score.notna()])):
        doubts.append(
            Handled(
                f"The calibration at {printable(rows.time[unjudged[0]])} has no forecast to be judged by, as after a "
                "break or on a new instrument, so it can raise no alarm. Look at its readings yourself."
            )
        )
    table = (tables[0] if len(tables) == 1 else pd.concat(tables)).sort_values("time", kind="stable", ignore_index=True)
    table.insert(table.columns.get_loc("x"), "alarm", table.p_value < false_alarm)
    return Chart(table, false_alarm, doubts)


def chart_of(fit: Outcome, known: Known, false_alarm: float, latest: bool, progress: Progress) -> Chart:
    """The runs that came by an update as they were judged then, and the others by the fit as it is."""
    stored = np.reshape(fit._history.scores, (-1, 2 + len(SCORES)))
    scores = pd.DataFrame(stored[:, 1:], stored[:, 0].astype(np.int64), ["update", *SCORES])
    if latest:
        new = fit.data.table.index.intersection(fit._history.added)
        return _chart(fit, fit.data, scores[scores.index.isin(new)], new, known, false_alarm, progress)
    rng, parts = Options(**fit.options).generator("chart"), [scores[scores.index.isin(fit.data.standards.index)]]
    for draws in fit._posteriors("Monitoring").values():
        rows, state_space = (
            draws.problem.data.standards.index.difference(scores.index),
            draws.standards_paths.state_space,
        )
        parts.append(judge_from_the_start(draws, draws.problem, state_space, rows.to_numpy(), rng).assign(update=0))
    return _chart(fit, fit.data, pd.concat(parts), None, known, false_alarm, progress)


def chart_of_new(
    fit: Outcome, joined: Joined, longer: ExtendedRecord, known: Known, false_alarm: float, progress: Progress
) -> Chart:
    """Rows that the fit has not taken in."""
    return _chart(fit, joined.data, longer.scores.assign(update=0), joined.added, known, false_alarm, progress)


def monitor(
    fit: Outcome, new: Data | None, checks: Checks, false_alarm: float, latest: bool, progress: Progress
) -> Chart:
    """``Fit.monitor``."""
    known = checked(checks, false_alarm)
    fit._posteriors("Monitoring")
    if new is None:
        fit._require_updated(latest)
        return chart_of(fit, known, false_alarm, latest, progress)
    fit._require_whole("Judging new rows")
    if not len((joined := join(fit.data, new)).added):
        raise DataError(f"{new.source}: the fit has all these rows already. Leave them out, to chart what it holds.")
    return chart_of_new(fit, joined, lengthened(fit, joined), known, false_alarm, progress)
