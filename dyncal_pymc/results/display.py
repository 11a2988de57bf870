"""Results worded for people: rounded to what their uncertainty supports, with users' text made inert."""

import math
import textwrap
from collections import Counter
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from dyncal_pymc.errors import inert_html, printable

NUMBERS = ("estimate", "sd", "lower", "upper")
TIMES = ["time", "recalibrate_by"]
SHOWN = 10


def to_precision(value: float, sd: float) -> str:
    """``value`` down to the second digit of ``sd``."""
    if math.isnan(value):
        return ""
    if not (0 < sd < math.inf and math.isfinite(value)):
        return f"{value:.5g}"
    last = math.floor(math.log10(sd)) - 1
    if -8 <= last <= 6:
        return f"{round(value, -last) + 0.0:.{max(0, -last)}f}"
    return f"{value:.{max(0, math.floor(math.log10(max(abs(value), sd))) - last)}e}"


def as_text(table: pd.DataFrame, most: int | None = None, digits: int | None = None) -> pd.DataFrame:
    """Every cell as printable text, numbers to so many ``digits``. Past ``most`` rows, the middle becomes dots."""
    if most is not None and len(table) > most:
        shown = as_text(pd.concat([table.head(most // 2), table.tail(most // 2)]))
        gap = pd.DataFrame("…", index=[0], columns=table.columns)
        return pd.concat([shown.head(most // 2), gap, shown.tail(most // 2)])
    text = table.astype("str").fillna("").map(printable)
    for name in table.select_dtypes(float).columns.difference(TIMES) if digits else ():
        text[name] = ["" if math.isnan(value) else f"{value:.{digits}g}" for value in table[name]]
    if set(NUMBERS) <= set(table.columns):
        for name in NUMBERS:
            text[name] = [to_precision(value, sd) for value, sd in zip(table[name], table.sd, strict=True)]
    return text


def jumps_as_text(jumps: pd.DataFrame, most: int | None = None) -> pd.DataFrame:
    return as_text(
        jumps.assign(probability=jumps.probability.round(2), change=jumps.change.map("{:+.3g}".format)), most
    )


def flag_counts(table: pd.DataFrame) -> str:
    """``"Flagged: 3 extrapolated, 1 no_root."``, or nothing."""
    counts = Counter(word for flag in table.flag for word in flag.split())
    return f"Flagged: {', '.join(f'{n:,} {word}' for word, n in counts.most_common())}." if counts else ""


def diagnostics_line(diagnostics: dict[str, Any]) -> str:
    """``"Sampler: effective size 3,500, R-hat 1.001, divergences 0."``, or nothing."""
    forms = {"proposal": "{} proposal", "candidates": "{:,} candidates", "effective_size": "effective size {:,.0f}"}
    forms |= {"pareto_k": "Pareto k {:.2g}", "r_hat": "R-hat {:.3f}", "divergences": "divergences {:,}"}
    parts = [form.format(diagnostics[name]) for name, form in forms.items() if name in diagnostics]
    return f"Sampler: {', '.join(parts)}." if parts else ""


class Overview(NamedTuple):
    """A fit at a glance."""

    title: str
    description: str
    parameters: pd.DataFrame
    unknowns: pd.DataFrame
    jumps: pd.DataFrame | None
    warnings: list[str]

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        parameters = self.parameters.map(lambda value: f"{value:.4g}").rename_axis("").reset_index()
        tables = [("Parameters" + ", with 95% intervals" * ("lower" in parameters), parameters)]
        if len(self.unknowns):
            tables.append(("Unknowns, with 95% intervals", as_text(self.unknowns, SHOWN)))
        if self.jumps is not None and len(self.jumps):
            tables.append(("Jumps", jumps_as_text(self.jumps, SHOWN)))
        return tables

    def text(self) -> str:
        parts = [f"{self.title}\n{self.description}"]
        parts += [f"{caption}:\n{table.to_string(index=False)}" for caption, table in self._tables()]
        parts.append(flag_counts(self.unknowns))
        parts += [textwrap.fill(f"Warning: {warning}", 100, subsequent_indent="  ") for warning in self.warnings]
        return "\n\n".join(filter(None, [*parts, "" if self.warnings else "No warnings."]))

    def html(self) -> str:
        lines = "".join(f"<br>{escape(line)}" for line in self.description.splitlines())
        warnings = "".join(f"<li><b>Warning:</b> {escape(warning)}</li>" for warning in self.warnings)
        parts = [
            f"<p><b>{escape(self.title)}</b>{lines}</p>",
            f"<ul>{warnings}</ul>" if warnings else "<p>No warnings.</p>",
        ]
        parts += [f"<p>{caption}</p>{table.to_html(index=False, border=0)}" for caption, table in self._tables()]
        parts.append(f"<p>{flag_counts(self.unknowns)}</p>")
        return inert_html("".join(parts))
