"""The regression terms of a ``CollapsedSystem``, integrated out.

Given the terms β, the readings less their regressors' share have a Gaussian likelihood, whose exponent is a quadratic
in β. Its matrix is that of the *products* of all the columns: those of the readings, less those of their summaries,
plus those of the summaries' forecast errors, plus the prior's. Column 0 is y, and column 1 + j is term j's regressor.

Such sums lose the digits by which y exceeds its noise. So y is first taken about a pooled fit.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.lanes import LANES, load, splat, splat_entry, store, zero_rows
from dyncal_pymc.backend.numba_kernels import bare_step, inner
from dyncal_pymc.statespace.collapsed_filter import CollapsedFilter, summaries_place
from dyncal_pymc.statespace.collapsed_system import CollapsedSystem
from dyncal_pymc.statespace.packed_filter import add_multiple, clear_rows
from dyncal_pymc.statespace.packed_system import PackedSystem, aligned

# The most that a sum may exceed what is left of it. The log-likelihood is then right to about six decimals.
MOST_LOST = 1e9
# This stands in for a variance of zero.
LEAST_VARIANCE = 1e-100


class Regression(NamedTuple):
    """Room for one stretch's terms.

    Attributes:
        products: A padded row for each column.
        largest: Each column's sum of squares, before anything was taken from it.
        by_kind: For each kind of design row, its readings' total precision, and their total weighted residual.
        estimate: The terms' mean.
        root: The inverse of the Cholesky factor of their precision.
    """

    products: FloatArray
    largest: FloatArray
    by_kind: FloatArray
    estimate: FloatArray
    root: FloatArray

    @classmethod
    def for_system(cls, system: CollapsedSystem, filtered: CollapsedFilter) -> Self:
        kinds, terms = system.regressors.shape
        products = aligned(np.zeros((terms + 1) * len(filtered.units)))
        return cls(products, np.zeros(terms + 1), np.zeros((kinds, 2)), np.zeros(terms), np.zeros((terms, terms)))


@inner
def _prior_variance(system: CollapsedSystem, stretch: int, term: int) -> float:
    return max(system.table[system.priors_place + stretch * system.regressors.shape[1] + term], LEAST_VARIANCE)


@bare_step
def centre_columns(system: CollapsedSystem, filtered: CollapsedFilter, terms: Regression) -> None:
    """Let column 0 be y less the estimate's share, and the others the regressors."""
    width = len(filtered.units)
    for kind in range(len(system.regressors)):
        fitted = 0.0
        for j in range(len(terms.estimate)):
            fitted += system.regressors[kind, j] * terms.estimate[j]
            filtered.columns[kind * width + 1 + j] = system.regressors[kind, j]
        filtered.columns[kind * width] = -fitted


@bare_step
def sum_readings(
    packed: PackedSystem, system: CollapsedSystem, filtered: CollapsedFilter, terms: Regression, stretch: int
) -> None:
    """Begin the products with those of the readings and the prior, about the present estimate."""
    width = len(filtered.units)
    count = len(terms.estimate)
    products = terms.products
    centre_columns(system, filtered, terms)
    clear_rows(products, 0, len(products))
    for kind in range(len(terms.by_kind)):
        terms.by_kind[kind, 0] = 0.0
        terms.by_kind[kind, 1] = 0.0

    squares = 0.0
    first_step = system.first_step
    for i in range(packed.first_reading[first_step[stretch]], packed.first_reading[first_step[stretch + 1]]):
        row_kind = packed.row_kind[i]
        residual = packed.table[np.uint64(packed.y_place + i)] + filtered.columns[np.uint64(row_kind * width)]
        terms.by_kind[row_kind, 0] += filtered.precision[i]
        terms.by_kind[row_kind, 1] += filtered.precision[i] * residual
        squares += filtered.precision[i] * residual * residual
    for kind in range(len(terms.by_kind)):
        if terms.by_kind[kind, 0]:
            add_multiple(products, 0, terms.by_kind[kind, 1], filtered.columns, kind * width, width)
            for j in range(count):
                weight = terms.by_kind[kind, 0] * system.regressors[kind, j]
                add_multiple(products, (1 + j) * width, weight, filtered.columns, kind * width, width)

    for j in range(count):
        precision = 1.0 / _prior_variance(system, stretch, j)
        residual = system.prior_mean[stretch, j] - terms.estimate[j]
        squares += precision * residual * residual
        products[1 + j] += precision * residual
        products[(1 + j) * (width + 1)] += precision
        terms.largest[1 + j] = products[(1 + j) * (width + 1)]
    products[0] = terms.largest[0] = squares


