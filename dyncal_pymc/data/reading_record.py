"""``ReadingRecord``: how a record was read from its source, and what was doubtful in that.

A fit keeps it with its data. New rows for the fit are then read in the same way, and its warnings are the fit's too.
"""

from dataclasses import dataclass, field
from typing import Any

# How the times of a sequence were made up: by counting rows, by counting files, or by putting the files' own clocks
# end to end.
BY_ROWS = "rows"
BY_FILES = "files"
BY_CLOCKS = "clocks"


@dataclass(frozen=True, eq=False)
class ReadingRecord:
    """Everything here can be written as JSON.

    Attributes:
        options: The arguments of ``read`` that were given, and a few that the source settled for itself.
        warnings: Reasons to doubt that the source was understood.
        headers: The source's own.
        columns: For each role, the headers of the columns that played it.
        analyte: The one that a column or a title of the source named, if any did.
        is_from_files: Whether the source was one file or several, and not a table in memory.
        has_several_files: Whether the source was several files, so that each row's place names its own.
        made_up_times: One of the three ways above, or "".
        continues: Whether these are new rows whose made-up times have been set to follow a fit's.
        gaps: How many rinses and first injections were left out of the sequence.
        labels: What the user calls ``"x"``, ``"y"`` and ``"time"``, with their units, where the source says.
    """

    options: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    headers: tuple[str, ...] = ()
    columns: dict[str, list[str]] = field(default_factory=dict)
    analyte: str = ""
    is_from_files: bool = False
    has_several_files: bool = False
    made_up_times: str = ""
    continues: bool = False
    gaps: int = 0
    labels: dict[str, str] = field(default_factory=dict)
