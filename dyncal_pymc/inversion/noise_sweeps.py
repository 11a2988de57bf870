"""Draws of unknowns under the spec's own law of noise, for one block of paths.

With normal noise of a fixed variance the draw is exact. Otherwise a short chain starts next to its target:
Student's weights are drawn in turn with the values, and noise that grows with the value is put right by a
Metropolis step. Every proposal is an exact draw under fixed variances.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.inversion.exact_draws import invert
from dyncal_pymc.inversion.learnt_prior import draw_population
from dyncal_pymc.inversion.tracks import draw_track
from dyncal_pymc.model.curves.roots import heights, roots
from dyncal_pymc.model.state_space_model import Parameters, StateSpaceModel, scatter
from dyncal_pymc.model.unknowns import Unknowns

# How far outside the standards a first guess may lie, in their sds.
REACH = 10.0
# Where noise grows, the target has a longer tail than a fixed variance gives. A wider proposal reaches it.
WIDER = 2.0
SWEEPS = {"single": 3, "replicated": 8, "tracked": 3, "tracked with outliers": 8}


class Block(NamedTuple):
    """Some draws' curves and parameters. ``misfit`` is each unknown's, in sds of a reading."""

    state_space: StateSpaceModel
    values: Parameters
    curves: FloatArray
    when: IntArray
    misfit: FloatArray | None
    rng: np.random.Generator


class Drawn(NamedTuple):
    """The unknowns, how many curves turn near each, the prior's mean and sd, and each track's step sd."""

    x: FloatArray
    close: IntArray
    prior: FloatArray
    step_sd: FloatArray


def _first_weights(block: Block, unknowns: Unknowns, y: FloatArray, base: FloatArray) -> FloatArray:
    """From the prior; but replicates start from the middle reading, so that an odd one out is seen as such."""
    half, of, count = block.values["noise_df"] / 2, unknowns.readings.unknown, unknowns.count
    weights = block.rng.standard_gamma(half, y.shape) / half
    if (count > 1).any():
        middle = unknowns.first + (count - block.rng.integers(0, 2, (len(y), len(count)))) // 2
        weights *= half / (half + (y - np.take_along_axis(y, middle, axis=1)[:, of]) ** 2 / (2 * base))
    return weights


def draw_unknowns(block: Block, unknowns: Unknowns) -> Drawn:
    """``unknowns`` are either all tracked or all not."""
    state_space, values, curves, when, misfit, rng = block
    (y, of, known, _), side, draws = unknowns.readings, unknowns.side, len(curves)
    grows, heavy, tracked = "noise_growth" in values, "noise_df" in values, bool((unknowns.track >= 0).any())
    shape = (draws, len(unknowns.time))
    prior, step_sd = np.tile(unknowns.prior or (0.0, 1.0), (draws, 1)), np.full((unknowns.walks, draws), np.nan)

    def base_at(x: FloatArray) -> FloatArray:
        return np.broadcast_to(
            scatter(state_space, values, x[:, of] if grows else None, known if known.any() else None), (draws, len(y.T))
        )

    x = np.empty(shape)
    if not (grows or heavy or tracked or known.any() or misfit is not None or unknowns.prior is None):
        mean, variance = np.tile(unknowns.y, (draws, 1)), values["noise_var"] / unknowns.count
        return Drawn(x, invert(curves, when, mean, variance, prior, side, rng, x), prior, step_sd.T)
    if grows or tracked:
        x = roots(curves, when, unknowns.y, side).clip(side[1] - REACH, side[2] + REACH)
    base = reference = base_at(x)
    squares = np.zeros(1)
    y = np.tile(y, (draws, 1)) if misfit is None else y - misfit[:, of] * np.sqrt(base)
    weights = _first_weights(block, unknowns, y, base) if heavy else np.ones(1)
    kind = ("tracked" + heavy * " with outliers") if tracked else "replicated" if len(of) > shape[1] else "single"
    sweeps = SWEEPS[kind] if grows or heavy or tracked else 1

    for sweep in range(sweeps):
        precision = weights / (base if tracked else reference)
        variance = 1 / unknowns.total(precision)
        mean, new = unknowns.total(precision * y) * variance, np.empty(shape)
        wider = WIDER if grows and sweep else 1.0
        if sweep == 0:
            close = invert(curves, when, mean, variance, prior, side, rng, new)
        if unknowns.prior is None and sweep in (0, sweeps - 2):
            draw_population(curves, when, mean, variance, prior, side, rng, x.copy() if sweep else new)
        if unknowns.prior is None or (sweep and not tracked):
            invert(curves, when, mean, wider * variance, prior, side, rng, new)
        for track in np.unique(unknowns.track) if tracked else ():
            assert unknowns.prior is not None
            own = np.flatnonzero(unknowns.track == track)
            path, sd = x.take(own, axis=1), step_sd[track] if unknowns.walks else np.zeros(draws)
            readings = unknowns.time[own], mean.take(own, axis=1), variance.take(own, axis=1)
            draw_track(curves, when[own], *readings, unknowns.prior, side, rng, path, sd)
            new[:, own] = path
        if sweeps == 1:
            return Drawn(new, close, prior, step_sd.T)

        new_base, new_squares = base_at(new), (y - heights(curves, when, new)[:, of]) ** 2
        if grows and not tracked and sweep > 0:
            odds = _excess(unknowns, weights * new_squares, new_base, wider * reference)
            stay = odds - _excess(unknowns, weights * squares, base, wider * reference) < -rng.standard_exponential(
                shape
            )
            new, new_base, new_squares = (
                np.where(stay, x, new),
                np.where(stay[:, of], base, new_base),
                np.where(stay[:, of], squares, new_squares),
            )
        x, base, squares = new, new_base, new_squares
        if heavy and sweep < sweeps - 1:
            half = values["noise_df"] / 2
            weights = rng.standard_gamma(half + 0.5, y.shape) / (half + squares / (2 * base))
    return Drawn(x, close, prior, step_sd.T)


def _excess(unknowns: Unknowns, squares: FloatArray, base: FloatArray, reference: FloatArray) -> FloatArray:
    """Log of the true likelihood over the one that proposed."""
    return -0.5 * unknowns.total(squares * (1 / base - 1 / reference) + np.log(base))
