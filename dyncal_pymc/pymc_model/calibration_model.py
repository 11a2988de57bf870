"""The model of every spec, in PyMC: what ``calibrate`` samples and ``build_model`` returns. Rivers and Boone's is:

    noise_var ~ Uniform(0, max_noise_var)                           σ²E, up to αE
    drift_var ~ Uniform(0, noise_var)                               σ²W
    x0        ~ Normal(x0_prior_mean, x0_prior_sd), on the branch   the unknowns' values

    β[0] ~ N(1, 100 I)                                              the first curve, on standardised axes
    β[t] = β[t-1] + N(0, drift_var · Ω)                             its random walk; Ω = (X'X)⁻¹ for a run's standards
    y    = (1, x, x²) · β[t] + N(0, noise_var)                      each reading, of a standard or an unknown

The walk is never sampled. The Kalman filter integrates it out, which makes the last three lines one observed variable.
A spec with more components has more parameters and more states, and is otherwise this same model.
"""

import pymc as pm

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.model.distributions.branch_normal import BranchNormal
from dyncal_pymc.model.distributions.drifting_regression import observe
from dyncal_pymc.model.distributions.kalman_op import BalancedLikelihood
from dyncal_pymc.pymc_model.model_inputs import ModelInputs
from dyncal_pymc.pymc_model.priors import Priors
from dyncal_pymc.pymc_model.x0_prior import UnknownsPrior


def calibration_model(inputs: ModelInputs, unknowns: UnknownsPrior | None = None, reusable: bool = False) -> pm.Model:
    """Return the model of the standards, and of the ``unknowns`` if they are given.

    ``reusable`` is for ``calibrate``, which compiles the model once for all records.
    """
    with pm.Model(coords=inputs.coords) as model:
        priors = Priors(inputs, reusable)
        x0 = add_variables(priors, unknowns)

        # The random walk and the observation equation.
        if inputs.balanced is None:
            observe("y", inputs.system(priors.values, x0, priors.arrays), dims="reading")
        else:
            variances = priors["noise_var"], priors["drift_var"]
            pm.Potential("y", BalancedLikelihood()(*variances, *priors.arrays.values())[0])
    return model


def add_variables(priors: Priors, unknowns: UnknownsPrior | None) -> Tensor | None:
    """Make every variable but the readings, in the current model. Returns the unknowns' values, if there are any."""
    # The two variances. A user's own prior, or a component's, takes the place of either.
    priors.add("noise_var", lambda name: pm.Uniform(name, 0, priors.data("max_noise_var")))
    priors.add("drift_var", lambda name: pm.Uniform(name, 0, priors["noise_var"]))
    priors.add_the_rest()

    # The unknowns: normal, on the stretch of the curve where they are sought.
    if unknowns is None:
        return None
    return unknowns.add(priors, lambda name, mean, sd, branch, dim: BranchNormal(name, mean, sd, *branch, dims=dim))
