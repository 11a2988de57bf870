"""The standards' levels, and which of their readings make up one calibration when no column says so.

Most records repeat a whole set of standards. For them three rules are tried, from the surest to the weakest:

1. Equal times make a run, if most readings share their time with another level.
2. Otherwise the standards were stamped one by one, and the shortest clear pause that leaves whole runs divides them.
3. With no such pause, a run ends when a level comes round again.

Two kinds of record have no set that comes round again, and are looked for first:

- One level, read many times. Each burst of readings is a run, and so is each reading that stands alone.
- A curve followed by checks. The curve is a run, and so is each later check, with any blank that is read beside it.

Throughout, ``level`` numbers each reading's value of x, and ``stamp`` numbers its time.

Values of x that differ only by floating point, as 0.1 + 0.2 does from 0.3, are one level.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray

# Values are the same if they differ by less than this share of their size. A spreadsheet keeps 15 digits.
SAME_SHARE = 1e-13
# A subtraction that should give zero leaves about this share of the largest value.
ZERO_SHARE = 1e-15


def merged_levels(x: FloatArray) -> FloatArray:
    """``x``, with each set of such values replaced by the one that has the fewest digits."""
    values, place = np.unique(x, return_inverse=True)
    if len(values) < 2:
        return x
    if (values == 0).any():
        values[np.abs(values) < ZERO_SHARE * np.abs(values).max()] = 0
    repeats_previous = np.diff(values, prepend=-np.inf) <= SAME_SHARE * np.abs(values)
    level = np.cumsum(~repeats_previous)
    for each in np.unique(level[repeats_previous]):
        same = level == each
        values[same] = min(values[same], key=lambda value: len(str(value)))
    return values[place]


# A run counts as whole when it holds this share of the levels.
WHOLE_SHARE = 0.6
# The pauses between bursts are this many times any gap within one. Readings that share their times are bursts already,
# and only a coarse clock could have split those.
BURST_CLARITY = 3
COARSE_CLOCK_CLARITY = 100
# In seconds: dated readings that are so far apart are never one burst.
LONGEST_GAP_IN_BURST = 6 * 3600.0
# In seconds: dated readings of one level that are all over so soon are a single burst.
ONE_SITTING = 3600.0
# In the gaps between a curve's own standards: the longest that is still the same pace, and the shortest sure pause.
SAME_PACE = 1.5
SURE_PAUSE = 3.0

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
    """Return, for each reading, how many distinct levels its run holds."""
    level_count = level.max() + 1
    distinct_pairs = np.unique(run * level_count + level)
    return np.bincount(distinct_pairs // level_count)[run]


def _count_distinct_pairs(group: IntArray, level: IntArray) -> int:
    return len(np.unique(group * len(level) + level))


def _divisions(gaps: FloatArray) -> list[_Division]:
    """Return each way to divide the readings at pauses that are at least twice any other gap, the finest first."""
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


def _levels_in_whole_run(level: IntArray) -> float:
    return max(2, WHOLE_SHARE * (int(level.max()) + 1))


def _are_bursts(run: IntArray, gaps: FloatArray) -> bool:
    """Return whether every run is shorter than the usual pause. A lone pause may be a holiday, so must be longer."""
    is_pause = np.diff(run, prepend=0) > 0
    longest_run = np.bincount(run, np.where(is_pause, 0, gaps)).max()
    margin = 1 if is_pause.sum() > 1 else BURST_CLARITY
    return bool(margin * longest_run < np.median(gaps[is_pause]))


def _starts_of_bursts(gaps: FloatArray, are_shared: bool, dated: bool) -> BoolArray:
    """Return which readings follow a pause, by the clearest division into bursts. Failing that, all of them do."""
    least_clarity = COARSE_CLOCK_CLARITY if are_shared else BURST_CLARITY
    for run, clarity in sorted(_divisions(gaps), key=lambda division: -division.clarity):
        is_pause = np.diff(run, prepend=0) > 0
        too_slow = dated and gaps[~is_pause].max() > LONGEST_GAP_IN_BURST
        if clarity >= least_clarity and not too_slow and _are_bursts(run, gaps):
            return is_pause
    return gaps > 0


def _share_their_times(gaps: FloatArray) -> BoolArray:
    stamp = np.cumsum(gaps > 0)
    return np.bincount(stamp)[stamp] > 1


def _runs_of_one_level(gaps: FloatArray, dated: bool) -> IntArray:
    if dated and gaps.sum() <= ONE_SITTING:
        return np.zeros(len(gaps), dtype=np.int64)
    are_shared = bool(_share_their_times(gaps).mean() > 0.5)
    return _starts_of_bursts(gaps, are_shared, dated).astype(np.int64).cumsum()


def _were_read_before(level: IntArray) -> BoolArray:
    _, first_of_level = np.unique(level, return_index=True)
    return first_of_level[level] < np.arange(len(level))


def _pace_of_first_curve(gaps: FloatArray, level: IntArray) -> float | None:
    """Return the longest gap until a whole run's levels are read; or None if the record does not open with so many."""
    read_before = _were_read_before(level)
    whole_at = int(np.argmax(np.cumsum(~read_before) >= _levels_in_whole_run(level)))
    comes_round = read_before & (np.diff(level, prepend=level[0]) != 0) & (gaps > 0)
    if comes_round[:whole_at].any():
        return None
    return float(gaps[: whole_at + 1].max())


