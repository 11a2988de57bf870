"""New rows joined to a record, so that one which comes twice counts once.

A lab often sends the whole growing file each night. A new row that equals an old one is therefore that same reading,
and is not added. A row that nearly equals one is probably a correction, which an update cannot make, and is refused.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.censoring import censored_sides
from dyncal_pymc.data.reading_record import ReadingRecord, shown_together
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed, quoted
from dyncal_pymc.findings import Finding

# A number that has been through a spreadsheet or another CSV writer is the same to this many bits.
BITS = {"time": 48, "x": 40, "y": 40, "x_sd": 40, "y_sd": 40}
# The options of new rows that a record takes over if it has none of its own, so that a question is answered once.
LASTING_OPTIONS = ("dilution", "internal_standard", "ignore", "missing", "non_detect", "dayfirst")


class Joined(NamedTuple):
    """A record with new rows added.

    Attributes:
        data: The whole record.
        given: The row in it of each row that was given.
        added: Those of them that the record did not have before.
        findings: Any doubt of the added rows.
    """

    data: Data
    given: IntArray
    added: IntArray
    findings: list[Finding]


def _times_are_run_numbers(data: Data) -> bool:
    if data.timed or "run" not in data.table:
        return False
    return bool((data.table.run == data.table.time.astype("str")).all())


def _times_of_untimed_rows(old: Data, new: Data) -> pd.Series:
    if (_times_are_run_numbers(old) and _times_are_run_numbers(new)) or new.reading.continues:
        return new.table.time
    old_times = old.table.time
    if old_times.nunique() == 1 and new.table.x.isna().all():
        # Further unknowns for a single calibration.
        return pd.Series(old_times.iloc[0], new.table.index, old_times.dtype)
    remedy = 'Add a column "time"'
    if not old.timed:
        remedy += f". The fit's own times end at {old_times.max()}"
    raise DataError(f"{new.source}: the rows have no times, so the drift of the curve cannot be estimated. {remedy}.")


def _matching_times(old: Data, new: Data) -> pd.Series:
    """Return the new rows' times, of the same kind and in the same zone as the record's."""
    if not new.timed:
        return _times_of_untimed_rows(old, new)
    if old.dated != new.dated:
        given = "dates" if new.dated else "numbers"
        wanted = "dates" if old.dated else "numbers"
        raise DataError(f"{new.source}: the times are {given}, and the fit's are {wanted}. Give {wanted}.")
    times = new.table.time
    if not old.dated:
        return times

    old_zone = old.table.time.dt.tz
    new_zone = times.dt.tz
    if old_zone is None and new_zone is None:
        return times
    if old_zone is not None and new_zone is not None:
        return times.dt.tz_convert(old_zone)
    remedy = "Give their zone with timezone= (--timezone)" if new_zone is None else "Give local times with no zone"
    raise DataError(f"{new.source}: these times and the fit's must both have a time zone, or both have none. {remedy}.")


def _with_matching_instruments(table: pd.DataFrame, old: Data, new: Data) -> pd.DataFrame:
    if len(old.instruments) > 1:
        if not new.instruments:
            raise DataError(
                f'{new.source}: the fit has several instruments. Name each row\'s instrument in a column "instrument".'
            )
        return table

    names_differ = old.instruments and new.instruments and old.instruments != new.instruments
    if len(new.instruments) > 1 or names_differ:
        held = listed([quoted(name) for name in new.instruments])
        fitted = f"one instrument, {quoted(old.instruments[0])}" if old.instruments else "one instrument"
        raise DataError(
            f"{new.source} holds {held}, but the fit is for {fitted}. Pick that instrument's rows with where= "
            "(--where)."
        )
    if old.instruments:
        return table.assign(instrument=old.instruments[0])
    return table.drop(columns="instrument", errors="ignore")


def _with_matching_runs(table: pd.DataFrame, old: Data, new: Data) -> pd.DataFrame:
    """Standards must name their runs if and only if the record's do. Unknowns need not."""
    has_standards = table.x.notna().any()
    if "run" in table and "run" not in old.table:
        if has_standards:
            raise DataError(f"{new.source} names its runs, and the fit's record does not. Give run=False (--run none).")
        return table.drop(columns="run")
    if "run" in old.table and "run" not in table:
        if has_standards:
            raise DataError(f"{new.source}: the fit's record names its runs. Name the runs of the new standards too.")
        return table.assign(run="")
    return table


def _rounded(values: FloatArray, bits: int) -> FloatArray:
    fraction, exponent = np.frexp(values)
    rounded = np.ldexp(np.round(np.ldexp(fraction, bits)), exponent - bits)
    # Adding zero turns −0.0 into 0.0.
    return rounded + 0.0


