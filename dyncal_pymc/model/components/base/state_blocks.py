"""Blocks of states: what a component adds to the filter's state, and how that moves.

A state is seen through a ``basis``, which makes it part of the curve that the unknowns are read on, or through
``loadings``, which add it to single readings. This file has the interface, states that stay constant, and states that
walk. ``markov_states.py`` has those that follow any transition matrix.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, IntArray, concatenate
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.statespace.simulation_smoother import fill_in

type StepEquation = Callable[[Steps], ArrayOrTensor]
# A small square matrix as a list of rows. Each entry is a number, or a term from ``Steps``.
type Matrix = Sequence[Sequence[ArrayOrTensor]]


class Entries(NamedTuple):
    """Some entries of T or Q as a ``LinearSystem`` holds them: shaped (..., entry, step), and their places."""

    values: ArrayOrTensor
    at: ArrayOrTensor

    @classmethod
    def joined(cls, pieces: Sequence["Entries"]) -> "Entries":
        """Return them all as one, whose fields are None if there are none."""
        if not pieces:
            return cls(None, None)
        values, places = zip(*pieces, strict=True)
        return cls(concatenate(values, axis=-2), concatenate(places, axis=-2))


@dataclass(frozen=True, eq=False)
class KnownPath:
    """Some draws of one block's states at the filter's steps, from which the states at other times follow.

    Attributes:
        states: Shaped (draw, step, state).
        times, elapsed, runs: By step.
        step_variances: What each state gained, shaped (..., state, step); or None if all walks are steady.
        smooth: Whether the states are one path given all the readings, or each is given those up to its step.
        steps_over: Takes the elapsed times and the times of other steps, and gives their ``Steps`` for these draws.
    """

    states: FloatArray
    times: FloatArray
    elapsed: FloatArray
    runs: IntArray
    step_variances: FloatArray | None
    smooth: bool
    steps_over: Callable[[FloatArray, FloatArray], Steps]

    def step_before(self, times: FloatArray) -> IntArray:
        """Return the last step at or before each time, or −1."""
        return np.searchsorted(self.times, times, side="right") - 1


@dataclass(frozen=True, eq=False, kw_only=True)
class StateBlock:
    """States that move in one way.

    Attributes:
        name: It is also the name of the block's dimension.
        basis: A column of the curve's coefficients for each state.
        loadings: A row for each reading, and a column for each state.
        in_noise_sds: Whether the loadings count in each reading's ordinary sd.
        start, start_var: The fixed part of the states' prior, if it is not zero. A restart draws from it again.
        is_held: Which states a restart leaves as they were, if any.
        is_curve: Whether this is the curve itself, which exactly one block is.
        scope: Whether the states are one instrument's ``"own"``, begin again in each ``"run"``, or are ``"shared"``.
    """

    name: str
    basis: FloatArray | None = None
    loadings: FloatArray | None = None
    in_noise_sds: bool = False
    start: FloatArray | None = None
    start_var: FloatArray | None = None
    is_held: BoolArray | None = None
    is_curve: bool = False
    scope: Literal["own", "run", "shared"] = "own"

    @property
    def order(self) -> int:
        """The number of states for each column of the basis. The first of each come first, and only they are seen."""
        return 1

    @property
    def fixed_variance_name(self) -> str:
        """The input that holds ``start_var`` at the steps where it counts, shaped (step, state)."""
        return f"{self.name}_fixed_var"

    def zeros(self, steps: Steps) -> ArrayOrTensor:
        """Return zeros shaped (state, step). Adding them gives any term that shape."""
        return 0.0 * steps[self.fixed_variance_name]

    def movable(self, steps: Steps) -> ArrayOrTensor:
        """1 for each state that may change, and 0 for one that the user holds still."""
        return steps.get(f"{self.name}_movable", 1.0)

    def rate_of_walk(self, steps: Steps) -> ArrayOrTensor:
        """Return the variance that a state which walks gains in a unit of time."""
        return 0.0

    def variance(self, steps: Steps) -> ArrayOrTensor:
        """Return the diagonal of Q, without its fixed part."""
        raise NotImplementedError

    def transitions(self, steps: Steps) -> list[Entries]:
        """Return the entries of T less the identity that are not always zero."""
        return []

    def covariances(self, steps: Steps) -> list[Entries]:
        """Return the same of Q above its diagonal."""
        return []

    def draw_between(self, path: KnownPath, times: FloatArray, runs: IntArray, rng: np.random.Generator) -> FloatArray:
        """Return the states at ascending ``times`` in these ``runs``, shaped (draw, time, state)."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstantStates(StateBlock):
    """States that are drawn once, with ``prior_variance``, and never move."""

    prior_variance: StepEquation

    def variance(self, steps: Steps) -> ArrayOrTensor:
        if not steps.begins:
            return 0.0
        return steps.is_first * self.prior_variance(steps)

    def draw_between(self, path: KnownPath, times: FloatArray, runs: IntArray, rng: np.random.Generator) -> FloatArray:
        return path.states[:, np.maximum(path.step_before(times), 0)]


