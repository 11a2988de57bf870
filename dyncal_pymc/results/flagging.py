"""How doubts reach the rows of the table of results.

A finding may name a flag and a range of values. Its flag is written into the rows once, when they are read, so a row
that has been reported keeps the doubts of the fit that gave it, whatever later updates find.

A clipped or censored unknown is read as if its response were the limit itself. Its own value is there or anywhere
beyond, so it keeps the nearer end of that interval, and has no estimate.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.findings import Finding

# The flags of such results.
ONE_SIDED = frozenset({"clipped", "censored"})


def one_sided(table: pd.DataFrame, is_one_sided: BoolArray, outward: IntArray, log_x: bool) -> pd.DataFrame:
    """``outward`` is 1 for a row whose value may be higher, −1 if lower, and 0 if either."""
    opened = table.copy()
    opened.loc[is_one_sided, ["estimate", "sd"]] = np.nan
    opened.loc[is_one_sided & (outward >= 0), "upper"] = np.inf
    opened.loc[is_one_sided & (outward <= 0), "lower"] = 0.0 if log_x else -np.inf
    return opened


def with_doubts(flags: Iterable[str], estimates: FloatArray, doubts: Sequence[Finding]) -> list[str]:
    """Return each row's flag, with those of the ``doubts`` that reach its estimate. None reaches an estimate of NaN."""
    marked = list(flags)
    for doubt in doubts:
        for row in np.flatnonzero((estimates >= doubt.low) & (estimates <= doubt.high)):
            if doubt.flag not in marked[row].split():
                marked[row] = f"{marked[row]} {doubt.flag}".strip()
    return marked


def with_flag(flags: pd.Series, applies: BoolArray, flag: str) -> pd.Series:
    """Return the column of flags with one more word in the rows that it ``applies`` to."""
    if not applies.any():
        return flags
    return flags.mask(applies & ~flags.str.contains(flag, regex=False), (flags + f" {flag}").str.strip())