def _keys_by_occurrence(codes: IntArray, most_rows: int) -> pd.Index:
    """Return a key for the first row with each code, the second, and so on: equal replicates are distinct readings."""
    order = np.argsort(codes, kind="stable")
    in_order = codes[order]
    occurrence = np.arange(len(codes)) - np.searchsorted(in_order, in_order)
    keys = codes * most_rows
    keys[order] += occurrence
    return pd.Index(keys)


class _RowMatch:
    """The old rows and the new ones, compared. Rows are named here by their position among their own kind.

    Attributes:
        both: The old rows, and then the new.
        twin: For each new row, the old row that it repeats, or −1.
        is_fresh: Which new rows repeat none.
    """

    def __init__(self, old: Data, new_table: pd.DataFrame) -> None:
        self.old = old
        self.old_count = len(old.table)
        self.both = pd.concat([old.table, new_table])
        if "dilution" in self.both:
            self.both["dilution"] = self.both.dilution.fillna(1.0)
        self.dilution = ["dilution"] if "dilution" in new_table else []
        self.covariates = [name for name in old.covariates if name in new_table]
        old_codes, new_codes = self.codes(["time", "instrument", "x", "y", "sample"])
        old_keys = _keys_by_occurrence(old_codes, len(self.both))
        new_keys = _keys_by_occurrence(new_codes, len(self.both))
        self.twin: IntArray = old_keys.get_indexer(new_keys)
        self.is_fresh: BoolArray = self.twin < 0

    def codes(self, columns: list[str]) -> tuple[IntArray, IntArray]:
        """Return a number for each old row and each new one, which is the same for rows that agree in these columns."""
        codes = np.zeros(len(self.both), dtype=np.int64)
        for name in columns:
            if name not in self.both:
                continue
            column = self.both[name]
            if name == "y":
                # A limit is no response. A fit from an earlier release holds none for the same cell.
                column = column.where(censored_sides(self.both) == 0)
            if column.dtype.kind == "f":
                column = _rounded(column.to_numpy(), BITS.get(name, BITS["y"]))
            # NaN is factorized as −1.
            column_codes = pd.factorize(column)[0] + 1
            codes = pd.factorize(codes * (len(self.both) + 1) + column_codes)[0]
        return codes[: self.old_count], codes[self.old_count :]

    def correction(self) -> tuple[int, int] | None:
        """Return a new row that seems to correct an old one, and that old row."""
        old_details, new_details = self.codes(["x_sd", "y_sd", *self.covariates, *self.dilution])
        is_changed = ~self.is_fresh & (new_details != old_details[self.twin])
        if is_changed.any():
            new_row = int(is_changed.argmax())
            return new_row, int(self.twin[new_row])
        if self.is_fresh.all() or not self.is_fresh.any():
            return None

        # Part of the record was sent again. An old reading that is absent from that part may have been replaced.
        absent = ~np.isin(np.arange(self.old_count), self.twin) & self.old.table.y.notna().to_numpy()
        old_moments, new_moments = self.codes(["time", "instrument"])
        at_a_resent_time = absent & np.isin(old_moments, new_moments[~self.is_fresh])
        old_clock, new_clock = np.split(self.old.clock(self.both.time), [self.old_count])
        in_the_resent_span = absent & (old_clock >= new_clock.min()) & (old_clock <= new_clock.max())

        # Readings that are stamped one by one share no time, but lie between others that were sent again.
        resent_clock = new_clock[~self.is_fresh]
        among_the_resent = absent & (old_clock > resent_clock.min()) & (old_clock < resent_clock.max())

        other_response = self._replacement(at_a_resent_time | among_the_resent, ["time", "x", "sample"])
        other_value_or_label = self._replacement(at_a_resent_time, ["time", "y"])
        other_time = self._replacement(in_the_resent_span, ["x", "y", "sample"])
        return other_response or other_value_or_label or other_time

    def _replacement(self, candidates: BoolArray, columns: list[str]) -> tuple[int, int] | None:
        """Return the first fresh row that agrees in these columns with one of the ``candidates``, and that old row."""
        old_codes, new_codes = self.codes(["instrument", *columns])
        replaces = self.is_fresh & np.isin(new_codes, old_codes[candidates])
        if not replaces.any():
            return None
        new_row = int(replaces.argmax())
        replaced = candidates & (old_codes == new_codes[new_row])
        return new_row, int(replaced.argmax())


def _refuse_corrections(old: Data, new: Data, match: _RowMatch) -> None:
    correction = match.correction()
    if correction is None:
        return
    new_row, old_row = correction
    raise DataError(
        f"{new.source}, {new.place(new.table.index[new_row])}: this looks like a correction of a reading that the fit "
        f"has ({old.source}, {old.place(old.table.index[old_row])}), and an update only adds readings. Calibrate the "
        "corrected record from the start. If this is an additional reading, give it by itself."
    )


