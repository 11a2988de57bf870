"""Several files as one record. Each is read by itself with the same options, and they must be of one analyte."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.labels import label_key
from dyncal_pymc.data.parsing.numbers import shown_marks
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.reading_record import shown_together
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, listed, option_hint, printable, quoted
from dyncal_pymc.io.reading.meaning.stated_values import warnings_of_missing_types
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.parts.succession import in_succession
from dyncal_pymc.io.reading.sources import open_sheet
from dyncal_pymc.size_limits import require_within

type Converter = Callable[[Sheet, ReadOptions], Data]


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _opened(sources: Sequence[Any], options: ReadOptions) -> list[Sheet]:
    """Each under a name of its own: with its folder if need be, or else with its number."""
    paths = [Path(source).expanduser().resolve() for source in sources if _is_path(source)]
    for path, uses in Counter(paths).items():
        if uses > 1:
            raise DataError(f"{printable(path.name)} is given twice. Give each file once.")
    sheets = [open_sheet(source, options) for source in sources]
    require_within("the files together", rows=sum(len(sheet.cells) for sheet in sheets))

    name_uses = Counter(sheet.source for sheet in sheets)
    for source, sheet in zip(sources, sheets, strict=True):
        if name_uses[sheet.source] > 1 and _is_path(source):
            sheet.source = printable(Path(*Path(source).absolute().parts[-2:]).as_posix())
    name_uses = Counter(sheet.source for sheet in sheets)
    for number, sheet in enumerate(sheets, 1):
        if name_uses[sheet.source] > 1:
            sheet.source = f"{sheet.source.removeprefix('the ')} {number}"
    return sheets


def _converted(sheets: list[Sheet], convert: Converter, options: ReadOptions) -> list[Data]:
    """Convert each file. One that leaves its decimal mark or its order of dates open follows the others."""
    parts: dict[int, Data] = {}
    for number, sheet in enumerate(sheets):
        with suppress(DataError):
            parts[number] = convert(sheet.copy(), options)
    shown = shown_together(*(sheet.shown for sheet in sheets))
    for number, sheet in enumerate(sheets):
        sheet.shown_elsewhere = shown
        if "," in shown_marks(sheet) and "," not in sheet.shown.get(f"decimal {sheet.separator}", ()):
            # By itself, a comma-separated file would have decimal points.
            parts.pop(number, None)
    return [parts.get(number) or convert(sheet.copy(), options) for number, sheet in enumerate(sheets)]


def refuse_another_analyte(new: Data, old: Data) -> None:
    """Refuse two records whose own columns or titles say that they are of different analytes."""
    analytes = [old.reading.analyte, new.reading.analyte]
    if all(analytes) and label_key(analytes[0]) != label_key(analytes[1]):
        raise DataError(
            f"{old.source} holds {quoted(analytes[0])} and {new.source} holds {quoted(analytes[1])}, which cannot "
            "share a curve. Fit each by itself. If they are the same analyte, give instrument=False (--instrument "
            "none)."
        )


def _refuse_other_analytes(parts: list[Data]) -> None:
    first = parts[0]
    for part in parts[1:]:
        responses = [sorted(map(bare_header, each.reading.columns["y"])) for each in (first, part)]
        if responses[0] != responses[1] and all(responses):
            titles = [listed([quoted(title) for title in each.reading.columns["y"]]) for each in (first, part)]
            raise DataError(
                f"The response is {titles[0]} in {first.source}, and {titles[1]} in {part.source}. If they are the "
                "same quantity, give them the same header. If not, fit each by itself with calibrate_each (dyncal "
                "batch)."
            )
        if ("instrument" in first.table) != ("instrument" in part.table):
            raise DataError(
                f"Only one of {first.source} and {part.source} names its instruments or analytes. Name them in both, "
                f"or pick one with {option_hint('where', '…')}."
            )
        refuse_another_analyte(part, first)


def _warnings_of_no_values(parts: list[Data], options: ReadOptions) -> list[str]:
    """A file whose column of values has another header would be all unknowns."""
    without = [part.source for part in parts if not part.reading.columns["x"] and part.table.x.isna().all()]
    if len(without) in (0, len(parts)) or options.by_label:
        return []
    return [f"{listed(without)}: there is no column of the standards' values, so every row is read as an unknown."]


def read_files(sources: Sequence[Any], convert: Converter, options: ReadOptions) -> Data:
    """``convert`` makes a record of one sheet."""
    sheets = _opened(sources, options)
    lenient = replace(options, purpose=replace(options.purpose, is_whole=False))
    parts = _converted(sheets, convert, lenient)
    if not any(part.reading.columns["x"] or part.table.x.notna().any() for part in parts):
        # If standards are needed, this says what is wanting.
        convert(sheets[0], options)
    _refuse_other_analytes(parts)

    names = [part.source for part in parts]
    source = " and ".join(names) if len(names) == 2 else f"{names[0]} and {len(names) - 1:,} more"
    data = in_succession(parts, names, source, "file")
    typed = next((part for part in parts if part.reading.columns["role"]), parts[0])
    of_types = [warning for part in parts for warning in warnings_of_missing_types(part, typed)]
    warnings = (*data.reading.warnings, *_warnings_of_no_values(parts, options), *of_types)
    note = f"Read {len(names):,} files: {listed(names, 8)}."
    return replace(data, notes=(note, *data.notes), reading=replace(data.reading, warnings=warnings))
