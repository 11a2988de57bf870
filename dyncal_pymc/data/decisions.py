"""``Decisions``: what has been decided of a record's standards, beyond what its table says.

A record that is read from a lab's file has none. Updates hold out failed calibrations and mark steps. A fit may
also bring the runs that it found, so that they are not sought again.
"""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd


@dataclass(frozen=True, eq=False)
class Decisions:
    """Rows are those of the record's table.

    Attributes:
        held_out: The standards of failed calibrations. They stay in the table, and no fit uses them.
        steps: For each step in the curve, the first standard after it. The curve starts anew there, as at a break.
        runs: By row, the level ``x`` and the ``run`` of each standard, if known. They hold until a standard is added.
        monitors: The labels of the drift monitors. Their readings count as standards too, at a rough value.
        update_starts: The first row of each update since the last full fit. No row changes a result from before it.
    """

    held_out: tuple[int, ...] = ()
    steps: tuple[int, ...] = ()
    runs: pd.DataFrame | None = None
    monitors: tuple[str, ...] = ()
    update_starts: tuple[int, ...] = ()

    def within(self, rows: pd.Index) -> Self:
        """Those that concern some rows, such as one instrument's."""
        return replace(
            self,
            held_out=tuple(row for row in self.held_out if row in rows),
            steps=tuple(row for row in self.steps if row in rows),
        )
