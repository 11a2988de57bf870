"""Columns that would change a result, and that the user has neither used nor declined.

None is applied unasked: the responses may be ratios already, and the user may mean to multiply afterwards. ``KINDS`` is
the place to teach the reader another instrument's headers.
"""

import re
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.parsing.cells import is_missing, text_of
from dyncal_pymc.data.parsing.header_text import bare_header, plain_header
from dyncal_pymc.data.parsing.numbers import holds_number, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.meaning.dilution_column import diluted_rows
from dyncal_pymc.io.reading.options import ROLES, ReadOptions, spelled
from dyncal_pymc.io.reading.row_filter import Condition, is_picked_from, where_also

_DILUTION = (
    r"(\w+ ){0,2}((man|auto)?dil|dil'?n|\w*dilut(ions?)?|dilu(ci[oó]n|ição|izione)|verd((ü|ue?)nn(ung|ing)s?)?)"
    r"( ?(fa[ck]tor|fact?|f|ratio|fold|x|multiplier|used|applied|[1-9]))?|d ?f|diluted|multiplier"
)
_STANDARD = r"(i ?s|i ?std|int(ern(al|er))? ?(std|standard))"
_SIZE = r"(peak ?)?(area|height|ht|resp(onse)?|signal|intensity|counts|cps|fläche)"
_INTERNAL_STANDARD = rf"{_STANDARD}|(.* )?({_STANDARD} ?{_SIZE}|{_SIZE} ?(of )?{_STANDARD}|istd)"
_OF_WHAT = r"\??( ?(well|row|point|record|sample|reading|flag|(in|for|from) .*))?\??"
_OMIT = (
    r"(is ?)?(omit(ted)?|excl(uded?|usion)?|mask(ed)?|reject(ed)?|ignored?|skip(ped)?|discard(ed)?|outlier|invalid"
    r"|removed?|deleted?|do ?n[o']?t use)"
)
_USE = r"(is ?)?(used?|incl(uded?)?|keep|valid|accept(ed)?|enabled)"
_NO = ("false", "f", "no", "n", "0", "off", "falsch", "nein", "faux", "non", "falso", "nee", "onwaar", "✗", "☐")
_SAYS_KEEP = rf"ok|good|none|{_USE}"
_SAYS_DROP = rf"not used|unused|bad|{_OMIT}"
_COMPLAINTS = {
    "where": "seems to mark a row to leave out. To leave such rows out, {use}. To keep them, give {decline}.",
    "dilution": "looks like a dilution. To correct the results for it, {use}. For results that are not corrected, give "
    "{decline}.",
    "internal_standard": "looks like the response of an internal standard. To divide by it, {use}. If the responses "
    "are ratios already, or need no correction, give {decline}.",
}


def _divided_rows(cells: pd.Series, table: pd.DataFrame, options: ReadOptions) -> BoolArray:
    """Return which rows have a number, unless the whole record has only one."""
    is_constant = options.purpose.is_whole and cells[table.y.notna().to_numpy()].nunique() < 2
    return holds_number(cells) & (not is_constant)


def _marks(cells: pd.Series) -> pd.Series:
    """Return each cell in lower case, or all empty if the column holds numbers other than 0 and 1."""
    numbers = rough_numbers(cells)
    are_flags = np.isin(numbers[np.isfinite(numbers)], (0, 1)).all()
    marks = text_of(cells).str.lower().mask(numbers == 0, "0")
    return marks.where(~is_missing(marks) & are_flags, "")


def _omitted_rows(cells: pd.Series, table: pd.DataFrame, options: ReadOptions) -> BoolArray:
    marks = _marks(cells)
    return np.asarray(~(marks.isin(("", *_NO)) | marks.str.fullmatch(_SAYS_KEEP)))


def _rows_not_used(cells: pd.Series, table: pd.DataFrame, options: ReadOptions) -> BoolArray:
    """Return which rows say no; or if none does, which lack the tick that other standards or other unknowns have."""
    marks = _marks(cells)
    says_no = marks.isin(_NO) | marks.str.fullmatch(_SAYS_DROP)
    lacks_a_tick = (marks == "") & (marks != "").groupby(table.x.isna().to_numpy()).transform("any")
    return np.asarray(says_no if says_no.any() else lacks_a_tick)


def _rows_called_omitted(cells: pd.Series, table: pd.DataFrame, options: ReadOptions) -> BoolArray:
    return np.asarray(_marks(cells).str.fullmatch(_OMIT))


