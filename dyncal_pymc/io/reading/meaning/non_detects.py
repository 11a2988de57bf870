"""``non_detect``, and cells such as ``<0.05``: readings that say only on which side of a limit the response lies.

The limit goes into ``y`` and the side into ``y_censored``, as ``data/censoring.py`` describes.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.data.censoring import CENSORED, measured
from dyncal_pymc.data.parsing.cells import is_numeric, text_of
from dyncal_pymc.data.parsing.limits import parse_bounds
from dyncal_pymc.data.parsing.numbers import NO_AMPLIFICATION, NOT_DETECTED
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import counted, listed, quoted
from dyncal_pymc.io.reading.options import NONE, ReadOptions, spelled


def _refuse_words(sheet: Sheet, text: pd.Series) -> None:
    """Refuse words for too little. If such readings were dropped, their replicates would read too high."""
    words = [word for word in text.unique() if NOT_DETECTED.fullmatch(word)]
    if words:
        example = spelled("non_detect", ">40" if NO_AMPLIFICATION.fullmatch(words[0]) else "<0.05")
        use = f"To use it, give your method's limit of the response, as in {example}"
        decline = f"To leave such readings out, give {spelled('non_detect', NONE)}"
        sheet.refuse(text, text.isin(words), f"is a non-detect. {use}. {decline}.")


def with_limits(sheet: Sheet, cells: pd.Series, y: pd.Series, options: ReadOptions) -> pd.DataFrame:
    """From a column of ``cells`` and the numbers ``y`` among them: ``y`` with any limits, and then ``y_censored``."""
    if is_numeric(cells) or y.notna().all():
        return pd.DataFrame({"y": y})
    text = text_of(cells[y.isna()])
    if options.non_detect is None:
        _refuse_words(sheet, text)
    bounds = parse_bounds(sheet, text, options.decimal, options.non_detect or NONE).reindex(cells.index)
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
    if non_detect not in (None, NONE) and len(censored) and is_reversed.all():
        sheet.warn(
            f"most measured responses lie beyond the limit non_detect={quoted(non_detect)}. Check the direction of its "
            "sign."
        )
    if len(censored):
        sheet.notes.append(f"In {counted(len(censored), 'reading')}, the response is known only as a limit: {shown}.")
