"""The largest input and the largest request that are taken on. docs/guides/files.md states them.

Work that cannot fit in memory is refused before it starts, with a remedy. Otherwise the system would end the process,
perhaps after a long wait and without a word.
"""

import os
from contextlib import suppress
from pathlib import Path

from dyncal_pymc.errors import DataError

LIMITS = {"bytes": 2**30, "unpacked bytes": 2**29, "rows": 20_000_000, "columns": 2_000, "cells": 200_000_000}
# In bytes, for a system that does not say how much it has.
ASSUMED_MEMORY = 2**34
USABLE_SHARE = 0.75


def require_within(source: str, **sizes: int) -> None:
    """Refuse a source that passes any of ``LIMITS``, which are named with underscores for spaces."""
    for name, size in sizes.items():
        what = name.replace("_", " ")
        if size > LIMITS[what]:
            raise DataError(
                f"{source}: it has more than {LIMITS[what]:,} {what}, which is the limit. Keep only the rows and "
                "columns that are needed, or split the record."
            )


def machine_memory() -> int:
    """Return the bytes that this machine or container has."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=ASSUMED_MEMORY)


def require_memory(values: int, what: str, remedy: str) -> None:
    """Refuse work that must hold so many eight-byte numbers at once, if they would fill most of the memory."""
    needed = 8 * values
    memory = machine_memory()
    if needed > USABLE_SHARE * memory:
        tenths_of_a_gigabyte = needed // 10**8
        raise DataError(
            f"{what} would need about {tenths_of_a_gigabyte / 10:,.1f} GB of memory, and this machine has "
            f"{memory / 1e9:,.1f} GB. {remedy}"
        )
