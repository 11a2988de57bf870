"""On first use, a second process compiles the kernels that follow sampling while this one compiles the model.

Both write to numba's cache on disk, so the kernels are ready by the time that this process asks for them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dyncal_pymc.backend.disk_cache import cache_file, keep
from dyncal_pymc.backend.numba_kernels import KERNEL_VERSION
from dyncal_pymc.backend.second_process import in_second_process
from dyncal_pymc.inversion.exact_draws import invert
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.simulation_smoother import fill_in
from dyncal_pymc.threads import thread_count


def warm() -> None:
    """Call the slowest kernels to compile, with the types that a fit gives them and in the order that it needs them."""
    vector = np.ones(1)
    matrix = np.ones((1, 1))
    block = np.ones((1, 1, 2))
    steps = np.zeros(1, dtype=np.int64)
    fill_in(block, vector, vector, block, True, block.copy())
    invert(block, steps, matrix, matrix, block[0], (1, 0.0, 1.0), np.random.default_rng(), matrix.copy())
    kalman_gradient(LinearSystem(vector, matrix, steps, vector, matrix, vector))


@contextmanager
def warming() -> Iterator[None]:
    """Run ``warm`` beside this block, unless there is no spare core or an earlier fit has compiled the kernels."""
    marker = cache_file(f"kernels_{KERNEL_VERSION:x}")
    if thread_count() <= 1 or marker.exists():
        yield
        return
    with in_second_process(warm) as started:
        yield
        if started:
            keep(marker, "")