@dataclass(frozen=True, eq=False, kw_only=True)
class WalkingStates(StateBlock):
    """States that take independent random walks, each gaining the variance ``rate`` in a unit of time."""

    rate: StepEquation

    def rate_of_walk(self, steps: Steps) -> ArrayOrTensor:
        return self.rate(steps)

    def variance(self, steps: Steps) -> ArrayOrTensor:
        if self.scope == "shared" and "shared_elapsed" in steps.arrays:
            return steps.arrays["shared_elapsed"] * self.rate(steps)
        return steps.elapsed * self.rate(steps)

    def draw_between(self, path: KnownPath, times: FloatArray, runs: IntArray, rng: np.random.Generator) -> FloatArray:
        """Brownian bridges between the steps, and free walks outside them. A jump comes at a random time."""
        draws, steps, size = path.states.shape
        rows = 1 if path.step_variances is None else steps + 1
        rates = np.empty((draws, size, rows))
        rates[:] = self.rate(path.steps_over(np.ones(rows), np.append(path.times, path.times[-1])[:rows]))
        rates = np.array(rates.swapaxes(1, 2), order="C")
        filled = rng.standard_normal((draws, len(times), size))
        if self.is_curve and path.step_variances is not None:
            jumps = _jumps(path, rates[:, :-1], rng)
            so_far = jumps.cumsum(axis=1)
            fill_in(np.ascontiguousarray(path.states - so_far), path.times, times, rates, path.smooth, filled)
            before = np.maximum(path.step_before(times), 0)
            after = np.minimum(before + 1, steps - 1)
            filled += so_far[:, before] + jumps[:, after] * _progress(path, before, after, times, runs, rng)[..., None]
        else:
            fill_in(np.ascontiguousarray(path.states), path.times, times, rates, path.smooth, filled)
        if not path.smooth and self.start is not None and self.start_var is not None:
            # Before the first standard, a filter knows only the prior.
            early = filled[:, : np.searchsorted(times, path.times[0])]
            early[:] = rng.normal(self.start, np.sqrt(self.start_var), early.shape)
        return filled


def _jumps(path: KnownPath, rates: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return the part of each step's change that was sudden: whatever its variance has beyond that of the walk."""
    assert path.step_variances is not None
    total = path.step_variances.swapaxes(-1, -2)
    walked = rates * path.elapsed[:, None]
    sudden = np.maximum(total - walked, 0)
    sudden[:, 0] = 0
    normals = rng.standard_normal(sudden.shape)
    if not path.smooth:
        return np.sqrt(sudden) * normals
    share = sudden / np.where(sudden > 0, total, 1)
    return share * np.diff(path.states, axis=1, prepend=0) + np.sqrt(share * walked) * normals


def _progress(
    path: KnownPath, before: IntArray, after: IntArray, times: FloatArray, runs: IntArray, rng: np.random.Generator
) -> FloatArray:
    """Return how much of the jump between two steps has come by each time, shaped (draw, time).

    It is centred anywhere in its gap, and takes any time that fits there. So a reading in the gap is mostly on one
    side or the other, and its median still moves smoothly between them.
    """
    gap = path.times[after] - path.times[before]
    passed = (times - path.times[before]) / np.where(gap > 0, gap, np.inf)
    gaps, place = np.unique(before, return_inverse=True)
    centre, length = rng.random((2, len(path.states), len(gaps)))
    length *= 2 * np.minimum(centre, 1 - centre)
    progress = np.clip(0.5 + (passed - centre[:, place]) / length[:, place], 0, 1)
    # An unknown that belongs to a run has that run's curve.
    in_earlier, in_later = runs == path.runs[before], runs == path.runs[after]
    return np.where((in_earlier != in_later) & (passed > 0), in_later, progress)
