"""Text split into cells, by the separator that the file states or that its numbers show."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import batched, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyncal_pymc.data.reading.decoding import decode
from dyncal_pymc.data.reading.numbers import is_number
from dyncal_pymc.data.reading.sheet import PADDING, Range, Sheet
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.limits import require_within

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
HEAD = 300
# A quoted text, a date with its time of day, or anything without a space.
_SPACED = re.compile(r'"([^"]*)"|([0-9][0-9./-]{5,9} [0-9]+:\S+|\S+)')
_ROWS = pa.large_list(pa.large_string())


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [inside or bare for inside, bare in _SPACED.findall(line)]
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def _guess(text: str) -> str:
    """The separator that sets most numbers apart. Spaces are the last resort, because labels hold them too."""
    lines = [line for line in text[: 2**18].split("\n") if line.strip()][:HEAD]

    def score(separator: str) -> tuple[int, int]:
        rows = [row for line in lines if len(row := _split(line, separator)) > 1]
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


def read_text(content: bytes, source: str, within: Range, encoding: str | None, separator: str | None) -> Sheet:
    """The lines that are not blank."""
    text, encoded = decode(content, source, encoding)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if stated := re.match(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        text, separator = text[stated.end() :], separator or stated[1]
    if not text.strip(PADDING):
        raise DataError(f"{source}: the file is empty. It needs a header, such as time,x,y,sample, and the readings.")
    separator = _guess(text) if separator is None else _stated(separator)
    require_within(source, columns=max(line.count(separator) for line in islice(io.StringIO(text[: 2**22]), HEAD)) + 1)
    lines, widths, values = _rows(text, separator, source)
    require_within(source, columns=int(widths.max()))

    starts, counts = widths.cumsum() - widths, np.append(0, (pc.binary_length(values).to_numpy() > 0).cumsum())
    left, right = (starts + np.minimum(widths, edge) for edge in (within.left - 1, within.right))
    kept = (counts[right] > counts[left]) & (lines >= within.top) & (lines <= within.bottom)
    lines, widths, starts = lines[kept], np.minimum(widths[kept], within.right), starts[kept]
    require_within(source, cells=len(lines) * int(widths.max(initial=0)))
    columns = {
        j + 1: pd.array(values.take(pa.array(starts + j, mask=widths <= j)), dtype="str")
        for j in range(within.left - 1, widths.max(initial=0))
    }
    index, name = pd.Index(lines, name="line"), SEPARATORS.get(separator, quoted(separator))
    note = f"The file is {name}-separated text in {encoded}."
    return Sheet(
        source, pd.DataFrame(columns, index), [note], None, separator, pd.Series(widths - within.left + 1, index)
    )
