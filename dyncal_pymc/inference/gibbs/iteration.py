"""The sampler's steps in turn, for many draws at a time, so that Python is entered seldom."""

import math
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_kernel, inner, spliced
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.backend.tape import Tape, run_forward
from dyncal_pymc.inference.gibbs.densities import Model, fill_system
from dyncal_pymc.inference.gibbs.proposals import Proposals, try_proposals
from dyncal_pymc.inference.gibbs.reading_weights import draw_reading_weights, scores_from_weights
from dyncal_pymc.inference.gibbs.run_weights import anchor_some, draw_run_weights, release_all
from dyncal_pymc.inference.gibbs.shared_path import draw_path, move_sds
from dyncal_pymc.inference.gibbs.trajectory import ACCEPTANCE, STATISTICS, Block, transition
from dyncal_pymc.statespace.disturbance_smoother import draw_disturbances
from dyncal_pymc.statespace.packed_filter import packed_filter

# Dual averaging of the step size. It is calmer than Hoffman and Gelman's, whose average falls well short of the step
# that meets the target.
SHRINKAGE = 0.2
SETTLING = 10.0
FORGETTING = 0.75
# The entries of ``Block.step``.
STEP, LOG_AVERAGE, SHORTFALL, LOG_ANCHOR, COUNT = range(5)


class Chain(NamedTuple):
    """All that one chain holds.

    Attributes:
        model: Its point, its weights and its system.
        whole, noise: The blocks that NUTS moves with the states integrated out, and given them.
        proposals: Those that come before each move of the whole.
        gains: What each state gained at each step, as last drawn.
        expansion, variables: The tape that leads from the point to the variables of a draw, and their slots.
        order: The reading at each place in the filter's order.
    """

    model: Model
    whole: Block
    noise: Block
    proposals: Proposals
    gains: FloatArray
    expansion: Tape
    variables: np.ndarray
    order: np.ndarray


class Draws(NamedTuple):
    """Where a stretch of draws is written, with a row for each. What is not wanted has no columns.

    The last three are for tuning. ``dense_entries`` are those of the whole block. ``of_whole`` and ``of_noise`` have
    a block's entries where its transition began, and then the gradient there.
    """

    statistics: FloatArray
    variables: FloatArray
    reading_weights: FloatArray
    rarities: FloatArray
    shared_path: FloatArray
    dense_entries: FloatArray
    of_whole: FloatArray
    of_noise: FloatArray

    @classmethod
    def empty(cls, shape: tuple[int, ...], **widths: int) -> Self:
        """With these leading axes, and so many columns in each field that is named."""
        widths["statistics"] = len(STATISTICS)
        return cls(*(np.empty((*shape, widths.get(name, 0))) for name in cls._fields))


@inner
def _tune_step(block: Block, target_accept: float) -> None:
    step = block.step
    step[COUNT] += 1
    share = 1 / (step[COUNT] + SETTLING)
    step[SHORTFALL] += share * (target_accept - block.statistics[ACCEPTANCE] - step[SHORTFALL])
    log_step = step[LOG_ANCHOR] - math.sqrt(step[COUNT]) / SHRINKAGE * step[SHORTFALL]
    step[LOG_AVERAGE] += step[COUNT] ** -FORGETTING * (log_step - step[LOG_AVERAGE])
    step[STEP] = math.exp(log_step)


