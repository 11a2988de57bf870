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
from itertools import combinations

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray, concatenate
from dyncal_pymc.model.components.base.state_blocks import Entries, KnownPath, Matrix, StateBlock
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.simulation_smoother import draw_states

type MatrixEquation = Callable[[Steps], Matrix]

# A variance that says nothing of a standardised response, and one that leaves no doubt of it.
VAGUE = 1e4
EXACT = 1e-40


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

    @property
    def order(self) -> int:
        return self.states_each

    def _covariance(self, steps: Steps) -> Matrix:
        """Return Q, with the first covariance in its place at the record's first step."""
        innovation = self.innovation_over(steps)
        if not steps.begins:
            return innovation

        def opening(first: ArrayOrTensor, later: ArrayOrTensor) -> ArrayOrTensor:
            if _is_zero(first) and _is_zero(later):
                return 0.0
            return steps.is_first * first + (1 - steps.is_first) * later

        return [list(map(opening, *rows)) for rows in zip(self.first_covariance(steps), innovation, strict=True)]

    def _entries(self, steps: Steps, row: int, column: int, term: ArrayOrTensor) -> Entries:
        """Return one entry of the small matrix for each column of the basis."""
        states = steps.arrays[f"{self.name}_states"]
        at = concatenate([states[row][:, None], states[column][:, None]], axis=-1)
        return Entries(self.zeros(steps)[states[0] - states[0, 0]] + term, at)

    def variance(self, steps: Steps) -> ArrayOrTensor:
        covariance = self._covariance(steps)
        return Entries.joined([self._entries(steps, i, i, covariance[i][i]) for i in range(self.order)]).values

    def transitions(self, steps: Steps) -> list[Entries]:
        matrix = self.transition_over(steps)
        changes = {(i, j): matrix[i][j] - float(i == j) for i, j in np.ndindex(self.order, self.order)}
        return [self._entries(steps, *place, term) for place, term in changes.items() if not _is_zero(term)]

    def covariances(self, steps: Steps) -> list[Entries]:
        covariance = self._covariance(steps)
        above = {(i, j): covariance[i][j] for i, j in combinations(range(self.order), 2)}
        if all(_is_zero(term) for term in above.values()):
            return []
        return [self._entries(steps, *place, term) for place, term in above.items()]

    def draw_between(self, path: KnownPath, times: FloatArray, runs: IntArray, rng: np.random.Generator) -> FloatArray:
        """Run the smoother over the wanted times and the steps beside them, where the states are read exactly.

        A path arrives at each such step, and then starts again from it. A filter's states are not one path, and so
        only start again.
        """
        draws, _, size = path.states.shape
        before = np.maximum(path.step_before(times), 0)
        if np.array_equal(path.times[before], times):
            return path.states[:, before]

        starts = _neighbours(path, times)
        known = np.repeat(starts, 2) if path.smooth else starts
        # The sort is stable, so a step comes before a wanted time that equals it.
        merged = np.concatenate([path.times[known], times])
        order = np.argsort(merged, kind="stable")
        read, wanted = np.split(np.argsort(order), [len(known)])
        starts_again = np.isin(np.arange(len(merged)), read[1::2] if path.smooth else read)

        steps = path.steps_over(np.diff(merged[order], prepend=merged.min()), merged[order]).as_a_record()
        vague = np.tile(starts_again.astype(float), (size, 1))
        if self.wanders_off and path.smooth:
            vague[: size // self.order, 0] += VAGUE
        first_state = steps.arrays[f"{self.name}_states"][0, 0]
        transitions = Entries.joined(self.transitions(steps))
        covariances = Entries.joined(self.covariances(steps))
        system = LinearSystem(
            y=path.states[:, known].reshape(draws, -1),
            design=np.tile(np.eye(size), (len(known), 1)),
            step=np.repeat(read, size),
            noise=EXACT,
            drift=self.variance(steps) * ~starts_again,
            start=np.zeros(size),
            vague=vague,
            fresh=size * starts_again,
            transition=transitions.values,
            transition_at=None if transitions.at is None else transitions.at - first_state,
            drift_cov=None if covariances.at is None else covariances.values * ~starts_again,
            drift_cov_at=None if covariances.at is None else covariances.at - first_state,
        )
        return draw_states(system, draws, True, rng)[:, wanted]


def _is_zero(term: ArrayOrTensor) -> bool:
    """Say whether a component wrote a plain zero."""
    return isinstance(term, int | float) and term == 0


def _neighbours(path: KnownPath, times: FloatArray) -> IntArray:
    """Return the steps just before and just after each time. Of several steps at one time, the last stands for all."""
    before = path.step_before(times)
    beside = np.clip(np.concatenate([before, before + 1]), 0, len(path.times) - 1)
    return np.unique(path.step_before(path.times[beside]))
