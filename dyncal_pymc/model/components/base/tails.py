"""``NormalTails``: the shape of a reading's noise, as the stages after sampling need it.

Noise with heavier tails is a scale mixture: a reading has a *weight*, and given that its noise is normal, with the
ordinary variance over the weight. A component with such noise overrides these methods. Here every weight is one.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.statespace import predictive


@dataclass(frozen=True, eq=False)
class NormalTails:
    """For one draw of the parameters or many. Weights are shaped (draw, reading)."""

    heavy: ClassVar[bool] = False

    def of_draw(self, draw: int) -> "NormalTails":
        """Return one of many draws."""
        return self

    # For one draw.

    def upper_tail(self, z: FloatArray) -> FloatArray:
        """Return the chance of noise above ``z`` ordinary sds."""
        return special.ndtr(-z)

    def quantile(self, p: float, readings: int | IntArray = 1) -> FloatArray:
        """Return a quantile of the mean of so many readings' noise, in its ordinary sds."""
        return np.asarray(special.ndtri(p))

    def information(self) -> float:
        """Return what a reading tells of the curve, as a share of what a normal one would."""
        return 1.0

    def log_density(self, residual: FloatArray, curve_var: FloatArray, own_var: FloatArray) -> FloatArray:
        """Of a normal error in the curve plus a reading's own noise."""
        return predictive.log_density(residual, curve_var, own_var, None)

    def draw_errors(self, curve_var: FloatArray, own_var: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return draws from that density."""
        return predictive.draw_errors(curve_var, own_var, None, rng)

    # For many draws.

    def mean_inverse_weight(self, readings: int) -> FloatArray | float:
        """Return, for each draw, the mean variance of so many new readings, in that of an ordinary one."""
        return 1.0

    def draw_weights(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        """Weights from their prior."""
        return np.ones(1)

    def discount(self, squares: FloatArray) -> FloatArray:
        """Return the factor by which a squared miss, in ordinary variances, lowers a reading's weight."""
        return np.ones(1)

    def redraw_weights(self, squares: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Weights given such squared misses."""
        return np.ones(1)

    def propose_weights(
        self, miss: FloatArray, curve_var: FloatArray, own_var: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """For one new reading, given each draw's forecast: a weight, and the log of its prior over its proposal."""
        return np.ones(1), np.zeros(1)
