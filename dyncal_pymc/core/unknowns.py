"""The second stage: for each draw of the variances, one path of the curve, and every unknown on that path.

Sharing the path matters. People average and subtract unknowns, and the curve's error does not average out.
The work goes in blocks of draws with a random stream each, so the result does not depend on the number of
threads, and the paths can be drawn again later instead of being stored.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Lock
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.core.compiled import BoolArray, FloatArray, IntArray, in_threads, kernel
from dyncal_pymc.core.curves import Landmarks, powers
from dyncal_pymc.core.inversion import invert
from dyncal_pymc.core.paths import fill_in
from dyncal_pymc.core.population import draw_population
from dyncal_pymc.core.series import Series

BLOCK_VALUES = 2**19
NO_ROOT_SD = 4.0


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Each unknown's time, mean response and number of readings, and where its value is sought.

    ``direction`` is 1 or −1 for a branch and 0 for the whole axis, ``span`` is the standards' range, and
    ``prior`` is a mean and an sd, or None to learn them.
    """

    time: FloatArray
    y: FloatArray
    count: IntArray
    direction: int
    span: tuple[float, float]
    prior: tuple[float, float] | None

    @cached_property
    def times(self) -> FloatArray:
        return np.unique(self.time)

    @cached_property
    def when(self) -> IntArray:
        return np.searchsorted(self.times, self.time)

    def take(self, kept: BoolArray) -> Self:
        return replace(self, time=self.time[kept], y=self.y[kept], count=self.count[kept])

    def with_fixed_prior(self) -> Self:
        """The same unknowns, with the standard prior in the place of a learnt one."""
        return replace(self, prior=self.prior or (0.0, 1.0))

    def landmarks(self, curves: FloatArray) -> Landmarks:
        """The branch, turning points and roots of one curve for each unknown."""
        return Landmarks(curves, self.y, self.direction, self.span)


@dataclass(frozen=True, eq=False)
class Paths:
    """All that is needed to draw the same paths of the curve again.

    In a joint fit ``series`` holds the unknowns' readings too, and ``values`` gives each reading's unknown (−1
    for a standard) and the unknowns' draws.
    """

    series: Series
    noise_var: FloatArray
    drift_var: FloatArray
    smooth: bool
    seed: int
    block: int
    values: tuple[IntArray, FloatArray] | None = None

    def blocks(self) -> list[slice]:
        return [slice(first, first + self.block) for first in range(0, len(self.noise_var), self.block)]

    def states(self, rows: slice) -> tuple[FloatArray, np.random.Generator]:
        """One block's paths at the series' times, and its random stream."""
        rng = np.random.Generator(np.random.SFC64([self.seed, rows.start]))
        noise_var, drift_var = self.noise_var[rows], self.drift_var[rows]
        normals = rng.standard_normal((len(noise_var), len(self.series.times), self.series.walk.terms))
        x = None
        if self.values is not None:
            which, x0 = self.values
            x = np.where(which < 0, self.series.x, x0[rows][:, which])
        return self.series.draw_states(noise_var, drift_var, self.smooth, normals, x), rng

    def curves(self, rows: slice, times: FloatArray) -> tuple[FloatArray, np.random.Generator]:
        """One block's coefficients at ``times``, shaped (draw, time, term), and its random stream."""
        states, rng = self.states(rows)
        walk = self.series.walk
        filled = rng.standard_normal((len(states), len(times), walk.terms))
        rate = np.repeat(self.drift_var[rows, None], walk.terms, axis=1)
        fill_in(states, self.series.times, times, rate, self.smooth, filled)
        if not self.smooth:
            # Before the first standard, a filter knows only the prior.
            early = filled[:, : np.searchsorted(times, self.series.times[0])]
            early[:] = rng.normal(walk.start, np.sqrt(walk.start_var), early.shape)
        return _in_basis(filled, walk.basis), rng

    def coefficients(self) -> Iterator[FloatArray]:
        """Each block's coefficients at the series' own times."""
        return in_threads(lambda rows: _in_basis(self.states(rows)[0], self.series.walk.basis), self.blocks())


