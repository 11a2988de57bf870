"""Rank-normalised split R-hat, and the effective sample sizes of the bulk and the tails.

They are ArviZ's figures, which the tests confirm. Importing ArviZ would take longer than a whole small fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray


class Mixing(NamedTuple):
    r_hat: float
    bulk: float
    tail: float


def _normal_scores(chains: FloatArray) -> FloatArray:
    _, place, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return np.asarray(special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[place].reshape(chains.shape))


def _variances(chains: FloatArray) -> tuple[float, float]:
    """Within the chains, and in all."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _effective_size(chains: FloatArray) -> float:
    """Correlations are summed in pairs, while those stay positive and made to fall: Geyer's rule."""
    (within, total), length = _variances(chains), chains.shape[1]
    if not total:
        return float(chains.size)
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(axis=0))[:length] / length) / total
    correlations[0] = 1
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    used = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    time = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + max(correlations[2 * used], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def mixing(draws: FloatArray) -> Mixing:
    """Of one quantity's draws, shaped (chain, draw)."""
    half = draws.shape[1] // 2
    chains = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores, folded = _normal_scores(chains), _normal_scores(np.abs(chains - np.median(chains)))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = max(np.sqrt(total / within) for within, total in map(_variances, (scores, folded)))
    tail = min(_effective_size((chains <= end).astype(float)) for end in np.quantile(draws, [0.05, 0.95]))
    return Mixing(float(r_hat), _effective_size(scores), tail)
