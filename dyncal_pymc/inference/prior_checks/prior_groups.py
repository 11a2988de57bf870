"""Records simulated from a fit's priors, and the groups of ``idata`` that ArviZ's checks of the priors need.

prior              draws of the parameters from their priors, under the names and labels of ``posterior``
log_prior          the log density of each top-level prior, at the posterior's draws
prior_predictive   the standards' responses, in a record that is simulated for each draw of ``prior``

The first curve's own prior is so vague that its draws would hide everything else. So every path begins at one given
curve, and begins there again after a break. Drift, run effects, errors of the standards and noise are the priors'.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.pointwise import standards_in_order
from dyncal_pymc.inference.prior_checks.prior_model import PriorModel
from dyncal_pymc.inversion.curve_paths import CurvePaths, DrawnStates, block_size
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.inference_data import SAMPLE, draws_that_fit
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.size_limits import require_memory
from dyncal_pymc.statespace.simulation_smoother import draw_prior_states


@dataclass(frozen=True, eq=False)
class PriorPaths(CurvePaths):
    @classmethod
    def starting_at(cls, curve: FloatArray, model: StateSpaceModel, draws: dict[str, FloatArray], seed: int) -> Self:
        """For a standardised polynomial, and draws from the priors."""
        [block] = [block for block in model.blocks if block.is_curve]
        start = np.linalg.lstsq(model.basis[:, model.curve_states], curve)[0]
        inputs = dict(model.inputs)
        inputs[f"{block.name}_start"] = inputs[f"{block.name}_start"]._replace(values=start)
        vague = inputs[block.fixed_variance_name]
        inputs[block.fixed_variance_name] = vague._replace(values=np.zeros_like(vague.values))
        model = replace(model, inputs=inputs, plain=None)
        parameters = {name: values for name, values in draws.items() if name in model.parameters}
        return cls(model, parameters, smooth=True, seed=seed, block=block_size(model, 0))

    def _draw_states(self, rows: slice) -> DrawnStates:
        model = self.state_space
        systems = self.equations(rows).system()
        rng = self._stream(rows)
        states = draw_prior_states(systems, len(range(len(self))[rows]), rng)
        return DrawnStates(states, systems.drift if model.rates_vary else None, rng)

    def readings(self) -> FloatArray:
        """Return standardised responses on these paths, shaped (draw, reading) in the filter's order."""
        blocks = []
        for rows in self.blocks():
            systems = self.equations(rows).system()
            states, _, rng = self._draw_states(rows)
            means = (systems.design * states[:, systems.step]).sum(axis=-1)
            blocks.append(rng.normal(means, np.sqrt(systems.noise)))
        return np.concatenate(blocks)


TYPICAL_DRAWS = 100


class PriorRecords(NamedTuple):
    """``responses`` are in the user's units, shaped (draw, row of ``problem.standards``)."""

    paths: PriorPaths
    responses: FloatArray


def prior_records(posterior: Posterior, draws: dict[str, FloatArray], seed: int) -> PriorRecords:
    """Return one record for each of these standardised draws from the priors."""
    problem = posterior.problem
    model = problem.state_space
    fitted = posterior.standards_paths.about(TYPICAL_DRAWS).coefficients(np.unique(model.step))
    typical = np.median(np.concatenate(list(fitted)).mean(axis=0), axis=0)
    paths = PriorPaths.starting_at(typical, model, draws, seed)
    responses = paths.readings()[:, standards_in_order(problem, model)]
    return PriorRecords(paths, problem.units.y.outward(responses))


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
    """Return values shaped (chain, draw, ...), with the posterior's labels for this variable, if it has it."""
    if name not in posterior:
        return xr.DataArray(values, dims=[*SAMPLE, *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2))])
    dims = posterior[name].dims
    return xr.DataArray(values, {dim: posterior[dim] for dim in dims[2:] if dim in posterior.coords}, dims)


def _group(posterior: xr.Dataset, arrays: dict[str, FloatArray]) -> xr.Dataset:
    group = xr.Dataset({name: _like(posterior, name, values) for name, values in arrays.items()})
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in SAMPLE})


def _unknowns(fit: FitResults, count: int, rng: np.random.Generator) -> dict[str, FloatArray]:
    """Return the unknowns' normal prior, before it is cut to the branch. Nothing if theirs is another kind."""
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
