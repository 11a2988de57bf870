"""``MarkovStates``: states that follow any linear Gaussian process in continuous time.

A component gives T and Q for a lapse of time, as a textbook writes them. For drift that fades with a time constant τ:

    MarkovStates(
        name="fading",
        basis=parts,
        transition_over=lambda steps: [[exp(-steps.elapsed / τ)]],
        innovation_over=lambda steps: [[sd**2 * (1 - exp(-2 * steps.elapsed / τ))]],
        first_covariance=lambda steps: [[sd**2]],
    )

Each column of the basis has a process of its own, whose first state is the one that is seen.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray
from dyncal_pymc.model.components.base.state_blocks import KnownPath, Matrix, StateBlock
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem
from dyncal_pymc.statespace.simulation_smoother import draw_states

type MatrixEquation = Callable[[Steps], Matrix]

# A variance that says nothing of a standardised response.
VAGUE = 1e4


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovStates(StateBlock):
    """A process of mean zero, with ``states_each`` states for each column of the basis.

    Attributes:
        transition_over: T over ``steps.elapsed``. Over no time it must be the identity.
        innovation_over: Q over ``steps.elapsed``. Over no time it must be zero.
        first_covariance: That of the states at the earliest time. For a stationary process, the stationary one.
        wanders_off: Whether the state that is seen has no mean to return to. Its value at the first step is then a mere
            convention, which says nothing of earlier times.
    """

    transition_over: MatrixEquation
    innovation_over: MatrixEquation
    first_covariance: MatrixEquation
    states_each: int = 1
    wanders_off: bool = False
    has_transition = True

    @property
    def order(self) -> int:
        return self.states_each

    def transition(self, steps: Steps) -> Matrix:
        return self.transition_over(steps)

    def covariance(self, steps: Steps) -> Matrix:
        if not steps.begins:
            return self.innovation_over(steps)
        return self._opening_with_prior(steps, steps.is_first)

    def _opening_with_prior(self, steps: Steps, is_first: ArrayOrTensor) -> Matrix:
        """Q, with the first covariance in its place wherever ``is_first`` is 1."""
        innovation = self.innovation_over(steps)
        first = self.first_covariance(steps)
        states = range(self.order)
        return [[(1 - is_first) * innovation[i][j] + is_first * first[i][j] for j in states] for i in states]

    def variance(self, steps: Steps) -> ArrayOrTensor:
        return self.band(steps, self.covariance(steps), range(1))[..., 0]

    def draw_between(self, path: KnownPath, times: FloatArray, runs: IntArray, rng: np.random.Generator) -> FloatArray:
        """Run the smoother over the wanted times and the steps beside them, where the states are read exactly."""
        draws, _, size = path.states.shape
        if not len(times):
            return np.empty((draws, 0, size))
        known = _neighbours(path, times)
        # These are drawn even where they are not needed, so that a saved fit's later random numbers stay the same.
        states = rng.standard_normal((draws, len(known) + len(times), size))
        before = np.maximum(path.step_before(times), 0)
        if np.array_equal(path.times[before], times):
            return path.states[:, before]

        # The sort is stable, so a step comes before a wanted time that equals it.
        merged = np.concatenate([path.times[known], times])
        order = np.argsort(merged, kind="stable")
        place = np.argsort(order)
        is_known = order < len(known)

        # A filter's states at two steps are not one path, so each step starts the process afresh.
        opens = np.zeros(len(merged)) if path.smooth else is_known.astype(float)
        opens[0] = 1
        steps = path.steps_over(np.diff(merged[order], prepend=merged.min()), merged[order])
        covariance = self._opening_with_prior(steps, opens[:, None])
        half = self.order - 1
        transition = self.band(steps, self.transition_over(steps), range(-half, half + 1))
        drift = self.band(steps, covariance, range(1))[..., 0]
        # What is read exactly must not be thought impossible beforehand.
        drift = drift + (opens * is_known)[:, None]
        if self.wanders_off and path.smooth:
            drift[..., 0, :: self.order] += VAGUE

        system = LinearSystem(
            y=path.states[:, known].reshape(draws, -1),
            design=np.tile(np.eye(size), (len(known), 1)),
            step=np.repeat(place[: len(known)], size),
            noise=np.zeros(1),
            drift=drift,
            start=np.zeros(size),
            transition=transition * (1 - opens)[:, None, None],
            drift_cov=self.band(steps, covariance, range(1, half + 1)) if half else None,
        )
        draw_states(system, FilterState.at(system.start, draws), True, states)
        return states[:, place[len(known) :]]


def _neighbours(path: KnownPath, times: FloatArray) -> IntArray:
    """The steps just before and just after each time. Of several steps at one time, the last stands for all."""
    before = path.step_before(times)
    beside = np.clip(np.concatenate([before, before + 1]), 0, len(path.times) - 1)
    return np.unique(path.step_before(path.times[beside]))
