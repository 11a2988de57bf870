"""Whether a fit by NUTS and one by SIR agree, as ``crosscheck`` and the report ask.

Three quantiles of every scalar parameter and every unknown are compared. Each difference is measured in Monte Carlo
errors, and the limit allows for the number of comparisons, so that two sound samplers fail once in a hundred checks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.diagnostics.quantile_comparison import PROBABILITIES, Sample, critical_score, scores
from dyncal_pymc.errors import counted
from dyncal_pymc.inference.sir.algorithm_3 import weights_are_sound
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior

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
    """The same posterior by SIR, with no random numbers in common."""
    return replace(of_nuts, method="sir", seed=of_nuts.stream("sir") % 2**31)


def _scalar_names(posterior: Posterior) -> list[str]:
    """The variables whose only dimensions are chain and draw."""
    return sorted(name for name, values in posterior.variables.items() if values.ndim == 2)


def _draws_in_blocks(posterior: Posterior, unknowns: IntArray) -> Iterator[FloatArray]:
    """The scalars and then these unknowns, in the user's units. Each block is shaped (draws, quantities)."""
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