def _stretches(gaps: FloatArray, level: IntArray, pace: float) -> IntArray:
    """Number the readings between sure pauses. The first check needs only to break the pace of the curve."""
    is_pause = gaps > SURE_PAUSE * pace
    read_before = _were_read_before(level)
    comes_round = read_before & (np.diff(level, prepend=level[0]) != 0)
    in_first_round = np.cumsum(comes_round) - comes_round == 0
    longest_so_far = np.maximum(np.maximum.accumulate(np.append(0, gaps[:-1])), pace)
    breaks_pace = read_before & in_first_round & (gaps > SAME_PACE * longest_so_far)
    return np.cumsum(is_pause | breaks_pace)


def _runs_of_curve_and_checks(gaps: FloatArray, level: IntArray, dated: bool) -> IntArray | None:
    """Return the runs, if the record opens with a curve and at least half of them are checks."""
    pace = _pace_of_first_curve(gaps, level)
    if pace is None:
        return None
    whole = _levels_in_whole_run(level)
    stretch = _stretches(gaps, level, pace)
    levels_held = _levels_held(stretch, level)
    in_curve = levels_held >= whole
    read_before = _were_read_before(level)
    if not (read_before & ~in_curve).any():
        return None

    # Only a stretch of one or two levels, a check and its blank, can be several runs.
    starts_stretch = np.diff(stretch, prepend=0) > 0
    may_divide = starts_stretch | (~in_curve & (levels_held <= 2) & (gaps > SAME_PACE * pace))
    open_gaps = np.where(may_divide, gaps, 0)
    are_shared = bool(_share_their_times(open_gaps)[~in_curve].mean() > 0.5)
    ends_curve = starts_stretch & np.append(False, in_curve[:-1]) & read_before
    run = np.cumsum(_starts_of_bursts(open_gaps, are_shared, dated) | ends_curve)

    checks = np.unique(run[_levels_held(run, level) < whole])
    return run if 2 * len(checks) > run[-1] else None


def infer_runs(time: FloatArray, x: FloatArray, dated: bool) -> tuple[IntArray, str]:
    """Number the runs of standards that are sorted by time, and say what marked them out. Dates come as seconds."""
    _, level = np.unique(x, return_inverse=True)
    gaps = np.diff(time, prepend=time[0])
    run = _runs_of_curve_and_checks(gaps, level, dated) if level.any() else _runs_of_one_level(gaps, dated)
    if run is None:
        return runs_of_repeated_sets(time, x)
    by_equal_times = np.array_equal(run, np.cumsum(gaps > 0)) and (gaps[1:] == 0).any()
    return run, BY_EQUAL_TIMES if by_equal_times else BY_PAUSES


def runs_of_repeated_sets(time: FloatArray, x: FloatArray) -> tuple[IntArray, str]:
    """Number the runs by the three rules, and say which applied."""
    _, level = np.unique(x, return_inverse=True)
    gaps = np.diff(time, prepend=time[0])
    stamp = np.cumsum(gaps > 0)
    levels_in_whole_run = _levels_in_whole_run(level)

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
