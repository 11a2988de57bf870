"""Whether a fit by NUTS and one by SIR agree, as ``crosscheck`` and the report ask.

Three quantiles of every scalar parameter and every unknown are compared. Each difference is measured in Monte Carlo
errors, and the limit allows for the number of comparisons, so that two sound samplers fail once in a hundred checks.

At a few quantiles of the pooled draws, the share of each set that lies below is compared. Shares have a known
variance whatever the distribution's shape, which matters near a vertex.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.errors import counted
from dyncal_pymc.inference.sir.algorithm_3 import weights_are_sound
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior

PROBABILITIES = (0.025, 0.5, 0.975)
BATCHES = 100


class Sample(NamedTuple):
    """Draws in their order, shaped (draw, quantity). If they were resampled, each one's importance weight."""

    draws: FloatArray
    weights: FloatArray | None = None

    def share_below(self, point: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the share of draws below ``point``, and its variance if the truth is ``p``."""
        below = self.draws <= point
        count = len(self.draws)
        batch = count // BATCHES
        means = below[: batch * BATCHES].reshape(BATCHES, batch, -1).mean(axis=1)
        # Batches show a chain's memory. Too few of them may understate it, but not below that of none.
        variance = np.maximum(means.var(axis=0, ddof=1) / BATCHES, p * (1 - p) / count)
        if self.weights is not None:
            # The candidates' own error, as if each quantity were fixed by its candidate. That is an upper bound.
            variance += np.maximum(self.weights @ (below - p) ** 2 / count, p * (1 - p) * self.weights.mean())
        return below.mean(axis=0), variance


def scores(one: Sample, other: Sample) -> FloatArray:
    """Return the differences in standard errors, shaped (probability, quantity), positive where ``one`` is higher."""
    pooled = np.concatenate([one.draws, other.draws])
    rows = []
    for point in np.quantile(pooled, PROBABILITIES, axis=0):
        p = np.clip((pooled <= point).mean(axis=0), 1e-6, 1 - 1e-6)
        first, first_var = one.share_below(point, p)
        second, second_var = other.share_below(point, p)
        rows.append((second - first) / np.sqrt(first_var + second_var))
    return np.array(rows)


def critical_score(comparisons: int, rate: float) -> float:
    """Return the size that any of so many scores passes by chance at most at ``rate``, by Bonferroni's bound."""
    return float(-special.stdtrit(BATCHES - 1, rate / (2 * comparisons)))


FALSE_ALARM = 0.01
UNKNOWNS_AT_ONCE = 256


@dataclass(frozen=True, eq=False, repr=False)
class SamplerAgreement:
    """The comparison of two fits. ``Crosscheck``, which adds the fits themselves, describes the fields."""

    agree: bool | None
    table: pd.DataFrame
    limit: float
    verdict: str


def sir_options(of_nuts: Options) -> Options:
    """Return the same posterior by SIR, with no random numbers in common."""
    return replace(of_nuts, method="sir", seed=of_nuts.stream("sir") % 2**31)


def _scalar_names(posterior: Posterior) -> list[str]:
    """Return the variables whose only dimensions are chain and draw."""
    return sorted(name for name, values in posterior.variables.items() if values.ndim == 2)


def _draws_in_blocks(posterior: Posterior, unknowns: IntArray) -> Iterator[FloatArray]:
    """Return the scalars and then these unknowns, in the user's units. Each block is shaped (draws, quantities)."""
    units = posterior.problem.units
    scalars = [
        posterior.problem.scale_of(name).outward(posterior.variables[name]).ravel() for name in _scalar_names(posterior)
    ]
    yield np.column_stack(scalars)
    columns = pd.Index(posterior.problem.rows).get_indexer(unknowns)
    for start in range(0, len(columns), UNKNOWNS_AT_ONCE):
        yield units.x.outward(posterior.x0[:, columns[start : start + UNKNOWNS_AT_ONCE]])


def _quantile_table(nuts: FitResults, sir: FitResults) -> pd.DataFrame:
    by_nuts = nuts.posterior("A cross-check")
    by_sir = sir.posterior("A cross-check")
    unknowns = np.intersect1d(by_nuts.problem.rows, by_sir.problem.rows)
    weights = by_sir.statistics["weight"].ravel()

    blocks = []
    for nuts_draws, sir_draws in zip(
        _draws_in_blocks(by_nuts, unknowns), _draws_in_blocks(by_sir, unknowns), strict=True
    ):
        # Each of these is shaped (probabilities, quantities).
        nuts_quantiles = np.quantile(nuts_draws, PROBABILITIES, axis=0)
        sir_quantiles = np.quantile(sir_draws, PROBABILITIES, axis=0)
        z = scores(Sample(nuts_draws), Sample(sir_draws, weights))
        blocks.append(np.column_stack([nuts_quantiles.T.ravel(), sir_quantiles.T.ravel(), z.T.ravel()]))

    names = _scalar_names(by_nuts) + [f"x0[{name}]" for name in nuts.data.unknown_names[unknowns]]
    index = pd.MultiIndex.from_product([names, PROBABILITIES], names=["quantity", "quantile"])
    return pd.DataFrame(np.concatenate(blocks), index, ["nuts", "sir", "z"]).reset_index()


def _verdict(agree: bool | None, table: pd.DataFrame, limit: float, sir_diagnostics: dict[str, Any]) -> str:
    worth = (
        f"SIR's {sir_diagnostics['candidates']:,} candidates from the {sir_diagnostics['proposal']} proposal have an "
        f"effective sample size of {sir_diagnostics['effective_size']:,.0f}, with Pareto k "
        f"{sir_diagnostics['pareto_k']:.2g}"
    )
    if agree is None:
        return (
            f"Cannot tell whether the samplers agree, because SIR's weights are too poor. {worth}. Use "
            'proposal="auto", or more candidates.'
        )
    largest = (
        f"The largest of {counted(len(table), 'difference')} is {table.z.abs().max():.1f} Monte Carlo errors, and up "
        f"to {limit:.1f} can occur by chance"
    )
    if agree:
        return f"NUTS and SIR agree. {largest}. {worth}."
    failures = int((~table.agree).sum())
    return (
        f"NUTS and SIR disagree in {failures:,} of the comparisons. {largest}. Correct samplers disagree in less than "
        "one check in a hundred. Try another seed and more draws. If they still disagree, trust neither fit."
    )


def compare_samplers(nuts: FitResults, sir: FitResults) -> SamplerAgreement:
    """Judge two fits of one record."""
    table = _quantile_table(nuts, sir)
    limit = critical_score(len(table), FALSE_ALARM)
    table["agree"] = table.z.abs() <= limit
    agree = bool(table.agree.all()) if weights_are_sound(sir.diagnostics) else None
    return SamplerAgreement(agree, table, limit, _verdict(agree, table, limit, sir.diagnostics))
