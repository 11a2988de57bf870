"""Several instruments as one ``pm.Model`` of their standards, standardised.

A typical instrument has the spec's usual priors. Each real one's sds are log-normal about the typical one's, with a
spread that is learnt.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from dyncal_pymc.core.curves import powers
from dyncal_pymc.core.scaling import Units
from dyncal_pymc.core.stack import stacked_system
from dyncal_pymc.model import priors
from dyncal_pymc.model.build import AsData
from dyncal_pymc.model.fleet import Fleet
from dyncal_pymc.model.op import KalmanLikelihood, Tensor
from dyncal_pymc.model.shapes import PART_NAMES

# Instruments' sds typically differ by a factor of e^0.5. A few instruments cannot show that they are exactly alike, and
# a spread kept from zero spares the sampler a funnel.
SPREAD = np.log(0.5), 0.6


def _pooled(fleet: Fleet) -> dict[str, Tensor]:
    problems = list(fleet.problems.values())
    widest = {name: max(getattr(p.settled, name) for p in problems) for name in ("max_noise_var", "prior_scale")}
    typical = replace(problems[0], settled=problems[0].settled._replace(**widest))
    values = {}
    for name, centre in priors.scales(typical, Units(), fleet.stack.learning.any(), "typical_").items():
        dims = ("part",) * centre.ndim
        spread = pm.LogNormal(f"spread_{name}", *SPREAD, dims=dims or None) * (2 if name.endswith("_var") else 1)
        values[name] = pm.LogNormal(name, pt.log(centre), spread, dims=("instrument", *dims))
    return values


def assemble_fleet(fleet: Fleet) -> pm.Model:
    spec, stack, problems = fleet.spec, fleet.stack, list(fleet.problems.values())
    sizes = {"instrument": len(problems), "reading": len(stack.y), "gap": len(stack.gap_owner)}
    with pm.Model(
        coords={name: np.arange(size) for name, size in sizes.items()} | {"part": PART_NAMES[spec.curve]}
    ) as model:
        values = _pooled(fleet) | priors.surprises(spec, sizes["gap"])
        if spec.curve == "4pl":
            guesses = [(10 ** p.logistic[0], p.logistic[1] / p.steepness) for p in problems if p.logistic]
            values |= priors.bend(spec, 0.0, 1.0, pm.Data("logistic_guess", np.transpose(guesses)), "instrument")
        if spec.shared_drift:
            heights = [
                np.abs(powers(p.series.x, len(p.signal)) @ p.shared).max() for p in problems if p.shared is not None
            ]
            scale = max(p.settled.prior_scale / height for p, height in zip(problems, heights, strict=True))
            values["shared_sd"] = priors.by_part("shared_sd", scale, "shared_scale")
        pm.Potential("y", KalmanLikelihood(spec.curve == "4pl")(*stacked_system(AsData(stack), values))[0])
    return model
