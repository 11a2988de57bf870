"""What the commands print and write.

Results go to standard output or a file, and everything else to standard error, so that a pipe carries only the table.
A terminal gets a rounded table to read, and a pipe gets CSV with every digit.
"""

import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

from dyncal_pymc.errors import CalibrationWarning, counted, is_terminal, printable, require_choice, tell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dyncal_pymc import Fit

# The exit status when an instrument is out of control or cannot meet a tolerance.
ALARM_STATUS = 4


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


def _for_terminal(table: "pd.DataFrame", digits: int | None) -> str:
    from dyncal_pymc.results.display import as_text

    if len(table) == 0:
        return "  ".join(map(printable, table.columns))
    return as_text(table, digits=digits).rename(columns=printable).to_string(index=False)


def output_table(table: "pd.DataFrame", out: Path | None, digits: int | None = 5) -> None:
    """Write CSV or xlsx to ``out``; without it, print a table on a terminal and CSV in a pipe."""
    from dyncal_pymc.io.table_writer import as_csv, write_table

    if out is not None:
        write_table(table, out)
        say(f"Wrote {counted(len(table), 'row')} to {printable(out)}.")
    elif is_terminal(sys.stdout):
        print(_for_terminal(table, digits), flush=True)
    else:
        print(as_csv(table), end="", flush=True)


def describe_unknowns(table: "pd.DataFrame", prob: float) -> None:
    from dyncal_pymc.results.display import flag_counts

    if len(table) == 0:
        say("There are no unknowns. An unknown is a row with a response in y and nothing in x.")
    else:
        say(f"Intervals are {100 * prob:g}%. {flag_counts(table)}".strip())
    if "check_value" in table and table.check_score.notna().any():
        furthest = table.check_score[table.check_score.abs().idxmax()]
        failed = int(table.flag.str.contains("check_failed").sum())
        checks = counted(int(table.check_value.count()), "check")
        say(f"Of {checks}, {failed or 'none'} failed. The furthest is {furthest:+.1f} sds from its stated value.")


def output_unknowns(table: "pd.DataFrame", out: Path | None, prob: float) -> None:
    output_table(table, out)
    describe_unknowns(table, prob)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Say each ``CalibrationWarning`` that is raised within this, when it ends."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", CalibrationWarning)
        yield
    distinct = dict.fromkeys(str(warning.message) for warning in raised)
    say_warnings(distinct)


def check_outputs(paths: list[Path | None], *inputs: Path, plot: Path | None = None) -> None:
    """Refuse, before any long work, an output that cannot or must not be written."""
    from dyncal_pymc.io.table_writer import check_targets

    check_targets([*paths, plot], *inputs)
    if plot is not None:
        require_choice("The ending of --plot", plot.suffix.lower(), [".png", ".svg", ".pdf"])


def output_plot(plot: Callable[[], "Axes | Figure"], path: Path | None) -> None:
    """Write the figure or axes that ``plot`` makes, if a path is given."""
    if path is None:
        return
    import matplotlib

    from dyncal_pymc.io.table_writer import replacing

    matplotlib.use("agg")
    with replacing(path) as draft:
        figure = cast("Figure", plot().figure)
        figure.savefig(draft, format=path.suffix.removeprefix(".").lower(), dpi=150)
    say(f"Wrote {printable(path)}.")
