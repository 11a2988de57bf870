"""Whether a folder can be written to. This is asked as the package is imported, so it needs no other library."""

import os
from pathlib import Path


def can_write(folder: Path) -> bool:
    """Whether there is leave and room to write in a folder, or else to make it. Nothing is made to find out."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not (os.access(nearest, os.R_OK | os.W_OK | os.X_OK) and nearest.is_dir()):
        return False
    return not hasattr(os, "statvfs") or os.statvfs(nearest).f_bavail > 0
