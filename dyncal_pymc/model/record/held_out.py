"""The unknowns that a held-out calibration or a step leaves in doubt, and the warnings of both.

A calibration that failed may mean a bad standard, and then the unknowns near it are right. It may mean a changed
instrument, and then they are wrong. Nothing says which, or when the change came. So the doubt reaches from the good run
before it to the good run after it, and spares only the unknowns that were read with those two.
"""

import numpy as np

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed, printable
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.record.runs import Neighbours, run_names, run_spans

# An unknown was read with a run if it lies within this share of the gap beside it.
NEAR_SHARE = 0.1


def _neighbours(data: Data) -> Neighbours:
    """By time alone. At either end of the record, the two runs are one."""
    time = data.clock(data.unknowns.time)
    starts, ends = run_spans(data)
    following = np.searchsorted(starts, time, side="right")
    before = np.maximum(following - 1, 0)
    after = np.minimum(following, len(starts) - 1)
    gap = starts[after] - ends[before]
    share = np.clip((time - ends[before]) / np.where(gap > 0, gap, np.inf), 0, 1)
    return Neighbours(before, after, share)


def _runs_of(data: Data, rows: tuple[int, ...]) -> IntArray:
    return np.unique(data.standards.run[list(rows)])


def near_held_out(data: Data) -> BoolArray:
    """Return which of one instrument's ``unknowns`` depend on a calibration that is held out."""
    if not data.decisions.held_out:
        return np.zeros(len(data.unknowns), dtype=bool)
    whole = data.with_held_out
    held = _runs_of(whole, data.decisions.held_out)
    before, after, share = _neighbours(whole)
    follows_one = np.isin(before, held) & (share < 1 - NEAR_SHARE)
    precedes_one = np.isin(after, held) & (share > NEAR_SHARE)
    by_time = follows_one | precedes_one
    if "run" not in data.table:
        return by_time
    names, stated = run_names(whole)
    named = names.get_indexer(stated)
    return np.where(named >= 0, np.isin(named, held), by_time)


def near_step(data: Data) -> BoolArray:
    """Return which ``unknowns`` lie in a gap that holds a step. They are read on the curve from before it."""
    if not data.decisions.steps:
        return np.zeros(len(data.unknowns), dtype=bool)
    _, after, share = _neighbours(data)
    return np.isin(after, _runs_of(data, data.decisions.steps)) & (share > NEAR_SHARE)


def _named(data: Data, rows: tuple[int, ...]) -> list[str]:
    """Return the runs that hold these rows, the latest first."""
    standards = data.with_held_out.standards
    firsts = standards[standards.index.isin(rows)].drop_duplicates("run")
    return [f"{printable(time)} ({data.place(row)})" for row, time in firsts.time[::-1].items()]


def check_held_out(data: Data) -> list[Finding]:
    """Return what is said of one instrument's held-out calibrations and steps."""
    warnings = []
    if data.decisions.held_out:
        runs = _named(data, data.decisions.held_out)
        warnings.append(
            caution(
                "held_out",
                f"Held out {counted(len(runs), 'calibration')} that failed badly. Latest first: {listed(runs, 3)}. "
                "Unknowns near such a calibration are calculated from the good runs and flagged held_out_calibration. "
                "Their results are wrong if the instrument has changed. Check the standards and calibrate again. If a "
                "run is right, send its rows again with admit=True (--admit).",
            )
        )
    if data.decisions.steps:
        runs = _named(data, data.decisions.steps)
        warnings.append(
            caution(
                "step",
                "The instrument's response changed in a step, so the curve was restarted. The new curve starts at "
                f"{listed(runs, 3)}. Unknowns in the gap before a step are calculated from the old curve and flagged "
                "near_step. Read those samples again.",
            )
        )
    return warnings
