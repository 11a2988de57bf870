"""``Fit.monitor``: the points of a control chart.

Each calibration is judged against what the standards before it had forecast (``extended_record``). Each check sample is
judged against its known value (``check_samples``). A point raises an alarm when its p-value is below the rate of
false alarms that the user accepts.
"""

from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.joining import Joined, join
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, listed, printable, quoted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.check_scores import MOST_SCORE
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.updating.check_samples import Checks, KnownValues, check_points, known_values, stated_values
from dyncal_pymc.updating.control_chart import Chart
from dyncal_pymc.updating.extended_record import judge_from_the_start, stored_scores
from dyncal_pymc.updating.failed_runs import judge_new_runs
from dyncal_pymc.updating.run_tests import RunTest, run_tests


def monitor(
    fit: FitResults, new: Data | None, checks: Checks, false_alarm: float, latest: bool, progress: Progress
) -> Chart:
    """Return the chart of the rows ``new``, or else of the fit's own."""
    known = known_values(checks, false_alarm)
    # This refuses a static fit.
    fit.posteriors("Monitoring")
    if new is None:
        if latest:
            fit.require_updated()
        return chart_of(fit, known, false_alarm, latest, progress)
    fit.require_whole("Judging new rows")
    joined = join(fit.data, new)
    if not len(joined.added):
        raise DataError(
            f"{new.source}: the fit has all these rows already. To chart the fit's own rows, give no new rows."
        )
    return chart_of_new(fit, joined, judge_new_runs(fit, joined).scores, known, false_alarm, progress)


def chart_of(fit: FitResults, known: KnownValues, false_alarm: float, latest: bool, progress: Progress) -> Chart:
    """Return the runs that came by an update as they were judged then, and the others by the fit as it is."""
    stored = stored_scores(fit)
    if latest:
        new_rows = fit.data.table.index.intersection(fit.history.added)
        return _chart(fit, fit.data, stored, new_rows, known, false_alarm, progress)
    rng = Options(**fit.options).generator("chart")
    parts = [stored]
    for posterior in fit.posteriors("Monitoring").values():
        rows = posterior.problem.data.standards.index.difference(stored.index).to_numpy()
        scores = judge_from_the_start(posterior, posterior.problem, posterior.standards_paths.state_space, rows, rng)
        parts.append(scores.assign(update=0))
    return _chart(fit, fit.data, pd.concat(parts), None, known, false_alarm, progress)


def chart_of_new(
    fit: FitResults, joined: Joined, scores: pd.DataFrame, known: KnownValues, false_alarm: float, progress: Progress
) -> Chart:
    """Return the chart of rows that the fit has not taken in."""
    return _chart(fit, joined.data, _after_stored(fit, scores), joined.added, known, false_alarm, progress)


