"""``CurveMoments``: the mean and covariance of the curve at each unknown, gathered in one pass through the paths.

Flags are judged on these, since the paths themselves are not kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.inversion.curve_paths import CurvePaths, add_products
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.curves.gradients import linearise
from dyncal_pymc.model.record.unknowns import Unknowns
from dyncal_pymc.threads import in_threads

# So many draws give the moments well enough to flag by.
ENOUGH_DRAWS = 1000

# It sees a block of draws: their rows, their curves at the unknowns' moments, and their random stream.
type Visitor = Callable[[slice, FloatArray, np.random.Generator], None]


class CurveMoments(NamedTuple):
    """For each unknown, of its whole curve in this ``family``."""

    family: CurveFamily
    mean: FloatArray
    covariance: FloatArray

    def take(self, rows: BoolArray | IntArray) -> "CurveMoments":
        return CurveMoments(self.family, self.mean[rows], self.covariance[rows])

    def response(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and variance of each unknown's curve at its row of ``x``, to first order."""
        mean, rows = linearise(self.mean, x)
        variance = np.einsum("uki,uij,ukj->uk", rows, self.covariance, rows)
        return mean, np.maximum(variance, 0)


class _BlockSums(NamedTuple):
    draws: int
    draws_summed: int
    products: FloatArray


def curve_moments(
    paths: CurvePaths, unknowns: Unknowns, visit: Visitor | None = None, advance: Callable[[int], None] | None = None
) -> CurveMoments:
    """Go through all the paths in threads. ``visit`` sees each block, and ``advance`` hears of its number of draws."""
    times, runs = unknowns.moments
    # Sums about one of the paths keep their digits.
    [origin], _ = paths.curves(slice(0, 1), times, runs)
    terms = origin.shape[1]
    stride = max(1, len(paths) // ENOUGH_DRAWS)

    def sum_block(rows: slice) -> _BlockSums:
        curves, rng = paths.curves(rows, times, runs)
        if visit is not None:
            visit(rows, curves, rng)
        some = curves[: len(curves[::stride])]
        products = np.zeros((len(times), terms, terms + 1))
        add_products(some, origin, products)
        return _BlockSums(len(curves), len(some), products)

    products = np.zeros((len(times), terms, terms + 1))
    count = 0
    for block in in_threads(sum_block, paths.blocks() if len(times) else []):
        products += block.products
        count += block.draws_summed
        if advance is not None:
            advance(block.draws)
    products /= max(count, 1)
    shift = products[..., terms]
    covariance = products[..., :terms] - shift[:, :, None] * shift[:, None, :]
    return CurveMoments(paths.state_space.curve, origin + shift, covariance).take(unknowns.when)
