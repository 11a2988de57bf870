"""The classical estimators: least-squares curves that do not drift, and which of them each unknown is read on."""

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.model_checks import FALSE_ALARM
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.static.weights import weights_of
from dyncal_pymc.inversion.least_squares import Curves, Sums
from dyncal_pymc.model import axes
from dyncal_pymc.model.pooled_fit import check_response, choose_direction, pooled_fit, require_levels
from dyncal_pymc.model.problem import require_one_instrument
from dyncal_pymc.model.run_membership import run_names, run_spans, time_warnings
from dyncal_pymc.model.shapes import family
from dyncal_pymc.model.spec import COEFFICIENTS, Spec
from dyncal_pymc.polynomials import powers
from dyncal_pymc.results.static_estimate import StaticEstimate


def _refuse_unserved(spec: Spec, options: Options) -> None:
    if spec.priors or spec.x0_prior != "standard":
        raise DataError('method="static" has no priors, so it cannot use yours. Leave them out, or use method="nuts".')
    if beyond := [*spec.extensions, *(name for name in ("track", "shared_drift") if getattr(spec, name))]:
        raise DataError(f'method="static" is least squares, and cannot serve {listed(beyond, 9)}. Use method="nuts".')
    if spec.branch == "both":
        raise DataError(
            'method="static" gives one root, so it cannot serve branch="both". Choose a side, or use method="nuts".'
        )
    if options.window == "bracketing" and not options.smooth:
        raise DataError(
            'window="bracketing" needs the run after each unknown, so it cannot filter. Use window="per_run".'
        )


def _whole_runs(data: Data, terms: int) -> IntArray:
    """The runs that fix a curve by themselves."""
    runs = data.standards.groupby("run")
    return np.flatnonzero(
        (runs.x.nunique() >= terms)
        & ((runs.y.nunique() > 1) if terms > 1 else (runs.x.max() - runs.x.min() + runs.x.max().abs() > 0))
    )


def _drift_warning(data: Data, sums: Sums) -> list[str]:
    """The F test of one curve against a curve for each run."""
    whole = _whole_runs(data, len(sums.pooled))
    if len(whole) < 2 or not (left := (apart := sums.fit(whole)).freedom.sum()):
        return []
    together = sums._replace(products=sums.products[whole], readings=sums.readings[whole]).so_far().fit(np.array([-1]))
    extra, within = together.freedom[0] - left, max(apart.squares.sum(), 1e-300)
    if special.fdtrc(extra, left, (together.squares[0] - within) * left / (extra * within)) >= FALSE_ALARM:
        return []
    return [
        "The curve differs between runs by more than the noise, so one pooled curve is wrong for each of them. Use "
        'method="nuts", or window="per_run" or "bracketing".'
    ]


def _neighbours(data: Data, runs: IntArray, expanding: bool) -> tuple[IntArray, IntArray, FloatArray]:
    """Among ``runs``: the last to end by each unknown's time, the next, and the share of the gap that has passed.

    An unknown within a run, or named to it by the run column, has that run on both sides.
    """
    time = data.clock(data.unknowns.time)
    starts, ends = (edge[runs] for edge in run_spans(data))
    before = np.maximum(np.searchsorted(ends if expanding else starts, time, side="right") - 1, 0)
    after = np.minimum(before + 1, len(runs) - 1)
    gap = starts[after] - ends[before]
    share = np.clip((time - ends[before]) / np.where(gap > 0, gap, np.inf), 0, 1)
    if "run" in data.table and not expanding:
        names, stated = run_names(data)
        own = names[runs].get_indexer(stated)
        before, share = np.where(own < 0, before, own), np.where(own < 0, share, 0)
    return before, after, share


