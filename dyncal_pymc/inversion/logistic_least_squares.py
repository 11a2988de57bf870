"""Least-squares logistics for any sets of runs, and the inversion interval of an unknown read on one.

This is to the 4pl and the 5pl what ``least_squares.py`` is to polynomials. A curve's error is taken to first order in
its parameters, as is usual in nonlinear regression.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.inversion.least_squares import Curves
from dyncal_pymc.model.curves.gradients import linearise
from dyncal_pymc.model.curves.logistic_fit import LogisticFit, fit_logistic

# A limit is sought at these distances from the estimate, in sds of the standards, and then by halving.
DISTANCES = np.geomspace(1e-3, 100, 61)
HALVINGS = 45


@dataclass(frozen=True, eq=False)
class LogisticSets:
    """Sets of runs with the methods of ``CrossProducts``. A logistic has no sums that add, so the readings are kept.

    Attributes:
        x, y, weight, run: Of every standard's reading.
        terms: The number of parameters, four or five.
        direction: 1 if the response rises with x, and else −1.
        members: The runs in each set.
        fits: Those made so far, by their runs.
    """

    x: FloatArray
    y: FloatArray
    weight: FloatArray
    run: IntArray
    terms: int
    direction: int
    members: list[tuple[int, ...]]
    fits: dict[tuple[int, ...], LogisticFit] = field(default_factory=dict)

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, weight: FloatArray, run: IntArray, terms: int, direction: int) -> Self:
        """Return a set for each run."""
        return cls(x, y, weight, run, terms, direction, [(each,) for each in range(run.max() + 1)])

    @property
    def readings(self) -> IntArray:
        in_run = np.bincount(self.run)
        return np.array([in_run[list(runs)].sum() for runs in self.members])

    def take(self, sets: IntArray) -> Self:
        return replace(self, members=[self.members[each] for each in sets])

    def so_far(self) -> Self:
        """Return each set joined with all before it."""
        joined = [self.members[0]]
        for runs in self.members[1:]:
            joined.append(joined[-1] + runs)
        return replace(self, members=joined)

    def _fit_of(self, runs: tuple[int, ...]) -> LogisticFit:
        if runs not in self.fits:
            own = np.isin(self.run, runs)
            self.fits[runs] = fit_logistic(self.x[own], self.y[own], self.weight[own], self.terms, self.direction)
        return self.fits[runs]

    def fit(self, sets: IntArray) -> Curves:
        """Return the curves of the given sets, each of which must fix one."""
        fits = [self._fit_of(self.members[each]) for each in sets]
        freedom = self.readings[sets] - self.terms
        return Curves(
            coefficients=np.array([fit.curve for fit in fits]),
            shape=np.array([fit.shape for fit in fits]),
            squares=np.where(freedom > 0, [fit.squares for fit in fits], 0.0),
            freedom=freedom,
        )

    def count_at_bounds(self, sets: IntArray) -> int:
        """Return how many of these sets leave a parameter open."""
        return sum(self._fit_of(self.members[each]).at_bound for each in sets)


def logistic_inversion_limits(
    curves: Curves, y: FloatArray, own: FloatArray, limit: FloatArray, estimate: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """As ``inversion_limits``. A side has no end if the response may be that of its asymptote."""

    def excess(x: FloatArray) -> FloatArray:
        height, rows = linearise(curves.coefficients, x)
        leverage = np.einsum("uki,uij,ukj->uk", rows, curves.shape, rows)
        return (y[:, None] - height) ** 2 - limit[:, None] * (own[:, None] + leverage)

    def end_toward(side: int) -> FloatArray:
        distances = np.append(0.0, DISTANCES)
        is_outside = excess(estimate[:, None] + side * distances) > 0
        first = is_outside.argmax(axis=1)
        near, far = distances[first - 1], distances[first]
        for _ in range(HALVINGS):
            middle = (near + far) / 2
            [beyond] = excess((estimate + side * middle)[:, None]).T > 0
            near = np.where(beyond, near, middle)
            far = np.where(beyond, middle, far)
        return estimate + side * np.where(is_outside.any(axis=1), far, np.inf)

    [inside] = excess(estimate[:, None]).T <= 0
    return np.where(inside, end_toward(-1), np.nan), np.where(inside, end_toward(1), np.nan)
