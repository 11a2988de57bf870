"""Checks for what the spec's noise leaves out: unevenness, rounding, carry-over, and a daily cycle.

Uneven noise is sought in two ways. A long record shows the scatter at each end directly. A short one over a wide range
does not, since an unweighted fit passes close to its few highest standards and hides their noise. There the two laws
are compared by their likelihoods.

For carry-over or a cycle, the columns that it would have are added to the fitted system, and tested by generalised
least squares. The fit's own drift is thus allowed for, and is not mistaken for either.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.model.components.base.evidence import FALSE_ALARM, Evidence
from dyncal_pymc.model.record.conditions import previous_responses
from dyncal_pymc.model.record.resolution import ROUNDED_ALIKE
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.polynomials import powers
from dyncal_pymc.standardising.standards import DAY
from dyncal_pymc.statespace import residual_tests
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.residual_tests import added_effect, added_effect_by_step

# A range is wide if the least signal is under this share of the greatest, and a record short up to so many readings.
WIDE_RANGE = 0.03
SHORT_RECORD = 60
# Twice the gain in log-likelihood that even noise gives about once in twenty records. The other checks ask for far
# more, but over a wide range few instruments have even noise.
PROPORTIONAL_EVIDENCE = 2.7


class NoisyEnd(NamedTuple):
    """The scatter of the high standards over that of the low ones, and the user's range of x where it is the larger."""

    ratio: float
    low: float
    high: float


def noisy_end(evidence: Evidence, follows_value: bool) -> NoisyEnd | None:
    """Return where the noise is more than the model allows. ``follows_value`` says that its own is uneven."""
    record = evidence.record
    x = record.x[evidence.place[evidence.outliers.kept]]
    ratio, p_value = residual_tests.noise_growth(evidence.outliers.rest, x, evidence.curve_rows)
    if p_value >= FALSE_ALARM or 1 / 3 < ratio < 3:
        is_even = not follows_value and not evidence.stated_var.any()
        ratio = _ratio_over_wide_range(record) if is_even else 1.0
    if 1 / 3 < ratio < 3:
        return None
    # Both tests compare the levels on the two sides of the middle one.
    middle = float(record.units.x.outward(np.median(np.unique(x))))
    return NoisyEnd(ratio, middle, np.inf) if ratio > 1 else NoisyEnd(ratio, -np.inf, middle)


def _ratio_over_wide_range(record: StandardisedRecord) -> float:
    """``NoisyEnd.ratio`` under the likeliest noise that grows with the signal, or 1 if even noise does as well."""
    least_signal = record.prior_constants.least_signal
    if least_signal > WIDE_RANGE or len(record.x) > SHORT_RECORD:
        return 1.0
    signal = powers(record.series.x, len(record.signal)) @ record.signal / record.prior_constants.top
    laws = [np.hypot(floor, signal) for floor in np.geomspace(least_signal, 1, 12)]
    deviances = [_restricted_deviance(record, sds) for sds in laws]
    if not _restricted_deviance(record, np.ones(len(signal))) - min(deviances) > PROPORTIONAL_EVIDENCE:
        return 1.0
    log_sds = np.log(laws[int(np.argmin(deviances))])
    middle = np.median(np.unique(record.x))
    return float(np.exp(log_sds[record.x > middle].mean() - log_sds[record.x < middle].mean()))


def _restricted_deviance(record: StandardisedRecord, sds: FloatArray) -> float:
    """−2 log-likelihood, but for a constant, of noise in proportion to ``sds`` about a curve for each run."""
    run = record.standards.run.to_numpy()
    terms = record.series.design.shape[1]
    squares = log_determinants = 0.0
    freedom = 0
    for number in np.unique(run):
        own = run == number
        if own.sum() <= terms or len(np.unique(record.x[own])) < terms:
            continue
        basis, triangle = np.linalg.qr(record.series.design[own] / sds[own, None])
        y = record.series.y[own] / sds[own]
        squares += ((y - basis @ (basis.T @ y)) ** 2).sum()
        log_determinants += 2 * np.log(sds[own]).sum() + 2 * np.log(np.abs(np.diag(triangle))).sum()
        freedom += own.sum() - terms
    return float(freedom * np.log(squares) + log_determinants) if squares > 0 else 0.0


def uneven_noise(evidence: Evidence, follows_value: bool) -> list[Finding]:
    uneven = noisy_end(evidence, follows_value)
    if uneven is None:
        return []
    ratio = uneven.ratio
    noisy, quiet = ("high", "low") if ratio > 1 else ("low", "high")
    remedy = _remedy_for_uneven_noise(evidence, follows_value, grows_with_x=ratio > 1)
    text = (
        f"The {noisy} standards scatter {max(ratio, 1 / ratio):.1f} times as much as the {quiet} ones, which is more "
        f"than the model allows. Intervals are too narrow at {noisy} values and too wide at {quiet} ones. {remedy}."
    )
    return [misfit("uneven_noise", text, low=uneven.low, high=uneven.high)]


def _remedy_for_uneven_noise(evidence: Evidence, follows_value: bool, grows_with_x: bool) -> str:
    """Noise can be learnt to grow with the signal, or on a log axis to have a floor. Any other law must be stated."""
    record = evidence.record
    signal_grows_with_x = np.corrcoef(record.standards.x, record.standards.y)[0, 1] > 0
    can_be_learnt = grows_with_x == signal_grows_with_x or record.units.y.log
    if follows_value or not can_be_learnt:
        return "Give each reading's sd in a column y_sd"
    return f"Use {evidence.model_with('growing_noise')}"


