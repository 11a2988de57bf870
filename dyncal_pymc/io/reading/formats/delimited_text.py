"""CSV, TSV and other delimited text, split into cells.

A lab's export has titles above the table and notes below it, so its lines differ in their number of cells, which
Arrow's CSV reader does not allow. The general route here takes any lines. A long file is cut in three: its ends take
the general route, and its middle goes to Arrow's reader, which is several times faster.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import reduce
from itertools import batched
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.parsing.cells import PADDING
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.io.reading.formats.cell_range import CellRange
from dyncal_pymc.io.reading.formats.separators import SEPARATOR_NAMES, guess_separator, split_line, stated_separator
from dyncal_pymc.io.reading.formats.text_encoding import as_utf8
from dyncal_pymc.size_limits import require_within

# How many lines at each end of a file may be titles or notes.
END_LINES = 300
# The fewest bytes between the ends for which the faster route is worth trying.
LONG_MIDDLE = 2**16
# Excel's way to state the separator, on a first line of its own.
_SEPARATOR_LINE = re.compile(rb'"?sep=([^"\n\x80-\xff])"?[,;\t]*(?=\n)', re.IGNORECASE)
# A cell that opens a quote and does not close it just at its end.
_UNBALANCED_QUOTE = r'^"([^"]*|.*".+)$'
_EMPTY_CELL = pa.scalar("", pa.large_string())


class _SplitLines(NamedTuple):
    """Each row's line number and count of cells, and all the cells one after another."""

    line_numbers: IntArray
    widths: IntArray
    cells: pa.Array


class _Block(NamedTuple):
    """Some lines that are not blank: their numbers in the file, how many cells each had, and the cells by column."""

    line_numbers: IntArray
    widths: IntArray
    columns: list[pa.ChunkedArray]


def _split_at_every_separator(text: str, separator: str) -> _SplitLines | None:
    """The quick way, which serves unless quotes hold a separator, a line end or a quote."""
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    rows = pc.split_pattern(lines, separator)
    cells = pc.utf8_trim(rows.flatten(), PADDING)
    if '"' in text:
        if pc.any(pc.match_substring_regex(cells, _UNBALANCED_QUOTE)).as_py():
            return None
        cells = pc.if_else(pc.starts_with(cells, '"'), pc.utf8_trim(cells, '"' + PADDING), cells)
    return _SplitLines(np.arange(1, len(rows) + 1), np.diff(rows.offsets).astype(np.int64), cells)


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a quoted text holds what looks like a whole row, as it does when a stray quote opened it."""
    separators_in_a_row = max(len(cells) - 1, 1)
    return any("\n" in cell and cell.count(separator) >= separators_in_a_row for cell in cells)


def _csv_rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The line on which each row starts, and its cells, by the full rules of CSV."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, strict=True, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error("a quoted text continues into other rows")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{source}, line {line}: this is not valid CSV ({error}). Check its quotes.") from None


def _gathered(numbered_rows: Iterable[tuple[int, list[str]]]) -> _SplitLines:
    """Rows go into Arrow a batch at a time, because Python's strings take several times the memory."""
    line_numbers = []
    batches = []
    for batch in batched(numbered_rows, 50_000):
        line_numbers.append(np.array([line for line, _ in batch]))
        batches.append(pa.array([row for _, row in batch], pa.large_list(pa.large_string())))
    rows = pa.concat_arrays(batches)
    return _SplitLines(np.concatenate(line_numbers), np.diff(rows.offsets), pc.utf8_trim(rows.flatten(), PADDING))


def _split_lines(text: str, separator: str, source: str) -> _SplitLines:
    if separator == " ":
        rows = (split_line(line, " ") for line in text.split("\n"))
        return _gathered(enumerate(rows, 1))
    split = _split_at_every_separator(text, separator)
    if split is not None:
        return split
    return _gathered(_csv_rows(text, separator, source))


def _filled_within(split: _SplitLines, starts: IntArray, within: CellRange) -> BoolArray:
    """Which rows hold anything in the range's columns. ``starts`` is where each row begins among the cells."""
    is_filled = pc.binary_length(split.cells).to_numpy() > 0
    filled_before = np.append(0, is_filled.cumsum())
    first = starts + np.minimum(split.widths, within.left - 1)
    stop = starts + np.minimum(split.widths, within.right)
    return filled_before[stop] > filled_before[first]


def _read_any_lines(content: bytes, lines_before: int, separator: str, source: str, within: CellRange) -> _Block:
    """The general route, for a part of the file that follows so many lines."""
    split = _split_lines(content.decode(), separator, source)
    require_within(source, columns=int(split.widths.max()))
    starts = split.widths.cumsum() - split.widths
    line_numbers = split.line_numbers + lines_before
    kept = _filled_within(split, starts, within) & (line_numbers >= within.top) & (line_numbers <= within.bottom)

    starts = starts[kept]
    widths = np.minimum(split.widths[kept], within.right)
    widest = int(widths.max(initial=0))
    require_within(source, cells=len(widths) * widest)
    columns = []
    for position in range(within.left - 1, widest):
        cells = split.cells.take(pa.array(starts + position, mask=widths <= position))
        columns.append(pa.chunked_array([cells.fill_null("")]))
    return _Block(line_numbers[kept], widths - within.left + 1, columns)


