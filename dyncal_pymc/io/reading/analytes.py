"""Analytes cannot share a curve.

A table that mixes them is refused until the user picks one, or gives each a curve of its own. A batch does that
unasked. Some headers plainly name analytes. Under any other, a column must split the standards into sets of the same
levels, and show two of three signs: a header that may name analytes, sets that were read side by side, and curves that
differ. With no such column, the same standards may still come again at the same time, on another curve.
"""

import re
from itertools import islice, product

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.numbers import is_number, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import bare_header, label_key, plain_header, text_of
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, listed, quoted, spelled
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
JUDGED_REPEATS = 8
# Curves differ if one for all leaves so many times the squared residuals of one for each.
MISFIT = 10
# A second curve differs by this share of the first one's rise, and scatters by less than this share of the difference.
SHARE = 0.25


def names_analytes(header: str) -> bool:
    return bool(_HEADER.fullmatch(bare_header(header)))


def _analytes_in(sheet: Sheet, position: int) -> list[str]:
    names = list(filter(None, text_of(sheet.column(position)).unique()))
    # Numbers under "Target" are the values that the samples should have.
    return [] if bare_header(sheet.title(position)) == "target" and all(map(is_number, names)) else names


def headed_analyte_columns(sheet: Sheet) -> list[int]:
    """Return the free columns whose headers plainly name analytes."""
    return [at for at in sheet.free if names_analytes(sheet.title(at)) and _analytes_in(sheet, at)]


def only_analyte(sheet: Sheet) -> str:
    """Return the analyte that such a column names throughout, or ""."""
    named = [_analytes_in(sheet, position) for position in headed_analyte_columns(sheet)]
    return next((analytes[0] for analytes in named if len(analytes) == 1), "")


def _misfit(x: pd.Series, y: pd.Series, degree: int) -> float:
    design = np.vander(x / x.abs().max(), degree + 1)
    return float(np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2))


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
    misfit = sum(_misfit(own.x, own.y, degree) for _, own in sets) + 1e-12 * standards.y.pow(2).sum()
    curves_differ = can_differ and _misfit(standards.x, standards.y, degree) > MISFIT * misfit
    return sum(map(bool, (may_name_them, are_side_by_side, curves_differ))) >= 2


def other_analyte_columns(sheet: Sheet, table: pd.DataFrame) -> list[int]:
    """Return the free columns that name analytes under a header that does not plainly say so."""
    found = []
    rows = table.iloc[:JUDGED_ROWS]
    for position in sheet.free:
        header = bare_header(sheet.title(position))
        if names_analytes(header) or OF_AN_OCCASION.search(header):
            continue
        names = text_of(sheet.column(position).loc[rows.index])
        are_numbers = rough_numbers(names).notna()
        may_name_them = bool(_MAY_NAME_ANALYTES.search(header))
        # A column of measurements has about as many values as rows.
        is_of_names = not are_numbers.any() or (may_name_them and 2 * names.nunique() <= len(rows))
        named = rows.assign(name=names.array)[names.array != ""]
        # Under such a header, 1 and 2 may as well number the replicates.
        if is_of_names and _splits_analytes(named, may_name_them and not are_numbers.all()):
            found.append(position)
    return found


def settle_analytes(sheet: Sheet, positions: list[int]) -> None:
    """Refuse a column that names several analytes for one curve, or in a batch make it the column of instruments."""
    options, roles = sheet.options, sheet.roles
    for position in positions if options.instrument is not False else ():
        names = text_of(sheet.column(position)).replace("", None)
        instruments = text_of(sheet.column("instrument")) if roles["instrument"] else np.zeros(len(names))
        if names.groupby(instruments).nunique().max() < 2:
            continue
        title, analytes = sheet.title(position), _analytes_in(sheet, position)
        shown = listed([quoted(name) for name in analytes])
        if options.purpose.splits_analytes and not roles["instrument"]:
            roles["instrument"] = [position]
        elif is_picked_from(sheet, position):
            sheet.warn(
                "analytes_merged", f"the filter keeps {shown} in column {quoted(title)}, and they share one curve."
            )
        else:
            remedy = f"Pick one with {where_also(Condition(title, '=', analytes[:1]), options)}"
            if not roles["instrument"] and options.purpose.earlier is None:
                remedy += f", or give each its own curve with {spelled('instrument', title)}"
            raise sheet.error(
                f"column {quoted(title)} holds {shown}, which cannot share a curve. {remedy}. If they are one analyte, "
                f"give {options.ignoring(title)}."
            )


def refuse_shared_columns(sheet: Sheet) -> None:
    """Refuse to give several responses one column of values or one internal standard, where each has its own."""
    of_responses = {word for position in sheet.roles["y"] for word in plain_header(sheet.title(position)).split()}
    for shared, other in product(sheet.playing("x", "internal_standard"), sheet.free):
        words = [set(plain_header(sheet.title(position)).split()) - of_responses for position in (shared, other)]
        if words[0] == words[1] and not text_of(sheet.column(shared)).equals(text_of(sheet.column(other))):
            raise sheet.error(
                f"column {shared + 1} ({sheet.titles([shared])}) would serve every analyte, but column {other + 1} "
                f"({sheet.titles([other])}) seems to hold another's. Read each analyte by itself, with its own "
                f"columns. If they do share the one column, give {sheet.options.ignoring(other + 1)}."
            )


def _is_another_curve(first: pd.Series, other: pd.Series) -> bool:
    """Return whether responses lie to one side of the first ones at their levels, along a curve of their own."""
    difference = other - first
    is_one_sided = max((difference >= 0).mean(), (difference <= 0).mean()) >= 0.75
    rise = first - first.min()
    is_far = difference.abs().median() >= SHARE * rise.median() and difference.abs().sum() >= SHARE * rise.sum() > 0
    return is_one_sided and is_far and _misfit(first, other, 1) <= SHARE**2 * difference.pow(2).sum()


def refuse_second_curve(data: Data) -> None:
    """Refuse a record whose standards come again at the same time, and do not scatter about the first as replicates."""
    standards = data.table.dropna(subset=["x", "y"]).iloc[:JUDGED_ROWS]
    calibration = [name for name in ("instrument", "run") if name in standards]
    slots = standards.groupby([*calibration, "time", "x"])
    if slots.ngroups == len(standards):
        return
    repeats = standards.assign(repeat=slots.cumcount(), first=slots.y.transform("first"))
    for _, rows in islice(repeats[repeats.repeat > 0].groupby([*calibration, "repeat"]), JUDGED_REPEATS):
        if rows.x.nunique() > 2 and _is_another_curve(rows["first"], rows.y):
            later = "" if data.timed else " If they were read later, give in_order=True (--in-order)."
            raise DataError(
                f"{data.source}: the standards appear again from {data.place(rows.index[0])} on, at the same times but "
                f"on a different curve. If they are for another analyte, pick one with {spelled('where')} or "
                f"{spelled('cells', 'A2:D40')}, or name the analytes' column with {spelled('instrument')}.{later} If "
                f"they do share one curve, give {spelled('instrument', False)}."
            )


def refuse_another_analyte(new: Data, old: Data) -> None:
    """Refuse two records whose own columns or titles say that they are of different analytes."""
    analytes = [old.reading.analyte, new.reading.analyte]
    if all(analytes) and label_key(analytes[0]) != label_key(analytes[1]):
        raise DataError(
            f"{old.source} holds {quoted(analytes[0])} and {new.source} holds {quoted(analytes[1])}, which cannot "
            f"share a curve. Fit each by itself. If they are the same analyte, give {spelled('instrument', False)}."
        )
