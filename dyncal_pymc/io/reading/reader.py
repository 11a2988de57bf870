"""``read``: from a file or a table in memory to ``Data``.

Whatever the source shows of its own form is detected, and the result says what was found. Whatever it leaves open,
such as the order of day and month, is asked for by the name of an option and is never guessed. Whatever it holds that
would change a result, such as a column of dilutions, is refused until an option uses it or declines it.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.reading_record import fingerprints_of, shown_together
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, raise_warnings, require_choice
from dyncal_pymc.io.reading.axis_labels import stated_labels
from dyncal_pymc.io.reading.conversion import KnownLabels
from dyncal_pymc.io.reading.meaning.response_ratio import without_failed_standards
from dyncal_pymc.io.reading.meaning.second_curve import order_notes, second_curve_warnings
from dyncal_pymc.io.reading.meaning.stated_values import warnings_of_missing_types
from dyncal_pymc.io.reading.options import OPTION_NAMES, Column, Purpose, ReadOptions
from dyncal_pymc.io.reading.parts.continuation import continued
from dyncal_pymc.io.reading.parts.several_files import read_files, refuse_another_analyte
from dyncal_pymc.io.reading.remembered import (
    options_for_new_rows,
    options_to_remember,
    refuse_another_ratio,
    remembered_note,
    warnings_of_another_response,
)
from dyncal_pymc.io.reading.sheet_to_data import sheet_to_data
from dyncal_pymc.io.reading.sources import open_sheet


def read(
    source: Any,
    *,
    time: Column | Sequence[str | int] = None,
    x: Column = None,
    y: Column | Sequence[str | int] = None,
    sample: Column = None,
    run: Column = None,
    instrument: Column = None,
    x_sd: Column = None,
    y_sd: Column = None,
    covariates: Column | Sequence[str | int] = None,
    role: Column = None,
    internal_standard: Column = None,
    dilution: Column = None,
    vial: Column = None,
    ignore: Column | Sequence[str | int] = None,
    standards: Any = None,
    standards_sheet: str | int | None = None,
    pattern: str | None = None,
    checks: Mapping[str, Any] | None = None,
    sample_types: Mapping[str, str] | None = None,
    where: Mapping[Any, Any] | str | Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    non_detect: str | None = None,
    in_order: bool | None = None,
    consecutive: bool | None = None,
    skip_first: int | None = None,
    fill_down: bool | None = None,
    wide: bool | None = None,
    sheet: str | int | None = None,
    cells: str | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
) -> Data:
    """Read a record as the lab saved it. The result says what was detected and skipped.

    The guides to files and to sequences give the rules for formats and columns, and for what the rows mean.

    Args:
        source: The path of a text, xlsx or Parquet file, ``"-"`` for standard input, an open file, a DataFrame or
            an xarray dataset; or a list of those, such as one for each day.
        time: The column of times, or two columns: a date and a time of day. Give any column by its header or its
            number from 1, or give False if there is none. Columns with usual headers are found for you.
        x: The column of the standards' known values.
        y: The column of responses. If you give several, each is an analyte. In a wide table, the unknowns' columns.
        sample, run, instrument: The columns of labels, of runs and of instruments.
        x_sd, y_sd: The columns of the standards' certified uncertainties, and of each reading's sd.
        covariates: Columns of numbers, such as a temperature, for ``Spec(covariates=...)``. Each keeps the name given.
        role: The column of sample types, where it is not obvious; or False to ignore it.
        internal_standard: The column by which each response is divided; or False to leave such a column unused.
        dilution: The column of dilutions, such as 10 or 1/10. Results are then for the original samples. Give False
            for results that are not corrected.
        vial: A column that changes from one vial to the next, for ``consecutive``.
        ignore: Columns to ignore.
        standards: The standards' values by label: a dict, or a table with ``label``, ``x`` and perhaps ``from``.
            In a label, ``*`` is any text.
        standards_sheet: That table's sheet, if it is in a workbook.
        pattern: The form of labels that hold their own value, such as ``"Standard {x}"``. ``*`` is any text.
        checks: By label, each check sample's value, or its value and sd. They are read as unknowns, and scored.
        sample_types: What other types mean: ``{"Ref": "standard"}``, or ``"unknown"``, ``"check"`` or ``"rinse"``.
        where: The rows to keep: ``{"analyte": "NH3"}``, or texts such as ``"type!=rinse"`` and ``"Inj Nr>3"``.
        missing: Words and numbers that mark a missing value, such as ``[-200, "ERR"]``. With ``"none"`` among
            them, a number such as −9999 that is not listed is a real value.
        non_detect: What is known of a response that is "Undetermined", "n.d." or the like: ``">40"`` or ``"<0.05"``.
            Give ``"none"`` to leave such readings out.
        in_order: Take the order of the rows as their time.
        consecutive: Take neighbouring rows of one label as replicates.
        skip_first: Drop this many rows from the start of each such group.
        fill_down: Whether a row with no label and no value is a replicate of the row above.
        wide: Whether each standard has a column of its own.
        sheet, cells: A workbook's sheet, by name or number from 1, and a range such as ``"A2:B9"``.
        header: The header's line, or False if there is none.
        separator, decimal, encoding: For a text file, if they cannot be detected.
        dayfirst: Whether 01/02/2024 is in February.
        time_format: ``"number"``, ``"excel"``, ``"unix"``, or a form such as ``"%y%m%d %H%M"``.
        timezone: The zone of the times, such as ``"Europe/Berlin"``.
        x_label, y_label: What plots and reports call the values and the responses, such as ``"CH4 (ppm)"``. By default,
            their columns' headers.

    Raises:
        DataError: The source cannot be understood, or is ambiguous. The message gives the place and the remedy.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"ppm": [0, 5, 10, None], "area": [2, 51, 99, 40]})
    >>> read(frame, x="ppm").unknowns.y.tolist()
    [40.0]
    """
    options = ReadOptions(
        time=time,
        x=x,
        y=y,
        sample=sample,
        run=run,
        instrument=instrument,
        x_sd=x_sd,
        y_sd=y_sd,
        covariates=covariates,
        role=role,
        internal_standard=internal_standard,
        dilution=dilution,
        vial=vial,
        ignore=ignore,
        standards=standards,
        standards_sheet=standards_sheet,
        pattern=pattern,
        checks=checks,
        sample_types=sample_types,
        where=where,
        missing=missing,
        non_detect=non_detect,
        in_order=in_order,
        consecutive=consecutive,
        skip_first=skip_first,
        fill_down=fill_down,
        wide=wide,
        sheet=sheet,
        cells=cells,
        header=header,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        time_format=time_format,
        timezone=timezone,
        x_label=x_label,
        y_label=y_label,
    )
    data = _read_record(source, options)
    raise_warnings(data.reading.warnings)
    return data


def _require_option_names(options: object) -> None:
    if not isinstance(options, Mapping):
        raise DataError('reading must be a dict of options of read, such as {"y": "Area"}.')
    for name in options:
        require_choice("An option", name, OPTION_NAMES)


def _read_record(source: Any, options: ReadOptions) -> Data:
    """Read each source, join them, and then judge the whole."""
    earlier = options.purpose.earlier
    labels = KnownLabels.from_options(options)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise DataError("The list of files is empty. Give at least one.")

    def convert(sheet: Sheet, options: ReadOptions) -> Data:
        if earlier is not None:
            sheet.shown_elsewhere = shown_together(sheet.shown_elsewhere, earlier.reading.shown)
        return sheet_to_data(sheet, labels, options)

    if len(sources) == 1:
        data = convert(open_sheet(sources[0], options), options)
    else:
        data = read_files(sources, convert, options)

    if options.by_label:
        labels.standards.refuse_absent_labels(data.table["sample"], data.source, options)
    warnings = list(data.reading.warnings)
    if options.is_stated("checks"):
        warnings += labels.checks.absence_warnings(data.table["sample"], data.source)
    if options.instrument is not False and not options.purpose.curves_differ:
        warnings += second_curve_warnings(data)
    if earlier is not None:
        refuse_another_ratio(data.reading, earlier.reading, data.source)
    if earlier is not None and not options.is_stated("y"):
        warnings += warnings_of_another_response(data.reading, earlier.reading, data.source)
    if earlier is not None and options.role is not False:
        warnings += warnings_of_missing_types(data, earlier)
    notes = (*remembered_note(options), *data.notes, *(order_notes(data) if options.time is None else ()))
    remembered = options_to_remember(options, labels.standards.table, data)
    is_from_files = all(isinstance(each, str | os.PathLike) for each in sources)
    reading = replace(data.reading, options=remembered, warnings=tuple(warnings), is_from_files=is_from_files)
    reading = replace(
        reading,
        labels=reading.labels | stated_labels(options),
        fingerprints=fingerprints_of([*sources, options.standards]),
    )
    return without_failed_standards(replace(data, notes=notes, reading=reading), earlier)


def as_record(
    source: Any, options: Mapping[str, Any] | None, splits_analytes: bool = False, curves_differ: bool = False
) -> Data:
    """``read``, for a function that takes a source or a ``Data``. Its warnings are kept with it and not raised."""
    _require_option_names(options or {})
    if isinstance(source, Data):
        if options:
            raise DataError(
                f"These rows have been read already, so {next(iter(options))} does not apply. Leave it out."
            )
        return source
    purpose = Purpose(splits_analytes=splits_analytes, curves_differ=curves_differ)
    return _read_record(source, ReadOptions(**(options or {}), purpose=purpose))


def read_more(rows: Any, given: Mapping[str, Any], earlier: Data, covariates: Sequence[str] = ()) -> Data:
    """Further readings for a fit of ``earlier``, which are read as that was. They may be unknowns alone.

    The fit's ``covariates`` are read unless the options name some.
    """
    if isinstance(rows, Data):
        new = as_record(rows, given)
    else:
        _require_option_names(given)
        options = options_for_new_rows(rows, given, earlier, list(covariates))
        try:
            new = _read_record(rows, options)
        except DataError as error:
            raise DataError(" ".join([str(error), *remembered_note(options)])) from None
    refuse_another_analyte(new, earlier)
    return new if new.reading.continues else continued(new, earlier)
