"""A column that names several analytes.

Analytes cannot share a curve. A table that plainly mixes them is refused until the user picks one, or gives each a
curve of its own. A batch does that unasked.

Some headers plainly name analytes. Under any other, the column must split the standards into sets of the same levels,
and show two of three signs: a header that may name analytes, sets that were read side by side, and curves that differ.
"""

import re

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.numbers import holds_number, is_number
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.options import ReadOptions, spelled
from dyncal_pymc.io.reading.row_filter import Condition, is_picked_from, where_also

ANALYTE_WORDS = "analyte|compound|component|element|target|gene|molecule|metabolite|isotope"
_HEADER = re.compile(
    rf"({ANALYTE_WORDS}|analyt|analito|substan(ce|z)|determinand|measurand)s?( ?(peak )?name| ?id| code)?"
    r"|peak ?name|detector name"
)
_MAY_NAME_ANALYTES = re.compile(
    rf"{ANALYTE_WORDS}|analy[st][ei]s|param|assay|method|species|chemi|channel|detector|wavelength|reporter|transition"
    r"|\b(test|gas|ion|dye|fluor|m z)\b|^mass$"
)
OF_AN_OCCASION = re.compile(
    r"(?i)(?<![a-z])(plate|tray|rack|day|week|run|batch|sequence|session|series|date|time|printed|exported|created"
    r"|operator|user|file|page|(mon|tues|wednes|thurs|fri|satur|sun)day)(?![a-z])"
)
JUDGED_ROWS = 2000
# Curves differ if one for all leaves so many times the squared residuals of one for each.
MISFIT = 10


def names_analytes(header: str) -> bool:
    return bool(_HEADER.fullmatch(bare_header(header)))


def _analytes_in(sheet: Sheet, position: int) -> list[str]:
    text = text_of(sheet.column(position))
    names = list(text[text != ""].unique())
    if bare_header(sheet.title(position)) == "target" and all(map(is_number, names)):
        # These are the values that the samples should have.
        return []
    return names


def headed_analyte_columns(sheet: Sheet, free: list[int]) -> list[int]:
    """Return those of the ``free`` columns whose headers plainly name analytes."""
    return [position for position in free if names_analytes(sheet.title(position)) and _analytes_in(sheet, position)]


def _misfit(standards: pd.DataFrame, degree: int) -> float:
    design = np.vander(standards.x / standards.x.abs().max(), degree + 1)
    return float(np.sum((standards.y - design @ np.linalg.lstsq(design, standards.y)[0]) ** 2))


def _splits_analytes(rows: pd.DataFrame, may_name_them: bool) -> bool:
    """Return whether the column ``name`` of these rows shows the signs of naming analytes."""
    standards = rows.dropna(subset=["x", "y"])
    if standards["name"].nunique() < 2:
        # New rows for a fit may have only unknowns, whose analytes would pass for replicates.
        labelled = rows[rows.x.isna() & (rows["sample"] != "")]
        return may_name_them and bool((labelled.groupby(["time", "sample"])["name"].nunique() > 1).any())
    standards = standards[standards.groupby("name").x.transform("nunique") > 1]
    sets = standards.groupby("name")
    levels = sets.x.nunique()
    if len(levels) < 2:
        return False
    are_side_by_side = sets.time.min().max() <= sets.time.max().min()
    degree = 2 if levels.min() > 4 else 1
    can_differ = len(standards) >= (degree + 2) * len(levels) and standards.x.nunique() < levels.sum()
    misfit = sum(_misfit(own, degree) for _, own in sets) + 1e-12 * standards.y.pow(2).sum()
    curves_differ = can_differ and _misfit(standards, degree) > MISFIT * misfit
    return sum(map(bool, (may_name_them, are_side_by_side, curves_differ))) >= 2


def other_analyte_columns(sheet: Sheet, table: pd.DataFrame, free: list[int]) -> list[int]:
    """Return those of the ``free`` columns that name analytes under a header that does not plainly say so."""
    found = []
    for position in free:
        header = bare_header(sheet.title(position))
        if names_analytes(header) or OF_AN_OCCASION.search(header):
            continue
        rows = table.iloc[:JUDGED_ROWS]
        names = text_of(sheet.column(position).loc[rows.index])
        may_name_them = bool(_MAY_NAME_ANALYTES.search(header))
        # A column of measurements has about as many values as rows.
        is_of_names = not holds_number(names).any() or (may_name_them and 2 * names.nunique() <= len(rows))
        # Under such a header, 1 and 2 may as well number the replicates.
        may_name_them &= not holds_number(names).all()
        if is_of_names and _splits_analytes(rows.assign(name=names.array)[names.array != ""], may_name_them):
            found.append(position)
    return found


def settle_analytes(sheet: Sheet, positions: list[int], roles: Roles, options: ReadOptions) -> None:
    """Refuse a column that names several analytes for one curve, or in a batch make it the column of instruments."""
    if options.instrument is False:
        return
    for position in positions:
        title = sheet.title(position)
        analytes = _analytes_in(sheet, position)
        names = text_of(sheet.column(position)).replace("", None)
        instruments = text_of(sheet.column(roles["instrument"][0])) if roles["instrument"] else np.zeros(len(names))
        if names.groupby(instruments).nunique().max() < 2:
            continue
        shown = listed([quoted(name) for name in analytes])
        if options.purpose.splits_analytes and not roles["instrument"]:
            roles["instrument"] = [position]
        elif is_picked_from(sheet, position, options):
            sheet.warn(f"the filter keeps {shown} in column {quoted(title)}, and they share one curve.")
        else:
            remedy = f"Pick one with {where_also(Condition(title, '=', analytes[:1]), options)}"
            if not roles["instrument"] and options.purpose.earlier is None:
                remedy += f", or give each its own curve with {spelled('instrument', title)}"
            raise DataError(
                f"{sheet.source}: column {quoted(title)} holds {shown}, which cannot share a curve. {remedy}. If they "
                f"are one analyte, give {spelled('ignore', *options.columns('ignore'), title)}."
            )


def only_analyte(sheet: Sheet, free: list[int]) -> str:
    """The analyte that one of the ``free`` columns names throughout, or ""."""
    named = [_analytes_in(sheet, position) for position in free if names_analytes(sheet.title(position))]
    return next((analytes[0] for analytes in named if len(analytes) == 1), "")
