"""Compiles the sampler's filters, or loads them, so that its kernels can call them. Only a system's types matter."""

import numpy as np

from dyncal_pymc.statespace.collapsed_gradient import Slopes
from dyncal_pymc.statespace.collapsed_likelihood import KERNELS, Collapsed
from dyncal_pymc.statespace.collapsed_system import CollapsedSystem
from dyncal_pymc.statespace.disturbance_smoother import draw_disturbances
from dyncal_pymc.statespace.packed_filter import PackedFilter, packed_filter
from dyncal_pymc.statespace.packed_gradient import packed_gradient
from dyncal_pymc.statespace.packed_system import PackedSystem

VECTOR = np.zeros(1)


def link_packed_filter(system: PackedSystem) -> None:
    """With its gradient and its smoother."""
    filtered = PackedFilter.for_system(system)
    packed_filter.link(system, filtered)
    packed_gradient.link(system, filtered, VECTOR, VECTOR)
    draw_disturbances.link(system, filtered, np.random.default_rng(), VECTOR, VECTOR)


def link_collapsed_filter(system: PackedSystem, parts: int) -> None:
    """That for so many parts, if there is one."""
    if parts in KERNELS:
        KERNELS[parts].link(system, Collapsed.of(CollapsedSystem.none(), 0), True, Slopes(VECTOR, VECTOR, VECTOR))
