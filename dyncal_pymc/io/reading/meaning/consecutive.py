"""``consecutive`` and ``skip_first``: neighbouring rows of one label are injections from one vial.

An unknown's injections all get the time of the first that is kept, which makes them its replicates. A standard's keep
their own times. A group ends when anything else that is known of a vial changes, at a rinse, and at a long pause.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.table import OF_AN_UNKNOWN
from dyncal_pymc.errors import counted, listed, quoted

# A gap of so many times the usual one is a pause.
PAUSE = 5
JUDGED_ROWS = 2000


def _in_sequence(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values([name for name in ("instrument", "time") if name in table], kind="stable")


def _differs_from_previous(column: pd.Series) -> BoolArray:
    codes, _ = pd.factorize(column)
    return np.asarray(np.diff(codes, prepend=-2) != 0)


def _follows_a_pause(times: pd.Series) -> BoolArray:
    gaps = times.diff()
    lengths = gaps.dt.total_seconds() if gaps.dtype.kind == "m" else gaps
    return np.asarray(lengths > PAUSE * lengths[lengths > 0].median())


def _groups(rows: pd.DataFrame, marks: pd.DataFrame) -> IntArray:
    """The number of each row's group. ``rows`` are in sequence."""
    starts = _follows_a_pause(rows.time)
    for name in ("instrument", "sample", "x", "run", *OF_AN_UNKNOWN):
        if name in rows:
            starts = starts | _differs_from_previous(rows[name])
    for name in marks:
        starts = starts | _differs_from_previous(marks[name].loc[rows.index])
    if "vial" not in marks:
        starts = starts | ((rows["sample"] == "") & rows.x.isna()).to_numpy()
    return np.asarray(np.cumsum(starts))


def _skip_first(sheet: Sheet, rows: pd.DataFrame, count: int) -> pd.DataFrame:
    """A group that has no more rows than that keeps its last, without a response, so that it is not lost unseen."""
    by_group = rows.groupby("group")
    is_early = by_group.cumcount() < count
    is_spent = is_early & (by_group.cumcount(ascending=False) == 0)
    if is_spent.any():
        labels = listed([quoted(label, 30) for label in rows["sample"][is_spent].unique()])
        sheet.warn(
            f"skip_first leaves no reading of {counted(int(is_spent.sum()), 'group')}. Lower skip_first, or check the "
            f"labels ({labels}; {sheet.row_noun} {listed(rows.index[is_spent])})."
        )
    sheet.notes.append(f"Skipped the first {count} of each group: {counted(int(is_early.sum()), 'row')}.")
    return rows.assign(y=rows.y.mask(is_spent))[~is_early | is_spent]


def with_replicates(sheet: Sheet, table: pd.DataFrame, marks: pd.DataFrame, skip_first: int) -> pd.DataFrame:
    """The table with its groups made replicates. A change in any column of ``marks`` ends a group too."""
    rows = _in_sequence(table)
    if "vial" in marks:
        rows["sample"] = rows["sample"].mask((rows["sample"] == "") & rows.x.isna(), marks.vial)
    rows["group"] = _groups(rows, marks)

    sizes = rows.groupby("group").size()
    each = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    sheet.notes.append(f"Neighbouring rows of one label are replicates: {counted(len(sizes), 'group')} of {each}.")
    if skip_first:
        rows = _skip_first(sheet, rows, skip_first)
    rows["time"] = rows.time.mask(rows.x.isna(), rows.time.groupby(rows.group).transform("first"))
    return rows.drop(columns="group").loc[table.index[table.index.isin(rows.index)]]


def suggest_consecutive(sheet: Sheet, table: pd.DataFrame) -> None:
    """Note unknowns that mostly come several times in a row, as injections do."""
    labels = table["sample"].iloc[:JUDGED_ROWS].to_numpy(dtype=object)
    is_labelled_unknown = np.isnan(table.x.to_numpy()[:JUDGED_ROWS]) & (labels != "")
    repeats = is_labelled_unknown[1:] & (labels[1:] == labels[:-1])
    if 2 * repeats.sum() < is_labelled_unknown.sum() or len(set(labels[1:][repeats])) < 2:
        return
    if _differs_from_previous(table.time.iloc[:JUDGED_ROWS])[1:][repeats].all():
        sheet.notes.append(
            "The same unknown appears in several consecutive rows, and each row gets its own result. If they are "
            "replicates, give consecutive=True (--consecutive)."
        )
