"""The largest input and the largest request that are taken on. docs/files.md states them."""

import os
from contextlib import suppress
from pathlib import Path

from dyncal_pymc.errors import DataError

LIMITS = {"bytes": 2**30, "unpacked bytes": 2**29, "rows": 20_000_000, "columns": 2_000, "cells": 200_000_000}


def require_within(source: str, **sizes: int) -> None:
    """Refuse a source that passes any of ``LIMITS``, which are named with underscores for spaces."""
    for name, size in sizes.items():
        if size > (most := LIMITS[what := name.replace("_", " ")]):
            raise DataError(
                f"{source}: it has more than {most:,} {what}, which is the limit. Keep only the rows and columns "
                "that are needed, or split the record."
            )


def machine_memory() -> int:
    """The bytes that this machine or container has."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=2**34)


def require_memory(values: int, what: str, remedy: str) -> None:
    """Refuse work that must hold so many eight-byte numbers at once, if they would fill most of the memory."""
    if 8 * values > 0.75 * (memory := machine_memory()):
        raise DataError(
            f"{what} would need about {8 * values // 10**8 / 10:,.1f} GB of memory, and this machine has "
            f"{memory / 1e9:,.1f} GB. {remedy}"
        )
