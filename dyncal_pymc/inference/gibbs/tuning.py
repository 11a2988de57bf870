"""Tuning: the windows of draws, and the warps and the mass matrix that each window teaches.

The matrix is learnt from the draws and their gradients together, as nutpie's is (Seyboldt, Carlson and Carpenter). The
inverse mass matrix S solves S · cov(gradient) · S = cov(x). For a normal posterior that is its covariance, even from a
few draws which have not yet crossed it.

All chains learn from all their draws, each taken about its own chain's mean. Each has a step size of its own. After
tuning they share nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inference.gibbs.iteration import LOG_ANCHOR, LOG_AVERAGE, STEP
from dyncal_pymc.inference.gibbs.trajectory import MOST_DEPTH, Block
from dyncal_pymc.inference.gibbs.warps import best_warp, in_warp

# Where the windows end, as shares of the tuning. In the last, only the step size is tuned.
WINDOW_ENDS = (0.02, 0.04, 0.07, 0.12, 0.2, 0.4, 0.8, 1.0)
SHORTEST_WINDOW = 5
# Until this share, a chain is still finding the posterior. Long trajectories would be wasted on a poor mass matrix.
EARLY = 0.12
EARLY_DEPTH = 5
# Warps and mixtures are learnt from no fewer draws than this, in all chains.
LEAST_FOR_WARPS = 150
# The correlations are shrunk toward none, as by so many draws for each entry.
SHRINKAGE = 0.5
FIRST_STEP = 0.25


class Window(NamedTuple):
    """So many draws in each chain. An ``early`` one may not have found the posterior yet."""

    draws: int
    early: bool

    @property
    def depth(self) -> int:
        return EARLY_DEPTH if self.early else MOST_DEPTH

    def shows_shape(self, chains: int) -> bool:
        """Whether warps and mixtures can be learnt from it."""
        return not self.early and chains * self.draws >= LEAST_FOR_WARPS


def windows(tune: int) -> list[Window]:
    found = []
    done = 0
    for share in WINDOW_ENDS:
        end = round(share * tune)
        if share == 1 or min(end - done, tune - end) >= SHORTEST_WINDOW:
            found.append(Window(end - done, share <= EARLY))
            done = end
    return found


def _restart_step(block: Block, step: float) -> None:
    block.step[:] = 0
    block.step[STEP] = step
    block.step[LOG_AVERAGE] = np.log(step)
    block.step[LOG_ANCHOR] = np.log(step)


def begin(block: Block, gradient: FloatArray) -> None:
    """The first scales are from the gradient at the start."""
    block.scales[:] = 1 / np.sqrt(np.maximum(np.abs(gradient[block.entries]), 1.0))
    block.dense[:] = np.diag(block.scales[: len(block.dense)])
    _restart_step(block, FIRST_STEP)


def _power(matrix: FloatArray, power: float) -> FloatArray:
    """Of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**power @ vectors.T


def _root_of_inverse_mass(x: FloatArray, gradient: FloatArray) -> FloatArray:
    """For entries that are centred, and scaled so that x and its gradient have the same variance."""
    count, size = x.shape
    of_x = x.T @ x / count
    of_gradient = gradient.T @ gradient / count
    diagonal = SHRINKAGE * size / count * np.diag(np.diag(of_x) + 1e-8)
    root = _power(of_gradient + diagonal, 0.5)
    inverse_root = np.linalg.inv(root)
    return _power(inverse_root @ _power(root @ (of_x + diagonal) @ root, 0.5) @ inverse_root, 0.5)


def _about_their_means(draws: FloatArray) -> FloatArray:
    return (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, draws.shape[2])


def learn(blocks: Sequence[Block], seen: FloatArray, window: Window) -> None:
    """Set one block of each chain, from a window's draws and then gradients, which are shaped (chain, draw, entry)."""
    for block in blocks:
        _restart_step(block, max(float(np.exp(block.step[LOG_AVERAGE])), 1e-3))
    x, gradient = np.split(seen.copy(), 2, axis=2)
    few = len(blocks[0].dense)
    # Such a window teaches nothing, and the smaller steps that follow it will do better.
    if not (seen.size and np.isfinite(seen).all() and np.ptp(seen, axis=1).any(axis=0).all()):
        return

    warps = np.zeros((few, 2))
    if window.shows_shape(len(seen)):
        for i in range(few):
            warps[i] = best_warp(x[..., i], gradient[..., i])
            x[..., i], gradient[..., i] = in_warp(x[..., i], gradient[..., i], *warps[i])
    x = _about_their_means(x)
    gradient = _about_their_means(gradient)
    scales = np.sqrt(x.std(axis=0) / gradient.std(axis=0))
    dense = np.empty((0, 0))
    if few:
        dense = scales[:few, None] * _root_of_inverse_mass((x / scales)[:, :few], (gradient * scales)[:, :few])
    for block in blocks:
        block.warps[:] = warps
        block.scales[:] = scales
        block.dense[:] = dense


def end(block: Block) -> None:
    """Draws are made with the average of the last window's step sizes."""
    block.step[STEP] = np.exp(block.step[LOG_AVERAGE])
