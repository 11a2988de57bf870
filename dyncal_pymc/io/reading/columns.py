"""Which column plays which role: the one that the user names, or the only one with an obvious header.

``OBVIOUS_HEADERS`` is the place to teach the reader another instrument's words. Where two columns fit one role, as
"Area" and "Height" do, the reader asks and does not choose.
"""

import re
from collections.abc import Callable, Iterable

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import bare_header, is_numeric, most_cells, plain_header
from dyncal_pymc.data.parsing.times import could_be_time, is_date, is_time_of_day
from dyncal_pymc.errors import listed, quoted, spelled
from dyncal_pymc.options.reading import ROLES, STANDARDS_HINT, Column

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
    # No option names these. They are here so that a table which was written reads back.
    "check_value": ["check value"],
    "check_sd": ["check sd"],
    "y_censored": ["y censored"],
}
# Headers that mean the time of a reading if their column holds dates, and no column has an obvious one.
_DATE_HEADERS = r"time code|(acq|acquisition|measurement|inj|injection|start) (date (& |and )?time|date|time)"
_OF_TIME = re.compile(r"time|date|stamp|epoch|elapsed|\b(days?|hours?|doy|zeit|datum|heure|fecha|hora)\b")
_OF_A_PEAK_OR_METHOD = re.compile(
    r"ret|\brt\b|dwell|integ|expos|migr|peak|incub|life|birth|expir|collect|sampled|valid"
)


def column_number(letters: str) -> int:
    """Return a spreadsheet's column, counted from 1. No letters give 0."""
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def obvious_columns(headers: Iterable[str], patterns: list[str]) -> list[int]:
    """Return the positions of the headers that fit the first of ``patterns`` that any fits."""
    bare = list(map(bare_header, headers))
    fitting = ([at for at, header in enumerate(bare) if re.fullmatch(pattern, header)] for pattern in patterns)
    return next(filter(None, fitting), [])


def roles_in(row: Iterable[str]) -> set[str]:
    """Return the roles that a row would name, were it the header."""
    cells = list(row)
    return {role for role, patterns in OBVIOUS_HEADERS.items() if obvious_columns(cells, patterns)}


def columns_headed(headers: list[str], name: Column) -> list[int]:
    """Return the positions of a name: as typed, or else whatever its case, or else whatever its unit."""
    forms: list[Callable[[str], str]] = [str, plain_header, bare_header]
    fitting = ([at for at, each in enumerate(headers) if each and form(each) == form(str(name))] for form in forms)
    return next(filter(None, fitting), [])


def columns_named(sheet: Sheet, name: Column) -> list[int]:
    """Return the positions of the columns that have this header, or else this number or letter."""
    text = str(name).strip()
    by_number = [at for at in sheet.positions if str(at + 1) == text]
    is_letter = re.fullmatch("[A-Z]{1,2}", text)
    by_letter = [at for at in sheet.positions if is_letter and sheet.cells.columns[at] == column_number(text)]
    return columns_headed(sheet.headers, name) or by_number or by_letter


def _columns_in_words(sheet: Sheet) -> str:
    if any(sheet.headers):
        return f"The columns are {sheet.titles(sheet.positions)}."
    return f"No header was found, so the columns are numbered 1 to {len(sheet.positions)}."


def require_one_column(sheet: Sheet, role: str, positions: list[int]) -> None:
    """Refuse a role that no column fits, or several."""
    if not positions:
        by_label = f", or give the standards' values by label with {STANDARDS_HINT}" if role == "x" else ""
        raise sheet.error(f'there is no column "{role}". {_columns_in_words(sheet)} Give {spelled(role)}{by_label}.')
    if len({bare_header(sheet.title(position)) for position in positions}) < len(positions):
        raise sheet.error(
            f"{len(positions)} columns are named {sheet.titles(positions[:1])}. Give the number of one "
            f"({listed([at + 1 for at in positions])}) to {spelled(role)}, or pick out one table with "
            f"{spelled('cells', 'A2:B9')}."
        )
    if len(positions) > 1:
        raise sheet.error(
            f"{sheet.titles(positions, ' or ')} could be {role}. Name the right one with {spelled(role)}."
        )


