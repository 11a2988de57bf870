"""Labels, and the standards that are known by them: from a list, from a dated table, or from the label itself."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.numbers import is_number, numbers
from dyncal_pymc.io.reading.request import GIVE, Request
from dyncal_pymc.io.reading.sheet import Sheet, cell_text, text_of


def labels(cells: pd.Series) -> pd.Series:
    """Text as typed, less the spaces around it, and with each accent stored one way."""
    text = text_of(cells)
    if text.str.isascii().all():
        return text
    return text.map({cell: unicodedata.normalize("NFC", cell).replace("\xa0", " ") for cell in text.unique()})


def key(label: str) -> str:
    """What two spellings of one label share."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def values_of(sheet: Sheet, texts: list[Any], name: str, decimal: str | None) -> np.ndarray:
    """Numbers that stand in labels or headers, which count as a column of their own."""
    cells = pd.Series(texts, pd.RangeIndex(1, len(texts) + 1, name="entry"), dtype=object, name=name)
    apart = Sheet(sheet.source, cells.to_frame(), separator=sheet.separator)
    return numbers(apart, [("", cells)], decimal)[0].to_numpy()


@dataclass(frozen=True, eq=False)
class Standards:
    """``table`` has ``label``, ``x``, ``x_sd`` and ``since``, which is NaN for a value that holds from the start.

    If ``strict``, every label must be in the record.
    """

    table: pd.DataFrame
    pattern: re.Pattern[str] | None
    strict: bool
    decimal: str | None

    @classmethod
    def of(cls, request: Request, table: pd.DataFrame | None) -> Self:
        """``table`` is the request's table of standards, if it has one, already read."""
        if table is None:
            given = request.standards if isinstance(request.standards, Mapping) else {}
            values = np.empty(0)
            if given:
                values = values_of(Sheet("standards", pd.DataFrame()), list(given.values()), "value", request.decimal)
            if np.isnan(values).any():
                raise DataError(
                    f"The standard {quoted(list(given)[np.isnan(values).argmax()])} has no value. Give one."
                )
            table = pd.DataFrame({"label": [*map(cell_text, given)], "x": values, "x_sd": np.nan, "since": np.nan})
        table = table.assign(key=[key(label) for label in table.label])
        if (twice := table.drop_duplicates(["key", "since", "x"]).duplicated(["key", "since"])).any():
            raise DataError(
                f"The standard {quoted(table.label[twice.idxmax()])} has two values at once. Remove one, or say from "
                'when each holds in a column "from".'
            )
        pattern = None
        if request.pattern is not None:
            before, after = (".*?".join(map(re.escape, key(part).split("*"))) for part in request.pattern.split("{x}"))
            pattern = re.compile(rf"{before} ?(?<![0-9.,])(-?[0-9.,]*[0-9](?:e[+-]?[0-9]+)?)(?![.,]?[0-9]) ?{after}")
        return cls(table, pattern, isinstance(request.standards, Mapping), request.decimal)

    def _inside(self, label: str) -> str | None:
        found = self.pattern and self.pattern.fullmatch(key(label[:300]))
        return found[1] if found and is_number(found[1]) else None

    def names(self, label: str) -> bool:
        """Whether a label is a standard's."""
        return (len(self.table) > 0 and key(label) in self.table.key.array) or self._inside(label) is not None

    def _from_pattern(self, sheet: Sheet, distinct: list[str]) -> dict[str, float]:
        if not any(map(self._inside, distinct)):
            shown = listed([quoted(label, 30) for label in distinct], 8)
            raise DataError(f"{sheet.source}: no label fits the pattern. The labels are {shown}. Correct the pattern.")
        stated = set(self.table.key)
        inside = {label: text for label in distinct if key(label) not in stated and (text := self._inside(label))}
        found = dict(zip(inside, values_of(sheet, list(inside.values()), "label", self.decimal), strict=True))
        ordered = sorted(found, key=found.__getitem__)
        for one, other in pairwise(ordered):
            if found[one] == found[other] and inside[one].isdigit() != inside[other].isdigit():
                raise DataError(
                    f"{sheet.source}: {quoted(one)} and {quoted(other)} would both be {found[one]:g}, but one may be a "
                    f"serial number. Give its value with {GIVE}, which overrides the pattern."
                )
        whole = {int(text) for text in inside.values() if text.isdigit()}
        if any({first + 1, first + 2, first + 3} <= whole for first in whole):
            sheet.notes.append(f"The labels' numbers run on one by one. If they are serial numbers, give {GIVE}.")
        return found

    def _dated(self, sheet: Sheet, label: pd.Series, time: pd.Series, rows: pd.DataFrame) -> np.ndarray:
        """The row of ``rows`` that holds at each time."""
        since, zone = rows.since.dropna(), getattr(time.dtype, "tz", None)
        if not len(since):
            return np.zeros(len(time), dtype=int)
        if zone is not None and since.dtype.kind == "M" and since.dt.tz is None:
            since = since.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        try:
            place = np.sum([(time >= moment).to_numpy() for moment in since], axis=0) - (len(since) == len(rows))
        except TypeError:
            raise DataError(
                f"{sheet.source}: its times and those in the table of standards are of different kinds. Give both as "
                "numbers or as dates, with a time zone in the record if the table has one."
            ) from None
        if (place < 0).any():
            sheet.refuse(
                label, place < 0, "was read before its first value holds. Add that time to the table of standards."
            )
        return place

    def values(self, sheet: Sheet, label: pd.Series, time: pd.Series) -> pd.DataFrame:
        """``x`` and ``x_sd`` for each row, and NaN where its label is no standard's."""
        codes, distinct = pd.factorize(label)
        keys, found = np.array([key(name) for name in distinct], dtype=object), np.full((len(label), 2), np.nan)
        if self.pattern is not None:
            found[:, 0] = (
                pd.Series(distinct).map(self._from_pattern(sheet, list(distinct))).to_numpy(dtype=float)[codes]
            )
        absent = self.table.label[~self.table.key.isin(keys)].unique()
        if len(absent) and (self.strict or (self.pattern is None and not self.table.key.isin(keys).any())):
            raise DataError(
                f"{sheet.source}: no row is labelled {quoted(absent[0])}. The labels are "
                f"{listed([quoted(name, 30) for name in distinct], 8)}. Correct the standard's label, or leave it out."
            )
        for name, rows in self.table.sort_values("since", na_position="first").groupby("key"):
            own = (keys == name)[codes]
            found[own] = rows[["x", "x_sd"]].to_numpy(dtype=float)[self._dated(sheet, label[own], time[own], rows)]

        known = pd.DataFrame({"label": label.array, "x": found[:, 0]}).dropna().drop_duplicates().sort_values("x")
        sheet.notes.append(f"Standards by label: {listed([f'{quoted(n)} is {x:g}' for n, x in known.to_numpy()], 12)}.")
        stems = {name: re.sub(r"[\W\d_]", "", key(name)) for name in distinct}
        taken = {stems[name] for name in known.label} - {""}
        if alike := [quoted(name) for name in distinct if stems[name] in taken and not self.names(name)]:
            sheet.notes.append(f"Labelled like standards but given no value, and so read as unknowns: {listed(alike)}.")
        return pd.DataFrame(found, label.index, ["x", "x_sd"])
