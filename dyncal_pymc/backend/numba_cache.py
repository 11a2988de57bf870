"""numba's machine code, kept in our ``disk_cache``.

numba's own cache stops a program at a damaged file or a full disk, ignores a folder that is read-only, and lets two
versions overwrite each other. It has no public way to change that, so this uses the object that a compiled function
holds as ``_cache``. If that interface changes, functions are compiled afresh.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from dyncal_pymc.backend.disk_cache import entry, keep, recall
from dyncal_pymc.errors import described, tell


class _KeptCode:
    """One function's machine code, with an entry for each signature and each kind of processor."""

    cache_path = None

    def __init__(self, name: str, key: object) -> None:
        self.name = name
        self.key = key

    def _entry(self, signature: Any, generator: Any) -> Path:
        path = entry(self.name, self.key, str(signature), generator.magic_tuple(), numba.config.BOUNDSCHECK)
        return path.with_name(f"{path.name}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            content = recall(self._entry(signature, context.codegen()))
            if content is not None:
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            # Code that holds an address is good for this process only.
            if not compiled.library.has_dynamic_globals:
                keep(self._entry(signature, compiled.codegen), dumps(compiled._reduce()))
        except Exception as error:
            _say_unsupported(described(error))

    def flush(self) -> None:
        """An entry is never stale, so there is nothing to forget."""


@cache
def _say_unsupported(reason: str) -> None:
    tell(f"Compiled code cannot be kept with this version of numba ({reason}), so each run is slower.")


def keep_compiled(function: Any, name: str, key: object) -> None:
    """Have a function that numba has yet to compile use the cache. ``key`` must change whenever its code would."""
    function._cache = _KeptCode(name, key)


@contextmanager
def forgiving_caches() -> Iterator[None]:
    """Within this, numba's own cache compiles a damaged entry again, and goes on if it cannot write one.

    PyTensor keeps each Op's code there.
    """
    try:
        from numba.core.caching import Cache

        load, save = Cache.load_overload, Cache.save_overload
    except (ImportError, AttributeError):
        yield
        return

    def load_or_forget(self: Any, *arguments: Any) -> Any:
        try:
            return load(self, *arguments)
        except Exception:
            with suppress(Exception):
                self.flush()
            return None

    def save_if_possible(self: Any, *arguments: Any) -> None:
        with suppress(Exception):
            save(self, *arguments)

    Cache.load_overload, Cache.save_overload = load_or_forget, save_if_possible
    try:
        yield
    finally:
        Cache.load_overload, Cache.save_overload = load, save