def _windows(data: Data, spec: Spec, sums: Sums, options: Options) -> tuple[IntArray, Curves, Curves, list[str]]:
    """The runs that have a curve, those curves, each unknown's curve, and warnings."""
    standards, terms = data.standards, COEFFICIENTS[spec.curve]
    if options.window == "pooled":
        ready = np.sort(standards.groupby("x").run.min())[terms - 1]
        runs = np.arange(len(sums.readings) - 1 if options.smooth else ready, len(sums.readings))
        curves = sums.so_far().fit(runs)
        return runs, curves, curves.take(_neighbours(data, runs, True)[0]), _drift_warning(data, sums)

    if not len(runs := _whole_runs(data, terms)):
        raise DataError(f'{data.source}: no run has {terms} distinct standards, as a curve needs. Use window="pooled".')
    curves, (before, after, share) = sums.fit(runs), _neighbours(data, runs, False)
    if options.window == "per_run":
        own = curves.take(np.where((share > 0.5) & options.smooth, after, before))
    else:
        own = curves.take(before).toward(curves.take(after), share)
    skipped = [data.place(row) for row in standards[~standards.run.isin(runs)].drop_duplicates("run").index]
    warning = (
        f"Left out {counted(len(skipped), 'run')} too short or too flat to fix a {spec.curve} curve (at "
        f'{listed(skipped)}). Their unknowns are read on the runs around them. method="nuts" uses them all.'
    )
    return runs, curves, own, [warning] if skipped else []


def _residuals(
    standards: pd.DataFrame,
    x: FloatArray,
    y: FloatArray,
    weight: FloatArray,
    runs: IntArray,
    curves: Curves,
    window: str,
) -> FloatArray:
    """Each standard's studentised residual from its own run's curve, or from the last pooled one."""
    place = np.full(len(x), len(runs) - 1) if window == "pooled" else pd.Index(runs).get_indexer(standards.run)
    own = curves.take(place)
    misses = y - (powers(x, own.coefficients.shape[1]) * own.coefficients).sum(axis=1)
    variance = own.variance * (1 / weight - own.leverage(x))
    return misses / np.sqrt(np.where((place >= 0) & (variance > 1e-9 * own.variance / weight), variance, np.nan))


def static(data: Data, spec: Spec, options: Options) -> tuple[StaticEstimate, list[str]]:
    """Fit the curves. The intervals are worked out when asked for."""
    _refuse_unserved(spec, options)
    require_one_instrument(data, spec)
    standards = data.standards
    require_levels(data, standards, spec.curve)
    axes.require_logarithms(data, spec)
    units = axes.units_of(data, standards, spec)
    x, y, allowed = (
        axes.standardised_x(standards.x, units.x),
        units.y.inward(standards.y.to_numpy()),
        family(spec.curve, units.x),
    )
    pooled, span = pooled_fit(x, y, allowed), axes.span_of(x, spec, units.x)
    weak = check_response(data, pooled)
    direction, turning = choose_direction(data, spec, pooled.curve, span, units.x)
    weights = weights_of(data, options.weights)
    sums = Sums.of(x, y, weights.standards, standards.run.to_numpy(), allowed)
    runs, curves, own, of_window = _windows(data, spec, sums, options)

    last = standards.groupby("run").time.max().iloc[runs]
    known_from = standards.time[standards.run == runs[0]].agg("max" if options.window == "pooled" else "min")
    early = (data.unknowns.time < known_from).to_numpy() & (not options.smooth)
    answer = StaticEstimate(
        data,
        spec,
        units,
        pd.Index(last),
        curves,
        own,
        (direction, span),
        options.interval,
        None if options.weights is None else weights.unknowns,
        early,
        _residuals(standards, x, y, weights.standards, runs, curves, options.window),
    )
    unused = [
        f'method="static" does not use the column {name}. Give weights, or use method="nuts".'
        for name in data.stated_columns
    ]
    exact = [
        f"The standards lie exactly on a {spec.curve} curve, so the intervals have no width. Check that y holds "
        "measured responses with all their digits."
    ] * bool(pooled.exact and pooled.freedom)
    return answer, [
        *unused,
        *exact,
        *time_warnings(data, standards, np.empty(0)),
        *weak,
        *turning,
        *weights.warnings,
        *of_window,
    ]