def _far_from_their_runs(old: Data, known: pd.DataFrame, added: pd.DataFrame) -> BoolArray:
    """Return which ``added`` standards name a run of the ``known`` ones, but lie over half the usual gap from it."""
    spans = pd.Series(old.clock(known.time)).groupby(known.run.to_numpy()).agg(["min", "max"])
    if len(spans) > 1:
        gaps = np.diff(np.sort(spans["min"]))
        reach = np.median(gaps) / 2
    else:
        reach = float(np.ptp(spans.to_numpy()))
    own_span = spans.reindex(added.run.to_numpy())
    time = old.clock(added.time)
    return ((time > own_span["max"] + reach) | (time < own_span["min"] - reach)).to_numpy()


def _refuse_reused_runs(old: Data, new: Data, added: pd.DataFrame) -> None:
    """Each night's file may call its run 1, which would make them all one run."""
    standards = added[added.x.notna()]
    records = old.by_instrument or {"": old}
    for name, record in records.items():
        rows = standards[standards.instrument == name] if name else standards
        known = record.table.loc[record.with_held_out.standards.index].dropna(subset="x")
        far = _far_from_their_runs(old, known, rows)
        if far.any():
            raise DataError(
                f"{new.source}, {new.place(rows.index[far][0])}: the fit has a run {quoted(rows.run[far].iloc[0])} at "
                "another time. Give each run a name of its own."
            )


def _replicate_warnings(old: Data, new: Data, match: _RowMatch) -> list[Finding]:
    """Return a warning of standards that may be the fit's own again, with other digits."""
    old_slots, new_slots = match.codes(["time", "instrument", "x"])
    slot_is_taken = np.isin(new_slots, old_slots[old.table.y.notna()])
    doubtful = match.is_fresh & slot_is_taken & new.table.x.notna().to_numpy()
    if not doubtful.any():
        return []
    places = listed([new.place(row) for row in new.table.index[doubtful][:20]])
    text = (
        "The fit already has a reading with the same time and value as "
        f"{counted(int(doubtful.sum()), 'new standard')}. The new reading counts as a replicate ({places} of "
        f"{new.source}). If it is the same reading, rounded or corrected, calibrate the whole record again."
    )
    return [Finding("same_slot", text)]


def _reading_of_both(old: ReadingRecord, new: ReadingRecord) -> ReadingRecord:
    lasting = {name: value for name, value in new.options.items() if name in LASTING_OPTIONS}
    return replace(old, options=lasting | old.options, shown=shown_together(old.shown, new.shown))


def _extended(old: Data, new: Data, match: _RowMatch, added_rows: IntArray) -> Data:
    """Return the record with the fresh rows under their new numbers. Messages still name them by their own file."""
    kept = np.append(np.ones(match.old_count, dtype=bool), match.is_fresh)
    index = pd.Index(np.append(old.table.index.to_numpy(), added_rows), name=old.table.index.name)
    words = [new.place_in_source(row) for row in new.table.index[match.is_fresh]]
    places = pd.Series(words, added_rows, "str")
    if old.places is not None:
        places = pd.concat([old.places, places])
    table = match.both[kept].set_axis(index)
    decisions = replace(old.decisions, update_starts=(*old.decisions.update_starts, int(added_rows[0])))
    reading = _reading_of_both(old.reading, new.reading)
    reading = replace(reading, fingerprints=sorted({*old.reading.fingerprints, *new.reading.fingerprints}))
    return Data(table, old.source, old.notes, places, old.timed or new.timed, decisions, reading)


def join(old: Data, new: Data) -> Joined:
    """Add the rows of ``new`` that ``old`` lacks. The rows of ``old`` keep their numbers."""
    table = new.table.assign(time=_matching_times(old, new))
    table = _with_matching_instruments(table, old, new)
    table = _with_matching_runs(table, old, new)
    # A covariate that the new rows lack is refused later, if the model needs it.
    table = table.drop(columns=[name for name in new.covariates if name not in old.table])

    match = _RowMatch(old, table)
    _refuse_corrections(old, new, match)
    if "run" in table:
        _refuse_reused_runs(old, new, table[match.is_fresh])

    old_rows = old.table.index.to_numpy()
    given = np.where(match.is_fresh, old_rows.max() + match.is_fresh.cumsum(), old_rows[match.twin])
    added = given[match.is_fresh]
    if len(added) == 0:
        return Joined(old, given, added, [])
    return Joined(_extended(old, new, match, added), given, added, _replicate_warnings(old, new, match))