def find_column(sheet: Sheet, name: Column, option: str) -> int:
    """Return the position of the column that the user names in an option."""
    positions = columns_named(sheet, name)
    if not positions:
        raise sheet.error(f"there is no column {quoted(name)}. {_columns_in_words(sheet)} Correct {spelled(option)}.")
    require_one_column(sheet, option, positions)
    return positions[0]


def assign_roles(sheet: Sheet) -> None:
    """Give each role the columns named for it, or else all the others that obviously fit it."""
    options, roles = sheet.options, sheet.roles
    for role in ROLES:
        roles[role] = [find_column(sheet, name, role) for name in options.columns(role)]
    # Types such as Std-01 can be the labels too.
    named = sheet.playing(*(role for role in ROLES if role != "role" or roles["role"] != roles["sample"]))
    if len(set(named)) < len(named):
        twice = sheet.titles([max(named, key=named.count)])
        raise sheet.error(f"column {twice} is named for two purposes. Use a separate column for each purpose.")
    free_headers = ["" if position in named else header for position, header in enumerate(sheet.headers)]
    # Where the standards' values are given by label, a column of concentrations is the instrument's own result.
    patterns = OBVIOUS_HEADERS | {"x": ["x"]} if options.by_label else OBVIOUS_HEADERS
    for role in patterns:
        if getattr(options, role, None) is None:
            roles[role] = obvious_columns(free_headers, patterns[role])


def _holding(sheet: Sheet, positions: list[int], test: Callable[[str], object]) -> list[int]:
    """Return those of the columns whose cells are mostly text that passes a test."""
    return [at for at in positions if not is_numeric(sheet.column(at)) and most_cells(sheet.column(at), test)]


def _check_overlooked_times(sheet: Sheet) -> None:
    """Refuse to pool a record into one calibration if a column may hold its times. Beside other times, name it."""

    def is_headed_like_times(position: int) -> bool:
        header = bare_header(sheet.title(position))
        is_of_time = _OF_TIME.search(header) and not _OF_A_PEAK_OR_METHOD.search(header)
        return bool(is_of_time) and most_cells(sheet.column(position), could_be_time)

    varying = [position for position in sheet.free if sheet.column(position).iloc[:5000].nunique() > 1]
    dates = [] if sheet.roles["time"] else _holding(sheet, varying, is_date)
    likely = dates or list(filter(is_headed_like_times, varying))
    if not likely:
        return
    finding = (
        f"{sheet.titles(likely, ' or ')} may hold the times. To use it, give {spelled('time', sheet.title(likely[0]))}."
    )
    if dates or not sheet.playing("time", "run"):
        raise sheet.error(f"{finding} To treat all rows as one calibration, give {spelled('time', False)}.")
    sheet.notes.append(finding)


def choose_time_columns(sheet: Sheet) -> None:
    """Settle the role ``time`` by the cells: no column, one, or the date's and then the time of day's."""
    options, roles = sheet.options, sheet.roles
    if options.in_order:
        roles["ignore"], roles["time"] = sheet.playing("ignore", "time"), []
        return
    if not roles["time"] and options.time is None:
        headed = [at for at in sheet.free if re.fullmatch(_DATE_HEADERS, bare_header(sheet.title(at)))]
        roles["time"] = headed if _holding(sheet, headed, is_date) else []

    candidates = roles["time"]
    clocks = _holding(sheet, candidates, is_time_of_day)
    if not clocks and len(candidates) == 2:
        # A spreadsheet's time of day is a fraction.
        fractions = [at for at in candidates if most_cells(sheet.column(at), re.compile(r"0([.,]\d+)?").fullmatch)]
        clocks = fractions if options.time is None else candidates[1:]
    # Beside a time of day, the date may be there too, under a header that we do not know.
    dates = [at for at in candidates if at not in clocks] or _holding(sheet, sheet.free, is_date)
    if len(dates) == len(clocks) == 1:
        roles["time"] = dates + clocks
    elif candidates:
        require_one_column(sheet, "time", candidates)
    if options.time is None:
        _check_overlooked_times(sheet)
