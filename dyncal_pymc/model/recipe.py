"""All that a model of the standards takes from its record, worked out without PyMC.

Records with the same ``structure`` have the same graph, and differ only in the values of its ``pm.Data``. So a graph
that was compiled once serves them all, in any later process, without being built again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dyncal_pymc.core.curves import powers
from dyncal_pymc.core.layout import Layout
from dyncal_pymc.core.pair import pair_of
from dyncal_pymc.core.scaling import Units
from dyncal_pymc.core.stack import Stack
from dyncal_pymc.model.fleet import Fleet
from dyncal_pymc.model.problem import Problem, Settled
from dyncal_pymc.model.shapes import PART_NAMES
from dyncal_pymc.model.spec import VARIABLES, Spec

# A curve's shape changes less than its offset and gain.
PART_SCALES = {"offset": 1.0, "gain": 1.0, "shape": 0.25, "twist": 0.25}


@dataclass(frozen=True, eq=False)
class Recipe:
    """``route`` is that of ``core.pair`` for the paper's model, and otherwise empty. ``sizes`` are by dimension."""

    spec: Spec
    layout: Layout | Stack
    route: str
    misfit: bool
    constants: dict[str, Any]
    sizes: dict[str, int]

    @property
    def structure(self) -> str:
        """Whatever the code that builds the graph may branch on."""
        spec, parts = self.spec, [name for name in ("drift", "shared_drift", *VARIABLES) if getattr(self.spec, name)]
        system = [] if self.route else [type(self.layout).__name__, spec.curve, *sorted(self.layout.has)]
        return repr([self.route, parts, system, spec.bounds_noise, self.misfit, spec.jumps and self.sizes["gap"] > 0])

    def value(self, name: str) -> Any:
        """That of a ``pm.Data`` or of a dimension's length."""
        if name.startswith("layout_"):
            return getattr(self.layout, name.removeprefix("layout_"))
        return self.constants[name] if name in self.constants else self.sizes[name]


def _part_scales(spec: Spec) -> np.ndarray:
    return np.array([PART_SCALES[part] for part in PART_NAMES[spec.curve]])


def _of_priors(spec: Spec, settled: Settled, units: Units) -> dict[str, Any]:
    scale = settled.prior_scale * units.y.spread
    return {
        "max_noise_var": settled.max_noise_var * units.y.spread**2,
        "prior_scale": scale,
        "part_scale": scale * _part_scales(spec),
        "growth_scale": settled.prior_scale / settled.top,
        "x_centre": units.x.centre,
        "x_spread": units.x.spread,
    }


def _logistic_guess(problem: Problem, units: Units) -> tuple[float, float]:
    midpoint, slope = problem.logistic or (0.0, 0.0)
    return units.x.outward(midpoint), slope / (problem.steepness or 1.0)


def recipe_of(problem: Problem, units: Units, layout: Layout) -> Recipe:
    """For one instrument in the given units. ``layout`` is standardised."""
    spec, route = problem.spec, ""
    constants = _of_priors(spec, problem.settled, units) | {"logistic_guess": np.array(_logistic_guess(problem, units))}
    if layout.plain is not None and units == units.bare:
        route, arrays, rest = pair_of(layout.plain)
        constants |= {f"pair_{k}": array for k, array in enumerate(arrays)} | {"pair_rest": np.array(rest, dtype=float)}
    sizes = {"reading": len(layout.y), "gap": len(layout.gaps), "part": len(PART_NAMES[spec.curve])}
    return Recipe(spec, layout.in_units(units.y), route, problem.learns_misfit, constants, sizes)


def fleet_recipe(fleet: Fleet) -> Recipe:
    """For several, standardised. A typical instrument has the widest of their priors."""
    spec, stack, problems = fleet.spec, fleet.stack, list(fleet.problems.values())
    widest = {name: max(getattr(p.settled, name) for p in problems) for name in ("max_noise_var", "prior_scale")}
    units = problems[0].units.bare
    constants = _of_priors(spec, problems[0].settled._replace(**widest), units)
    constants["logistic_guess"] = np.array([_logistic_guess(problem, units) for problem in problems]).T
    if spec.shared_drift:
        heights = [np.abs(powers(p.series.x, len(p.signal)) @ np.asarray(p.shared)).max() for p in problems]
        scale = max(problem.settled.prior_scale / height for problem, height in zip(problems, heights, strict=True))
        constants["shared_scale"] = scale * _part_scales(spec)
    sizes = {"reading": len(stack.y), "gap": len(stack.gap_owner), "part": len(PART_NAMES[spec.curve])}
    return Recipe(spec, stack, "", bool(stack.learning.any()), constants, sizes | {"instrument": len(problems)})
