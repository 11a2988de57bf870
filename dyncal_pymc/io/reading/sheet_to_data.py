"""From a sheet of cells to ``Data``. ``sheet_to_data``, at the end, lists the steps in order."""

from dataclasses import replace

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.io.reading.conversion import KnownLabels, convert
from dyncal_pymc.io.reading.extra_rows import without_blank_rows, without_extra_rows
from dyncal_pymc.io.reading.header_row import below_header
from dyncal_pymc.io.reading.line_widths import check_line_widths
from dyncal_pymc.io.reading.meaning.blank_replicates import filled_down
from dyncal_pymc.io.reading.meaning.codes import without_codes
from dyncal_pymc.io.reading.meaning.unused_columns import refuse_shared_columns
from dyncal_pymc.io.reading.notes import column_notes
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.parts.stacked_blocks import Block, chosen_blocks, split_blocks
from dyncal_pymc.io.reading.parts.stacking import as_instruments
from dyncal_pymc.io.reading.parts.succession import in_succession
from dyncal_pymc.io.reading.remembered import suited_to
from dyncal_pymc.io.reading.row_filter import Condition, conditions_of, filter_rows
from dyncal_pymc.io.reading.table_columns import (
    TableColumns,
    check_roles,
    columns_from_headers,
    settle_columns_by_content,
)

# The roles of numbers other than the response.
NUMERIC_ROLES = ("x", "x_sd", "y_sd", "internal_standard", "dilution", "covariates")


def _convert_each_response(sheet: Sheet, columns: TableColumns, labels: KnownLabels, options: ReadOptions) -> Data:
    """In a long table, each of several columns of responses is an analyte."""
    responses = columns.roles["y"]
    if columns.is_wide or len(responses) == 1:
        return convert(sheet, columns, labels, options)
    refuse_shared_columns(sheet, columns.roles, columns.free(sheet), options)
    parts = {}
    for position in responses:
        others = [other for other in responses if other != position]
        roles = columns.roles | {"y": [position], "ignore": columns.roles["ignore"] + others}
        name = sheet.title(position)
        if name in parts:
            name += f" ({position + 1})"
        parts[name] = convert(sheet.copy(), replace(columns, roles=roles), labels, options)
    return as_instruments(parts, sheet.source, "column")


def _table_to_data(sheet: Sheet, labels: KnownLabels, conditions: list[Condition], options: ReadOptions) -> Data:
    """For the rows under one header."""
    sheet = filter_rows(sheet, conditions, options)
    columns = columns_from_headers(sheet, labels.standards, labels.checks.is_check, options)
    check_roles(sheet, columns, options)
    roles = columns.roles

    # A code in words could pass for a unit or a note.
    sheet = without_codes(
        sheet, columns.of_values.responses + (columns.free(sheet) if columns.is_wide else []), options
    )
    if columns.of_values.responses:
        sheet = without_extra_rows(sheet, columns.of_values)
    if sheet.cells.empty:
        raise DataError(f"{sheet.source}: there are no readings under the header. Check the source.")

    settle_columns_by_content(sheet, columns, options)
    check_line_widths(sheet, needed=max(columns.of_values.positions, default=0) + 1)
    sheet.notes.extend(column_notes(sheet, roles))
    sheet = without_blank_rows(sheet, columns.used)
    if sheet.cells.empty:
        raise DataError(f"{sheet.source}: there are no readings in those columns. Check that they are the right ones.")

    if not columns.is_wide:
        sheet = filled_down(sheet, roles, options)
    # Only now, or a row with a code for its value would pass for a replicate of the row above.
    sheet = without_codes(sheet, [position for role in NUMERIC_ROLES for position in roles[role]], options)
    return _convert_each_response(sheet, columns, labels, options)


def _blocks_to_data(
    blocks: list[Block], labels: KnownLabels, conditions: list[Condition], options: ReadOptions
) -> Data:
    """The blocks of one analyte follow each other in time, and each analyte is an instrument."""
    source = blocks[0].sheet.source
    analytes = {}
    for analyte in dict.fromkeys(block.analyte for block in blocks):
        own = [block for block in blocks if block.analyte == analyte]
        parts = [_table_to_data(block.sheet, labels, conditions, options) for block in own]
        analytes[analyte] = in_succession(parts, [block.title for block in own], source, "block")
    if len(analytes) > 1:
        return as_instruments(analytes, source, "block")
    [(analyte, data)] = analytes.items()
    return replace(data, reading=replace(data.reading, analyte=data.reading.analyte or analyte))


def sheet_to_data(sheet: Sheet, labels: KnownLabels, options: ReadOptions) -> Data:
    """Find the tables in a sheet, and check and convert them."""
    sheet, above = below_header(sheet, options, labels.standards.is_standard)
    blocks = split_blocks(sheet, above, options)
    options = suited_to(sheet, any(block.analyte for block in blocks), labels.standards.is_standard, options)
    blocks, conditions = chosen_blocks(blocks, conditions_of(options))
    return _blocks_to_data(blocks, labels, conditions, options)
