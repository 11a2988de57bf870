"""Several parts of a record as one table, in which each row still knows its place."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from dyncal_pymc.data.reading_record import shown_together
from dyncal_pymc.data.table import COLUMNS, Data
from dyncal_pymc.errors import DataError, counted, listed, quoted

MOST_OWN_NOTES = 24
_COUNTS_ROWS = re.compile(r"[0-9] (row|line|reading|group|check|standard|unknown|response|cell)s?\b")


def _places(part: Data, name: str, kind: str) -> pd.Series:
    """``kind`` is what the parts are: "file", "block" or "column"."""
    places = part.places
    if places is None:
        places = pd.Series(f"{part.table.index.name} " + part.table.index.astype("str"), part.table.index)
    ending = {"file": f" of {name}", "column": f", column {quoted(name)}", "block": ""}[kind]
    return places.loc[part.table.index] + ending


def _notes(parts: list[Data], names: list[str], kind: str) -> list[str]:
    """What holds for every part is said once, and anything else under its part's name."""
    uses = Counter(note for part in parts for note in set(part.notes))
    common = [note for note in dict.fromkeys(parts[0].notes) if uses[note] == len(parts)]
    # A count of one part's rows must not pass for that of them all. Columns have the same rows.
    if len(parts) > 1 and kind != "column":
        common = [f"In each {kind}: {note}" if _COUNTS_ROWS.search(note) else note for note in common]
    own = []
    for part, name in zip(parts, names, strict=True):
        own += [f"{quoted(name)}: {note}" for note in part.notes if uses[note] < len(parts)]
    if len(own) > MOST_OWN_NOTES:
        own[MOST_OWN_NOTES:] = [
            f"There are {len(own) - MOST_OWN_NOTES:,} more notes. Read a part alone to see its notes."
        ]
    return common + own


def _require_times_of_one_kind(parts: list[Data], names: list[str]) -> None:
    def kind(part: Data) -> str:
        if not part.timed:
            return "no times"
        if not part.dated:
            return "numbers for times"
        return "dates with no time zone" if part.table.time.dt.tz is None else "dates with a time zone"

    for part, name in zip(parts, names, strict=True):
        if kind(part) != kind(parts[0]):
            raise DataError(
                f"{quoted(names[0])} has {kind(parts[0])}, and {quoted(name)} has {kind(part)}. Give all of them the "
                "same kind of time, or take the rows in order, with in_order=True (--in-order)."
            )


def stacked(parts: list[Data], names: list[str], source: str, kind: str) -> Data:
    """The parts one under another. ``kind`` is what they are: "file", "block" or "column"."""
    _require_times_of_one_kind(parts, names)
    tables = [part.table for part in parts]
    zone = getattr(tables[0].time.dtype, "tz", None)
    if zone is not None:
        tables = [table.assign(time=table.time.dt.tz_convert(zone)) for table in tables]
    table = pd.concat(tables)
    table = table.fillna({name: value for name, value in {"dilution": 1.0, "run": ""}.items() if name in table})
    table = table[sorted(table, key=lambda name: name not in COLUMNS)]

    places = None
    if kind != "block" or any(part.places is not None for part in parts):
        table.index = pd.RangeIndex(1, len(table) + 1, name="reading")
        words = [_places(part, name, kind) for part, name in zip(parts, names, strict=True)]
        places = pd.concat(words).astype("str").set_axis(table.index)
    reading = replace(
        parts[0].reading,
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.reading.warnings)),
        has_several_files=kind == "file",
        gaps=sum(part.reading.gaps for part in parts),
        shown=shown_together(*(part.reading.shown for part in parts)),
    )
    return Data(table, source, tuple(_notes(parts, names, kind)), places, parts[0].timed, reading=reading)


def as_instruments(parts: dict[str, Data], source: str, kind: str) -> Data:
    """One record in which each part is an instrument, with a curve of its own."""
    named = []
    for name, part in parts.items():
        instrument = part.table.instrument + f": {name}" if "instrument" in part.table else name
        named.append(replace(part, table=part.table.assign(instrument=instrument)))
    data = stacked(named, list(parts), source, kind)
    shown = listed([quoted(name, 30) for name in parts], 8)
    note = f"The {kind}s hold {counted(len(parts), 'analyte')} ({shown}), each of which is treated as an instrument."
    if kind == "block":
        note += ' To pick one, give where="analyte=…" (--where); to join them, instrument=False (--instrument none).'
    responses = dict.fromkeys(title for part in parts.values() for title in part.reading.columns["y"])
    columns = data.reading.columns | {"y": list(responses)}
    labels = {
        axis: label
        for axis, label in data.reading.labels.items()
        if all(part.reading.labels.get(axis) == label for part in parts.values())
    }
    reading = replace(data.reading, columns=columns, analyte="", labels=labels)
    return replace(data, notes=(*data.notes, note), reading=reading)
