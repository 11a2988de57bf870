"""The folder in which numba keeps our compiled kernels. PyTensor keeps the compiled models in its own.

It is the user's cache folder, or lies inside numba's if ``NUMBA_CACHE_DIR`` is set. What a cache holds is run, so
nothing is read or kept where another user could change it.
"""

import os
from functools import cache
from pathlib import Path

import platformdirs

from dyncal_pymc.backend.folder_access import distrust, has_room, make_private
from dyncal_pymc.errors import printable, tell


def cache_root() -> Path:
    """Return the folder that holds the kernels of every version. It need not exist."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        return Path(chosen) / "dyncal-pymc"
    return platformdirs.user_cache_path("dyncal-pymc")


def why_not_kept(folder: Path) -> str:
    """Say why no compiled code can be kept in a folder, or return nothing."""
    # It is made before it is judged, or another user could make it just afterwards.
    make_private(folder)
    return distrust(folder) if has_room(folder) else f"{printable(folder)} cannot be written"


@cache
def refuse_cache(reason: str, setting: str) -> None:
    """Tell the user, once, why a cache is not used, and the ``setting`` that moves it."""
    tell(
        f"The cache of compiled code is not used, because {reason}. Compiling again is slower. Set {setting} to a "
        "folder that only you can write to, such as a new one in your home folder."
    )
