"""Finished work, a line of JSON at a time, so that an interrupted study can go on.

Each line maps keys to scores. A key is a digest of the record, the method and the release, so a study that has been
changed reuses just those results that still apply.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from dyncal_pymc.errors import DataError, printable
from dyncal_pymc.io.writing import Target, explaining_failure

# One method's scores on one record. If it refused the record, its message is under "error".
type Scores = dict[str, Any]

HEADER = b'{"dyncal-pymc study": 1}\n'


class Checkpoint:
    """Results by key. Without a path they are only kept in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.done: dict[str, Scores] = {}
        if path is None:
            return
        # A file that has anything in it is only ever added to.
        target = Target(path, overwrite=path.exists())
        content = path.read_bytes() if path.exists() else b""
        if not content:
            target.write(HEADER)
        elif not content.startswith(HEADER):
            raise DataError(f"{printable(path)} exists and is not a study's checkpoint. Choose another name.")
        for line in content.splitlines()[1:]:
            # A line that was cut short is done again.
            with suppress(ValueError, TypeError):
                self.done.update(json.loads(line))

    def add(self, results: dict[str, Scores]) -> None:
        self.done.update(results)
        if self.path is not None:
            with explaining_failure(self.path), self.path.open("a", encoding="ascii") as file:
                # The line end comes first, to close any line that was cut short.
                file.write("\n" + json.dumps(results))
