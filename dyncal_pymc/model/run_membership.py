"""Which runs are dead, and which run each unknown belongs to."""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed, printable
from dyncal_pymc.model.spec import Spec, as_clock

DEAD_GAIN = 0.15
WINDOW_SHARE, LONGEST_WINDOW = 0.1, 12 * 3600.0
# Samples follow their standards, so the next run claims one only if it is this many times nearer.
NEARER = 10


def dead_runs(data: Data) -> IntArray:
    """Runs whose response hardly follows the standards, by the median slope between their pairs of levels."""
    standards = data.standards
    if standards.run.max() < 2:
        return np.empty(0, dtype=np.int64)
    levels = standards.assign(usual=standards.groupby("x").y.transform("median"))
    levels = levels.groupby(["run", "x"])[["y", "usual"]].median().reset_index()
    pairs = levels.merge(levels, on="run").query("usual_x > usual_y")
    gain = ((pairs.y_x - pairs.y_y).abs() / (pairs.usual_x - pairs.usual_y)).groupby(pairs.run).median()
    return gain.index[gain < DEAD_GAIN * gain.median()].to_numpy()


def dead_warning(data: Data, dead: IntArray, unknowns: int) -> list[str]:
    rows = data.standards[data.standards.run.isin(dead)]
    named = [f"{printable(run.time.iloc[0])} ({data.place(run.index.min())})" for _, run in rows.groupby("run")]
    return [
        f"The response is flat in {counted(len(dead), 'dead run')}: {listed(named)}. Such a run is left out, and the "
        f"{counted(unknowns, 'unknown')} read in one show only the prior, flagged dead_run. Read them again."
    ] * bool(len(dead))


def extents(time: FloatArray, run: IntArray) -> tuple[FloatArray, FloatArray]:
    """The first and last of each run's times, which ascend."""
    first, last = (np.unique(order, return_index=True)[1] for order in (run, run[::-1]))
    return time[first], time[::-1][last]


def run_spans(data: Data) -> tuple[FloatArray, FloatArray]:
    """When each run starts and ends, on the data's clock."""
    return extents(data.clock(data.standards.time), data.standards.run.to_numpy())


def run_names(data: Data) -> tuple[pd.Index, pd.Series]:
    """What the table's run column calls each run, and what it says for each row of ``data.unknowns``."""
    names = data.table.run[data.standards.index].groupby(data.standards.run).first()
    return pd.Index(names), data.unknown_readings.groupby("unknown").run.first()


def run_window(data: Data, spec: Spec) -> float:
    """How near to a run an unknown belongs to it, on the data's clock."""
    if spec.run_window is not None:
        return as_clock(data, "run_window", spec.run_window)
    starts = run_spans(data)[0]
    window = WINDOW_SHARE * float(np.median(np.diff(starts))) if len(starts) > 1 else np.inf
    return min(window, LONGEST_WINDOW) if data.dated else window


def runs_of_unknowns(data: Data, spec: Spec) -> IntArray:
    """For each row of ``data.unknowns``, its run; or, past the last run's number, an effect of its own."""
    time = data.clock(data.unknowns.time)
    (starts, ends), window = run_spans(data), run_window(data, spec)
    before = np.searchsorted(starts, time, side="right") - 1
    since = np.where(before >= 0, np.maximum(time - ends[before], 0), np.inf)
    until = np.append(starts, np.inf)[before + 1] - time
    # The margin keeps a tie on one side, whatever the units of time.
    reach = window * (1 + 1e-9)
    earlier, later = (before >= 0) & (since <= reach), np.isfinite(until) & (until <= reach)
    own = len(starts) + np.unique(time, return_inverse=True)[1]
    run = np.where(later & (~earlier | (NEARER * until < since)), before + 1, np.where(earlier, before, own))
    if "run" in data.table:
        names, stated = run_names(data)
        # A name that no standard has is a run too: its unknowns share an effect.
        other = len(starts) + len(time) + pd.factorize(stated, sort=True)[0]
        found = names.get_indexer(stated)
        run = np.where(stated == "", run, np.where(found < 0, other, found))
    return run.astype(np.int64)


def time_warnings(data: Data, standards: pd.DataFrame, breaks: np.ndarray) -> list[str]:
    """Unknowns away from the only run, and breaks that part nothing."""
    time, everything, warnings = data.unknowns.time, data.clock(data.table.time), []
    apart = int((~time.between(standards.time.min(), standards.time.max()) & (data.unknowns.n > 0)).sum())
    if standards.run.nunique() == 1 and apart:
        warnings.append(
            f"A single run says nothing of drift, yet {counted(apart, 'unknown')} lay at another time. No reading "
            "shows how far the curve had moved. Add a second calibration, or give the unknowns the run's time."
        )
    if idle := int(((breaks <= everything.min()) | (breaks > everything.max())).sum()):
        warnings.append(
            f"The record has no readings on one side of {counted(idle, 'break')}. Check the times in breaks."
        )
    return warnings
