"""What a file holds that would change a result, and that the user has neither used nor declined.

None of it is applied unasked. Each refusal names the option that uses it and the option that declines it. ``KINDS``
is the place to teach the reader another instrument's headers.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.censoring import censored_sides
from dyncal_pymc.data.parsing.numbers import parse_numbers, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import bare_header, cell_text, is_missing, plain_header, text_of
from dyncal_pymc.errors import listed, quoted, spelled
from dyncal_pymc.io.reading.row_filter import Condition, is_picked_from, where_also
from dyncal_pymc.io.reading.sample_types import stated_kind, without_serial_number
from dyncal_pymc.io.reading.sequence import written_dilutions
from dyncal_pymc.options.declaring import as_list
from dyncal_pymc.options.reading import CHECKS_HINT, NONE, STANDARDS_HINT

# Columns.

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
_NO = "false|f|no|n|0|off|falsch|nein|faux|non|falso|nee|onwaar|✗|☐"


def _marks(cells: pd.Series) -> pd.Series:
    """Return each cell in lower case, or all empty if the column holds numbers other than 0 and 1."""
    numbers = rough_numbers(cells)
    marks = text_of(cells).str.lower().mask(numbers == 0, "0")
    return marks.where(~is_missing(marks) & numbers.dropna().isin([0, 1]).all(), "")


def _rows_not_used(cells: pd.Series, x: pd.Series) -> pd.Series:
    """Return which rows say no; or if none does, which lack the tick that other standards or other unknowns have."""
    marks = _marks(cells)
    says_no = marks.str.fullmatch(f"{_NO}|not used|unused|bad|{_OMIT}")
    return says_no if says_no.any() else (marks == "") & (marks != "").groupby(x.isna().to_numpy()).transform("any")


def _diluted_rows(cells: pd.Series, x: pd.Series) -> pd.Series:
    # Some instruments write 0 for no dilution.
    factors = np.fmax(written_dilutions(cells), rough_numbers(cells))
    are_of_one_stock = x.nunique() == 1 and cells[x.notna()].nunique() > 1
    return ~factors.isin([0, 1]) & ~is_missing(cells) & (x.isna() | are_of_one_stock)


class _Kind(NamedTuple):
    """A kind of column: its headers, the option that uses it, and the rows that it would change, given x."""

    header: str
    option: str
    changes: Callable[[pd.Series, pd.Series], pd.Series]


KINDS = (
    _Kind(_OMIT + _OF_WHAT, "where", lambda cells, _: ~_marks(cells).str.fullmatch(f"(|{_NO}|ok|good|none|{_USE})")),
    _Kind(_USE + _OF_WHAT, "where", _rows_not_used),
    _Kind(r"(\w+ )?(status|flags?)", "where", lambda cells, _: _marks(cells).str.fullmatch(_OMIT)),
    _Kind(_DILUTION, "dilution", _diluted_rows),
    _Kind(_INTERNAL_STANDARD, "internal_standard", lambda cells, _: rough_numbers(cells).notna()),
)
_COMPLAINTS = {
    "where": "seems to mark a row to leave out. To leave such rows out, {use}. To keep them, give {decline}.",
    "dilution": "looks like a dilution. To correct the results for it, {use}. For results that are not corrected, give "
    "{decline}.",
    "internal_standard": "looks like the response of an internal standard. To divide by it, {use}. If the responses "
    "are ratios already, or need no correction, give {decline}.",
}


def kind_of_column(header: str) -> _Kind | None:
    # What stands in brackets may be a unit, or the "IS" of "Area (IS)".
    forms = (bare_header(header), bare_header(re.sub(r"[()\[\]]", " ", header)))
    return next((kind for kind in KINDS if any(re.fullmatch(kind.header, form) for form in forms)), None)


def _is_settled(sheet: Sheet, position: int, option: str) -> bool:
    """Return whether the user has said what is to become of a column, or the file shows it."""
    options = sheet.options
    if option == "where":
        return is_picked_from(sheet, position)
    if option == "dilution":
        return options.dilution is False
    is_ratio = any("ratio" in plain_header(sheet.title(response)).split() for response in sheet.roles["y"])
    is_constant = options.purpose.is_whole and rough_numbers(sheet.column(position)).nunique() < 2
    return options.internal_standard is not None or is_ratio or is_constant


def _complaint(sheet: Sheet, cells: pd.Series, option: str) -> str:
    """Say what these cells look like, how to use their column, and how to decline it."""
    options, title = sheet.options, str(cells.name)
    use, decline = f"give {spelled(option, title)}", options.ignoring(title)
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


def refuse_unused_columns(sheet: Sheet, table: pd.DataFrame) -> None:
    """Refuse the first free column that is of a known kind, and would change a reading of the table."""
    for position in sheet.free:
        kind = kind_of_column(sheet.title(position))
        if kind is not None and not _is_settled(sheet, position, kind.option):
            cells = sheet.column(position).loc[table.index]
            # In a wide table, a row holds many readings.
            changed = cells[kind.changes(cells, table.x) & table.y.notna()].groupby(level=0).head(1)
            if len(changed):
                sheet.refuse(changed, [True] * len(changed), _complaint(sheet, changed, kind.option))


# Codes.

_NINES = [float("9" * digits + decimals) for digits in range(3, 11) for decimals in ("", ".9", ".99", ".999", ".9999")]
_OTHER_CODES = [-99, -99.9, -99.99, -200, -888, -6999, -7777, -8888, -32767, -32768]
USUAL_CODES = np.array([*_NINES, *np.negative(_NINES), *_OTHER_CODES])
# Meters write 9.9e37 or more for an overload. The fit sets such a response aside, and nothing else can be so large.
OVERLOAD = 1e37
# A standard is on the line of the others if it misses by less than this share of its distance from their mean.
MISS = 0.2


def _is_usual_code(values: pd.Series) -> pd.Series:
    return values.isin(USUAL_CODES) | ((values.abs() > OVERLOAD) & (values.name != "y"))


def _likely_codes(table: pd.DataFrame, name: str) -> pd.Series:
    """Return which values are usual codes, over twice as far out as any other value and off the standards' line."""
    values = table[name]
    is_code = _is_usual_code(values)
    others = values[~is_code].dropna().to_numpy()
    is_far = (values > 2 * others.max(initial=0)) | (values < 2 * others.min(initial=0))
    if name == "x":
        # Values are chosen by people, who seldom choose 9999 and often choose −200.
        is_far = (is_far & (values != -200)) | (values.abs() >= 9999)
    x, y = table.x, table.y
    ordinary = (x + y).notna() & ~_is_usual_code(x) & ~_is_usual_code(y)
    if name in ("x", "y") and x[ordinary].nunique() > 1:
        for axis in [x, np.log(x.where(x > 0))] if x[ordinary].min() > 0 else [x]:
            rise = np.polyfit(axis[ordinary], y[ordinary], 1)[0] * (axis - axis[ordinary].mean())
            is_far &= ~((y - y[ordinary].mean() - rise).abs() < MISS * rise.abs())
    return is_code & is_far


