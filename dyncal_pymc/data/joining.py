"""New rows joined to a record, so that one which comes twice counts once."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed, quoted

# A number that has been through a spreadsheet or another CSV writer is the same to this many bits.
BITS = {"time": 48, "x": 40, "y": 40, "x_sd": 40, "y_sd": 40}


class Joined(NamedTuple):
    """The whole record; the row in it of each that was given; those that were new; and any doubt of them."""

    data: Data
    given: NDArray[np.int64]
    added: NDArray[np.int64]
    warnings: list[str]


def _times(old: Data, new: Data) -> pd.Series:
    time, known = new.table.time, old.table.time
    if not new.timed:
        by_number = not old.timed and "run" in old.table and "run" in new.table
        if by_number and all((data.table.run == data.table.time.astype("str")).all() for data in (old, new)):
            return time
        if known.nunique() == 1 and new.table.x.isna().all():
            return pd.Series(known.iloc[0], time.index, known.dtype)
        raise DataError(
            f"{new.source}: the rows have no times, so nothing says how far the curve has drifted. Add a column time"
            f"{'' if old.timed else f', in which the fit so far ends at {known.max()}'}."
        )
    if old.dated != new.dated:
        kinds = ["dates" if data.dated else "numbers" for data in (new, old)]
        raise DataError(f"{new.source}: the times are {kinds[0]}, and the fit's are {kinds[1]}. Give {kinds[1]}.")
    if not old.dated:
        return time
    if (time.dt.tz is None) != (known.dt.tz is None):
        remedy = (
            "Give their zone with timezone= (--timezone)" if time.dt.tz is None else "Give local times with no zone"
        )
        raise DataError(f"{new.source}: of these times and the fit's, only one has a time zone. {remedy}.")
    return time if time.dt.tz is None else time.dt.tz_convert(known.dt.tz)


def _in_the_same_columns(old: Data, new: Data) -> pd.DataFrame:
    table, ours, theirs = new.table.assign(time=_times(old, new)), old.instruments, new.instruments
    if len(ours) > 1 and not theirs:
        raise DataError(f"{new.source}: the fit has several instruments. Name each row's in a column instrument.")
    if len(ours) <= 1 and (len(theirs) > 1 or (ours and theirs and ours != theirs)):
        raise DataError(
            f"{new.source} holds {listed([quoted(name) for name in theirs])}, and the fit is of one instrument"
            f"{f', {quoted(ours[0])}' if ours else ''}. Pick its rows with where= (--where)."
        )
    if len(ours) <= 1:
        table = table.assign(instrument=ours[0]) if ours else table.drop(columns="instrument", errors="ignore")
    if "run" not in old.table:
        if "run" in table and not table.x.notna().any():
            return table.drop(columns="run")
        if "run" in table:
            raise DataError(f"{new.source} names its runs, and the fit's record does not. Give run=False (--run none).")
    elif "run" not in table:
        if table.x.notna().any():
            raise DataError(f"{new.source}: the fit's record names its runs. Name those of the new standards too.")
        return table.assign(run="")
    return table


def _codes(table: pd.DataFrame, names: list[str]) -> NDArray[np.int64]:
    """The same number for rows that agree in these columns."""
    code = np.zeros(len(table), dtype=np.int64)
    for name in (name for name in names if name in table):
        column = table[name]
        if column.dtype.kind == "f":
            fraction, exponent = np.frexp(column.to_numpy())
            column = np.ldexp(np.round(np.ldexp(fraction, BITS[name])), exponent - BITS[name]) + 0.0
        code = pd.factorize(code * (len(table) + 1) + pd.factorize(column)[0] + 1)[0]
    return code


def _occurrences(code: NDArray[np.int64], size: int) -> pd.Index:
    """A key for the first row with each code, the second, and so on: equal replicates are not one reading twice."""
    order, key = np.argsort(code, kind="stable"), code * size
    key[order] += np.arange(len(code)) - np.searchsorted(code[order], code[order])
    return pd.Index(key)


def _altered(old: Data, both: pd.DataFrame, twin: NDArray[np.int64]) -> tuple[int, int] | None:
    """Rows that are sent again with one of them altered are a correction. Its place among the new and the old rows."""
    count, fresh = len(old.table), twin < 0
    stated = _codes(both, ["x_sd", "y_sd"])
    if (changed := ~fresh & (stated[count:] != stated[twin])).any():
        return int(changed.argmax()), int(twin[changed.argmax()])
    if fresh.all() or not fresh.any():
        return None
    moment, clock = _codes(both, ["time", "instrument"]), old.clock(both.time)
    lacking = ~np.isin(np.arange(count), twin) & old.table.y.notna().to_numpy()
    beside = lacking & np.isin(moment[:count], moment[count:][~fresh])
    among = lacking & (clock[:count] >= clock[count:].min()) & (clock[:count] <= clock[count:].max())
    for dropped, alike in ((beside, ["time", "x", "sample"]), (beside, ["time", "y"]), (among, ["x", "y", "sample"])):
        code = _codes(both, ["instrument", *alike])
        if (changed := fresh & np.isin(code[count:], code[:count][dropped])).any():
            return int(changed.argmax()), int((dropped & (code[:count] == code[count + changed.argmax()])).argmax())
    return None


def _repeats(old: Data, new: Data, both: pd.DataFrame, fresh: NDArray[np.bool_]) -> list[str]:
    """A warning of standards that may be the fit's own again, with other digits."""
    count, slot = len(old.table), _codes(both, ["time", "instrument", "x"])
    again = fresh & np.isin(slot[count:], slot[:count][old.table.y.notna()]) & new.table.x.notna().to_numpy()
    return [
        f"The fit has a reading at the same time and value as {counted(int(again.sum()), 'new standard')} "
        f"({listed([new.place(row) for row in new.table.index[again][:20]])} of {new.source}), which counts as a "
        "replicate. If it is the same reading, rounded or corrected, calibrate the record anew."
    ] * bool(again.any())


