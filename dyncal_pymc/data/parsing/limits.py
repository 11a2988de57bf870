"""Parsing readings that are only bounds: ``<0.05``, ``>100``, or a word such as "Undetermined" whose limit is given.

Only cells that hold no number are looked at. One that gives no limit stays without a reading.
"""

import math
import re
from typing import NamedTuple

import pandas as pd

from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.numbers import NOT_DETECTED, decimal_mark, number_or_nan, shown_marks
from dyncal_pymc.data.parsing.sheet import Sheet

SIDES = {"<": -1.0, "≤": -1.0, ">": 1.0, "≥": 1.0}
_BOUND = re.compile(r"(?P<sign>[<>≤≥])=? ?(?P<number>.{1,40})")


class Bound(NamedTuple):
    """The response lies below the ``limit`` if the ``side`` is −1, and above it if that is 1."""

    limit: float
    side: float


NO_BOUND = Bound(math.nan, math.nan)


def bound_in(text: str, mark: str) -> Bound:
    """The bound that a cell states, given the decimal mark of its neighbours. ``<0`` only says "off the scale".

    >>> bound_in("< 0,05", ".")
    Bound(limit=0.05, side=-1.0)
    """
    match = _BOUND.fullmatch(text.strip())
    if match is None:
        return NO_BOUND
    limit = number_or_nan(match["number"], mark)
    return Bound(limit, SIDES[match["sign"]]) if math.isfinite(limit) and limit != 0 else NO_BOUND


def parse_bounds(sheet: Sheet, cells: pd.Series, decimal: str | None, non_detect: str) -> pd.DataFrame:
    """Return the ``limit`` and the ``side`` of each cell, or NaN. Words such as "n.d." mean ``non_detect``."""
    text = text_of(cells)
    mark = decimal_mark(sheet, text.str.lstrip("<>≤≥= "), decimal)
    stated = bound_in(non_detect, decimal or max(shown_marks(sheet), default="."))

    def bound_of(text: str) -> Bound:
        return stated if NOT_DETECTED.fullmatch(text) else bound_in(text, mark)

    by_text = pd.DataFrame([bound_of(each) for each in text.unique()], text.unique(), Bound._fields, dtype=float)
    return by_text.loc[text].set_axis(text.index)
