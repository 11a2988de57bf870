"""``Pilot``: one quick fit of the standards, whatever their times, that comes before any sampling.

It gives a robust curve, the readings' residuals from that, their usual scatter, the blunders among them and each
run's gain. Beside the robust curve stands the least-squares one, whose misfit holds all the drift too. The priors take
their scales from these, and the sampler its starting points.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.model.curves.family import level_medians
from dyncal_pymc.polynomials import powers


class PooledFit(NamedTuple):
    """The coefficients, the residual and total sums of squares, and the degrees of freedom left."""

    curve: FloatArray
    squares: float
    total: float
    freedom: int

    @property
    def exact(self) -> bool:
        return self.squares <= 1e-24 * self.total

    @property
    def follows(self) -> bool:
        """Whether the standards' values explain most of the response."""
        return self.squares <= 0.5 * self.total

    @property
    def shows_noise(self) -> bool:
        return self.freedom > 0 and not self.exact

    @property
    def noise_bound(self) -> float:
        """The default αE: ten times the residual variance, or its upper 97.5% limit if that is more."""
        return self.squares * max(10 / self.freedom, 1 / float(special.chdtri(self.freedom, 0.975)))


def pooled_fit(x: FloatArray, y: FloatArray, basis: FloatArray, spent: int = 0) -> PooledFit:
    """``basis`` has a column for each free coefficient, and ``spent`` parameters have already been fitted."""
    design = powers(x, len(basis)) @ basis
    lengths = np.linalg.norm(design, axis=0)
    free = np.linalg.lstsq(design / lengths, y)[0] / lengths
    squares = ((y - design @ free) ** 2).sum()
    has_intercept = basis.shape[1] == len(basis)
    total = y.var() * len(y) if has_intercept else (y**2).sum()
    return PooledFit(basis @ free, float(squares), float(total), len(y) - len(free) - spent)


# A reading is a blunder if it is so many sds from the curve through the rest. At most so many are sought.
BLUNDER = 8.0
MOST_BLUNDERS = 5
# The rest must keep this many degrees of freedom.
LEAST_FREEDOM = 2


# With fewer degrees of freedom than this, the rest may well agree by chance.
SURE_FREEDOM = 6
# No noise is this share of the whole signal.
GROSS = 0.2
# An outlier is so many times the usual scatter from the typical curve.
FAR = 5.0
# The rest of its run is so many times nearer to that curve than to one that was moved to meet the outlier.
NEARER = 2.0
# A reading is set against the median of so many at its level, which follows a step or a trend and not a blunder.
NEIGHBOURS = 5
# The median change from one normal reading to the next, in sds, over the margin that ``prior_scale`` has too.
CHANGE_PER_SD = 0.95 / 1.6
# A run shows its gain if it reaches this share of the greatest signal above its low reading.
WIDE_RISE = 0.25
# Of its readings, those count that rise by this share of the run's greatest rise.
LEAST_RISE = 0.05
# With fewer ratios than this, one blunder could set a run's gain. It then has the median of the last so many runs.
ENOUGH = 3
GAIN_LIMITS = (0.05, 20.0)


class Blunder(NamedTuple):
    """A reading's place, how far it is from the curve through the rest, and their scatter."""

    reading: int
    miss: float
    sd_of_rest: float


def _blunders(design: FloatArray, y: FloatArray) -> list[Blunder]:
    """Each is the reading farthest from a least-squares curve through those that are left."""
    found: list[Blunder] = []
    left = np.arange(len(y))
    while len(found) < MOST_BLUNDERS:
        freedom = len(left) - design.shape[1] - 1
        if freedom < LEAST_FREEDOM:
            break
        orthonormal = np.linalg.qr(design[left]).Q
        residuals = y[left] - orthonormal @ (orthonormal.T @ y[left])
        own_shares = np.maximum(1 - (orthonormal**2).sum(axis=1), 1e-12)
        own_squares = residuals**2 / own_shares
        worst = int(np.argmax(own_squares))
        variance_of_rest = max((residuals**2).sum() - own_squares[worst], 0) / freedom
        if own_squares[worst] <= BLUNDER**2 * variance_of_rest:
            break
        miss = residuals[worst] / own_shares[worst]
        found.append(Blunder(int(left[worst]), float(miss), float(np.sqrt(variance_of_rest))))
        left = np.delete(left, worst)
    return found