def _refuse_reused_runs(old: Data, new: Data, added: pd.DataFrame) -> None:
    """Each night's file may call its run 1, which would make them all one run."""
    for name, record in (old.by_instrument or {"": old}).items():
        rows = added[added.x.notna() & (added.instrument == name if name else True)]
        known = record.table.loc[record.standards.index]
        spans = pd.Series(old.clock(known.time)).groupby(known.run.to_numpy()).agg(["min", "max"])
        reach = np.median(np.diff(np.sort(spans["min"]))) / 2 if len(spans) > 1 else float(np.ptp(spans.to_numpy()))
        own, time = spans.reindex(rows.run.to_numpy()), old.clock(rows.time)
        if (far := ((time > own["max"] + reach) | (time < own["min"] - reach)).to_numpy()).any():
            raise DataError(
                f"{new.source}, {new.place(rows.index[far][0])}: the fit has a run {quoted(rows.run[far].iloc[0])} at "
                "another time. Give each run a name of its own."
            )


def join(old: Data, new: Data) -> Joined:
    """Add the rows of ``new`` that ``old`` lacks. The rows of ``old`` keep their numbers."""
    table, count = _in_the_same_columns(old, new), len(old.table)
    both = pd.concat([old.table, table])
    code = _codes(both, ["time", "instrument", "x", "y", "sample"])
    twin = _occurrences(code[:count], len(both)).get_indexer(_occurrences(code[count:], len(both)))
    if altered := _altered(old, both, twin):
        raise DataError(
            f"{new.source}, {new.place(table.index[altered[0]])}: this looks like a correction of a reading that the "
            f"fit has ({old.source}, {old.place(old.table.index[altered[1]])}), and an update only adds readings. "
            "Calibrate the corrected record anew; or, if it is a further reading, give it by itself."
        )
    if "run" in table:
        _refuse_reused_runs(old, new, table[twin < 0])

    rows, fresh = old.table.index.to_numpy(), twin < 0
    given = np.where(fresh, rows.max() + fresh.cumsum(), rows[twin])
    if not fresh.any():
        return Joined(old, given, given[fresh], [])
    index = pd.Index(np.append(rows, given[fresh]), name=old.table.index.name)
    places = pd.Series([f"{new.place(row)} of {new.source}" for row in table.index[fresh]], given[fresh], "str")
    places = places if old.places is None else pd.concat([old.places, places])
    whole = both[np.append(np.ones(count, dtype=bool), fresh)].set_axis(index)
    data = Data(whole, old.source, old.notes, places, old.timed or new.timed)
    return Joined(data, given, given[fresh], _repeats(old, new, both, fresh))
