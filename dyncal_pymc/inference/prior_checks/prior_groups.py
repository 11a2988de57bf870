"""``Fit.add_prior``: the groups of ``idata`` that ArviZ's checks of the priors need.

prior              draws of the parameters from their priors, under the names and labels of ``posterior``
log_prior          the log density of each top-level prior, at the posterior's draws
prior_predictive   the standards' responses, in a record that is simulated for each draw of ``prior``
"""

import numpy as np
import xarray as xr

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inference.prior_checks.prior_model import PriorModel
from dyncal_pymc.inference.prior_checks.prior_records import prior_records
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.inference_data import SAMPLE, draws_that_fit
from dyncal_pymc.size_limits import require_memory

# The most draws of unknowns from their prior. All unknowns have the same one, so a long record does without.
MOST_OF_UNKNOWNS = 2**24


def _in_users_units(fit: FitResults, name: str, draws: FloatArray) -> FloatArray:
    problems = [posterior.problem for posterior in fit.posteriors("A prior").values()]
    if not fit.has_several:
        return np.asarray(problems[0].scale_of(name).outward(draws))
    if name not in fit.parameters_that_are("pooled", "own"):
        return draws
    return np.stack([problem.scale_of(name).outward(draws[:, k]) for k, problem in enumerate(problems)], axis=1)


def _like(posterior: xr.Dataset, name: str, values: FloatArray) -> xr.DataArray:
    """Values shaped (chain, draw, ...), with the labels that the posterior has for this variable, if it has it."""
    if name not in posterior:
        return xr.DataArray(values, dims=[*SAMPLE, *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2))])
    dims = posterior[name].dims
    return xr.DataArray(values, {dim: posterior[dim] for dim in dims[2:] if dim in posterior.coords}, dims)


def _group(posterior: xr.Dataset, arrays: dict[str, FloatArray]) -> xr.Dataset:
    group = xr.Dataset({name: _like(posterior, name, values) for name, values in arrays.items()})
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in SAMPLE})


def _unknowns(fit: FitResults, count: int, rng: np.random.Generator) -> dict[str, FloatArray]:
    """The unknowns' normal prior, before it is cut to the branch. Nothing if they have a prior of another kind."""
    if fit.has_several or fit.pools_unknowns or fit.data.is_diluted or "x0" in fit.spec.priors:
        return {}
    problem = fit.posterior("A prior").problem
    shape = count, len(fit.data.unknowns)
    if problem.unknowns.prior is None or np.prod(shape) > MOST_OF_UNKNOWNS:
        return {}
    return {"x0": problem.units.x.outward(rng.normal(*problem.unknowns.prior, shape))}


def add_prior(tree: xr.DataTree, fit: FitResults, count: int) -> None:
    """With ``count`` draws from the priors, as one chain."""
    require_memory(4 * count * len(fit.data.standards), f"{count:,} draws from the prior", "Ask for fewer draws.")
    priors = PriorModel(fit)
    options = Options(**fit.options)
    posterior = tree["posterior"].to_dataset()

    standardised = priors.draw(count, options.stream("prior"))
    draws = {name: _in_users_units(fit, name, values) for name, values in standardised.items() if name in posterior}
    draws |= _unknowns(fit, count, options.generator("prior of the unknowns"))
    groups = {"prior": _group(posterior, {name: values[None] for name, values in draws.items() if name in posterior})}

    densities = priors.log_densities()
    kept = slice(None) if fit.has_several else draws_that_fit(fit.posterior("A prior"))
    groups["log_prior"] = _group(posterior, {name: values[:, kept] for name, values in densities.items()})

    if not fit.has_several:
        responses = prior_records(fit.posterior("A prior"), standardised, options.stream("prior records")).responses
        coords = {"chain": [0], "draw": np.arange(count), **tree["observed_data"].to_dataset().coords}
        groups["prior_predictive"] = xr.Dataset({"y": ((*SAMPLE, "reading"), responses[None])}, coords)
    for name, group in groups.items():
        tree[name] = xr.DataTree(group)
