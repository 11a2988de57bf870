"""Replicate rows that leave their label and value blank, as plate readers write them.

    Sample   Concentration   Well   OD
    1        1000            A1     1.05
                             A2     1.06

A row with no label and no value is otherwise an unknown. So the cells above are filled down only if the user says so,
or if most standards are followed by such rows and these have the standard's own response.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.parsing.cells import is_empty, text_of
from dyncal_pymc.data.parsing.numbers import rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import counted, listed
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.options import ReadOptions

# So many rows decide whether a table is written in this way.
JUDGED_ROWS = 500
# The share of the standards that must be followed by blank rows.
FOLLOWED_SHARE = 0.6
# Replicates differ by less than this share of the usual step between the standards' responses.
AGREEMENT = 0.25
# What replicates have in common.
FILLED_ROLES = ("sample", "x", "x_sd", "role", "dilution", "vial", "time", "run", "instrument")

_HINT = "fill_down=True (--fill-down)"
_OTHER_HINT = "fill_down=False (--no-fill-down)"


class _Evidence(NamedTuple):
    """Whether most standards are followed by blank rows, whether these agree with them, and whether any has a label."""

    are_followed: bool = False
    agree: bool = False
    are_labelled: bool = False


def _blank_rows(sheet: Sheet, roles: Roles) -> BoolArray:
    blank = np.ones(len(sheet.cells), dtype=bool)
    for position in roles["sample"] + roles["role"] + roles["x"]:
        if blank.any():
            blank &= is_empty(sheet.column(position))
    return blank


def _repeat_only_the_value(sheet: Sheet, roles: Roles) -> BoolArray:
    """Which rows have no label or type, and the value of the row above."""
    if not roles["x"] or not roles["sample"] + roles["role"]:
        return np.zeros(len(sheet.cells), dtype=bool)
    x = text_of(sheet.column(roles["x"][0]))
    return _blank_rows(sheet, roles | {"x": []}) & (x == x.shift()).to_numpy()


def _leaders(sheet: Sheet, blank: BoolArray) -> IntArray:
    """For each row, the position of the row that it repeats. After a gap in the lines, that is not known: −1."""
    positions = np.arange(len(blank))
    after_a_gap = np.diff(sheet.cells.index.to_numpy(), prepend=0) != 1
    after_a_gap[0] = True
    start = np.maximum.accumulate(np.where(~blank | after_a_gap, positions, 0))
    return np.where(blank[start], -1, start)


def _evidence(sheet: Sheet, roles: Roles) -> _Evidence:
    blank = _blank_rows(sheet, roles)
    if not blank.any() or blank.all():
        return _Evidence()
    y = rough_numbers(sheet.column(roles["y"][0]))
    leader = _leaders(sheet, blank)
    is_standard = ~is_empty(sheet.column(roles["x"][0])) if roles["x"] else ~blank
    repeats = blank & (leader >= 0) & is_standard[leader] & np.isfinite(y) & np.isfinite(y[leader])
    followed = np.unique(leader[repeats])
    if len(followed) < max(2, FOLLOWED_SHARE * is_standard.sum()):
        return _Evidence()

    names = sheet.column((roles["x"] or roles["sample"])[0]).iloc[followed]
    level_responses = pd.Series(y[followed]).groupby(pd.factorize(names)[0]).median()
    if len(level_responses) < 2:
        return _Evidence()
    usual_step = np.median(np.diff(np.sort(level_responses)))
    usual_difference = np.median(np.abs(y[repeats] - y[leader[repeats]]))
    are_labelled = bool(roles["sample"]) and not is_empty(sheet.column(roles["sample"][0]))[followed].any()
    return _Evidence(True, bool(usual_difference < AGREEMENT * usual_step), are_labelled)


def _seem_to_be_replicates(sheet: Sheet, roles: Roles) -> bool:
    evidence = _evidence(sheet.keeping(slice(JUDGED_ROWS)), roles)
    if evidence.are_followed and evidence.are_labelled and not evidence.agree:
        sheet.warn(
            "most standards are followed by rows with no label and no value, which are read as unknowns. If they are "
            f"replicates, give {_HINT}; if not, {_OTHER_HINT}."
        )
    if evidence.agree and not evidence.are_labelled:
        sheet.warn(
            "most standards are followed by rows with no value and the same response, which are read as their "
            f"replicates. If that is right, give {_HINT}; if they are unknowns, {_OTHER_HINT}."
        )
    return evidence.agree


def filled_down(sheet: Sheet, roles: Roles, options: ReadOptions) -> Sheet:
    """The sheet with each replicate's blank cells filled from the row that it repeats."""
    if options.fill_down is False or not roles["sample"] + roles["x"]:
        return sheet
    if not options.fill_down and not _seem_to_be_replicates(sheet, roles):
        return sheet

    blank = _blank_rows(sheet, roles) | _repeat_only_the_value(sheet, roles)
    leader = _leaders(sheet, blank)
    orphans = sheet.cells.index[leader < 0]
    if len(orphans):
        sheet.warn(
            f"there is no labelled row directly above {counted(len(orphans), 'blank row')}, so such a row is read as "
            f"an unknown. Add the label ({sheet.row_noun} {listed(orphans)})."
        )
    for role in FILLED_ROLES:
        for position in roles[role]:
            cells = sheet.column(position)
            is_wanting = blank & (leader >= 0) & is_empty(cells)
            nearest_above = np.maximum.accumulate(np.where(is_wanting, 0, np.arange(len(cells))))
            sheet = sheet.with_column(position, cells.iloc[nearest_above])
    sheet.notes.append("Rows with no label and no value are replicates of the row above.")
    sheet.show("fill_down", [True])
    return sheet
