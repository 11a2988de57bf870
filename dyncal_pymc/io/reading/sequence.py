"""What a lab did to its vials: it diluted them, added an internal standard, and read each several times."""

import re

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.parsing.numbers import parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import bare_header, is_empty, is_numeric, text_of
from dyncal_pymc.data.table import OF_AN_UNKNOWN
from dyncal_pymc.errors import counted, listed, quoted

_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
# A gap of so many times the usual one is a pause.
PAUSE = 5
# A table may leave its replicates blank if this share of the standards are followed by blank rows.
FOLLOWED_SHARE = 0.6
JUDGED_ROWS = 500
# What replicates have in common.
FILLED_ROLES = ("sample", "x", "x_sd", "role", "dilution", "vial", "time", "run", "instrument")


def written_dilutions(cells: pd.Series) -> pd.Series:
    """Return the factor of each cell that spells one out, as 1/50, 1:50, 1 in 50, 50x and 50-fold do, or NaN."""
    if is_numeric(cells):
        return pd.Series(np.nan, cells.index)
    codes, distinct = pd.factorize(text_of(cells))
    text = pd.Series(distinct).str.lower()
    parts = text.str.extract(rf"^({_NUMBER}) ?(?:/|:|in) ?({_NUMBER})$").astype(float).replace(0, np.nan)
    folds = text.str.extract(rf"^(?:[x×] ?({_NUMBER})|({_NUMBER}) ?-?(?:x|×|fold))$").astype(float)
    # Some write 50:1 for 1:50.
    factors = (parts.max(axis=1, skipna=False) / parts.min(axis=1, skipna=False)).fillna(folds.max(axis=1))
    return factors.mask(text.isin(["neat", "undiluted", "no"]), 1.0).take(codes).set_axis(cells.index)


def add_dilutions(sheet: Sheet, table: pd.DataFrame) -> None:
    """Give the table its column ``dilution``. A standard's value is that of what was read, unless all are one stock."""
    cells = sheet.column("dilution")
    written = written_dilutions(cells)
    numbers = parse_numbers(sheet, cells[written.isna()])
    is_share = (numbers < 1).any() and not (numbers > 1).any()
    factors = written.fillna(numbers)
    sheet.refuse(cells, factors <= 0, "cannot be a dilution. Give a factor such as 10, or 1/10.")
    if is_share and not re.search("fac|mult|fold|^df$|faktor", bare_header(str(cells.name))):
        share = numbers.min()
        sheet.warn(
            "dilution_as_share",
            f"column {quoted(cells.name)} is read as the fraction of sample in the dilution, so {share:g} multiplies a "
            f"result by {1 / share:g}. To confirm this, write 1/{1 / share:g}. If the numbers are factors, name the "
            'column "dilution factor".',
        )
        factors = written.fillna(1 / numbers)
    factors = factors.fillna(1.0).loc[table.index]
    sheet.notes.append(f"Results are for the original samples, corrected for the dilutions in {quoted(cells.name)}.")

    of_standards = factors[table.x.notna() & (not sheet.roles["standards"])]
    if table.x.nunique() == 1 and of_standards.nunique() > 1:
        for name in {"x", "x_sd"} & set(table):
            table[name] /= factors
        sheet.notes.append("The standards are dilutions of one stock, so its value is divided by their dilutions.")
    elif (of_standards != 1).any():
        sheet.notes.append("The standards' values are used as written, without correction for their dilutions.")
    table["dilution"] = factors.where(table.x.isna(), 1.0)


def divide_by_internal_standard(sheet: Sheet, table: pd.DataFrame) -> None:
    """Make the response a ratio. A row whose internal standard is missing, or not above zero, then has none."""
    table["internal_standard"] = response = parse_numbers(sheet, sheet.column("internal_standard"), "y")
    for name in {"y", "y_sd"} & set(table):
        table[name] /= response.where(response > 0)
    sheet.notes.append(f"The response is the ratio to the internal standard, {quoted(response.name)}.")


def _are_empty(sheet: Sheet, *roles: str) -> BoolArray:
    columns = [is_empty(sheet.column(position)) for position in sheet.playing(*roles)]
    return np.all([np.ones(len(sheet.cells), dtype=bool), *columns], axis=0)


def _leaders(sheet: Sheet, is_blank: BoolArray) -> IntArray:
    """Return the position of the row that each row repeats. After a gap in the lines, that is not known: −1."""
    follows_gap = np.diff(sheet.cells.index, prepend=-2) != 1
    start = np.maximum.accumulate(np.where(~is_blank | follows_gap, np.arange(len(is_blank)), 0))
    return np.where(is_blank[start], -1, start)


def _refuse_blank_replicates(sheet: Sheet) -> None:
    """Refuse a table in which most standards are followed by rows that could be their replicates or unknowns."""
    is_blank = _are_empty(sheet, "sample", "role", "x")
    if not is_blank.any():
        return
    is_standard = ~_are_empty(sheet, "x") if sheet.roles["x"] else ~is_blank
    leader = _leaders(sheet, is_blank)
    repeats = is_blank & (leader >= 0) & is_standard[leader] & ~_are_empty(sheet, "y")
    if sheet.roles["time"]:
        # After a standard with no label, a row that has a time of its own is an ordinary unknown.
        times = text_of(sheet.column(sheet.roles["time"][-1])).to_numpy()
        repeats &= (times == "") | (times == times[leader]) | ~_are_empty(sheet, "sample")[leader]
    followed = np.unique(leader[repeats])
    levels = sheet.column("x" if sheet.roles["x"] else "sample").iloc[followed].nunique()
    sheet.refuse(
        sheet.column("y"),
        repeats & (levels > 1 and len(followed) >= FOLLOWED_SHARE * is_standard.sum()),
        "has no label and no value, as do the rows after most standards. If such rows repeat the row above, give "
        "fill_down=True (--fill-down). If they are unknowns, give fill_down=False (--no-fill-down).",
    )


