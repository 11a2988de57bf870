"""What a scheme of standards would be worth, and the search for the best.

A filter's variances do not depend on the responses. So for given parameters, running it on a scheme's design alone
gives the curve's error after many such runs.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.model.state_space_model import (
    Parameters,
    StateSpaceModel,
    argument,
    curve_rows,
    drift_rates,
    run_variances,
)
from dyncal_pymc.planning.predictive_response import certified_variance, ordinary_variance
from dyncal_pymc.statespace.filter_steps import forecast_moments
from dyncal_pymc.statespace.kalman_filter import kalman_filter
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem


class SchemeWidths:
    """An instrument with fixed parameters, calibrated ``runs`` times at intervals of ``gap``.

    It may read any of ``levels``, and after the last run it reads an unknown at each of ``targets``.
    """

    def __init__(
        self,
        state_space: StateSpaceModel,
        values: Parameters,
        levels: FloatArray,
        targets: FloatArray,
        runs: int,
        gap: float,
    ) -> None:
        self.state_space, self.values, self.runs, states = state_space, values, runs, slice(state_space.shared.stop)
        self.rows, self.target_rows = self._rows(levels), self._rows(targets)
        self.own, self.target_own = (
            ordinary_variance(state_space, values, x) * np.ones(len(x)) for x in (levels, targets)
        )
        self.misfit = values.get("misfit_ratio", 0.0) ** 2
        self.level_var = self.misfit * self.own + certified_variance(state_space, levels)
        step = gap * drift_rates(state_space, values) + (
            run_variances(state_space, values) if state_space.effects else 0 * state_space.start
        )
        still = self.rows.shape[1] - states.stop
        self.step = np.append(step[states], np.zeros(still))
        self.prior = np.append(state_space.prior_var[0, states], np.ones(still))

    def _rows(self, x: FloatArray) -> FloatArray:
        """A logistic's midpoint and slope are two more states, to first order."""
        state_space, values = self.state_space, self.values
        rows = curve_rows(state_space, values, x)[:, : state_space.shared.stop]
        if "logistic" not in state_space.has:
            return rows
        u, slope = argument(state_space, values, x), values["hill_slope"] * state_space.steepness
        rise = state_space.signal[1] * slope * u * (1 - u)
        return np.column_stack([rows, 2 * rise, rise * (x - values["midpoint"])])

    def _curve_variances(self, counts: IntArray) -> FloatArray:
        used, df = np.flatnonzero(counts), self.values.get("noise_df")
        errors = np.eye(len(used))[:, self.level_var[used] > 0]
        design = np.column_stack([self.rows[used], errors])
        drift = np.tile(np.append(self.step, np.zeros(errors.shape[1])), (self.runs, 1))
        drift[0] += np.append(self.prior, self.level_var[used] @ errors)
        # By Fisher's information, a reading with Student's noise is worth (df + 1) / (df + 3) of a normal one.
        noise = np.tile(self.own[used] / counts[used] * (1.0 if df is None else (df + 3) / (df + 1)), self.runs)
        step, transition = (
            np.repeat(np.arange(self.runs), len(used)),
            np.zeros((self.runs, self.state_space.effects, 1)),
        )
        found = kalman_filter(
            LinearSystem(0 * noise, np.tile(design, (self.runs, 1)), step, noise, drift, 0 * drift[0], transition)
        )
        rows = np.column_stack([self.target_rows, np.zeros((len(self.target_rows), errors.shape[1]))])
        return forecast_moments(FilterState(found.mean[-1:], found.factors[-1:]), np.array(rows[None], order="C"))[1][0]

    def half_widths(self, counts: IntArray | None, prob: float) -> FloatArray:
        """Half the interval of each target's response, with ``counts`` readings of each level or an exact curve."""
        curve_var, z = 0.0 if counts is None else self._curve_variances(counts), special.ndtri((1 + prob) / 2)
        df = self.values.get("noise_df")
        own = z if df is None else special.stdtrit(df, (1 + prob) / 2)
        return np.asarray(np.sqrt(z**2 * (curve_var + self.misfit * self.target_own) + own**2 * self.target_own))


def _neighbours(counts: IntArray, fewest: int) -> Iterator[IntArray]:
    """The schemes with one reading, or all of one level's, moved to another level."""
    for old in np.flatnonzero(counts):
        for moved in {1, counts[old]}:
            for new in np.flatnonzero(np.arange(len(counts)) != old):
                other = counts.copy()
                other[old] -= moved
                other[new] += moved
                if np.count_nonzero(other) >= fewest:
                    yield other


def best_scheme(loss: Callable[[IntArray], float], levels: int, budget: int, fewest: int) -> IntArray:
    """Readings at each level, by exchange from two even schemes: one with the ``fewest`` levels, and one with more."""
    found = []
    for used in {fewest, min(budget, levels, 2 * fewest + 1)}:
        even = np.linspace(0, levels - 1, used).round().astype(np.int64)
        counts = np.bincount(np.resize(even, budget), minlength=levels)
        least = loss(counts)
        while True:
            trials = [(loss(other), other) for other in _neighbours(counts, fewest)]
            lower, other = min(trials, key=lambda trial: trial[0], default=(least, counts))
            if not lower < least * (1 - 1e-6):
                break
            least, counts = lower, other
        found.append((least, counts))
    return min(found, key=lambda trial: trial[0])[1]
