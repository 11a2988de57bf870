"""CSV, TSV and other delimited text, split into cells.

chardet finds the encoding, CleverCSV finds the separator, and Arrow splits the lines.
"""

import csv
import io
import re
from collections import Counter

import chardet
import clevercsv
import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import PADDING
from dyncal_pymc.errors import DataError, quoted, spelled
from dyncal_pymc.options.reading import ReadOptions
from dyncal_pymc.size_limits import require_within

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
# The separator is judged from so many lines.
JUDGED_LINES = 100
# Excel's way to state the separator, on a first line of its own.
_SEPARATOR_LINE = re.compile(r'(?i)"?sep=([^"\n])"?[,;\t]*(?=\n)')
# A quoted text, a date with its time of day, or anything without a space.
_CELL_BETWEEN_SPACES = re.compile(r'"[^"]*"|[0-9][0-9./-]{5,9} [0-9]+:\S+|\S+')


def _decoded(content: bytes, source: str, stated: str | None) -> tuple[str, str]:
    """Return the text, with plain line ends, and its encoding."""
    encoding = stated or chardet.detect(content, max_bytes=len(content) + 1, include_encodings=ENCODINGS)["encoding"]
    if encoding is None:
        remedy = f"Give CSV, TSV, xlsx or Parquet. If it is text, give {spelled('encoding')}."
        raise DataError(f"{source}: this is not a text file. {remedy}")
    try:
        return io.TextIOWrapper(io.BytesIO(content), encoding).read().lstrip("\ufeff"), encoding
    except UnicodeError:
        raise DataError(
            f"{source}: this is not {encoding} text. Name its encoding with {spelled('encoding')}."
        ) from None
    except (LookupError, TypeError):
        raise DataError(f"encoding cannot be {quoted(encoding)}. Give one such as utf-8, utf-16 or cp1252.") from None


def _separator(lines: list[str], stated: str | None) -> str:
    if stated is None:
        sample = "\n".join(line[:2000] for line in lines)
        found = clevercsv.Detector().detect(sample, delimiters=list(SEPARATORS.values()))
        return found.delimiter if found and found.delimiter else ","
    sign = (SEPARATORS | {"\\t": "\t"}).get(str(stated), str(stated))
    if len(sign) != 1 or not sign.isascii() or sign in '"\r\n':
        raise DataError(f"separator cannot be {quoted(stated)}. Give one plain character, or tab or space.")
    return sign


def _split(text: str, separator: str, source: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return the cells of every line, and how many each line has."""

    def cells_of(line: str) -> list[str]:
        return next(csv.reader([line[:100_000].replace("\n", " ")], delimiter=separator), [])

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        # Arrow takes only lines of the usual width, and titles and notes have another.
        others[row.number] = row.text
        return "skip"

    others: dict[int, str] = {}
    first_lines = filter(None, text[: 2**18].split("\n")[: 10 * JUDGED_LINES])
    [(width, _)] = Counter(len(cells_of(line)) for line in first_lines).most_common(1)
    require_within(source, columns=width)
    names = [str(position) for position in range(width)]
    usual = arrow_csv.read_csv(
        pa.BufferReader(text.encode(errors="replace") + b"\n"),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
        arrow_csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    ).to_pandas()
    numbers = pd.RangeIndex(1, len(usual) + len(others) + 1, name="line")
    cells = usual.set_axis(numbers.difference(list(others))).set_axis(range(width), axis=1)
    widths = pd.Series(width, numbers)
    if others:
        rows = {number: cells_of(line) for number, line in others.items()}
        widths[list(rows)] = [len(row) for row in rows.values()]
        require_within(source, columns=widths.max(), cells=widths.max() * len(widths))
        unusual = pd.DataFrame([dict(enumerate(row)) for row in rows.values()], list(rows), dtype="str")
        cells = pd.concat([cells, unusual]).reindex(numbers).fillna("")
    if '"' in text:
        breaks = cells.apply(lambda column: column.str.count("\n")).sum(axis=1)
        breaks = breaks.add(pd.Series(others, dtype="str").str.count("\n"), fill_value=0).astype(int)
        swallows_rows = sum(column.str.count(re.escape(separator)) for _, column in cells.items()) >= widths - 1
        lines = pd.Index(numbers + breaks.cumsum() - breaks, name="line")
        for line in lines[(breaks > 0) & swallows_rows]:
            raise DataError(f"{source}, line {line}: a quoted text continues into other rows. Check its quotes.")
        cells, widths = cells.set_axis(lines), widths.set_axis(lines)
    return cells, widths


def read_text(content: bytes, source: str, options: ReadOptions) -> Sheet:
    """Return the lines that are not blank."""
    text, encoding = _decoded(content, source, options.encoding)
    stated = options.separator
    if separator_line := _SEPARATOR_LINE.match(text):
        text = text[separator_line.end() :]
        stated = stated or separator_line[1]
    lines = [line for line in text[: 2**18].splitlines() if line.strip().strip(PADDING)][:JUDGED_LINES]
    if not lines:
        raise DataError(f"{source}: the file is empty. It needs a header, such as time,x,y,sample, and the readings.")
    separator = _separator(lines, stated)
    if separator == " ":
        text = "\n".join("\t".join(_CELL_BETWEEN_SPACES.findall(line)) for line in text.split("\n"))
    elif '"' in text:
        # A quote counts only at the very start of a cell.
        text = text.replace(f'{separator} "', f'{separator}"')

    cells, widths = _split(text, separator.replace(" ", "\t"), source)
    cells = pd.DataFrame({position + 1: column.str.strip(PADDING) for position, column in cells.items()})
    name = {sign: name for name, sign in SEPARATORS.items()}.get(separator, quoted(separator))
    note = f"The file is {name}-separated text in {encoding}."
    if encoding.lower() == "windows-1252":
        note += f" If labels look wrong, give {spelled('encoding')}."
    sheet = Sheet(source, cells, options, [note], separator=separator, widths=widths)
    return sheet.keeping(np.any([column != "" for _, column in cells.items()], axis=0))