def coarse_rounding(evidence: Evidence) -> list[Finding]:
    """For a model that takes rounding for noise. That serves only if the noise is large enough to mix the steps."""
    record = evidence.record
    step = record.prior_constants.rounded_to
    noise_sd = np.sqrt(np.median(evidence.outliers.rest.noise)) * record.units.y.stretch(record.standards.y.min())
    if noise_sd >= ROUNDED_ALIKE * step:
        return []
    return [
        misfit(
            "rounding",
            f"The readings are rounded to steps of {step:g}, which is more than their noise, so the intervals are too "
            "narrow. This model wrongly assumes that replicates average out the rounding. Use "
            f"{evidence.model_with('rounding')}.",
        )
    ]


# Fewer days cannot tell a cycle from a chance swing.
LEAST_DAYS = 3
# A reading with this many times its noise counts for nothing.
IGNORED = 1e8
# Carry-over must show without the readings that say most for it, so that a blunder or two cannot pass for it.
STRONGEST = 2
# The steps must be so many times the standards' scatter. Smaller ones are drift, which neighbours share anyway.
LEAST_STEP = 3.0
# An effect matters if it moves a typical reading by this share of the noise.
MATERIAL = 0.3


def _carry_over(system: LinearSystem, curve: FloatArray, steps: FloatArray) -> tuple[float, float]:
    """Return the share, and its p-value. ``steps`` go from each expected response to the one before, or are NaN."""
    noise = system.noise * np.where(np.isnan(steps), IGNORED, 1)
    [share], p_value = added_effect(system._replace(noise=noise), curve, np.nan_to_num(steps)[:, None])
    return float(share), p_value


def _within_levels(steps: FloatArray, x: FloatArray) -> FloatArray:
    """Less each repeated level's mean. A step that is always the same cannot be told from an error in that level."""
    by_level = pd.Series(steps).groupby(x)
    return np.array(steps - by_level.transform("mean").where(by_level.transform("size") > 1, 0))


def ignored_carry_over(evidence: Evidence) -> list[Finding]:
    """The outliers are kept in, since they may be just the readings that follow a large step."""
    record = evidence.record
    if record.units.y.log:
        return []
    system = evidence.whole
    rows = record.standards.index[evidence.place]
    curve = powers(record.series.x[evidence.place], record.curve.terms)
    # The reading's own response would bring its noise into the step.
    expected = curve @ record.pooled.curve
    steps = record.units.y.inward(previous_responses(record.data)[rows].to_numpy()) - expected
    steps[np.abs(steps) > 2 * record.prior_constants.top] = np.nan
    steps = _within_levels(steps, record.x[evidence.place])
    scatter = record.pooled.squares / len(steps)
    if not np.nansum(steps**2) / len(steps) > LEAST_STEP**2 * scatter:
        return []

    share, p_value = _carry_over(system, curve, steps)
    sizes = np.nan_to_num(steps) / np.sqrt(system.noise)
    if not (p_value < FALSE_ALARM and 0 < share < 0.5 and share * np.sqrt(np.mean(sizes**2)) > MATERIAL):
        return []
    support = sizes * (system.y - expected) / np.sqrt(system.noise)
    steps[np.argsort(support)[-STRONGEST:]] = np.nan
    lesser_share, p_value = _carry_over(system, curve, steps)
    if not (p_value < FALSE_ALARM and lesser_share > share / 2):
        return []
    return [
        misfit(
            "carry_over",
            f"Carry-over: each standard's reading is shifted about {100 * share:.2g}% of the way toward the reading "
            "before it. The unknowns are affected in the same way. Use carry_over=True (--carry-over), and read the "
            "record without skip_first. Or rinse between samples, or skip more of each vial's first injections.",
        )
    ]


def ignored_daily_cycle(evidence: Evidence) -> list[Finding]:
    record = evidence.record
    place = evidence.place[evidence.outliers.kept]
    days = record.data.clock(record.standards.time)[place] / DAY
    if not record.data.dated or len(np.unique(days // 1)) < LEAST_DAYS:
        return []
    waves = np.column_stack([np.cos(2 * np.pi * days), np.sin(2 * np.pi * days)])
    waves -= waves.mean(axis=0)
    parts = powers(record.series.x[place], record.curve.terms) @ record.basis_of(record.line_parts)
    columns = (waves[:, :, None] * parts[:, None, :]).reshape(len(days), -1)

    system = evidence.outliers.rest
    sizes, p_value = added_effect(system, evidence.curve_rows, columns)
    swing = np.sqrt(np.mean((columns @ sizes) ** 2 / system.noise))
    p_value = max(p_value, added_effect_by_step(system, evidence.curve_rows, columns))
    if not (p_value < FALSE_ALARM and swing > MATERIAL):
        return []
    text = (
        f"The standards rise and fall with the time of day, by about {swing:.2g} times their noise. To follow this "
        'cycle between calibrations, use cycle="24h" (--cycle 24h), or give the temperature as a covariate.'
    )
    # The adaptive model has taken the swing for drift, and its intervals allow for that.
    return [Finding("cycle", text, "caution" if evidence.is_adaptive else "warning")]
