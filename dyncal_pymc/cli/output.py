"""What the commands print and write.

Results go to standard output or a file, and everything else to standard error, so that a pipe carries only the table.
A terminal gets a rounded table to read, and a pipe gets CSV with every digit. On a terminal a long table is cut
short. A command that has a verdict says it last, where it stays in view.
"""

import io
import shutil
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

from dyncal_pymc.cli.output_files import target
from dyncal_pymc.errors import CalibrationWarning, counted, is_terminal, printable, tell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dyncal_pymc import Fit
    from dyncal_pymc.report.verdict import Verdict

# The exit status when an instrument is out of control or cannot meet a tolerance.
ALARM_STATUS = 4
# A terminal shows a table of up to so many rows whole, and of a longer one this many at each end.
SCREENFUL = 40
END_ROWS = 10


def _wrapped(line: str) -> str:
    width = min(shutil.get_terminal_size().columns, 110)
    return textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)


def say(text: str) -> None:
    """Tell the user something. On a terminal, long lines break between words."""
    if is_terminal(sys.stderr):
        text = "\n".join(_wrapped(line) for line in text.splitlines())
    tell(text)


def say_warnings(texts: Iterable[str]) -> None:
    for text in texts:
        say(f"Warning: {text}")


def warnings_of_fitting(fit: "Fit") -> list[str]:
    """A fit's warnings, without those that were said when its record was described."""
    return [text for text in fit.warnings if text not in fit.data.reading.warnings]


def verdict_of(texts: Iterable[str], unknowns: "pd.DataFrame") -> "Verdict":
    """Judge results by their flags and by the texts of their warnings, as the report does."""
    from dyncal_pymc.report.verdict import from_warning, verdict_on

    return verdict_on([from_warning(text) for text in dict.fromkeys(texts)], unknowns)


def say_verdict(verdict: "Verdict") -> None:
    say(f"Verdict: {verdict.brief}")


def _kept_copy(table: "pd.DataFrame") -> str:
    """Write the table to a new temporary file, which only this user can read, and return its path."""
    from dyncal_pymc.io.table_writer import as_csv

    with tempfile.NamedTemporaryFile(prefix="dyncal-", suffix=".csv", delete=False) as file:
        file.write(as_csv(table).encode())
    return file.name


def _note_of_hidden_rows(table: "pd.DataFrame", is_costly: bool) -> str:
    """Say where the rows are that a terminal does not get. Return nothing if it is to get them all."""
    if len(table) <= SCREENFUL:
        return ""
    hidden = f"{len(table) - 2 * END_ROWS:,} of {len(table):,} rows are hidden."
    if not is_costly:
        return f"{hidden} To get every row, add --out FILE.csv."
    try:
        return f"{hidden} Next time add --out FILE.csv. Every row is in this temporary file: {_kept_copy(table)}"
    except OSError:
        return ""


def _show(table: "pd.DataFrame", digits: int | None, is_costly: bool) -> None:
    from dyncal_pymc.results.display import as_text

    note = _note_of_hidden_rows(table, is_costly)
    if len(table) == 0:
        text = "  ".join(map(printable, table.columns))
    else:
        text = as_text(table, 2 * END_ROWS if note else None, digits).rename(columns=printable).to_string(index=False)
    print(f"{text}\n{_wrapped(printable(note))}".rstrip(), flush=True)


def show_summary(text: str, table: "pd.DataFrame") -> None:
    """Print a text that ends with a line for each row of a costly table, cut short as that table would be."""
    lines = text.splitlines()
    if note := _note_of_hidden_rows(table, is_costly=True):
        lines[END_ROWS - len(table) : -END_ROWS] = ["…"]
        lines.append(_wrapped(printable(note)))
    print("\n".join(lines), flush=True)


def output_table(table: "pd.DataFrame", out: Path | None, digits: int | None = 5, is_costly: bool = False) -> None:
    """Write CSV or xlsx to ``out``; without it, print a table on a terminal and CSV in a pipe.

    A table that ``is_costly`` to make again is cut short only once all of it is safe in a file.
    """
    from dyncal_pymc.io.table_writer import as_csv, write_table

    if out is not None:
        write_table(table, target(out))
        say(f"Wrote {counted(len(table), 'row')} to {printable(out)}.")
    elif is_terminal(sys.stdout):
        _show(table, digits, is_costly)
    else:
        print(as_csv(table), end="", flush=True)


def output_unknowns(table: "pd.DataFrame", out: Path | None, prob: float) -> None:
    from dyncal_pymc.results.display import flag_counts

    output_table(table, out, is_costly=True)
    if len(table) == 0:
        say("There are no unknowns. An unknown is a row with a response in y and nothing in x.")
    else:
        say(f"Intervals are {100 * prob:g}%. {flag_counts(table)}".strip())
    if "check_value" in table and table.check_score.notna().any():
        furthest = table.check_score[table.check_score.abs().idxmax()]
        failed = int(table.flag.str.contains("check_failed").sum())
        checks = counted(int(table.check_value.count()), "check")
        say(f"Of {checks}, {failed or 'none'} failed. The furthest is {furthest:+.1f} sds from its stated value.")


@contextmanager
def printing_warnings() -> Iterator[list[str]]:
    """Say each ``CalibrationWarning`` that is raised within this, when it ends. The list then has their texts."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", CalibrationWarning)
        yield texts
    say_warnings(dict.fromkeys(str(warning.message) for warning in raised))
    texts += [warning.message.args[0] for warning in raised if isinstance(warning.message, CalibrationWarning)]


def output_plot(plot: Callable[[], "Axes | Figure"], path: Path | None) -> None:
    """Write the figure or axes that ``plot`` makes, if a path is given."""
    if path is None:
        return
    import matplotlib

    matplotlib.use("agg")
    content = io.BytesIO()
    figure = cast("Figure", plot().figure)
    figure.savefig(content, format=path.suffix.removeprefix(".").lower(), dpi=150)
    target(path).write(content.getvalue())
    say(f"Wrote {printable(path)}.")