def refuse_usual_codes(sheet: Sheet, table: pd.DataFrame, name: str, positions: list[int]) -> None:
    """Refuse a number such as −9999 in the table's column ``name``, which was read from these of the sheet's."""
    named, earlier = as_list(sheet.options.missing), sheet.options.purpose.earlier
    if NONE in named or not _is_usual_code(table[name]).any():
        return
    of_fit = [] if earlier is None else [earlier.table.assign(y=lambda rows: rows.y * rows.get("internal_standard", 1))]
    is_likely = _likely_codes(pd.concat([table, *of_fit], ignore_index=True), name).to_numpy()[: len(table)]
    for cells in map(sheet.column, positions if is_likely.any() else []):
        is_code = parse_numbers(sheet.copy(), cells, name).isin(table[name][is_likely & (censored_sides(table) == 0)])
        for code in cells[is_code].head(1):
            use = f"To read such cells as empty, give {spelled('missing', *named, cell_text(code))}"
            decline = f"If it is a real value, give {spelled('missing', *named, NONE)}"
            sheet.refuse(cells, is_code, f"looks like a code for a missing value. {use}. {decline}.")


# Values that the instrument calculated from its own curve. As standards, they would all lie perfectly on that curve.

_SAYS_STATED = re.compile(r"(std|standard|known|nominal|true|certified|expected|exp|specified|actual)\b")
_SAYS_CALCULATED = re.compile(r"calc|result|found|predict|interpol|final|measured|berechnet")
JUDGED_VALUES = 200
# A value of no more digits than this was typed by someone, if the results in its column have more.
TYPED_DIGITS = 3
# Neighbouring rows are judged so many at a time, because the instrument may have a new curve for each run.
WINDOW = 6


def _digits(values: pd.Series) -> pd.Series:
    """Return how many digits it takes to write each number, up to ten."""
    return values.map(lambda value: len(f"{abs(value):.9e}"[:11].replace(".", "").rstrip("0"))).astype(int)


def _is_series(x: pd.Series) -> bool:
    """Return whether the values above 0 rise by equal steps or equal factors, as planned ones do and results do not."""
    levels = np.unique(x[x > 0])
    return len(levels) > 3 and any(np.ptp(steps) < 0.01 * steps.mean() for steps in np.diff([levels, np.log(levels)]))


def _rounding_sd(values: pd.Series) -> pd.Series:
    """Return each value's rounding error, whether the column has a fixed number of decimals or of digits."""
    first_place = np.floor(np.log10(values.abs())) + 1
    digits = _digits(values)
    return 10 ** np.maximum((first_place - digits).min(), first_place - digits.max()) / np.sqrt(12)


def _is_on_a_parabola(u: FloatArray, u_sd: FloatArray, v: FloatArray, v_sd: FloatArray) -> bool:
    """Return whether v is a quadratic in u, but for a rounding of both that is too fine to hide any noise."""
    if np.ptp(u) == 0:
        return False
    sd = np.hypot(v_sd, u_sd * np.ptp(v) / np.ptp(u))
    design = np.vander((u - u.mean()) / np.ptp(u), 3) / sd[:, None]
    residuals = v / sd - design @ np.linalg.lstsq(design, v / sd)[0]
    return bool(np.median(sd) < 1e-3 * np.ptp(v) and residuals @ residuals < 3 * (len(u) - 3))


