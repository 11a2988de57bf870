"""``read``: from a file or a table in memory to ``Data``.

Whatever the source shows of its own form is detected, and the result says what was found. Whatever it leaves open,
such as the order of day and month, is asked for by the name of an option and is never guessed. Whatever it holds that
would change a result, such as a column of dilutions, is refused until an option uses it or declines it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dyncal_pymc.data.internal_standard import without_failed_standards
from dyncal_pymc.data.parsing.numbers import shown_marks
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import bare_header
from dyncal_pymc.data.reading_record import fingerprints_of, shown_together
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, listed, printable, quoted, spelled
from dyncal_pymc.findings import Finding, at_stage, caution, raise_warnings
from dyncal_pymc.io.reading import new_rows
from dyncal_pymc.io.reading.analytes import refuse_another_analyte, refuse_second_curve
from dyncal_pymc.io.reading.blocks import chosen_blocks, picks_blocks, split_blocks
from dyncal_pymc.io.reading.conversion import table_to_data
from dyncal_pymc.io.reading.labels import KnownLabels
from dyncal_pymc.io.reading.parts import as_instruments, in_succession
from dyncal_pymc.io.reading.row_filter import conditions_of, filter_rows
from dyncal_pymc.io.reading.sample_types import check_missing_types
from dyncal_pymc.io.reading.sources import is_path, open_sheet
from dyncal_pymc.io.reading.tables import below_header
from dyncal_pymc.options.declaring import require_option_names, takes_options
from dyncal_pymc.options.reading import READ_OPTIONS, Purpose, ReadOptions
from dyncal_pymc.size_limits import require_within


@takes_options(ReadOptions)
def read(source: Any, **options: Any) -> Data:
    """Read a record as the lab saved it. The result says what was detected and skipped.

    Give a column by its header, its letter or its number from 1, or give False if there is none. Columns with usual
    headers are found for you. In a label, ``*`` is any text. The guides to files and to sequences give the rules.

    Args:
        source: The path of a text, xlsx or Parquet file, ``"-"`` for standard input, an open file, a DataFrame or
            an xarray dataset; or a list of those, such as one for each day.
        {options}

    Raises:
        DataError: The source cannot be understood, or is ambiguous. The message gives the place and the remedy.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"ppm": [0, 5, 10, None], "area": [2, 51, 99, 40]})
    >>> read(frame, x="ppm").unknowns.y.tolist()
    [40.0]
    """
    data = _read_record(source, ReadOptions(**options))
    raise_warnings(data.reading.findings)
    return data


def as_record(source: Any, options: Mapping[str, Any] | None, **purpose: Any) -> Data:
    """Return ``read`` of a source, or a ``Data`` as it is. Its findings are kept with it, and are not raised."""
    require_option_names(options or {}, READ_OPTIONS)
    if not isinstance(source, Data):
        return _read_record(source, ReadOptions(**(options or {}), purpose=Purpose(**purpose)))
    for name in options or {}:
        raise DataError(f"These rows have been read already, so {name} does not apply. Leave it out.")
    return source


def read_more(rows: Any, given: Mapping[str, Any], earlier: Data, covariates: Sequence[str] = ()) -> Data:
    """Read further rows for a fit of ``earlier``, as that was read. They may be unknowns alone."""
    if isinstance(rows, Data):
        new = as_record(rows, given)
    else:
        require_option_names(given, READ_OPTIONS)
        options = new_rows.options_for_new_rows(rows, given, earlier, list(covariates))
        names = ", ".join(sorted(options.purpose.remembered))
        reused = [f"Options reused from the fit's own record: {names}."] if names else []
        try:
            new = _read_record(rows, options)
        except DataError as error:
            raise DataError(" ".join([str(error), *reused])) from None
        new = replace(new, notes=(*reused, *new.notes))
    refuse_another_analyte(new, earlier)
    return new_rows.continued(new, earlier)


def _sheet_to_data(sheet: Sheet, labels: KnownLabels) -> Data:
    """Convert each table of a sheet. One analyte's follow each other in time, and each analyte is an instrument."""
    if earlier := sheet.options.purpose.earlier:
        sheet.shown_elsewhere = shown_together(sheet.shown_elsewhere, earlier.reading.shown)
    blocks = split_blocks(*below_header(sheet, labels.is_standard))
    options = new_rows.suited_options(blocks, labels)
    conditions = conditions_of(options)
    about_blocks = [condition for condition in conditions if picks_blocks(condition, blocks)]
    about_rows = [condition for condition in conditions if condition not in about_blocks]
    blocks = chosen_blocks(blocks, about_blocks)

    analytes = {}
    for analyte in dict.fromkeys(block.analyte for block in blocks):
        own = [block for block in blocks if block.analyte == analyte]
        parts = [table_to_data(filter_rows(replace(block.sheet, options=options), about_rows), labels) for block in own]
        analytes[analyte] = in_succession(parts, [block.title for block in own], sheet.source, "block")
    if len(analytes) > 1:
        return as_instruments(analytes, sheet.source, "block")
    [(analyte, data)] = analytes.items()
    return replace(data, reading=replace(data.reading, analyte=data.reading.analyte or analyte))


