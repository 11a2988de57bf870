"""What an analyst does: which standards are read, how often, and when the samples are.

Calibrations start at nine in the morning, every day, every other day or every week. Most samples are read in a
calibration or in the hours after it. Times are in days since midnight before the first.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray

DESIGNS = ("one_point", "zero_span", "narrow", "even", "decades")
# For each form of response: how often it is drawn, and the designs that a laboratory would use for it.
RESPONSES = {
    "straight": (0.55, DESIGNS),
    "curved": (0.15, ("even", "decades")),
    "logistic": (0.15, ("decades",)),
    "power": (0.15, ("decades",)),
}
RUN_COUNTS = (1, 1, 2, 3, 5, 8, 12, 20, 50)
TERMS = {"origin": 1, "linear": 2, "quadratic": 3, "4pl": 4}
# The readings, beyond those that fix each run's curve, that a short record has to show its noise.
SPARE_READINGS = 4
LONG_RECORD = 8
HOUR = 1 / 24
MINUTE = HOUR / 60


@dataclass(frozen=True)
class Procedure:
    """``standards`` has each reading's ``day`` and ``x``.

    ``samples`` has each sample's ``day``, true ``x``, number of ``readings``, and whether it came ``between`` runs.
    """

    response: str
    curve: str
    levels: FloatArray
    run_days: FloatArray
    standards: pd.DataFrame
    samples: pd.DataFrame

    @property
    def keeps_origin(self) -> bool:
        """Whether a value of zero always reads zero."""
        return self.curve == "origin" or self.response == "power"


def _levels(design: str, response: str, rng: np.random.Generator) -> FloatArray:
    unit = rng.choice([1, 2, 5]) * 10.0 ** rng.integers(-2, 4)
    if response == "logistic":
        # A blank and a series of dilutions, as on a plate.
        return np.append(0, unit * rng.choice([2.0, 3.0]) ** np.arange(-6, 1))
    if design == "one_point":
        # A weighed standard or a certified gas is seldom a round number.
        return np.array([unit * round(rng.uniform(0.95, 1.05), 4)])
    if design == "zero_span":
        return np.array([0, unit])
    if design == "narrow":
        return unit * np.linspace(0.8, 1.2, rng.choice([3, 5]))
    if design == "even":
        steps = rng.choice([4, 5, 8])
        first = 0 if steps == 4 or rng.random() < 0.7 else 1
        return unit * np.arange(first, steps + 1) / steps
    decades = rng.integers(3, 6)
    multiples = [[1], [1, 3], [1, 2, 5]][rng.integers(1, 3) if decades == 3 else rng.integers(2)]
    ladder = np.outer(10.0 ** np.arange(decades), multiples).ravel()
    return unit / 100 * np.append(ladder, 10.0**decades)


def _curve(design: str, response: str, rng: np.random.Generator) -> str:
    if design == "one_point" or (design == "narrow" and rng.random() < 0.4):
        return "origin"
    return {"curved": "quadratic", "logistic": "4pl"}.get(response, "linear")


def _replicates(level_count: int, curve: str, full_runs: int, rng: np.random.Generator) -> int:
    replicates = int(rng.choice([1, 1, 2, 3] if level_count <= 3 else [1, 1, 1, 2]))
    if full_runs < LONG_RECORD:
        while full_runs * (level_count * replicates - TERMS[curve]) < SPARE_READINGS:
            replicates += 1
    return replicates


def _standards(full_run: FloatArray, run_days: FloatArray, checks: bool, spacing: float) -> pd.DataFrame:
    """Every run in full, or with ``checks`` the first in full and then one standard from the upper middle."""
    check = full_run[[2 * len(full_run) // 3]]
    runs = []
    for number, start in enumerate(run_days):
        x = check if checks and number > 0 else full_run
        runs.append(pd.DataFrame({"day": start + spacing * np.arange(len(x)), "x": x}))
    return pd.concat(runs, ignore_index=True)


def _sample_values(design: str, levels: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    top = levels[-1]
    if design == "one_point":
        return top * rng.uniform(0.6, 1.2, count)
    if design == "decades":
        return np.exp(rng.uniform(np.log(levels[levels > 0][0]), np.log(top), count))
    return rng.uniform(max(levels[0], 0.02 * top), top, count)


def _sample_days(run_days: FloatArray, run_length: float, count: int, rng: np.random.Generator) -> pd.DataFrame:
    run = rng.integers(len(run_days), size=count)
    in_run = rng.random(count) < 0.5
    delay = np.where(in_run, run_length * rng.random(count), run_length + rng.uniform(0, 2 * HOUR, count))

    between = (rng.random(count) < 0.2) & (run < len(run_days) - 1)
    if between.any():
        gap = round(run_days[1] - run_days[0])
        # On a working day with no calibration, or if every day has one, late in the afternoon.
        whole_days = rng.integers(1, gap, count) if gap > 1 else 0
        hours = rng.uniform(0 if gap > 1 else 5, 9, count)
        delay = np.where(between, whole_days + hours * HOUR, delay)
    return pd.DataFrame({"day": run_days[run] + delay, "between": between})


def draw_procedure(design: str, response: str, runs: int, checks: bool, rng: np.random.Generator) -> Procedure:
    """One laboratory's way of using a design."""
    levels = _levels(design, response, rng)
    curve = _curve(design, response, rng)
    full_run = np.repeat(levels, _replicates(len(levels), curve, 1 if checks else runs, rng))
    run_days = 9 * HOUR + rng.choice([1, 1, 2, 7]) * np.arange(runs)
    # Some systems stamp each reading, and some the whole run.
    spacing = rng.choice([0, 0, 2, 5]) * MINUTE

    count = int(rng.integers(10, 17))
    samples = _sample_days(run_days, spacing * len(full_run), count, rng).sort_values("day", ignore_index=True)
    samples["x"] = _sample_values(design, levels, count, rng)
    samples["readings"] = rng.choice([1, 1, 1, 1, 2, 3], count)
    return Procedure(response, curve, levels, run_days, _standards(full_run, run_days, checks, spacing), samples)
