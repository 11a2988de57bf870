"""What the instrument read just before each reading, which is what carry-over comes from.

Readings are in order of time, and at one time in the order of the table. The one before is not known for the first
reading, after a row with no response, or after a pause, in which the instrument may have been rinsed or used.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data

# A pause is so many times the usual gap between two times.
PAUSE = 10.0


def previous_responses(data: Data) -> pd.Series:
    """For each row of the table, in the user's units, or NaN if it is not known."""
    table = data.table.sort_values("time", kind="stable")
    time = data.clock(table.time)
    gaps = np.diff(time, prepend=time[0])
    if not gaps.any():
        return table.y.shift()
    follows_pause = gaps > PAUSE * np.median(gaps[gaps > 0])
    if (gaps == 0).mean() > 0.5 and table.groupby("time").x.nunique().max() > 1:
        # A whole sequence has one time, such as its date, so each new time starts another sequence.
        follows_pause |= (gaps > 0) & (np.append(gaps[1:], 1) == 0)
    return table.y.shift().mask(follows_pause)
