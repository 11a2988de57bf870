"""The standards on the standardised scale, and the constants of the priors that they settle.

A first record settles the constants. An update passes them back in, so that a longer record keeps the same prior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.censoring import measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.model.components.base.prior_scales import PART_SHARES
from dyncal_pymc.model.curves.family import Shape, tamed
from dyncal_pymc.model.durations import duration_on_clock
from dyncal_pymc.model.record.clipping import Limits
from dyncal_pymc.model.record.conditions import covariate_ranges, covariate_scales
from dyncal_pymc.model.record.pilot import Pilot, PooledFit, pooled_fit
from dyncal_pymc.model.record.resolution import material_step, scatter_by_level
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.scaling import BLANK, Scale, Units, snap, standardised_x
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.polynomials import powers
from dyncal_pymc.screening.axes import has_log_x
from dyncal_pymc.statespace.walk_series import WalkPrior

# The grid to which standardised times are rounded, and the coarsest for readings.
FINE = 2.0**-30
# Readings that were copied may show no usual scatter at all.
LEAST_USUAL_SHARE = 1e-3
# With no more degrees of freedom than this, readings may agree by chance. The scale of the priors is then at least an
# ordinary instrument's noise, as a share of the range, unless that is over so many times their own.
CHANCE_FREEDOM = 2
ORDINARY_NOISE = 0.005
MOST_DOUBT = 10.0
# Standards begin near the blank if the lowest is at most this share of the highest.
NEAR_BLANK = 0.3
# In seconds.
DAY = 24 * 3600.0


def for_constants(x: FloatArray, y: FloatArray, spec: Spec) -> FloatArray:
    """Return the responses from which constants are set. A model that expects gross errors does not let them count."""
    expects_gross_errors = any(component.robust for component in spec.components())
    return tamed(x, y) if expects_gross_errors else y


def _x_scale(standards: pd.DataFrame, spec: Spec) -> Scale:
    log = has_log_x(spec)
    if spec.x_scaling:
        return Scale(*spec.x_scaling, log)
    x = standards.x.to_numpy()
    if log:
        x = np.log10(x[x > 0])
    if spec.family.through_origin:
        # The origin is on the line too, so the standards' distance from it is their spread, however alike they are.
        return Scale(float(x.mean()), float(np.sqrt(np.mean(x**2))))
    return Scale(float(x.mean()), float(x.std()), log)


def _y_scale(standards: pd.DataFrame, spec: Spec) -> Scale:
    if spec.y_scaling:
        return Scale(*spec.y_scaling, spec.log_y)
    y = standards.y.to_numpy()
    if spec.log_y:
        y = np.log10(y)
    y = for_constants(standards.x.to_numpy(), y, spec)
    # A line through the origin must stay on it.
    centre = 0.0 if spec.family.through_origin else float(y.mean())
    return Scale(centre, float(np.sqrt(np.mean((y - centre) ** 2))), spec.log_y)


def units_of(standards: pd.DataFrame, spec: Spec) -> Units:
    """Centre and scale both axes by the standards, unless the spec has done so."""
    return Units(_x_scale(standards, spec), _y_scale(standards, spec))


def span_of(x: FloatArray, spec: Spec, scale: Scale) -> tuple[float, float]:
    """Return the standards' range, without blanks on a log axis, and with the origin if the line passes through it."""
    known = x[x != BLANK]
    if spec.family.through_origin:
        known = np.append(known, np.float32(scale.inward(0.0)))
    return float(known.min()), float(known.max())


class ScaledStandards(NamedTuple):
    """Standardised standards of known value ``x``, the range of that, and their pilot fit."""

    units: Units
    resolution: float
    rounded_to: float
    x: FloatArray
    span: tuple[float, float]
    shape: Shape
    pilot: Pilot

    @property
    def rounding_sd(self) -> float:
        """The least scatter that rounded readings have, though most of them may be identical."""
        return 0.0 if self.units.y.log else self.rounded_to / self.units.y.spread / 12**0.5


def _resolution(x: FloatArray, y: FloatArray, basis: FloatArray) -> float:
    """Return a grid far below the noise."""
    rough = pooled_fit(x, y, basis)
    if not rough.freedom:
        return FINE
    return float(np.clip(1e-6 * np.sqrt(rough.squares / len(y)), 1e-20, FINE))


