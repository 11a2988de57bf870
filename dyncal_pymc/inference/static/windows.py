"""Which least-squares curve each unknown is read on.

- ``"pooled"``: one curve through every standard; or when filtering, through every standard so far.
- ``"per_run"``: the curve of the nearest run; or when filtering, of the run before.
- ``"bracketing"``: the curves of the runs before and after, interpolated in time.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, Flagging, counted, listed
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inversion.least_squares import CrossProducts, Curves
from dyncal_pymc.model.components.base.evidence import FALSE_ALARM
from dyncal_pymc.model.record.runs import run_names, run_spans


class WindowCurves(NamedTuple):
    """The ``runs`` that have a curve, a curve for each of those, and a curve for each unknown."""

    runs: IntArray
    of_runs: Curves
    of_unknowns: Curves
    warnings: list[str]


class _Neighbours(NamedTuple):
    """For each unknown: the places of the runs on either side, and the share of the gap between that has passed."""

    before: IntArray
    after: IntArray
    share: FloatArray


def window_curves(data: Data, curve: str, sums: CrossProducts, options: Options) -> WindowCurves:
    """Fit the curves that ``options.window`` needs. ``sums`` has a set for each run, and ``curve`` is for messages."""
    if options.window == "pooled":
        return _pooled(data, sums, options.smooth)

    runs = whole_runs(data, sums.terms)
    if len(runs) == 0:
        raise DataError(
            f'{data.source}: no run has {sums.terms} distinct standards, as a curve needs. Use window="pooled".'
        )
    curves = sums.fit(runs)
    before, after, share = _neighbours(data, runs)
    if options.window == "bracketing":
        of_unknowns = curves.take(before).toward(curves.take(after), share)
    elif options.smooth:
        of_unknowns = curves.take(np.where(share > 0.5, after, before))
    else:
        of_unknowns = curves.take(before)
    return WindowCurves(runs, curves, of_unknowns, _skipped_warning(data, curve, runs))


def _pooled(data: Data, sums: CrossProducts, smooth: bool) -> WindowCurves:
    """Each run's curve goes through all the standards up to its end."""
    run_count = len(sums.readings)
    if smooth:
        first_run = run_count - 1
    else:
        # The first by which there have been enough distinct standards to fix a curve.
        first_seen = np.sort(data.standards.groupby("x").run.min())
        first_run = first_seen[sums.terms - 1]
    runs = np.arange(first_run, run_count)
    curves = sums.so_far().fit(runs)
    _, ends = run_spans(data)
    last_ended = _last_by(ends[runs], data.clock(data.unknowns.time))
    return WindowCurves(runs, curves, curves.take(last_ended), _drift_warning(data, sums))


def whole_runs(data: Data, terms: int) -> IntArray:
    """The runs that fix a curve by themselves."""
    runs = data.standards.groupby("run")
    enough_levels = runs.x.nunique() >= terms
    if terms > 1:
        responds = runs.y.nunique() > 1
        return np.flatnonzero(enough_levels & responds)
    # A line through the origin needs one standard that is not there.
    off_origin = (runs.x.min() != 0) | (runs.x.max() != 0)
    return np.flatnonzero(enough_levels & off_origin)


def _last_by(edges: FloatArray, time: FloatArray) -> IntArray:
    """The place of the last edge that is no later than each time; or of the first, if there is none."""
    return np.maximum(np.searchsorted(edges, time, side="right") - 1, 0)


def _neighbours(data: Data, runs: IntArray) -> _Neighbours:
    """Among ``runs``. An unknown within a run, or named to it by the run column, is read wholly on that run."""
    time = data.clock(data.unknowns.time)
    all_starts, all_ends = run_spans(data)
    starts = all_starts[runs]
    ends = all_ends[runs]
    before = _last_by(starts, time)
    after = np.minimum(before + 1, len(runs) - 1)
    gap = starts[after] - ends[before]
    share = np.clip((time - ends[before]) / np.where(gap > 0, gap, np.inf), 0, 1)
    if "run" in data.table:
        names, stated = run_names(data)
        own_run = names[runs].get_indexer(stated)
        is_named = own_run >= 0
        before = np.where(is_named, own_run, before)
        share = np.where(is_named, 0, share)
    return _Neighbours(before, after, share)


def _skipped_warning(data: Data, curve: str, runs: IntArray) -> list[str]:
    standards = data.standards
    first_rows = standards[~standards.run.isin(runs)].drop_duplicates("run").index
    if first_rows.empty:
        return []
    places = [data.place(row) for row in first_rows]
    return [
        f"Left out {counted(len(places), 'run')} too short or too flat to fix a {curve} curve (at "
        f'{listed(places)}). Their unknowns are read on the runs around them. method="nuts" uses them all.'
    ]


def _drift_warning(data: Data, sums: CrossProducts) -> list[str]:
    """The F test of one curve against a curve for each run."""
    runs = whole_runs(data, sums.terms)
    if len(runs) < 2:
        return []
    apart = sums.fit(runs)
    freedom = apart.freedom.sum()
    if freedom == 0:
        return []
    together = sums.take(runs).so_far().fit(np.array([-1]))
    extra = together.freedom[0] - freedom
    within = max(apart.squares.sum(), 1e-300)
    statistic = (together.squares[0] - within) * freedom / (extra * within)
    if special.fdtrc(extra, freedom, statistic) >= FALSE_ALARM:
        return []
    return [
        Flagging(
            "The curve differs between runs by more than the noise, so one pooled curve is wrong for each of them. "
            'Use method="nuts", or window="per_run" or "bracketing".'
        )
    ]
