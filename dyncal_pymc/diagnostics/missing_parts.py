"""Checks for two things that the spec leaves out, and that the user could put in: carry-over, and a daily cycle.

Each adds the columns that the missing part would have to the fitted system, and tests them by generalised least
squares. The fit's own drift is thus allowed for, and is not mistaken for either.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.model.components.base.evidence import FALSE_ALARM, Evidence
from dyncal_pymc.model.record.conditions import previous_responses
from dyncal_pymc.polynomials import powers
from dyncal_pymc.standardising.standards import DAY
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.residual_tests import added_effect, added_effect_by_step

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
    """The share, and its p-value. ``steps`` go from each expected response to the one before, or are NaN."""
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