def _open_files(sources: Sequence[Any], options: ReadOptions) -> list[Sheet]:
    """Open each under a name of its own: with its folder if need be, or else with its number."""
    paths = Counter(Path(source).expanduser().resolve() for source in sources if is_path(source))
    for path in (path for path, uses in paths.items() if uses > 1):
        raise DataError(f"{printable(path.name)} is given twice. Give each file once.")
    sheets = [open_sheet(source, options) for source in sources]
    require_within("the files together", rows=sum(len(sheet.cells) for sheet in sheets))
    uses = Counter(sheet.source for sheet in sheets)
    for source, sheet in zip(sources, sheets, strict=True):
        if uses[sheet.source] > 1 and is_path(source):
            sheet.source = printable("/".join(Path(source).absolute().parts[-2:]))
    uses = Counter(sheet.source for sheet in sheets)
    for number, sheet in enumerate(sheets, 1):
        if uses[sheet.source] > 1:
            sheet.source = f"{sheet.source.removeprefix('the ')} {number}"
    return sheets


def _convert_files(sheets: list[Sheet], labels: KnownLabels) -> list[Data]:
    """Convert each file. One that leaves its decimal mark or its order of dates open follows the others."""
    parts: dict[Sheet, Data] = {}
    for sheet in sheets:
        with suppress(DataError):
            parts[sheet] = _sheet_to_data(sheet.copy(), labels)
    shown = shown_together(*(sheet.shown for sheet in sheets))
    for sheet in sheets:
        sheet.shown_elsewhere = shown
        # By itself, a comma-separated file would have decimal points.
        follows_others = "," in shown_marks(sheet) and "," not in sheet.shown.get(f"decimal {sheet.separator}", ())
        if sheet not in parts or follows_others:
            parts[sheet] = _sheet_to_data(sheet.copy(), labels)
    return [parts[sheet] for sheet in sheets]


def _check_files_agree(parts: list[Data], options: ReadOptions) -> list[Finding]:
    first = parts[0]
    for part in parts[1:]:
        titles = [each.reading.columns["y"] for each in (first, part)]
        if all(titles) and sorted(map(bare_header, titles[0])) != sorted(map(bare_header, titles[1])):
            ours, theirs = (listed([quoted(title) for title in each]) for each in titles)
            raise DataError(
                f"The response is {ours} in {first.source}, and {theirs} in {part.source}. If they are the same "
                "quantity, give them the same header. If not, fit each by itself with calibrate_each (dyncal batch)."
            )
        if ("instrument" in first.table) != ("instrument" in part.table):
            raise DataError(
                f"Only one of {first.source} and {part.source} names its instruments or analytes. Name them in both, "
                f"or pick one with {spelled('where')}."
            )
        refuse_another_analyte(part, first)
    typed = next((part for part in parts if part.reading.columns["role"]), first)
    findings = [finding for part in parts for finding in check_missing_types(part, typed)]
    # A file whose column of values has another header would be all unknowns.
    without = [part.source for part in parts if not part.reading.columns["x"] and part.table.x.isna().all()]
    if 0 < len(without) < len(parts) and not options.by_label:
        text = f"{listed(without)}: there is no column of the standards' values, so every row is read as an unknown."
        findings.append(caution("file_without_values", text))
    return findings


def _read_files(sources: Sequence[Any], labels: KnownLabels, options: ReadOptions) -> tuple[Data, list[Finding]]:
    sheets = _open_files(sources, replace(options, purpose=replace(options.purpose, is_whole=False)))
    parts = _convert_files(sheets, labels)
    if not any(part.reading.columns["x"] or part.table.x.notna().any() for part in parts):
        # If standards are needed, this says what is wanting.
        _sheet_to_data(replace(sheets[0], options=options), labels)
    findings = _check_files_agree(parts, options)
    names = [part.source for part in parts]
    source = " and ".join(names) if len(names) == 2 else f"{names[0]} and {len(names) - 1:,} more"
    data = in_succession(parts, names, source, "file")
    return replace(data, notes=(f"Read {len(names):,} files: {listed(names, 8)}.", *data.notes)), findings


def _read_record(source: Any, options: ReadOptions) -> Data:
    """Read each source, join them, and then judge the whole."""
    labels, purpose = KnownLabels(options), options.purpose
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise DataError("The list of files is empty. Give at least one.")
    if len(sources) == 1:
        data, findings = _sheet_to_data(open_sheet(sources[0], options), labels), list[Finding]()
    else:
        data, findings = _read_files(sources, labels, options)

    findings += labels.check_presence(data.table["sample"], data.source)
    if options.instrument is not False and not purpose.curves_differ:
        refuse_second_curve(data)
    if purpose.earlier is not None:
        findings += new_rows.check_same_response(data, options)
    stated_labels = {axis: str(label) for axis, label in {"x": options.x_label, "y": options.y_label}.items() if label}
    reading = replace(
        data.reading,
        options=new_rows.options_to_remember(options, labels, data),
        findings=tuple(at_stage("reading", [*data.reading.findings, *findings])),
        is_from_files=all(map(is_path, sources)),
        labels=data.reading.labels | stated_labels,
        fingerprints=fingerprints_of([*sources, options.standards]),
    )
    return without_failed_standards(replace(data, reading=reading), purpose.earlier)
