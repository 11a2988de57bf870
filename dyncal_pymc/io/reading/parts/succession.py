"""Files or blocks that follow one another in time, such as one for each day or plate.

    the parts have               then
    dates or a common clock      the times stay. A row that an earlier part has too counts once.
    clocks that start again      each clock goes on from where the last one stopped
    in_order                     the count of rows goes on likewise
    no times                     each part is a run, in the order given

A part that has no standards belongs with the one before it.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.data.reading_record import BY_CLOCKS, BY_FILES, BY_ROWS
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, quoted
from dyncal_pymc.io.reading.parts.stacking import stacked
from dyncal_pymc.io.reading.row_times import ONE_CALIBRATION_NOTE, RUN_NUMBERS_NOTE, RUN_ORDER_NOTE, are_run_numbers


def usual_step(times: pd.Series) -> float:
    """The usual gap between times that are numbers."""
    gaps = np.diff(np.unique(times))
    # One of the gaps itself, so that whole numbers stay whole.
    return np.sort(gaps)[len(gaps) // 2].item() if len(gaps) else 1


def _without_repeats(table: pd.DataFrame, part: pd.Series) -> pd.Series:
    """Which rows no earlier part has. Equal replicates within one part are all kept."""
    keys = table[[name for name in ("time", "instrument", "x", "y", "sample") if name in table]]
    occurrence = keys.groupby([part, *(keys[name] for name in keys)], dropna=False).cumcount()
    return ~keys.assign(occurrence=occurrence).duplicated()


def _refuse_copies(parts: list[Data], names: list[str]) -> None:
    """With no times, nothing else would show that one day has been given twice."""
    seen: dict[bytes, str] = {}
    for part, name in zip(parts, names, strict=True):
        readings = part.table[["x", "y"]].to_numpy().tobytes()
        if readings in seen and part.table.y.count() > 2:
            raise DataError(f"{quoted(name)} holds the same readings as {quoted(seen[readings])}. Give them once.")
        seen[readings] = name


def _calibration_numbers(table: pd.DataFrame, part: pd.Series) -> pd.Series:
    """For each row, the part whose standards it goes with: its own, or else the last before it, or else the first."""
    has_standards = table.x.notna().groupby(part).any()
    own = pd.Series(has_standards.index, has_standards.index).where(has_standards)
    return part.map(own.ffill().bfill().fillna(0).astype("int64"))


def _clocks_start_again(table: pd.DataFrame, part: pd.Series) -> bool:
    """Whether two parts have one instrument's standards over the same stretch of time."""
    standards = table[table.x.notna()]
    instrument = standards.instrument if "instrument" in table else pd.Series("", standards.index)
    spans = standards.time.groupby([instrument, part[standards.index]]).agg(["min", "max"]).sort_values(["min", "max"])
    latest_before = spans["max"].groupby(level=0).cummax().groupby(level=0).shift()
    starts_alike = spans["min"] == spans["min"].groupby(level=0).shift()
    return bool(((spans["min"] < latest_before) | starts_alike).any())


def _end_to_end(times: pd.Series, part: pd.Series, step: float) -> pd.Series:
    spans = times.groupby(part).agg(["min", "max"])
    lengths = spans["max"] - spans["min"] + step
    starts = spans["min"].iloc[0] + lengths.cumsum() - lengths
    return times + part.map(starts - spans["min"])


def _runs_told_apart(table: pd.DataFrame, calibration: pd.Series, names: pd.Series) -> pd.Series:
    """Each part may call its first run 1. Parts that name no runs are one each."""
    if "run" not in table:
        return names
    named = table.run != ""
    clash = calibration[named].groupby(table.run[named]).nunique().max() > 1
    runs = (names + ": " + table.run).where(named, "") if clash else table.run
    names_none = ~named.groupby(calibration).transform("any")
    return runs.mask(names_none, names)


def _share_a_run_by_chance(table: pd.DataFrame, part: pd.Series) -> bool:
    """Whether two parts use one run's name, and not because a run goes on from one into the next."""
    standards = table[table.x.notna()]
    keys = [standards[name] for name in ("instrument", "run", "x") if name in table]
    return bool(part[standards.index].groupby(keys).nunique().max() > 1)