def _follows_exactly(x: pd.Series, y: pd.Series) -> bool:
    """Return whether x is a line, a parabola or an exponential of y with no noise at all, in a quarter of the rows."""
    # Three digits hide the noise of a precise instrument, but few people weigh out twenty standards.
    if len(x) < (5 if _digits(x).median() >= 4 else 20):
        return False
    x_sd, y_sd = _rounding_sd(x), _rounding_sd(y)
    forms = [(y, y_sd, x, x_sd), (x, x_sd, y, y_sd), (y, y_sd, np.log(x.abs()), x_sd / x.abs())]
    windows = [sliding_window_view(np.array(form), min(WINDOW, len(x)), axis=1).swapaxes(0, 1) for form in forms]
    return any(np.mean([_is_on_a_parabola(*window) for window in each]) >= 0.25 for each in windows)


def _are_like_results(rows: pd.DataFrame, results: pd.Series) -> pd.Series:
    """Return which values are neither rounder than the unknowns' ``results`` in the same column, nor repeated."""
    results = results[results.fillna(0) != 0].iloc[:JUDGED_VALUES]
    digits = _digits(results)
    is_round = _digits(rows.x) <= min(TYPED_DIGITS, digits.median() - 1)
    is_repeated = rows.y.groupby([rows["sample"], rows.x]).transform("nunique") > 1
    # One round number for every unknown is a default.
    has_results = results.nunique() > 1 or (digits > 1).any()
    return ~is_round & ~is_repeated & has_results


def _are_calculated(sheet: Sheet, standards: pd.DataFrame, results: pd.Series) -> bool:
    """Return whether the column's other rows, its header, the labels or the responses show x to be calculated."""
    is_own = (_digits(standards.x) >= TYPED_DIGITS) & (standards.y.groupby(standards.x).transform("nunique") == 1)
    is_called_standard = standards["sample"].str.match(r"(?i)(?:.*[^a-z])?(?:cal|std|standard)")
    of_others = is_own[~is_called_standard & (standards["sample"] != "")]
    own = standards[is_own & (standards.y != 0)].drop_duplicates("x")
    signs = (
        _are_like_results(standards, results).mean() > 0.5,
        _SAYS_CALCULATED.search(plain_header(str(results.name))) and is_own.mean() > 0.5,
        not sheet.roles["role"] and is_called_standard.any() and of_others.sum() > max(2, len(of_others) / 2),
    )
    return not _is_series(standards.x) and (any(signs) or _follows_exactly(own.x, own.y))


def _saying_true(sheet: Sheet, row: int, kind: str) -> str:
    """Return the option by which the user says that the values of rows like this one are true."""
    if not sheet.roles["role"]:
        return spelled("role", False)
    name = without_serial_number(cell_text(sheet.column("role")[row]))
    return f'sample_types={{{quoted(name)}: "{kind}"}} (--sample-type {quoted(f"{name}={kind}")})'


def refuse_results(sheet: Sheet, table: pd.DataFrame, results: pd.Series, labelled_checks: pd.Series) -> None:
    """Refuse standards and checks whose values the instrument may have calculated from their responses.

    ``results`` are the numbers beside the unknowns in the column of x. ``labelled_checks`` marks the checks whose
    values the user gave.
    """
    if sheet.options.role is False or _SAYS_STATED.match(bare_header(str(results.name))):
        return
    values = table.x.fillna(table.get("check_value", np.nan))
    judged = np.flatnonzero(values.notna() & table.y.notna() & ~labelled_checks)[:JUDGED_VALUES]
    rows = table.iloc[judged].assign(x=values.iloc[judged])
    if results.isna().all() and (_digits(rows.x) < TYPED_DIGITS).all():
        return
    # The others have their values by label.
    rows = rows[rough_numbers(sheet.column("x").loc[rows.index]).notna()]
    if sheet.roles["role"]:
        rows = rows.loc[[not stated_kind(name, sheet.options) for name in text_of(sheet.column("role")[rows.index])]]
    is_check = table.x[rows.index].isna()
    standards, checks = rows[~is_check], rows[is_check]
    if len(standards) and _are_calculated(sheet, standards, results):
        raise sheet.error(
            f"the standards' values in column {quoted(results.name)} look like the instrument's own results "
            f"({sheet.row_noun} {listed(standards.index)}). Name the column of true values with {spelled('x')}; or "
            f"give {spelled('x', False)} and the values by label, with {STANDARDS_HINT}. If they are true values, give "
            f"{_saying_true(sheet, standards.index[0], 'standard')}."
        )
    for row in checks.index[_are_like_results(checks, results)] if len(checks) else ():
        raise sheet.error(
            f"the value of the check in {sheet.row_noun} {row} may be the instrument's own result. Give its true value "
            f"with {CHECKS_HINT}, or leave it unscored with {_saying_true(sheet, row, 'unknown')}. If it is true, give "
            f"{_saying_true(sheet, row, 'check')}."
        )
