"""What the user is told of the table as a whole: which columns were used, and which readings are missing.

Notes are shown with the ``Data`` and in the report. None of them stops the reading, but each could explain a surprise.
"""

import pandas as pd

from dyncal_pymc.data.back_calculated import back_calculated_notes
from dyncal_pymc.data.parsing.cells import is_numeric, text_of
from dyncal_pymc.data.parsing.numbers import is_number
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import counted, listed, quoted
from dyncal_pymc.io.reading.column_roles import Roles

MOST_PLACES = 20


def column_notes(sheet: Sheet, roles: Roles) -> list[str]:
    """Which column has which role, unless each is headed by its role's own name."""
    titles = {role: [sheet.title(position) for position in positions] for role, positions in roles.items() if positions}
    titles.pop("covariates", None)
    titles.pop("ignore", None)
    if all(names == [role] for role, names in titles.items()):
        return []
    statements = [f"{role} is {' with '.join(map(quoted, names))}" for role, names in titles.items()]
    return [f"Columns: {', '.join(statements)}."]


def _missing_response_notes(sheet: Sheet, roles: Roles, table: pd.DataFrame, places: pd.Series | None) -> list[str]:
    missing = table.index[table.y.isna()]
    if missing.empty:
        return []
    shown = missing[:MOST_PLACES].tolist()
    if places is None:
        what = f"{counted(len(missing), 'row')} with no response"
        written = text_of(sheet.column(roles["y"][0]).loc[missing])
        words = [quoted(word, 20) for word in written.unique() if word and not is_number(word)]
        if words:
            what += f" ({listed(words, 3)})"
        where = f"{sheet.row_noun} {', '.join(map(str, shown))}"
    else:
        what = f"{counted(len(missing), 'cell')} with no response"
        where = "; ".join(places[shown])
    if len(missing) > len(shown):
        where += f" and {len(missing) - len(shown):,} more"
    return [f"Left out {what}: {where}."]


def _odd_unknown_notes(sheet: Sheet, x_cells: pd.Series, table: pd.DataFrame) -> list[str]:
    """Where unknowns have an empty x, one that says NA may be a standard whose value was lost."""
    is_unknown = table.x.isna().to_numpy()
    if is_numeric(x_cells) or not is_unknown.any():
        return []
    text = text_of(x_cells if len(x_cells) == len(table) else x_cells.loc[table.index])
    is_empty = (text == "").to_numpy()
    is_odd = is_unknown & ~is_empty
    if "check_value" in table:
        is_odd &= table.check_value.isna().to_numpy()
    if not (is_empty.any() and is_odd.any()):
        return []
    odd = text[is_odd]
    return [
        f"x is {quoted(odd.iloc[0])} in {sheet.row_noun} {listed(odd.index)}, and empty for other unknowns. Such a row "
        "is read as an unknown. If it is a standard, give its value."
    ]


def reading_notes(sheet: Sheet, roles: Roles, table: pd.DataFrame, places: pd.Series | None) -> list[str]:
    """The notes on the finished table. ``places`` names each reading's cell, if the sheet is wide."""
    notes = _missing_response_notes(sheet, roles, table, places)
    if roles["x"]:
        notes += _odd_unknown_notes(sheet, sheet.column(roles["x"][0]), table) if not roles["role"] else []
        notes += back_calculated_notes(table)
    return notes
