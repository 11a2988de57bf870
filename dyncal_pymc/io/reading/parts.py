"""Several files, blocks or columns of responses as one record, in which each row still knows its place.

Parts of different analytes become instruments. Parts of one analyte follow each other in time:

    the parts have               then
    dates or a common clock      the times stay. A row that an earlier part has too counts once.
    clocks that start again      each clock goes on from where the last one stopped
    in_order                     the count of rows goes on likewise
    no times                     each part is a run, in the order given

A part that has no standards belongs with the one before it. A part's ``kind`` is "file", "block" or "column".
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.data.reading_record import BY_CLOCKS, BY_FILES, BY_ROWS, shown_together
from dyncal_pymc.data.table import COLUMNS, Data
from dyncal_pymc.errors import DataError, counted, listed, quoted
from dyncal_pymc.findings import caution

MOST_OWN_NOTES = 24


def _are_numbers(runs: pd.Series) -> bool:
    return bool(runs.str.fullmatch("[0-9]{1,15}").all())


def times_of_runs(runs: pd.Series) -> pd.Series:
    """Return the runs' names if they are numbers, and otherwise their order of appearance."""
    return runs.astype("int64") if _are_numbers(runs) else pd.Series(pd.factorize(runs)[0] + 1, runs.index)


def usual_step(times: pd.Series) -> float:
    """Return the usual gap between times that are numbers. It is one of the gaps, so whole numbers stay whole."""
    gaps = np.sort(np.diff(np.unique(times)))
    return gaps[len(gaps) // 2].item() if len(gaps) else 1


def _places(part: Data, name: str, kind: str) -> pd.Series:
    rows = part.table.index
    places = pd.Series(f"{rows.name} " + rows.astype("str"), rows) if part.places is None else part.places[rows]
    return places + {"file": f" of {name}", "column": f", column {quoted(name)}", "block": ""}[kind]


def _notes(parts: list[Data], names: list[str], kind: str) -> tuple[str, ...]:
    """Return what holds for every part once, and anything else under its part's name."""
    uses = Counter(note for part in parts for note in set(part.notes))
    each = "" if kind == "column" else f"In each {kind}: "
    common = [each + note for note in dict.fromkeys(parts[0].notes) if uses[note] == len(parts)]
    named = zip(parts, names, strict=True)
    own = [f"{quoted(name)}: {note}" for part, name in named for note in part.notes if uses[note] < len(parts)]
    if len(own) > MOST_OWN_NOTES:
        own[MOST_OWN_NOTES:] = [
            f"There are {len(own) - MOST_OWN_NOTES:,} more notes. Read a part alone to see its own."
        ]
    return (*common, *own)


def _kind_of_times(part: Data) -> str:
    if not part.dated:
        return "numbers for times" if part.timed else "no times"
    return "dates with no time zone" if part.table.time.dt.tz is None else "dates with a time zone"


def _stacked(parts: list[Data], names: list[str], source: str, kind: str) -> Data:
    for part, name in zip(parts, names, strict=True):
        if _kind_of_times(part) != _kind_of_times(parts[0]):
            raise DataError(
                f"{quoted(names[0])} has {_kind_of_times(parts[0])}, and {quoted(name)} has {_kind_of_times(part)}. "
                "Give all of them the same kind of time, or take the rows in order, with in_order=True (--in-order)."
            )
    tables = [part.table for part in parts]
    if zone := getattr(tables[0].time.dtype, "tz", None):
        tables = [table.assign(time=table.time.dt.tz_convert(zone)) for table in tables]
    table = pd.concat(tables).fillna({"dilution": 1.0, "run": ""})
    table = table[sorted(table, key=lambda name: name not in COLUMNS)]
    places = None
    if kind != "block" or any(part.places is not None for part in parts):
        table.index = pd.RangeIndex(1, len(table) + 1, name="reading")
        words = [_places(part, name, kind) for part, name in zip(parts, names, strict=True)]
        places = pd.concat(words).astype("str").set_axis(table.index)
    reading = replace(
        parts[0].reading,
        findings=tuple(dict.fromkeys(finding for part in parts for finding in part.reading.findings)),
        has_several_files=kind == "file",
        gaps=sum(part.reading.gaps for part in parts),
        shown=shown_together(*(part.reading.shown for part in parts)),
    )
    return Data(table, source, _notes(parts, names, kind), places, parts[0].timed, reading=reading)


def as_instruments(parts: dict[str, Data], source: str, kind: str) -> Data:
    """Return one record in which each part is an instrument, with a curve of its own."""
    named = []
    for name, part in parts.items():
        instrument = part.table.instrument + f": {name}" if "instrument" in part.table else name
        named.append(replace(part, table=part.table.assign(instrument=instrument)))
    data = _stacked(named, list(parts), source, kind)
    shown = listed([quoted(name, 30) for name in parts], 8)
    note = f"The {kind}s hold {counted(len(parts), 'analyte')} ({shown}), each of which is treated as an instrument."
    if kind == "block":
        note += ' To pick one, give where="analyte=…" (--where); to join them, instrument=False (--instrument none).'
    readings = [part.reading for part in parts.values()]
    columns = data.reading.columns | {
        "y": list(dict.fromkeys(title for each in readings for title in each.columns["y"]))
    }
    labels = dict(set.intersection(*(set(each.labels.items()) for each in readings)))
    reading = replace(data.reading, columns=columns, analyte="", labels=labels)
    return replace(data, notes=(*data.notes, note), reading=reading)


def _present(table: pd.DataFrame, *names: str) -> list[pd.Series]:
    return [table[name] for name in names if name in table]


def _end_to_end(times: pd.Series, part: pd.Series, step: float) -> pd.Series:
    spans = times.groupby(part).agg(["min", "max"])
    lengths = spans["max"] - spans["min"] + step
    return times + part.map(spans["min"].iloc[0] + lengths.cumsum() - lengths - spans["min"])


def _runs_told_apart(table: pd.DataFrame, names: pd.Series) -> pd.Series:
    """Return each row's run, with its calibration's name if each calls its first run 1, or if it names none."""
    runs = table.get("run", pd.Series("", table.index))
    is_named = runs != ""
    if names[is_named].groupby(runs[is_named]).nunique().max() > 1:
        runs = runs.mask(is_named, names + ": " + runs)
    return runs.where(is_named.groupby(names).transform("any"), names)


def _clocks_start_again(standards: pd.DataFrame, part: pd.Series) -> bool:
    """Return whether two parts have one instrument's standards over the same stretch of time."""
    instrument = standards.get("instrument", pd.Series("", standards.index))
    spans = standards.time.groupby([instrument, part[standards.index]]).agg(["min", "max"]).sort_values(["min", "max"])
    latest_before = spans["max"].groupby(level=0).cummax().groupby(level=0).shift()
    starts_alike = spans["min"] == spans["min"].groupby(level=0).shift()
    return bool(((spans["min"] < latest_before) | starts_alike).any())


def _on_one_clock(data: Data, part: pd.Series, names: pd.Series, kind: str) -> Data:
    """Join parts that have times of their own. ``names`` has each row's calibration."""
    keys = _present(data.table, "time", "instrument", "x", "y", "sample")
    # Equal replicates within one part are all kept.
    occurrence = part.groupby([part, *keys], dropna=False).cumcount()
    is_repeat = pd.concat([*keys, occurrence], axis=1).duplicated()
    table, part, names = data.table[~is_repeat], part[~is_repeat], names[~is_repeat]
    notes, reading = data.notes, data.reading
    if is_repeat.any():
        notes += (f"Left out {counted(int(is_repeat.sum()), 'row')} that an earlier {kind} has too.",)

    standards = table[table.x.notna()]
    overlap = _clocks_start_again(standards, part)
    if overlap and not data.dated:
        calibration = pd.Series(pd.factorize(names)[0], names.index)
        table = table.assign(time=_end_to_end(table.time, calibration, usual_step(table.time)))
        finding = caution(
            "clocks_start_again",
            f"{data.source}: the times start again in each {kind}, so each {kind} is placed directly after the one "
            "before. If there were pauses, the drift is underestimated. Give dates, or times on one clock.",
        )
        reading = replace(reading, made_up_times=BY_CLOCKS, findings=(*reading.findings, finding))
    if "run" in table:
        # A run may go on from one part into the next, but then has each level in only one of them.
        needs_names = part[standards.index].groupby(_present(standards, "instrument", "run", "x")).nunique().max() > 1
        needs_names |= (standards.run == "").any()
    else:
        needs_names = overlap and data.dated and standards.time.groupby(part).nunique().max() == 1
    if needs_names:
        table = table.assign(run=_runs_told_apart(table, names))
    places = None if data.places is None else data.places[~is_repeat]
    return replace(data, table=table, notes=notes, places=places, reading=reading)


def _without_a_clock(data: Data, part: pd.Series, names: pd.Series) -> Data:
    """Join parts that have no times. ``names`` has each row's calibration."""
    table, runs = data.table, _runs_told_apart(data.table, names)
    if data.reading.made_up_times == BY_ROWS:
        table = table.assign(time=_end_to_end(table.time, part, 1))
        return replace(data, table=table.assign(run=runs) if "run" in table else table)
    if names.nunique() == 1 and "run" not in table:
        return data
    # Unknowns that name no run are of the last one before them.
    runs = runs.mask(runs == "").ffill().bfill()
    reading = data.reading if _are_numbers(runs) else replace(data.reading, made_up_times=BY_FILES)
    return replace(data, table=table.assign(time=times_of_runs(runs), run=runs), reading=reading)


def in_succession(parts: list[Data], names: list[str], source: str, kind: str) -> Data:
    """Return one record of parts that follow each other in time."""
    if len(parts) == 1:
        return parts[0]
    names = [name if name and names.count(name) == 1 else f"{name} #{at}".strip() for at, name in enumerate(names, 1)]
    data = _stacked(parts, names, source, kind)
    seen: dict[bytes, str] = {}
    for each, name in zip(parts, names, strict=True):
        # With no times, nothing else would show that one day has been given twice.
        first = seen.setdefault(each.table[["x", "y"]].to_numpy().tobytes(), name)
        if first != name and not data.timed and each.table.y.count() > 2:
            raise DataError(f"{quoted(name)} holds the same readings as {quoted(first)}. Give them once.")

    part = pd.Series(np.repeat(np.arange(len(parts)), [len(each.table) for each in parts]), data.table.index)
    own_names = part.map(dict(enumerate(names))).astype("str")
    has_standards = data.table.x.notna().groupby(part).transform("any")
    calibrations = own_names.where(has_standards).ffill().bfill().fillna(names[0])
    data = _on_one_clock(data, part, calibrations, kind) if data.timed else _without_a_clock(data, part, calibrations)

    # Unknowns of two parts that share a label and a time would be taken for replicates.
    table = data.table
    labelled = table[table.x.isna() & (table["sample"] != "")]
    clashes = part[labelled.index].groupby(_present(labelled, "instrument", "time", "sample")).transform("nunique") > 1
    labels = table["sample"].mask(table.index.isin(clashes.index[clashes]), table["sample"] + " (" + own_names + ")")
    return replace(data, table=table.assign(sample=labels))
