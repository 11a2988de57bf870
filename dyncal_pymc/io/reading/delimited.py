"""Text split into cells, by the separator that the file states or that its numbers show."""

import csv
import io
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import reduce
from itertools import batched, chain
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.io.reading.decoding import decode
from dyncal_pymc.io.reading.numbers import is_number
from dyncal_pymc.io.reading.sheet import PADDING, Range, Sheet
from dyncal_pymc.size_limits import require_within

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
EDGE, LONG = 300, 2**16
# A quoted text, a date with its time of day, or anything without a space.
_SPACED = re.compile(r'"([^"]*)"|([0-9][0-9./-]{5,9} [0-9]+:\S+|\S+)')
_EMPTY = pa.scalar("", pa.large_string())
_ROWS = pa.large_list(pa.large_string())


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [inside or bare for inside, bare in _SPACED.findall(line)]
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def _guess(lines: list[str]) -> str:
    """The separator that sets most numbers apart. Spaces are the last resort, because labels hold them too."""

    def score(separator: str) -> tuple[int, int]:
        rows = [row for line in lines if separator in line and len(row := _split(line, separator)) > 1]
        return sum(is_number(cell.strip()) for row in rows for cell in row[:50]), len(rows)

    scores = {separator: score(separator) for separator in SEPARATORS}
    best = max(list(SEPARATORS)[:-1], key=scores.__getitem__)
    only_decimals = best == "," and not any(re.search(r"(?<![0-9]),|,(?![0-9])", line) for line in lines[-20:])
    return " " if (only_decimals or not scores[best][0]) and scores[" "] > scores[best] else best


def _quoted_rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, strict=True, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                "\n" in cell and cell.count(separator) >= max(len(cells) - 1, 1) for cell in cells
            ):
                raise csv.Error("a quoted text runs on into other rows")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{source}, line {line}: this is not valid CSV ({error}). Check its quotes.") from None


def _rows(text: str, separator: str, source: str) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Each row's line and number of cells, and all the cells in order."""
    if separator == " ":
        found: Iterator[tuple[int, list[str]]] = enumerate((_split(line, " ") for line in text.split("\n")), 1)
    else:
        lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
        rows = pc.split_pattern(lines, separator)
        cells, plain = pc.utf8_trim(rows.flatten(), PADDING), '"' not in text
        # Unless quotes hold a separator, a line end or a quote, they can simply be taken off.
        if plain or not pc.any(pc.match_substring_regex(cells, r'^"([^"]*|.*".+)$')).as_py():
            cells = cells if plain else pc.if_else(pc.starts_with(cells, '"'), pc.utf8_trim(cells, '"'), cells)
            return np.arange(1, len(rows) + 1), np.diff(rows.offsets).astype(np.int64), cells
        found = _quoted_rows(text, separator, source)
    numbers, parts = [], []
    for batch in batched(found, 50_000):
        numbers.append(np.array([line for line, _ in batch]))
        parts.append(pa.array([row for _, row in batch], _ROWS))
    rows = pa.concat_arrays(parts)
    return np.concatenate(numbers), np.diff(rows.offsets), pc.utf8_trim(rows.flatten(), PADDING)


def _stated(separator: object) -> str:
    named = {name: sign for sign, name in SEPARATORS.items()} | {"\\t": "\t"}
    sign = named.get(str(separator), str(separator))
    if len(sign) != 1 or sign in '"\r\n':
        raise DataError(f"separator cannot be {quoted(separator)}. Give one character, or tab or space.")
    return sign


class _Part(NamedTuple):
    """Some lines that are not blank: their numbers, how many cells each had, and the cells by column."""

    lines: np.ndarray
    widths: np.ndarray
    columns: list[pa.ChunkedArray]


def _any_lines(content: bytes, before: int, separator: str, source: str, within: Range) -> _Part:
    lines, widths, values = _rows(content.decode(), separator, source)
    require_within(source, columns=int(widths.max()))
    starts, counts = widths.cumsum() - widths, np.append(0, (pc.binary_length(values).to_numpy() > 0).cumsum())
    left, right = (starts + np.minimum(widths, edge) for edge in (within.left - 1, within.right))
    kept = (counts[right] > counts[left]) & (lines + before >= within.top) & (lines + before <= within.bottom)
    lines, widths, starts = lines[kept], np.minimum(widths[kept], within.right), starts[kept]
    require_within(source, cells=len(lines) * int(widths.max(initial=0)))
    taken = (values.take(pa.array(starts + j, mask=widths <= j)) for j in range(within.left - 1, widths.max(initial=0)))
    return _Part(lines + before, widths - within.left + 1, [pa.chunked_array([cells.fill_null("")]) for cells in taken])


