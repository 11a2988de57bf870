"""``Sheet``: cells as they were saved, each of which knows its place.

Every source becomes a sheet before anything in it is interpreted. Rows keep their line numbers as titles and notes
are set aside, so a message can always name the cell that it is about.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.data.parsing.text import cell_text, is_numeric
from dyncal_pymc.data.reading_record import Shown, shown_together
from dyncal_pymc.errors import DataError, listed, printable, quoted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.options.reading import ReadOptions

# The text of each cell of a few rows, by line or row number.
type Rows = dict[int, list[str]]


@dataclass(eq=False)
class Sheet:
    """A grid of cells, and what is known of them so far. Methods take a column by its position, counted from 0.

    Attributes:
        source: What messages call the source.
        cells: Indexed by line or row, with columns numbered from 1 as in the source.
        options: What the user has said about it.
        notes, findings: What the user is to be told. Sheets that are cut from this one add to the same lists.
        headers: One for each column, or none until they are found.
        units: By column, what a row of units under the header says.
        roles: For each role, the columns that play it. A wide table has ``standards`` and ``unknowns``.
        separator: That of a text file.
        widths: How many cells each line of a text file really had.
        epoch: The day from which a spreadsheet counts its dates.
        shown: What the cells that were parsed so far show of how they are written. All sheets of a source share it.
        shown_elsewhere: The same for the other files of the record.
    """

    source: str
    cells: pd.DataFrame
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    roles: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    separator: str = ""
    widths: pd.Series | None = None
    epoch: Any = "1899-12-30"
    shown: Shown = field(default_factory=dict)
    shown_elsewhere: Shown = field(default_factory=dict)

    @property
    def row_noun(self) -> str:
        """What messages call a row: "line" in a text file, and otherwise "row"."""
        return str(self.cells.index.name)

    @property
    def positions(self) -> range:
        return range(self.cells.shape[1])

    @property
    def free(self) -> list[int]:
        """The columns that have no role, and that the user has not set aside."""
        taken = self.playing(*self.roles)
        return [position for position in self.positions if position not in taken]

    def playing(self, *roles: str) -> list[int]:
        """Return the columns that play any of these roles."""
        return [position for role in roles for position in self.roles[role]]

    def title(self, position: int) -> str:
        """Return a column's header, or failing that its number."""
        return (self.headers[position] if self.headers else "") or str(position + 1)

    def titles(self, positions: ArrayLike, separator: str = ", ") -> str:
        """Return the columns as a message lists them."""
        return listed([quoted(self.title(position), 30) for position in np.ravel(positions)], 16, separator)

    def column(self, which: int | str) -> pd.Series:
        """Return the cells at a position, or of the first column that plays a role. They are named by its title."""
        position = self.roles[which][0] if isinstance(which, str) else which
        return self.cells.iloc[:, position].rename(self.title(position))

    def rows(self, which: Any) -> Rows:
        """Return a few rows as text, by a slice or by their positions."""
        chosen = self.cells.iloc[which]
        return {number: list(map(cell_text, row)) for number, row in zip(chosen.index, chosen.to_numpy(), strict=True)}

    def keeping(self, rows: Any) -> Self:
        """Return a sheet of these rows alone."""
        if not isinstance(rows, slice) and np.all(rows):
            return replace(self)
        return replace(self, cells=self.cells.iloc[rows if isinstance(rows, slice) else np.asarray(rows)])

    def skipping(self, numbers: list[int], reason: str) -> Self:
        """Return the sheet without these lines or rows, and note the start of the first."""
        if not numbers:
            return self
        start = next(filter(None, map(cell_text, self.cells.loc[numbers[0]])), "")
        self.notes.append(f"Skipped {reason}: {self.row_noun} {listed(numbers)} ({quoted(start, 30)}).")
        return self.keeping(~self.cells.index.isin(numbers))

    def copy(self) -> Self:
        """Return the same cells, with notes, findings and roles of their own from here on."""
        return replace(self, notes=list(self.notes), findings=list(self.findings), roles=self.roles.copy())

    def with_column(self, position: int, cells: pd.Series) -> Self:
        changed = self.cells.copy(deep=False)
        changed.isetitem(position, cells.array)
        return replace(self, cells=changed)

    def emptied(self, position: int, rows: ArrayLike) -> Self:
        """Return a sheet in which these cells of one column are empty."""
        cells = self.column(position)
        return self.with_column(position, cells.mask(np.asarray(rows), np.nan if is_numeric(cells) else ""))

    def show(self, name: str, examples: list[Any]) -> None:
        """Add to what the source has shown."""
        if examples:
            self.shown.update(shown_together(self.shown, {name: examples}))

    def warn(self, code: str, text: str) -> None:
        self.findings.append(caution(code, f"{self.source}: {text}"))

    def error(self, text: str) -> DataError:
        return DataError(f"{self.source}: {text}")

    def refuse(self, cells: pd.Series, bad: ArrayLike, complaint: str) -> None:
        """Raise for the first bad cell of a column, if there is one. ``complaint`` follows the cell's text."""
        wrong = np.flatnonzero(bad)
        if len(wrong):
            place = f"{self.source}, {self.row_noun} {printable(cells.index[wrong[0]])}, column {quoted(cells.name)}"
            others = f" The column has {len(wrong) - 1:,} more like it." if len(wrong) > 1 else ""
            raise DataError(f"{place}: {quoted(cell_text(cells.iloc[wrong[0]]))} {complaint}{others}")
