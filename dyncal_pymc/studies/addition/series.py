"""Which spiked readings are of one sample.

Readings with one label are, if that label is read at several amounts. A label may end in the amount, as "river +5"
does. If no label is read at several amounts, each run is one sample's series. A label that has a whole series in each
of several runs gives a result for each.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from dyncal_pymc.data.reading_record import ReadingRecord
from dyncal_pymc.data.table import Data, Decisions
from dyncal_pymc.errors import counted, quoted
from dyncal_pymc.findings import Finding, caution

# A label that ends in a number, and perhaps in a unit after that.
_WITH_AMOUNT = re.compile(r"(?P<stem>.*?)[ +_-]*(?P<amount>\d*[.,]?\d+) ?[^\d\s]{0,6}")
# The fewest amounts that make a whole series.
WHOLE = 3


class Series(NamedTuple):
    """One sample's spiked readings as a single calibration, and the ``labels`` of its row among the results.

    ``mixes_labels`` says that one amount was read under several labels, which may be of different samples.
    """

    name: str
    labels: dict[str, object]
    data: Data
    mixes_labels: bool


def _only(labels: pd.Series) -> str:
    distinct = labels.unique()
    return str(distinct[0]) if len(distinct) == 1 else ""


def _without_amount(label: str, x: float) -> str:
    match = _WITH_AMOUNT.fullmatch(label[:200])
    return match["stem"] if match and float(match["amount"].replace(",", ".")) == x else label


def _by_run(rows: pd.DataFrame, are_named: bool) -> list[pd.DataFrame]:
    """Runs that were only inferred may cut a series short, and then they do not count."""
    runs = [own for _, own in rows.groupby("run")]
    return runs if are_named or all(own.x.nunique() >= WHOLE for own in runs) else [rows]


def _groups(data: Data) -> list[pd.DataFrame]:
    """Rows of the table, each with its sample's label."""
    spiked = data.standards
    labels = spiked["sample"]
    stems = pd.Series(map(_without_amount, labels, spiked.x), spiked.index, dtype="str")
    spiked = spiked.assign(sample=labels.where(spiked.x.groupby(labels).transform("nunique") > 1, stems))
    labelled = [rows for _, rows in spiked.groupby("sample") if rows.x.nunique() > 1]
    if labelled and spiked["sample"].any():
        groups = [own for rows in labelled for own in _by_run(rows, "run" in data.table)]
    else:
        groups = [rows for _, rows in spiked.groupby("run")]
    groups.sort(key=lambda rows: (rows.time.min(), rows.index.min()))
    return [data.table.loc[rows.index].assign(sample=rows["sample"]) for rows in groups]


def _as_one_calibration(data: Data, rows: pd.DataFrame, source: str) -> Data:
    table = rows.drop(columns=["run", "instrument"], errors="ignore").assign(time=rows.time.min())
    reading = ReadingRecord(fingerprints=data.reading.fingerprints)
    return replace(data, table=table, source=source, notes=(), decisions=Decisions(), reading=reading)


def series_in(data: Data) -> list[Series]:
    """In order of instrument and then of time. Each has a name of its own."""
    groups = [rows for record in data.by_instrument.values() or [data] for rows in _groups(record)]
    found: dict[str, Series] = {}
    for number, rows in enumerate(groups, 1):
        labels: dict[str, object] = {"time": rows.time.min()}
        labels |= {column: _only(rows[column]) for column in ("instrument", "run", "sample") if column in rows}
        name = " ".join(str(label) for column, label in labels.items() if column != "time" and label)
        while not name or name in found:
            name = f"{name} {number}".strip()
        source = data.source if len(groups) == 1 else f"{data.source} ({quoted(name)})"
        mixes_labels = bool(rows.groupby("x")["sample"].nunique().max() > 1)
        found[name] = Series(name, labels, _as_one_calibration(data, rows, source), mixes_labels)
    return list(found.values())


def unused_warnings(data: Data, series: list[Series]) -> list[Finding]:
    """Of readings that belong to no series."""
    used = [row for each in series for row in each.data.table.index]
    unused = data.table.dropna(subset="y").drop(index=used, errors="ignore")
    kinds = {
        "with nothing in x": (unused.x.isna(), "A portion with nothing added has x = 0."),
        "whose label occurs at only one added amount": (
            unused.x.notna(),
            "Give a blank's response with blank= (--blank).",
        ),
    }
    return [
        caution(
            "unused_rows",
            f"Standard addition does not use {counted(int(applies.sum()), 'reading')} {kind} (first in "
            f"{data.place(applies.idxmax())}). {remedy}",
        )
        for kind, (applies, remedy) in kinds.items()
        if applies.any()
    ]
