"""All that a model of the standards takes from its record, worked out without PyMC.

Records with the same ``structure`` have the same graph, and differ only in the values of its ``pm.Data``. So a graph
that was compiled once serves them all, in any later process, without being built again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dyncal_pymc.model.fleet import Fleet
from dyncal_pymc.model.problem import PriorConstants, Problem
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.model.shapes import PART_NAMES
from dyncal_pymc.model.spec import VARIABLES, Spec
from dyncal_pymc.model.stack import Stack
from dyncal_pymc.model.state_space_model import StateSpaceModel
from dyncal_pymc.polynomials import powers
from dyncal_pymc.statespace.two_variance_likelihood import reduce_record

# A curve's shape changes less than its offset and gain.
PART_SCALES = {"offset": 1.0, "gain": 1.0, "shape": 0.25, "twist": 0.25}


@dataclass(frozen=True, eq=False)
class Recipe:
    """``route`` names the two-variance kernel of the paper's model, or is empty. ``sizes`` are by dimension."""

    spec: Spec
    state_space: StateSpaceModel | Stack
    route: str
    misfit: bool
    constants: dict[str, Any]
    sizes: dict[str, int]

    @property
    def structure(self) -> str:
        """Whatever the code that builds the graph may branch on."""
        spec, parts = self.spec, [name for name in ("drift", "shared_drift", *VARIABLES) if getattr(self.spec, name)]
        system = [] if self.route else [type(self.state_space).__name__, spec.curve, *sorted(self.state_space.has)]
        return repr([self.route, parts, system, spec.bounds_noise, self.misfit, spec.jumps and self.sizes["gap"] > 0])

    def value(self, name: str) -> Any:
        """That of a ``pm.Data`` or of a dimension's length."""
        if name.startswith("layout_"):
            return getattr(self.state_space, name.removeprefix("layout_"))
        return self.constants[name] if name in self.constants else self.sizes[name]


def _part_scales(spec: Spec) -> np.ndarray:
    return np.array([PART_SCALES[part] for part in PART_NAMES[spec.curve]])


def _of_priors(spec: Spec, prior_constants: PriorConstants, units: Units) -> dict[str, Any]:
    scale = prior_constants.prior_scale * units.y.spread
    return {
        "max_noise_var": prior_constants.max_noise_var * units.y.spread**2,
        "prior_scale": scale,
        "part_scale": scale * _part_scales(spec),
        "growth_scale": prior_constants.prior_scale / prior_constants.top,
        "x_centre": units.x.centre,
        "x_spread": units.x.spread,
    }


def _logistic_guess(problem: Problem, units: Units) -> tuple[float, float]:
    midpoint, slope = problem.logistic or (0.0, 0.0)
    return units.x.outward(midpoint), slope / (problem.steepness or 1.0)


def recipe_of(problem: Problem, units: Units, state_space: StateSpaceModel) -> Recipe:
    """For one instrument in the given units. ``state_space`` is standardised."""
    spec, route = problem.spec, ""
    constants = _of_priors(spec, problem.prior_constants, units) | {
        "logistic_guess": np.array(_logistic_guess(problem, units))
    }
    if state_space.plain is not None and units == units.bare:
        route, arrays, rest = reduce_record(state_space.plain)
        constants |= {f"pair_{k}": array for k, array in enumerate(arrays)} | {"pair_rest": np.array(rest, dtype=float)}
    sizes = {"reading": len(state_space.y), "gap": len(state_space.gaps), "part": len(PART_NAMES[spec.curve])}
    return Recipe(spec, state_space.in_units(units.y), route, problem.learns_misfit, constants, sizes)


def fleet_recipe(fleet: Fleet) -> Recipe:
    """For several, standardised. A typical instrument has the widest of their priors."""
    spec, stack, problems = fleet.spec, fleet.stack, list(fleet.problems.values())
    widest = {
        name: max(getattr(p.prior_constants, name) for p in problems) for name in ("max_noise_var", "prior_scale")
    }
    units = problems[0].units.bare
    constants = _of_priors(spec, problems[0].prior_constants._replace(**widest), units)
    constants["logistic_guess"] = np.array([_logistic_guess(problem, units) for problem in problems]).T
    if spec.shared_drift:
        heights = [np.abs(powers(p.series.x, len(p.signal)) @ np.asarray(p.shared)).max() for p in problems]
        scale = max(
            problem.prior_constants.prior_scale / height for problem, height in zip(problems, heights, strict=True)
        )
        constants["shared_scale"] = scale * _part_scales(spec)
    sizes = {"reading": len(stack.y), "gap": len(stack.gap_owner), "part": len(PART_NAMES[spec.curve])}
    return Recipe(spec, stack, "", bool(stack.learning.any()), constants, sizes | {"instrument": len(problems)})
