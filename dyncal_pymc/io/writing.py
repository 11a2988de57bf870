"""Writing tables, and writing any file whole or not at all.

A file is first written under a hidden name beside its target, and takes the target's name only when it is complete.
An interrupt or a full disk therefore leaves the old file as it was. A file that exists is replaced only on request,
and an input never is. In a table, a user's text stays text.
"""

import os
import re
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dyncal_pymc.data.reading_record import fingerprints_of
from dyncal_pymc.errors import NO_ROOM, DataError, printable

# The files being written, for an interrupt that cannot wait to remove.
DRAFTS: set[Path] = set()
# Endings that promise a format which is not written.
UNSUPPORTED_ENDINGS = (".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".tsv")


def _descriptor(path: Path) -> int | None:
    """Return the number of the open stream that a name such as /dev/stdout stands for."""
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]+)", str(path))
    return int(numbered[1]) if numbered else {"/dev/stdout": 1, "/dev/stderr": 2}.get(str(path))


def is_stream(path: Path) -> bool:
    """Say whether this is a device, a pipe or an open stream. Those are written to, and never replaced."""
    return path.exists() and (not path.is_file() or _descriptor(path) is not None)


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    """Within this, a write that the system refuses is a ``DataError`` about ``path``."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = "Free some space, or choose another place." if error.errno in NO_ROOM else "Choose another place."
        raise DataError(f"{printable(path)} cannot be written ({error.strerror}). {remedy}") from None


def _copy_access(old: Path, new: Path) -> None:
    """Whoever could write a shared file still can, after a colleague has replaced it."""
    status = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
    new.chmod(status.st_mode)


def _take_free_name(draft: Path, name: Path) -> bool:
    """Give a draft the name unless a file has it, and say whether that was done."""
    try:
        # Unlike renaming, this fails if the name is taken, however late that happened.
        name.hardlink_to(draft)
    except OSError:
        if name.exists():
            return False
        # Memory sticks and some network drives have no hard links.
        draft.rename(name)
    return True


@dataclass(frozen=True)
class Target:
    """A place to write. Making one refuses a path that cannot or must not be written, so make it before long work.

    Attributes:
        path: The file's name.
        overwrite: Whether a file that has this name may be replaced.
        inputs: The files that are not replaced even then, under any of their names.
        fingerprints: Those of further inputs, as a fit remembers them.
    """

    path: Path
    overwrite: bool = False
    inputs: Sequence[Path] = ()
    fingerprints: Sequence[str] = ()

    def __post_init__(self) -> None:
        with explaining_failure(self.path):
            self._check()

    def _check(self) -> None:
        path = self.path
        name = printable(path)
        if path.is_dir():
            raise DataError(f"{name} is a folder. Give the path of a file to write.")
        if path.suffix.lower() in UNSUPPORTED_ENDINGS:
            raise DataError(f"{name}: tables are written as CSV or xlsx. End the name with .csv or .xlsx.")
        if path.is_file() and self._is_input():
            raise DataError(f"{name} is also the input, and an input is never replaced. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise DataError(
                f"{name} cannot be written: it is read-only for you. Ask its owner, or choose another name."
            )
        if is_stream(path):
            return
        folder = Path(os.path.realpath(path)).parent
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise DataError(f"{name} cannot be written. Check that its folder exists and allows writing.")
        if path.exists() and not self.overwrite:
            raise self._taken()

    def _is_input(self) -> bool:
        if any(os.access(source, os.F_OK) and self.path.samefile(source) for source in self.inputs):
            return True
        return any(each in self.fingerprints for each in fingerprints_of([self.path]))

    def _taken(self) -> DataError:
        return DataError(
            f"{printable(self.path)} exists already, and was not changed. Choose another name, or replace it with "
            "--force (in Python, overwrite=True)."
        )

    def write(self, content: bytes) -> None:
        """Write the file whole or not at all. The checks are made again, since the work may have taken long."""
        with explaining_failure(self.path):
            self._check()
            if is_stream(self.path):
                self._send(content)
            else:
                self._write_by_draft(content)

    def _send(self, content: bytes) -> None:
        # To open /dev/stdout again would empty a file that the shell is adding to.
        descriptor = _descriptor(self.path)
        with self.path.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as stream:
            stream.write(content)

    def _write_by_draft(self, content: bytes) -> None:
        final = Path(os.path.realpath(self.path))
        draft = final.with_name(f".{secrets.token_hex(6)}.part")
        DRAFTS.add(draft)
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                # On the disk before it takes the name, or a power cut could leave neither the old file nor the new.
                os.fsync(file.fileno())
            if self.overwrite:
                if final.exists():
                    _copy_access(final, draft)
                draft.replace(final)
            elif not _take_free_name(draft, final):
                raise self._taken()
        finally:
            with suppress(OSError):
                draft.unlink()
            DRAFTS.discard(draft)


@contextmanager
def locked(path: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    """Wait until no other process is within this for the same file. ``on_waiting`` is called if there is one."""
    from filelock import FileLock, Timeout

    # The lock is a hidden file that is open to all, since HDF5 locks a fit itself while anyone reads it.
    name = path.resolve().with_name(f".{path.resolve().name}.lock")
    lock = FileLock(name, mode=0o666)
    with explaining_failure(name):
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_waiting()
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + printable(text) if text.startswith(("=", "+", "-", "@")) else printable(text)


def as_csv(table: pd.DataFrame) -> str:
    """Return the table as CSV that is safe in a spreadsheet and in a terminal."""
    safe_columns = {}
    for name, column in table.items():
        if pd.api.types.is_string_dtype(column):
            safe_labels = {label: _inert(label) for label in column.dropna().unique()}
            safe_columns[name] = column.map(safe_labels)
    # A covariate's column has the user's own name.
    header = [_inert(str(name)) for name in table]
    return str(table.assign(**safe_columns).to_csv(index=False, header=header, lineterminator="\n"))


def write_table(table: pd.DataFrame, target: Target) -> None:
    """Write a workbook if the name ends so, and else CSV."""
    if target.path.suffix.lower() == ".xlsx":
        from dyncal_pymc.io.workbook_writer import as_workbook

        # openpyxl keeps the rows in a temporary file.
        with explaining_failure(target.path):
            target.write(as_workbook(table))
    else:
        target.write(as_csv(table).encode())
