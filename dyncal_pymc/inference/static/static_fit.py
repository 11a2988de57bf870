"""The classical estimator: least-squares curves that do not drift, on which the unknowns are read.

It is here for comparison with the dynamic model. ``weights`` weighs the standards, and ``StaticEstimate`` works out the
intervals when they are asked for. The window chooses each unknown's curve:

- ``"pooled"``: one curve through every standard; or when filtering, through every standard so far.
- ``"per_run"``: the curve of the nearest run; or when filtering, of the run before.
- ``"bracketing"``: the curves of the runs before and after, interpolated in time.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.findings import Finding, caution, misfit
from dyncal_pymc.inference.static.weights import weights_of
from dyncal_pymc.inversion.least_squares import CrossProducts, Curves
from dyncal_pymc.inversion.logistic_least_squares import LogisticSets
from dyncal_pymc.model.components.base.evidence import FALSE_ALARM
from dyncal_pymc.model.curves.gradients import linearise
from dyncal_pymc.model.record.pilot import pooled_fit
from dyncal_pymc.model.record.runs import last_by, nearest_runs, neighbours, run_spans
from dyncal_pymc.model.scaling import standardised_x
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.screening.dead_runs import dead_runs
from dyncal_pymc.screening.detectors import DEAD
from dyncal_pymc.screening.screen import screen
from dyncal_pymc.standardising.checks import check_response, check_single_run, choose_direction
from dyncal_pymc.standardising.problem import require_one_instrument
from dyncal_pymc.standardising.standards import span_of, units_of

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
    """Return each run's curve goes through all the standards up to its end."""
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
    """Return the runs that fix a curve by themselves."""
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
    """Return the F test of one curve against a curve for each run."""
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


def static(
    data: Data, spec: Spec, options: Options, outcomes: pd.DataFrame | None = None
) -> tuple[StaticEstimate, list[Finding]]:
    """Fit the curves, and return the estimate and its findings. ``outcomes`` are the standards' in an earlier fit."""
    _refuse_unsupported(spec, options)
    require_one_instrument(data, spec)
    screening = screen(data, spec)
    if outcomes is not None:
        screening = screening.as_before(outcomes)
    data = screening.data
    in_dead_run = np.isin(nearest_runs(data), dead_runs(data.standards)) | screening.marks.get(DEAD, False)
    data = data.with_standards(screening.standards)
    standards = data.standards

    family = spec.family
    units = units_of(standards, spec)
    x = standardised_x(standards.x, units.x)
    y = units.y.inward(standards.y.to_numpy())
    span = span_of(x, spec, units.x)
    allowed = family.free_basis(units.x)
    shape = family.first_shape(x, y)
    pooled = pooled_fit(family.first_argument(x, shape), y, allowed, spent=len(family.parameters()))
    response_warnings = check_response(data, pooled)
    rising_with_x = pooled.curve * family.argument_direction(shape)
    direction, turning_warnings = choose_direction(data, spec, rising_with_x, span, units.x)

    weights = weights_of(data, options.weights)
    readings = (x, y, weights.standards, standards.run.to_numpy())
    sums: Sets
    if family.levels_off:
        sums = LogisticSets.of(*readings, family.levels_needed, direction)
    else:
        sums = CrossProducts.of(*readings, allowed)
    curves = window_curves(data, spec.curve, sums, options)
    run_ends = standards.groupby("run").time.max()
    estimate = StaticEstimate(
        data=data,
        spec=spec,
        units=units,
        runs=curves.runs,
        times=pd.Index(run_ends.iloc[curves.runs]),
        fitted=curves.of_runs,
        curves=curves.of_unknowns,
        side=(direction, span),
        interval=options.interval,
        weight=None if options.weights is None else weights.unknowns,
        early=_before_any_curve(data, curves.runs, options),
        studentised=_studentised_residuals(standards, x, y, weights.standards, curves, options.window),
        screening=replace(screening, marks=screening.marks | {DEAD: in_dead_run}),
    )
    findings = [*screening.all_findings, *check_single_run(data, standards), *response_warnings, *turning_warnings]
    for name in data.stated_columns:
        text = f'method="static" does not use the column {name}. Give weights, or use method="nuts".'
        findings.append(Finding("unused_column", text))
    if pooled.exact and pooled.freedom:
        text = f"The standards lie exactly on a {spec.curve} curve, so the intervals have no width."
        findings.append(misfit("exact_fit", f"{text} Check that y holds measured responses with all their digits."))
    return estimate, [*findings, *weights.warnings, *curves.warnings]


def _refuse_unsupported(spec: Spec, options: Options) -> None:
    if spec.priors or spec.x0_prior != "standard":
        raise DataError('method="static" has no priors, so it cannot use yours. Leave them out, or use method="nuts".')
    unsupported = [name for name in spec.extensions if not name.startswith("curve=")]
    if spec.track:
        unsupported.append("track")
    if spec.shared_drift:
        unsupported.append("shared_drift")
    if unsupported:
        raise DataError(
            f'method="static" is least squares, and does not support {listed(unsupported, 9)}. Use method="nuts".'
        )
    if spec.branch == "both":
        raise DataError(
            'method="static" gives one root, so it does not support branch="both". Choose a side, or use method="nuts".'
        )
    if options.window == "bracketing" and spec.family.levels_off:
        raise DataError(
            f'window="bracketing" averages curves, and the average of two {spec.curve} curves is not a {spec.curve} '
            'curve. Use window="per_run", or method="nuts".'
        )
    if options.window == "bracketing" and not options.smooth:
        raise DataError(
            'window="bracketing" needs the run after each unknown, so it cannot be limited to earlier standards '
            '(smooth=False). Use window="per_run".'
        )


def _before_any_curve(data: Data, runs: IntArray, options: Options) -> BoolArray:
    """Return which unknowns a filter would have no curve for yet."""
    if options.smooth:
        return np.zeros(len(data.unknowns), dtype=bool)
    first_times = data.standards.time[data.standards.run == runs[0]]
    known_from = first_times.max() if options.window == "pooled" else first_times.min()
    return (data.unknowns.time < known_from).to_numpy()


def _studentised_residuals(
    standards: pd.DataFrame, x: FloatArray, y: FloatArray, weight: FloatArray, curves: WindowCurves, window: str
) -> FloatArray:
    """From each standard's own run's curve, or from the last pooled one. NaN if it has none, or alone fixes it."""
    if window == "pooled":
        place = np.full(len(x), len(curves.runs) - 1)
    else:
        place = pd.Index(curves.runs).get_indexer(standards.run)
    own = curves.of_runs.take(place)
    fitted, _ = linearise(own.coefficients, x[:, None])
    residual = y - fitted[:, 0]
    variance = own.variance * (1 / weight - own.leverage(x))
    defined = (place >= 0) & (variance > 1e-9 * own.variance / weight)
    return residual / np.sqrt(np.where(defined, variance, np.nan))
