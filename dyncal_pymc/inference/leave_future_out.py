"""Leave-future-out scores: each run predicted by a new fit to the runs before it.

LOO asks how well a reading is predicted by all the others, its own run's among them. This asks how well a model
foresees a calibration that has not begun, which is what an unknown after the last run depends on.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data, Decisions
from dyncal_pymc.diagnostics.pointwise import log_jacobian
from dyncal_pymc.errors import DataError, require_count
from dyncal_pymc.inference.methods import solve_one
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.assembly.equations import Equations, system_of_draw
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.statespace.kalman_filter import kalman_filter

REFIT_DRAWS = 250
# With so much noise the new readings move nothing, and each is forecast from the earlier runs alone.
UNSEEN = 1e30


def forecast_scores(fit: FitResults, runs: int, progress: bool) -> pd.DataFrame:
    """``Fit.forecast_scores``."""
    require_count("runs", runs, 1)
    fit.posterior("A forecast")
    fit.require_whole("Refitting")
    standards = fit.data.standards
    count = standards.run.max() + 1
    if count < 4:
        raise DataError(
            f"{fit.data.source}: forecasts need four runs or more, and the record has {count}. Compare by LOO instead."
        )
    chosen = np.unique(np.linspace(count - 1, count // 2, runs).round().astype(int))
    scores = []
    bar = Progress(progress)
    with bar.compiling(), bar.stage("Forecasting each run from those before", len(chosen)) as advance:
        for run in chosen:
            scores.append(_score_run(fit, run))
            advance(1)
    score = pd.concat(scores)
    return standards.loc[score.index, ["time", "run", "x", "y"]].assign(score=score)


def _without_unknowns(spec: Spec) -> Spec:
    priors = {name: prior for name, prior in spec.priors.items() if not name.startswith(("x0", "track"))}
    return replace(spec, track=None, x0_prior="standard", priors=priors)


def _refit_options(fit: FitResults) -> Options:
    options = Options(**fit.options)
    method = "nuts" if options.method == "joint" else options.method
    return replace(options, method=method, draws=REFIT_DRAWS, chains=2, x0_rule="exact", proposal="auto")


def _up_to(fit: FitResults, run: int) -> Data:
    """Return the standards up to the end of a run, in the table's order, with any unknowns that bear on the curve."""
    data = fit.data
    standards = data.standards[data.standards.run <= run]
    table = data.table.assign(run=standards.run.astype("str").reindex(data.table.index, fill_value=""))
    is_earlier_unknown = table.x.isna() & (table.time <= standards.time.max()) & ~data.is_monitor(table.index)
    is_kept = table.index.isin(standards.index) | (is_earlier_unknown & fit.spec.bears_on_curve(table))
    return Data(table[is_kept], data.source, decisions=Decisions(monitors=data.decisions.monitors))


def _score_run(fit: FitResults, run: int) -> pd.Series:
    """Return the log density of each of a run's readings, from a new fit to the runs before it."""
    standards = fit.data.standards
    spec = _without_unknowns(fit.spec)
    options = _refit_options(fit)
    past, _ = solve_one(_up_to(fit, run - 1), spec, options, Progress(False))
    assert isinstance(past, Posterior)

    problem = prepare(_up_to(fit, run), spec, past.problem.prior_constants)
    model = problem.state_space
    is_new = standards.run[model.row].to_numpy() == run
    parameters = _extended(past.paths, model, options.generator(f"forecast {run}"))
    paths = replace(past.paths, state_space=model, parameters=parameters)
    densities = np.concatenate([_log_densities(paths.equations(rows), is_new) for rows in paths.blocks()])
    scores = special.logsumexp(densities, axis=0) - np.log(len(densities))
    rows = model.row[is_new]
    return pd.Series(scores + log_jacobian(problem, standards.y[rows].to_numpy()), rows)


def _extended(past: CurvePaths, model: StateSpaceModel, rng: np.random.Generator) -> dict[str, FloatArray]:
    """Return the past fit's draws, with new values at the readings, runs and gaps that the longer ``model`` adds."""
    parameters = past.global_draws
    for name, parameter in model.parameters.items():
        if parameter.is_global:
            continue
        assert parameter.dim is not None
        assert parameter.draw_new is not None
        labels = model.coords[parameter.dim]
        draws = parameter.draw_new(past.global_draws, rng, len(labels))
        if name in past.parameters:
            place = past.state_space.coords[parameter.dim].get_indexer(labels)
            draws[:, place >= 0] = past.parameters[name][:, place[place >= 0]]
        parameters[name] = draws
    return parameters


def _log_densities(equations: Equations, is_new: np.ndarray) -> FloatArray:
    """Of each new reading under each of some draws, given only the earlier readings."""
    systems = equations.system()
    ordinary = equations.for_each_reading(equations.ordinary_variance)
    weighted = equations.for_each_reading(equations.weighted_variance)
    densities = []
    for draw in range(len(ordinary)):
        system = system_of_draw(systems, draw)
        filtered = kalman_filter(system._replace(noise=np.where(is_new, UNSEEN, system.noise)))
        curve_var = (system.design * filtered.gain).sum(axis=1) * filtered.variance
        normal_var = curve_var + system.noise - weighted[draw]
        tails = equations.tails.of_draw(draw)
        densities.append(tails.log_density(filtered.error[is_new], normal_var[is_new], ordinary[draw, is_new]))
    return np.array(densities)
