"""Each draw's filter carried on through new runs, which are judged against their forecasts on the way.

A draw's importance weight gains the density that it gave each new reading. A reading's score is the normal deviate of
its place in the weighted forecast, given all the readings before it. If the model is right, the scores are independent
standard normals whatever is unknown of the parameters, so a run's sum of their squares is chi-square.

Under heavy tails each new reading needs a weight. Every draw tries several sets and keeps one in proportion to its
fit, so that little of the draw's own importance weight is spent on them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.assembly.state_space_model import BEGUN_BY, StateSpaceModel
from dyncal_pymc.statespace.filter_steps import forecast_moments, pass_time, take_reading
from dyncal_pymc.statespace.importance_weights import normalised, weight_share
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem

# The sets of weights that each draw tries.
TRIES = 8
# A forecast as wide as the standards' range, as before the first run or after a break, has nothing to be judged by.
VAGUE = 1.0
# Forecasts do not learn from a run that would leave them under this share of their draws.
FEWEST_JUDGING = 0.05
# If the curve may change suddenly, it has done so before a run this unlikely, and later runs are judged afresh.
SUDDEN_CHANGE_P = 1e-3


class Scores(NamedTuple):
    """For each reading: its score, or NaN; and from before its run, its forecast and its miss in sds.

    The last two are what a step just before its run would add to its score: of one standardised unit in the offset, and
    of the whole gain.
    """

    score: FloatArray
    expected: FloatArray
    miss: FloatArray
    per_offset: FloatArray
    per_gain: FloatArray


class FilterUpdate(NamedTuple):
    """Each draw's filter and log importance weight after the new readings; and what was drawn for those readings.

    ``by_calibration`` holds any parameters that each run has for itself, with a column for each run that began. If the
    curve ``has_jumped``, the filters have started afresh, and the weights mean nothing.
    """

    ends: FilterState
    log_weights: FloatArray
    reading_weights: FloatArray
    scores: Scores
    by_calibration: dict[str, FloatArray]
    has_jumped: bool


class _Taken(NamedTuple):
    """The filters after one run, what their log weights have gained, and the readings' weights and scores."""

    ends: FilterState
    log_weights: FloatArray
    reading_weights: FloatArray
    scores: FloatArray


def opening(model: StateSpaceModel, draws: dict[str, FloatArray]) -> FilterState:
    """Return the filters at the record's first step, before any reading."""
    filters = FilterState.at(model.start, len(draws["noise_var"]))
    pass_time(filters, Equations(model, draws).system(), 0)
    return filters


def carry(
    model: StateSpaceModel,
    runs: IntArray,
    draws: dict[str, FloatArray],
    ends: FilterState,
    log_weights: FloatArray | None,
    rng: np.random.Generator,
) -> FilterUpdate:
    """Take in a stretch of readings, each in one of ``runs``, from filters that stand at its first step.

    ``draws`` has only global parameters. Without ``log_weights`` the draws have seen these readings already, and each
    run is judged by them as they are.
    """
    count = len(ends.mean)
    tries = TRIES if Equations(model, draws).tails.heavy or model.by_calibration else 1
    source = np.repeat(np.arange(count), tries)
    tried_draws = {name: values[source] for name, values in draws.items()}
    total = np.zeros(count) if log_weights is None else log_weights
    judging = total
    weights = [np.empty((count, 0))]
    of_runs = {name: [np.empty((count, 0))] for name in model.by_calibration}
    scores = [np.empty((len(Scores._fields), 0))]

    run_weights = [name for name in model.faults if model.parameters[name].is_weight]

    step = 0
    jumps = 0
    for readings in _by_run(runs):
        last_step = int(model.step[readings[-1]])
        stretch = model.stretch(readings, step, last_step)
        of_run = Equations(stretch, tried_draws).draw_new_run(rng)
        run = Equations(stretch, tried_draws | _for_every_run(of_run, stretch))
        step = last_step
        # A rare run is just what a control chart should catch, so each is judged as an ordinary one.
        ordinary = Equations(stretch, {name: each for name, each in run.values.items() if name not in run_weights})
        forecast = _forecast_of_run(ordinary, ends.take(source), normalised(judging[source]))
        found = _take_run(ordinary, ends.take(source), judging[source], rng)
        scores.append(np.array([found.scores, *forecast]))
        has_jumped = _has_changed_suddenly(stretch, found.scores)
        jumps += has_jumped
        if has_jumped or run_weights:
            found = _take_run(run, ends.take(source), judging[source], rng, sudden_change=VAGUE * has_jumped)

        kept, gained = _keep_one_try(found.log_weights.reshape(count, tries), rng)
        ends = found.ends.take(kept)
        total = total + gained
        if log_weights is not None:
            if tries > 1:
                weights.append(found.reading_weights[kept])
            for name, values in of_run.items():
                if stretch.arrays[BEGUN_BY[str(model.parameters[name].dim)]].any():
                    of_runs[name].append(values[kept])
            if weight_share(judging + gained) >= FEWEST_JUDGING:
                judging = judging + gained
    all_scores = Scores(*np.concatenate(scores, axis=1))
    by_calibration = {name: np.concatenate(columns, axis=1) for name, columns in of_runs.items()}
    reading_weights = np.concatenate(weights, axis=1)
    return FilterUpdate(ends, total - total.max(), reading_weights, all_scores, by_calibration, jumps > 0)


