"""Which readings of the standards make up one calibration, when no column says so."""

import numpy as np
from numpy.typing import NDArray

type Numbers = NDArray[np.float64]
type Labels = NDArray[np.int64]

# A run counts as whole when it holds this share of the levels.
WHOLE = 0.6


def _levels_held(run: Labels, level: Labels) -> Labels:
    """For each reading, how many distinct levels its run holds."""
    width = level.max() + 1
    return np.bincount(np.unique(run * width + level) // width)[run]


def _cycles(stamp: Labels, level: Labels) -> Labels:
    """Start a new run whenever a level comes round again."""
    run, current, seen = np.zeros_like(stamp), 0, {level[0]}
    for i in range(1, len(stamp)):
        if level[i] in seen and level[i] != level[i - 1] and stamp[i] != stamp[i - 1]:
            current, seen = current + 1, set()
        seen.add(level[i])
        run[i] = current
    if current and len(seen) == 1:
        # A blank read again at the end closes its run.
        run[run == current] -= 1
    return run


def infer_runs(time: Numbers, x: Numbers) -> tuple[Labels, str]:
    """Number the runs of standards that are sorted by time, and say what marked them out.

    Equal times make a run if most readings share their time with another level. Otherwise the standards were
    stamped one by one, and the shortest clear pause that leaves whole runs divides them. With no such pause, a
    run ends when a level comes round again.
    """
    level = np.unique(x, return_inverse=True)[1]
    gaps = np.diff(time, prepend=time[0])
    stamp = np.cumsum(gaps > 0)
    whole = max(2, WHOLE * (level.max() + 1))
    at_stamp = _levels_held(stamp, level)
    shared = (at_stamp > 1).mean() > 0.5
    if stamp[-1] == 0 or (shared and at_stamp.mean() >= whole):
        return stamp, "equal times"

    sizes = np.unique(gaps[gaps > 0])
    ratios = sizes[1:] / sizes[:-1]
    splits = [(ratio, np.cumsum(gaps > size)) for size, ratio in zip(sizes, ratios, strict=False) if ratio >= 2]
    for ratio, run in splits:
        held = _levels_held(run, level)
        # A coarse clock can put a few standards on one stamp. Then a run's stamps hold different levels.
        apart = len(np.unique(run * len(x) + level)) >= 0.9 * len(np.unique(stamp * len(x) + level))
        if (held >= whole).mean() > 0.8 and (not shared or (ratio >= 10 and apart)):
            return run, "the pauses between them"
    if shared:
        return stamp, "equal times"

    # Runs that are seldom whole, as when the levels change: only a very clear pause divides them.
    for ratio, run in splits:
        if ratio >= (10 if run[-1] > 1 else 100) and np.median(_levels_held(run, level)) >= 2:
            return run, "the pauses between them"
    return _cycles(stamp, level), "the levels coming round again"