class _Kind(NamedTuple):
    """A kind of column: its headers, the option that uses it, and the rows that it would change."""

    header: str
    option: str
    changes: Callable[[pd.Series, pd.DataFrame, ReadOptions], BoolArray]


KINDS = (
    _Kind(_OMIT + _OF_WHAT, "where", _omitted_rows),
    _Kind(_USE + _OF_WHAT, "where", _rows_not_used),
    _Kind(r"(\w+ )?(status|flags?)", "where", _rows_called_omitted),
    _Kind(_DILUTION, "dilution", lambda cells, table, _: diluted_rows(cells, table.x)),
    _Kind(_INTERNAL_STANDARD, "internal_standard", _divided_rows),
)


def _kind_of(header: str) -> _Kind | None:
    # What stands in brackets may be a unit, or the "IS" of "Area (IS)".
    forms = (bare_header(header), bare_header(re.sub(r"[()\[\]]", " ", header)))
    return next((kind for kind in KINDS if any(re.fullmatch(kind.header, form) for form in forms)), None)


def is_recognised(header: str) -> bool:
    """Return whether a column of a wide table says something of its rows, and so is no unknown."""
    kind = _kind_of(header)
    return kind is not None and kind.option != "internal_standard"


def _is_settled(sheet: Sheet, position: int, option: str, roles: Roles, options: ReadOptions) -> bool:
    """Return whether the user has said what is to become of a column, or the response shows it."""
    if option == "where":
        return is_picked_from(sheet, position, options)
    if option == "dilution":
        return options.dilution is False
    is_ratio = any("ratio" in plain_header(sheet.title(response)).split() for response in roles["y"])
    return options.internal_standard is not None or is_ratio


def _complaint(cells: pd.Series, option: str, options: ReadOptions) -> str:
    """Say what these cells look like, how to use their column, and how to decline it."""
    title = str(cells.name)
    use = f"give {spelled(option, title)}"
    decline = spelled("ignore", *options.columns("ignore"), title)
    if option == "where":
        use = f"give {where_also(Condition(title, '!=', list(text_of(cells).unique())), options)}"
    elif options.columns(option):
        use = "multiply all the dilutions into one column"
    else:
        decline = spelled(option, False)
    earlier = options.purpose.earlier
    if option == "internal_standard" and earlier is not None and title in earlier.reading.headers:
        use = f"calibrate again with {spelled(option, title)}"
    return _COMPLAINTS[option].format(use=use, decline=decline)


def refuse_shared_columns(sheet: Sheet, roles: Roles, free: list[int], options: ReadOptions) -> None:
    """Refuse to give several analytes one column of values or one internal standard, where each has its own."""
    of_responses = {word for position in roles["y"] for word in plain_header(sheet.title(position)).split()}

    def own_words(position: int) -> set[str]:
        return set(plain_header(sheet.title(position)).split()) - of_responses

    for role in ("x", "internal_standard"):
        for shared, other in product(roles[role], free):
            are_alike = own_words(shared) == own_words(other)
            if are_alike and not text_of(sheet.column(shared)).equals(text_of(sheet.column(other))):
                raise DataError(
                    f"{sheet.source}: column {shared + 1} ({quoted(sheet.title(shared))}) would give {ROLES[role]} for "
                    f"every analyte, but column {other + 1} ({quoted(sheet.title(other))}) seems to hold another's. "
                    "Read each analyte by itself, with its own columns. If they do share the one column, give "
                    f"{spelled('ignore', *options.columns('ignore'), other + 1)}."
                )


def refuse_unused_columns(
    sheet: Sheet, table: pd.DataFrame, roles: Roles, free: list[int], options: ReadOptions
) -> None:
    """Refuse the first of the ``free`` columns that is of a known kind, and would change a reading of the table."""
    for position in free:
        kind = _kind_of(sheet.title(position))
        if kind is None or _is_settled(sheet, position, kind.option, roles, options):
            continue
        cells = sheet.column(position).loc[table.index]
        changes = kind.changes(cells, table, options) & table.y.notna().to_numpy()
        if changes.any():
            # In a wide table, a row holds many readings.
            changed = cells[changes].groupby(level=0).head(1)
            sheet.refuse(changed, np.ones(len(changed), dtype=bool), _complaint(changed, kind.option, options))
