"""Results to standard output or a file, and everything else to standard error."""

import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyncal_pymc.errors import CalibrationWarning, counted, printable, require_choice

if TYPE_CHECKING:
    import pandas as pd

# The exit status when an instrument is out of control or cannot meet a tolerance.
ALARM = 4


def say(text: str) -> None:
    """Tell the user something. On a terminal, long lines break between words."""
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 110)
        options = {"subsequent_indent": "  ", "break_on_hyphens": False, "break_long_words": False}
        text = "\n".join(textwrap.fill(line, width, **options) for line in text.splitlines())  # type: ignore[arg-type]
    print(text, file=sys.stderr, flush=True)


def deliver(table: "pd.DataFrame", out: Path | None, digits: int | None = 5) -> None:
    """Write CSV or xlsx to ``out``; without it, print a table on a terminal and CSV in a pipe."""
    from dyncal_pymc.io.table_writer import as_csv, write_table

    if out is not None:
        write_table(table, out)
        say(f"Wrote {counted(len(table), 'row')} to {printable(out)}.")
    elif sys.stdout.isatty():
        from dyncal_pymc.results.display import as_text

        print(
            as_text(table, digits=digits).to_string(index=False) if len(table) else "  ".join(table.columns), flush=True
        )
    else:
        print(as_csv(table), end="", flush=True)


def tell_of_unknowns(table: "pd.DataFrame", prob: float) -> None:
    from dyncal_pymc.results.display import flag_counts

    none = "There are no unknowns. An unknown is a row with a response in y and nothing in x."
    say(f"Intervals are {100 * prob:g}%. {flag_counts(table)}".strip() if len(table) else none)


def deliver_unknowns(table: "pd.DataFrame", out: Path | None, prob: float) -> None:
    deliver(table, out)
    tell_of_unknowns(table, prob)


@contextmanager
def telling() -> Iterator[None]:
    """Say each ``CalibrationWarning`` that is raised within this, when it ends."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", CalibrationWarning)
        yield
    for text in dict.fromkeys(str(each.message) for each in raised):
        say(f"Warning: {text}")


def check_outputs(paths: list[Path | None], plot: Path | None, *inputs: Path) -> None:
    """Refuse, before any long work, an output that cannot or must not be written."""
    from dyncal_pymc.io.table_writer import check_targets

    check_targets([*paths, plot], *inputs)
    if plot is not None:
        require_choice("The ending of --plot", plot.suffix.lower(), [".png", ".svg", ".pdf"])


def draw(plot: Callable[[], Any], path: Path | None) -> None:
    """Write the figure or axes that ``plot`` makes, if a path is given."""
    if path is None:
        return
    import matplotlib

    from dyncal_pymc.io.table_writer import replacing

    matplotlib.use("agg")
    with replacing(path) as draft:
        plot().figure.savefig(draft, format=path.suffix[1:].lower(), dpi=150)
    say(f"Wrote {printable(path)}.")
