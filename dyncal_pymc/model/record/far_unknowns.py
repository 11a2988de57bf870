"""The flag ``far_from_standards``: an unknown whose interval rests on the prior of the drift, and not on readings."""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.record.runs import last_by

FAR_FLAG = "far_from_standards"
# An unknown is far if no standard is within so many of the mean times between runs, or lengths of the only run.
FAR_GAPS = 10
# In seconds. Dated readings this close are of one sitting.
ONE_SITTING = 12 * 3600.0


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


def check_far(is_far: BoolArray) -> list[Finding]:
    if not is_far.any():
        return []
    text = (
        f"No standard was read near {counted(int(is_far.sum()), 'unknown')}, flagged {FAR_FLAG}, so it is not known "
        "how far the curve had moved. The intervals allow for usual drift only. Read standards or a drift monitor "
        "with those samples."
    )
    return [caution(FAR_FLAG, text)]
