"""Between the user's units and the standardised scale on which the priors live.

Both axes are centred and scaled by the standards, after taking log₁₀ if the spec asks. All the arithmetic of a fit is
done on that scale, so a change of units changes no result.
"""

from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray

# Where a blank lies on a logistic's standardised axis: far enough down to be on the asymptote.
BLANK = -200.0


class Scale(NamedTuple):
    """One axis, perhaps of log₁₀ of the values."""

    centre: ArrayOrTensor = 0.0
    spread: ArrayOrTensor = 1.0
    log: bool = False

    def inward(self, value: ArrayOrTensor) -> ArrayOrTensor:
        """From the user's units to the standardised scale."""
        linear = np.log10(value) if self.log else value
        return (linear - self.centre) / self.spread

    def outward(self, value: ArrayOrTensor) -> ArrayOrTensor:
        """From the standardised scale to the user's units."""
        linear = value * self.spread + self.centre
        return 10.0 ** np.clip(linear, -300, 300) if self.log else linear

    def stretch(self, value: ArrayOrTensor) -> ArrayOrTensor:
        """Return how many of the user's units one standardised unit is, at ``value``."""
        return self.spread * np.log(10) * value if self.log else self.spread

    @property
    def linear(self) -> "Scale":
        """The same axis, for values whose logarithm has been taken already."""
        return Scale(self.centre, self.spread)


class Units(NamedTuple):
    """Both axes. The default changes nothing."""

    x: Scale = Scale()
    y: Scale = Scale()

    @property
    def bare(self) -> "Units":
        """Units that neither shift nor stretch, on the same kinds of axis."""
        return Units(Scale(log=self.x.log), Scale(log=self.y.log))

    def coefficients(self, curves: FloatArray) -> FloatArray:
        """Return standardised curves, shaped (..., term), as polynomials in the user's x and y, or their logarithms."""
        terms = curves.shape[-1]
        binomial = np.zeros((terms, terms))
        for power in range(terms):
            for lower in range(power + 1):
                shift = (-self.x.centre) ** (power - lower)
                binomial[power, lower] = comb(power, lower) * shift / self.x.spread**power
        converted = curves @ (self.y.spread * binomial)
        converted[..., 0] += self.y.centre
        return converted


def standardised_x(values: ArrayLike, scale: Scale) -> FloatArray:
    """``scale.inward``, with a place for a blank on a log axis."""
    with np.errstate(divide="ignore"):
        x = scale.inward(np.asarray(values))
    return np.where(np.isinf(x), BLANK, x)


def stated_variance(rows: pd.DataFrame, axis: str, scale: Scale) -> FloatArray:
    """Return the standardised variance that the column ``x_sd`` or ``y_sd`` states, and 0 where it does not."""
    column = f"{axis}_sd"
    if column not in rows:
        return np.zeros(len(rows))
    values = rows[axis].where(rows[axis] > 0) if scale.log else rows[axis]
    sd = rows[column] / scale.stretch(values)
    # Single precision drops the last bits, in which a change of units shows.
    return np.array(sd.fillna(0) ** 2, dtype=np.float32).astype(float)


def snap(values: ArrayLike, resolution: float) -> FloatArray:
    """Round to a power of two no larger than ``resolution``.

    A change of units alters the last bits of standardised values, and a sampler magnifies any difference. Rounded
    far below the noise, the values are the same, and so are the draws.
    """
    grid = 2.0 ** np.floor(np.log2(resolution))
    # Adding zero turns −0 into 0.
    return np.round(np.asarray(values, dtype=float) / grid) * grid + 0.0
