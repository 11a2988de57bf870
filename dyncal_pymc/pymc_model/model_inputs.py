"""``ModelInputs``: all that the PyMC model takes from a record, worked out without PyMC.

Records with the same ``structure`` have the same graph, and differ only in its arrays. So a graph that was built
once serves them all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.assembly.stack import Stack
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.parameters import Values
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.standardising.fleet import Fleet
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.balanced import BalancedRecord
from dyncal_pymc.statespace.linear_system import LinearSystem

# It begins the name of each of the system's arrays in a compiled graph, to keep them apart from the priors' constants.
ARRAY_PREFIX = "array "
# Dimensions that a model has even if no parameter lies along them.
ALWAYS_NAMED = ("calibration", "instrument")


@dataclass(frozen=True, eq=False)
class ModelInputs:
    """For one instrument, or for several.

    Attributes:
        spec: The model.
        units: Those in which the model's variables are.
        state_space: The readings and their components, in those units.
        prior_inputs: The priors' constants, in those units.
        stack: For several instruments, what makes ``state_space`` one system.
        balanced: For the paper's model of standardised standards, the record as its shortcut takes it, if it can.
    """

    spec: Spec
    units: Units
    state_space: StateSpaceModel
    prior_inputs: Mapping[str, FloatArray | float]
    stack: Stack | None = None
    balanced: BalancedRecord | None = None

    @cached_property
    def arrays(self) -> Mapping[str, np.ndarray]:
        """Every array that the likelihood may ask for."""
        if self.balanced is not None:
            return self.balanced._asdict()
        return self.state_space.arrays if self.stack is None else self.stack.arrays

    @property
    def coords(self) -> dict[str, ArrayLike]:
        """Readings, parts and their like have their labels, and other dimensions their numbers."""
        coords = self.state_space.coords
        labelled = ["reading", *self.state_space.labelled_dims]
        used = {*labelled, *(parameter.dim for parameter in self.state_space.parameters.values()), *ALWAYS_NAMED}
        return {dim: labels if dim in labelled else range(len(labels)) for dim, labels in coords.items() if dim in used}

    def system(self, values: Values, x0: ArrayOrTensor | None, arrays: Mapping[str, ArrayOrTensor]) -> LinearSystem:
        if self.stack is not None:
            return self.stack.system(values, arrays)
        return Equations(self.state_space, values, x0, arrays).system()

    @property
    def structure(self) -> str:
        """Whatever the code that builds the graph may branch on."""
        model = self.state_space
        priors = [model.components, list(model.parameters)]
        if self.balanced is not None:
            return repr(priors)
        blocks = [(block.name, block.order) for block in model.blocks]
        return repr([*priors, model.curve.name, blocks, sorted(self.arrays)])

    def value(self, name: str) -> ArrayLike:
        """Return the value of an array, a prior's constant or a dimension's length, by its name in the graph."""
        if name.startswith(ARRAY_PREFIX):
            return self.arrays[name.removeprefix(ARRAY_PREFIX)]
        if name in self.prior_inputs:
            return self.prior_inputs[name]
        return self.length(name)

    def length(self, dim: str) -> int:
        return len(self.state_space.coords[dim])


def _prior_inputs(problems: Sequence[Problem], units: Units) -> dict[str, FloatArray | float]:
    has_jumps = any(component.changes_suddenly for component in problems[0].components)
    scales = PriorScales(problems, units, has_jumps)
    inputs = scales.for_every_prior()
    for component in problems[0].components:
        inputs |= component.prior_inputs(scales)
    guesses = [problem.first_shape_values for problem in problems]
    return inputs | problems[0].curve.prior_inputs(guesses, units.x)


def inputs_of(problem: Problem, units: Units, joint: bool = False) -> ModelInputs:
    """For one instrument in the given units: of its standards, and with ``joint`` of its unknowns too."""
    state_space = problem.joint_state_space() if joint else problem.state_space
    return ModelInputs(problem.spec, units, state_space.in_units(units.y), _prior_inputs([problem], units))


def first_stage_inputs(problem: Problem) -> ModelInputs:
    """For one instrument's standards, standardised, by the fastest route to their likelihood."""
    units = problem.units.bare
    plain = problem.state_space.plain
    balanced = None if plain is None else plain.balanced
    return ModelInputs(problem.spec, units, problem.state_space, _prior_inputs([problem], units), balanced=balanced)


def fleet_inputs(fleet: Fleet) -> ModelInputs:
    """For several instruments' standards, standardised."""
    problems = list(fleet.problems.values())
    units = problems[0].units.bare
    return ModelInputs(fleet.spec, units, fleet.stack.model, _prior_inputs(problems, units), stack=fleet.stack)