def _even_lines(content: bytes, start: int, end: int, separator: str) -> _Part | None:
    """Arrow's reader, which is several times faster, if the lines are all alike and their quotes are plain.

    The number of the last line, blank or not, follows those of the others.
    """
    width = len(_split(content[start : content.index(b"\n", start)].decode(), separator))
    names = list(map(str, range(width)))
    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(content)[start:end]),
        arrow_csv.ReadOptions(column_names=names),
        arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
    )
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        columns = list(pool.map(lambda cells: pc.utf8_trim(cells, PADDING), table.columns))
    if content.find(b'"', start, end) >= 0 and (
        len(table) != content.count(b"\n", start, end)
        or content.count(b'"', start, end) % 2
        or any(pc.any(pc.starts_with(cells, '"')).as_py() for cells in columns)
    ):
        return None
    filled = reduce(pc.or_, (pc.greater(pc.binary_length(cells), 0) for cells in columns))
    lines = np.flatnonzero(filled.to_numpy()) + EDGE + 1
    columns = columns if len(lines) == len(table) else [cells.filter(filled) for cells in columns]
    return _Part(np.append(lines, EDGE + len(table)), np.full(len(lines), width), columns)


def _parts(content: bytes, separator: str, source: str, within: Range) -> list[_Part]:
    """A long file's titles and notes are at its ends, and what lies between is usually even."""
    start, end = 0, len(content)
    for _ in range(EDGE):
        start, end = content.find(b"\n", start) + 1 or len(content), max(content.rfind(b"\n", 0, end), 0)
    if end - start > LONG and within == Range() and separator != " " and separator.isascii():
        with suppress(pa.ArrowInvalid, DataError):
            head = _any_lines(content[:start], 0, separator, source, within)
            if (middle := _even_lines(content, start, end + 1, separator)) is not None:
                tail = _any_lines(content[end + 1 :], int(middle.lines[-1]), separator, source, within)
                return [head, middle._replace(lines=middle.lines[:-1]), tail]
    return [_any_lines(content, 0, separator, source, within)]


def read_text(content: bytes, source: str, within: Range, encoding: str | None, separator: str | None) -> Sheet:
    """The lines that are not blank."""
    content, encoded = decode(content, source, encoding)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if stated := re.match(rb'"?sep=([^"\n\x80-\xff])"?[,;\t]*(?=\n)', content, re.IGNORECASE):
        content, separator = content[stated.end() :], separator or stated[1].decode()
    if not (head := content.lstrip()[: 2**18].decode(errors="ignore")).strip(PADDING):
        raise DataError(f"{source}: the file is empty. It needs a header, such as time,x,y,sample, and the readings.")
    lines = [line for line in head.split("\n", 2 * EDGE)[: 2 * EDGE] if line.strip()][:EDGE]
    separator = _guess(lines) if separator is None else _stated(separator)
    require_within(source, columns=max(line.count(separator) for line in lines) + 1)

    parts = _parts(content, separator, source, within)
    index = pd.Index(np.concatenate([part.lines for part in parts]), name="line")
    require_within(source, cells=len(index) * (width := max(len(part.columns) for part in parts)))
    columns = {}
    for j in range(width):
        pieces = [p.columns[j].chunks if j < len(p.columns) else [pa.repeat(_EMPTY, len(p.lines))] for p in parts]
        columns[within.left + j] = pd.array(pa.chunked_array(chain(*pieces), _EMPTY.type), dtype="str")
    widths = pd.Series(np.concatenate([part.widths for part in parts]), index)
    note = f"The file is {SEPARATORS.get(separator, quoted(separator))}-separated text in {encoded}."
    return Sheet(source, pd.DataFrame(columns, index, copy=False), [note], None, separator, widths)
