"""What the commands print and write.

Results go to standard output or a file, and everything else to standard error, so that a pipe carries only the table.
A terminal gets a rounded table to read, and a pipe gets CSV with every digit. On a terminal a long table is cut
short. A command that has a verdict says it last, where it stays in view.
"""

import io
import os
import shutil
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import dyncal_pymc as dc
from dyncal_pymc.errors import CalibrationWarning, DataError, counted, is_terminal, printable, require_choice, tell
from dyncal_pymc.findings import Finding
from dyncal_pymc.options.declaring import as_list

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dyncal_pymc import Fit
    from dyncal_pymc.io.writing import Target
    from dyncal_pymc.report.verdict import Verdict

OUTPUTS = ("out", "report", "save", "residuals", "plot", "save_config")


class _Files(NamedTuple):
    outputs: list[Path]
    inputs: list[Path]
    force: bool
    fingerprints: list[str]


_RUNNING: ContextVar[_Files] = ContextVar("the files of the command that is running")


def target(path: Path) -> "Target":
    """Return a place for the running command to write, or refuse it."""
    from dyncal_pymc.io.writing import Target

    files = _RUNNING.get()
    return Target(path, files.force, files.inputs, files.fingerprints)


def check_outputs(further: Iterable[Path] = ()) -> None:
    """Refuse any of the command's outputs, and of ``further`` ones, that cannot or must not be written."""
    taken = set()
    for path in [*_RUNNING.get().outputs, *further]:
        if os.path.realpath(path) in taken:
            raise DataError(f"{printable(path)} is named for two outputs. Give each its own file.")
        taken.add(os.path.realpath(path))
        target(path)


def load_fit(path: Path) -> "dc.Fit":
    """Load a saved fit. The files that it was read from then count among the command's inputs."""
    fit = dc.load(path)
    _RUNNING.get().fingerprints.extend(fit.data.reading.fingerprints)
    check_outputs()
    return fit


def start_writing(values: Mapping[str, Any]) -> None:
    """Take note of a command's files, given the values of its flags, and check its outputs."""
    given = [path for name, value in values.items() if name not in OUTPUTS for path in as_list(value)]
    inputs = [Path("/dev/stdin") if str(path) == "-" else path.expanduser() for path in given if isinstance(path, Path)]
    outputs = [values[name] for name in OUTPUTS if values.get(name) is not None]
    _RUNNING.set(_Files(outputs, inputs, values.get("force", False), fingerprints=[]))
    check_outputs()
    if values.get("plot") is not None:
        require_choice("The ending of --plot", values["plot"].suffix.lower(), [".png", ".svg", ".pdf"])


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


def say_warnings(texts: Iterable[object]) -> None:
    for text in texts:
        say(f"Warning: {text}")


def warnings_of_fitting(fit: "Fit") -> list[Finding]:
    """Return a fit's warnings, without those that were said when its record was described."""
    return [finding for finding in fit.findings if finding.stage != "reading"]


def verdict_of(findings: Iterable[Finding], unknowns: "pd.DataFrame") -> "Verdict":
    """Judge results by their flags and by these findings, as the report does."""
    from dyncal_pymc.report.verdict import from_finding, verdict_on

    return verdict_on(list(map(from_finding, dict.fromkeys(findings))), unknowns)


def say_verdict(verdict: "Verdict") -> None:
    say(f"Verdict: {verdict.brief}")


def _kept_copy(table: "pd.DataFrame") -> str:
    """Write the table to a new temporary file, which only this user can read, and return its path."""
    from dyncal_pymc.io.writing import as_csv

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
    from dyncal_pymc.io.writing import as_csv, write_table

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
def printing_warnings() -> Iterator[list[Finding]]:
    """Say each ``CalibrationWarning`` that is raised within this, when it ends. The list then has their findings."""
    findings: list[Finding] = []
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", CalibrationWarning)
        yield findings
    say_warnings(dict.fromkeys(str(warning.message) for warning in raised))
    findings += [warning.message.args[0] for warning in raised if isinstance(warning.message, CalibrationWarning)]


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
