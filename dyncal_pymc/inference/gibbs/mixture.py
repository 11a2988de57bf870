"""A mixture of normals that tuning fits to the draws, and from which new values are proposed.

Drift of one kind can often stand in for another. The posterior is then shaped like an L, or has two peaks, and NUTS
seldom passes from one part to the other. A proposal from the mixture does so in one move, and needs no gradient.
Metropolis's test makes the move exact however poor the fit is.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_kernel, bare_step, inner

PARTS = 8
ROUNDS = 25
# Each part's mean and variances are shrunk toward those of all the draws, as by so many draws.
PRIOR_DRAWS = 3.0
# A chain would stick in a tail that tuning did not see. So each coordinate has this chance of being drawn from a
# Cauchy distribution instead, whose scale is so many of the draws' sds.
WILD = 0.02
WILD_SCALE = 4.0


class Mixture(NamedTuple):
    """Each part has independent coordinates. ``share`` is shaped (part,), and ``mean`` and ``sd`` (part, coordinate).

    ``centre`` and ``spread`` are the mean and sd of all the draws.
    """

    share: FloatArray
    mean: FloatArray
    sd: FloatArray
    centre: FloatArray
    spread: FloatArray


def fitted_mixture(draws: FloatArray) -> Mixture:
    """By expectation and maximisation, for draws shaped (draw, coordinate). The parts begin at evenly spaced draws."""
    centre = draws.mean(axis=0)
    spread = draws.std(axis=0)
    x = (draws - centre) / spread
    share = np.full(PARTS, 1 / PARTS)
    mean = x[np.linspace(0, len(x) - 1, PARTS).astype(int)] / 2
    variance = np.ones_like(mean)
    for _ in range(ROUNDS):
        log_height = np.log(share) - 0.5 * (np.log(variance) + mean**2 / variance).sum(axis=1)
        log_density = log_height + x @ (mean / variance).T - 0.5 * x**2 @ (1 / variance).T
        belonging = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        belonging /= belonging.sum(axis=1, keepdims=True)
        count = belonging.sum(axis=0)[:, None] + PRIOR_DRAWS
        share = count[:, 0] / count.sum()
        mean = belonging.T @ x / count
        variance = (belonging.T @ x**2 + PRIOR_DRAWS) / count - mean**2
    return Mixture(share, centre + spread * mean, spread * np.sqrt(variance), centre, spread)


@bare_kernel
def choose(chances: FloatArray, rng: np.random.Generator) -> int:
    """One place, by these chances. It is never one whose chance is zero."""
    chosen = 0
    left = rng.random()
    for place in range(len(chances)):
        if chances[place] > 0.0 and left >= 0.0:
            chosen = place
            left -= chances[place]
    return chosen


@inner
def draw_from(mixture: Mixture, rng: np.random.Generator, point: FloatArray) -> None:
    part = choose(mixture.share, rng)
    for i in range(len(point)):
        if rng.random() < WILD:
            cauchy = math.tan(math.pi * (rng.random() - 0.5))
            point[i] = mixture.centre[i] + WILD_SCALE * mixture.spread[i] * cauchy
        else:
            point[i] = mixture.mean[part, i] + mixture.sd[part, i] * rng.standard_normal()


@bare_step
def log_density_of(mixture: Mixture, point: FloatArray) -> float:
    """But for a constant. Each coordinate is taken in its own spread, which keeps the products in range."""
    total = 0.0
    for part in range(len(mixture.share)):
        density = mixture.share[part]
        for i in range(len(point)):
            spread = mixture.spread[i]
            sd = mixture.sd[part, i]
            normal = math.exp(-0.5 * ((point[i] - mixture.mean[part, i]) / sd) ** 2) / math.sqrt(2 * math.pi)
            cauchy = 1 / (math.pi * (1 + ((point[i] - mixture.centre[i]) / (WILD_SCALE * spread)) ** 2))
            density *= (1 - WILD) * normal * spread / sd + WILD * cauchy / WILD_SCALE
        total += density
    return np.log(total)
