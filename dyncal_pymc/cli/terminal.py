"""Results to standard output or a file, and everything else to standard error."""

import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def say(text: str) -> None:
    """Tell the user something. On a terminal, long lines break between words."""
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 110)
        options = {"subsequent_indent": "  ", "break_on_hyphens": False, "break_long_words": False}
        text = "\n".join(textwrap.fill(line, width, **options) for line in text.splitlines())  # type: ignore[arg-type]
    print(text, file=sys.stderr, flush=True)


def deliver(table: "pd.DataFrame", out: Path | None) -> None:
    """Write CSV or xlsx to ``out``; without it, print a table on a terminal and CSV in a pipe."""
    from dyncal_pymc.data.output import as_csv, write_table
    from dyncal_pymc.errors import counted, printable
    from dyncal_pymc.results.display import as_text

    if out is not None:
        write_table(table, out)
        say(f"Wrote {counted(len(table), 'row')} to {printable(out)}.")
    elif sys.stdout.isatty():
        print(as_text(table).to_string(index=False) if len(table) else "  ".join(table.columns), flush=True)
    else:
        print(as_csv(table), end="", flush=True)
