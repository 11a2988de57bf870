"""The unknowns that are in doubt for when they were read: far from any standard, or beside a failed run or a step.

A calibration that failed may mean a bad standard, and then the unknowns near it are right. It may mean a changed
instrument, and then they are wrong. Nothing says which, or when the change came. So the doubt reaches from the good run
before it to the good run after it, and spares only the unknowns that were read with those two.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed, printable
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.record.runs import ONE_SITTING, last_by, neighbours

FAR_FLAG = "far_from_standards"
# An unknown is far if no standard is within so many of the mean times between runs, or lengths of the only run.
FAR_GAPS = 10
# An unknown was read with a run if it lies within this share of the gap beside it.
NEAR_SHARE = 0.1


def far_from_standards(data: Data, standards: pd.DataFrame) -> BoolArray:
    """Return the rows of ``data.unknowns`` that are far in time from these standards, or in a run that has none."""
    known = np.unique(data.clock(standards.time))
    reach = FAR_GAPS * np.ptp(known) / max(standards.run.nunique() - 1, 1)
    if data.dated:
        reach = max(reach, ONE_SITTING)
    time = data.clock(data.unknowns.time)
    before = last_by(known, time)
    after = np.minimum(before + 1, len(known) - 1)
    is_far = np.minimum(np.abs(time - known[before]), np.abs(known[after] - time)) > reach
    if "run" in data.table:
        stated = data.unknown_readings.groupby("unknown").run.first()
        is_far = np.where(stated == "", is_far, ~stated.isin(data.table.run[data.standards.index]))
    return np.asarray(is_far & (data.unknowns.n > 0))


def _runs_of(data: Data, rows: tuple[int, ...]) -> IntArray:
    return np.unique(data.standards.run[list(rows)])


def near_held_out(data: Data) -> BoolArray:
    """Return which of one instrument's ``unknowns`` depend on a calibration that is held out."""
    if not data.decisions.held_out:
        return np.zeros(len(data.unknowns), dtype=bool)
    whole = data.with_held_out
    held = _runs_of(whole, data.decisions.held_out)
    before, after, share = neighbours(whole, np.unique(whole.standards.run))
    follows_one = np.isin(before, held) & (share < 1 - NEAR_SHARE)
    precedes_one = np.isin(after, held) & (share > NEAR_SHARE)
    return follows_one | precedes_one


def near_step(data: Data) -> BoolArray:
    """Return which ``unknowns`` lie in a gap that holds a step. They are read on the curve from before it."""
    if not data.decisions.steps:
        return np.zeros(len(data.unknowns), dtype=bool)
    _, after, share = neighbours(data, np.unique(data.standards.run), by_name=False)
    return np.isin(after, _runs_of(data, data.decisions.steps)) & (share > NEAR_SHARE)


def _named(data: Data, rows: tuple[int, ...]) -> list[str]:
    """Return the runs that hold these rows, the latest first."""
    standards = data.with_held_out.standards
    firsts = standards[standards.index.isin(rows)].drop_duplicates("run")
    return [f"{printable(time)} ({data.place(row)})" for row, time in firsts.time[::-1].items()]


def timing_marks(data: Data, standards: pd.DataFrame) -> dict[str, BoolArray]:
    """Return, for each of the three flags, the rows of one instrument's ``unknowns`` that it applies to."""
    far = far_from_standards(data, standards)
    return {"held_out_calibration": near_held_out(data), "near_step": near_step(data), FAR_FLAG: far}


def timing_findings(data: Data, far_unknowns: int) -> list[Finding]:
    """Return what is said of one instrument's far unknowns, held-out calibrations and steps."""
    findings = []
    if far_unknowns:
        text = (
            f"No standard was read near {counted(far_unknowns, 'unknown')}, flagged {FAR_FLAG}, so it is not known how "
            "far the curve had moved. The intervals allow for usual drift at most. Read standards or a drift monitor "
            "with those samples."
        )
        findings.append(caution(FAR_FLAG, text))
    if data.decisions.held_out:
        runs = _named(data, data.decisions.held_out)
        text = (
            f"Held out {counted(len(runs), 'calibration')} that failed badly. Latest first: {listed(runs, 3)}. "
            "Unknowns near such a calibration are calculated from the good runs and flagged held_out_calibration. "
            "Their results are wrong if the instrument has changed. Check the standards and calibrate again. If a "
            "run is right, send its rows again with admit=True (--admit)."
        )
        findings.append(caution("held_out", text))
    if data.decisions.steps:
        text = (
            "The instrument's response changed in a step, so the curve was restarted. The new curve starts at "
            f"{listed(_named(data, data.decisions.steps), 3)}. Unknowns in the gap before a step are calculated from "
            "the old curve and flagged near_step. Read those samples again."
        )
        findings.append(caution("step", text))
    return findings