def _rounded_to(data: Data, standards: pd.DataFrame, spec: Spec, pooled: PooledFit, scale: Scale) -> float:
    """Return the step of the readings, in the user's units, if it matters."""
    if spec.resolution is not None:
        return spec.resolution
    standards = measured(standards)
    y = standards.y.to_numpy()
    residual_sd = np.sqrt(pooled.squares / max(pooled.freedom, 1)) * scale.stretch(y.min())
    of_unknowns = measured(data.unknown_readings).y.to_numpy()
    return material_step(standards.x.to_numpy(), y, of_unknowns, 0.0 if pooled.exact else residual_sd)


def _with_rounding(pooled: PooledFit, step: float) -> PooledFit:
    """Rounded readings may happen to lie on the curve, but they scatter at least as much as their rounding."""
    least_squares = float(np.float32(max(pooled.freedom, 0) * step**2 / 12))
    return pooled._replace(squares=max(pooled.squares, least_squares))


def scale_standards(data: Data, standards: pd.DataFrame, spec: Spec, earlier: PriorConstants | None) -> ScaledStandards:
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
    return ScaledStandards(
        units, resolution, rounded_to, x, span_of(x, spec, units.x), shape, Pilot(u, y, basis, pooled)
    )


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
    variance = scaled.pilot.pooled.noise_bound if scaled.pilot.pooled.shows_noise else max_noise_var
    scale = float(np.sqrt(variance) / 2)
    if spec.wide_priors and scaled.pilot.pooled.shows_noise and scaled.pilot.pooled.freedom <= CHANCE_FREEDOM:
        return float(
            np.clip(np.float32(ORDINARY_NOISE * np.ptp(np.append(scaled.pilot.y, 0))), scale, MOST_DOUBT * scale)
        )
    return scale


def _signal(spec: Spec, scaled: ScaledStandards) -> FloatArray:
    """Return the typical curve above its lowest response."""
    if spec.signal:
        return np.array(spec.signal)
    signal = np.array(scaled.pilot.curve)
    signal[0] -= spec.family.lowest(signal, scaled.pilot.u)
    if spec.proportional_gain and _blank_is_near(spec, scaled, signal):
        return _above_blank(spec, scaled, signal)
    return signal


def _zero(spec: Spec, scaled: ScaledStandards) -> float:
    """Return the argument at which the curve's intercept stands."""
    return float(spec.family.argument_scale(scaled.units.x).linear.inward(0.0))


def _above_blank(spec: Spec, scaled: ScaledStandards, signal: FloatArray) -> FloatArray:
    """Return the same curve with no intercept."""
    shifted = np.array(signal)
    shifted[0] -= np.float32(Polynomial(signal)(_zero(spec, scaled)))
    return shifted


def _blank_is_near(spec: Spec, scaled: ScaledStandards, signal: FloatArray) -> bool:
    """Return whether the response rises from x = 0, and the standards begin close enough to that to show it."""
    if spec.log_x or spec.log_y:
        return False
    zero = _zero(spec, scaled)
    # A blank is at zero only to within rounding.
    is_near = 1e-6 < (scaled.pilot.u.min() - zero) / max(scaled.pilot.u.max() - zero, 1e-6) <= NEAR_BLANK
    return bool(is_near and Polynomial(signal)(zero) < 0)


def _gain(spec: Spec, scaled: ScaledStandards, signal: FloatArray) -> FloatArray:
    """Return what a change of gain scales. If nothing else drifts it spares the intercept, however far off that is."""
    return _above_blank(spec, scaled, signal) if spec.drift_in == "gain" and not spec.log_y else signal


def _least_signal(spec: Spec, heights: FloatArray) -> float:
    """Return the least signal that the standards are meant to tell apart, as a share of the greatest of ``heights``."""
    shares = np.abs(heights) / np.abs(heights).max()
    if spec.proportional_gain and shares.min() < shares.max():
        # The signal may be measured from a blank that no standard reads.
        shares = shares - shares.min()
    return 1.0 if spec.log_y else float(np.float32(shares[shares > 1e-8].min()))


def _usual_share(spec: Spec, scaled: ScaledStandards, prior_scale: float) -> float:
    """Return what is left of ``prior_scale`` without blunders and bad days."""
    if spec.usual_scale is not None:
        return float(np.float32(spec.usual_scale / scaled.units.y.spread / prior_scale))
    pooled = scaled.pilot.pooled
    if spec.prior_scale is not None or not pooled.shows_noise:
        return 1.0
    usual = max(scaled.pilot.usual_sd, scaled.rounding_sd)
    share = usual / np.sqrt(pooled.squares / pooled.freedom)
    return float(np.float32(np.clip(share, LEAST_USUAL_SHARE, 1.0)))


