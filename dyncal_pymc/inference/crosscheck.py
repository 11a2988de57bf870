"""``crosscheck``: NUTS against SIR on the same posterior."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.core.agreement import PROBABILITIES, Sample, critical_score, scores
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import raise_warnings, require_count
from dyncal_pymc.inference.calibration import fit_quietly
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.inference.sir import weights_are_sound
from dyncal_pymc.model.problem import checked_spec
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.agreement import Crosscheck
from dyncal_pymc.results.convergence import LEAST_SIZE
from dyncal_pymc.results.draws import Draws
from dyncal_pymc.results.fit import Fit

FALSE_ALARM = 0.01
CHUNK = 256


def crosscheck(
    data: Data,
    spec: Spec | None = None,
    *,
    smooth: bool = Options.smooth,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    target_accept: float = Options.target_accept,
    candidates: int = Options.candidates,
    proposal: str = Options.proposal,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Crosscheck:
    """Fit by NUTS and by SIR, and compare the variances and every unknown against Monte Carlo error.

    The arguments are ``calibrate``'s. This checks the samplers, and not whether the model suits the data.

    >>> from dyncal_pymc import example
    >>> crosscheck(example("cadmium"), seed=1, progress=False).agree
    True
    """
    spec, bar = checked_spec(data, spec), Progress(progress)
    shared = Options(
        smooth=smooth, draws=draws, tune=tune, chains=chains, target_accept=target_accept, seed=settle_seed(seed)
    )
    require_count("chains × draws", chains * draws, LEAST_SIZE)
    # SIR goes first because it serves fewer specs.
    sir = fit_quietly(data, spec, replace(sir_options(shared), candidates=candidates, proposal=proposal), bar)
    result = compare_fits(fit_quietly(data, spec, shared, bar), sir)
    raise_warnings(result.warnings)
    return result


def sir_options(of_nuts: Options) -> Options:
    """The same posterior by SIR, with no random numbers in common."""
    return replace(of_nuts, method="sir", seed=of_nuts.stream("sir") % 2**31)


def _single(draws: Draws) -> list[str]:
    return sorted(name for name, values in draws.variables.items() if values.ndim == 2)


def _columns(draws: Draws, rows: np.ndarray) -> list[np.ndarray]:
    """The variables and the unknowns ``rows``, in the user's units and a few columns at a time."""
    units, place = draws.problem.units, pd.Index(draws.problem.rows).get_indexer(rows)
    variables = np.column_stack([units.outward(name, draws.variables[name]).ravel() for name in _single(draws)])
    return [variables, *(units.x.outward(draws.x0[:, place[i : i + CHUNK]]) for i in range(0, len(rows), CHUNK))]


def compare_fits(nuts: Fit, sir: Fit) -> Crosscheck:
    """Judge two fits of one record."""
    chains, resampled = nuts._posterior("A cross-check"), sir._posterior("A cross-check")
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
    return Crosscheck(bool(table.agree.all()) if weights_are_sound(sir.diagnostics) else None, table, limit, nuts, sir)
