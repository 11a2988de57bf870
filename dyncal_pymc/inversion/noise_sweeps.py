"""Draws of unknowns under the spec's own law of noise, for one block of paths.

With normal noise of a fixed variance the draw is exact. Otherwise a short chain starts next to its target. Under heavy
tails the readings' weights are drawn in turn with the values, and noise that follows the value is put right by a
Metropolis step. A censored reading's response is drawn in turn too. Every proposal is an exact draw under fixed
variances.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.inversion.censored import draw_beyond
from dyncal_pymc.inversion.exact_draws import invert
from dyncal_pymc.inversion.learnt_prior import draw_population
from dyncal_pymc.inversion.tracks import draw_track, empty_track
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.curves.roots import heights, roots
from dyncal_pymc.model.record.unknowns import STANDARD_PRIOR, Unknowns

# How far outside the standards a first guess may lie, in their sds.
REACH = 10.0
# Where noise follows the value, the target has a longer tail than a fixed variance gives. A wider proposal reaches it.
WIDER = 2.0
# A chain needs more sweeps if it must decide which of several readings are outliers.
FEW_SWEEPS = 3
MANY_SWEEPS = 8
CENSORED_SWEEPS = 30
# The weight of a reading that is to have no say. Were it zero, an unknown with no other would have no proposal.
NO_SAY = 1e-12


class Block(NamedTuple):
    """Some draws of the instrument.

    Attributes:
        equations: The model at their parameters.
        curves: Shaped (draw, moment, term).
        when: Each unknown's moment.
        persistent_error: Each unknown's error that replicates do not average away, in sds of a reading, if it has any.
        rng: The block's random stream.
        curve_scores: The standard normal behind each of the curve's errors, shaped (error, draw, 1).
    """

    equations: Equations
    curves: FloatArray
    when: IntArray
    persistent_error: FloatArray | None
    rng: np.random.Generator
    curve_scores: FloatArray = np.empty(0)


class Drawn(NamedTuple):
    """The unknowns, how many curves turn near each, the prior's mean and sd, and each track's step sd."""

    x: FloatArray
    close: IntArray
    prior: FloatArray
    step_sd: FloatArray


class _Position(NamedTuple):
    """Where a chain stands: the values, and for each reading its ordinary variance and its squared miss."""

    x: FloatArray
    variance: FloatArray
    squares: FloatArray


def near_the_standards(x: FloatArray, unknowns: Unknowns) -> FloatArray:
    low, high = unknowns.span
    return x.clip(low - REACH, high + REACH)


def draw_unknowns(block: Block, unknowns: Unknowns) -> Drawn:
    """``unknowns`` are either all tracked or all not."""
    sweeper = _Sweeper(block, unknowns)
    x = sweeper.exact() if sweeper.is_simple else sweeper.chain()
    return Drawn(x, sweeper.close, sweeper.prior, sweeper.step_sd.T)


class _Sweeper:
    """One chain for each draw in a block. It keeps the learnt prior and the tracks' step sds as it goes."""

    def __init__(self, block: Block, unknowns: Unknowns) -> None:
        self.block = block
        self.unknowns = unknowns
        self.draws = len(block.curves)
        self.shape = (self.draws, len(unknowns.time))
        self.owner = unknowns.readings.unknown
        stated_var = unknowns.readings.stated_var
        self.stated_var = stated_var if stated_var.any() else None

        self.shift, self.stretch, self.spread = block.equations.distortion(block.equations.under(unknowns.conditions))
        for score, error in zip(block.curve_scores, block.equations.curve_errors(unknowns.conditions), strict=True):
            self.shift = self.shift + self.stretch * score * error
        self.tails = block.equations.tails
        self.follows_value = block.equations.model.noise_follows_value
        self.tracked = bool(unknowns.tracked.any())
        self.censored = np.flatnonzero(unknowns.readings.side)

        self.prior = np.tile(unknowns.prior or STANDARD_PRIOR, (self.draws, 1))
        self.step_sd = np.full((unknowns.walks, self.draws), np.nan)
        self.close = np.zeros(len(unknowns.time), dtype=np.int64)

    @property
    def sweeps(self) -> int:
        if len(self.censored):
            return CENSORED_SWEEPS
        if self.tracked:
            return MANY_SWEEPS if self.tails.heavy else FEW_SWEEPS
        if not (self.follows_value or self.tails.heavy):
            return 1
        return MANY_SWEEPS if (self.unknowns.count > 1).any() else FEW_SWEEPS

    @property
    def is_simple(self) -> bool:
        """Whether every reading has one normal noise, and every unknown one fixed prior."""
        has_own_errors = self.stated_var is not None or self.block.persistent_error is not None
        has_own_errors |= self.block.equations.model.distorted or len(self.block.curve_scores) > 0
        return self.sweeps == 1 and not has_own_errors and self.unknowns.prior is not None

    def exact(self) -> FloatArray:
        mean = np.tile(self.unknowns.y, (self.draws, 1))
        variance = self.block.equations.variance_at(np.zeros(1)) / self.unknowns.count
        x = np.empty(self.shape)
        self.close = self._invert(mean, variance, x)
        return x

    def chain(self) -> FloatArray:
        x = np.zeros(self.shape)
        if self.follows_value or self.tracked:
            x = roots(self.block.curves, self.block.when, self.unknowns.y, self.unknowns.side)
            x = near_the_standards(x, self.unknowns)
        first_variance = self._variance_at(x)
        limits = self._responses(first_variance)
        y = limits + (self.unknowns.responses - self.unknowns.as_read)
        weights = self._first_weights(y, first_variance)
        position = _Position(x, first_variance, np.zeros(1))

        for sweep in range(self.sweeps):
            # An independence proposal must not depend on where the chain stands. A track's is a Gibbs step.
            variance = position.variance if self.tracked else first_variance
            widening = WIDER if self.follows_value and sweep else 1.0
            x = self._propose(sweep, position.x, y, weights / variance, widening)
            if self.sweeps == 1:
                return x
            misses = y - heights(self.block.curves, self.block.when, x)[:, self.owner]
            proposal = _Position(x, self._variance_at(x), misses**2)
            if self.follows_value and sweep and not self.tracked:
                position = self._metropolis(position, proposal, weights, widening * first_variance)
            else:
                position = proposal
            if len(self.censored):
                y, position = self._with_censored_drawn(limits, position, weights)
            if len(self.censored) and not self.unknowns.pooled:
                y, position = self._with_errors_held(limits, y, position, weights, first_variance)
            if self.tails.heavy and sweep < self.sweeps - 1:
                weights = self.tails.redraw_weights(position.squares / position.variance, self.block.rng)
        return position.x

    def _invert(self, mean: FloatArray, variance: FloatArray, x: FloatArray) -> IntArray:
        block = self.block
        return invert(block.curves, block.when, mean, variance, self.prior, self.unknowns.side, block.rng, x)

    def _variance_at(self, x: FloatArray) -> FloatArray:
        """Return each reading's ordinary variance, shaped (draw, reading)."""
        at = x[:, self.owner] if self.follows_value else np.zeros(1)
        variance = self.block.equations.variance_at(at, self.stated_var, self.unknowns.time[self.owner])
        return np.broadcast_to(variance * (self.spread / self.stretch) ** 2, (self.draws, len(self.owner)))

    def _responses(self, variance: FloatArray) -> FloatArray:
        """Return each reading, with its distortion undone and its unknown's persistent error taken off."""
        y = (self.unknowns.readings.y - self.shift) / self.stretch
        if self.block.persistent_error is None:
            return y + np.zeros((self.draws, 1))
        return y - self.block.persistent_error[:, self.owner] * np.sqrt(variance)

    def _with_censored_drawn(
        self, limits: FloatArray, position: _Position, weights: FloatArray
    ) -> tuple[FloatArray, _Position]:
        """Return the responses, each censored one drawn given its unknown's x; and the position with their misses."""
        own = self.censored
        expected = heights(self.block.curves, self.block.when, position.x)[:, self.owner]
        sd = np.sqrt(position.variance / weights)[:, own]
        y = limits.copy()
        y[:, own] = draw_beyond(limits[:, own], self.unknowns.readings.side[own], expected[:, own], sd, self.block.rng)
        return y, position._replace(squares=(y - expected) ** 2)

    def _with_errors_held(
        self, limits: FloatArray, y: FloatArray, old: _Position, weights: FloatArray, first_variance: FloatArray
    ) -> tuple[FloatArray, _Position]:
        """Return a move that takes the censored responses along, each as many sds from the curve as it was.

        Drawn responses pin the value that they were drawn at, so by themselves they would let a chain only creep. Here
        the measured readings alone propose a value, and it is refused if a response would cross its limit.
        """
        block = self.block
        side = self.unknowns.readings.side
        say = np.where(side == 0, 1.0, NO_SAY)
        widening = WIDER if self.follows_value else 1.0
        errors = (y - heights(block.curves, block.when, old.x)[:, self.owner]) / np.sqrt(old.variance)

        x = self._propose(1, old.x, y, say * weights / first_variance, widening)
        expected = heights(block.curves, block.when, x)[:, self.owner]
        variance = self._variance_at(x)
        moved = np.where(side == 0, y, expected + errors * np.sqrt(variance))
        new = _Position(x, variance, (moved - expected) ** 2)
        crosses = self.unknowns.total((side * (moved - limits) < 0).astype(float)) > 0
        position = self._metropolis(old, new, weights, widening * first_variance, say, crosses)
        return np.where((position.x == x)[:, self.owner], moved, y), position

    def _first_weights(self, y: FloatArray, variance: FloatArray) -> FloatArray:
        """From the prior; but replicates start from the middle reading, so that an odd one out is seen as such."""
        weights = self.tails.draw_weights(y.shape, self.block.rng)
        count = self.unknowns.count
        if not self.tails.heavy or (count == 1).all():
            return weights
        # Of an even number, either of the middle two.
        middle = self.unknowns.first + (count - self.block.rng.integers(0, 2, self.shape)) // 2
        from_middle = y - np.take_along_axis(y, middle, axis=1)[:, self.owner]
        return weights * self.tails.discount(from_middle**2 / variance)

    def _propose(self, sweep: int, x: FloatArray, y: FloatArray, precision: FloatArray, widening: float) -> FloatArray:
        """New values, given each reading's precision."""
        block = self.block
        unknowns = self.unknowns
        variance = 1 / unknowns.total(precision)
        mean = unknowns.total(precision * y) * variance
        new = np.empty(self.shape)
        if sweep == 0:
            self.close = self._invert(mean, variance, new)

        learns_prior = unknowns.prior is None
        if learns_prior and sweep in (0, self.sweeps - 2):
            so_far = x.copy() if sweep else new
            draw_population(block.curves, block.when, mean, variance, self.prior, unknowns.side, block.rng, so_far)
        if self.tracked:
            self._draw_tracks(x, mean, variance, new)
        elif learns_prior or sweep:
            self._invert(mean, widening * variance, new)
        return new

    def _draw_tracks(self, x: FloatArray, mean: FloatArray, variance: FloatArray, new: FloatArray) -> None:
        block = self.block
        unknowns = self.unknowns
        assert unknowns.prior is not None
        for track in np.unique(unknowns.track):
            own = np.flatnonzero(unknowns.track == track)
            path = x.take(own, axis=1)
            step_sd = self.step_sd[track] if unknowns.walks else np.zeros(self.draws)
            readings = unknowns.time[own], mean.take(own, axis=1), variance.take(own, axis=1)
            system = empty_track(len(own), unknowns.prior)
            draw_track(block.curves, block.when[own], *readings, system, unknowns.side, block.rng, path, step_sd)
            new[:, own] = path

    def _metropolis(
        self,
        old: _Position,
        new: _Position,
        weights: FloatArray,
        proposed_var: FloatArray,
        say: FloatArray | float = 1.0,
        is_refused: BoolArray | bool = False,
    ) -> _Position:
        """``say`` is 1 for each reading that counts."""

        def log_excess(position: _Position) -> FloatArray:
            """Return the log of the true likelihood over the one that proposed."""
            extra_precision = 1 / position.variance - 1 / proposed_var
            excess = weights * position.squares * extra_precision + np.log(position.variance)
            return -0.5 * self.unknowns.total(say * excess)

        stays = log_excess(new) - log_excess(old) < -self.block.rng.standard_exponential(self.shape)
        stays |= is_refused
        reading_stays = stays[:, self.owner]
        return _Position(
            np.where(stays, old.x, new.x),
            np.where(reading_stays, old.variance, new.variance),
            np.where(reading_stays, old.squares, new.squares),
        )
