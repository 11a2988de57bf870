"""Leave-future-out scores: each run predicted by a new fit to the runs before it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.pointwise import log_jacobian
from dyncal_pymc.errors import DataError, require_count
from dyncal_pymc.inference.methods import solve_one
from dyncal_pymc.inference.options import Options
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.problem import prepare
from dyncal_pymc.model.state_space_model import numeric_system, own_variances
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_contents import FitContents
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.statespace import predictive
from dyncal_pymc.statespace.kalman_filter import kalman_filter

REFIT_DRAWS, UNSEEN = 250, 1e30


def _forecast(fit: FitContents, run: int) -> pd.Series:
    """The log density of each of a run's readings, from a new fit to the runs before it."""
    standards, spec = fit.data.standards, replace(fit.spec, track=None, x0_prior="standard")
    spec = replace(
        spec, priors={name: prior for name, prior in spec.priors.items() if not name.startswith(("x0", "track"))}
    )
    options = replace(Options(**fit.options), draws=REFIT_DRAWS, chains=2, x0_rule="exact", proposal="auto")
    options = replace(options, method="nuts" if options.method == "joint" else options.method)
    past = solve_one(Data(standards[standards.run < run], fit.data.source), spec, options, Progress(False))[0]
    assert isinstance(past, Posterior)
    problem = prepare(Data(standards[standards.run <= run], fit.data.source), replace(spec, **past.constants))
    state_space, rng = arrange(problem), options.generator(f"forecast {run}")
    new, earlier = (
        standards.run[state_space.row].to_numpy() == run,
        pd.Index(past.paths.state_space.row).get_indexer(state_space.row),
    )

    densities = []
    for draw in range(len(past.paths)):
        values = past.paths.draw(draw)
        if "noise_weight" in values:
            values["noise_weight"] = np.where(earlier < 0, 1.0, values["noise_weight"][earlier])
        if spec.jumps and len(state_space.gaps):
            values["jump_scale"] = np.append(
                values.get("jump_scale", []), np.abs(rng.standard_cauchy(len(state_space.gaps)))
            )
        system, (own, weighted) = numeric_system(state_space, values), own_variances(state_space, values)
        # With boundless noise the new readings move nothing, so each is forecast from the earlier runs alone.
        found = kalman_filter(system._replace(noise=np.where(new, UNSEEN, system.noise)))
        spread = (system.design * found.gain).sum(axis=1) * found.variance + system.noise - weighted
        densities.append(predictive.log_density(found.error[new], spread[new], own[new], values.get("noise_df")))
    scores = special.logsumexp(densities, axis=0) - np.log(len(densities))
    return pd.Series(scores + log_jacobian(problem, standards.y[state_space.row[new]].to_numpy()), state_space.row[new])


def forecast_scores(fit: FitContents, runs: int, progress: bool) -> pd.DataFrame:
    """``Fit.forecast_scores``."""
    require_count("runs", runs, 1)
    fit.posterior("A forecast")
    fit.require_whole("Refitting")
    standards, bar = fit.data.standards, Progress(progress)
    if (count := standards.run.max() + 1) < 4:
        raise DataError(
            f"{fit.data.source}: forecasts need four runs or more, and it has {count}. Compare by LOO instead."
        )
    chosen, scores = np.unique(np.linspace(count - 1, count // 2, runs).round().astype(int)), []
    with bar.compiling(), bar.stage("Forecasting each run from those before", len(chosen)) as advance:
        for run in chosen:
            scores.append(_forecast(fit, run))
            advance(1)
    score = pd.concat(scores)
    return standards.loc[score.index, ["time", "run", "x", "y"]].assign(score=score)
