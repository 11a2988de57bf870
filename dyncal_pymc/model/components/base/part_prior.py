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

# The change of gain, between one run and the next, at which the wide prior begins to tail off.
GAIN_SHARE = 0.02


def _half_normal(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfNormal(name, given.data("part_scale"), dims="part")


def _wide(name: str, given: Given) -> Tensor:
    from dyncal_pymc.model.distributions.wide_half_normal import WideHalfNormal

    return WideHalfNormal(name, given.data("part_low"), given.data("part_high"), dims="part")


def part_prior(wide: bool) -> Prior:
    return _wide if wide else _half_normal


def part_ranges(scales: PriorScales) -> dict[str, FloatArray | float]:
    """The constants of the wide prior."""
    names = np.array(scales.instruments[0].curve.part_names)
    usual = scales.standardised_scale * scales.part_shares
    low = np.where(names == "offset", usual * scales.least_signal, usual)
    # With a single run, no reading could ever narrow a wider prior.
    if all(record.standards.run.nunique() == 1 for record in scales.instruments):
        high = usual
    elif scales.units.y.log:
        # On a log axis, a change of gain is an offset.
        in_logs = max(np.log10(1 + GAIN_SHARE) / record.units.y.spread for record in scales.instruments)
        high = np.where(names == "offset", np.maximum(usual, np.float32(in_logs)), usual)
    else:
        top = max(record.prior_constants.top for record in scales.instruments)
        high = np.where(names == "gain", np.maximum(usual, GAIN_SHARE * top), usual)
    return {"part_low": scales.units.y.spread * low, "part_high": scales.units.y.spread * high}