@inner
def add_steps(
    parts: int, system: CollapsedSystem, filtered: CollapsedFilter, terms: Regression, first: int, end: int
) -> None:
    """Add the products of the forecast errors, and take off the summaries'. Only the upper triangle is needed."""
    width = len(filtered.units)
    rows = filtered.summaries
    for column in range(len(terms.largest)):
        for batch in range(column // LANES, width // LANES):
            taken = zero_rows()
            added = zero_rows()
            for t in range(first, end):
                own = summaries_place(parts, system, t, column // LANES) + column % LANES
                other = summaries_place(parts, system, t, batch)
                for k in range(parts):
                    at = k * LANES
                    store(taken, at, load(taken, at) + splat_entry(rows, own + at) * load(rows, other + at))
                    error = (parts + k) * LANES
                    store(added, at, load(added, at) + splat_entry(rows, own + error) * load(rows, other + error))
            total = splat(0.0)
            for k in range(parts):
                total = total + (load(added, k * LANES) - load(taken, k * LANES))
            place = column * width + batch * LANES
            store(terms.products, place, load(terms.products, place) + total)


@bare_step
def integrate(system: CollapsedSystem, terms: Regression, stretch: int) -> float:
    """Move the estimate to the terms' mean. Returns their share of −2 × the log-likelihood, or NaN if that is lost."""
    count = len(terms.estimate)
    width = len(terms.products) // (count + 1)
    products = terms.products
    root = terms.root
    total = products[0]
    for j in range(count):
        # Row j of the Cholesky factor is the root times the products with the terms before it.
        pivot = products[(1 + j) * (width + 1)]
        for c in range(j):
            root[j, c] = 0.0
        for k in range(j):
            entry = 0.0
            for c in range(k + 1):
                entry += root[k, c] * products[(1 + c) * width + 1 + j]
            pivot -= entry * entry
            for c in range(k + 1):
                root[j, c] -= entry * root[k, c]
        if not pivot * MOST_LOST > terms.largest[1 + j]:
            return math.nan
        root[j, j] = 1.0
        scale = 1.0 / math.sqrt(pivot)
        explained = 0.0
        for c in range(j + 1):
            root[j, c] *= scale
            explained += root[j, c] * products[1 + c]
        for c in range(j + 1):
            terms.estimate[c] += explained * root[j, c]
        total += np.log(pivot * _prior_variance(system, stretch, j)) - explained * explained
    return total


@bare_step
def spread_columns(system: CollapsedSystem, filtered: CollapsedFilter, terms: Regression, stretch: int) -> None:
    """Let column 0 be the residuals, and each other one an independent way in which the terms may be wrong.

    The mean of a square over the terms' posterior is then its sum over the columns. It also writes the derivatives in
    the terms' prior variances.
    """
    count = len(terms.estimate)
    centre_columns(system, filtered, terms)
    for kind in range(len(system.regressors)):
        for j in range(count if terms.by_kind[kind, 0] else 0):
            entry = 0.0
            for c in range(j + 1):
                entry += terms.root[j, c] * system.regressors[kind, c]
            filtered.columns[kind * len(filtered.units) + 1 + j] = entry

    for j in range(count):
        variance = _prior_variance(system, stretch, j)
        square = (terms.estimate[j] - system.prior_mean[stretch, j]) ** 2
        for k in range(j, count):
            square += terms.root[k, j] ** 2
        if variance > LEAST_VARIANCE:
            filtered.d_table[system.priors_place + stretch * count + j] = 0.5 * (square / variance - 1.0) / variance
