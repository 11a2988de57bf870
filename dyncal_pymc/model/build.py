"""``build_model``: any spec as an ordinary ``pm.Model``.

Everything that depends on the record enters through ``pm.Data``, so a new record needs no new compilation.
"""

from typing import Any

import numpy as np
import pymc as pm

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import printable, raise_warnings
from dyncal_pymc.inversion.pilot import SamplerGuide, pilot
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.distributions.drifting_regression import observe
from dyncal_pymc.model.priors import AsData, instrument
from dyncal_pymc.model.problem import Problem, prepare
from dyncal_pymc.model.recipe import recipe_of
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.model.shapes import PART_NAMES
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.model.state_space_model import system
from dyncal_pymc.model.x0_prior import unknown_values

_DIMS = {
    ("reading",): "x y which step known loose loose_var standard_share",
    ("reading", "state"): "design level_rows wave_rows",
    ("step",): "elapsed renewed gap share first_step",
    ("step", "part", "band"): "transition",
    ("step", "state"): "prior_var",
    ("state",): "start part example is_effect is_walk is_shared is_level is_wave",
    ("power", "state"): "columns",
    ("power",): "signal",
    (): "steepness",
}


def build_model(data: Data, spec: Spec | None = None, *, joint: bool = True) -> pm.Model:
    """The model for a record, with the curve integrated out, to sample or extend as you like.

    Its variables and the observed ``y`` are in the units of the data, and drift is per ``time_unit``.

    Args:
        data: The readings.
        spec: The model, with any priors of your own. By default the paper's.
        joint: Whether the unknowns and their readings are in it, or the standards alone.

    >>> from dyncal_pymc import example
    >>> build_model(example("cadmium")).free_RVs
    [noise_var, drift_var, x0]
    """
    problem, guide, warnings = prepare(data, spec), None, list[str]()
    if joint and len(problem.rows):
        problem, guide, warnings = pilot(problem)
    raise_warnings([*problem.warnings, *warnings])
    return assemble(problem, problem.units, guide)


class _WithDims(AsData):
    def _data(self, name: str, value: np.ndarray) -> Tensor:
        [dims] = [dims for dims, names in _DIMS.items() if name in names.split()]
        # The filter's steps end with the last reading.
        return pm.Data(f"layout_{name}", value[: self._layout.step[-1] + 1] if "step" in dims else value, dims=dims)


def assemble(problem: Problem, units: Units, guide: SamplerGuide | None) -> pm.Model:
    """The model in the given units: joint if there is a guide to the unknowns, and else of the standards alone."""
    guide = guide if len(problem.rows) else None
    spec, state_space = problem.spec, arrange(problem, joint=guide is not None)
    recipe = recipe_of(problem, units, state_space)
    sizes = {"step": state_space.step[-1] + 1, "state": len(state_space.start), "power": state_space.terms}
    coords: dict[str, Any] = {"reading": state_space.row} | {name: np.arange(size) for name, size in sizes.items()}
    if spec.free_drift or spec.run_effects:
        coords["part"] = PART_NAMES[spec.curve]
    if spec.jumps:
        coords["gap"] = np.arange(len(state_space.gaps))
    if guide is not None:
        coords |= {"unknown": problem.data.unknown_names[problem.rows], "track": list(map(printable, problem.tracks))}

    with pm.Model(coords=coords) as model:
        values = instrument(recipe)
        x0 = None if guide is None else unknown_values(problem, recipe, guide, units.x)
        observe("y", system(_WithDims(recipe.state_space), values, x0), "reading")
    return model
