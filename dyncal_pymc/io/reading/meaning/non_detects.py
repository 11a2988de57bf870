"""``non_detect``, and cells such as ``<0.05``: readings that say only on which side of a limit the response lies.

The limit goes into ``y`` and the side into ``y_censored``, as ``data/censoring.py`` describes.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.data.censoring import CENSORED, measured
from dyncal_pymc.data.parsing.cells import is_numeric, text_of
from dyncal_pymc.data.parsing.limits import NO_AMPLIFICATION, parse_bounds
from dyncal_pymc.data.parsing.numbers import DECIMAL_COMMA_NOTE
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import counted, listed, quoted
from dyncal_pymc.io.reading.options import ReadOptions

LAST_CYCLE_NOTE = (
    "A well that did not amplify has no reading, which makes its replicates read too high. Give the last cycle, as "
    'non_detect=">40" (--non-detect ">40").'
)


def with_limits(sheet: Sheet, cells: pd.Series, y: pd.Series, options: ReadOptions) -> pd.DataFrame:
    """From a column of ``cells`` and the numbers ``y`` among them: ``y`` with any limits, and then ``y_censored``."""
    if is_numeric(cells) or y.notna().all():
        return pd.DataFrame({"y": y})
    mark = options.decimal or ("," if DECIMAL_COMMA_NOTE in sheet.notes or sheet.separator == ";" else ".")
    bounds = parse_bounds(cells, y, mark, options.non_detect)
    if options.non_detect is None and LAST_CYCLE_NOTE not in sheet.notes:
        words = text_of(cells[y.isna()]).unique()
        if any(NO_AMPLIFICATION.fullmatch(word.lower()) for word in words):
            sheet.notes.append(LAST_CYCLE_NOTE)
    if bounds.side.isna().all():
        return pd.DataFrame({"y": y})
    return pd.DataFrame({"y": y.fillna(bounds.limit), CENSORED: bounds.side})


def add_stated_sides(sheet: Sheet, table: pd.DataFrame, sides: pd.Series) -> None:
    """From a table's own column ``y_censored``."""
    is_wrong = sides.notna() & ~sides.isin([-1, 0, 1])
    sheet.refuse_any(
        sides,
        is_wrong,
        "is not a censoring code. Give -1 if the response is below y, or 1 if it is above. Otherwise leave the cell "
        "empty.",
    )
    sides = sides.where(sides != 0)
    if sides.notna().any():
        table[CENSORED] = sides.fillna(table.get(CENSORED, np.nan))


def note_limits(sheet: Sheet, table: pd.DataFrame, non_detect: str | None) -> None:
    if CENSORED not in table:
        return
    censored = table.dropna(subset=["y", CENSORED])
    bounds = censored[[CENSORED, "y"]].drop_duplicates().itertuples(index=False)
    shown = listed([f"{'above' if side > 0 else 'below'} {limit:g}" for side, limit in bounds], 4)
    typical = measured(table).y.median()
    is_reversed = censored[CENSORED] * (typical - censored.y) > 0
    if non_detect is not None and len(censored) and is_reversed.all():
        sheet.warn(
            f"most measured responses lie beyond the limit non_detect={quoted(non_detect)}. Check the direction of its "
            "sign."
        )
    if len(censored):
        sheet.notes.append(f"In {counted(len(censored), 'reading')}, the response is known only as a limit: {shown}.")
