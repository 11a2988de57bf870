"""Between the user's units and the standardised scale on which the priors live."""

from math import comb
from typing import Any, NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray


class Scale(NamedTuple):
    """One axis, perhaps of log₁₀ of the values. Both directions take arrays or tensors."""

    centre: Any = 0.0
    spread: Any = 1.0
    log: bool = False

    def inward(self, value: Any) -> Any:
        return ((np.log10(value) if self.log else value) - self.centre) / self.spread

    def outward(self, value: Any) -> Any:
        linear = value * self.spread + self.centre
        return 10.0 ** np.clip(linear, -300, 300) if self.log else linear

    def stretch(self, value: Any) -> Any:
        """How many of the user's units one standardised unit is, at ``value``."""
        return self.spread * np.log(10) * value if self.log else self.spread

    @property
    def linear(self) -> "Scale":
        """The same axis, for values whose logarithm has been taken already."""
        return Scale(self.centre, self.spread)


class Units(NamedTuple):
    """Both axes. The default changes nothing."""

    x: Scale = Scale()
    y: Scale = Scale()

    def _of(self, name: str) -> Scale:
        sd, variance = Scale(0.0, self.y.spread), Scale(0.0, self.y.spread**2)
        of_y = {"noise_var": variance, "drift_var": variance, "drift_sd": sd, "run_sd": sd}
        of_x = dict.fromkeys(["x0", "midpoint"], self.x) | dict.fromkeys(
            ["x0_sd", "track_sd"], Scale(0.0, self.x.spread)
        )
        return (of_y | of_x | dict.fromkeys(["x0_mean", "x0_first", "log10_x0"], self.x.linear)).get(name, Scale())

    @property
    def bare(self) -> "Units":
        """Units that neither shift nor stretch, on the same kinds of axis."""
        return Units(Scale(log=self.x.log), Scale(log=self.y.log))

    def inward(self, name: str, draws: FloatArray) -> FloatArray:
        """One of the model's variables, standardised. A user's own variable is left as it is."""
        return self._of(name).inward(draws)

    def outward(self, name: str, draws: FloatArray) -> FloatArray:
        """The reverse of ``inward``."""
        return self._of(name).outward(draws)

    def coefficients(self, curves: FloatArray) -> FloatArray:
        """Standardised curves, shaped (..., term), as polynomials in the user's x and y, or their logarithms."""
        powers = range(curves.shape[-1])
        shift, stretch = -self.x.centre, self.x.spread
        matrix = [[comb(k, j) * shift ** max(k - j, 0) / stretch**k for j in powers] for k in powers]
        converted = curves @ (self.y.spread * np.array(matrix))
        converted[..., 0] += self.y.centre
        return converted


def snap(values: Any, resolution: float) -> FloatArray:
    """Round to a power of two no larger than ``resolution``.

    A change of units alters the last bits of standardised values, and a sampler magnifies any difference. Rounded
    far below the noise, the values are the same, and so are the draws.
    """
    grid = 2.0 ** np.floor(np.log2(resolution))
    return np.round(np.asarray(values, dtype=float) / grid) * grid + 0.0
