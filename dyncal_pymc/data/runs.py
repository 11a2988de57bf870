"""Which readings of the standards make up one calibration, when no column says so.

Three rules are tried, from the surest to the weakest:

1. Equal times make a run, if most readings share their time with another level.
2. Otherwise the standards were stamped one by one, and the shortest clear pause that leaves whole runs divides them.
3. With no such pause, a run ends when a level comes round again.

Throughout, ``level`` numbers each reading's value of x, and ``stamp`` numbers its time.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray

# A run counts as whole when it holds this share of the levels.
WHOLE_SHARE = 0.6

BY_EQUAL_TIMES = "equal times"
BY_PAUSES = "the pauses between them"
BY_CYCLES = "the levels coming round again"


class _Division(NamedTuple):
    """The runs that result if every gap from some length up is a pause.

    ``clarity`` is the shortest pause over the longest gap within a run.
    """

    run: IntArray
    clarity: float


def _levels_held(run: IntArray, level: IntArray) -> IntArray:
    """For each reading, how many distinct levels its run holds."""
    level_count = level.max() + 1
    distinct_pairs = np.unique(run * level_count + level)
    return np.bincount(distinct_pairs // level_count)[run]


def _count_distinct_pairs(group: IntArray, level: IntArray) -> int:
    return len(np.unique(group * len(level) + level))


def _divisions(gaps: FloatArray) -> list[_Division]:
    """Each way to divide the readings at pauses that are at least twice any other gap, the finest first."""
    lengths = np.unique(gaps[gaps > 0])
    ratios = lengths[1:] / lengths[:-1]
    return [_Division(np.cumsum(gaps > lengths[i]), ratios[i]) for i in np.flatnonzero(ratios >= 2)]


def _runs_by_cycles(stamp: IntArray, level: IntArray) -> IntArray:
    """Start a new run whenever a level comes round again."""
    run = np.zeros_like(stamp)
    current = 0
    seen = {level[0]}
    for i in range(1, len(stamp)):
        if level[i] in seen and level[i] != level[i - 1] and stamp[i] != stamp[i - 1]:
            current += 1
            seen = set()
        seen.add(level[i])
        run[i] = current
    if current > 0 and len(seen) == 1:
        # A blank read again at the end closes its run.
        run[run == current] -= 1
    return run


def infer_runs(time: FloatArray, x: FloatArray) -> tuple[IntArray, str]:
    """Number the runs of standards that are sorted by time, and say what marked them out."""
    _, level = np.unique(x, return_inverse=True)
    gaps = np.diff(time, prepend=time[0])
    stamp = np.cumsum(gaps > 0)
    levels_in_whole_run = max(2, WHOLE_SHARE * (level.max() + 1))

    levels_at_stamp = _levels_held(stamp, level)
    stamps_are_shared = (levels_at_stamp > 1).mean() > 0.5
    if stamp[-1] == 0 or (stamps_are_shared and levels_at_stamp.mean() >= levels_in_whole_run):
        return stamp, BY_EQUAL_TIMES

    divisions = _divisions(gaps)
    for run, clarity in divisions:
        mostly_whole = (_levels_held(run, level) >= levels_in_whole_run).mean() > 0.8
        # A coarse clock can put a few standards on one stamp. Then a run's stamps hold different levels.
        stamps_differ = _count_distinct_pairs(run, level) >= 0.9 * _count_distinct_pairs(stamp, level)
        coarse_clock = clarity >= 10 and stamps_differ
        if mostly_whole and (coarse_clock or not stamps_are_shared):
            return run, BY_PAUSES
    if stamps_are_shared:
        return stamp, BY_EQUAL_TIMES

    # Runs that are seldom whole, as when the levels change: only a very clear pause divides them.
    for run, clarity in divisions:
        pause_count = run[-1]
        least_clarity = 10 if pause_count > 1 else 100
        if clarity >= least_clarity and np.median(_levels_held(run, level)) >= 2:
            return run, BY_PAUSES
    return _runs_by_cycles(stamp, level), BY_CYCLES