def _usual_change(spec: Spec, scaled: ScaledStandards, run: IntArray, heights: FloatArray) -> float:
    if spec.usual_change is not None:
        return float(np.float32(spec.usual_change / scaled.units.y.spread))
    if spec.prior_scale is not None:
        return 0.0
    return float(np.float32(max(scaled.pilot.usual_change(run, heights), 2**0.5 * scaled.rounding_sd)))


def _jump_shares(spec: Spec, scaled: ScaledStandards, heights: FloatArray) -> list[float]:
    """Return each part's. An offset that jumps would scatter the weakest standard, so that scatter sets its share."""
    levels = scatter_by_level(scaled.x, for_constants(scaled.x, scaled.pilot.y, spec))
    weakest = levels.of_reading[np.abs(heights).argmin()]
    is_shown = (
        levels.readings[weakest] > 2 and levels.sd.any() and len(spec.drifting_parts) > 1 and spec.prior_scale is None
    )
    offset = (
        np.clip(levels.sd[weakest] / levels.sd.max(), LEAST_USUAL_SHARE, 1)
        if is_shown
        else _least_signal(spec, heights) ** 0.5
    )
    shares = PART_SHARES | {"offset": float(np.float32(spec.offset_share or offset))}
    return [shares[part] for part in spec.family.part_names]


def _walk_prior(spec: Spec, scaled: ScaledStandards, runs: int) -> WalkPrior:
    """Return the paper's prior on the curve. Its Ω is (X'X)⁻¹, for the mean run or for the spec's ``drift_shape``."""
    terms = len(scaled.pilot.basis)
    if spec.drift_shape is None:
        root = np.linalg.qr(powers(scaled.pilot.u, terms) @ scaled.pilot.basis, mode="r") / np.sqrt(runs)
    elif np.ndim(spec.drift_shape) == 1:
        levels = snap(scaled.units.x.inward(np.asarray(spec.drift_shape)), 2.0**-40)
        root = powers(levels, terms) @ scaled.pilot.basis
    else:
        root = np.linalg.inv(np.linalg.cholesky(np.asarray(spec.drift_shape)))
    walk = WalkPrior.from_root(root, spec.initial_mean, spec.initial_var)
    return replace(walk, basis=scaled.pilot.basis @ walk.basis)


def settle_constants(
    data: Data, spec: Spec, scaled: ScaledStandards, max_noise_var: float, direction: int, run: IntArray
) -> PriorConstants:
    """Return the constants of a first record, whose standards each lie in a ``run``."""
    signal = _signal(spec, scaled)
    heights = powers(scaled.pilot.u, len(signal)) @ signal
    prior_scale = _prior_scale(spec, scaled, max_noise_var)
    time_unit = time_unit_of(data, spec)
    return PriorConstants(
        units=scaled.units,
        resolution=scaled.resolution,
        time_unit=time_unit,
        record_length=max(float(np.float32(np.ptp(data.clock(data.standards.time)) / time_unit)), 1.0),
        max_noise_var=max_noise_var,
        prior_scale=prior_scale,
        signal=signal,
        logistic=scaled.shape,
        walk=_walk_prior(spec, scaled, len(np.unique(run))),
        parts=spec.family.part_basis(_gain(spec, scaled, signal), scaled.pilot.u),
        top=float(np.abs(heights).max()),
        direction=direction,
        least_signal=_least_signal(spec, heights),
        usual_share=_usual_share(spec, scaled, prior_scale),
        rounded_to=scaled.rounded_to,
        limits=Limits(),
        baseline=float(
            np.float32(np.median(scaled.pilot.y - powers(scaled.pilot.u, len(signal)) @ _gain(spec, scaled, signal)))
        ),
        covariate_scales=covariate_scales(data, spec.covariates),
        strongest=float(scaled.x[np.abs(heights).argmax()]),
        usual_change=_usual_change(spec, scaled, run, heights),
        jump_shares=_jump_shares(spec, scaled, heights),
        exact_monitors=True,
        covariate_ranges=covariate_ranges(data, spec.covariates),
    )


def in_time_units(clock: FloatArray, constants: PriorConstants) -> FloatArray:
    """Times on the data's clock, as the filter counts them."""
    return snap(clock / constants.time_unit, FINE)
