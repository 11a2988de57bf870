"""How large a method's errors are, learnt from a sample of them.

    error = size · √(1 + (x / knee)²) · √(1 + growth · distance) · level_factor(x) · z

The first root lets the error grow with the level above a floor, and the second with the distance from a run. Both are
weighed on a grid, by a likelihood with heavy tails so that blunders do not decide. The knee is the likeliest. The
growth is a posterior mean, since a few runs seldom settle it. A level's own factor is shrunk toward one.

An interval takes its multiple of that from the quantile of |z|, or from their root mean square if they are too few to
show it. It is then widened as Student's t is, counting the errors of one run as few when they move together.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray

TAIL_FREEDOM = 4
SIZE_ITERATIONS = 20
# As shares of the largest level. A finite one must gain so much log-likelihood.
KNEES = (np.inf, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
KNEE_PENALTY = 1.0
# The share of the variance, at the usual distance, that is due to the distance; and the prior probability of each.
DRIFT_SHARES = np.array([0.0, 0.25, 0.5, 0.75, 0.9])
DRIFT_PRIOR = np.array([0.6, 0.1, 0.1, 0.1, 0.1])
# A level's factor counts so many errors of the usual size beside its own.
PRIOR_ERRORS = 8
# A quantile needs so many errors beyond it.
FEWEST_BEYOND = 2


class _Shape(NamedTuple):
    """The two roots, in the units of the errors' x and distance."""

    knee: float
    growth: float

    def at(self, x: FloatArray, distance: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(1, x / self.knee) * np.sqrt(1 + self.growth * distance))


class ErrorModel(NamedTuple):
    """``sizes`` is the size times the level's factor, at each of ``levels``."""

    shape: _Shape
    levels: FloatArray
    sizes: FloatArray

    def scale(self, x: FloatArray, distance: FloatArray) -> FloatArray:
        """The error that has z = 1."""
        return np.asarray(self.shape.at(x, distance) * np.interp(x, self.levels, self.sizes))

    def standardised(self, errors: pd.DataFrame) -> FloatArray:
        """Each error's z."""
        return np.asarray(errors.error / self.scale(errors.x.to_numpy(), errors.distance.to_numpy()))


def _tamed_squares(z: FloatArray) -> FloatArray:
    """Squares as Student's t weighs them, which no blunder can make large. Their mean is 1 at the best size."""
    return (TAIL_FREEDOM + 1) * z**2 / (TAIL_FREEDOM + z**2)


def _size(errors: FloatArray) -> float:
    """The scale of a Student's t, by maximum likelihood. It is never quite zero."""
    least = 1e-12 * np.abs(errors).max() or 1e-100
    size = max(np.median(np.abs(errors)), np.abs(errors).mean() / 100, least)
    for _ in range(SIZE_ITERATIONS):
        size = max(size * np.sqrt(_tamed_squares(errors / size).mean()), least)
    return float(size)


def _cost(errors: pd.DataFrame, shape: _Shape) -> float:
    """The negative log-likelihood, and the knee's penalty."""
    relative = shape.at(errors.x.to_numpy(), errors.distance.to_numpy())
    error = errors.error.to_numpy()
    scale = relative * _size(error / relative)
    each = np.log(scale) + (TAIL_FREEDOM + 1) / 2 * np.log1p((error / scale) ** 2 / TAIL_FREEDOM)
    return float(each.sum() + (KNEE_PENALTY if shape.knee < np.inf else 0))


def _best_shape(errors: pd.DataFrame, log_x: bool) -> _Shape:
    largest = errors.x.abs().max() or 1.0
    usual_distance = errors.distance.median() or np.inf

    def shape(knee: float, drift_share: float) -> _Shape:
        return _Shape(knee * largest, drift_share / (1 - drift_share) / usual_distance)

    # On a log axis the errors are relative already.
    knees = KNEES[:1] if log_x else KNEES
    costs = np.array([[_cost(errors, shape(knee, share)) for share in DRIFT_SHARES] for knee in knees])
    best = int(costs.min(axis=1).argmin())
    # A run's errors have one distance and much in common, so they are one piece of evidence for growth.
    readings_in_run = errors.index.nunique() / errors.run.nunique()
    posterior = special.softmax(np.log(DRIFT_PRIOR) - costs[best] / readings_in_run)
    return shape(knees[best], float(posterior @ DRIFT_SHARES))


def fit_errors(errors: pd.DataFrame, log_x: bool) -> ErrorModel:
    """From a table of ``error``, true ``x``, ``level``, ``run`` and ``distance``, indexed by reading."""
    shape = _best_shape(errors, log_x)
    levelled = errors.error / shape.at(errors.x.to_numpy(), errors.distance.to_numpy())
    size = _size(levelled.to_numpy())
    by_level = levelled.groupby(errors.level)
    own_sizes = by_level.agg(lambda own: _size(own.to_numpy()))
    trust = by_level.size() / (by_level.size() + PRIOR_ERRORS)
    sizes = np.sqrt(trust * own_sizes**2 + (1 - trust) * size**2)
    return ErrorModel(shape, sizes.index.to_numpy(), sizes.to_numpy())


def _freedom(z: FloatArray, run: FloatArray) -> float:
    """How many independent errors would fix a variance as well, given the correlation within a run."""
    by_run = pd.Series(_tamed_squares(z) ** 0.5 * np.sign(z)).groupby(run)
    squares = by_run.agg(lambda own: (own**2).sum()).sum()
    counts = by_run.size()
    pairs = (counts * (counts - 1)).sum()
    if not pairs or not squares:
        return float(len(z))
    correlation = ((by_run.sum() ** 2).sum() - squares) / pairs / (squares / len(z))
    return float(len(z) / (1 + pairs / len(z) * min(correlation**2, 1)))


def multiple(z: FloatArray, run: FloatArray, prob: float) -> float:
    """The |z| within which a new error lies, with this probability."""
    tail = (1 + prob) / 2
    if len(z) * (1 - prob) >= FEWEST_BEYOND:
        sd = np.quantile(np.abs(z), prob) / special.ndtri(tail)
    else:
        sd = np.sqrt(np.mean(z**2))
    return float(sd * special.stdtrit(_freedom(z, run), tail))
