"""The tests behind a calibration's point on the control chart.

While the model holds, the readings' scores are independent standard normals. Three tests look at them:

- "step": the part of a run's scores that a step in offset or gain would explain.
- "scatter": the rest of them, as from a wrong standard.
- "shift": that first part summed over the runs so far, each counting ``MEMORY`` times as much as the next. A shift that
  is too small to show in one run builds up here. The sum starts again after an alarm.

Each is chi-square. A run's p-value is the chance that the least of the three would be so small.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray

MEMORY = 0.8
# The chance of catching the smallest step that a chart claims to see.
POWER = 0.9
# A direction is not seen if it has less than this share of the information in the other.
UNSEEN = 1e-8
TERMS = np.arange(150)


class RunTest(NamedTuple):
    """The ``p_value``, the ``test`` that is nearest to an alarm, and the smallest steps that this run would show.

    ``least_offset`` is standardised, and ``least_gain`` is a share of the gain.
    """

    p_value: float
    test: str
    least_offset: float
    least_gain: float


def _explained(pull: FloatArray, information: FloatArray) -> tuple[float, int]:
    """Return the chi-square of a step in offset or gain, and its degrees of freedom."""
    scale = np.sqrt(np.diag(information))
    scale = np.where(scale > 0, scale, 1)
    sizes, _, rank, _ = np.linalg.lstsq(information / np.outer(scale, scale), pull / scale, rcond=UNSEEN)
    return float(sizes @ (pull / scale)), int(rank)


def _either(least: float, freedom: int, own: FloatArray, summed: FloatArray) -> float:
    """Return the chance that "step" or "shift" has so small a p-value, given the information behind each.

    They are correlated through the present run. Kibble's series gives the chance of both, for like runs exactly.
    """
    seen = np.diag(own) > 0
    apart = 1 - min(np.mean(np.diag(own)[seen] / np.diag(summed)[seen]), 0.95)
    shapes = freedom / 2 + TERMS
    weights = special.binom(shapes - 1, TERMS) * apart ** (freedom / 2) * (1 - apart) ** TERMS
    both = weights @ special.gammaincc(shapes, special.chdtri(freedom, least) / (2 * apart)) ** 2
    return float(min(2 * least - both, 1))


def _least_steps(information: FloatArray, freedom: int, level: float) -> FloatArray:
    """Return the step in each direction that a test at this level finds with the chance ``POWER``."""
    if not freedom:
        return np.full(2, np.nan)
    needed = special.chndtrinc(special.chdtri(freedom, level), freedom, 1 - POWER)
    with np.errstate(divide="ignore"):
        return np.asarray(np.sqrt(needed / np.diag(information)))


def run_tests(runs: Iterable[FloatArray], false_alarm: float) -> Iterator[RunTest]:
    """Test one instrument's runs in order of time. Each has a row for each reading: its score, and the two steps'."""
    pull, information = np.zeros(2), np.zeros((2, 2))
    for run in runs:
        scores, steps = run[:, 0], np.nan_to_num(run[:, 1:])
        if not np.isfinite(scores).all():
            # It is dead, or has no forecast.
            pull, information = 0 * pull, 0 * information
            yield RunTest(np.nan if np.isnan(scores).any() else 0.0, "step", np.nan, np.nan)
            continue
        squares, freedom = _explained(scores @ steps, steps.T @ steps)
        tests = {"step": (squares, freedom), "scatter": (max(scores @ scores - squares, 0), len(scores) - freedom)}
        has_past = information.any()
        pull = MEMORY * pull + scores @ steps
        information = MEMORY**2 * information + steps.T @ steps
        if has_past:
            tests["shift"] = _explained(pull, information)
        chances = {name: special.chdtrc(df, statistic) for name, (statistic, df) in tests.items() if df}
        test = min(chances, key=lambda name: chances[name])
        least = chances[test]
        p_value = _either(least, freedom, steps.T @ steps, information) if has_past and freedom else least
        if "scatter" in chances and len(chances) > 1:
            p_value += least * (1 - p_value)
        yield RunTest(float(p_value), test, *_least_steps(steps.T @ steps, freedom, false_alarm / len(chances)))
        if p_value < false_alarm:
            pull, information = 0 * pull, 0 * information
