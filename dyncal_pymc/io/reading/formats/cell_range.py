"""A range of cells in a spreadsheet's notation, such as ``A2:B9``. It can be applied to a text file too."""

import re
from typing import NamedTuple, Self

from dyncal_pymc.errors import DataError, quoted

UNBOUNDED = 2**40
_RANGE = re.compile(r"(?P<left>[A-Za-z]{0,3})(?P<top>[0-9]{0,9}):(?P<right>[A-Za-z]{0,3})(?P<bottom>[0-9]{0,9})")


def column_number(letters: str) -> int:
    """A spreadsheet's column, counted from 1. No letters give 0."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


class CellRange(NamedTuple):
    """The first and last row and column, counted from 1. By default it is the whole sheet."""

    top: int = 1
    left: int = 1
    bottom: int = UNBOUNDED
    right: int = UNBOUNDED

    @classmethod
    def parse(cls, text: str | None) -> Self:
        """Either corner may lack its column or its row.

        >>> CellRange.parse("B2:AA9")
        CellRange(top=2, left=2, bottom=9, right=27)
        """
        if text is None:
            return cls()
        match = _RANGE.fullmatch(str(text).replace("$", ""))
        if match:
            top = int(match["top"] or 0) or 1
            left = column_number(match["left"]) or 1
            bottom = int(match["bottom"] or 0) or UNBOUNDED
            right = column_number(match["right"]) or UNBOUNDED
            if top <= bottom and left <= right:
                return cls(top, left, bottom, right)
        raise DataError(f"cells cannot be {quoted(text)}. Give a range such as A2:B9, A:C or 5:40.")
