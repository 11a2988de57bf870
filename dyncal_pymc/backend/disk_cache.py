"""The folder in which compiled models are kept between processes.

It is the user's cache folder, or lies inside numba's if ``NUMBA_CACHE_DIR`` is set. A cache only saves time, so a
folder that cannot be written is no error.
"""

import os
from pathlib import Path

import numba
import platformdirs


def cache_file(name: str) -> Path:
    """Where a file of this name is kept. Neither it nor its folder need exist."""
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR) / "dyncal-pymc" / name
    return platformdirs.user_cache_path("dyncal-pymc") / name


def keep(path: Path, text: str) -> bool:
    """Write a file of the cache unless it holds this already, and say whether it does now."""
    content = text.encode()
    try:
        # numba drops what it compiled from a file whose time has changed.
        if path.exists() and path.read_bytes() == content:
            return True
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another process may be reading, and must never see half a file.
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        return False
    return True
