"""On first use, a second process compiles some kernels while this one compiles the model or the sampler.

Both write to the cache, so the kernels are ready by the time that this process asks for them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dyncal_pymc.backend.disk_cache import entry, keep, recall
from dyncal_pymc.backend.folder_access import can_write
from dyncal_pymc.backend.numba_kernels import IS_COMPILING, KERNEL_VERSION
from dyncal_pymc.backend.second_process import in_second_process
from dyncal_pymc.inversion.exact_draws import invert
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem
from dyncal_pymc.statespace.simulation_smoother import draw_states, fill_in
from dyncal_pymc.threads import thread_count


def warm() -> None:
    """Call the slowest kernels to compile, with the types that a fit gives them and in the order that it needs them."""
    _warm_inversion()
    kalman_gradient(_least_system())
    _warm_smoother()


def warm_adaptive() -> None:
    """The same for any model but the paper's. The first process links the sampler's filters last."""
    # The paper's model never needs these, and is spared their import.
    from dyncal_pymc.statespace.filter_linking import link_collapsed_filter, link_packed_filter
    from dyncal_pymc.statespace.packed_system import pack

    system = _least_system()
    slots = LinearSystem(*(None if array is None else np.zeros(array.shape, dtype=np.int64) for array in system))
    packed = pack(slots, np.arange(2.0), np.zeros(2, dtype=bool), zero=0, one=1).system
    link_packed_filter(packed)
    _warm_smoother()
    kalman_gradient(system)
    _warm_inversion()
    # If there is time: a fit of a line is often followed by one of a quadratic.
    link_collapsed_filter(packed, parts=3)


def _least_system() -> LinearSystem:
    vector = np.ones(1)
    matrix = np.ones((1, 1))
    return LinearSystem(vector, matrix, np.zeros(1, dtype=np.int64), vector, matrix, vector)


def _warm_inversion() -> None:
    vector = np.ones(1)
    matrix = np.ones((1, 1))
    block = np.ones((1, 1, 2))
    steps = np.zeros(1, dtype=np.int64)
    fill_in(block, vector, vector, block, True, block.copy())
    invert(block, steps, matrix, matrix, block[0], (1, 0.0, 1.0), np.random.default_rng(), matrix.copy())


def _warm_smoother() -> None:
    draw_states(_least_system(), FilterState.at(np.ones(1), 1), True, np.zeros((1, 1, 1)))


@contextmanager
def warming(is_papers: bool) -> Iterator[None]:
    """Warm beside this block, if there is a core and a cache for that, and no earlier fit has compiled the kernels."""
    work = warm if is_papers else warm_adaptive
    marker = entry("warmed", KERNEL_VERSION, work.__name__)
    if not IS_COMPILING or thread_count() <= 1 or recall(marker) is not None or not can_write(marker.parent):
        yield
        return
    with in_second_process(work) as started:
        yield
        if started:
            keep(marker, b"")
