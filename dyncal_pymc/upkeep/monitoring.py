"""Calibrations judged against their forecasts, and check samples against their known values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.core.carrying import p_values
from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.layout import Layout
from dyncal_pymc.data.joining import Joined, join
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, listed, quoted, require_probability
from dyncal_pymc.inference.options import Options
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.fleet import Fleet, prepare_fleet
from dyncal_pymc.model.problem import Problem, prepare
from dyncal_pymc.model.spec import checked_number
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.draws import Draws
from dyncal_pymc.results.outcome import Outcome
from dyncal_pymc.results.several import Several
from dyncal_pymc.upkeep.chart import Chart
from dyncal_pymc.upkeep.judging import SCORES, Judged, judge, judge_from_the_start
from dyncal_pymc.upkeep.predicting import predicted

type Checks = Mapping[str, Any] | None
type Known = dict[str, tuple[float, float]]

MOST_SCORE = 37.0
# Past the quantile that has this many draws beyond it, a check's score goes on in proportion.
TAIL_DRAWS = 10


class Longer(NamedTuple):
    """A fit's record with more rows, by instrument, and how the new standards scored."""

    fleet: Fleet | None
    problems: dict[str, Problem]
    layouts: dict[str, Layout]
    judged: dict[str, Judged]
    new_standards: bool

    @property
    def scores(self) -> pd.DataFrame:
        return (
            pd.concat([judged.scores for judged in self.judged.values()])
            if self.judged
            else pd.DataFrame(columns=SCORES)
        )


def lengthened(fit: Outcome, joined: Joined) -> Longer:
    before, data, fleet = fit._posteriors("Monitoring"), joined.data, None
    if isinstance(fit._found, Several):
        fleet = prepare_fleet(data, fit.spec, {name: draws.problem.settled for name, draws in before.items()})
        problems, layouts = fleet.problems, dict(zip(fleet.problems, fleet.layouts, strict=True))
    else:
        problems = {"": prepare(data, fit.spec, before[""].problem.settled)}
        layouts = {"": arrange(problems[""])}
    rng = Options(**fit.options).generator(f"judging {len(data.table)}")
    grown = [
        name
        for name in problems
        if name not in before or len(problems[name].data.standards) > len(before[name].problem.data.standards)
    ]
    names = [name for name in before if fleet is None or name in grown]
    judged = {name: judge(before[name], problems[name], layouts[name], joined.added, rng) for name in names}
    return Longer(fleet, problems, layouts, judged, bool(grown))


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


def _checks(draws: Draws, known: Known, rows: list[int] | None) -> dict[str, Any]:
    problem, readings = draws.problem, draws.problem.data.unknown_readings
    unknowns = problem.data.unknowns
    chosen = unknowns["sample"].isin(known) & (unknowns.n > 0)
    table = unknowns[
        chosen if rows is None else chosen & unknowns.index.isin(readings.unknown[readings.index.isin(rows)])
    ]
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


def _chart(
    data: Data, scores: pd.DataFrame, read: Outcome | None, known: Known, false_alarm: float, rows: list[int] | None
) -> Chart:
    tables = [pd.DataFrame(_calibrations(data, scores))]
    if known and read is not None:
        tables += [pd.DataFrame(_checks(draws, known, rows)) for draws in read._posteriors("A check").values()]
    table = tables[0] if len(tables) == 1 else pd.concat(tables)
    table = table.sort_values("time", kind="stable", ignore_index=True)
    table.insert(table.columns.get_loc("x"), "alarm", table.p_value < false_alarm)
    absent = [quoted(label) for label in known if not (data.unknowns["sample"] == label).any()]
    doubts = [f"No unknown has the label of the check {listed(absent)}, so it was not scored. Check its spelling."]
    return Chart(table, false_alarm, doubts * bool(absent))


def chart_of(fit: Outcome, known: Known, false_alarm: float, latest: bool) -> Chart:
    """The runs that came by an update as they were judged then, and the others by the fit as it is."""
    history, stored = fit._history, np.reshape(fit._history.scores, (-1, 2 + len(SCORES)))
    scores = pd.DataFrame(stored[:, 1:], stored[:, 0].astype(np.int64), ["update", *SCORES])
    if latest:
        return _chart(fit.data, scores[scores.index.isin(history.added)], fit, known, false_alarm, history.added)
    rng, parts = Options(**fit.options).generator("chart"), []
    for draws in fit._posteriors("Monitoring").values():
        rows = draws.problem.data.standards.index.difference(scores.index).to_numpy()
        parts.append(
            judge_from_the_start(draws, draws.problem, draws.standards_paths.layout, rows, rng).assign(update=0)
        )
    own = scores[scores.index.isin(fit.data.standards.index)]
    return _chart(fit.data, pd.concat([*parts, own]), fit, known, false_alarm, None)


def monitor(
    fit: Outcome, new: Data | None, checks: Checks, false_alarm: float, latest: bool, progress: Progress
) -> Chart:
    """``Fit.monitor``."""
    known = checked(checks, false_alarm)
    fit._posteriors("Monitoring")
    if new is None:
        fit._require_updated(latest)
        return chart_of(fit, known, false_alarm, latest)
    fit._require_whole("Judging new rows")
    joined = join(fit.data, new)
    if not len(joined.added):
        raise DataError(f"{new.source}: the fit has all these rows already. Leave them out, to chart what it holds.")
    samples = new.table[np.isin(joined.given, joined.added) & new.table.x.isna() & new.table["sample"].isin(known)]
    read = predicted(fit, Data(samples, new.source, (), new.places, new.timed), progress) if len(samples) else None
    scores = lengthened(fit, joined).scores.assign(update=0)
    return _chart(joined.data, scores, read, known, false_alarm, read._history.added if read else None)
