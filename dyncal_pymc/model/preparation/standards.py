"""The standards on the standardised scale, and the constants of the priors that they settle.

A first record settles the constants. An update passes them back in, so that a longer record keeps the same prior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.censoring import measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.model.curves.family import Shape
from dyncal_pymc.model.curves.level_medians import typical_curve
from dyncal_pymc.model.durations import duration_on_clock
from dyncal_pymc.model.preparation.axes import for_constants, span_of, units_of
from dyncal_pymc.model.preparation.standards_checks import check_response, choose_direction, noise_bound
from dyncal_pymc.model.record.clipping import Limits
from dyncal_pymc.model.record.covariate_values import covariate_scales
from dyncal_pymc.model.record.pooled_fit import PooledFit, pooled_fit
from dyncal_pymc.model.record.resolution import material_step
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.record.usual_scatter import usual_sd
from dyncal_pymc.model.scaling import Scale, Units, snap, standardised_x
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.polynomials import powers
from dyncal_pymc.statespace.walk_series import WalkPrior

# The grid to which standardised times are rounded, and the coarsest for readings.
FINE = 2.0**-30
# Readings that were copied may show no usual scatter at all.
LEAST_USUAL_SHARE = 1e-3
# Standards begin near the blank if the lowest is at most this share of the highest.
NEAR_BLANK = 0.3
# In seconds.
DAY = 24 * 3600.0


class ScaledStandards(NamedTuple):
    """Standardised standards. ``u`` is the curve's argument, and ``basis`` spans the curves that the family allows."""

    units: Units
    resolution: float
    rounded_to: float
    x: FloatArray
    u: FloatArray
    y: FloatArray
    span: tuple[float, float]
    basis: FloatArray
    shape: Shape
    pooled: PooledFit


class Verdict(NamedTuple):
    """What the pooled fit says of the standards. ``findings`` holds warnings by their code."""

    max_noise_var: float
    direction: int
    findings: dict[str, list[str]]


def _resolution(x: FloatArray, y: FloatArray, basis: FloatArray) -> float:
    """A grid far below the noise."""
    rough = pooled_fit(x, y, basis)
    if not rough.freedom:
        return FINE
    return float(np.clip(1e-6 * np.sqrt(rough.squares / len(y)), 1e-20, FINE))


def _rounded_to(data: Data, standards: pd.DataFrame, spec: Spec, pooled: PooledFit, scale: Scale) -> float:
    """The step of the readings, in the user's units, if it matters."""
    if spec.resolution is not None:
        return spec.resolution
    y = standards.y.to_numpy()
    residual_sd = np.sqrt(pooled.squares / max(pooled.freedom, 1)) * scale.stretch(y.min())
    of_unknowns = measured(data.unknown_readings).y.to_numpy()
    return material_step(standards.x.to_numpy(), y, of_unknowns, 0.0 if pooled.exact else residual_sd)


def _with_rounding(pooled: PooledFit, step: float) -> PooledFit:
    """Rounded readings may happen to lie on the curve, but they scatter at least as much as their rounding."""
    least_squares = float(np.float32(max(pooled.freedom, 0) * step**2 / 12))
    return pooled._replace(squares=max(pooled.squares, least_squares))


def standardise(data: Data, standards: pd.DataFrame, spec: Spec, earlier: PriorConstants | None) -> ScaledStandards:
    curve = spec.family
    units = earlier.units if earlier else units_of(standards, spec)
    x = standardised_x(standards.x, units.x)
    y = units.y.inward(standards.y.to_numpy())
    basis = snap(curve.free_basis(units.x), 2.0**-44)
    resolution = earlier.resolution if earlier else _resolution(x, y, basis)
    x = snap(x, resolution)
    y = snap(y, resolution)

    shape = earlier.logistic if earlier else curve.first_shape(x, y)
    u = curve.first_argument(x, shape)
    pooled = pooled_fit(u, for_constants(x, y, spec), basis, spent=len(curve.parameters()))
    rounded_to = earlier.rounded_to if earlier else _rounded_to(data, standards, spec, pooled, units.y)
    if spec.rounding:
        pooled = _with_rounding(pooled, rounded_to / units.y.stretch(standards.y.max()))
    return ScaledStandards(units, resolution, rounded_to, x, u, y, span_of(x, spec, units.x), basis, shape, pooled)


