"""Which column plays which role: the one that the user names, or the only one with an obvious header.

``OBVIOUS_HEADERS`` is the place to teach the reader another instrument's words. Where two columns fit one role, as
"Area" and "Height" do, the reader asks and does not choose.
"""

import re
from collections.abc import Callable

from dyncal_pymc.data.parsing.cells import is_numeric, text_of
from dyncal_pymc.data.parsing.dates import is_date
from dyncal_pymc.data.parsing.header_text import bare_header, plain_header
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_column import most_cells
from dyncal_pymc.data.parsing.time_of_day import is_time_of_day
from dyncal_pymc.errors import DataError, listed, option_hint, quoted
from dyncal_pymc.io.reading.formats.cell_range import column_number
from dyncal_pymc.io.reading.options import COVARIATES_HINT, OWN_COLUMNS, ROLES, STANDARDS_HINT, Column, ReadOptions

# For each role, the positions of the columns that play it.
type Roles = dict[str, list[int]]

# For each role, patterns of bare headers. A pattern counts only if no column fits an earlier one.
# "Amount" and "result" are left out on purpose: instruments fill them with back-calculated values.
OBVIOUS_HEADERS = {
    "time": [
        "time|date|datetime|date time|timestamp|time stamp|time of day|(analysis|injection|run) (date|time|date time)",
        "t|days?|hours?|elapsed|elapsed time",
    ],
    "x": [
        "x",
        "(std|standard|known|nominal|true|expected|exp|specified) (conc|concentration)|nominal"
        "|(standard|known|true|certified) value",
        "conc|concentration",
        "actual (conc|concentration)",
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
    "check_value": ["check value"],
    "check_sd": ["check sd"],
    "y_censored": ["y censored"],
}
# Headers that mean the time of a reading if their column holds dates, and no column has an obvious one.
_DATE_HEADERS = r"time code|(acq|acquisition|measurement|inj|injection|start) (date (& |and )?time|date|time)"


def obvious_columns(headers: list[str], patterns: list[str]) -> list[int]:
    """The positions of the headers that fit the first of ``patterns`` that any fits."""
    for pattern in patterns:
        positions = [position for position, header in enumerate(headers) if re.fullmatch(pattern, bare_header(header))]
        if positions:
            return positions
    return []


def roles_in(row: list[str]) -> set[str]:
    """The roles that a row would name, were it the header."""
    return {role for role, patterns in OBVIOUS_HEADERS.items() if obvious_columns(row, patterns)}


def columns_headed(headers: list[str], name: Column) -> list[int]:
    """The positions of a name: as typed, or else whatever its case, or else whatever its unit."""
    forms: list[Callable[[str], str]] = [str, plain_header, bare_header]
    for form in forms:
        wanted = form(str(name))
        positions = [position for position, header in enumerate(headers) if header and form(header) == wanted]
        if positions:
            return positions
    return []


def _describe_columns(sheet: Sheet) -> str:
    if not sheet.has_header:
        return f"No header was found, so the columns are numbered 1 to {sheet.column_count}."
    titles = [quoted(sheet.title(position), 30) for position in range(sheet.column_count)]
    return f"The columns are {listed(titles, 16)}."


def _refuse_repeated_header(sheet: Sheet, name: Column, purpose: str) -> None:
    numbers = [position + 1 for position in columns_headed(sheet.headers or [], name)]
    if len(numbers) > 1:
        raise DataError(
            f"{sheet.source}: {len(numbers)} columns are named {quoted(name)}. Give the number of one "
            f"({listed(numbers)}) to {purpose}, or pick out one table with {option_hint('cells', '"A2:B9"')}."
        )


def find_column(sheet: Sheet, name: Column, purpose: str) -> int:
    """The position of a column that the user names for the option ``purpose``: by header, number or letter."""
    _refuse_repeated_header(sheet, name, purpose)
    positions = columns_headed(sheet.headers or [], name)
    if positions:
        return positions[0]
    text = str(name).strip()
    if re.fullmatch("[0-9]{1,6}", text) and 1 <= int(text) <= sheet.column_count:
        return int(text) - 1
    if re.fullmatch("[A-Z]{1,2}", text) and column_number(text) in sheet.cells.columns:
        return int(sheet.cells.columns.get_loc(column_number(text)))
    raise DataError(f"{sheet.source}: there is no column {quoted(name)}. {_describe_columns(sheet)} Correct {purpose}.")


def column_or_none(sheet: Sheet, name: Column) -> int | None:
    """As ``find_column``, for a name that need not be a column of this sheet."""
    try:
        return find_column(sheet, name, "")
    except DataError:
        return None


def require_one_column(sheet: Sheet, role: str, positions: list[int]) -> None:
    """Refuse a role that no column fits, or several."""
    holding = (ROLES | OWN_COLUMNS)[role]
    if not positions:
        remedy = f"Name the one that holds {holding} with {option_hint(role)}"
        if role == "x":
            remedy += f", or give their values by label with {STANDARDS_HINT}"
        raise DataError(f'{sheet.source}: there is no column "{role}". {_describe_columns(sheet)} {remedy}.')
    if len(positions) > 1:
        _refuse_repeated_header(sheet, sheet.title(positions[0]), option_hint(role))
        titles = listed([quoted(sheet.title(position)) for position in positions], separator=" or ")
        raise DataError(
            f"{sheet.source}: {titles} could each hold {holding}. Name the right one with {option_hint(role)}."
        )


def all_positions(roles: Roles) -> list[int]:
    return [position for positions in roles.values() for position in positions]


def other_columns(sheet: Sheet, taken: list[int]) -> list[int]:
    return [position for position in range(sheet.column_count) if position not in taken]


def assign_roles(sheet: Sheet, options: ReadOptions) -> Roles:
    """For each role, the columns named for it, or else all the others that obviously fit it."""
    roles = {}
    for role in ROLES:
        roles[role] = [find_column(sheet, name, option_hint(role)) for name in options.columns(role)]
    roles["covariates"] = [find_column(sheet, name, COVARIATES_HINT) for name in options.columns("covariates")]
    roles["ignore"] = [find_column(sheet, name, option_hint("ignore")) for name in options.columns("ignore")]
    # Types such as Std-01 can be the labels too.
    named = all_positions(roles | {"role": []} if roles["role"] == roles["sample"] else roles)
    if len(set(named)) < len(named):
        twice = sheet.title(max(named, key=named.count))
        raise DataError(
            f"{sheet.source}: column {quoted(twice)} is named for two purposes. Use a separate column for each purpose."
        )

    free_headers = ["" if position in named else header for position, header in enumerate(sheet.headers or ())]
    patterns = dict(OBVIOUS_HEADERS)
    if options.by_label:
        # Where the standards' values are given by label, a column of concentrations is the instrument's own result.
        patterns["x"] = ["x"]
    for role in patterns:
        if role in OWN_COLUMNS or getattr(options, role) is None:
            roles[role] = obvious_columns(free_headers, patterns[role])
    return roles


def _holds_text_like(sheet: Sheet, position: int, test: Callable[[str], bool]) -> bool:
    cells = sheet.column(position)
    return not is_numeric(cells) and most_cells(cells, test)


def _is_fraction(text: str) -> bool:
    return bool(re.fullmatch(r"0([.,]\d+)?", text))


def _refuse_overlooked_dates(sheet: Sheet, free: list[int]) -> None:
    """A record read without its times would be pooled into one calibration, with nothing to show for it."""
    for position in free:
        if _holds_text_like(sheet, position, is_date) and text_of(sheet.column(position)).nunique() > 1:
            raise DataError(
                f'{sheet.source}: there is no column "time", but {quoted(sheet.title(position))} holds dates. Use it '
                f"with {option_hint('time')}; or to treat all rows as one calibration, give time=False (--time none)."
            )


def _time_of_day_columns(sheet: Sheet, candidates: list[int], named_by_user: bool) -> list[int]:
    written = [position for position in candidates if _holds_text_like(sheet, position, is_time_of_day)]
    if written or len(candidates) != 2:
        return written
    if named_by_user:
        return candidates[1:]
    if any(bare_header(sheet.title(position)) == "date" for position in candidates):
        # A spreadsheet's time of day is a fraction.
        return [position for position in candidates if most_cells(sheet.column(position), _is_fraction)]
    return []


def choose_time_columns(sheet: Sheet, candidates: list[int], free: list[int], options: ReadOptions) -> list[int]:
    """None, one, or the date's column and then the time of day's. ``free`` are the columns that have no role."""
    named_by_user = options.time is not None
    if not candidates and not named_by_user:
        headed = [position for position in free if re.fullmatch(_DATE_HEADERS, bare_header(sheet.title(position)))]
        if any(_holds_text_like(sheet, position, is_date) for position in headed):
            candidates = headed
    if not candidates:
        if not named_by_user:
            _refuse_overlooked_dates(sheet, free)
        return []

    times_of_day = _time_of_day_columns(sheet, candidates, named_by_user)
    dates = [position for position in candidates if position not in times_of_day]
    if not dates and _holds_text_like(sheet, times_of_day[0], is_time_of_day):
        # The date may be there too, under a header that we do not know.
        dates = [position for position in free if most_cells(sheet.column(position), is_date)]
    if len(dates) == 1 and len(times_of_day) == 1:
        return dates + times_of_day
    require_one_column(sheet, "time", candidates)
    return candidates
