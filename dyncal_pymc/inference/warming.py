"""On first use, a second process compiles the kernels that follow sampling while this one compiles the model."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from dyncal_pymc.backend.c_callbacks import cache_file, keep
from dyncal_pymc.backend.numba_kernels import KERNEL_VERSION
from dyncal_pymc.inversion.exact_draws import invert
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.simulation_smoother import fill_in
from dyncal_pymc.threads import thread_count


def warm() -> None:
    """Call the slowest kernels to compile, with the types that a fit gives them and in the order that it needs them."""
    vector, matrix, block, steps = np.ones(1), np.ones((1, 1)), np.ones((1, 1, 2)), np.zeros(1, dtype=np.int64)
    fill_in(block, vector, vector, block, True, block.copy())
    invert(block, steps, matrix, matrix, block[0], (1, 0.0, 1.0), np.random.default_rng(), matrix.copy())
    kalman_gradient(LinearSystem(vector, matrix, steps, vector, matrix, vector))


def serve() -> None:
    """``warm``, unless the process that asked for it ends first, however it does."""
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    warm()


@contextmanager
def warming() -> Iterator[None]:
    """Nothing waits for the other process, and it does not outlive this block."""
    done, other = cache_file(f"kernels_{KERNEL_VERSION:x}"), None
    if thread_count() > 1 and not done.exists():
        code = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve()"
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", code, Path(__file__).parents[2]]
            other = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)  # type: ignore[arg-type]
    try:
        yield
        if other is not None:
            keep(done, "")
    finally:
        if other is not None:
            other.kill()
            other.communicate()
