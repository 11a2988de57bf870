"""Importance sampling of the two variances: the paper's Algorithm 2, and proposals for it.

A candidate is a point (logit of noise_var / bound, logit of drift_var / noise_var). There the two uniform priors
are standard logistic, and every posterior's tails fall at least exponentially.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.progress import Advance
from dyncal_pymc.statespace.balanced import BalancedRecord, log_likelihood
from dyncal_pymc.statespace.filter_steps import log_likelihoods
from dyncal_pymc.statespace.walk_series import WalkSeries
from dyncal_pymc.threads import in_threads

# A batch is about this many readings, which keeps its arrays small and the progress bar moving.
BATCH_READINGS = 2**20


def weigh(
    series: WalkSeries, noise_var: FloatArray, drift_var: FloatArray, advance: Advance | None = None
) -> FloatArray:
    """Return the log-likelihood of each pair, on all cores. ``advance`` hears of each batch's size."""
    size = int(np.clip(BATCH_READINGS // len(series.y), 1, 4096))
    batches = (slice(first, first + size) for first in range(0, len(noise_var), size))

    def work(rows: slice) -> FloatArray:
        noise, drift = np.array(noise_var[rows]), np.array(drift_var[rows])
        if series.balanced is None:
            return log_likelihoods(series.system(noise, drift), len(noise))
        return _weigh_balanced(series.balanced, noise, drift)

    results = []
    for values in in_threads(work, batches):
        results.append(values)
        if advance is not None:
            advance(len(values))
    return np.nan_to_num(np.concatenate(results), nan=-np.inf, neginf=-np.inf)


@kernel
def _weigh_balanced(record: BalancedRecord, noise_var: FloatArray, drift_var: FloatArray) -> FloatArray:
    values = np.empty(len(noise_var))
    for b in range(len(values)):
        values[b], _, _ = log_likelihood(record, noise_var[b], drift_var[b])
    return values


type LogLikelihood = Callable[[FloatArray], FloatArray]

FREEDOM = 4
# A proposal is fitted in at most so many rounds, each of so many candidates.
ROUNDS = 60
TRIAL = 512
# Past this logit a variance could underflow to zero.
EDGE = 200.0


class Candidates(NamedTuple):
    """Points, shaped (M, 2), with their log posterior density and log weight, each up to a constant."""

    points: FloatArray
    log_density: FloatArray
    log_weights: FloatArray

    @property
    def weights(self) -> FloatArray:
        return special.softmax(self.log_weights)

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())


def variances(points: FloatArray, bound: float) -> tuple[FloatArray, FloatArray]:
    """``noise_var`` and ``drift_var`` at each point."""
    shares = special.expit(np.clip(points, -EDGE, EDGE))
    noise_var = bound * shares[..., 0]
    drift_var = noise_var * shares[..., 1]
    return noise_var, drift_var


def _log_prior(points: FloatArray) -> FloatArray:
    return np.sum(special.log_expit(points) + special.log_expit(-points), axis=1)


def from_prior(likelihood: LogLikelihood, count: int, rng: np.random.Generator) -> Candidates:
    """Return the paper's proposal: each weight is the likelihood."""
    points = rng.logistic(size=(count, 2))
    log_weights = likelihood(points)
    return Candidates(points, log_weights + _log_prior(points), log_weights)


class StudentProposal(NamedTuple):
    """Student's t with four degrees of freedom. Its tails outlast the posterior's, so the weights are bounded."""

    centre: FloatArray
    root: FloatArray

    def draw(self, likelihood: LogLikelihood, count: int, rng: np.random.Generator) -> Candidates:
        steps = rng.standard_normal((count, 2)) / np.sqrt(rng.chisquare(FREEDOM, (count, 1)) / FREEDOM)
        points = self.centre + steps @ self.root.T
        log_density = likelihood(points) + _log_prior(points)
        log_proposal = -(FREEDOM + 2) / 2 * np.log1p((steps**2).sum(axis=1) / FREEDOM)
        return Candidates(points, log_density, log_density - log_proposal)


def fit_proposal(likelihood: LogLikelihood, rng: np.random.Generator) -> StudentProposal:
    """Match the posterior's mean and covariance, approaching it in small rounds."""
    proposal = StudentProposal(np.zeros(2), 2 * np.eye(2))
    for _ in range(ROUNDS):
        trial = proposal.draw(likelihood, TRIAL, rng)
        weights = _tempered(trial).weights
        covariance = np.cov(trial.points.T, aweights=weights, ddof=0)
        proposal = StudentProposal(weights @ trial.points, np.linalg.cholesky(covariance + 1e-12 * np.eye(2)))
        if trial.effective_size > 0.4 * TRIAL:
            break
    return proposal


def _tempered(trial: Candidates) -> Candidates:
    """While the weights are too uneven to give moments, they are flattened by a power."""
    for _ in range(200):
        if trial.effective_size >= TRIAL / 16:
            break
        trial = trial._replace(log_weights=0.7 * trial.log_weights)
    return trial
