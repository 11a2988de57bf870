"""``PriorModel``: a fit's priors as a PyMC model, with no readings in it.

It is evaluated in Python. Compiling it would take longer than all the work that it is asked to do.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors, vectorize_graph

from dyncal_pymc.arrays import FloatArray, Tensor
from dyncal_pymc.backend.pytensor_settings import IN_PYTHON, using_pytensor
from dyncal_pymc.errors import DataError, listed
from dyncal_pymc.pymc_model.calibration_model import add_variables
from dyncal_pymc.pymc_model.model_inputs import fleet_inputs, inputs_of
from dyncal_pymc.pymc_model.priors import Priors
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import flattened
from dyncal_pymc.standardising.fleet import Fleet


class PriorModel:
    """Its variables are in the units in which they were sampled, so a change of the data's units changes no density."""

    def __init__(self, fit: FitResults) -> None:
        fit.require_whole("A check of the priors")
        posteriors = fit.posteriors("A check of the priors")
        first = next(iter(posteriors.values()))
        self.problem = first.problem
        if fit.has_several:
            problems = {name: posterior.problem for name, posterior in posteriors.items()}
            inputs = fleet_inputs(Fleet(fit.data, fit.spec, problems))
            self._posterior_draws = fit.fleet_variables
        else:
            inputs = inputs_of(self.problem, self.problem.sampled_units)
            self._posterior_draws = first.variables
        self.units = inputs.units
        self._pooled = fit.parameters_that_are("pooled") if fit.has_several else []
        with using_pytensor(), pm.Model(coords=inputs.coords) as self.model:
            add_variables(Priors(inputs, reusable=False), None)

    def draw(self, count: int, seed: int) -> dict[str, FloatArray]:
        """Return standardised draws of every variable, on a first axis."""
        variables = [*self.model.free_RVs, *self.model.deterministics]
        with using_pytensor():
            draws = pm.draw(variables, count, random_seed=seed, mode=IN_PYTHON)
        by_name = {variable.name: values for variable, values in zip(variables, draws, strict=True)}
        return self.problem.standardised_draws(by_name, self.units)

    def _top_level(self) -> list[Tensor]:
        """Return the free variables, without those that each reading, run or pooled instrument has for itself.

        Their distributions are learnt, so they belong to the model's structure and are no choice of prior.
        """
        own = [parameter for parameter in self.problem.parameters.values() if not parameter.is_global]
        lower = [name for parameter in own for name in (parameter.name, *parameter.auxiliary_vars)]
        lower += self._pooled
        return [variable for variable in self.model.free_RVs if variable.name not in lower]

    def log_densities(self) -> dict[str, FloatArray]:
        """Return each top-level prior's log density at the fit's draws, shaped as the draws are."""
        variables = self._top_level()
        lacking = [variable.name for variable in variables if variable.name not in self._posterior_draws]
        if lacking:
            raise DataError(f"This fit was saved without its draws of {listed(lacking)}. Calibrate the record again.")

        kept = [
            each for each in (*self.model.free_RVs, *self.model.deterministics) if each.name in self._posterior_draws
        ]
        with using_pytensor():
            densities = [pm.logp(variable, variable, warn_rvs=False) for variable in variables]
            needed = set(ancestors(densities, blockers=kept))
            batches = {each: pt.tensor(shape=(None, *each.type.shape)) for each in kept if each in needed}
            evaluate = pytensor.function(list(batches.values()), vectorize_graph(densities, batches), mode=IN_PYTHON)
            draws = flattened({each.name: self._in_model_units(each.name) for each in batches})
            found = evaluate(*draws.values())
        return {
            variable.name: np.reshape(density, self._posterior_draws[variable.name].shape)
            for variable, density in zip(variables, found, strict=True)
        }

    def _in_model_units(self, name: str) -> FloatArray:
        return np.asarray(self.problem.scale_of(name, self.units).outward(self._posterior_draws[name]), dtype=float)
