"""``Decisions``: what has been decided of a record's standards, beyond what its table says.

A record that is read from a lab's file has none. Updates hold out failed calibrations and mark steps. A saved fit
brings back the runs that it had, so that a later release with other rules does not change it.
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
        saved_runs: By row, the level ``x`` and the ``run`` of each standard that a saved fit used or found dead. They
            hold until the standards change.
        saved_dead: The rows of those that were in dead runs, or None if the fit did not look for any.
        monitors: The labels of the drift monitors. Their readings count as standards too, at a rough value.
        update_starts: The first row of each update since the last full fit. No row changes a result from before it.
    """

    held_out: tuple[int, ...] = ()
    steps: tuple[int, ...] = ()
    saved_runs: pd.DataFrame | None = None
    saved_dead: tuple[int, ...] | None = None
    monitors: tuple[str, ...] = ()
    update_starts: tuple[int, ...] = ()

    def within(self, rows: pd.Index) -> Self:
        """Those that concern some rows, such as one instrument's."""
        saved = self.saved_runs
        return replace(
            self,
            held_out=tuple(row for row in self.held_out if row in rows),
            steps=tuple(row for row in self.steps if row in rows),
            saved_runs=None if saved is None else saved[saved.index.isin(rows)],
        )

    def runs_saved_for(self, standards: pd.Index) -> pd.DataFrame | None:
        """``saved_runs``, if they are of just these standards."""
        saved = self.saved_runs
        if saved is None or len(saved) != len(standards) or not standards.isin(saved.index).all():
            return None
        return saved.loc[standards]
