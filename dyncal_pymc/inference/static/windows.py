"""Which least-squares curve each unknown is read on.

- ``"pooled"``: one curve through every standard; or when filtering, through every standard so far.
- ``"per_run"``: the curve of the nearest run; or when filtering, of the run before.
- ``"bracketing"``: the curves of the runs before and after, interpolated in time.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.findings import Finding, caution, misfit
from dyncal_pymc.inversion.least_squares import CrossProducts, Curves
from dyncal_pymc.inversion.logistic_least_squares import LogisticSets
from dyncal_pymc.model.components.base.evidence import FALSE_ALARM
from dyncal_pymc.model.record.runs import last_by, neighbours, run_spans
from dyncal_pymc.options.fitting import Options

type Sets = CrossProducts | LogisticSets


class WindowCurves(NamedTuple):
    """The ``runs`` that have a curve, a curve for each of those, and a curve for each unknown."""

    runs: IntArray
    of_runs: Curves
    of_unknowns: Curves
    warnings: list[Finding]


def window_curves(data: Data, curve: str, sums: Sets, options: Options) -> WindowCurves:
    """Fit the curves that ``options.window`` needs. ``sums`` has a set for each run, and ``curve`` is for messages."""
    if options.window == "pooled":
        return _pooled(data, sums, options.smooth)

    runs = whole_runs(data, sums.terms)
    if len(runs) == 0:
        raise DataError(
            f'{data.source}: no run has {sums.terms} distinct standards, as a curve needs. Use window="pooled".'
        )
    curves = sums.fit(runs)
    around = neighbours(data, runs)
    if options.window == "bracketing":
        of_unknowns = curves.take(around.before).toward(curves.take(around.after), around.share)
    else:
        of_unknowns = curves.take(around.nearest if options.smooth else around.before)
    warnings = [*_skipped_warning(data, curve, runs), *_open_parameter_warning(sums, runs)]
    return WindowCurves(runs, curves, of_unknowns, warnings)


def _pooled(data: Data, sums: Sets, smooth: bool) -> WindowCurves:
    """Each run's curve goes through all the standards up to its end."""
    run_count = len(sums.readings)
    if smooth:
        first_run = run_count - 1
    else:
        # The first by which there have been enough distinct standards to fix a curve.
        first_seen = np.sort(data.standards.groupby("x").run.min())
        first_run = first_seen[sums.terms - 1]
    runs = np.arange(first_run, run_count)
    so_far = sums.so_far()
    curves = so_far.fit(runs)
    _, ends = run_spans(data)
    last_ended = last_by(ends[runs], data.clock(data.unknowns.time))
    warnings = [*_drift_warning(data, sums), *_open_parameter_warning(so_far, runs)]
    return WindowCurves(runs, curves, curves.take(last_ended), warnings)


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


def _skipped_warning(data: Data, curve: str, runs: IntArray) -> list[Finding]:
    standards = data.standards
    first_rows = standards[~standards.run.isin(runs)].drop_duplicates("run").index
    if first_rows.empty:
        return []
    places = [data.place(row) for row in first_rows]
    text = (
        f"Left out {counted(len(places), 'run')} too short or too flat to determine a {curve} curve. See "
        f'{listed(places)}. The unknowns of such a run are calculated from the runs around it. method="nuts" uses all '
        "runs."
    )
    return [Finding("short_runs", text)]


def _open_parameter_warning(sums: Sets, runs: IntArray) -> list[Finding]:
    count = sums.count_at_bounds(runs) if isinstance(sums, LogisticSets) else 0
    if not count:
        return []
    return [
        caution(
            "open_parameters",
            f"In {counted(count, 'curve')}, the standards do not determine every parameter. This happens when they do "
            "not reach an asymptote. Values within the range of the standards are not affected. Do not quote the "
            "coefficients of such a curve, and do not extrapolate.",
        )
    ]


def _drift_warning(data: Data, sums: Sets) -> list[Finding]:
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
        misfit(
            "drift",
            "The curve differs between runs by more than the noise, so one pooled curve is wrong for each of them. "
            'Use method="nuts", or window="per_run" or "bracketing".',
        )
    ]
