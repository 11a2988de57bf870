"""When each run starts and ends, and what it is called. A run is a set of standards that are read together."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data

# In seconds. Dated readings that are further apart are not of one sitting.
ONE_SITTING = 12 * 3600.0


class Runs(NamedTuple):
    """How a record falls into runs, for a model in which that matters.

    Attributes:
        of_unknowns: For each row of ``data.unknowns``, its run; or, past the last run's number, one with no standards.
        window: How near to a run an unknown belongs to it, on the data's clock.
        dead: The runs that the screening has left out.
    """

    of_unknowns: IntArray
    window: float
    dead: IntArray = np.empty(0, dtype=np.int64)


def extents(time: FloatArray, run: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the first and last of each run's times, which ascend."""
    _, first = np.unique(run, return_index=True)
    _, last_from_end = np.unique(run[::-1], return_index=True)
    return time[first], time[::-1][last_from_end]


def run_spans(data: Data) -> tuple[FloatArray, FloatArray]:
    """When each run starts and ends, on the data's clock."""
    return extents(data.clock(data.standards.time), data.standards.run.to_numpy())


def run_names(data: Data) -> tuple[pd.Index, pd.Series]:
    """Return what the table's run column calls each run, and what it says for each row of ``data.unknowns``."""
    standards = data.standards
    monitors_last = standards.iloc[np.argsort(data.is_monitor(standards.index), kind="stable")]
    names = data.table.run[monitors_last.index].groupby(monitors_last.run, sort=False).first().drop_duplicates()
    # A drift monitor's run may have no name of its own. Its number is not text, so no unknown can name it.
    names = [names.get(run, run) for run in np.unique(standards.run)]
    return pd.Index(names, dtype=object), data.unknown_readings.groupby("unknown").run.first()


class Neighbours(NamedTuple):
    """For each unknown: the places of the runs on either side, and the share of the gap between that has passed."""

    before: IntArray
    after: IntArray
    share: FloatArray

    @property
    def nearest(self) -> IntArray:
        return np.where(self.share > 0.5, self.after, self.before)


def last_by(edges: FloatArray, time: FloatArray) -> IntArray:
    """Return the place of the last edge that is no later than each time; or of the first, if there is none."""
    return np.maximum(np.searchsorted(edges, time, side="right") - 1, 0)


def neighbours(data: Data, runs: IntArray, by_name: bool = True) -> Neighbours:
    """Among ``runs``. An unknown within a run belongs wholly to that run, as it does ``by_name`` of the run column."""
    time = data.clock(data.unknowns.time)
    all_starts, all_ends = run_spans(data)
    starts = all_starts[runs]
    ends = all_ends[runs]
    before = last_by(starts, time)
    after = np.minimum(before + 1, len(runs) - 1)
    gap = starts[after] - ends[before]
    share = np.clip((time - ends[before]) / np.where(gap > 0, gap, np.inf), 0, 1)
    if by_name and "run" in data.table:
        names, stated = run_names(data)
        own_run = names[runs].get_indexer(stated)
        is_named = own_run >= 0
        before = np.where(is_named, own_run, before)
        share = np.where(is_named, 0, share)
    return Neighbours(before, after, share)


def nearest_runs(data: Data) -> IntArray:
    """For each row of ``data.unknowns``, the run that it names, or else the nearest. Drift monitors make no run."""
    standards = data.standards
    runs = np.unique(standards.run[~data.is_monitor(standards.index)])
    return np.asarray(runs[neighbours(data, runs).nearest])