def _read_with_arrow(content: bytes, start: int, end: int, separator: str) -> list[pa.ChunkedArray]:
    """The trimmed columns of ``content[start:end]``. Arrow raises if a line is not as wide as the first."""
    first_line = content[start : content.index(b"\n", start)].decode()
    names = [str(position) for position in range(len(split_line(first_line, separator)))]
    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(content)[start:end]),
        arrow_csv.ReadOptions(column_names=names),
        arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
    )
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(lambda cells: pc.utf8_trim(cells, PADDING), table.columns))


def _quotes_are_simple(content: bytes, start: int, end: int, columns: list[pa.ChunkedArray]) -> bool:
    """Whether Arrow has read the quotes of ``content[start:end]`` as the general route would."""
    if content.find(b'"', start, end) < 0:
        return True
    one_row_a_line = len(columns[0]) == content.count(b"\n", start, end)
    paired = content.count(b'"', start, end) % 2 == 0
    return one_row_a_line and paired and not any(pc.any(pc.starts_with(cells, '"')).as_py() for cells in columns)


def _without_blank_lines(columns: list[pa.ChunkedArray], lines_before: int) -> _Block:
    filled = reduce(pc.or_, [pc.greater(pc.binary_length(cells), 0) for cells in columns])
    line_numbers = np.flatnonzero(filled.to_numpy()) + lines_before + 1
    if len(line_numbers) < len(filled):
        columns = [cells.filter(filled) for cells in columns]
    return _Block(line_numbers, np.full(len(line_numbers), len(columns)), columns)


def _middle_of(content: bytes) -> tuple[int, int]:
    """Where the lines between the two ends start and stop. In a short file, they stop before they start."""
    start = 0
    last_line_end = len(content)
    for _ in range(END_LINES):
        line_end = content.find(b"\n", start)
        start = len(content) if line_end < 0 else line_end + 1
        last_line_end = max(content.rfind(b"\n", 0, last_line_end), 0)
    return start, last_line_end + 1


def _read_blocks(content: bytes, separator: str, source: str, within: CellRange) -> list[_Block]:
    start, end = _middle_of(content)
    arrow_can_split = separator != " " and separator.isascii()
    if end - start > LONG_MIDDLE and within == CellRange() and arrow_can_split:
        # Whatever fails here is met again by the general route, which can name its line.
        with suppress(pa.ArrowInvalid, DataError):
            head = _read_any_lines(content[:start], 0, separator, source, within)
            columns = _read_with_arrow(content, start, end, separator)
            if _quotes_are_simple(content, start, end, columns):
                middle = _without_blank_lines(columns, END_LINES)
                tail = _read_any_lines(content[end:], END_LINES + len(columns[0]), separator, source, within)
                return [head, middle, tail]
    return [_read_any_lines(content, 0, separator, source, within)]


def _joined_cells(blocks: list[_Block], source: str, first_column: int) -> pd.DataFrame:
    """The blocks one under another, with empty cells where one is narrower than the rest."""
    index = pd.Index(np.concatenate([block.line_numbers for block in blocks]), name="line")
    width = max(len(block.columns) for block in blocks)
    require_within(source, cells=len(index) * width)
    columns = {}
    for position in range(width):
        chunks = []
        for block in blocks:
            if position < len(block.columns):
                chunks += block.columns[position].chunks
            else:
                chunks.append(pa.repeat(_EMPTY_CELL, len(block.line_numbers)))
        columns[first_column + position] = pd.array(pa.chunked_array(chunks, pa.large_string()), dtype="str")
    return pd.DataFrame(columns, index, copy=False)


def _with_unix_line_ends(content: bytes) -> bytes:
    if b"\r" not in content:
        return content
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _first_lines(content: bytes, source: str) -> list[str]:
    """Those that are not blank."""
    head = content.lstrip()[: 2**18].decode(errors="ignore")
    lines = head.split("\n", 2 * END_LINES)[: 2 * END_LINES]
    filled = [line for line in lines if line.strip()]
    if not filled or not head.strip(PADDING):
        raise DataError(f"{source}: the file is empty. It needs a header, such as time,x,y,sample, and the readings.")
    return filled[:END_LINES]


def read_text(content: bytes, source: str, within: CellRange, encoding: str | None, separator: str | None) -> Sheet:
    """The lines that are not blank."""
    content, encoding_in_words = as_utf8(content, source, encoding)
    content = _with_unix_line_ends(content)
    separator_line = _SEPARATOR_LINE.match(content)
    if separator_line:
        content = content[separator_line.end() :]
        separator = separator or separator_line[1].decode()

    first_lines = _first_lines(content, source)
    separator = guess_separator(first_lines) if separator is None else stated_separator(separator)
    require_within(source, columns=max(line.count(separator) for line in first_lines) + 1)

    blocks = _read_blocks(content, separator, source, within)
    cells = _joined_cells(blocks, source, within.left)
    widths = pd.Series(np.concatenate([block.widths for block in blocks]), cells.index)
    note = f"The file is {SEPARATOR_NAMES.get(separator, quoted(separator))}-separated text in {encoding_in_words}."
    return Sheet(source, cells, [note], separator=separator, widths=widths)
