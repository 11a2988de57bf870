"""A check that ``x`` holds the standards' true values, and not the instrument's own results.

Many exports have a column of concentrations that the instrument worked out from its own curve. Read as ``x``, it
makes every row a standard that lies perfectly on that curve.
"""

import pandas as pd

FEWEST_ROWS = 30
DISTINCT_SHARE = 0.8


def back_calculated_notes(table: pd.DataFrame) -> list[str]:
    """A note for the user, if the column ``x`` looks like such results."""
    if len(table) <= FEWEST_ROWS or table.x.isna().any() or table.x.nunique() <= DISTINCT_SHARE * len(table):
        return []
    return [
        "Nearly every row has a different x, and no row is an unknown. If column x holds results calculated by the "
        "instrument, give the standards' true values by label."
    ]
