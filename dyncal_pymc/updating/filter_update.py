"""Each draw's filter carried on through new runs, which are judged against their forecasts on the way.

A draw's importance weight gains the density that it gave each new reading. A reading's score is the normal deviate of
its place in the weighted forecast, given all the readings before it. If the model is right, the scores are independent
standard normals whatever is unknown of the parameters, so a run's sum of their squares is chi-square.

Under Student's noise each new reading needs a weight. Every draw tries several sets and keeps one in proportion to its
fit, so that little of the draw's own importance weight is spent on them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.model.state_space_model import StateSpaceModel, many, scatter, systems
from dyncal_pymc.statespace.filter_steps import forecast_moments, pass_time, take_reading
from dyncal_pymc.statespace.importance_weights import normalised, weight_share
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI
from dyncal_pymc.statespace.linear_system import FilterState

COPIES = 8
# A forecast as wide as the standards' range, as before the first run or after a break, has nothing to be judged by.
VAGUE = 1.0
# Forecasts do not learn from a run that would leave them under this share of their draws.
FEWEST_JUDGING = 0.05
# Where the spec has jumps, a run this unlikely is taken for one, so that the runs after it are judged afresh.
JUMP_P = 1e-3


class Scores(NamedTuple):
    """For each reading: its score, or NaN; and from before its run, its forecast and its miss in sds."""

    score: FloatArray
    expected: FloatArray
    miss: FloatArray


class FilterUpdate(NamedTuple):
    """Each draw's filter and log importance weight after the new readings, and their weights under Student's noise."""

    ends: FilterState
    log_weights: FloatArray
    noise_weight: FloatArray
    scores: Scores


def p_values(score: FloatArray, run: IntArray) -> FloatArray:
    """The chance of each run's scores or worse, or NaN if one of its readings had no forecast."""
    return special.chdtrc(np.bincount(run), np.bincount(run, score**2))


def _log_gamma(weight: FloatArray, shape: FloatArray, rate: FloatArray) -> FloatArray:
    return shape * np.log(rate * weight) - rate * weight - special.gammaln(shape)


def _draw_weights(
    miss: FloatArray, curve_var: FloatArray, own: FloatArray, df: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """A reading's weight, proposed as ordinary or as an outlier, and the log of its prior over its proposal."""
    share, square = own / (own + curve_var), miss**2 / (own + curve_var)
    ordinary, outlying = ((df + share) / 2, (df + share * square) / 2), ((df + 1) / 2, (df + miss**2 / own) / 2)
    chance = np.where(square > 9, 0.5, 0.03)
    shape, rate = np.where(rng.random(len(miss)) < chance, outlying, ordinary)
    weight = np.maximum(rng.standard_gamma(shape) / rate, 1e-300)
    proposal = np.logaddexp(
        np.log1p(-chance) + _log_gamma(weight, *ordinary), np.log(chance) + _log_gamma(weight, *outlying)
    )
    return weight, _log_gamma(weight, df / 2, df / 2) - proposal


def _one_run(
    run: StateSpaceModel,
    draws: dict[str, FloatArray],
    ends: FilterState,
    before: FloatArray,
    rng: np.random.Generator,
    jump: float = 0,
) -> FilterUpdate:
    """``ends`` are moved on. The log weights that come back are the gains over ``before``."""
    found = systems(run, draws)
    y, design, step, noise, drift, *_ = found
    own = np.broadcast_to(scatter(run, many(draws, len(y)), run.x, run.known), noise.shape)
    gained, weights, scores, at = np.zeros(len(noise)), np.ones(noise.shape), Scores(*np.empty((3, len(y)))), 0
    drift[:, step[0]] += jump * run.is_walk
    for i in range(len(y)):
        for t in range(at + 1, step[i] + 1):
            pass_time(ends, found, t)
        at, shares = step[i], normalised(before + gained)
        mean, variance = forecast_moments(ends, np.array(design[:, i : i + 1 if i else None]))
        if i == 0:
            scores.expected[:] = shares @ mean
            scores.miss[:] = (y - scores.expected) / np.sqrt(
                shares @ (variance + noise + (mean - scores.expected) ** 2)
            )
        miss, loose, log_ratio = y[i] - mean[:, 0], noise[:, i] - own[:, i], np.zeros(1)
        if "noise_df" in draws:
            weights[:, i], log_ratio = _draw_weights(miss, variance[:, 0] + loose, own[:, i], draws["noise_df"], rng)
        scattered = loose + own[:, i] / weights[:, i]
        z = miss / np.sqrt(total := variance[:, 0] + scattered)
        tail = np.minimum(np.exp(log_ratio) * special.ndtr(-np.abs(z)), 1)
        below, above = shares @ np.where(z < 0, tail, 1 - tail), shares @ np.where(z < 0, 1 - tail, tail)
        score = np.copysign(special.ndtri(max(min(below, above), 1e-300)), below - above)
        scores.score[i] = score if shares @ variance[:, 0] < VAGUE else np.nan
        gained += log_ratio - 0.5 * (LOG_TWO_PI + np.log(total) + z**2)
        take_reading(ends, np.array(design[:, i]), miss, scattered)
    return FilterUpdate(ends, gained, weights, scores)


def opening(state_space: StateSpaceModel, draws: dict[str, FloatArray]) -> FilterState:
    """The filters at the first step, before any reading."""
    drift = systems(state_space.stretch(state_space.example, None, 0), draws).drift[:, 0]
    return FilterState(np.tile(state_space.start, (len(drift), 1)), drift[:, :, None] * np.eye(len(state_space.start)))


def carry(
    state_space: StateSpaceModel,
    runs: IntArray,
    draws: dict[str, FloatArray],
    ends: FilterState,
    log_weights: FloatArray | None,
    rng: np.random.Generator,
    jumps: bool = False,
) -> FilterUpdate:
    """Take in a stretch of readings, each in one of ``runs``, from filters that stand at its first step.

    ``draws`` has no variable by reading or by gap. Without ``log_weights`` the draws have seen these readings already,
    and each run is judged by them as they are.
    """
    count, copies = len(ends.mean), COPIES if "noise_df" in draws else 1
    copy = np.repeat(np.arange(count), copies)
    draws, total = {name: v[copy] for name, v in draws.items()}, np.zeros(count) if log_weights is None else log_weights
    judging, at, weights, scores = total, 0, [np.empty((count, 0))], [np.empty((3, 0))]
    for readings in np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1) if len(runs) else ():
        run, at = state_space.stretch(readings, at, last := int(state_space.step[readings[-1]])), last
        found = _one_run(run, draws, ends.take(copy), judging[copy], rng)
        scores.append(np.array(found.scores))
        if jumps and run.step[0] and p_values(found.scores.score, 0 * readings)[0] < JUMP_P:
            found = _one_run(run, draws, ends.take(copy), judging[copy], rng, VAGUE)
        tried = found.log_weights.reshape(count, copies)
        kept = copies * np.arange(count) + (
            np.argmax(tried + rng.gumbel(size=tried.shape), axis=1) if copies > 1 else 0
        )
        gained = np.logaddexp.reduce(tried, axis=1) - np.log(copies)
        ends, total = found.ends.take(kept), total + gained
        weights += [found.noise_weight[kept]] * (copies > 1 and log_weights is not None)
        if log_weights is not None and weight_share(judging + gained) >= FEWEST_JUDGING:
            judging = judging + gained
    return FilterUpdate(
        ends, total - total.max(), np.concatenate(weights, axis=1), Scores(*np.concatenate(scores, axis=1))
    )
