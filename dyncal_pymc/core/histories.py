"""For each draw of the parameters, one path of the curve: at the standards' times, and at the unknowns'.

The work goes in blocks of draws with a random stream each, so the result does not depend on the number of
threads, and the paths can be drawn again later instead of being stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dyncal_pymc.core.compiled import FloatArray, IntArray, in_threads, kernel
from dyncal_pymc.core.layout import Layout, drift_rates, numeric_system
from dyncal_pymc.core.paths import draw_states, fill_in

BLOCK_VALUES = 2**19


def block_size(layout: Layout, unknown_readings: int) -> int:
    """As many draws as keep a block's arrays to a few megabytes."""
    return int(np.clip(BLOCK_VALUES // (len(layout.y) + layout.terms * unknown_readings), 4, 250))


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


@dataclass(frozen=True, eq=False)
class Paths:
    """All that is needed to draw the same paths again. ``parameters`` and a joint fit's ``x0`` lead with the draw."""

    layout: Layout
    parameters: dict[str, FloatArray]
    smooth: bool
    seed: int
    block: int
    x0: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.parameters["noise_var"])

    def blocks(self) -> list[slice]:
        return [slice(first, first + self.block) for first in range(0, len(self), self.block)]

    def values(self, rows: slice) -> dict[str, FloatArray]:
        """A block's single-valued parameters, as columns."""
        return {name: draws[rows, None] for name, draws in self.parameters.items() if draws.ndim == 1}

    def draw(self, index: int) -> dict[str, FloatArray]:
        return {name: draws[index] for name, draws in self.parameters.items()}

    def medians(self) -> dict[str, FloatArray]:
        return {name: np.median(draws, axis=0) for name, draws in self.about(400).parameters.items()}

    def take(self, draws: slice | IntArray) -> Self:
        parameters = {name: values[draws] for name, values in self.parameters.items()}
        return replace(self, parameters=parameters, x0=None if self.x0 is None else self.x0[draws])

    def about(self, draws: int) -> Self:
        """Evenly spaced draws, about so many."""
        return self.take(slice(None, None, max(1, len(self) // draws)))

    def _states(self, rows: slice) -> tuple[FloatArray, FloatArray, np.random.Generator]:
        """One block's states at each step, the walk's rates as ``fill_in`` takes them, and the random stream."""
        layout, rng = self.layout, np.random.Generator(np.random.SFC64([self.seed, rows.start]))
        draws = range(len(self))[rows]
        states = rng.standard_normal((len(draws), len(layout.times), len(layout.start)))
        if layout.plain is not None:
            noise_var, drift_var = self.parameters["noise_var"][rows], self.parameters["drift_var"][rows]
            rates = np.repeat(drift_var[:, None, None], len(layout.start), axis=2)
            return layout.plain.draw_states(noise_var, drift_var, self.smooth, states), rates, rng

        rates = np.empty((len(draws), len(layout.times) + 1, len(layout.start)))
        passing = np.flatnonzero(layout.elapsed[1:] > 0) + 1
        for b, draw in enumerate(draws):
            values = self.draw(draw)
            y, design, step, noise, drift, start, fresh = numeric_system(
                layout, values, None if self.x0 is None else self.x0[draw]
            )
            draw_states(y, design, step, noise[None], drift[None], start, fresh, self.smooth, states[b : b + 1])
            rates[b] = drift_rates(layout, values)
            rates[b, passing] = drift[passing] / layout.elapsed[passing, None]
        return states, np.array(rates[..., layout.walk]), rng

    def curves(self, rows: slice, times: FloatArray, groups: IntArray) -> tuple[FloatArray, np.random.Generator]:
        """One block's curves at ``times`` in the runs ``groups``, shaped (draw, time, term), and its random stream."""
        layout, (states, rates, rng) = self.layout, self._states(rows)
        filled = rng.standard_normal((len(states), len(times), rates.shape[2]))
        fill_in(np.ascontiguousarray(states[..., layout.walk]), layout.times, times, rates, self.smooth, filled)
        if not self.smooth:
            # Before the first standard, a filter knows only the prior.
            early = filled[:, : np.searchsorted(times, layout.times[0])]
            early[:] = rng.normal(layout.start[layout.walk], np.sqrt(layout.prior_var[0, layout.walk]), early.shape)
        if layout.effects:
            filled = np.concatenate([self._effects(rows, states, times, groups, rng), filled], axis=2)
        curves = _in_basis(filled, layout.columns)
        if "logistic" in layout.has:
            values = self.values(rows)
            shape = values["midpoint"], values["hill_slope"] * layout.steepness, np.zeros(len(times))
            curves = np.concatenate([curves, np.stack(np.broadcast_arrays(*shape), axis=-1)], axis=-1)
        return curves, rng

    def _effects(
        self, rows: slice, states: FloatArray, times: FloatArray, groups: IntArray, rng: np.random.Generator
    ) -> FloatArray:
        """The effect of each run that the filter has seen, and a new one for any other."""
        layout = self.layout
        if self.smooth:
            seen, first = np.unique(layout.group, return_index=True)
            step = first[np.minimum(np.searchsorted(seen, groups), len(seen) - 1)]
        else:
            step = np.maximum(np.searchsorted(layout.times, times, side="right") - 1, 0)
        names, place = np.unique(groups, return_inverse=True)
        new = self.parameters["run_sd"][rows, None] * rng.standard_normal((len(states), len(names), layout.effects))
        return np.where((layout.group[step] == groups)[:, None], states[:, step, : layout.effects], new[:, place])

    def coefficients(self, steps: IntArray) -> Iterator[FloatArray]:
        """Each block's polynomials at these steps, run effects included."""
        return in_threads(lambda rows: _in_basis(self._states(rows)[0], self.layout.columns)[:, steps], self.blocks())