def judge(data: Data, spec: Spec, scaled: ScaledStandards, earlier: PriorConstants | None) -> Verdict:
    """Refuse standards that cannot calibrate, and warn of those that barely can."""
    pooled = scaled.pooled
    # New rows that spoil a fitted record's curve are for its control chart to name.
    spoilt = earlier is not None and not pooled.follows
    weak = check_response(data, pooled, refusing=not spoilt)
    max_noise_var, few = noise_bound(data, spec, pooled, scaled.units.y, earlier.max_noise_var if earlier else None)
    findings = {"weak_response": weak, "few_degrees": few}
    if spoilt:
        return Verdict(max_noise_var, 0, findings)
    rising_with_x = pooled.curve * spec.family.argument_direction(scaled.shape)
    direction, turning = choose_direction(data, spec, rising_with_x, scaled.span, scaled.units.x)
    return Verdict(max_noise_var, direction, findings | {"turning_curve": turning})


def time_unit_of(data: Data, spec: Spec) -> float:
    """On the data's clock: the spec's; or the mean time between runs; or for a single run, the record's length."""
    if spec.time_unit is not None:
        return duration_on_clock(data, "time_unit", spec.time_unit)
    run = data.standards.run.to_numpy()
    middles = np.bincount(run, data.clock(data.standards.time)) / np.bincount(run)
    if np.ptp(middles) > 0:
        return float(np.ptp(middles)) / (len(middles) - 1)
    monitored = np.unique(data.clock(data.standards.time[data.is_monitor(data.standards.index)]))
    if len(monitored) > 1:
        return float(np.ptp(monitored)) / (len(monitored) - 1)
    length = float(np.ptp(data.clock(data.table.time))) or 1.0
    # Nothing shows a single run's drift. The prior allows about the noise in a unit, which is too much for an hour.
    return max(length, DAY) if data.dated and spec.wide_priors else length


def _prior_scale(spec: Spec, scaled: ScaledStandards, max_noise_var: float) -> float:
    if spec.prior_scale is not None:
        return float(np.float32(spec.prior_scale / scaled.units.y.spread))
    variance = scaled.pooled.noise_bound if scaled.pooled.shows_noise else max_noise_var
    return float(np.sqrt(variance) / 2)


def _signal(spec: Spec, scaled: ScaledStandards) -> FloatArray:
    """The typical curve above its lowest response."""
    if spec.signal:
        return np.array(spec.signal)
    signal = typical_curve(scaled.u, scaled.y, scaled.basis)
    signal[0] -= spec.family.lowest(signal, scaled.u)
    if spec.proportional_gain and _blank_is_near(spec, scaled, signal):
        return _above_blank(spec, scaled, signal)
    return signal


def _zero(spec: Spec, scaled: ScaledStandards) -> float:
    """The argument at which the curve's intercept stands."""
    return float(spec.family.argument_scale(scaled.units.x).linear.inward(0.0))


def _above_blank(spec: Spec, scaled: ScaledStandards, signal: FloatArray) -> FloatArray:
    """The same curve with no intercept."""
    shifted = np.array(signal)
    shifted[0] -= np.float32(Polynomial(signal)(_zero(spec, scaled)))
    return shifted


def _blank_is_near(spec: Spec, scaled: ScaledStandards, signal: FloatArray) -> bool:
    """Whether the response rises from x = 0, and the standards begin close enough to that to show it."""
    if spec.log_x or spec.log_y:
        return False
    zero = _zero(spec, scaled)
    # A blank is at zero only to within rounding.
    is_near = 1e-6 < (scaled.u.min() - zero) / max(scaled.u.max() - zero, 1e-6) <= NEAR_BLANK
    return bool(is_near and Polynomial(signal)(zero) < 0)