def filled_down(sheet: Sheet) -> Sheet:
    """Return the sheet with each replicate's blank cells filled from the row above, as plate readers leave them."""
    if sheet.options.fill_down is False or not sheet.playing("sample", "x"):
        return sheet
    if sheet.options.fill_down is None:
        _refuse_blank_replicates(sheet.keeping(slice(JUDGED_ROWS)))
        return sheet
    is_blank = _are_empty(sheet, "sample", "role", "x")
    if sheet.roles["x"] and sheet.playing("sample", "role"):
        x = text_of(sheet.column("x"))
        is_blank |= _are_empty(sheet, "sample", "role") & (x == x.shift()).to_numpy()
    leader = _leaders(sheet, is_blank)
    if len(orphans := sheet.cells.index[leader < 0]):
        sheet.warn(
            "nothing_to_fill_from",
            f"there is no labelled row directly above {counted(len(orphans), 'blank row')}, so such a row is read as "
            f"an unknown. Add the label ({sheet.row_noun} {listed(orphans)}).",
        )
    for position in sheet.playing(*FILLED_ROLES):
        cells = sheet.column(position)
        is_wanting = is_blank & (leader >= 0) & is_empty(cells)
        nearest_above = np.maximum.accumulate(np.where(is_wanting, 0, np.arange(len(cells))))
        sheet = sheet.with_column(position, cells.iloc[nearest_above])
    sheet.notes.append("Rows with no label and no value are replicates of the row above.")
    return sheet


def _groups(rows: pd.DataFrame, marks: pd.DataFrame) -> pd.Series:
    """Number the groups of rows that are in sequence. One ends at a pause, or when anything known of a vial changes."""
    gaps = rows.time.diff()
    lengths = gaps.dt.total_seconds() if gaps.dtype.kind == "m" else gaps
    starts = lengths > PAUSE * lengths[lengths > 0].median()
    known = [rows[name] for name in ("instrument", "sample", "x", "run", *OF_AN_UNKNOWN) if name in rows]
    for column in (*known, *(marks[name].loc[rows.index] for name in marks)):
        starts |= np.diff(pd.factorize(column)[0], prepend=-2) != 0
    if "vial" not in marks:
        starts |= (rows["sample"] == "") & rows.x.isna()
    return starts.cumsum()


def with_replicates(sheet: Sheet, table: pd.DataFrame, marks: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each unknown's neighbouring rows at one time. A change in ``marks`` ends a group too."""
    rows = table.sort_values([name for name in ("instrument", "time") if name in table], kind="stable")
    if "vial" in marks:
        rows["sample"] = rows["sample"].mask((rows["sample"] == "") & rows.x.isna(), marks.vial)
    group = _groups(rows, marks)
    sizes = group.value_counts()
    each = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    sheet.notes.append(f"Neighbouring rows of one label are replicates: {counted(len(sizes), 'group')} of {each}.")

    if skipped := sheet.options.skip_first:
        is_early = group.groupby(group).cumcount() < skipped
        # A group that has no more rows keeps its last, without a response, so that it is not lost unseen.
        is_spent = is_early & ~group.duplicated(keep="last")
        if is_spent.any():
            labels = listed([quoted(label, 30) for label in rows["sample"][is_spent].unique()])
            sheet.warn(
                "all_skipped",
                f"skip_first leaves no reading of {counted(int(is_spent.sum()), 'group')}. Lower skip_first, or check "
                f"the labels ({labels}; {sheet.row_noun} {listed(rows.index[is_spent])}).",
            )
        sheet.notes.append(f"Skipped the first {skipped} of each group: {counted(int(is_early.sum()), 'row')}.")
        rows = rows.assign(y=rows.y.mask(is_spent))[~is_early | is_spent]
    rows["time"] = rows.time.mask(rows.x.isna(), rows.time.groupby(group).transform("first"))
    return rows.loc[table.index[table.index.isin(rows.index)]]


def suggest_options(sheet: Sheet, table: pd.DataFrame) -> None:
    """Note unknowns that come several times in a row, and standards that come again in a table with no times."""
    head = table.iloc[:JUDGED_ROWS]
    labels = head["sample"].where(head.x.isna() & (head["sample"] != ""))
    repeats = (labels == labels.shift()) & (head.time != head.time.shift())
    if sheet.options.consecutive is None and 2 * repeats.sum() >= labels.count() and labels[repeats].nunique() > 1:
        sheet.notes.append(
            "The same unknown appears in several consecutive rows, and each row gets its own result. If they are "
            "replicates, give consecutive=True (--consecutive)."
        )
    has_no_order = not (sheet.playing("time", "run", "instrument") or sheet.options.in_order)
    if has_no_order and sheet.options.time is None and (head.x.isna().cumsum().groupby(head.x).nunique() > 1).any():
        sheet.notes.append(
            "Standards are repeated after unknowns. If the rows are in order, give in_order=True (--in-order)."
        )
