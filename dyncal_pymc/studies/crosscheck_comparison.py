"""Whether a fit by NUTS and one by SIR agree."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.diagnostics.quantile_comparison import PROBABILITIES, Sample, critical_score, scores
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.sir.algorithm_3 import weights_are_sound
from dyncal_pymc.results.fit_contents import FitContents
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.studies.crosscheck_result import Crosscheck

FALSE_ALARM = 0.01
CHUNK = 256


def sir_options(of_nuts: Options) -> Options:
    """The same posterior by SIR, with no random numbers in common."""
    return replace(of_nuts, method="sir", seed=of_nuts.stream("sir") % 2**31)


def _single(draws: Posterior) -> list[str]:
    return sorted(name for name, values in draws.variables.items() if values.ndim == 2)


def _columns(draws: Posterior, rows: np.ndarray) -> list[np.ndarray]:
    """The variables and the unknowns ``rows``, in the user's units and a few columns at a time."""
    units, place = draws.problem.units, pd.Index(draws.problem.rows).get_indexer(rows)
    variables = np.column_stack([units.outward(name, draws.variables[name]).ravel() for name in _single(draws)])
    return [variables, *(units.x.outward(draws.x0[:, place[i : i + CHUNK]]) for i in range(0, len(rows), CHUNK))]


def compare_fits(nuts: FitContents, sir: FitContents) -> Crosscheck:
    """Judge two fits of one record."""
    chains, resampled = nuts.posterior("A cross-check"), sir.posterior("A cross-check")
    rows, weights = np.intersect1d(chains.problem.rows, resampled.problem.rows), resampled.statistics["weight"].ravel()
    parts = []
    for one, other in zip(_columns(chains, rows), _columns(resampled, rows), strict=True):
        quantiles = [np.quantile(draws, PROBABILITIES, axis=0) for draws in (one, other)]
        parts.append(np.stack([*quantiles, scores(Sample(one), Sample(other, weights))]).T.reshape(-1, 3))
    names = [*_single(chains), *(f"x0[{name}]" for name in nuts.data.unknown_names[rows])]
    index = pd.MultiIndex.from_product([names, PROBABILITIES], names=["quantity", "quantile"])
    table = pd.DataFrame(np.concatenate(parts), index, ["nuts", "sir", "z"]).reset_index()
    limit = critical_score(len(table), FALSE_ALARM)
    table["agree"] = table.z.abs() <= limit
    return Crosscheck(
        bool(table.agree.all()) if weights_are_sound(sir.diagnostics) else None, table, limit, Fit(nuts), Fit(sir)
    )