def _after_stored(fit: FitResults, scores: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([stored_scores(fit), scores.assign(update=len(fit.history.updates) + 1)])


def shows_step(fit: FitResults, data: Data, scores: pd.DataFrame, false_alarm: float) -> bool:
    """Return whether the new standards with these ``scores`` raise an alarm of a step or a shift."""
    points = _calibration_points(data, _after_stored(fit, scores), false_alarm)
    is_new = points.index.isin(scores.index.difference(data.decisions.held_out))
    return bool((is_new & (points.p_value < false_alarm) & (points.test != "scatter")).any())


def _chart(
    fit: FitResults,
    data: Data,
    scores: pd.DataFrame,
    new_rows: pd.Index | IntArray | None,
    known: KnownValues,
    false_alarm: float,
    progress: Progress,
) -> Chart:
    """Return the chart of the ``new_rows`` of ``data``, or else of all. The ``scores`` may begin earlier."""
    rows = data.table if new_rows is None else data.table.loc[new_rows]
    points = _calibration_points(data, scores, false_alarm)
    points = points[points.index.isin(rows.index)]
    table = points.drop(columns=["least_offset", "least_gain"])
    doubts = []
    if known or "check_value" in rows:
        checks = _check_readings(fit, rows, known)
        if len(checks):
            table = pd.concat([table, *check_points(fit, data, checks.index, known, progress)])
        doubts += _absent_check_warnings(checks, known)
    if new_rows is not None and fit.method != "static":
        doubts += _unjudged_warnings(data, rows, scores)
    table = table.sort_values("time", kind="stable", ignore_index=True)
    table.insert(table.columns.get_loc("x"), "alarm", table.p_value < false_alarm)
    table["test"] = table.pop("test").fillna("").astype("str")
    return Chart(table, false_alarm, _smallest_step(fit, points), doubts)


def _smallest_step(fit: FitResults, points: pd.DataFrame) -> float:
    """Return the step of gain that a usual one of these calibrations would show. On a log axis that is an offset."""
    if points.least_gain.isna().all():
        return np.nan
    if not fit.spec.log_y:
        return float(points.least_gain.median())
    spread = max(posterior.problem.units.y.spread for posterior in fit.posteriors("Monitoring").values())
    return float(10 ** (spread * points.least_offset.median()) - 1)


def _calibration_points(data: Data, scores: pd.DataFrame, false_alarm: float) -> pd.DataFrame:
    """Return a point for each run of each update, under the row of the reading that is furthest from its forecast."""
    scores = scores[scores.index.isin(data.with_held_out.standards.index)]
    standards = data.with_held_out.standards.loc[scores.index]
    instrument = pd.factorize(standards.instrument)[0] if "instrument" in standards else np.zeros(len(standards))
    keys, point = np.unique(np.column_stack([instrument, standards.run, scores["update"]]), axis=0, return_inverse=True)
    point = point.ravel()

    miss = np.nan_to_num(scores.miss.to_numpy(dtype=float))
    order = np.lexsort((np.abs(miss), point))
    is_last_of_point = np.diff(point[order], append=-1) != 0
    worst = order[is_last_of_point]
    runs = np.split(
        scores[["score", "per_offset", "per_gain"]].to_numpy(dtype=float)[order], np.flatnonzero(is_last_of_point) + 1
    )
    # The runs of the first fit have taught it, so a sum starts again after them.
    series = np.maximum.accumulate(2 * keys[:, 0] + (keys[:, 2] > 0))
    tests = [test for each in np.unique(series) for test in run_tests(compress(runs, series == each), false_alarm)]
    tested = pd.DataFrame(tests, scores.index[worst], RunTest._fields).astype({"p_value": float})

    shown = standards.iloc[worst]
    size = np.minimum(-special.ndtri(tested.p_value.to_numpy() / 2), MOST_SCORE)
    columns = {
        **{name: shown[name].array for name in ("time", "instrument") if name in shown},
        "kind": "calibration",
        "sample": "",
        "n": np.bincount(point)[point[worst]],
        "score": np.copysign(size, miss[worst]),
        "p_value": tested.p_value.to_numpy(),
        "x": shown.x.to_numpy(),
        "observed": shown.y.to_numpy(),
        "expected": scores.expected.to_numpy(dtype=float)[worst],
    }
    return pd.DataFrame(columns, tested.index).assign(**tested.drop(columns="p_value")).dropna(subset="p_value")


def _check_readings(fit: FitResults, rows: pd.DataFrame, known: KnownValues) -> pd.DataFrame:
    """Return the rows that read a check sample on an instrument that the fit knows."""
    is_check = stated_values(rows, known).value.notna() & ~rows["sample"].isin(fit.spec.drift_monitors)
    checks = rows[rows.x.isna() & rows.y.notna() & is_check]
    for label in sorted(set(known) & set(fit.spec.drift_monitors)):
        raise DataError(
            f"{quoted(label)} is a drift monitor, so the fit follows it and it cannot be a check. Name another sample "
            "as the check."
        )
    if "instrument" in checks:
        return checks[checks.instrument.isin(fit.data.instruments)]
    return checks


def _absent_check_warnings(checks: pd.DataFrame, known: KnownValues) -> list[Finding]:
    absent = [quoted(label) for label in known if not (checks["sample"] == label).any()]
    if not absent:
        return []
    text = f"These rows have no reading of the check {listed(absent)} to score. Check its label."
    return [Finding("absent_check", text)]


def _unjudged_warnings(data: Data, rows: pd.DataFrame, scores: pd.DataFrame) -> list[Finding]:
    """A standard that the fit leaves out has no score, and needs none if others of its run have."""
    standards = data.with_held_out.standards
    standards = standards[standards.index.isin(rows.index[rows.x.notna()])]
    is_scored = pd.Series(standards.index.isin(scores.index), standards.index)
    runs = [standards[name] for name in ("instrument", "run") if name in standards]
    is_left_out = ~is_scored & is_scored.groupby(runs).transform("any")
    unjudged = standards.index[~is_left_out].difference(scores.index[scores.score.notna()])
    if not len(unjudged):
        return []
    return [
        caution(
            "no_forecast",
            f"The calibration at {printable(rows.time[unjudged[0]])} has no forecast to compare with, so it cannot "
            "raise an alarm. This happens after a break or on a new instrument. Look at its readings yourself.",
        )
    ]