def _for_every_run(of_run: dict[str, FloatArray], model: StateSpaceModel) -> dict[str, FloatArray]:
    """Return one run's values in the shape of the whole record's, which takes no memory."""
    lengths = {name: len(model.coords[str(model.parameters[name].dim)]) for name in of_run}
    return {name: np.broadcast_to(values, (len(values), lengths[name])) for name, values in of_run.items()}


def _by_run(runs: IntArray) -> list[IntArray]:
    """Return the readings of each run in turn."""
    if not len(runs):
        return []
    return np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1)


def _has_changed_suddenly(run: StateSpaceModel, scores: FloatArray) -> bool:
    is_unlikely = special.chdtrc(len(scores), scores @ scores) < SUDDEN_CHANGE_P
    return bool(run.changes_suddenly and run.step[0] > 0 and is_unlikely)


def _keep_one_try(log_weights: FloatArray, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """Return the try that each draw keeps, as a place among all tries; and the log of its tries' mean weight."""
    count, tries = log_weights.shape
    kept = tries * np.arange(count)
    if tries > 1:
        kept += np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)
    return kept, np.logaddexp.reduce(log_weights, axis=1) - np.log(tries)


def _take_run(
    run: Equations, filters: FilterState, before: FloatArray, rng: np.random.Generator, sudden_change: float = 0.0
) -> _Taken:
    """``filters`` are moved on. The log weights that come back are the gains over ``before``."""
    system = _with_change(run, sudden_change)
    y = system.y
    ordinary = run.for_each_reading(run.ordinary_variance)
    noise = run.for_each_reading(system.noise)
    gained = np.zeros(len(before))
    weights = np.ones(noise.shape)
    scores = np.empty(len(y))

    step = 0
    for i in range(len(y)):
        while step < system.step[i]:
            step += 1
            pass_time(filters, system, step)
        shares = normalised(before + gained)
        means, variances = forecast_moments(filters, system.design[..., i : i + 1, :])
        miss = y[i] - means[:, 0]
        curve_var = variances[:, 0]
        extra_noise = noise[:, i] - ordinary[:, i]
        weights[:, i], log_ratio = run.tails.propose_weights(miss, curve_var + extra_noise, ordinary[:, i], rng)
        own_noise = extra_noise + ordinary[:, i] / weights[:, i]
        total_var = curve_var + own_noise
        z = miss / np.sqrt(total_var)

        scores[i] = _score(z, log_ratio, shares) if shares @ curve_var < VAGUE else np.nan
        gained += log_ratio - 0.5 * (LOG_TWO_PI + np.log(total_var) + z**2)
        take_reading(filters, system.design[..., i, :], y[i], own_noise)
    return _Taken(filters, gained, weights, scores)


def _with_change(run: Equations, variance: float) -> LinearSystem:
    """Return the run's system, in which the curve's own states gain this much more before its first reading."""
    system = run.system()
    if not variance:
        return system
    vague = np.array(system.vague)
    vague[run.model.curve_states, system.step[0]] += variance
    return system._replace(vague=vague)


def _forecast_of_run(run: Equations, filters: FilterState, shares: FloatArray) -> list[FloatArray]:
    """Return all of ``Scores`` but the first. The forecast is the mean over the draws. ``filters`` are moved on."""
    system = run.system()
    for step in range(1, system.step[0] + 1):
        pass_time(filters, system, step)
    means, curve_var = forecast_moments(filters, system.design)
    expected = shares @ means
    variance = shares @ (curve_var + system.noise + (means - expected) ** 2)

    # The scores take out what the run's readings have in common, so a step shows in them as it would once whitened.
    rows = np.tensordot(shares, np.broadcast_to(system.design, (*means.shape, filters.size)), 1)
    covariance = rows @ np.tensordot(shares, filters.covariance, 1) @ rows.T
    np.fill_diagonal(covariance, np.maximum(variance, (1 + 1e-6) * np.diag(covariance)))
    signal = shares @ np.broadcast_to(run.readings.signal, means.shape)
    steps = np.linalg.solve(np.linalg.cholesky(covariance), np.column_stack([np.ones(len(signal)), signal]))
    return [expected, (system.y - expected) / np.sqrt(variance), *steps.T]


def _score(z: FloatArray, log_ratio: FloatArray, shares: FloatArray) -> float:
    """Return the normal deviate of a reading's place in the mixture of the draws' forecasts, from its nearer tail."""
    tail = np.minimum(np.exp(log_ratio) * special.ndtr(-np.abs(z)), 1)
    below = shares @ np.where(z < 0, tail, 1 - tail)
    above = shares @ np.where(z < 0, 1 - tail, tail)
    nearer_tail = max(min(below, above), 1e-300)
    return float(np.copysign(special.ndtri(nearer_tail), below - above))
