"""The two log densities on which NUTS moves, with their gradients.

Each reads the point from the first of ``model.values``, and leaves its derivatives in the first of ``model.adjoints``.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_step, inner
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.backend.tape import Tape, digamma, run_backward, run_forward
from dyncal_pymc.inference.gibbs.reading_weights import Readings, scores_density, slope_in_df, weights_from_scores
from dyncal_pymc.inference.gibbs.run_weights import Runs, add_anchors_slopes, follow_anchors
from dyncal_pymc.inference.gibbs.shared_path import SharedPath, add_path_slopes, follow_path
from dyncal_pymc.statespace.collapsed_gradient import Slopes
from dyncal_pymc.statespace.collapsed_likelihood import Collapsed, collapsed_likelihood
from dyncal_pymc.statespace.packed_filter import PackedFilter, packed_filter
from dyncal_pymc.statespace.packed_gradient import packed_gradient
from dyncal_pymc.statespace.packed_system import Packing


class NoiseTerms(NamedTuple):
    """What the density given the states has beside the prior.

    The readings' errors are Student's, in *groups* that share a variance. Any other disturbance whose variance depends
    on the noise's parameters is normal, as a level's error is. Those that share a variance are one *term*.

    Attributes:
        tape: The instructions that lead from the noise's parameters to the variances and the prior.
        group: Each reading's.
        group_slot, group_count: Each group's variance, and its number of readings.
        group_room: Two numbers for each group, to work with.
        term_slot, term_count, term_squares: The same for each term, and the sum of its disturbances' squares.
        extra_term: That of each reading's extra noise.
        gains: A row for each step of a state that is in a term: the step, the state and the term.
    """

    tape: Tape
    group: np.ndarray
    group_slot: np.ndarray
    group_count: FloatArray
    group_room: FloatArray
    term_slot: np.ndarray
    term_count: FloatArray
    term_squares: FloatArray
    extra_term: np.ndarray
    gains: np.ndarray


class Model(NamedTuple):
    """A recorded model as one chain holds it. ``log_prior`` is a slot, and ``d_table`` has the table's derivatives."""

    tape: Tape
    values: FloatArray
    adjoints: FloatArray
    log_prior: int
    packing: Packing
    filtered: PackedFilter
    collapsed: Collapsed
    d_table: FloatArray
    readings: Readings
    runs: Runs
    shared: SharedPath
    noise_terms: NoiseTerms


@bare_step
def fill_system(model: Model) -> float:
    """Bring the tape and the system up to date with the point and the scores. Returns the anchored runs' density."""
    values = model.values
    readings = model.readings
    system, places, slots = model.packing
    run_forward(model.tape, values, model.adjoints)
    for k in range(len(places)):
        system.table[places[k]] = values[slots[k]]
    follow_path(model.shared, values, system)
    if readings.df >= 0:
        weights_from_scores(readings, values[readings.df])
    for i in range(len(system.noise)):
        system.noise[i] = values[readings.own[i]] * readings.inverse[i]
    for i in range(len(readings.extra)):
        system.noise[i] += values[readings.extra[i]]
    return follow_anchors(model.runs, system)


@inner
def _are_variances(noise: FloatArray) -> bool:
    """A user's prior may allow what is no variance."""
    faults = 0
    for i in range(len(noise)):
        faults += noise[i] <= 0.0
    return faults == 0


@inner
def _log_likelihood(model: Model, with_gradient: bool) -> float:
    """By the collapsed system where it serves, and otherwise by the whole one."""
    system = model.packing.system
    slopes = Slopes(model.d_table, model.readings.slope, model.filtered.factor_slope)
    log_likelihood = collapsed_likelihood(system, model.collapsed, with_gradient, slopes)
    if math.isnan(log_likelihood):
        log_likelihood = packed_filter(system, model.filtered)
        if with_gradient:
            packed_gradient(system, model.filtered, slopes.table, slopes.noise)
    return log_likelihood


@separate_kernel
def marginal_density(model: Model, with_gradient: bool) -> float:
    """Of the point and the scores, with the states integrated out."""
    values = model.values
    adjoints = model.adjoints
    readings = model.readings
    system, places, slots = model.packing
    total = fill_system(model)
    if not (math.isfinite(values[model.log_prior]) and _are_variances(system.noise)):
        return -math.inf
    total += values[model.log_prior] + _log_likelihood(model, with_gradient)
    if readings.df >= 0:
        total += scores_density(readings, values[readings.df])
    if not with_gradient:
        return total

    add_anchors_slopes(model.runs, system, model.filtered.factor_slope, model.d_table)
    add_path_slopes(model.shared, values, adjoints, model.d_table[system.y_place :])
    adjoints[model.log_prior] += 1.0
    for k in range(len(places)):
        adjoints[slots[k]] += model.d_table[places[k]]
    for i in range(len(readings.extra)):
        adjoints[readings.extra[i]] += readings.slope[i]
    for i in range(len(system.noise)):
        in_own = readings.slope[i] * readings.inverse[i]
        adjoints[readings.own[i]] += in_own
        readings.slope[i] = in_own * values[readings.own[i]]
    if readings.df >= 0:
        adjoints[readings.df] += slope_in_df(readings, values[readings.df])
    run_backward(model.tape, adjoints)
    return total


@inner
def _student_errors(model: Model) -> float:
    """The log density of the readings' errors. It adds to the adjoints of their variances and of df."""
    terms = model.noise_terms
    errors = model.readings.error
    room = terms.group_room
    df = model.values[model.readings.df]
    for g in range(len(room)):
        room[g, 0] = 1.0 / (df * model.values[terms.group_slot[g]])
        room[g, 1] = 0.0

    logs = 0.0
    product = 1.0
    for i in range(len(errors)):
        excess = errors[i] * errors[i] * room[terms.group[i], 0]
        room[terms.group[i], 1] += excess / (1.0 + excess)
        product *= 1.0 + excess
        if product > 1e100:
            logs += math.log(product)
            product = 1.0
    logs += np.log(product)

    power = (df + 1) / 2
    total = len(errors) * (math.lgamma(power) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)) - power * logs
    slope = (len(errors) * (digamma(power) - digamma(df / 2) - 1 / df) - logs) / 2
    for g in range(len(room)):
        variance = model.values[terms.group_slot[g]]
        total -= 0.5 * terms.group_count[g] * np.log(variance)
        model.adjoints[terms.group_slot[g]] += (power * room[g, 1] - 0.5 * terms.group_count[g]) / variance
        slope += power * room[g, 1] / df
    model.adjoints[model.readings.df] += slope
    return total


@separate_kernel
def density_given_states(model: Model) -> float:
    """Of the noise's parameters, with the readings' weights integrated out. Only their own derivatives are right."""
    terms = model.noise_terms
    values = model.values
    adjoints = model.adjoints
    run_forward(terms.tape, values, adjoints)
    total = values[model.log_prior] + _student_errors(model)
    adjoints[model.log_prior] += 1.0
    for k in range(len(terms.term_slot)):
        if terms.term_count[k]:
            variance = values[terms.term_slot[k]]
            total -= 0.5 * (terms.term_count[k] * np.log(variance) + terms.term_squares[k] / variance)
            adjoints[terms.term_slot[k]] += 0.5 * (terms.term_squares[k] / variance - terms.term_count[k]) / variance
    run_backward(terms.tape, adjoints)
    return total
