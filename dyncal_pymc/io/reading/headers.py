"""Which column plays which role: the one that the user names, or the only one with an obvious header."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.request import GIVE, ROLES, Request, option
from dyncal_pymc.io.reading.sheet import Sheet, column_number

# For each role, groups of headers. A group counts only if no column has a header of an earlier one.
# "Amount" and "result" are left out on purpose: instruments fill them with back-calculated values.
OBVIOUS = {
    "time": [
        "time|date|datetime|date time|timestamp|time stamp|time of day|(analysis|injection|run) (date|time|date time)",
        "t|days?|hours?|elapsed|elapsed time",
    ],
    "x": [
        "x",
        "((std|standard|known|nominal|true) )?(conc|concentration)|nominal|(standard|known|true|certified) value",
    ],
    "y": [
        "y",
        "signal|response|reading|(peak )?(area|height)|absorbance|abs|od|intensity|counts|fluorescence|voltage",
    ],
    "sample": ["sample", "(sample|injection) ?(name|id|label)|label", "name|id"],
    "run": ["run"],
    "instrument": ["instrument"],
    "x_sd": ["x sd"],
    "y_sd": ["y sd"],
}
UNIT = (
    r"pp[mbt]v?|[kmμunp]?(?:g|mol|m)(?: ?[ /] ?[kmμud]?(?:l|g|mol))?|[mμun]?[va]|m?au|a u|cps|counts|%|°?[ck]|nm"
    r"|s|sec|min|h|hr|d|days|utc|local"
)


@lru_cache(4096)
def _plain(header: str) -> str:
    return " ".join(re.sub(r"[_.:#-]", " ", unicodedata.normalize("NFKC", header[:200]).casefold()).split())


@lru_cache(4096)
def bare(header: str) -> str:
    """A header without its case, punctuation or unit.

    >>> [bare(header) for header in (" Conc. (mg/L)", "signal_mV", "Date/Time", "signal_sd")]
    ['conc', 'signal', 'date time', 'signal sd']
    """
    words = re.sub(r" ?[(\[](?!s[de][)\]]).*", "", _plain(header))
    return re.sub(rf" ?[ /,] ?(?:in )?(?:{UNIT})$", "", words).replace("/", " ")


def obvious(headers: list[str], groups: list[str]) -> list[int]:
    """The positions of the headers in the first of ``groups`` that has any."""
    for group in groups:
        if found := [j for j, header in enumerate(headers) if re.fullmatch(group, bare(header))]:
            return found
    return []


def roles_in(row: list[str]) -> set[str]:
    """The roles that a row would name, were it the header."""
    return {role for role, groups in OBVIOUS.items() if obvious(row, groups)}


def matching(headers: list[str], name: Any) -> list[int]:
    """The positions of a name: as typed, or else whatever its case, or else whatever its unit."""
    for form in (str, _plain, bare):
        if found := [j for j, header in enumerate(headers) if header and form(header) == form(str(name))]:
            return found
    return []


def _shown(sheet: Sheet) -> str:
    if any(sheet.headers or ()):
        return f"The columns are {listed([quoted(sheet.title(j), 30) for j in range(sheet.cells.shape[1])], 16)}."
    return f"No header was found, so the columns go by number, 1 to {sheet.cells.shape[1]}."


def position(sheet: Sheet, name: Any, purpose: str) -> int:
    """A column by its header, its number from 1, or its letter in a spreadsheet."""
    found, text = matching(sheet.headers or [], name), str(name).strip()
    if len(found) > 1:
        raise DataError(
            f"{sheet.source}: {len(found)} columns are named {quoted(name)}. Give the number of one "
            f"({listed([j + 1 for j in found])}) to {purpose}, or pick out one table with {option('cells', '"A2:B9"')}."
        )
    if not found and re.fullmatch("[0-9]{1,6}", text) and 1 <= int(text) <= sheet.cells.shape[1]:
        return int(text) - 1
    if not found and re.fullmatch("[A-Z]{1,2}", text) and column_number(text) in sheet.cells.columns:
        return int(sheet.cells.columns.get_loc(column_number(text)))
    if not found:
        raise DataError(f"{sheet.source}: there is no column {quoted(name)}. {_shown(sheet)} Correct {purpose}.")
    return found[0]


def require_one(sheet: Sheet, role: str, found: list[int]) -> None:
    """Refuse a role that no column fits, or several."""
    if not found:
        labels = f", or give their values by label with {GIVE}"
        raise DataError(
            f'{sheet.source}: there is no column "{role}". {_shown(sheet)} Name the one that holds {ROLES[role]} '
            f"with {option(role)}{labels if role == 'x' else ''}."
        )
    if len(found) > 1:
        position(sheet, sheet.title(found[0]), option(role))
        raise DataError(
            f"{sheet.source}: {listed([quoted(sheet.title(j)) for j in found], separator=' or ')} could each hold "
            f"{ROLES[role]}. Name the one with {option(role)}."
        )


def assign(sheet: Sheet, request: Request) -> dict[str, list[int]]:
    """For each role, the columns named for it, or else all the others that obviously fit it."""
    named = {role: [position(sheet, name, option(role)) for name in request.columns(role)] for role in ROLES}
    used = [j for found in named.values() for j in found]
    if len(set(used)) < len(used):
        twice = sheet.title(max(used, key=used.count))
        raise DataError(f"{sheet.source}: column {quoted(twice)} is named for two purposes. Give each its own column.")
    free = ["" if j in used else header for j, header in enumerate(sheet.headers or ())]
    # Where the standards' values are given by label, a column of concentrations is the instrument's own result.
    groups = OBVIOUS | ({"x": ["x"]} if request.by_label else {})
    return {role: obvious(free, groups[role]) if getattr(request, role) is None else named[role] for role in ROLES}
