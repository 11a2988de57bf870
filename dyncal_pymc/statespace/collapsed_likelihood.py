"""The log-likelihood of a ``CollapsedSystem``, and its gradient in the ``PackedSystem`` that it stands for.

It is NaN if the system has no collapsed form, or if that form would lose too many digits at the present numbers.
The caller then uses ``packed_filter``, which is slower and loses none.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from dyncal_pymc.backend.lanes import LANES
from dyncal_pymc.backend.numba_kernels import inner
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.statespace.collapsed_filter import CollapsedFilter, filter_covariances, filter_means
from dyncal_pymc.statespace.collapsed_gradient import Slopes, add_squares, add_variances
from dyncal_pymc.statespace.collapsed_system import CollapsedSystem
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI, sum_of_logs
from dyncal_pymc.statespace.packed_filter import clear_rows
from dyncal_pymc.statespace.packed_system import PackedSystem, aligned
from dyncal_pymc.statespace.regression_terms import (
    MOST_LOST,
    Regression,
    add_steps,
    integrate,
    spread_columns,
    sum_readings,
)


class Collapsed(NamedTuple):
    """A system, and room of its own to work in."""

    system: CollapsedSystem
    filtered: CollapsedFilter
    terms: Regression

    @classmethod
    def of(cls, system: CollapsedSystem, readings: int) -> Self:
        filtered = CollapsedFilter.for_system(system, readings)
        return cls(system._replace(table=aligned(system.table)), filtered, Regression.for_system(system, filtered))


@inner
def _take_numbers(packed: PackedSystem, system: CollapsedSystem, filtered: CollapsedFilter) -> None:
    for place in range(len(system.table)):
        system.table[place] = system.fixed[place]
    for k in range(len(system.sampled)):
        system.table[system.sampled[k, 1]] += packed.table[system.sampled[k, 0]]
    for i in range(len(packed.noise)):
        filtered.precision[i] = 1.0 / packed.noise[i]


@inner
def _stretch(
    parts: int, packed: PackedSystem, collapsed: Collapsed, stretch: int, with_gradient: bool, out: Slopes
) -> float:
    """Returns its share of −2 × the log-likelihood, without the determinants of the noise and the summaries."""
    system, filtered, terms = collapsed
    # In a kernel, int() would leave these unsigned.
    first: Any = np.int64(system.first_step[stretch])
    end: Any = np.int64(system.first_step[stretch + 1])
    batches = len(filtered.units) // LANES
    if not filter_covariances(parts, packed, system, filtered, first, end):
        return math.nan

    # The pooled fit, and then the sums about it.
    for j in range(len(terms.estimate)):
        terms.estimate[j] = system.prior_mean[stretch, j]
    sum_readings(packed, system, filtered, terms, stretch)
    integrate(system, terms, stretch)
    sum_readings(packed, system, filtered, terms, stretch)
    if not terms.largest[0] < MOST_LOST:
        return math.nan
    for batch in range(batches):
        filter_means(parts, packed, system, filtered, first, end, batch)
    add_steps(parts, system, filtered, terms, first, end)
    total = integrate(system, terms, stretch)

    if with_gradient:
        spread_columns(system, filtered, terms, stretch)
        add_variances(parts, packed, system, filtered, out, first, end)
        for batch in range(batches):
            filter_means(parts, packed, system, filtered, first, end, batch)
            add_squares(parts, packed, system, filtered, out, first, end, batch)
    return total


@inner
def _log_likelihood(parts: int, packed: PackedSystem, collapsed: Collapsed, with_gradient: bool, out: Slopes) -> float:
    system, filtered, _ = collapsed
    _take_numbers(packed, system, filtered)
    for place in range(len(filtered.d_table) if with_gradient else 0):
        filtered.d_table[place] = 0.0
    total = len(packed.noise) * LOG_TWO_PI + sum_of_logs(packed.noise)
    for stretch in range(len(system.first_step) - 1):
        total += _stretch(parts, packed, collapsed, stretch, with_gradient, out)
        if math.isnan(total):
            return total
    if with_gradient:
        clear_rows(out.table, 0, packed.y_place)
        for k in range(len(system.sampled)):
            out.table[system.sampled[k, 0]] += filtered.d_table[system.sampled[k, 1]]
    return -0.5 * (total + sum_of_logs(filtered.determinant))


@separate_kernel
def _with_two_parts(packed: PackedSystem, collapsed: Collapsed, with_gradient: bool, out: Slopes) -> float:
    return _log_likelihood(2, packed, collapsed, with_gradient, out)


@separate_kernel
def _with_three_parts(packed: PackedSystem, collapsed: Collapsed, with_gradient: bool, out: Slopes) -> float:
    return _log_likelihood(3, packed, collapsed, with_gradient, out)


@separate_kernel
def _with_four_parts(packed: PackedSystem, collapsed: Collapsed, with_gradient: bool, out: Slopes) -> float:
    return _log_likelihood(4, packed, collapsed, with_gradient, out)


# Only the one that a system needs is compiled.
KERNELS = {2: _with_two_parts, 3: _with_three_parts, 4: _with_four_parts}


@inner
def collapsed_likelihood(packed: PackedSystem, collapsed: Collapsed, with_gradient: bool, out: Slopes) -> float:
    """The system's one of the ``KERNELS`` must be linked."""
    if collapsed.system.parts == 2:
        return _with_two_parts(packed, collapsed, with_gradient, out)
    if collapsed.system.parts == 3:
        return _with_three_parts(packed, collapsed, with_gradient, out)
    if collapsed.system.parts == 4:
        return _with_four_parts(packed, collapsed, with_gradient, out)
    return math.nan
