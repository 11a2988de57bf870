"""The classical estimator: least-squares curves that do not drift, on which the unknowns are read.

It is here for comparison with the dynamic model. ``weights`` weighs the standards, ``windows`` chooses each unknown's
curve, and ``StaticEstimate`` works out the intervals when they are asked for.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, listed
from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.inference.static.weights import weights_of
from dyncal_pymc.inference.static.windows import Sets, WindowCurves, window_curves
from dyncal_pymc.inversion.least_squares import CrossProducts
from dyncal_pymc.inversion.logistic_least_squares import LogisticSets
from dyncal_pymc.model.curves.gradients import linearise
from dyncal_pymc.model.record.pilot import pooled_fit
from dyncal_pymc.model.record.runs import nearest_runs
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


def static(
    data: Data, spec: Spec, options: Options, outcomes: pd.DataFrame | None = None
) -> tuple[StaticEstimate, list[Finding]]:
    """Fit the curves, and return the estimate and its findings. ``outcomes`` are the standards' in an earlier fit."""
    _refuse_unserved(spec, options)
    require_one_instrument(data, spec)
    screening = screen(data, spec)
    if outcomes is not None:
        screening = screening.as_before(outcomes)
    data = screening.data
    in_dead_run = np.isin(nearest_runs(data), dead_runs(data)) | screening.marks.get(DEAD, False)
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
    findings = [*screening.findings, *check_single_run(data, standards), *response_warnings, *turning_warnings]
    for name in data.stated_columns:
        text = f'method="static" does not use the column {name}. Give weights, or use method="nuts".'
        findings.append(Finding("unused_column", text))
    if pooled.exact and pooled.freedom:
        text = f"The standards lie exactly on a {spec.curve} curve, so the intervals have no width."
        findings.append(misfit("exact_fit", f"{text} Check that y holds measured responses with all their digits."))
    return estimate, [*findings, *weights.warnings, *curves.warnings]


def _refuse_unserved(spec: Spec, options: Options) -> None:
    if spec.priors or spec.x0_prior != "standard":
        raise DataError('method="static" has no priors, so it cannot use yours. Leave them out, or use method="nuts".')
    unserved = [name for name in spec.extensions if not name.startswith("curve=")]
    if spec.track:
        unserved.append("track")
    if spec.shared_drift:
        unserved.append("shared_drift")
    if unserved:
        raise DataError(
            f'method="static" is least squares, and does not support {listed(unserved, 9)}. Use method="nuts".'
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
    """Which unknowns a filter would have no curve for yet."""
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
