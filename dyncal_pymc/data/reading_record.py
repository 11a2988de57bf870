"""``ReadingRecord``: how a record was read from its source, and what was doubtful in that.

A fit keeps it with its data. New rows for the fit are then read in the same way, and its warnings are the fit's too.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any

from dyncal_pymc.findings import Finding

# How the times of a sequence were made up: by counting rows, by counting files, or by putting the files' own clocks
# end to end.
BY_ROWS = "rows"
BY_FILES = "files"
BY_CLOCKS = "clocks"

# What sources have shown of how they are written: the decimal marks beside each separator, the dates that can have only
# their day first or only their month, and whether replicates are left blank.
type Shown = dict[str, list[Any]]


def shown_together(*shown: Shown) -> Shown:
    """Return what any of the sources has shown. Two examples of each thing are enough to judge it by."""
    names = sorted({name for each in shown for name in each})
    return {name: sorted({example for each in shown for example in each.get(name, ())})[:2] for name in names}


@dataclass(frozen=True, eq=False)
class ReadingRecord:
    """Everything here can be written as JSON.

    Attributes:
        options: The arguments of ``read`` that were given, and a few that the source settled for itself.
        findings: Reasons to doubt that the source was understood.
        headers: The source's own.
        columns: For each role, the headers of the columns that played it.
        analyte: The one that a column or a title of the source named, if any did.
        is_from_files: Whether the source was one file or several, and not a table in memory.
        has_several_files: Whether the source was several files, so that each row's place names its own.
        made_up_times: One of the three ways above, or "".
        continues: Whether these are new rows whose made-up times have been set to follow a fit's.
        gaps: How many rinses and first injections were left out of the sequence.
        labels: What the user calls ``"x"``, ``"y"`` and ``"time"``, with their units, where the source says.
        shown: What the source showed of how it is written, which a later and shorter one may leave open.
        fingerprints: Those of the files that were read, so that no output replaces one.
    """

    options: dict[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    headers: tuple[str, ...] = ()
    columns: dict[str, list[str]] = field(default_factory=dict)
    analyte: str = ""
    is_from_files: bool = False
    has_several_files: bool = False
    made_up_times: str = ""
    continues: bool = False
    gaps: int = 0
    labels: dict[str, str] = field(default_factory=dict)
    shown: Shown = field(default_factory=dict)
    fingerprints: list[str] = field(default_factory=list)


def fingerprints_of(sources: Iterable[Any]) -> list[str]:
    """Return two digests for each source that is a file. They keep the names of folders out of a saved fit.

    That of its path knows the file after it has changed. That of its place on the disk knows it under another name.
    """
    names = [getattr(source, "name", None) if hasattr(source, "read") else source for source in sources]
    paths = [Path(name).expanduser() for name in names if isinstance(name, str | os.PathLike)]
    facts: list[object] = []
    for path in filter(Path.is_file, paths):
        status = path.stat()
        facts += [str(path.resolve()), (status.st_ino, status.st_size, status.st_mtime_ns)]
    return [sha256(ascii(fact).encode()).hexdigest()[:16] for fact in facts]
