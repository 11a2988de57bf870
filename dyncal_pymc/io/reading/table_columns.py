"""``TableColumns``: what each column of a table is for.

Rows and columns are settled in turns. The header gives the columns their roles, the roles show which rows are units
or notes, and only without those rows can the cells show which columns hold times, sample types and readings.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from dyncal_pymc.data.parsing.cells import is_numeric, text_of
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.io.reading.column_roles import (
    Roles,
    all_positions,
    assign_roles,
    choose_time_columns,
    other_columns,
    require_one_column,
)
from dyncal_pymc.io.reading.extra_rows import ValueColumns
from dyncal_pymc.io.reading.meaning.analyte_columns import headed_analyte_columns, settle_analytes
from dyncal_pymc.io.reading.meaning.sample_types import types_column
from dyncal_pymc.io.reading.meaning.unused_columns import is_recognised
from dyncal_pymc.io.reading.options import OWN_COLUMNS, ReadOptions
from dyncal_pymc.io.reading.standards_by_label import LabelledStandards
from dyncal_pymc.io.reading.wide_layout import standard_columns, unknown_columns

# What has no meaning where a row holds many readings.
NOT_FOR_WIDE_TABLES = ("x", "x_sd", "y_sd", "role", "internal_standard", "vial")


@dataclass
class TableColumns:
    """Only a wide table has columns of ``standards`` and of ``unknowns``."""

    roles: Roles
    is_wide: bool = False
    standards: list[int] = field(default_factory=list)
    unknowns: list[int] = field(default_factory=list)

    @property
    def used(self) -> list[int]:
        return self.standards + self.unknowns + all_positions(self.roles | {"ignore": []})

    @property
    def of_values(self) -> ValueColumns:
        responses = self.standards + (self.unknowns or self.roles["y"])
        return ValueColumns(responses, self.roles["x"], self.roles["time"])

    def free(self, sheet: Sheet) -> list[int]:
        """The columns that have no role, and that the user has not set aside."""
        return other_columns(sheet, self.used + self.roles["ignore"])


def _label_columns(sheet: Sheet, roles: Roles, is_known: Callable[[str], bool]) -> list[int]:
    """The columns in which a label that the user gave is found. One with an obvious header is preferred."""
    obvious = roles["sample"]
    holding = []
    for position in other_columns(sheet, all_positions(roles | {"sample": []})):
        cells = sheet.column(position)
        could_hold_labels = position in obvious or not is_numeric(cells)
        if could_hold_labels and any(map(is_known, text_of(cells).unique()[:5000])):
            holding.append(position)
    obvious_and_holding = [position for position in holding if position in obvious]
    return obvious_and_holding or holding or obvious


def _wide_columns(roles: Roles, headed_by_standards: list[int], options: ReadOptions) -> TableColumns:
    options.refuse_for("a wide table", *NOT_FOR_WIDE_TABLES, "sample_types", "consecutive", "skip_first", "fill_down")
    roles.update({role: [] for role in (*NOT_FOR_WIDE_TABLES, *OWN_COLUMNS)})
    if options.y is None:
        roles["y"] = []
    return TableColumns(roles, is_wide=True, standards=headed_by_standards)


def columns_from_headers(
    sheet: Sheet, standards: LabelledStandards, is_check: Callable[[str], bool], options: ReadOptions
) -> TableColumns:
    """Give each column its role, and decide whether the table is long or wide."""
    roles = assign_roles(sheet, options)
    headed_by_standards = standard_columns(sheet, other_columns(sheet, all_positions(roles)), standards, options)
    is_wide = options.wide
    if is_wide is None:
        is_wide = len(headed_by_standards) > 1 and not roles["x"]
    if is_wide:
        return _wide_columns(roles, headed_by_standards, options)

    if options.sample is None and options.by_label:
        roles["sample"] = _label_columns(sheet, roles, lambda label: standards.is_standard(label) or is_check(label))
    elif options.sample is None and options.checks:
        roles["sample"] = _label_columns(sheet, roles, is_check)
    elif options.sample is None and len(roles["sample"]) > 1:
        # Tables side by side repeat their headers, and none of the others' names is a label of this one.
        x_titles = [sheet.title(position) for position in roles["x"]]
        roles["sample"] = [position for position in roles["sample"] if sheet.title(position) not in x_titles]
    return TableColumns(roles)


def _needed_roles(columns: TableColumns, options: ReadOptions) -> list[str]:
    if columns.is_wide:
        return []
    needed = ["y"]
    if options.is_stated("standards") or options.is_stated("pattern") or options.is_stated("checks"):
        needed.append("sample")
    if options.purpose.is_whole and not options.by_label:
        needed.append("x")
    return needed


def check_roles(sheet: Sheet, columns: TableColumns, options: ReadOptions) -> None:
    """Refuse a needed role that has no column, and a role that has several where one is wanted."""
    may_have_several = ["time", "covariates", "ignore"]
    if columns.is_wide or options.y is not None:
        may_have_several.append("y")
    needed = _needed_roles(columns, options)
    for role, positions in columns.roles.items():
        is_wanting = role in needed and not positions
        if is_wanting or (len(positions) > 1 and role not in may_have_several):
            require_one_column(sheet, role, positions)


def settle_columns_by_content(sheet: Sheet, columns: TableColumns, options: ReadOptions) -> None:
    """Choose the columns that a header alone cannot show."""
    roles = columns.roles
    if options.in_order:
        roles["ignore"] += roles["time"]
        roles["time"] = []
    else:
        roles["time"] = choose_time_columns(sheet, roles["time"], columns.free(sheet), options)
    settle_analytes(sheet, headed_analyte_columns(sheet, columns.free(sheet)), roles, options)
    if not columns.is_wide and options.role is None:
        roles["role"] = types_column(sheet, roles, columns.free(sheet), options)
    if columns.is_wide and options.y is not False:
        free = [position for position in columns.free(sheet) if not is_recognised(sheet.title(position))]
        columns.unknowns = roles["y"] or unknown_columns(sheet, free)
