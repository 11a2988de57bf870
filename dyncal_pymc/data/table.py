"""``Data``: the checked table of readings, with its standards sorted into runs and its unknowns grouped.

A row whose ``x`` is known is a reading of a standard, and any other is a reading of an unknown:

    time   x     y      sample
    1      0     0.1               two standards, which make up one run
    1      5     5.2
    1      NaN   3.3    well 7     two readings of one unknown
    1      NaN   3.5    well 7

The rows stay as the source had them. ``standards`` and ``unknowns`` are sorted, so no result depends on that order.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.censoring import CENSORED
from dyncal_pymc.data.from_arrays import SOURCE, table_from_arrays
from dyncal_pymc.data.monitor_runs import monitor_readings, require_monitors, with_monitor_runs
from dyncal_pymc.data.reading_record import BY_ROWS, ReadingRecord
from dyncal_pymc.data.runs import infer_runs, merged_levels
from dyncal_pymc.data.samples import distinct_names, natural_key, natural_ranks, number_samples
from dyncal_pymc.errors import DataError, counted, inert_html, listed, printable, quoted


@dataclass(frozen=True, eq=False)
class Decisions:
    """Rows are those of the record's table.

    Attributes:
        held_out: The standards of failed calibrations. They stay in the table, and no fit uses them.
        steps: For each step in the curve, the first standard after it. The curve starts anew there, as at a break.
        runs: By row, the level ``x`` and the ``run`` of each standard, if known. They hold until a standard is added.
        monitors: The labels of the drift monitors. Their readings count as standards too, at a rough value.
        update_starts: The first row of each update since the last full fit. No row changes a result from before it.
    """

    held_out: tuple[int, ...] = ()
    steps: tuple[int, ...] = ()
    runs: pd.DataFrame | None = None
    monitors: tuple[str, ...] = ()
    update_starts: tuple[int, ...] = ()

    def within(self, rows: pd.Index) -> Self:
        """Return the decisions that concern some rows, such as one instrument's."""
        return replace(
            self,
            held_out=tuple(row for row in self.held_out if row in rows),
            steps=tuple(row for row in self.steps if row in rows),
        )


# The name of an instrument that is fitted by itself. Saved fits hold it too.
ALONE = ""
SECOND = pd.Timedelta(seconds=1)
MOST_DESCRIBED = 20
PLAIN_LABELS = {"x": "value", "y": "response", "time": "time"}
# What a table may say of an unknown beside its readings. Rows that differ in one of these are not replicates.
OF_AN_UNKNOWN = ("dilution", "check_value", "check_sd")
OF_A_READING = ("x_sd", "y_sd", CENSORED, "internal_standard")
# Any other column of the table is a covariate.
COLUMNS = ("time", "x", "y", "sample", "run", "instrument", *OF_A_READING, *OF_AN_UNKNOWN)


def rows_of(instrument: str, table: pd.DataFrame) -> pd.Index:
    """Return the rows of a table that belong to one of ``Data.records``."""
    return table.index if instrument == ALONE else table.index[table.instrument == instrument]


