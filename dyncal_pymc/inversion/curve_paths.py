"""For each draw of the parameters, one path of the curve: at the standards' times, and at the unknowns'.

The work goes in blocks of draws with a random stream each, so the result does not depend on the number of
threads, and the paths can be drawn again later instead of being stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.model.state_space_model import StateSpaceModel, drift_rates, many, systems
from dyncal_pymc.statespace.linear_system import FilterState
from dyncal_pymc.statespace.simulation_smoother import draw_states, fill_in
from dyncal_pymc.threads import in_threads

BLOCK_VALUES = 2**19


def draws_in_a_block(values_in_a_draw: int, most: int = 250) -> int:
    """As many draws as keep a block's arrays to a few megabytes."""
    return int(np.clip(BLOCK_VALUES // max(values_in_a_draw, 1), 4, most))


def block_size(state_space: StateSpaceModel, unknown_readings: int, most: int = 250) -> int:
    """``draws_in_a_block`` for one instrument."""
    return draws_in_a_block(len(state_space.y) + state_space.terms * unknown_readings, most)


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


def medians_of(parameters: dict[str, FloatArray]) -> dict[str, FloatArray]:
    return {name: np.median(draws[:: max(1, len(draws) // 400)], axis=0) for name, draws in parameters.items()}


def held_at_medians(parameters: dict[str, FloatArray], draws: int, off: tuple[str, ...]) -> dict[str, FloatArray]:
    """So many draws that are all the medians, or zero for the names in ``off``."""
    return {name: np.repeat(v[None] * (name not in off), draws, axis=0) for name, v in medians_of(parameters).items()}


@dataclass(frozen=True, eq=False)
class CurvePaths:
    """All that is needed to draw the same paths again. ``parameters`` and a joint fit's ``x0`` lead with the draw.

    With an ``origin``, the layout is a stretch that follows readings which the filter has already taken.
    """

    state_space: StateSpaceModel
    parameters: dict[str, FloatArray]
    smooth: bool
    seed: int
    block: int
    x0: FloatArray | None = None
    origin: FilterState | None = None
    _reached: dict[int, FilterState] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.parameters["noise_var"])

    def blocks(self) -> list[slice]:
        return [slice(first, first + self.block) for first in range(0, len(self), self.block)]

    def values(self, rows: slice) -> dict[str, FloatArray]:
        """A block's single-valued parameters, as columns."""
        return {name: draws[rows, None] for name, draws in self.parameters.items() if draws.ndim == 1}

    def draw(self, index: int) -> dict[str, FloatArray]:
        return {name: draws[index] for name, draws in self.parameters.items()}

    @property
    def lasting(self) -> dict[str, FloatArray]:
        """The parameters that hold for readings yet to come."""
        return {name: draws for name, draws in self.parameters.items() if name not in ("noise_weight", "jump_scale")}

    def medians(self) -> dict[str, FloatArray]:
        return medians_of(self.parameters)

    def held(self, draws: int, *off: str) -> Self:
        """Paths at the median parameters, with some switched off; and if any is, with exact standards."""
        state_space = self.state_space
        certain = replace(
            state_space, prior_var=state_space.prior_var * state_space.is_walk, loose_var=0 * state_space.loose_var
        )
        return replace(
            self, state_space=certain if off else state_space, parameters=held_at_medians(self.parameters, draws, off)
        )

    def take(self, draws: slice | IntArray) -> Self:
        parameters = {name: values[draws] for name, values in self.parameters.items()}
        x0, origin = None if self.x0 is None else self.x0[draws], self.origin and self.origin.take(draws)
        return replace(self, parameters=parameters, x0=x0, origin=origin)

    def about(self, draws: int) -> Self:
        """Evenly spaced draws, about so many."""
        return self.take(slice(None, None, max(1, len(self) // draws)))

    @cached_property
    def ends(self) -> FilterState:
        """Each draw's filter after the last reading. A block whose paths have been drawn is not filtered again."""
        for _ in in_threads(self._own_states, [rows for rows in self.blocks() if rows.start not in self._reached]):
            pass
        return FilterState(
            *map(np.concatenate, zip(*(self._reached[rows.start] for rows in self.blocks()), strict=True))
        )

    def _stream(self, rows: slice) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([self.seed, rows.start]))

    def _rates(self, rows: slice, drift: FloatArray) -> FloatArray:
        """The walk's rates as ``fill_in`` takes them, given each step's variances."""
        state_space, draws = self.state_space, {name: values[rows] for name, values in self.parameters.items()}
        rates = np.empty((len(drift), len(state_space.times) + 1, len(state_space.start)))
        passing = np.flatnonzero(state_space.elapsed[1:] > 0) + 1
        rates[:] = drift_rates(state_space, many(draws, 0))
        rates[:, passing] = drift[:, passing] / state_space.elapsed[passing, None]
        return np.array(rates[..., state_space.walk])

    def _own_states(self, rows: slice) -> tuple[FloatArray, FloatArray, np.random.Generator]:
        """One block's states at each step, the walk's rates, and the random stream."""
        state_space, rng = self.state_space, self._stream(rows)
        draws = {name: values[rows] for name, values in self.parameters.items()}
        states = rng.standard_normal((len(draws["noise_var"]), len(state_space.times), len(state_space.start)))
        ends = FilterState.at(state_space.start, len(states)) if self.origin is None else self.origin.take(rows)
        if state_space.plain is not None:
            state_space.plain.draw_states(draws["noise_var"], draws["drift_var"], self.smooth, states, ends)
            rates = np.repeat(draws["drift_var"][:, None, None], len(state_space.start), axis=2)
        else:
            found = systems(state_space, draws, None if self.x0 is None else self.x0[rows])
            draw_states(found, ends, self.smooth, states)
            rates = self._rates(rows, found.drift)
        if rows == slice(rows.start, rows.start + self.block):
            self._reached[rows.start] = ends
        return states, rates, rng

    def _states(self, rows: slice, times: FloatArray) -> tuple[FloatArray, FloatArray, np.random.Generator]:
        """One block's states at each step, those that walk at ``times``, and the random stream."""
        states, rates, rng = self._own_states(rows)
        return states, self._walked(states, rates, times, rng), rng

    def _walked(self, states: FloatArray, rates: FloatArray, times: FloatArray, rng: np.random.Generator) -> FloatArray:
        state_space, filled = self.state_space, rng.standard_normal((len(states), len(times), rates.shape[2]))
        fill_in(
            np.ascontiguousarray(states[..., state_space.walk]), state_space.times, times, rates, self.smooth, filled
        )
        return filled

    def curves(self, rows: slice, times: FloatArray, groups: IntArray) -> tuple[FloatArray, np.random.Generator]:
        """One block's curves at ``times`` in the runs ``groups``, shaped (draw, time, term), and its random stream."""
        state_space, (states, filled, rng) = self.state_space, self._states(rows, times)
        if not self.smooth:
            # Before the first standard, a filter knows only the prior.
            early = filled[:, : np.searchsorted(times, state_space.times[0])]
            early[:] = rng.normal(
                state_space.start[state_space.walk], np.sqrt(state_space.prior_var[0, state_space.walk]), early.shape
            )
        if state_space.effects:
            filled = np.concatenate([self._effects(rows, states, times, groups, rng), filled], axis=2)
        curves = _in_basis(filled, state_space.columns)
        if "logistic" in state_space.has:
            values = self.values(rows)
            shape = values["midpoint"], values["hill_slope"] * state_space.steepness, np.zeros(len(times))
            curves = np.concatenate([curves, np.stack(np.broadcast_arrays(*shape), axis=-1)], axis=-1)
        return curves, rng

    def _effects(
        self, rows: slice, states: FloatArray, times: FloatArray, groups: IntArray, rng: np.random.Generator
    ) -> FloatArray:
        """The effect of each run that the filter has seen, and a new one for any other."""
        state_space = self.state_space
        if self.smooth:
            seen, first = np.unique(state_space.group, return_index=True)
            step = first[np.minimum(np.searchsorted(seen, groups), len(seen) - 1)]
        else:
            step = np.maximum(np.searchsorted(state_space.times, times, side="right") - 1, 0)
        names, place = np.unique(groups, return_inverse=True)
        new = self.parameters["run_sd"][rows, None] * rng.standard_normal(
            (len(states), len(names), state_space.effects)
        )
        return np.where(
            (state_space.group[step] == groups)[:, None], states[:, step, : state_space.effects], new[:, place]
        )

    def coefficients(self, steps: IntArray) -> Iterator[FloatArray]:
        """Each block's polynomials at these steps, run effects included."""
        columns, nowhere = self.state_space.columns, np.empty(0)
        return in_threads(lambda rows: _in_basis(self._states(rows, nowhere)[0], columns)[:, steps], self.blocks())
