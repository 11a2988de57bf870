"""The column of sample types, and what the words in it mean.

``KINDS`` is the place to teach the reader another instrument's words. ``stated_values`` acts on the result.
"""

import re
from functools import lru_cache

import pandas as pd

from dyncal_pymc.data.parsing.cells import cell_text, is_empty, is_numeric, text_of
from dyncal_pymc.data.parsing.header_text import bare_header, plain_header
from dyncal_pymc.data.parsing.labels import label_key
from dyncal_pymc.data.parsing.numbers import holds_number
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_column import most_cells
from dyncal_pymc.errors import DataError, option_hint
from dyncal_pymc.io.reading.column_roles import Roles, require_one_column
from dyncal_pymc.io.reading.label_wildcards import entries_for
from dyncal_pymc.io.reading.options import ReadOptions

TYPE_HEADERS = re.compile(r"((sample|injection|inj|well|vial|solution|run) ?)?(type|role|kind|class)|task|content")
# The first that fits a type decides, once any serial number is taken off its end.
KINDS = {
    "unknown": r"unknown|unkn?|samples?|smp|samp|spl|analyte|specimen|patient|(matrix )?spiked?( sample)?|duplicate|dup"
    r"|unspiked|ntc|nrt|nac|no template( control)?|neg(ative)?( (ctrl|control))?",
    "check": r"(.* )?([lmh]?qc|check|control|ctrl|ctl|verification|validation)s?( .*)?|[ci]cv|lcs|crm|srm|pos(itive)?",
    "rinse": r"rinse|wash|flush|purge|primer?|conditioning|warm ?up|dummy|equilibration",
    "standard": r"(cal(ibration)? ?)?(standard|std)s?( (bracket|clear|update))?|cal(ib(rant|rator|ration)?)?s?"
    r"|cal(ibration)? ?(blank|blk)",
    "blank": r"(.* )?(blank|blk)s?|solvent|zero|[ci]cb",
}
# The kind of a type that is none of these.
UNRECOGNISED = ""
# A column with no telling header holds types if this share of its rows have one that is known.
KNOWN_SHARE = 0.8
MOST_TYPES = 2000
JUDGED_ROWS = 2000


def without_serial_number(sample_type: str) -> str:
    """Std-01 and Std-02 are one type."""
    return re.sub(r"(?<=[^0-9 _-])[ _-]*[0-9]+$", "", sample_type)


@lru_cache(4096)
def _usual_kind(sample_type: str) -> str:
    words = without_serial_number(plain_header(sample_type))
    return next((kind for kind, pattern in KINDS.items() if re.fullmatch(pattern, words)), UNRECOGNISED)


def stated_kind(sample_type: str, options: ReadOptions) -> str:
    """What the user has said that a type means, or ""."""
    if not options.sample_types:
        return ""
    stated = {label_key(cell_text(name)): kind for name, kind in options.sample_types.items()}
    keys = [label_key(sample_type), without_serial_number(label_key(sample_type))]
    entries = entries_for(keys, stated, "sample_types")
    return next((stated[entries[key]] for key in keys if key in entries), "")


def kind_of(sample_type: str, options: ReadOptions) -> str:
    """One of ``KINDS``, or ``UNRECOGNISED``."""
    return stated_kind(sample_type, options) or _usual_kind(sample_type)


def kinds_of(cells: pd.Series, options: ReadOptions) -> pd.Series:
    """The kind of each row."""
    types = text_of(cells)
    return types.map({name: kind_of(name, options) for name in types.unique()}).astype("str")


def _holds_types(sheet: Sheet, position: int, options: ReadOptions) -> bool:
    cells = sheet.column(position)
    title = sheet.title(position)
    header_tells = bool(TYPE_HEADERS.fullmatch(bare_header(title))) or title == options.purpose.types_column
    if header_tells and (options.sample_types or not is_numeric(cells)):
        return any(kind_of(name, options) for name in text_of(cells).unique()[:MOST_TYPES])
    if is_numeric(cells) or not most_cells(cells, lambda name: bool(kind_of(name, options))):
        return False
    kinds = kinds_of(cells, options)
    is_mixed = (kinds == "standard").any() and kinds.isin(["unknown", "check"]).any()
    return bool(is_mixed and (kinds != UNRECOGNISED).mean() >= KNOWN_SHARE)


def _unknowns_have_values(labels: pd.Series, x: pd.Series) -> bool:
    labels, x = labels.iloc[:JUDGED_ROWS], x.iloc[:JUDGED_ROWS]
    beside_anything = text_of(labels).array[~is_empty(x)].unique()
    of_unknowns = [label for label in beside_anything if _usual_kind(label) == "unknown"]
    return bool(of_unknowns) and bool(holds_number(x[text_of(labels).isin(of_unknowns)]).any())


def _labels_are_types(sheet: Sheet, roles: Roles, options: ReadOptions) -> bool:
    """Labels such as Std-01 and Unkn-01 count as types where the unknowns would otherwise pass for standards."""
    if not roles["sample"]:
        return False
    labels = sheet.column(roles["sample"][0])
    is_expected = bool(options.sample_types) or labels.name == options.purpose.types_column
    is_needed = bool(roles["x"]) and _unknowns_have_values(labels, sheet.column(roles["x"][0]))
    return (is_expected or is_needed) and _holds_types(sheet, roles["sample"][0], options)


def types_column(sheet: Sheet, roles: Roles, free: list[int], options: ReadOptions) -> list[int]:
    """The column that holds sample types, or none. It is one of the ``free`` ones, or else that of the labels."""
    found = [position for position in free if _holds_types(sheet, position, options)]
    if not found and _labels_are_types(sheet, roles, options):
        return roles["sample"]
    if not found and options.is_stated("sample_types"):
        raise DataError(
            f"{sheet.source}: no column holds the types given in sample_types. Name the column with "
            f"{option_hint('role')}."
        )
    if len(found) < 2:
        return found

    kinds = {position: kinds_of(sheet.column(position), options) for position in found}
    with_standards = [position for position in found if (kinds[position] == "standard").any()] or found
    headed = [position for position in with_standards if TYPE_HEADERS.fullmatch(bare_header(sheet.title(position)))]
    best = headed or with_standards
    if not all(kinds[position].equals(kinds[best[0]]) for position in best):
        require_one_column(sheet, "role", best)
    return best[:1]
