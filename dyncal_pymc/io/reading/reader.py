"""``read``: from a file or a table in memory to ``Data``.

Whatever the source shows of its own form is detected, and the result says what was found. Whatever it leaves open,
such as the order of day and month, is asked for by the name of an option and is never guessed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, require_choice
from dyncal_pymc.io.reading.options import Column, ReadOptions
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
    standards: Any = None,
    pattern: str | None = None,
    where: Mapping[Any, Any] | str | Sequence[str] | None = None,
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
) -> Data:
    """Read a record as the lab saved it. The result says what was detected and skipped; docs/files.md has the rules.

    Args:
        source: The path of a text, xlsx or Parquet file, ``"-"`` for standard input, an open file, a DataFrame or
            an xarray dataset.
        time, x, y, sample, run, instrument, x_sd, y_sd: The columns, where they are not obvious: a header, a number
            from 1, or False for none. ``time`` may be two, a date and a time of day. In a wide table ``y`` picks
            the unknowns' columns.
        covariates: Columns of numbers, such as a temperature, for ``Spec(covariates=...)``. Each keeps the name given.
        standards: The standards' values by label: a dict, or a table with ``label``, ``x`` and perhaps ``from``.
        pattern: The form of labels that hold their own value, such as ``"Standard {x}"``. ``*`` is any text.
        where: The rows to keep: ``{"analyte": "NH3"}``, or texts such as ``"type!=rinse"``.
        wide: Whether each standard has a column of its own.
        sheet, cells: A workbook's sheet, by name or number from 1, and a range such as ``"A2:B9"``.
        header: The header's line, or False if there is none.
        separator, decimal, encoding: For text that leaves them in doubt.
        dayfirst: Whether 01/02/2024 is in February.
        time_format: ``"number"``, ``"excel"``, ``"unix"``, or a form such as ``"%y%m%d %H%M"``.
        timezone: The zone of the times, such as ``"Europe/Berlin"``.

    Raises:
        DataError: The source cannot be understood, or could be in two ways. The message gives the place and the remedy.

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
        standards=standards,
        pattern=pattern,
        where=where,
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
    )
    return sheet_to_data(open_sheet(source, options), options)


def read_more(rows: object, options: Mapping[str, Any], covariates: Sequence[str] = ()) -> Data:
    """Further readings of an instrument, which may be unknowns alone and then need no column of x.

    The fit's ``covariates`` are read unless the options name some.
    """
    if isinstance(rows, Data):
        if options:
            raise DataError(
                f"These rows have been read already, so {next(iter(options))} does not apply. Leave it out."
            )
        return rows
    for name in options:
        require_choice("An option", name, [field.name for field in fields(ReadOptions)])
    checked = ReadOptions(**{"covariates": list(covariates), **options})
    return sheet_to_data(open_sheet(rows, checked), checked, needs_x=False)
