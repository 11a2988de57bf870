"""Between the user's units and the standardised scale on which the priors live."""

from dataclasses import replace
from math import comb
from typing import Any, NamedTuple

import numpy as np

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.series import Series, Walk


class Scale(NamedTuple):
    """One axis. Both directions take arrays or tensors."""

    centre: Any = 0.0
    spread: Any = 1.0

    def inward(self, value: Any) -> Any:
        return (value - self.centre) / self.spread

    def outward(self, value: Any) -> Any:
        return value * self.spread + self.centre


class Units(NamedTuple):
    """Both axes. The default changes nothing."""

    x: Scale = Scale()
    y: Scale = Scale()

    def _of(self, name: str) -> Scale:
        variance = Scale(0.0, self.y.spread**2)
        known = {"noise_var": variance, "drift_var": variance, "x0": self.x, "x0_mean": self.x}
        return (known | {"x0_sd": Scale(0.0, self.x.spread)}).get(name, Scale())

    def inward(self, name: str, draws: FloatArray) -> FloatArray:
        """One of the model's variables, standardised. A user's own variable is left as it is."""
        return self._of(name).inward(draws)

    def outward(self, name: str, draws: FloatArray) -> FloatArray:
        """The reverse of ``inward``."""
        return self._of(name).outward(draws)

    def coefficients(self, curves: FloatArray) -> FloatArray:
        """Standardised curves, shaped (..., term), as polynomials in the user's x and y."""
        powers = range(curves.shape[-1])
        shift, stretch = -self.x.centre, self.x.spread
        matrix = [[comb(k, j) * shift ** max(k - j, 0) / stretch**k for j in powers] for k in powers]
        converted = curves @ (self.y.spread * np.array(matrix))
        converted[..., 0] += self.y.centre
        return converted

    def responses(self, series: Series) -> Series:
        """The same readings and the same prior, with y in these units."""
        walk = series.walk
        start = self.y.spread * walk.start + self.y.centre * np.linalg.inv(walk.basis)[:, 0]
        scaled = Walk(walk.basis, start, self.y.spread**2 * walk.start_var)
        return replace(series, y=self.y.outward(series.y), walk=scaled)


def snap(values: Any, resolution: float) -> FloatArray:
    """Round to a power of two no larger than ``resolution``.

    A change of units alters the last bits of standardised values, and a sampler magnifies any difference. Rounded
    far below the noise, the values are the same, and so are the draws.
    """
    grid = 2.0 ** np.floor(np.log2(resolution))
    return np.round(np.asarray(values, dtype=float) / grid) * grid + 0.0
