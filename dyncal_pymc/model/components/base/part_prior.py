"""The prior of an sd for each of a curve's parts, as free drift and run effects have.

Plainly it is half-normal, on the scale of the standards' scatter around one curve. That scale can be far out. A gain
that falls by a third hardly shows in checks at a low level, and over several decades the top standards' noise is vast
beside any offset. So the wide prior lets the gain reach some per cent of the signal, and the offset be as small as the
noise of the lowest standards.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray, Tensor
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.parameters import Given, Prior

# The scale of a change of gain between one run and the next. One instrument in twenty has over twice as much.
GAIN_SHARE = 0.05
# Likewise a change of offset, as a share of the gap between the two lowest levels.
OFFSET_SHARE = 0.1


def _half_normal(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfNormal(name, given.data("part_scale"), dims="part")


def _wide(name: str, given: Given) -> Tensor:
    from dyncal_pymc.model.distributions.wide_half_normal import WideHalfNormal

    low = given.data("part_low")
    high = given.data("part_high")
    return WideHalfNormal(name, low, high, start=given.data("part_start"), dims="part")


def part_prior(wide: bool) -> Prior:
    return _wide if wide else _half_normal


def _highest_offset_and_gain(scales: PriorScales) -> dict[str, float]:
    """How far beyond the usual scatter each may reach."""
    # With a single run, no reading could ever narrow a wider prior.
    if all(record.standards.run.nunique() == 1 and not record.is_monitor.any() for record in scales.instruments):
        return {}
    if scales.units.y.log:
        # On a log axis, a change of gain is an offset.
        in_logs = max(np.log10(1 + GAIN_SHARE) / record.units.y.spread for record in scales.instruments)
        return {"offset": float(np.float32(in_logs))}
    gain = GAIN_SHARE * scales.top
    return {"offset": min(scales.standardised_scale, gain), "gain": gain}


def part_ranges(scales: PriorScales) -> dict[str, FloatArray | float]:
    """The constants of the wide prior."""
    names = scales.instruments[0].drifting_parts
    low = scales.usual_scale * scales.part_shares
    highest = _highest_offset_and_gain(scales)
    high = np.maximum(low, [highest.get(name, 0.0) for name in names])
    if "offset" in names:
        offset = names.index("offset")
        low[offset] *= scales.least_signal
        high[offset] = np.clip(OFFSET_SHARE * scales.least_signal * scales.top, low[offset], high[offset])
    if names == ("offset",) and "gain" in highest:
        # The user has said that any drift is the offset's, however large.
        high = np.maximum(high, highest["gain"])
    # A curve that starts free follows a step. But it would follow a stray reading too, and leave no step to the jumps.
    starts_stiff = scales.has_strays or scales.has_jumps
    start = np.minimum(scales.usual_scale * scales.part_shares, high) if starts_stiff else high
    y_spread = scales.units.y.spread
    return {"part_low": y_spread * low, "part_high": y_spread * high, "part_start": y_spread * start}
