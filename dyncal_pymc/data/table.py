"""``Data``: the checked table of readings, with its standards sorted into runs and its unknowns grouped."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dyncal_pymc.data.runs import infer_runs
from dyncal_pymc.errors import DataError, counted, inert_html, listed, printable, quoted

SECOND = pd.Timedelta(seconds=1)
MOST_DESCRIBED = 20


def _natural(label: str) -> str:
    """A key that puts u2 before u10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label) + "\x01" + label


def _ranks(labels: pd.Series) -> NDArray[np.int64]:
    code, distinct = pd.factorize(labels)
    return np.argsort(np.argsort(np.array([_natural(label) for label in distinct], dtype=object)))[code]


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Readings of standards and unknowns. Make one with ``read``, ``Data.from_arrays`` or ``example``.

    Attributes:
        table: One reading a row, with columns ``time``, ``x`` (NaN for an unknown), ``y``, ``sample`` and
            perhaps ``run``, ``instrument``, ``x_sd`` and ``y_sd``.
            The index is the place in the source: a file's line or a DataFrame's row.
        source: What messages call the source.
        notes: What was detected, assumed or left out while reading.
        places: The place in words of each row whose index cannot be that, as in a wide table or after an update.
        timed: Whether the times came from the source, and were not made up for want of any.
    """

    table: pd.DataFrame
    source: str = "the data"
    notes: tuple[str, ...] = field(default=())
    places: pd.Series | None = None
    timed: bool = True

    def require_standards(self) -> None:
        if not len(self.standards):
            raise DataError(
                f"{self.source}: there are no standards. A standard is a row with a known value in x and a "
                "response in y; x is empty only for an unknown."
            )

    @staticmethod
    def from_arrays(x: ArrayLike, Y: ArrayLike, y0: ArrayLike | None = None, time: ArrayLike | None = None) -> "Data":
        """Data in the paper's shapes. NaN marks a reading that was not taken.

        Args:
            x: The standards' values, shaped (r,).
            Y: Their responses in each calibration, (T, r), or (r,) for a single one.
            y0: An unknown's response at each calibration, (T,), or (T, n) with replicates.
            time: The calibrations' times, (T,). By default 1, 2, …, T.

        >>> Data.from_arrays([0, 5, 10], [[0.1, 4.9, 10.2], [0.2, 5.2, 10.1]], [3.3, 7.1]).unknowns.y.tolist()
        [3.3, 7.1]
        """
        from dyncal_pymc.data.arrays import long_table
        from dyncal_pymc.io.reading.reader import read_frame

        return read_frame(long_table(x, Y, y0, time), "the arrays")

    @property
    def dated(self) -> bool:
        """Whether times are dates rather than numbers."""
        return bool(pd.api.types.is_datetime64_any_dtype(self.table.time))

    @property
    def stated_columns(self) -> list[str]:
        """The columns of known uncertainties that the table has."""
        return [name for name in ("x_sd", "y_sd") if name in self.table]

    @cached_property
    def instruments(self) -> list[str]:
        """The names in the column ``instrument``, if there is one."""
        return sorted(self.table.instrument.unique(), key=_natural) if "instrument" in self.table else []

    @cached_property
    def by_instrument(self) -> dict[str, "Data"]:
        """Each instrument's own record."""
        tables = dict(iter(self.table.groupby("instrument"))) if self.instruments else {}
        return {
            name: Data(tables[name], f"{self.source} ({quoted(name)})", (), self.places, self.timed)
            for name in self.instruments
        }

    @cached_property
    def origin(self) -> Any:
        """The time of the first standard."""
        read = self.table.x.notna() & self.table.y.notna()
        return (self.table.time[read] if read.any() else self.table.time).min()

    def clock(self, time: pd.Series) -> NDArray[np.float64]:
        """Times as numbers, counted from the first standard; in seconds if they are dates."""
        elapsed = time - self.origin
        return np.array(elapsed / SECOND if self.dated else elapsed, dtype=float)

    def place(self, row: object) -> str:
        """A row as a message names it: ``line 41``."""
        if self.places is not None and row in self.places.index:
            return str(self.places[row])
        return f"{self.table.index.name} {printable(row)}"

    @cached_property
    def _runs(self) -> tuple[pd.DataFrame, str]:
        if len(self.instruments) > 1:
            return pd.concat([data.standards for data in self.by_instrument.values()]), ""
        rows = self.table.dropna(subset=["x", "y"]).sort_values(["time", "x", "y"], kind="stable")
        if "run" in rows or rows.empty:
            return rows.assign(run=pd.factorize(rows.get("run", rows.x))[0]), "the run column"
        run, how = infer_runs(self.clock(rows.time), rows.x.to_numpy())
        return rows.assign(run=run), how

    @property
    def standards(self) -> pd.DataFrame:
        """The standards' readings in order of time and value, with runs numbered from 0, instrument by instrument."""
        return self._runs[0]

    @cached_property
    def unknown_readings(self) -> pd.DataFrame:
        """The unknowns' readings, each with its row of ``unknowns`` in the column ``unknown``."""
        rows = self.table[self.table.x.isna()]
        keys = [_ranks(rows[name]) for name in ("instrument", "sample") if name in rows]
        order = np.lexsort((*keys, time := self.clock(rows.time)))
        rows, same = rows.iloc[order], [np.diff(key[order], prepend=np.nan) == 0 for key in (*keys, time)]
        replicate = np.all(same, axis=0) & (rows["sample"] != "").to_numpy(dtype=bool)
        return rows.assign(unknown=np.cumsum(~replicate) - 1)

    @cached_property
    def unknowns(self) -> pd.DataFrame:
        """One row an unknown, by time and then label: ``time``, ``sample``, ``n`` readings and their mean ``y``.

        Rows with the same time and label are readings of one unknown, if one instrument took them. A row with no
        label stands alone.
        """
        readings = self.unknown_readings
        unknown, y = readings.unknown.to_numpy(), readings.y.to_numpy()
        first = np.flatnonzero(np.diff(unknown, prepend=-1))
        # Summed in order of size, so that the order of the rows cannot change a last digit.
        order = np.lexsort((y, unknown))
        n = np.bincount(unknown, ~np.isnan(y)).astype(np.int64)
        mean = np.bincount(unknown[order], np.nan_to_num(y[order])) / np.where(n > 0, n, np.nan)
        named = readings[[name for name in ("time", "instrument", "sample") if name in readings]].iloc[first]
        return named.set_axis(pd.RangeIndex(len(first), name="unknown")).assign(n=n, y=mean)

    @cached_property
    def unknown_names(self) -> NDArray[np.str_]:
        """A distinct name for each unknown: its label, with its time where labels repeat, and then a number."""
        names, times = self.unknowns["sample"].map(printable).astype("str"), self.unknowns.time.astype("str")
        names = names.mask(names == "", times)
        names = names.mask(names.duplicated(keep=False) & (names != times), names + " @ " + times)
        if len(self.instruments) > 1:
            for name, data in self.by_instrument.items():
                names[self.unknowns.instrument == name] = [f"{printable(name)}: {own}" for own in data.unknown_names]
        while (repeated := names.duplicated(keep=False)).any():
            names = names.mask(repeated, names + " #" + (names.groupby(names).cumcount() + 1).astype("str"))
        return np.array(names, dtype=str)

    def describe(self) -> str:
        """What the table holds, and what was inferred or left out, in a few lines."""
        if len(self.instruments) > 1:
            own = [data.describe().replace("\n", " ") for data in list(self.by_instrument.values())[:MOST_DESCRIBED]]
            return "\n".join([f"{self.source}: {counted(len(self.instruments), 'instrument')}.", *own, *self.notes])
        standards, how = self._runs
        if standards.empty:
            return "\n".join([f"{self.source}: no standards; {counted(len(self.unknowns), 'unknown')}.", *self.notes])
        levels = [f"{level:g}" for level in np.unique(standards.x)]
        sizes = standards.groupby("run").size()
        each = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
        runs = f"{counted(len(sizes), 'run')} of {each} readings"
        lines = [
            f"{self.source}: {counted(len(standards), 'reading')} of standards at {listed(levels, 10)}; "
            f"{counted(len(self.unknowns), 'unknown')}.",
            f"{runs}, told apart by {how}." if len(sizes) > 1 else f"{runs}.",
        ]
        return "\n".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        lines = "<br>".join(escape(line) for line in self.describe().splitlines())
        return inert_html(f"<p>{lines}</p>{self.table.to_html(max_rows=10)}")
