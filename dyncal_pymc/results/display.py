"""Tables and figures as text for people.

A result is rounded to what its uncertainty supports. A user's own text, such as a label, is made safe to print.
"""

import math
from collections import Counter
from collections.abc import Mapping
from html import escape

import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import inert_html, printable

# The columns that are rounded by the row's sd.
NUMBERS = ("estimate", "sd", "lower", "upper")
OWN_FORMATS = {"check_value": "{:.10g}", "check_score": "{:+.1f}", "recovery": "{:.1%}"}
# The columns that are never rounded.
TIMES = ["time", "recalibrate_by"]
# The rows of a long table that an overview shows.
SHOWN = 10
DIAGNOSTIC_FORMATS = {
    "proposal": "{} proposal",
    "candidates": "{:,} candidates",
    "effective_size": "effective size {:,.0f}",
    "pareto_k": "Pareto k {:.2g}",
    "r_hat": "R-hat {:.3f}",
    "divergences": "divergences {:,}",
}


def to_precision(value: float, sd: float) -> str:
    """``value`` down to the second digit of ``sd``.

    >>> to_precision(10.0837, 0.21)
    '10.08'
    """
    if math.isnan(value):
        return ""
    if not (0 < sd < math.inf and math.isfinite(value)):
        return f"{value:.5g}"
    last_place = math.floor(math.log10(sd)) - 1
    if -8 <= last_place <= 6:
        decimals = max(0, -last_place)
        return f"{round(value, -last_place):z.{decimals}f}"
    first_place = math.floor(math.log10(max(abs(value), sd)))
    decimals = max(0, first_place - last_place)
    return f"{value:.{decimals}e}"


def _head_and_tail(table: pd.DataFrame, most: int, digits: int | None) -> pd.DataFrame:
    half = most // 2
    shown = as_text(pd.concat([table.head(half), table.tail(half)]), digits=digits)
    dots = pd.DataFrame("…", index=[0], columns=table.columns)
    return pd.concat([shown.head(half), dots, shown.tail(half)])


def as_text(table: pd.DataFrame, most: int | None = None, digits: int | None = None) -> pd.DataFrame:
    """Return every cell as printable text, numbers to so many ``digits``. Past ``most`` rows, the middle is dots."""
    if most is not None and len(table) > most:
        return _head_and_tail(table, most, digits)
    text = table.astype("str").fillna("").map(printable)
    if digits:
        for name in table.select_dtypes(float).columns.difference(TIMES):
            text[name] = ["" if math.isnan(value) else f"{value:.{digits}g}" for value in table[name]]
    for name, form in OWN_FORMATS.items():
        if name in table and "flag" in table:
            text[name] = ["" if math.isnan(value) else form.format(value) for value in table[name]]
    if set(NUMBERS) <= set(table.columns):
        for name in NUMBERS:
            text[name] = [to_precision(value, sd) for value, sd in zip(table[name], table.sd, strict=True)]
    return text


def jumps_as_text(jumps: pd.DataFrame, most: int | None = None) -> pd.DataFrame:
    rounded = jumps.assign(probability=jumps.probability.round(2), change=jumps.change.map("{:+.3g}".format))
    return as_text(rounded, most)


def of_quantity(data: Data) -> str:
    """Return what follows a table's title to say what its values are, if the record names that."""
    name = data.reading.labels.get("x")
    return "" if name is None else f" as {printable(name)}"


def flag_counts(table: pd.DataFrame) -> str:
    """``"Flagged: 3 extrapolated, 1 no_root."``, or nothing."""
    counts = Counter(" ".join(table.flag).split())
    if not counts:
        return ""
    parts = [f"{count:,} {flag}" for flag, count in counts.most_common()]
    return f"Flagged: {', '.join(parts)}."


def diagnostics_line(diagnostics: Mapping[str, object]) -> str:
    """``"Sampler: effective size 3,500, R-hat 1.001, divergences 0."``, or nothing."""
    parts = [form.format(diagnostics[name]) for name, form in DIAGNOSTIC_FORMATS.items() if name in diagnostics]
    return f"Sampler: {', '.join(parts)}." if parts else ""


class Shown:
    """A result that prints alike in a terminal and in a notebook."""

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        """Return what to show, in order: sentences, and tables of text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_plain_text(self._paragraphs())

    def _repr_html_(self) -> str:
        return as_html(self._paragraphs())


def as_plain_text(paragraphs: list[str | pd.DataFrame]) -> str:
    """Join sentences and tables for a terminal. A caption, which ends in a colon, stays with its table."""
    texts = [each if isinstance(each, str) else each.to_string(index=False) for each in paragraphs]
    return "".join(text + ("\n" if text.endswith(":") else "\n\n") for text in texts).rstrip("\n")


def as_html(paragraphs: list[str | pd.DataFrame]) -> str:
    """Join sentences and tables for a notebook."""
    parts = []
    for each in paragraphs:
        if isinstance(each, str):
            parts.append(f"<p>{escape(each)}</p>".replace("\n", "<br>"))
        else:
            parts.append(each.to_html(index=False, border=0))
    return inert_html("".join(parts))
