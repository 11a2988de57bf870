"""The folder in which numba keeps our compiled kernels, and whether a folder is safe as a cache.

It is the user's cache folder, or lies inside numba's if ``NUMBA_CACHE_DIR`` is set. What a cache holds is run, so
nothing is read or kept where another user could change it. That is asked as the package is imported, so this module
needs no other library.
"""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from dyncal_pymc.errors import printable, tell


def _on_the_way(path: Path) -> Iterator[Path]:
    """Yield all that exists from the root down to a path, and on the way to wherever a link among them leads."""
    for place in [*reversed(path.parents), path]:
        if not os.access(place, os.F_OK, follow_symlinks=False):
            return
        yield place
        if place.is_symlink():
            yield from _on_the_way(place.parent / place.readlink())


def _has_private_group(place: Path) -> bool:
    """Say whether its group is this user's alone. Many systems give each user one, and let it write by default."""
    import grp
    import pwd

    # With an access list, the group's bits also stand for the users that it names.
    with suppress(OSError, AttributeError):
        if "system.posix_acl_access" in os.listxattr(place):
            return False
    try:
        user = pwd.getpwuid(os.geteuid())
        group = grp.getgrgid(place.stat().st_gid)
    except KeyError:
        return False
    # Containers put any user in root's group.
    return group.gr_gid == user.pw_gid != 0 and {group.gr_name, *group.gr_mem} == {user.pw_name}


def _is_open_to_others(place: Path, goal: Path) -> bool:
    mode = place.stat().st_mode
    # In a sticky folder such as /tmp, others can add names but cannot change ours.
    if mode & stat.S_ISVTX and place.is_dir() and place.resolve() != goal.resolve():
        return False
    return bool(mode & stat.S_IWOTH or (mode & stat.S_IWGRP and not _has_private_group(place)))


def distrust(path: Path) -> str:
    """Say how another user could change what a file or folder holds. Return nothing if only an administrator could."""
    if sys.platform == "win32":
        return ""
    # In some containers the administrator's files have another number than 0.
    trusted = {os.geteuid(), 0, Path("/").stat().st_uid}
    try:
        for place in _on_the_way(path.absolute()):
            if place.lstat().st_uid not in trusted:
                return f"{printable(place)} belongs to another user"
            if _is_open_to_others(place, path):
                return f"other users can write to {printable(place)}"
    except OSError as error:
        return f"{printable(error.filename)} cannot be checked ({error.strerror})"
    return ""


def make_private(folder: Path) -> None:
    """Make a folder and its missing parents for this user alone, if that is possible. Those that exist stay as is."""
    for place in [*reversed(folder.parents), folder]:
        if not os.path.lexists(place):
            with suppress(OSError):
                place.mkdir(0o700)
                # The umask may have taken some of the owner's rights too.
                place.chmod(0o700)


def has_room(folder: Path) -> bool:
    """Say whether there is permission and room to write in a folder, or else to make it. Nothing is made."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not (os.access(nearest, os.R_OK | os.W_OK | os.X_OK) and nearest.is_dir()):
        return False
    return not hasattr(os, "statvfs") or os.statvfs(nearest).f_bavail > 0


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
