"""The hook effect: at the top of an immunoassay's range, more analyte may give less signal.

A logistic never turns back, so a hooked standard would bend the whole curve. Each run is looked at by itself. If its
highest levels read short of an earlier one, and a logistic fits far better without them, they are left out.

A hooked standard also shows that a very strong sample can read like a weaker one. How low the response goes beyond the
last standard is not known, so the doubt reaches somewhat below the hooked reading.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.model.curves.family import level_medians
from dyncal_pymc.model.curves.logistic_fit import fit_logistic
from dyncal_pymc.model.scaling import Scale, standardised_x

# As shares of a run's range of responses: a fall too small to matter, a large one, and one too large to be noise.
LEAST_FALL = 0.02
LARGE_FALL = 0.15
PLAIN_FALL = 0.3
# A run that rises by less than this share of the usual is dead, or has only its low levels.
LEAST_RISE = 0.25
# No true peak is so many times as high as every other level.
SPIKE = 3.0
# The level of the test. The peak is chosen from the readings, so false hooks are a few times as common as this.
FALSE_HOOK = 0.01
PARAMETERS = 4
# The test takes the noise to be in proportion to the response, plus this share of the greatest response.
NOISE_FLOOR = 0.1
# The doubt reaches below the hooked reading by its own fall, or by this share of its signal if that is more.
FURTHER_FALL = 0.2


class Hook(NamedTuple):
    """One run's hook. Responses are in the user's units.

    Attributes:
        run: The run's number.
        rows: The standards that lie past the peak.
        peak_level, peak: The last level before the response turns back, and its median response.
        level, response: The level that has turned back furthest, and its median response.
        doubtful_from: Responses from here toward the peak, and beyond it, may belong to a very strong sample.
    """

    run: int
    rows: pd.Index
    peak_level: float
    peak: float
    level: float
    response: float
    doubtful_from: float

    def makes_ambiguous(self, y: FloatArray) -> BoolArray:
        return np.asarray(np.sign(self.peak - self.response) * (y - self.doubtful_from) >= 0)


def _chance_of_misfit(x: FloatArray, y: FloatArray, is_past: BoolArray, direction: int) -> float:
    """By the F test of a logistic through all the readings, against one that spares those past the peak."""
    logarithms = np.log10(x[x > 0])
    x = standardised_x(x, Scale(logarithms.mean(), logarithms.std(), log=True))
    y = y / np.abs(y).max()
    weight = (np.abs(y) + NOISE_FLOOR) ** -2
    rest = ~is_past
    with_them = fit_logistic(x, y, weight, PARAMETERS, direction).squares
    without = fit_logistic(x[rest], y[rest], weight[rest], PARAMETERS, direction).squares
    # Each of those levels has a mean of its own instead, so scatter among its replicates is no sign of a hook.
    levels = np.unique(x[is_past])
    for level in levels:
        own = x == level
        without += weight[own] @ (y[own] - np.average(y[own], weights=weight[own])) ** 2
    freedom = len(x) - len(levels) - PARAMETERS
    statistic = max(with_them - without, 0) * freedom / (len(levels) * max(without, 1e-30))
    return float(special.fdtrc(len(levels), freedom, statistic))


def _is_beyond_noise(x: FloatArray, y: FloatArray, is_past: BoolArray, direction: int, fall: float) -> bool:
    """``fall`` is a share of the run's range."""
    if fall > PLAIN_FALL:
        return True
    can_be_tested = len(np.unique(x[~is_past])) >= PARAMETERS and len(x) - len(np.unique(x[is_past])) > PARAMETERS
    if can_be_tested:
        return _chance_of_misfit(x, y, is_past, direction) < FALSE_HOOK
    has_replicates = len(x) >= 2 * len(np.unique(x))
    return has_replicates and fall > LARGE_FALL


def _hook_in(run: int, standards: pd.DataFrame, direction: int, least_rise: float) -> Hook | None:
    x = standards.x.to_numpy()
    y = standards.y.to_numpy()
    levels, medians, _ = level_medians(x, y)
    signal = direction * (medians - medians[0])
    top = int(signal.argmax())
    lowest = top + int(signal[top:].argmin())
    fall = signal[top] - signal[lowest]
    if top < 2 or signal[top] < least_rise or signal[top] - signal[-1] <= LEAST_FALL * signal[top]:
        return None
    # Either of these is a blunder at the peak, and the standards after it are good.
    has_risen_again = signal[-1] - signal[lowest] > LARGE_FALL * signal[top]
    if has_risen_again or signal[top] > SPIKE * np.delete(signal, top).max():
        return None

    is_past = x > levels[top]
    if not _is_beyond_noise(x, y, is_past, direction, fall / signal[top]):
        return None
    doubtful_from = medians[lowest] - direction * max(fall, FURTHER_FALL * signal[lowest])
    rows = standards.index[is_past]
    return Hook(run, rows, levels[top], medians[top], levels[lowest], medians[lowest], doubtful_from)


def find_hooks(standards: pd.DataFrame, direction: int) -> list[Hook]:
    """``direction`` is 1 if the response rises with x, and else −1."""
    usual = level_medians(standards.x.to_numpy(), standards.y.to_numpy()).medians
    least_rise = LEAST_RISE * np.ptp(usual)
    hooks = [_hook_in(run, rows, direction, least_rise) for run, rows in standards.groupby("run")]
    return [hook for hook in hooks if hook is not None]
