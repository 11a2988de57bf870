"""Writing tables, and writing any file whole or not at all.

A file is first written under a hidden name beside its target, and takes the target's name only when it is complete.
An interrupt or a full disk therefore leaves the old file as it was. In a table, a user's text stays text.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from dyncal_pymc.errors import NO_ROOM, DataError, printable

# The files being written, for an interrupt that cannot wait to remove.
DRAFTS: set[Path] = set()
# Endings that promise a format which is not written.
UNSUPPORTED_ENDINGS = (".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".tsv")


def check_target(path: Path, *inputs: Path) -> None:
    """Refuse, before any long work, a path that cannot or must not be written."""
    name = printable(path)
    folder = path.resolve().parent
    if path.is_dir():
        raise DataError(f"{name} is a folder. Give the path of a file to write.")
    if path.suffix.lower() in UNSUPPORTED_ENDINGS:
        raise DataError(f"{name}: tables are written as CSV or xlsx. End the name with .csv or .xlsx.")
    if path.exists() and not os.access(path, os.W_OK):
        raise DataError(f"{name} cannot be written: it is read-only for you. Ask its owner, or choose another name.")
    is_device = path.exists() and not path.is_file()
    if not is_device and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise DataError(f"{name} cannot be written. Check that its folder exists and allows writing.")
    if path.is_file() and any(source.exists() and path.samefile(source) for source in inputs):
        raise DataError(f"{name} is also the input, and would be overwritten. Choose another name.")


def check_targets(paths: list[Path | None], *inputs: Path) -> None:
    """``check_target`` for each that is given, and that no two are one file."""
    taken = set()
    for path in paths:
        if path is None:
            continue
        check_target(path, *inputs)
        if path.resolve() in taken:
            raise DataError(f"{printable(path)} is named for two outputs. Give each its own file.")
        taken.add(path.resolve())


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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write, which takes the place of ``path`` only if the block ends well."""
    if path.exists() and not path.is_file():
        # A device or a pipe is written to, never replaced.
        with explaining_failure(path):
            yield path
        return
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    DRAFTS.add(draft)
    try:
        with explaining_failure(path):
            yield draft
            with draft.open("rb+") as written:
                # On the disk before it takes the name, or a power cut could leave neither the old file nor the new.
                os.fsync(written.fileno())
            if target.exists():
                _copy_access(target, draft)
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
        DRAFTS.discard(draft)


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + printable(text) if text.startswith(("=", "+", "-", "@")) else printable(text)


def as_csv(table: pd.DataFrame) -> str:
    """The table as CSV that is safe in a spreadsheet and in a terminal."""
    safe_columns = {}
    for name, column in table.items():
        if pd.api.types.is_string_dtype(column):
            safe_labels = {label: _inert(label) for label in column.dropna().unique()}
            safe_columns[name] = column.map(safe_labels)
    # A covariate's column has the user's own name.
    header = [_inert(str(name)) for name in table]
    return str(table.assign(**safe_columns).to_csv(index=False, header=header, lineterminator="\n"))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As a workbook if the name ends so, and else as CSV."""
    check_target(path)
    with replacing(path) as draft:
        if path.suffix.lower() == ".xlsx":
            from dyncal_pymc.io.workbook_writer import write_workbook

            write_workbook(table, draft)
        else:
            draft.write_text(as_csv(table), encoding="utf-8", newline="")
