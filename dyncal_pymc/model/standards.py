"""The models that ``calibrate`` samples in its first stage: the standards alone, of one instrument or of several.

They have the priors and the likelihood of ``build_model``. But they only ever give a density, so the likelihood is a
potential, by the fastest route that the recipe allows.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.model import priors
from dyncal_pymc.model.distributions.kalman_op import kalman_log_likelihood, two_variance_log_likelihood
from dyncal_pymc.model.recipe import Recipe
from dyncal_pymc.model.shapes import PART_NAMES
from dyncal_pymc.model.stack import Stack, stacked_system
from dyncal_pymc.model.state_space_model import system

# Instruments' sds typically differ by a factor of e^0.5. A few instruments cannot show that they are exactly alike, and
# a spread kept from zero spares the sampler a funnel.
SPREAD = np.log(0.5), 0.6


def _several(recipe: Recipe) -> dict[str, Tensor]:
    """A typical instrument has the usual priors. Each real one's sds are log-normal about its, by a learnt spread."""
    values = {}
    for name, centre in priors.scales(recipe, "typical_").items():
        dims = ("part",) * centre.ndim
        spread = pm.LogNormal(f"spread_{name}", *SPREAD, dims=dims or None) * (2 if name.endswith("_var") else 1)
        values[name] = pm.LogNormal(name, pt.log(centre), spread, dims=("instrument", *dims))
    if recipe.spec.shared_drift:
        values["shared_sd"] = pm.HalfNormal("shared_sd", priors.constant(recipe, "shared_scale"), dims="part")
    return values | priors.surprises(recipe) | priors.bend(recipe, "instrument")


def _likelihood(recipe: Recipe) -> Tensor:
    data = priors.AsData(recipe.state_space)
    if isinstance(recipe.state_space, Stack):
        return kalman_log_likelihood(stacked_system(data, _several(recipe)))
    values = priors.instrument(recipe)
    if recipe.route:
        *arrays, rest = (priors.constant(recipe, name) for name in recipe.constants if name.startswith("pair_"))
        return two_variance_log_likelihood(recipe.route, values["noise_var"], values["drift_var"], arrays, rest)
    return kalman_log_likelihood(system(data, values))


def standards_model(recipe: Recipe) -> pm.Model:
    coords = {name: np.arange(size) for name, size in recipe.sizes.items()} | {"part": PART_NAMES[recipe.spec.curve]}
    with pm.Model(coords=coords) as model:
        pm.Potential("y", _likelihood(recipe))
    return model
