"""One transition of NUTS, on some of the point's entries.

It is the multinomial form (Betancourt), in coordinates q that the mass matrix makes round: u = u₀ + L q. The point's
entries x follow from u by ``warps.py``.

The weights change between transitions, and with them the curvature, so no one step size would serve. A leapfrog step
whose error in the energy is too large is therefore taken again as 2, 4, 8, … smaller ones (WALNUTS: Bou-Rabee,
Carpenter, Kleppe and Liu). The way back must need the same number, or else the trajectory ends there, which keeps the
transition reversible. It *diverges* if no number is enough.

A *state* is one row: q, the momentum, the gradient, and last the log density.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_step, inner, spliced
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.inference.gibbs.densities import Model, density_given_states, marginal_density
from dyncal_pymc.inference.gibbs.warps import unwarped, warped

MOST_DEPTH = 10
MOST_HALVINGS = 7
MOST_ENERGY_ERROR = 2.0
# Each transition's step differs by up to this share, so that no trajectory's length keeps time with an oscillation.
STEP_JITTER = 0.15

# The rows of states. Those from OPENINGS on are the first states of the subtrees that are still open.
BACKWARD_END, FORWARD_END, TRIAL, RETURNED, CANDIDATE, CHOSEN, OPENINGS = range(7)
STATES = OPENINGS + MOST_DEPTH
# ArviZ's names for the columns of ``Block.statistics``.
STATISTICS = (
    "diverging",
    "energy",
    "energy_error",
    "lp",
    "tree_depth",
    "reached_max_treedepth",
    "acceptance_rate",
    "n_steps",
    "step_size",
)
DIVERGING, ENERGY, ENERGY_ERROR, LP, TREE_DEPTH, REACHED_MAX_DEPTH, ACCEPTANCE, STEPS, STEP_SIZE = range(9)


class Block(NamedTuple):
    """The entries that one kind of transition moves.

    Attributes:
        given_states: Which of the two densities it moves on.
        entries: Their places in the point.
        dense, scales: L. It is a matrix for the first few entries, and diagonal for the rest.
        warps: The power and the knee of each of those few.
        step: The step size, and then the four numbers of its dual averaging.
        origin: u₀.
        seen: x₀ and then the gradient there, which tuning learns from.
        jacobians: For each of the few, dx/du and the derivative of its logarithm, at the latest state.
        states: Room for the trajectory.
        statistics: Of the last transition.
    """

    given_states: bool
    entries: np.ndarray
    dense: FloatArray
    scales: FloatArray
    warps: FloatArray
    step: FloatArray
    origin: FloatArray
    seen: FloatArray
    jacobians: FloatArray
    states: FloatArray
    statistics: FloatArray


@bare_step
def _move_to(values: FloatArray, adjoints: FloatArray, block: Block, state: FloatArray) -> float:
    """Write a state's x, and clear its adjoints. Returns the log of the warps' Jacobian."""
    log_jacobian = 0.0
    for i in range(len(block.entries)):
        if i < len(block.dense):
            u = block.origin[i]
            for j in range(len(block.dense)):
                u += block.dense[i, j] * state[j]
            x, stretch, log_stretch, slope = unwarped(u, block.warps[i, 0], block.warps[i, 1])
            block.jacobians[i, 0] = stretch
            block.jacobians[i, 1] = slope
            log_jacobian += log_stretch
        else:
            x = block.origin[i] + block.scales[i] * state[i]
        values[block.entries[i]] = x
        adjoints[block.entries[i]] = 0.0
    return log_jacobian


@inner
def _gradient_in_q(adjoints: FloatArray, block: Block, gradient: FloatArray) -> None:
    few = len(block.dense)
    for i in range(len(block.entries)):
        gradient[i] = 0.0 if i < few else block.scales[i] * adjoints[block.entries[i]]
    for i in range(few):
        in_u = adjoints[block.entries[i]] * block.jacobians[i, 0] + block.jacobians[i, 1]
        for j in range(few):
            gradient[j] += block.dense[i, j] * in_u


@inner
def _copy(source: FloatArray, target: FloatArray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def _energy(state: FloatArray) -> float:
    """Infinite for a state that is not allowed."""
    size = len(state) // 3
    energy = -state[3 * size]
    for i in range(size, 2 * size):
        energy += 0.5 * state[i] * state[i]
    return energy if math.isfinite(energy) else math.inf


@bare_step
def _leap(
    model: Model, block: Block, start: FloatArray, state: FloatArray, length: float, halvings: int | np.int64
) -> bool:
    """Go ``length`` from ``start`` in 2 ** ``halvings`` leapfrog steps. Returns whether the energy held."""
    size = len(block.entries)
    step = length / (1 << halvings)
    _copy(start, state)
    for _ in range(1 << halvings):
        for i in range(size):
            state[size + i] += 0.5 * step * state[2 * size + i]
            state[i] += step * state[size + i]
        state[3 * size] = _move_to(model.values, model.adjoints, block, state)
        if block.given_states:
            state[3 * size] += density_given_states(model)
        else:
            state[3 * size] += marginal_density(model, True)
        _gradient_in_q(model.adjoints, block, state[2 * size : 3 * size])
        block.statistics[STEPS] += 1
        if not math.isfinite(state[3 * size]):
            return False
        for i in range(size):
            state[size + i] += 0.5 * step * state[2 * size + i]
    return abs(_energy(state) - _energy(start)) <= MOST_ENERGY_ERROR


@spliced
def _extend(model: Model, block: Block, end: FloatArray, length: float) -> int:
    """Move an end of the trajectory on. Returns how often the step was halved, or −1 if it cannot be taken."""
    trial = block.states[TRIAL]
    halvings = 0
    while not _leap(model, block, end, trial, length, halvings):
        halvings += 1
        if halvings > MOST_HALVINGS:
            block.statistics[DIVERGING] = 1.0
            return -1
    for fewer in range(halvings):
        if _leap(model, block, trial, block.states[RETURNED], -length, fewer):
            return -1
    _copy(trial, end)
    return halvings


@inner
def _has_turned(first: FloatArray, last: FloatArray, direction: float) -> bool:
    """Whether either end of a stretch is coming back toward the other."""
    size = len(first) // 3
    at_first = 0.0
    at_last = 0.0
    for i in range(size):
        distance = direction * (last[i] - first[i])
        at_first += distance * first[size + i]
        at_last += distance * last[size + i]
    return at_first < 0.0 or at_last < 0.0


@inner
def _closes_a_turn(states: FloatArray, end: FloatArray, leaf: int, depth: int, direction: float) -> bool:
    """Note where subtrees open at this leaf, and test those that close at it."""
    for level in range(1, depth + 1):
        if leaf % (1 << level) == 0:
            _copy(end, states[OPENINGS + level - 1])
        elif (leaf + 1) % (1 << level) == 0 and _has_turned(states[OPENINGS + level - 1], end, direction):
            return True
    return False


@spliced
def _begin(model: Model, block: Block, rng: np.random.Generator) -> float:
    """Make a trajectory of one state, with a new momentum. Returns its energy."""
    size = len(block.entries)
    first = block.states[CHOSEN]
    for i in range(len(first)):
        first[i] = 0.0
    for i in range(len(block.statistics)):
        block.statistics[i] = 0.0
    for i in range(size):
        x = block.seen[i] = model.values[block.entries[i]]
        block.origin[i] = warped(x, block.warps[i, 0], block.warps[i, 1]) if i < len(block.dense) else x
    # A leap of no length finds the gradient.
    _leap(model, block, first, first, 0.0, np.int64(0))
    for i in range(size):
        block.seen[size + i] = model.adjoints[block.entries[i]]
        first[size + i] = rng.standard_normal()
    _copy(first, block.states[BACKWARD_END])
    _copy(first, block.states[FORWARD_END])
    return _energy(first)


@separate_kernel
def transition(model: Model, block: Block, most_depth: int, rng: np.random.Generator) -> None:
    """Move the block's entries in ``model.values``, and write its statistics."""
    states = block.states
    statistics = block.statistics
    first_energy = _begin(model, block, rng)
    step = block.step[0] * (1 + STEP_JITTER * (2 * rng.random() - 1))

    # Weights are densities over that of the first state.
    weight = 1.0
    leaves = 0
    depth = 0
    has_ended = first_energy == math.inf
    statistics[DIVERGING] = has_ended
    while depth < most_depth and not has_ended:
        direction = 1.0 if rng.random() < 0.5 else -1.0
        end = states[FORWARD_END if direction > 0 else BACKWARD_END]
        new_weight = 0.0
        for leaf in range(1 << depth):
            halvings = _extend(model, block, end, direction * step)
            leaves += 1
            if halvings < 0:
                has_ended = True
                break
            own_weight = math.exp(min(first_energy - _energy(end), 600.0))
            # A step that had to be halved counts for less, so that tuning keeps those few.
            statistics[ACCEPTANCE] += min(own_weight, 1.0) / (1 << halvings)
            new_weight += own_weight
            if rng.random() * new_weight < own_weight:
                _copy(end, states[CANDIDATE])
            if _closes_a_turn(states, end, leaf, depth, direction):
                has_ended = True
                break
        if not has_ended:
            depth += 1
            if rng.random() * weight < new_weight:
                _copy(states[CANDIDATE], states[CHOSEN])
            weight += new_weight
            has_ended = _has_turned(states[BACKWARD_END], states[FORWARD_END], 1.0)

    log_jacobian = _move_to(model.values, model.adjoints, block, states[CHOSEN])
    statistics[ENERGY] = _energy(states[CHOSEN])
    statistics[ENERGY_ERROR] = statistics[ENERGY] - first_energy
    statistics[LP] = states[CHOSEN, 3 * len(block.entries)] - log_jacobian
    statistics[TREE_DEPTH] = depth
    statistics[REACHED_MAX_DEPTH] = not has_ended
    statistics[ACCEPTANCE] /= max(leaves, 1)
    statistics[STEP_SIZE] = step