@inner
def _gather_terms(model: Model, gains: FloatArray, rng: np.random.Generator) -> None:
    """Part each reading's extra noise from its own, and sum the squares of the normal disturbances."""
    terms = model.noise_terms
    readings = model.readings
    system = model.packing.system
    for k in range(len(terms.term_slot)):
        terms.term_count[k] = 0.0
        terms.term_squares[k] = 0.0
    for i in range(len(readings.extra)):
        variance = model.values[readings.extra[i]]
        if variance > 0.0:
            own = model.values[readings.own[i]] / readings.weight[i]
            share = variance / system.noise[i]
            extra = share * readings.error[i] + math.sqrt(share * own) * rng.standard_normal()
            readings.error[i] -= extra
            terms.term_count[terms.extra_term[i]] += 1
            terms.term_squares[terms.extra_term[i]] += extra * extra
    for k in range(len(terms.gains)):
        t = terms.gains[k, 0]
        state = terms.gains[k, 1]
        term = terms.gains[k, 2]
        if model.values[terms.term_slot[term]] > 0.0:
            factor = system.factor[t] if system.scaled[state] else 1.0
            terms.term_count[term] += 1
            terms.term_squares[term] += gains[t * system.width + state] ** 2 / factor


@inner
def _fill_row(row: FloatArray, values: FloatArray) -> None:
    for i in range(len(row)):
        row[i] = values[i]


@spliced
def _write(chain: Chain, out: Draws, draw: int) -> None:
    model = chain.model
    _fill_row(out.statistics[draw], chain.whole.statistics)
    run_forward(chain.expansion, model.values, model.adjoints)
    for k in range(out.variables.shape[1]):
        out.variables[draw, k] = model.values[chain.variables[k]]
    for i in range(out.reading_weights.shape[1]):
        out.reading_weights[draw, chain.order[i]] = model.readings.weight[i]
    _fill_row(out.rarities[draw], model.runs.rarity)
    _fill_row(out.shared_path[draw], model.shared.path)
    for k in range(out.dense_entries.shape[1]):
        out.dense_entries[draw, k] = model.values[chain.whole.entries[k]]
    _fill_row(out.of_whole[draw], chain.whole.seen)
    _fill_row(out.of_noise[draw], chain.noise.seen)


@spliced
def _renew_shared_path(model: Model, rng: np.random.Generator) -> None:
    packed_filter(model.packing.system, model.filtered)
    draw_path(model.shared, model.values, model.packing.system, model.filtered, rng)
    move_sds(model.shared, model.values, model.adjoints, model.log_prior, rng)
    fill_system(model)


@separate_kernel
def renew_weights(model: Model, noise: Block, gains: FloatArray, most_depth: int, rng: np.random.Generator) -> None:
    """Draw the disturbances; and given those, the runs' weights, the noise's parameters and the readings' weights."""
    if model.readings.df < 0 and not len(model.runs.step):
        return
    readings = model.readings
    system = model.packing.system
    packed_filter(system, model.filtered)
    draw_disturbances(system, model.filtered, rng, readings.error, gains)
    draw_run_weights(model.runs, system, gains, readings.error, rng)
    if readings.df >= 0:
        _gather_terms(model, gains, rng)
        if len(noise.entries):
            transition(model, noise, most_depth, rng)
            run_forward(model.noise_terms.tape, model.values, model.adjoints)
        draw_reading_weights(readings, model.values, rng)
        scores_from_weights(readings, model.values[readings.df])


@bare_kernel
def advance(chain: Chain, most_depth: int, target_accept: float, rng: np.random.Generator, out: Draws) -> None:
    """Make as many draws as ``out`` has rows. With a ``target_accept`` above zero, the step sizes are tuned to it.

    The chain's system must be up to date with its point, and is left so.
    """
    model = chain.model
    for draw in range(len(out.statistics)):
        if model.shared.parts:
            _renew_shared_path(model, rng)
        if chain.proposals.chance.any():
            renew_weights(model, chain.noise, chain.gains, most_depth, rng)
            try_proposals(model, chain.whole, chain.proposals, rng)
            fill_system(model)
        renew_weights(model, chain.noise, chain.gains, most_depth, rng)
        fill_system(model)
        anchor_some(model.runs, model.packing.system, rng)
        transition(model, chain.whole, most_depth, rng)
        if target_accept:
            _tune_step(chain.whole, target_accept)
            _tune_step(chain.noise, target_accept)
        fill_system(model)
        release_all(model.runs)
        _write(chain, out, draw)