class Belief(NamedTuple):
    """Mean and covariance of the coefficients at each unknown's time."""

    mean: FloatArray
    covariance: FloatArray

    def response(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Mean and variance of each unknown's curve at its row of ``x``."""
        rows = powers(x, self.mean.shape[1])
        variance = np.einsum("uki,uij,ukj->uk", rows, self.covariance, rows)
        return np.einsum("uki,ui->uk", rows, self.mean), np.maximum(variance, 0)


class Values(NamedTuple):
    """Draws of the unknowns and of their prior, the share of curves that turn near each, and the curves' spread."""

    x: FloatArray
    prior: FloatArray
    near_turn: FloatArray
    belief: Belief

    def take(self, kept: BoolArray) -> "Values":
        belief = Belief(self.belief.mean[kept], self.belief.covariance[kept])
        return Values(self.x[:, kept], self.prior, self.near_turn[kept], belief)


def block_size(series: Series, unknowns: Unknowns) -> int:
    """As many draws as keep a block's arrays to a few megabytes."""
    return int(np.clip(BLOCK_VALUES // (len(series.y) + series.walk.terms * len(unknowns.y)), 4, 250))


@kernel
def _in_basis(states: FloatArray, basis: FloatArray) -> FloatArray:
    curves = np.empty((states.shape[0], states.shape[1], len(basis)))
    for b in range(states.shape[0]):
        for t in range(states.shape[1]):
            for i in range(len(basis)):
                total = 0.0
                for j in range(states.shape[2]):
                    total += basis[i, j] * states[b, t, j]
                curves[b, t, i] = total
    return curves


@kernel
def _add_products(curves: FloatArray, origin: FloatArray, sums: FloatArray) -> None:
    """Add up the outer products of (curve − origin, 1)."""
    terms = curves.shape[2]
    for b in range(len(curves)):
        for t in range(len(origin)):
            for i in range(terms):
                offset = curves[b, t, i] - origin[t, i]
                sums[t, i, terms] += offset
                for j in range(terms):
                    sums[t, i, j] += offset * (curves[b, t, j] - origin[t, j])


def belief_of(
    paths: Paths,
    unknowns: Unknowns,
    visit: Callable[[slice, FloatArray, np.random.Generator], None] = lambda *_: None,
    advance: Callable[[int], None] = lambda _: None,
) -> Belief:
    """Go through all the paths at the unknowns' times, in threads.

    ``visit`` sees each block's curves and random stream. ``advance`` hears of each block's number of draws.
    """
    terms, origin = paths.series.walk.terms, paths.curves(slice(0, 1), unknowns.times)[0][0]

    def work(rows: slice) -> tuple[int, FloatArray]:
        curves, rng = paths.curves(rows, unknowns.times)
        visit(rows, curves, rng)
        sums = np.zeros((len(origin), terms, terms + 1))
        _add_products(curves, origin, sums)
        return len(curves), sums

    moments = np.zeros((len(origin), terms, terms + 1))
    for done, sums in in_threads(work, paths.blocks() if len(origin) else []):
        moments += sums / len(paths.noise_var)
        advance(done)
    shift = moments[..., terms]
    covariance = moments[..., :terms] - shift[:, :, None] * shift[:, None, :]
    return Belief((origin + shift)[unknowns.when], covariance[unknowns.when])


def draw_values(paths: Paths, unknowns: Unknowns, advance: Callable[[int], None] = lambda _: None) -> Values:
    """Draw every unknown on every path."""
    draws = len(paths.noise_var)
    x, prior = np.empty((draws, len(unknowns.y))), np.tile(unknowns.prior or (0.0, 1.0), (draws, 1))
    side, near_turn, lock = (unknowns.direction, *unknowns.span), np.zeros(len(unknowns.y)), Lock()

    def visit(rows: slice, curves: FloatArray, rng: np.random.Generator) -> None:
        variance = paths.noise_var[rows, None] / unknowns.count
        arguments = (curves, unknowns.when, unknowns.y, variance, prior[rows], side, rng, x[rows])
        close = invert(*arguments)
        if unknowns.prior is None:
            draw_population(*arguments)
            close = invert(*arguments)
        with lock:
            near_turn[:] += close

    belief = belief_of(paths, unknowns, visit, advance)
    return Values(x, prior, near_turn / draws, belief)


def out_of_reach(unknowns: Unknowns, belief: Belief, noise_var: float) -> BoolArray:
    """Which responses lie more than four predictive sd from the curve at every value on the branch."""
    marks = unknowns.landmarks(belief.mean)
    reached = ((marks.roots >= marks.branch[:, :1]) & (marks.roots <= marks.branch[:, 1:])).any(axis=1)
    lost = np.zeros(len(reached), dtype=bool)
    steps = np.geomspace(1e-2, 1e2, 25)
    offsets = np.concatenate([-steps, [0], steps])
    missed = np.flatnonzero(~reached)
    for rows in np.split(missed, range(4096, len(missed), 4096)):
        x = (marks.turns[rows, :, None] + offsets).reshape(len(rows), 2 * len(offsets))
        if belief.mean.shape[1] > 3:
            # A cubic's other stretches reach any response. A quadratic's other side adds only uncertainty.
            x = np.clip(x, marks.branch[rows, :1], marks.branch[rows, 1:])
        mean, variance = Belief(belief.mean[rows], belief.covariance[rows]).response(x)
        variance += noise_var / unknowns.count[rows, None]
        plausible = ((unknowns.y[rows, None] - mean) ** 2 <= NO_ROOT_SD**2 * variance) & (np.abs(x) < 1e3)
        lost[rows] = ~plausible.any(axis=1)
    return lost
