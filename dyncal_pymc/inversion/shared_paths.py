"""The paths of instruments that share some states, given the standards of them all.

Given the shared states, the instruments are independent. So the merged system is smoothed once, and only those states
are kept. Each instrument then draws its own states given them, from its own small system.
"""

from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Self

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.inversion.curve_paths import CurvePaths, DrawnStates, held_at_medians
from dyncal_pymc.model.assembly.merged_order import MergedOrder
from dyncal_pymc.model.assembly.stack import Stack
from dyncal_pymc.model.components.base.state_blocks import KnownPath, StateBlock
from dyncal_pymc.model.parameters import Source
from dyncal_pymc.statespace.simulation_smoother import draw_states
from dyncal_pymc.threads import in_threads

# The first thread to need the shared states draws them, and the others wait.
_DRAWING = Lock()


@dataclass(frozen=True, eq=False)
class SharedStates:
    """The shared states at every instrument's steps, for each draw of ``parameters``, which are those of all.

    ``moments`` are all the instruments' unknowns' times, on their common clock.
    """

    stack: Stack
    parameters: dict[str, FloatArray]
    moments: FloatArray
    seed: int
    block: int
    _drawn: list[FloatArray] = field(default_factory=list, init=False)

    @property
    def order(self) -> MergedOrder:
        assert self.stack.merged is not None
        return self.stack.merged

    @property
    def at_steps(self) -> FloatArray:
        """Shaped (draw, merged step, shared state)."""
        with _DRAWING:
            if not self._drawn:
                self._drawn.append(self._draw_all())
        return self._drawn[0]

    def _draw_all(self) -> FloatArray:
        firsts = range(0, len(self.parameters["noise_var"]), self.block)
        return np.concatenate(list(in_threads(self._draw_block, firsts)))

    def _draw_block(self, first: int) -> FloatArray:
        values = {name: draws[first : first + self.block] for name, draws in self.parameters.items()}
        system = self.stack.system(values)
        rng = np.random.Generator(np.random.SFC64([self.seed, first]))
        merged = draw_states(system, len(values["noise_var"]), True, rng)
        return merged[..., self.stack.model.states_in_scope("shared")[self.order.source]]

    def steps_of(self, member: int) -> IntArray:
        """Return where an instrument's steps are among the merged ones."""
        return self.order.step_place[self.stack.owners("step") == member]

    def held(self, draws: int, off: tuple[Source, ...]) -> Self:
        stack = self.stack
        for source in off:
            stack = stack.without(source)
        parameters = held_at_medians(self.parameters, draws, stack.model.from_source(*off))
        return replace(self, stack=stack, parameters=parameters)


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedCurvePaths(CurvePaths):
    """One instrument's paths. ``state_space`` and ``ends`` describe it as if it were alone.

    Attributes:
        shared: The states that it shares.
        picks: Which of their draws goes with each of its own.
        member: Its place among the instruments.
        offset: Its origin of time, on the common clock.
    """

    shared: SharedStates
    picks: IntArray
    member: int
    offset: float

    def take(self, draws: slice | IntArray) -> Self:
        return replace(super().take(draws), picks=self.picks[draws])

    def held(self, draws: int, *off: Source) -> Self:
        return replace(super().held(draws, *off), shared=self.shared.held(draws, off), picks=np.arange(draws))

    def _draw_states(self, rows: slice) -> DrawnStates:
        model = self.state_space
        is_shared = model.states_in_scope("shared")
        shared = self.shared.at_steps[self.picks[rows]][:, self.shared.steps_of(self.member)]
        system = self.equations(rows).system()
        explained = (system.design[..., is_shared] * shared[:, system.step]).sum(axis=-1)
        given_shared = system._replace(y=system.y - explained, design=system.design * ~is_shared)

        rng = self._stream(rows)
        states = draw_states(given_shared, len(shared), True, rng)
        states[..., is_shared] = shared
        return DrawnStates(states, system.drift if model.rates_vary else None, rng)

    def _draw_between(
        self, block: StateBlock, rows: slice, drawn: DrawnStates, times: FloatArray, runs: IntArray
    ) -> FloatArray:
        """Every instrument draws a shared block at everyone's moments from one stream, so they all get one path."""
        if block.scope != "shared":
            return super()._draw_between(block, rows, drawn, times, runs)
        model = self.state_space
        in_block = np.zeros(model.size, dtype=bool)
        in_block[model.places[block.name]] = True
        known = self.shared.order.moments
        path = KnownPath(
            states=self.shared.at_steps[self.picks[rows]][..., in_block[model.states_in_scope("shared")]],
            times=known,
            elapsed=np.diff(known, prepend=known[0]),
            runs=np.zeros(len(known), dtype=np.int64),
            step_variances=None,
            smooth=True,
            steps_over=self.equations(rows).steps_until,
        )
        wanted = np.union1d(self.shared.moments, times + self.offset)
        rng = np.random.Generator(np.random.SFC64([self.shared.seed, rows.start, 1, *block.name.encode()]))
        states = block.draw_between(path, wanted, np.zeros(len(wanted), dtype=np.int64), rng)
        return states[:, np.searchsorted(wanted, times + self.offset)]
