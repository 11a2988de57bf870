"""The separator of a text file: the one that the user states, or the one that sets most numbers apart.

Counting separators is not enough. ``1;0,5;2,25`` has as many commas as semicolons, but only the semicolons leave
three numbers.
"""

import csv
import re

from dyncal_pymc.data.parsing.numbers import is_number
from dyncal_pymc.errors import DataError, quoted

# In order of preference, where two fit a file equally well.
SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
# A quoted text, a date with its time of day, or anything without a space.
_CELL_BETWEEN_SPACES = re.compile(r'"([^"]*)"|([0-9][0-9./-]{5,9} [0-9]+:\S+|\S+)')
_COMMA_OUTSIDE_A_NUMBER = re.compile(r"(?<![0-9]),|,(?![0-9])")


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == " ":
        return [in_quotes or bare for in_quotes, bare in _CELL_BETWEEN_SPACES.findall(line)]
    reader = csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
    return next(reader, [])


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many numbers a separator sets apart, and how many lines it divides."""
    numbers = 0
    divided_lines = 0
    for line in lines:
        cells = split_line(line, separator) if separator in line else []
        if len(cells) > 1:
            numbers += sum(is_number(cell.strip()) for cell in cells[:50])
            divided_lines += 1
    return numbers, divided_lines


def guess_separator(lines: list[str]) -> str:
    """The separator of a file's first lines. Spaces are the last resort, because labels hold them too."""
    scores = {separator: _score(lines, separator) for separator in SEPARATOR_NAMES}
    space_score = scores.pop(" ")
    best = max(scores, key=lambda separator: scores[separator])
    numbers_set_apart, _ = scores[best]
    commas_may_be_decimal = best == "," and not any(_COMMA_OUTSIDE_A_NUMBER.search(line) for line in lines[-20:])
    if (commas_may_be_decimal or numbers_set_apart == 0) and space_score > scores[best]:
        return " "
    return best


def stated_separator(separator: object) -> str:
    """The character that the user means, who may have given its name."""
    by_name = {name: sign for sign, name in SEPARATOR_NAMES.items()}
    by_name["\\t"] = "\t"
    sign = by_name.get(str(separator), str(separator))
    if len(sign) != 1 or sign in '"\r\n':
        raise DataError(f"separator cannot be {quoted(separator)}. Give one character, or tab or space.")
    return sign
