"""The flag ``doubtful_calibration``: an unknown whose value hangs on whether some standards near it are believed.

Under heavy tails, a standard that is far off is either a blunder or a change in the instrument. The fit chooses, and
the run's other standards usually leave no doubt. With few standards they may not, in either direction:

- Some were set aside, yet the whole run agrees with another offset and gain, on which the unknown reads differently.
- The run was taken for a rare change, yet only one of its readings shows any.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.errors import counted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.polynomials import powers
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.residual_tests import left_out

# A reading is set aside if its variance has been multiplied by this much.
INFLATED = 10.0
# A reading so many sds from what the other runs predict shows a change.
FAR = 4.0
# The chance below which a run's readings do not agree with another curve.
DISAGREEMENT = 0.001
# A shift of so many of the unknown's sds takes it to the end of its interval.
MATERIAL_SHIFT = 2.0


class _Run(NamedTuple):
    """A run in doubt, and the other offset and gain that it may have had; or None if any unknown in it is in doubt."""

    number: int
    change: FloatArray | None


def doubtful_calibration(problem: Problem, paths: CurvePaths, median: FloatArray, sd: FloatArray) -> BoolArray:
    """For unknowns with this posterior ``median`` and ``sd``. ``paths`` are of all the standards."""
    doubtful = np.zeros(len(median), dtype=bool)
    if not paths.state_space.robust or not len(median):
        return doubtful
    equations = paths.at_medians()
    run = problem.standards.run[equations.model.row].to_numpy()
    in_doubt = [*_set_aside(problem, equations, run), *_rare_on_one_reading(equations, run)]
    if not in_doubt:
        return doubtful

    curve_var = np.asarray(sd * _slopes(problem, median)) ** 2
    parts = _offset_and_gain(problem, median)
    numbers = np.array([each.number for each in in_doubt])
    before, after = _runs_around(problem, equations, run)
    # One good neighbour shows that the change, if it was one, did not last.
    between_doubts = np.isin(before, numbers) & np.isin(after, numbers)
    for number, change in in_doubt:
        near = np.flatnonzero(between_doubts & ((before == number) | (after == number)))
        if change is not None:
            near = near[(parts[near] @ change) ** 2 > MATERIAL_SHIFT**2 * curve_var[near]]
        doubtful[near] = True
    return doubtful


def _offset_and_gain(problem: Problem, x: FloatArray) -> FloatArray:
    """Return the change in the response at each x, for a unit of each. A line through the origin has only gain."""
    constants = problem.prior_constants
    u = problem.curve.first_argument(x, constants.logistic)
    return powers(u, problem.curve.terms) @ constants.parts[:, :2]


def _slopes(problem: Problem, x: FloatArray) -> FloatArray:
    """Of the typical curve."""
    nudge = 1e-4
    u = problem.curve.first_argument(np.array([x + nudge, x - nudge]), problem.prior_constants.logistic)
    above, below = powers(u, problem.curve.terms) @ problem.signal
    return (above - below) / (2 * nudge)


def _set_aside(problem: Problem, equations: Equations, run: IntArray) -> list[_Run]:
    ordinary = equations.for_each_reading(equations.ordinary_variance)
    is_aside = equations.weighted_variance > INFLATED * ordinary
    if not is_aside.any():
        return []
    system = equations.one_system()
    residual, variance = left_out(system)
    misses = residual * system.noise / variance
    # Neither the readings' noise nor their levels' errors would be any different on another curve.
    sds = np.sqrt(ordinary * (1 + equations.persistent_share) + equations.model.certified_var)
    parts = _offset_and_gain(problem, equations.model.x)

    found = []
    for number in np.unique(run[is_aside]):
        own = np.flatnonzero(run == number)
        change = _best_change(parts[own], misses[own], sds[own], problem.prior_constants.top)
        squares = (((misses[own] - parts[own] @ change) / sds[own]) ** 2).sum()
        if special.chdtrc(max(len(own) - parts.shape[1], 1), squares) > DISAGREEMENT:
            found.append(_Run(int(number), change))
    return found


def _best_change(parts: FloatArray, misses: FloatArray, sds: FloatArray, top: float) -> FloatArray:
    """By least squares. If the run's levels cannot tell offset from gain it is gain, which is the worse."""
    largest = np.abs(misses).max()
    scales = np.array([3 * largest, max(top, 3 * largest)])[-parts.shape[1] :]
    design = np.vstack([parts / sds[:, None], np.diag(1 / scales)])
    return np.linalg.lstsq(design, np.append(misses / sds, np.zeros(len(scales))))[0]


def _is_rare(system: LinearSystem, usual: LinearSystem, ordinary: FloatArray, run: IntArray) -> BoolArray:
    """Return the readings of runs that are off by more than their noise, in a way that no neighbouring run shares."""
    _, first = np.unique(run, return_index=True)
    _, number = np.unique(run, return_inverse=True)
    excess = (system.drift - usual.drift)[:, system.step[first]]
    is_large = excess > np.bincount(number, ordinary) / np.bincount(number)
    of_run = np.arange(len(excess))[:, None] < system.fresh[system.step[first]]
    # A jump sets a run apart only if another undoes it, or if the record ends there.
    apart_before = (is_large & ~of_run).any(axis=0) | (np.arange(len(first)) == 0)
    apart_after = np.append(apart_before[1:], True)
    is_alone = apart_before & apart_after & (len(first) > 1)
    return np.asarray(((is_large & of_run).any(axis=0) | is_alone)[number])


def _rare_on_one_reading(equations: Equations, run: IntArray) -> list[_Run]:
    model = equations.model
    if not model.faults:
        return []
    values = {name: value for name, value in equations.values.items() if name not in model.faults}
    usual = Equations(model, values).one_system()
    ordinary = equations.for_each_reading(equations.ordinary_variance)
    is_rare = _is_rare(equations.one_system(), usual, ordinary, run)
    if not is_rare.any():
        return []
    # With so much noise, the rare runs' readings are each predicted from the other runs alone.
    noise = np.where(is_rare, 1e6 * ordinary, usual.noise)
    residual, variance = left_out(usual._replace(noise=noise))
    is_far = is_rare & (residual**2 > FAR**2 * (np.maximum(variance - noise, 0) + ordinary))
    numbers, far_readings = np.unique(run[is_far], return_counts=True)
    return [_Run(int(number), None) for number in numbers[far_readings == 1]]


def _runs_around(problem: Problem, equations: Equations, run: IntArray) -> tuple[IntArray, IntArray]:
    """Return the runs of the standards before and after each unknown. In a run, or beyond all, both are one."""
    times = equations.model.times[equations.model.step]
    unknowns = problem.unknowns
    before = run[np.maximum(np.searchsorted(times, unknowns.time, side="right") - 1, 0)]
    after = run[np.minimum(np.searchsorted(times, unknowns.time), len(run) - 1)]
    if problem.runs is None:
        return before, after
    in_a_run = np.isin(unknowns.run, run)
    return np.where(in_a_run, unknowns.run, before), np.where(in_a_run, unknowns.run, after)


def doubtful_warnings(problem: Problem, flags: list[str]) -> list[Finding]:
    count = sum("doubtful_calibration" in flag for flag in flags)
    if not count:
        return []
    return [
        caution(
            "doubtful_runs",
            f"The calibration is doubtful for {counted(count, 'unknown')}, flagged doubtful_calibration. A nearby "
            "standard is far from its expected response, and there are too few other standards to show whether the "
            "reading or the instrument was at fault. Check those standards, or read the samples again.",
        )
    ]
