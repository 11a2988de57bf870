"""New rows for a fit whose times were made up. Their own are made up too, and start from 1 again.

They are moved to follow the fit's. A file that has grown since it was last sent, or that is sent again, is known by its
readings and goes back to where it was, so that ``data.joining`` finds the rows that the fit has.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.data.reading_record import BY_CLOCKS, BY_FILES, BY_ROWS
from dyncal_pymc.data.table import Data
from dyncal_pymc.io.reading.parts.succession import usual_step

# Rows have been sent before if this share of those that overlap agree, and they are so many.
AGREEING_SHARE = 0.8
FEWEST_AGREEING = 3
MOST_TRIED = 50


def _keys(table: pd.DataFrame, offset: float = 0) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([np.round(table.time + offset, 9), table["sample"], table.y])


def _offset_when_last_sent(new: pd.DataFrame, old: pd.DataFrame, starts: tuple[int, ...]) -> float | None:
    """What to add to the new times to put them on the old rows that they repeat, if there are any."""
    new = new.dropna(subset="y").sort_values("time", kind="stable")
    # The first reading may be the very one that has been corrected.
    pairs = new.head(2).merge(old.reset_index(names="row"), on=["sample", "y"], suffixes=("", "_old"))
    known = _keys(old)
    for pair in pairs.tail(MOST_TRIED).iloc[::-1].itertuples():
        offset = pair.time_old - pair.time
        overlap = new[new.time + offset <= old.time.max()]
        agrees = _keys(overlap, offset).isin(known)
        is_whole_update = pair.row in starts and agrees.all() and overlap.time.max() + offset == old.time.max()
        if is_whole_update or (agrees.sum() >= FEWEST_AGREEING and agrees.mean() >= AGREEING_SHARE):
            return offset
    return None


def _offset(new: pd.DataFrame, old: pd.DataFrame, how: str, starts: tuple[int, ...]) -> float:
    sent_before = _offset_when_last_sent(new, old, starts)
    if sent_before is not None:
        return sent_before
    end = old.time.max()
    if how == BY_ROWS:
        return end
    if how == BY_FILES:
        # Unknowns alone are of the last run.
        return end - (0 if new.x.notna().any() else 1)
    return 0 if new.time.min() > end else end + usual_step(old.time) - new.time.min()


def _run_names(table: pd.DataFrame, new: Data, old: pd.DataFrame) -> pd.Series:
    """Each file's run: the fit's own at that time, or else a name that the fit does not have."""
    given = table.run if "run" in table else pd.Series(new.source, table.index)
    fresh = given.mask(given.isin(old.run), given + " #" + table.time.astype("str"))
    return table.time.map(old.groupby("time").run.first()).fillna(fresh).astype("str")


def _way_to_continue(new: Data, old: Data) -> str:
    how = old.reading.made_up_times
    if new.reading.made_up_times == BY_ROWS:
        return "" if old.timed else BY_ROWS
    if how == BY_FILES and not new.timed:
        return BY_FILES
    return BY_CLOCKS if how == BY_CLOCKS and new.timed and not new.dated else ""


def continued(new: Data, old: Data) -> Data:
    """``new`` with its times on the clock of ``old``, if that clock was made up."""
    how = _way_to_continue(new, old)
    if not how:
        return new
    table = new.table
    if how == BY_FILES:
        table = table.assign(time=pd.factorize(table.time)[0] + 1)
    starts = old.decisions.update_starts
    if how == BY_ROWS and len(old.instruments) > 1 and set(new.instruments) <= set(old.instruments) and new.instruments:
        own_rows = dict(iter(table.groupby("instrument")))
        offsets = {name: _offset(rows, old.by_instrument[name].table, how, starts) for name, rows in own_rows.items()}
        table = table.assign(time=table.time + table.instrument.map(offsets))
    else:
        table = table.assign(time=table.time + _offset(table, old.table, how, starts))
    if how == BY_FILES:
        table = table.assign(run=_run_names(table, new, old.table))

    note = f"The times go on from the fit's: these rows are at {table.time.min():g} to {table.time.max():g}."
    return replace(new, table=table, notes=(*new.notes, note), reading=replace(new.reading, continues=True))
