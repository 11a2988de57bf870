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
from dyncal_pymc.io.reading.row_times import ONE_CALIBRATION_NOTE

# Rows have been sent before if this share of those that overlap agree, and they are so many.
AGREEING_SHARE = 0.8
FEWEST_AGREEING = 3
MOST_TRIED = 50


def _with_stems(table: pd.DataFrame) -> pd.DataFrame:
    """``stem`` is the label without any name of a file that was added to tell it from another."""
    return table.assign(stem=table["sample"].str.replace(r" \(.*\)$", "", regex=True))


def _keys(table: pd.DataFrame, offset: float = 0) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([np.round(table.time + offset, 9), table.stem, table.y])


def _offset_when_last_sent(new: pd.DataFrame, old: pd.DataFrame) -> float | None:
    """What to add to the new times to put them on the old rows that they repeat, if there are any."""
    new = _with_stems(new.dropna(subset="y").sort_values("time", kind="stable"))
    old = _with_stems(old.dropna(subset="y"))
    # The first reading may be the very one that has been corrected.
    pairs = new.head(2).merge(old, on=["stem", "y"], suffixes=("", "_old"))
    known = _keys(old)
    for pair in pairs.tail(MOST_TRIED).iloc[::-1].itertuples():
        offset = pair.time_old - pair.time
        agrees = _keys(new[new.time + offset <= old.time.max()], offset).isin(known)
        # A lone reading may well equal an earlier one by chance.
        is_all_again = agrees.sum() == len(new) and (len(new) > 1 or pair.time_old == old.time.max())
        if is_all_again or (agrees.sum() >= FEWEST_AGREEING and agrees.mean() >= AGREEING_SHARE):
            return offset
    return None


def _offset_to_follow(new: pd.DataFrame, old: pd.DataFrame, how: str) -> float:
    end = old.time.max()
    if how == BY_ROWS:
        return end
    if how == BY_FILES:
        # Unknowns alone are of the last run.
        return end - (0 if new.x.notna().any() else 1)
    return 0 if new.time.min() > end else end + usual_step(old.time) - new.time.min()


def _labels_as_before(new: pd.DataFrame, old: pd.DataFrame) -> pd.Series:
    """A row that is sent again takes the label that it has in the fit, which may name its file."""
    old = _with_stems(old)
    labels = pd.Series(old["sample"].array, _keys(old))
    found = labels[~labels.index.duplicated(keep=False)].reindex(_keys(_with_stems(new)))
    return pd.Series(found.array, new.index).fillna(new["sample"])


def _moved(new: pd.DataFrame, old: pd.DataFrame, how: str, source: str) -> pd.DataFrame:
    """The new rows on the old ones' clock. An unknown that would pass for a replicate gains its file's name."""
    offset = _offset_when_last_sent(new, old)
    if offset is not None:
        new = new.assign(time=new.time + offset)
        return new.assign(sample=_labels_as_before(new, old)) if how == BY_FILES else new
    new = new.assign(time=new.time + _offset_to_follow(new, old, how))
    taken = _with_stems(old[old.x.isna() & (old.time == new.time.min())])
    clashes = new.x.isna() & (new["sample"] != "") & new["sample"].isin(taken.stem)
    return new.assign(sample=new["sample"].mask(clashes, new["sample"] + f" ({source})"))


def _run_names(table: pd.DataFrame, new: Data, old: pd.DataFrame) -> pd.Series:
    """Each file's run: the fit's own at that time, or else a name that the fit does not have."""
    given = table.run if "run" in table else pd.Series(new.source, table.index)
    fresh = given.mask(given.isin(old.run), given + " #" + table.time.astype("str"))
    return table.time.map(old.groupby("time").run.first()).fillna(fresh).astype("str")


def _is_a_further_run(new: Data, old: Data) -> bool:
    """For a fit that began as one file with no times. Unknowns alone are simply more of its only calibration."""
    if old.timed or old.reading.made_up_times or "run" in old.table or not new.reading.is_from_files:
        return False
    names_runs = bool(new.reading.columns.get("run"))
    return not names_runs and bool(new.table.x.notna().any() or old.table.time.nunique() > 1)


def _way_to_continue(new: Data, old: Data) -> str:
    how = old.reading.made_up_times
    if new.reading.made_up_times == BY_ROWS:
        return "" if old.timed else BY_ROWS
    if not new.timed:
        return BY_FILES if how == BY_FILES or _is_a_further_run(new, old) else ""
    return BY_CLOCKS if how == BY_CLOCKS and not new.dated else ""


def continued(new: Data, old: Data) -> Data:
    """``new`` with its times on the clock of ``old``, if that clock was made up."""
    how = _way_to_continue(new, old)
    if not how:
        return new
    table = new.table
    if how == BY_FILES:
        table = table.assign(time=pd.factorize(table.time)[0] + 1)
    if how == BY_ROWS and new.instruments and set(new.instruments) <= set(old.instruments):
        own_rows = table.groupby("instrument")
        table = pd.concat(_moved(rows, old.by_instrument[name].table, how, new.source) for name, rows in own_rows)
        table = table.loc[new.table.index]
    else:
        table = _moved(table, old.table, how, new.source)
    if how == BY_FILES and "run" in old.table:
        table = table.assign(run=_run_names(table, new, old.table))
    elif how == BY_FILES:
        table = table.drop(columns="run", errors="ignore")

    note = (
        f"The times continue from the end of the fit: these rows are at {table.time.min():g} to {table.time.max():g}."
    )
    notes = (*(each for each in new.notes if each != ONE_CALIBRATION_NOTE), note)
    return replace(new, table=table, notes=notes, reading=replace(new.reading, continues=True))
