"""The unknowns as arrays: their readings, where their values are sought, and whether any value fits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.model.curves.roots import LOGISTIC, Landmarks, logistic
from dyncal_pymc.polynomials import powers

NO_ROOT_SD = 4.0
# The standardised variance of a reading that says nothing.
SILENT = 1e8


class UnknownReadings(NamedTuple):
    """In order of unknown and then of size: each response, its unknown, its stated variance or 0, and its row."""

    y: FloatArray
    unknown: IntArray
    known: FloatArray
    row: IntArray


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Each unknown's time, run effect and track (−1 for none), in order of time.

    ``direction`` is 1 or −1 for a branch and 0 for the whole axis, ``span`` is the standards' range, and
    ``prior`` is a mean and an sd, or None to learn them. ``walks`` is the number of tracks if they move, or 0.
    """

    time: FloatArray
    group: IntArray
    track: IntArray
    readings: UnknownReadings
    direction: int
    span: tuple[float, float]
    prior: tuple[float, float] | None
    walks: int = 0

    @cached_property
    def count(self) -> IntArray:
        return np.bincount(self.readings.unknown, minlength=len(self.time))

    @cached_property
    def first(self) -> IntArray:
        """Each unknown's first reading."""
        return self.count.cumsum() - self.count

    def total(self, values: FloatArray) -> FloatArray:
        """Sum the last axis over each unknown's readings."""
        return values if len(self.time) == len(self.readings.y) else np.add.reduceat(values, self.first, axis=-1)

    @cached_property
    def y(self) -> FloatArray:
        return self.total(self.readings.y) / self.count

    @cached_property
    def _moments(self) -> tuple[FloatArray, IntArray]:
        # Complex numbers sort by their real part first, and far faster than rows do.
        pairs, when = np.unique(self.time + 1j * self.group, return_inverse=True)
        return np.column_stack([pairs.real, pairs.imag]), when

    @property
    def moments(self) -> tuple[FloatArray, IntArray]:
        """The distinct times and run effects, each of which has one curve."""
        pairs = self._moments[0]
        return np.array(pairs[:, 0]), pairs[:, 1].astype(np.int64)

    @property
    def when(self) -> IntArray:
        """Each unknown's place in ``moments``."""
        return self._moments[1]

    @property
    def side(self) -> tuple[int, float, float]:
        """The arguments of ``curves.branch``."""
        return self.direction, *self.span

    def take(self, kept: BoolArray) -> Self:
        readings = UnknownReadings._make(column[kept[self.readings.unknown]] for column in self.readings)
        readings = readings._replace(unknown=(kept.cumsum() - 1)[readings.unknown])
        return replace(self, time=self.time[kept], group=self.group[kept], track=self.track[kept], readings=readings)

    def with_fixed_prior(self) -> Self:
        """The same unknowns, with the standard prior in the place of a learnt one."""
        return replace(self, prior=self.prior or (0.0, 1.0))

    def each_alone(self) -> Self:
        """The same unknowns, with nothing pooled."""
        return replace(self.with_fixed_prior(), track=np.full(len(self.time), -1), walks=0)

    @property
    def pooled(self) -> bool:
        return self.prior is None or bool((self.track >= 0).any())

    def landmarks(self, curves: FloatArray) -> Landmarks:
        """The branch, turning points and roots of one curve for each unknown."""
        return Landmarks(curves, self.y, self.direction, self.span)


class CurveMoments(NamedTuple):
    """Mean and covariance of each unknown's curve."""

    mean: FloatArray
    covariance: FloatArray

    def take(self, rows: BoolArray | IntArray) -> "CurveMoments":
        return CurveMoments(self.mean[rows], self.covariance[rows])

    def response(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Mean and variance of each unknown's curve at its row of ``x``. For a logistic, to first order."""
        if self.mean.shape[1] == LOGISTIC:
            baseline, height, midpoint, slope, _ = self.mean.T[..., None]
            u = logistic(x, midpoint, slope)
            mean, rise = baseline + height * u, height * u * (1 - u)
            rows = np.stack([np.ones_like(u), u, -slope * rise, (x - midpoint) * rise, np.zeros_like(u)], axis=-1)
        else:
            rows = powers(x, self.mean.shape[1])
            mean = np.einsum("uki,ui->uk", rows, self.mean)
        return mean, np.maximum(np.einsum("uki,uij,ukj->uk", rows, self.covariance, rows), 0)


def out_of_reach(unknowns: Unknowns, belief: CurveMoments, variance: FloatArray) -> BoolArray:
    """Which mean responses, of this ``variance``, lie over four predictive sd from the curve all along the branch."""
    marks, terms = unknowns.landmarks(belief.mean), belief.mean.shape[1]
    reached = ((marks.roots >= marks.branch[:, :1]) & (marks.roots <= marks.branch[:, 1:])).any(axis=1)
    lost = np.zeros(len(reached), dtype=bool)
    steps = np.geomspace(1e-2, 1e2, 25)
    offsets = np.concatenate([-steps, [0], steps])
    missed = np.flatnonzero(~reached)
    for rows in np.split(missed, range(4096, len(missed), 4096)):
        # A logistic has no turning points, and comes closest far out on either side.
        x = (marks.turns[rows, :, None] * (terms != LOGISTIC) + offsets).reshape(len(rows), 2 * len(offsets))
        if terms == 4:
            # A cubic's other stretches reach any response. A quadratic's other side adds only uncertainty.
            x = np.clip(x, marks.branch[rows, :1], marks.branch[rows, 1:])
        mean, spread = belief.take(rows).response(x)
        near = (unknowns.y[rows, None] - mean) ** 2 <= NO_ROOT_SD**2 * (spread + variance[rows, None])
        lost[rows] = ~(near & (np.abs(x) < 1e3)).any(axis=1)
    return lost
