"""``CurvePaths``: for each draw of the parameters, one path of the curve, at the standards' times and at any others.

The sampler integrated the curve out, and the simulation smoother draws it back. The work goes in blocks of draws with a
random stream each. So the result does not depend on the number of threads, and the paths can be drawn again whenever
they are needed instead of being stored.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray, concatenate
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.components.base.state_blocks import KnownPath, StateBlock
from dyncal_pymc.model.parameters import Source
from dyncal_pymc.statespace.filter_steps import take_record
from dyncal_pymc.statespace.linear_system import FilterState
from dyncal_pymc.statespace.simulation_smoother import draw_states
from dyncal_pymc.threads import in_threads


@kernel
def in_basis(states: FloatArray, basis: FloatArray) -> FloatArray:
    """``basis @ state`` for each of ``states``, shaped (draw, time, state). The basis may have columns to spare."""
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
def add_products(curves: FloatArray, origin: FloatArray, sums: FloatArray) -> None:
    """At each time, add up the outer products of (curve − origin) with (curve − origin, 1)."""
    terms = curves.shape[2]
    for b in range(len(curves)):
        for t in range(len(origin)):
            for i in range(terms):
                offset = curves[b, t, i] - origin[t, i]
                sums[t, i, terms] += offset
                for j in range(terms):
                    sums[t, i, j] += offset * (curves[b, t, j] - origin[t, j])


BLOCK_VALUES = 2**19
ALL = slice(None)


def draws_in_a_block(values_in_a_draw: int, most: int = 250) -> int:
    """As many draws as keep a block's arrays to a few megabytes."""
    return int(np.clip(BLOCK_VALUES // max(values_in_a_draw, 1), 4, most))


def block_size(state_space: StateSpaceModel, unknown_readings: int, most: int = 250) -> int:
    """``draws_in_a_block`` for one instrument."""
    return draws_in_a_block(len(state_space.y) + state_space.curve.terms * unknown_readings, most)


def medians_of(parameters: dict[str, FloatArray], values: int = 0) -> dict[str, FloatArray]:
    """From about 400 evenly spaced draws, or from more if they come to no more than so many ``values``."""
    medians = {}
    for name, draws in parameters.items():
        enough = max(400, values // max(draws[0].size, 1))
        medians[name] = np.asarray(np.median(draws[:: max(1, len(draws) // enough)], axis=0))
    return medians


def held_at_medians(parameters: dict[str, FloatArray], draws: int, off: Collection[str]) -> dict[str, FloatArray]:
    """So many draws that are all the medians, or zero for the names in ``off``."""
    held = {}
    # Sizes are reported from these. The median of 400 draws of a short record's drift is often 10% off.
    for name, median in medians_of(parameters, values=100_000).items():
        value = np.zeros_like(median) if name in off else median
        held[name] = np.repeat(value[None], draws, axis=0)
    return held


class DrawnStates(NamedTuple):
    """A block of draws: the states at each step, the variances that they gained there if needed, and its stream."""

    states: FloatArray
    step_variances: FloatArray | None
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class CurvePaths:
    """All that is needed to draw the same paths again.

    Attributes:
        state_space: The model.
        parameters: Their draws, on a first axis.
        smooth: Whether a curve is given all the readings, or only those up to its time.
        seed: That of the blocks' random streams.
        block: The number of draws in a block.
        x0: For a joint model, the draws of its unknowns.
        origin: If the model is a stretch that follows earlier readings, each draw's filter after those.
    """

    state_space: StateSpaceModel
    parameters: dict[str, FloatArray]
    smooth: bool
    seed: int
    block: int
    x0: FloatArray | None = None
    origin: FilterState | None = None

    # The draws of the parameters.

    def __len__(self) -> int:
        return len(self.parameters["noise_var"])

    def blocks(self) -> list[slice]:
        return [slice(first, first + self.block) for first in range(0, len(self), self.block)]

    def equations(self, rows: slice | int = slice(None)) -> Equations:
        """Return the model at some of the draws, or at one."""
        values = {name: draws[rows] for name, draws in self.parameters.items()}
        return Equations(self.state_space, values, None if self.x0 is None else self.x0[rows])

    def at_medians(self) -> Equations:
        """Return the model of the standards at the median of each parameter."""
        return Equations(self.state_space, medians_of(self.parameters))

    @property
    def global_draws(self) -> dict[str, FloatArray]:
        """The parameters that hold for readings yet to come."""
        return self.state_space.global_values(self.parameters)

    def take(self, draws: slice | IntArray) -> Self:
        return replace(
            self,
            parameters={name: values[draws] for name, values in self.parameters.items()},
            x0=None if self.x0 is None else self.x0[draws],
            origin=None if self.origin is None else self.origin.take(draws),
        )

    def about(self, draws: int) -> Self:
        """Evenly spaced draws, about so many."""
        return self.take(slice(None, None, max(1, len(self) // draws)))

    def held(self, draws: int, *off: Source) -> Self:
        """So many paths at the median parameters, with some sources of uncertainty switched off."""
        state_space = self.state_space
        for source in off:
            state_space = state_space.without(source)
        parameters = held_at_medians(self.parameters, draws, state_space.from_source(*off))
        return replace(self, state_space=state_space, parameters=parameters)

    # The states at the filter's steps.

    def _stream(self, rows: slice) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([self.seed, rows.start]))

    def _draw_states(self, rows: slice) -> DrawnStates:
        """Return a block's states, given the readings."""
        model = self.state_space
        equations = self.equations(rows)
        rng = self._stream(rows)
        noise_var = equations.values["noise_var"]
        if model.plain is not None:
            states = model.plain.draw_states(noise_var, equations.values["drift_var"], self.smooth, rng)
            return DrawnStates(states, None, rng)

        system = equations.system()
        origin = None if self.origin is None else self.origin.take(rows)
        states = draw_states(system, len(noise_var), self.smooth, rng, origin)
        return DrawnStates(states, system.drift if model.rates_vary else None, rng)

    @cached_property
    def ends(self) -> FilterState:
        """Each draw's filter after the last reading."""
        filters = FilterState.at(self.state_space.start, len(self)) if self.origin is None else self.origin.take(ALL)

        def move_on(rows: slice) -> None:
            take_record(FilterState(filters.moments[rows]), self.equations(rows).system())

        list(in_threads(move_on, self.blocks()))
        return filters

    def coefficients(self, steps: IntArray) -> Iterator[FloatArray]:
        """Return each block's polynomials at these steps, with all that the components add to the curve."""
        basis = self.state_space.basis
        return in_threads(lambda rows: in_basis(self._draw_states(rows).states, basis)[:, steps], self.blocks())

    # The curve at any times.

    def curves(self, rows: slice, times: FloatArray, runs: IntArray) -> tuple[FloatArray, np.random.Generator]:
        """Return one block's curves at ``times`` in ``runs``, shaped (draw, time, term), and its random stream."""
        model = self.state_space
        drawn = self._draw_states(rows)
        pieces = [self._draw_between(block, rows, drawn, times, runs) for block in model.blocks_in_curve]
        coefficients = in_basis(np.ascontiguousarray(concatenate(pieces, axis=-1)), model.basis)
        equations = self.equations(rows)
        return equations.whole_curves(coefficients, equations.shape_change_in(runs, drawn.rng)), drawn.rng

    def curves_by_block(self, rows: slice, times: FloatArray, runs: IntArray) -> dict[str, FloatArray]:
        """Return what each block of states adds to the polynomials, shaped (draw, time, term)."""
        model = self.state_space
        drawn = self._draw_states(rows)
        return {
            block.name: self._draw_between(block, rows, drawn, times, runs) @ model.basis[:, model.places[block.name]].T
            for block in model.blocks_in_curve
        }

    def _draw_between(
        self, block: StateBlock, rows: slice, drawn: DrawnStates, times: FloatArray, runs: IntArray
    ) -> FloatArray:
        model = self.state_space
        place = model.places[block.name]
        path = KnownPath(
            states=drawn.states[..., place],
            times=model.times,
            elapsed=model.elapsed,
            runs=model.runs,
            step_variances=None if drawn.step_variances is None else drawn.step_variances[..., place, :],
            smooth=self.smooth,
            steps_over=self.equations(rows).steps_until,
        )
        return block.draw_between(path, times, runs, drawn.rng)