@dataclass(frozen=True, eq=False)
class Pilot:
    """The fit of standardised responses ``y`` to the curve's argument ``u``, among the curves that ``basis`` spans."""

    u: FloatArray
    y: FloatArray
    basis: FloatArray
    pooled: PooledFit

    @cached_property
    def blunders(self) -> list[Blunder]:
        return _blunders(powers(self.u, len(self.basis)) @ self.basis, self.y)

    def _through_medians(self, kept: IntArray) -> FloatArray:
        levels, medians, readings = level_medians(self.u[kept], self.y[kept])
        root = np.sqrt(readings)
        design = powers(levels, len(self.basis)) @ self.basis
        return self.basis @ np.linalg.lstsq(design * root[:, None], medians * root)[0]

    @cached_property
    def gross_errors(self) -> list[int]:
        """The places of the blunders that are too large to be any noise."""
        rise = np.ptp(powers(self.u, len(self.basis)) @ self._through_medians(np.arange(len(self.y))))
        return [blunder.reading for blunder in self.blunders if abs(blunder.miss) > GROSS * rise]

    @cached_property
    def curve(self) -> FloatArray:
        """The curve nearest to the levels' medians. Gross errors are left out, since a median of two is no defence."""
        return self._through_medians(np.delete(np.arange(len(self.y)), self.gross_errors))

    def residuals(self, u: FloatArray, y: FloatArray) -> FloatArray:
        return y - powers(u, len(self.basis)) @ self.curve

    @property
    def usual_sd(self) -> float:
        """The scatter on an ordinary day. It sets where the wide priors begin, so it had better be too small."""
        # As many residuals as there are coefficients are small only because the curve was fitted to them.
        largest = np.sort(np.abs(self.residuals(self.u, self.y)))[-self.pooled.freedom :]
        # Where levels are not repeated, one blunder moves the curve away from every reading.
        is_sure = self.gross_errors or (self.blunders and self.pooled.freedom >= SURE_FREEDOM)
        without_blunders = self.blunders[-1].sd_of_rest if is_sure else np.inf
        return min(float(np.median(largest) / special.ndtri(0.75)), without_blunders)

    def usual_change(self, run: IntArray, heights: FloatArray) -> float:
        """Return the sd of the change at each run's strongest reading. Unlike the scatter, no step inflates it."""
        readings = pd.DataFrame({"height": np.abs(heights), "residual": self.residuals(self.u, self.y)})
        strongest = readings[readings.height == readings.height.groupby(run).transform("max")]
        changes = np.abs(np.diff(strongest.residual.groupby(run[strongest.index]).median()))
        usual = np.quantile(changes, 0.5, method="lower") if len(changes) else 0.0
        return float(usual / special.ndtri(0.75))


def local_misses(x: FloatArray, misses: FloatArray, sd: float, step: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each reading's miss from its neighbours in time, and the usual scatter of its level.

    A level with few readings keeps its ``misses`` and their ``sd``. No scatter is less than the ``step`` of rounding.
    """
    by_level = pd.Series(misses).groupby(x)
    is_common = (by_level.transform("size") >= NEIGHBOURS).to_numpy()
    if not is_common.any():
        return misses, np.full(len(x), sd)
    local = misses - by_level.rolling(NEIGHBOURS, min_periods=1, center=True).median().droplevel(0).sort_index()
    changes = by_level.diff().abs()
    usual = changes.groupby(x).transform("median").clip(lower=changes[is_common].median())
    scatter = np.maximum(usual / CHANGE_PER_SD, step)
    return np.where(is_common, local, misses), np.where(is_common & (scatter > 0), scatter, sd)


def _stands_alone(misses: FloatArray, parts: FloatArray) -> bool:
    """Return whether the other readings belie each change of the curve that would explain the farthest one."""
    farthest = int(np.argmax(np.abs(misses)))
    others = np.arange(len(misses)) != farthest
    moved = [part * misses[farthest] / part[farthest] for part in parts.T if part[farthest]]
    return all(np.abs(misses - each)[others].sum() > NEARER * np.abs(misses[others]).sum() for each in moved)


def find_pilot_outliers(run: pd.Series, misses: FloatArray, parts: FloatArray, sd: FloatArray, top: float) -> pd.Series:
    """Return the readings that are far from the curve while the rest of their run stays on it, with their sds off.

    ``parts`` says how far a unit of offset and of gain moves each reading. The sampler must know the outliers, since
    a chain that has moved the curve to meet one seldom moves it back.
    """
    distance = pd.Series(np.abs(misses) / sd, run.index)
    is_outlier = np.zeros(len(misses), dtype=bool)
    readings_of = run.groupby(run).indices
    for own in (readings_of[each] for each in run[distance > FAR].unique()):
        if len(own) > 1:
            is_outlier[own] = _stands_alone(misses[own], parts[own]) & (distance.iloc[own] > FAR)
            continue
        # A run's only standard is compared with its neighbours. The first or the last may be one side of a step.
        three = slice(own[0] - 1, own[0] + 2)
        is_spike = 0 < own[0] < len(misses) - 1 and np.argmax(np.abs(misses[three])) == 1
        is_outlier[own] = abs(misses[own[0]]) > top or (is_spike and _stands_alone(misses[three], parts[three]))
    return distance[is_outlier]


def run_gains(readings: pd.DataFrame, top: float, through_origin: bool) -> pd.Series:
    """Return each ``run``'s gain over its usual size, from its responses ``y`` and their ``height`` on the curve.

    It is the median ratio of the rises above a low reading, which for a check is that of the last run that had a range
    of levels. No later run bears on it, so an update leaves the earlier figures as they were.
    """
    heights = readings.groupby("run").height
    lowest = readings[readings.height == heights.transform("min")].groupby("run")[["height", "y"]].median()
    low = (
        0 * lowest if through_origin else lowest.where(heights.max() - heights.min() >= WIDE_RISE * top).ffill().bfill()
    )
    rise = readings[["height", "y"]] - low.loc[readings.run].to_numpy()
    greatest = rise.height.abs().groupby(readings.run).transform("max")
    counts = (greatest >= WIDE_RISE * top) & (rise.height.abs() >= LEAST_RISE * greatest)
    ratios = (rise.y / rise.height)[counts].groupby(readings.run)
    return ratios.median().where(ratios.size() >= ENOUGH, ratios.median().rolling(ENOUGH, min_periods=1).median())
