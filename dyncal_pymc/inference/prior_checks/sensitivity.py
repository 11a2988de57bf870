"""How far the results would move if one prior counted for more: power-scaling, as in ``az.psense``.

Raising a prior to the power α reweights the draws by p(θ)^(α − 1). To first order, the mean of any f then changes by
cov(f, log p) · log α. That is worked out for α = 2, with f an unknown's value and its distance from the median. So the
answer is a shift of the estimate and a change in the interval's width, and needs no further sampling.

A uniform prior is the same at every power, though its bound may matter. The paper's two are therefore taken as
densities of the variance's logarithm, which rise toward the bound.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inversion.second_stage import draw_values
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior

LOG_POWER = np.log(2)
# A result is sensitive if its interval's width changes by this share, or its estimate moves by so many sds.
MATERIAL_WIDTH = 0.2
MATERIAL_SHIFT = 0.3
# A change must pass its limit by so many Monte Carlo errors, since it is the largest of many.
MARGIN = 3.0
MOST_UNKNOWNS = 100
# Heavy tails would leave the covariances to a few draws.
CLIPPED_AT = (0.01, 0.99)


def _log_densities(fit: FitResults) -> dict[str, FloatArray]:
    """For each prior, at every draw."""
    first = next(iter(fit.posteriors("A check of the priors").values()))
    parameters = first.paths.state_space.parameters
    flat = [name for name, parameter in parameters.items() if parameter.prior is None and name not in fit.spec.priors]
    densities = {}
    # The paper's own model is spared the import of PyMC.
    if fit.has_several or len(flat) < len(parameters):
        from dyncal_pymc.inference.prior_checks.prior_model import PriorModel

        densities = PriorModel(fit).log_densities()

    draws, prefix = (fit.fleet_variables, "typical_") if fit.has_several else (first.variables, "")
    for name in flat:
        bound = draws[f"{prefix}noise_var"] if name == "drift_var" else 1.0
        densities[prefix + name] = np.log(draws[prefix + name] / bound)
    return {name: values.reshape(np.prod(first.shape), -1).sum(axis=1) for name, values in densities.items()}


def _draws_of_unknowns(fit: FitResults, posterior: Posterior) -> FloatArray:
    """Return some evenly spaced unknowns, drawn with the parameters that the fit has now."""
    unknowns = posterior.problem.unknowns
    chosen = (np.arange(len(unknowns.y)) % (1 + len(unknowns.y) // MOST_UNKNOWNS) == 0) & ~unknowns.silent
    if not chosen.any() or not (fit.history.updates or len(posterior.summarised)):
        return posterior.x0[:, chosen]
    return draw_values(posterior.paths, unknowns.each_alone().take(chosen)).x


def _change(values: FloatArray, log_density: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the change in each column's mean, and how large it is at the least."""
    products = LOG_POWER * (values - values.mean(axis=0)) * (log_density - log_density.mean())[:, None]
    change = products.mean(axis=0)
    return change, np.abs(change) - MARGIN * products.std(axis=0) / np.sqrt(len(values))


def effects_of_prior(draws: FloatArray, log_density: FloatArray) -> dict[str, float]:
    """Return the largest change of ``width`` as a share and ``shift`` in sds, and the share of sensitive unknowns."""
    draws = np.clip(draws, *np.quantile(draws, CLIPPED_AT, axis=0))
    distances = np.abs(draws - np.median(draws, axis=0))
    shift, least_shift = _change(draws / draws.std(axis=0), log_density)
    width, least_width = _change(distances / distances.mean(axis=0), log_density)
    return {
        "width": float(np.expm1(width[least_width.argmax()])),
        "shift": float(abs(shift[least_shift.argmax()])),
        "sensitive": float(np.mean((least_shift > MATERIAL_SHIFT) | (least_width > np.log1p(MATERIAL_WIDTH)))),
    }


def prior_sensitivity(fit: FitResults) -> pd.DataFrame:
    """Return a row of ``effects_of_prior`` for each prior, the weightiest first. It is empty without results."""
    posteriors = fit.posteriors("A check of the priors").values()
    draws = np.concatenate([_draws_of_unknowns(fit, posterior) for posterior in posteriors], axis=1)
    draws = draws[:, np.ptp(np.quantile(draws, CLIPPED_AT, axis=0), axis=0) > 0]
    rows = {}
    if draws.size:
        # A draw that rounds to the very edge of its prior has an infinite density there.
        for name, density in _log_densities(fit).items():
            is_finite = np.isfinite(density)
            rows[name] = effects_of_prior(draws[is_finite], density[is_finite])
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["width", "shift", "sensitive"], dtype=float)
    return table.rename_axis("prior").sort_values(["sensitive", "width"], key=np.abs, ascending=False)
