"""What a scheme of standards would be worth, and the search for the best.

A scheme is a number of readings at each level, repeated in every run. A filter's variances do not depend on the
responses. So for given parameters, running it on a scheme's design alone gives the curve's error after many such runs.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.planning.predictive_response import certified_variance, ordinary_variance
from dyncal_pymc.statespace.filter_steps import forecast_moments, take_record
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem


class SchemeWidths:
    """An instrument with one value of its parameters, calibrated ``runs`` times at intervals of ``gap``.

    It may read any of ``levels``, and after the last run it reads an unknown at each of ``targets``. The states are the
    curve's, then one for each of the curve's shape parameters, to first order, and then each level's error.
    """

    def __init__(self, equations: Equations, levels: FloatArray, targets: FloatArray, runs: int, gap: float) -> None:
        model = equations.model
        self.equations = equations
        self.runs = runs
        self.curve_size = model.places[model.blocks_in_curve[-1].name].stop
        self.rows = self._rows(levels)
        self.target_rows = self._rows(targets)

        self.noise_var = ordinary_variance(equations, levels)
        self.target_noise_var = ordinary_variance(equations, targets)
        self.level_var = equations.persistent_share * self.noise_var + certified_variance(model, levels)

        self.dynamics = equations.dynamics(equations.steps_over(np.full(runs, gap), np.ones(runs)))
        first_curve = np.concatenate([model.arrays[block.fixed_variance_name][0] for block in model.blocks_in_curve])
        shape_parameters = self.rows.shape[1] - self.curve_size
        self.first_var = np.append(first_curve, np.ones(shape_parameters))

    def _rows(self, x: FloatArray) -> FloatArray:
        points = self.equations.points(x)
        return np.column_stack([points.curve_rows[:, : self.curve_size], self.equations.model.curve.shape_rows(points)])

    def _system(self, counts: IntArray) -> LinearSystem:
        """A level's readings in a run count as one, their mean."""
        used = np.flatnonzero(counts)
        level_rows = np.eye(len(used))[:, self.level_var[used] > 0]
        design = np.column_stack([self.rows[used], level_rows])
        noise = self.noise_var[used] / counts[used] / self.equations.tails.information()

        drift, vague = np.zeros((2, design.shape[1], self.runs))
        drift[: self.curve_size] = self.dynamics.drift[: self.curve_size]
        vague[:, 0] = np.append(self.first_var, self.level_var[used] @ level_rows)
        return LinearSystem(
            y=np.zeros(self.runs * len(used)),
            design=np.tile(design, (self.runs, 1)),
            step=np.repeat(np.arange(self.runs), len(used)),
            noise=np.tile(noise, self.runs),
            start=np.zeros(design.shape[1]),
            **self.dynamics._replace(drift=drift, vague=vague)._asdict(),
        )

    def _curve_variances(self, counts: IntArray) -> FloatArray:
        system = self._system(counts)
        state = FilterState.at(system.start, 1)
        take_record(state, system)
        rows = np.zeros((len(self.target_rows), state.size))
        rows[:, : self.target_rows.shape[1]] = self.target_rows
        _, [variances] = forecast_moments(state, rows)
        return variances

    def half_widths(self, counts: IntArray | None, prob: float) -> FloatArray:
        """Half the interval of each target's response, with ``counts`` readings of each level or an exact curve."""
        upper = (1 + prob) / 2
        curve_var = 0.0 if counts is None else self._curve_variances(counts)
        normal_var = curve_var + self.equations.persistent_share * self.target_noise_var
        own_reach = self.equations.tails.quantile(upper)
        return np.asarray(np.sqrt(special.ndtri(upper) ** 2 * normal_var + own_reach**2 * self.target_noise_var))


def _neighbours(counts: IntArray, fewest: int) -> Iterator[IntArray]:
    """Return the schemes with one reading, or all of one level's, moved to another level."""
    for old in np.flatnonzero(counts):
        for moved in {1, counts[old]}:
            for new in np.flatnonzero(np.arange(len(counts)) != old):
                other = counts.copy()
                other[old] -= moved
                other[new] += moved
                if np.count_nonzero(other) >= fewest:
                    yield other


def _improved(loss: Callable[[IntArray], float], counts: IntArray, fewest: int) -> tuple[float, IntArray]:
    """Move to the best neighbour for as long as that helps."""
    least = loss(counts)
    while True:
        trials = [(loss(other), other) for other in _neighbours(counts, fewest)]
        lowest, best = min(trials, key=lambda trial: trial[0], default=(least, counts))
        if not lowest < least * (1 - 1e-6):
            return least, counts
        least = lowest
        counts = best


def best_scheme(loss: Callable[[IntArray], float], levels: int, budget: int, fewest: int) -> IntArray:
    """Readings at each level, by exchange from two even schemes: one with the ``fewest`` levels, and one with more."""
    found = []
    for used in {fewest, min(budget, levels, 2 * fewest + 1)}:
        even = np.linspace(0, levels - 1, used).round().astype(np.int64)
        found.append(_improved(loss, np.bincount(np.resize(even, budget), minlength=levels), fewest))
    _, best = min(found, key=lambda trial: trial[0])
    return best