def _labels_told_apart(table: pd.DataFrame, part: pd.Series, names: pd.Series) -> pd.Series:
    """Unknowns of two parts that share a label and a time would be taken for replicates."""
    rows = table[table.x.isna() & (table["sample"] != "")]
    keys = [rows[name] for name in ("instrument", "time", "sample") if name in table]
    clashes = part[rows.index].groupby(keys).transform("nunique") > 1
    return table["sample"].mask(clashes.reindex(table.index, fill_value=False), table["sample"] + " (" + names + ")")


def _as_runs(data: Data, calibration: pd.Series, names: pd.Series, kind: str) -> Data:
    """For parts that have no times."""
    table = data.table
    notes = [note for note in data.notes if not note.endswith((ONE_CALIBRATION_NOTE, RUN_NUMBERS_NOTE, RUN_ORDER_NOTE))]
    if calibration.nunique() == 1 and "run" not in table:
        return data
    runs = _runs_told_apart(table, calibration, names)
    if are_run_numbers(runs):
        return replace(data, table=table.assign(time=runs.astype("int64")), notes=(*notes, RUN_NUMBERS_NOTE))
    notes.append(RUN_ORDER_NOTE if "run" in table else f"There are no times, so each {kind} is a run, in order.")
    # Unknowns that name no run are of the last one before them.
    runs = runs.mask(runs == "").ffill().bfill()
    table = table.assign(time=pd.factorize(runs)[0] + 1, run=runs)
    return replace(data, table=table, notes=tuple(notes), reading=replace(data.reading, made_up_times=BY_FILES))


def _on_one_clock(data: Data, part: pd.Series, calibration: pd.Series, names: pd.Series, kind: str) -> Data:
    """For parts that have times of their own."""
    is_new = _without_repeats(data.table, part)
    table = data.table[is_new]
    notes = list(data.notes)
    reading = data.reading
    if not is_new.all():
        notes.append(f"Left out {counted(int((~is_new).sum()), 'row')} that an earlier {kind} has too.")
    part, calibration, names = part[is_new], calibration[is_new], names[is_new]

    overlap = _clocks_start_again(table, part)
    if overlap and not data.dated:
        table = table.assign(time=_end_to_end(table.time, calibration, usual_step(table.time)))
        warning = (
            f"{data.source}: the times start again in each {kind}, so each {kind} is placed directly after the one "
            "before. If there were pauses between them, the drift is underestimated. Give dates, or times on one clock."
        )
        reading = replace(reading, made_up_times=BY_CLOCKS, warnings=(*reading.warnings, warning))
    is_one_moment_each = table.time[table.x.notna()].groupby(part).nunique().max() == 1
    if "run" in table and (_share_a_run_by_chance(table, part) or (table.run[table.x.notna()] == "").any()):
        table = table.assign(run=_runs_told_apart(table, calibration, names))
    elif "run" not in table and overlap and data.dated and is_one_moment_each:
        table = table.assign(run=names)
        notes.append(f"Some {kind}s have the same time, so each {kind} is a run.")
    places = None if data.places is None else data.places[is_new]
    return replace(data, table=table, notes=tuple(notes), places=places, reading=reading)


def _distinct(names: list[str]) -> list[str]:
    uses = Counter(names)
    return [name if name and uses[name] == 1 else f"{name} #{number}".strip() for number, name in enumerate(names, 1)]


def in_succession(parts: list[Data], names: list[str], source: str, kind: str) -> Data:
    """One record from parts of this ``kind``, "file" or "block"."""
    if len(parts) == 1:
        return parts[0]
    names = _distinct(names)
    data = stacked(parts, names, source, kind)
    if not data.timed:
        _refuse_copies(parts, names)
    table = data.table
    part = pd.Series(np.repeat(np.arange(len(parts)), [len(each.table) for each in parts]), table.index)
    calibration = _calibration_numbers(table, part)
    name_of = dict(enumerate(names))
    run_names = calibration.map(name_of).astype("str")

    if data.timed:
        data = _on_one_clock(data, part, calibration, run_names, kind)
    elif data.reading.made_up_times == BY_ROWS:
        table = table.assign(time=_end_to_end(table.time, part, 1))
        if "run" in table:
            table = table.assign(run=_runs_told_apart(table, calibration, run_names))
        data = replace(data, table=table)
    else:
        data = _as_runs(data, calibration, run_names, kind)

    part = part[data.table.index]
    labels = _labels_told_apart(data.table, part, part.map(name_of).astype("str"))
    return replace(data, table=data.table.assign(sample=labels))