def _gain(spec: Spec, scaled: ScaledStandards, signal: FloatArray) -> FloatArray:
    """What a change of gain scales. If nothing else drifts it spares the intercept, however far off that is."""
    return _above_blank(spec, scaled, signal) if spec.drift_in == "gain" and not spec.log_y else signal


def _least_signal(spec: Spec, heights: FloatArray) -> float:
    """The smallest signal that the standards were chosen to tell apart, as a share of the greatest of ``heights``."""
    shares = np.abs(heights) / np.abs(heights).max()
    if spec.proportional_gain and shares.min() < shares.max():
        # The signal may be measured from a blank that no standard reads.
        shares = shares - shares.min()
    return 1.0 if spec.log_y else float(np.float32(shares[shares > 1e-8].min()))


def _usual_share(spec: Spec, scaled: ScaledStandards, prior_scale: float) -> float:
    """What is left of ``prior_scale`` without blunders and bad days."""
    if spec.usual_scale is not None:
        return float(np.float32(spec.usual_scale / scaled.units.y.spread / prior_scale))
    pooled = scaled.pooled
    if spec.prior_scale is not None or not pooled.shows_noise:
        return 1.0
    # Most rounded readings may be identical.
    rounding_sd = 0.0 if spec.log_y else scaled.rounded_to / scaled.units.y.spread / np.sqrt(12)
    usual = max(usual_sd(scaled.u, scaled.y, scaled.basis, pooled.freedom), rounding_sd)
    share = usual / np.sqrt(pooled.squares / pooled.freedom)
    return float(np.float32(np.clip(share, LEAST_USUAL_SHARE, 1.0)))


def _walk_prior(spec: Spec, scaled: ScaledStandards, runs: int) -> WalkPrior:
    """The paper's prior on the curve. Its Ω is (X'X)⁻¹, for the mean run or for the spec's ``drift_shape``."""
    terms = len(scaled.basis)
    if spec.drift_shape is None:
        root = np.linalg.qr(powers(scaled.u, terms) @ scaled.basis, mode="r") / np.sqrt(runs)
    elif np.ndim(spec.drift_shape) == 1:
        levels = snap(scaled.units.x.inward(np.asarray(spec.drift_shape)), 2.0**-40)
        root = powers(levels, terms) @ scaled.basis
    else:
        root = np.linalg.inv(np.linalg.cholesky(np.asarray(spec.drift_shape)))
    walk = WalkPrior.from_root(root, spec.initial_mean, spec.initial_var)
    return replace(walk, basis=scaled.basis @ walk.basis)


def settle_constants(data: Data, spec: Spec, scaled: ScaledStandards, verdict: Verdict, runs: int) -> PriorConstants:
    signal = _signal(spec, scaled)
    heights = powers(scaled.u, len(signal)) @ signal
    prior_scale = _prior_scale(spec, scaled, verdict.max_noise_var)
    time_unit = time_unit_of(data, spec)
    return PriorConstants(
        units=scaled.units,
        resolution=scaled.resolution,
        time_unit=time_unit,
        record_length=max(float(np.float32(np.ptp(data.clock(data.standards.time)) / time_unit)), 1.0),
        max_noise_var=verdict.max_noise_var,
        prior_scale=prior_scale,
        signal=signal,
        logistic=scaled.shape,
        walk=_walk_prior(spec, scaled, runs),
        parts=spec.family.part_basis(_gain(spec, scaled, signal), scaled.u),
        top=float(np.abs(heights).max()),
        direction=verdict.direction,
        least_signal=_least_signal(spec, heights),
        usual_share=_usual_share(spec, scaled, prior_scale),
        rounded_to=scaled.rounded_to,
        limits=Limits(),
        baseline=float(np.float32(np.median(scaled.y - powers(scaled.u, len(signal)) @ _gain(spec, scaled, signal)))),
        covariate_scales=covariate_scales(data, spec.covariates),
        strongest=float(scaled.x[np.abs(heights).argmax()]),
    )


def in_time_units(clock: FloatArray, constants: PriorConstants) -> FloatArray:
    """Times on the data's clock, as the filter counts them."""
    return snap(clock / constants.time_unit, FINE)
