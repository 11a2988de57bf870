"""Rank-normalised split R-hat, and the effective sample sizes of the bulk and the tails.

They are ArviZ's figures, which the tests confirm. Importing ArviZ would take longer than a whole small fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray


class Mixing(NamedTuple):
    """R-hat, and the two effective sample sizes."""

    r_hat: float
    bulk: float
    tail: float


def mixing(draws: FloatArray) -> Mixing:
    """Of one quantity's draws, shaped (chain, draw)."""
    # A chain that wanders disagrees with itself once it is split in two.
    half = draws.shape[1] // 2
    chains = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores = _normal_scores(chains)
    # Distances from the median show chains that differ only in their spread.
    folded_scores = _normal_scores(np.abs(chains - np.median(chains)))
    tail_sizes = [_effective_size((chains <= end).astype(float)) for end in np.quantile(draws, [0.05, 0.95])]
    return Mixing(r_hat=max(_r_hat(scores), _r_hat(folded_scores)), bulk=_effective_size(scores), tail=min(tail_sizes))


def _normal_scores(chains: FloatArray) -> FloatArray:
    """Each draw's rank among them all, as a normal deviate. Ties share their mean rank."""
    _, place, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    scores = special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))
    return scores[place].reshape(chains.shape)


def _variances(chains: FloatArray) -> tuple[float, float]:
    """Within the chains, and in all."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    between = chains.mean(axis=1).var(ddof=1)
    return within, within * (length - 1) / length + between


def _r_hat(chains: FloatArray) -> float:
    within, total = _variances(chains)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(total / within))


def _effective_size(chains: FloatArray) -> float:
    """The number of draws over their autocorrelation time."""
    length = chains.shape[1]
    within, total = _variances(chains)
    if total == 0:
        return float(chains.size)
    centred = chains - chains.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    autocovariance = np.fft.irfft(power.mean(axis=0))[:length] / length
    correlations = 1 - (within - autocovariance) / total
    correlations[0] = 1

    # Geyer's rule: sum the correlations in pairs, while those stay positive, and make them fall.
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    must_stop = np.append(pairs[:-1] <= 0, True)
    used = int(np.argmax(must_stop))
    falling = np.minimum.accumulate(pairs[:used])
    time = 2 * falling.sum() - 1 + max(correlations[2 * used], 0)
    shortest_time = 1 / np.log10(chains.size)
    return float(chains.size / max(time, shortest_time))
