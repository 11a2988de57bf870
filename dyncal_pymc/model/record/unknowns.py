"""The unknowns as arrays: their readings, their times, and where their values are sought."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.model.curves.roots import Landmarks

# The standardised variance of a reading that says nothing, as in a dead run.
SILENT = 1e8
# The mean and sd of the paper's prior for an unknown, standardised.
STANDARD_PRIOR = (0.0, 1.0)


class UnknownReadings(NamedTuple):
    """In order of unknown and then of size: each response, its unknown, its stated variance or 0, and its row.

    ``side`` is 0, except for a censored reading among measured replicates. Its ``y`` is a limit, and its response lies
    above that if the side is 1, and below if it is −1.
    """

    y: FloatArray
    unknown: IntArray
    stated_var: FloatArray
    row: IntArray
    side: IntArray


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Samples of unknown value, in order of time. Each has one reading or several.

    Attributes:
        time: Each one's time, in time units.
        run: The run to which each belongs, or 0 if the model does not mind.
        track: The track to which each belongs, or −1 for none.
        clipped: 1 for one with a reading at the ceiling, −1 at the floor, and else 0.
        censored: 1 for one whose readings are all above a stated limit, −1 if all are below, and else 0.
        readings: All their readings.
        direction: 1 or −1 for a branch, and 0 for the whole axis.
        span: The standards' range.
        prior: The mean and sd of their values, or None to learn them.
        walks: The number of tracks if they move, or 0.
        conditions: By reading, what the components need to know of it, such as its temperature.
        corrected: Once a fit has shown the effect of those, each reading's response without it.
    """

    time: FloatArray
    run: IntArray
    track: IntArray
    clipped: IntArray
    censored: IntArray
    readings: UnknownReadings
    direction: int
    span: tuple[float, float]
    prior: tuple[float, float] | None
    walks: int = 0
    conditions: Mapping[str, FloatArray] = field(default_factory=dict)
    corrected: FloatArray | None = None

    @property
    def as_read(self) -> FloatArray:
        """Each reading's response or limit, as far as is known under the conditions for which the curve holds."""
        return self.readings.y if self.corrected is None else self.corrected

    @cached_property
    def responses(self) -> FloatArray:
        """The same, with a censored one as near to the mean of its measured replicates as its limit allows."""
        y = self.as_read
        side = self.readings.side
        if not side.any():
            return y
        # The limits count only where there is nothing else.
        weight = np.where(side == 0, 1.0, 1e-12)
        mean = (self.total(y * weight) / self.total(weight))[self.readings.unknown]
        return np.where(side * (mean - y) > 0, mean, y)

    @property
    def partly_censored(self) -> BoolArray:
        """Which have a censored reading among their replicates, and are still bounded on both sides."""
        return np.bincount(self.readings.unknown, self.readings.side != 0, len(self.time)) > 0

    @property
    def bounds(self) -> IntArray:
        """1 for each whose response may be any higher than its readings, −1 if any lower, and else 0."""
        return np.where(self.censored != 0, self.censored, self.clipped)

    @cached_property
    def count(self) -> IntArray:
        """Each unknown's number of readings."""
        return np.bincount(self.readings.unknown, minlength=len(self.time))

    @cached_property
    def first(self) -> IntArray:
        """Each unknown's first reading."""
        return self.count.cumsum() - self.count

    def total(self, values: FloatArray) -> FloatArray:
        """Sum the last axis over each unknown's readings."""
        if len(self.time) == len(self.readings.y):
            return values
        return np.add.reduceat(values, self.first, axis=-1)

    @cached_property
    def y(self) -> FloatArray:
        """Each unknown's mean response."""
        return self.total(self.responses) / self.count

    @property
    def silent(self) -> BoolArray:
        """Which were read while the instrument was dead."""
        return np.asarray(self.readings.stated_var[self.first] == SILENT)

    @property
    def tracked(self) -> BoolArray:
        return self.track >= 0

    @property
    def pooled(self) -> bool:
        """Whether one unknown's reading bears on another's value."""
        return self.prior is None or bool(self.tracked.any())

    @cached_property
    def _distinct_moments(self) -> tuple[np.ndarray, IntArray]:
        # Complex numbers sort by their real part first, and far faster than rows do.
        return np.unique(self.time + 1j * self.run, return_inverse=True)

    @property
    def moments(self) -> tuple[FloatArray, IntArray]:
        """The distinct pairs of time and run, each of which has one curve."""
        pairs, _ = self._distinct_moments
        return np.array(pairs.real), pairs.imag.astype(np.int64)

    @property
    def when(self) -> IntArray:
        """Each unknown's place in ``moments``."""
        _, places = self._distinct_moments
        return places

    @property
    def side(self) -> tuple[int, float, float]:
        """The arguments of ``roots.branch``."""
        return self.direction, *self.span

    def landmarks(self, curves: FloatArray) -> Landmarks:
        """Return the branch, turning points and roots of one curve for each unknown."""
        return Landmarks(curves, self.y, self.direction, self.span)

    def take(self, kept: BoolArray) -> Self:
        """Return some of the unknowns."""
        own = kept[self.readings.unknown]
        readings = UnknownReadings._make(column[own] for column in self.readings)
        conditions = {name: values[own] for name, values in self.conditions.items()}
        corrected = None if self.corrected is None else self.corrected[own]
        new_number = kept.cumsum() - 1
        readings = readings._replace(unknown=new_number[readings.unknown])
        by_unknown = {name: getattr(self, name)[kept] for name in ("time", "run", "track", "clipped", "censored")}
        return replace(self, readings=readings, conditions=conditions, corrected=corrected, **by_unknown)

    def with_fixed_prior(self) -> Self:
        """Return the same unknowns, with the standard prior in the place of a learnt one."""
        return replace(self, prior=self.prior or STANDARD_PRIOR)

    def each_alone(self) -> Self:
        """Return the same unknowns, with nothing pooled."""
        return replace(self.with_fixed_prior(), track=np.full(len(self.time), -1), walks=0)


class SamplerGuide(NamedTuple):
    """For each unknown of a joint model, standardised: the ends of its branch, and about where its reading puts it."""

    lower: FloatArray
    upper: FloatArray
    guess: FloatArray
    spread: FloatArray
    track_sd: FloatArray