class _Runs(NamedTuple):
    standards: pd.DataFrame
    told_apart_by: str


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Readings of standards and unknowns. Make one with ``read``, ``Data.from_arrays`` or ``example``.

    Attributes:
        table: One reading a row, with columns ``time``, ``x`` (NaN for an unknown), ``y``, ``sample`` and
            perhaps ``run``, ``instrument``, ``x_sd``, ``y_sd``, ``y_censored``, ``internal_standard``,
            ``dilution``, ``check_value``, ``check_sd`` and covariates. Where ``y_censored`` is −1 or 1, ``y`` is a
            limit, and the response lies below or above it.
            The index is the place in the source: a file's line or a DataFrame's row.
        source: What messages call the source.
        notes: What was detected, assumed or left out while reading.
        places: The place in words of each row whose index cannot be that, as in a wide table or after an update.
        timed: Whether the times came from the source, and were not made up because it had none.
        decisions: What a fit's updates have decided about its standards. This is for the package's own use.
        reading: How the source was read. This is for the package's own use too.
    """

    table: pd.DataFrame
    source: str = "the data"
    notes: tuple[str, ...] = field(default=())
    places: pd.Series | None = None
    timed: bool = True
    decisions: Decisions = field(default_factory=Decisions)
    reading: ReadingRecord = field(default_factory=ReadingRecord)

    def require_standards(self) -> None:
        """Refuse a record that has nothing to calibrate with."""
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
        table, notes = table_from_arrays(x, Y, y0, time)
        return Data(table, SOURCE, notes)

    @property
    def dated(self) -> bool:
        """Whether times are dates rather than numbers."""
        return bool(pd.api.types.is_datetime64_any_dtype(self.table.time))

    def label(self, axis: str) -> str:
        """Return what plots and reports call ``"x"``, ``"y"`` or ``"time"``. This is for the package's own use."""
        return self.reading.labels.get(axis, PLAIN_LABELS[axis])

    @property
    def stated_columns(self) -> list[str]:
        """The columns of known uncertainties that the table has."""
        return [name for name in ("x_sd", "y_sd") if name in self.table]

    @property
    def covariates(self) -> list[str]:
        """The columns that were read as covariates."""
        return [name for name in self.table if name not in COLUMNS]

    def with_monitors(self, labels: Iterable[str]) -> Self:
        """Return the record, in which the samples with these labels are drift monitors. For the package's use."""
        labels = tuple(labels)
        if labels == self.decisions.monitors:
            return self
        require_monitors(self.table, labels, self.source)
        return replace(self, decisions=replace(self.decisions, monitors=labels))

    def with_standards(self, kept: pd.DataFrame) -> Self:
        """Return the record with no response for any other of its ``standards``. This is for the package's own use."""
        if len(kept) == len(self.standards):
            return self
        is_left_out = self.table.index.isin(self.standards.index.difference(kept.index))
        table = self.table.assign(y=self.table.y.mask(is_left_out))
        return replace(self, table=table).with_runs(kept[["x", "run"]])

    def with_runs(self, runs: pd.DataFrame | None) -> Self:
        """Return the record with these levels and runs, or with None to find them anew. For the package's use."""
        return self if runs is self.decisions.runs else replace(self, decisions=replace(self.decisions, runs=runs))

    def as_one_delivery(self) -> Self:
        """Return the record as if it all came at once, for a fit that revises every result. For the package's use."""
        if not self.decisions.update_starts:
            return self
        return replace(self, decisions=replace(self.decisions, update_starts=()))

    def is_monitor(self, rows: pd.Index | IntArray) -> BoolArray:
        """Return which of these rows read a drift monitor. This is for the package's own use."""
        if not self.decisions.monitors:
            return np.zeros(len(rows), dtype=bool)
        return np.isin(rows, monitor_readings(self.table, self.decisions.monitors).index)

    @cached_property
    def instruments(self) -> list[str]:
        """The names in the column ``instrument``, if there is one."""
        if "instrument" not in self.table:
            return []
        return sorted(self.table.instrument.unique(), key=natural_key)

    @cached_property
    def by_instrument(self) -> dict[str, "Data"]:
        """Each instrument's own record."""
        if not self.instruments:
            return {}
        tables = dict(iter(self.table.groupby("instrument")))
        records = {}
        for name in self.instruments:
            decisions = self.decisions.within(tables[name].index)
            # Each of several columns of responses is an instrument, which has its header for a name.
            own_response = {"y": name} if name in self.reading.columns.get("y", ()) else {}
            reading = ReadingRecord(labels=self.reading.labels | own_response, fingerprints=self.reading.fingerprints)
            source = f"{self.source} ({quoted(name)})"
            records[name] = Data(tables[name], source, (), self.places, self.timed, decisions, reading)
        return records

    @property
    def records(self) -> dict[str, "Data"]:
        """The records that get a curve each: several instruments' by name, or this one under ``ALONE``."""
        return self.by_instrument if len(self.instruments) > 1 else {ALONE: self}

    @cached_property
    def with_held_out(self) -> "Data":
        """The same record, with any held-out calibrations among its ``standards``."""
        if not self.decisions.held_out:
            return self
        return replace(self, decisions=replace(self.decisions, held_out=()))

    @cached_property
    def origin(self) -> Any:
        """The time of the first standard, or failing that of the first row. It is a number or a ``pd.Timestamp``."""
        is_standard = self.table.x.notna() & self.table.y.notna() & ~self.table.index.isin(self.decisions.held_out)
        if is_standard.any():
            return self.table.time[is_standard].min()
        return self.table.time.min()

    def clock(self, time: pd.Series) -> FloatArray:
        """Times as numbers, counted from the first standard; in seconds if they are dates."""
        elapsed = time - self.origin
        if self.dated:
            elapsed = elapsed / SECOND
        return np.array(elapsed, dtype=float)

    def place(self, row: object) -> str:
        """Return a row as a message names it: ``line 41``."""
        if self.places is not None and row in self.places.index:
            return str(self.places[row])
        return f"{self.table.index.name} {printable(row)}"

    def place_in_source(self, row: object) -> str:
        """Return the same, with the name of its file: ``line 41 of monday.csv``."""
        place = self.place(row)
        return place if self.reading.has_several_files else f"{place} of {self.source}"

    @property
    def _standards_and_monitors(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        used = self.table[~self.table.index.isin(self.decisions.held_out)]
        return used.dropna(subset=["x", "y"]), monitor_readings(used, self.decisions.monitors)

    @cached_property
    def _found_runs(self) -> _Runs:
        rows, monitors = self._standards_and_monitors
        rows = rows.assign(x=merged_levels(rows.x.to_numpy())).sort_values(["time", "x", "y"], kind="stable")
        if rows.empty:
            return _Runs(rows.assign(run=np.zeros(0, dtype=np.int64)), "")
        if "run" in rows:
            run, told_apart_by = pd.factorize(rows.run)[0], "the run column"
        else:
            run, told_apart_by = infer_runs(self.clock(rows.time), rows.x.to_numpy(), self.dated)
        rows = rows.assign(run=run)
        return _Runs(
            rows if monitors.empty else with_monitor_runs(rows, monitors, self.table.get("run")), told_apart_by
        )

    @cached_property
    def standards(self) -> pd.DataFrame:
        """The standards' readings in order of time and value, with runs numbered from 0, instrument by instrument."""
        if len(self.instruments) > 1:
            return pd.concat([data.standards for data in self.by_instrument.values()])
        known = self.decisions.runs
        if known is not None:
            rows = pd.concat(self._standards_and_monitors)
            if rows.index.isin(known.index).all():
                rows = rows.assign(x=known.x[rows.index]).sort_values(["time", "x", "y"], kind="stable")
                return rows.assign(run=pd.factorize(known.run[rows.index])[0])
        return self._found_runs.standards

    @cached_property
    def unknown_readings(self) -> pd.DataFrame:
        """The unknowns' readings, each with its row of ``unknowns`` in the column ``unknown``."""
        rows = self.table[self.table.x.isna()]
        # The last key counts most.
        keys: list[IntArray | FloatArray] = [
            pd.factorize(rows[name], sort=True)[0] for name in reversed(OF_AN_UNKNOWN) if name in rows
        ]
        keys += [natural_ranks(rows[name]) for name in ("instrument", "sample") if name in rows]
        keys.append(self.clock(rows.time))
        order = np.lexsort(keys)
        rows = rows.iloc[order]

        repeats_previous = (rows["sample"] != "").to_numpy(dtype=bool)
        for key in keys:
            repeats_previous = repeats_previous & (np.diff(key[order], prepend=np.nan) == 0)
        return rows.assign(unknown=np.cumsum(~repeats_previous) - 1)

    @cached_property
    def unknowns(self) -> pd.DataFrame:
        """A row for each unknown, with its ``time``, its ``sample``, the number ``n`` of readings and their mean ``y``.

        They are in order of time and label. Rows with the same time and label are readings of one unknown, if one
        instrument took them at one ``dilution``. A row with no label stands alone.
        """
        readings = self.unknown_readings
        unknown = readings.unknown.to_numpy()
        y = readings.y.to_numpy()
        count = np.bincount(unknown, ~np.isnan(y)).astype(np.int64)
        # Summed in order of size, so that the order of the rows cannot change a last digit.
        order = np.lexsort((y, unknown))
        total = np.bincount(unknown[order], np.nan_to_num(y[order]))
        mean = total / np.where(count > 0, count, np.nan)

        first_readings = np.flatnonzero(np.diff(unknown, prepend=-1))
        columns = [name for name in ("time", "instrument", "sample", *OF_AN_UNKNOWN) if name in readings]
        table = readings[columns].iloc[first_readings]
        return table.set_axis(pd.RangeIndex(len(table), name="unknown")).assign(n=count, y=mean)

    @cached_property
    def unknown_names(self) -> NDArray[np.str_]:
        """A distinct name for each unknown: its label, with its time where labels repeat, and then a number."""
        unknowns = self.unknowns
        if self.is_diluted:
            has_company = np.bincount(self.sample_numbers)[self.sample_numbers] > 1
            dilutions = unknowns.dilution.map(" 1/{:g}".format).where(has_company, "")
            unknowns = unknowns.assign(sample=unknowns["sample"] + dilutions.astype("str"))
        return distinct_names(unknowns, by_instrument=len(self.instruments) > 1)

    # The original samples. Without dilutions they are the unknowns themselves. All this is for the package's own use.

    @property
    def is_diluted(self) -> bool:
        return "dilution" in self.table and len(self.unknowns) > 0

    @property
    def has_checks(self) -> bool:
        """Whether any unknown has a stated value to be scored against."""
        return "check_value" in self.table and bool(self.unknowns.check_value.notna().any())

    @cached_property
    def update_numbers(self) -> IntArray:
        """For each of ``unknowns``, the update that brought it: 0 for the first fit."""
        readings = self.unknown_readings
        first_rows = pd.Series(readings.index).groupby(readings.unknown.to_numpy()).min()
        return np.searchsorted(self.decisions.update_starts, first_rows.to_numpy(), side="right")

    @cached_property
    def sample_numbers(self) -> IntArray:
        """For each of ``unknowns``, its row of ``samples``."""
        if not self.is_diluted:
            return np.arange(len(self.unknowns))
        return number_samples(self.unknowns, self.table.dropna(subset="x"), self.update_numbers)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """One row for each result: its first portion's row of ``unknowns``, with the ``n`` readings of them all."""
        if not self.is_diluted:
            return self.unknowns
        _, first = np.unique(self.sample_numbers, return_index=True)
        table = self.unknowns.iloc[first].drop(columns=["y", "dilution"])
        count = np.bincount(self.sample_numbers, self.unknowns.n).astype(np.int64)
        return table.assign(n=count).set_axis(pd.RangeIndex(len(table), name="unknown"))

    @cached_property
    def first_rows(self) -> pd.Index:
        """Return the table's first row for each of ``samples``. Unlike its place among them, no update changes that."""
        readings = self.unknown_readings
        return pd.Index(pd.Series(readings.index).groupby(self.sample_numbers[readings.unknown]).min())

    @cached_property
    def sample_names(self) -> NDArray[np.str_]:
        """As ``unknown_names``, for ``samples``."""
        if not self.is_diluted:
            return self.unknown_names
        return distinct_names(self.samples, by_instrument=len(self.instruments) > 1)

    # In words.

    def describe(self) -> str:
        """Return what the table holds, what was inferred or left out, and any doubt of the reading, in a few lines."""
        return "\n".join([*self.description, *(f"Warning: {warning}" for warning in self.reading.findings)])

    @property
    def description(self) -> list[str]:
        """The lines of ``describe`` but for the warnings, which a fit shows among its own."""
        if len(self.instruments) > 1:
            lines = self._describe_instruments()
        elif self.standards.empty:
            lines = [f"{self.source}: no standards; {self._describe_unknowns()}."]
        else:
            lines = [self._describe_readings(), self._describe_runs()]
        if self.decisions.held_out and len(self.instruments) < 2:
            lines.append(f"Held out: {counted(len(self.decisions.held_out), 'reading')} of failed calibrations.")
        if not self.timed and self.notes:
            lines.append(self._describe_made_up_times())
        return [*lines, *self.notes]

    def _describe_made_up_times(self) -> str:
        if self.reading.made_up_times == BY_ROWS:
            return "Each row's time is its place in the sequence."
        if "run" in self.table or self.reading.continues:
            return "There are no times, so each run's number, or else its place among the runs, is its time."
        return "There is no time column, so all rows are one calibration."

    def _describe_unknowns(self) -> str:
        text = counted(len(self.samples), "unknown")
        if self.has_checks:
            text += f", with {counted(int(self.samples.check_value.count()), 'check')} among them"
        if len(self.samples) < len(self.unknowns):
            text += f"; {np.count_nonzero(np.bincount(self.sample_numbers) > 1):,} read at several dilutions"
        return text

    def _describe_instruments(self) -> list[str]:
        lines = [f"{self.source}: {counted(len(self.instruments), 'instrument')}."]
        for name in self.instruments[:MOST_DESCRIBED]:
            lines.append(" ".join(self.by_instrument[name].description))
        return lines

    def _describe_readings(self) -> str:
        known = self.standards[~self.is_monitor(self.standards.index)]
        levels = [f"{level:g}" for level in np.unique(known.x)]
        return (
            f"{self.source}: {counted(len(known), 'reading')} of standards at {listed(levels, 10)}; "
            f"{self._describe_unknowns()}."
        )

    def _describe_runs(self) -> str:
        sizes = self.standards.groupby("run").size()
        each = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
        runs = f"{counted(len(sizes), 'run')} of {each} readings"
        if len(sizes) == 1:
            return f"{runs}."
        found, told_apart_by = self._found_runs
        return f"{runs}, told apart by {told_apart_by if found.run.equals(self.standards.run) else 'an earlier fit'}."

    def __repr__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        lines = "<br>".join(escape(line) for line in self.describe().splitlines())
        return inert_html(f"<p>{lines}</p>{self.table.to_html(max_rows=10)}")
