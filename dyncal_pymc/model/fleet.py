"""Several instruments' records as problems that are fitted together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.axes import standardised_x
from dyncal_pymc.model.pooled_fit import FewDegrees
from dyncal_pymc.model.problem import PriorConstants, Problem, prepare, time_unit_of
from dyncal_pymc.model.shapes import PART_NAMES, part_basis
from dyncal_pymc.model.spec import Spec, as_duration
from dyncal_pymc.model.stack import Stack, stack_of
from dyncal_pymc.model.state_space_model import StateSpaceModel

APART = "To fit each instrument by itself, use dc.calibrate_each (dyncal batch)."


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each instrument's problem, on a scale of its own but with one time unit."""

    data: Data
    spec: Spec
    problems: dict[str, Problem]

    @cached_property
    def state_spaces(self) -> list[StateSpaceModel]:
        return [arrange(problem) for problem in self.problems.values()]

    @cached_property
    def offsets(self) -> FloatArray:
        """Each instrument's origin of time, on a common clock."""
        firsts = [
            self.data.clock(p.data.standards.time.iloc[:1])[0] / p.prior_constants.time_unit
            for p in self.problems.values()
        ]
        return np.array(firsts)

    @cached_property
    def stack(self) -> Stack:
        return stack_of(self.state_spaces, self.offsets, [problem.learns_misfit for problem in self.problems.values()])


def _shared_parts(problem: Problem, levels: FloatArray) -> FloatArray:
    """Offset, gain and shape as shares of the response across everyone's ``levels``: the same error in x for all."""
    curve, signal, u = problem.spec.curve, Polynomial(problem.signal), standardised_x(levels, problem.units.x)
    grid = np.linspace(0, 1, 101) if curve == "4pl" else np.linspace(u.min(), u.max(), 101)
    lowest = 0.0 if curve == "origin" else signal(grid[0])
    rise = signal(grid) - lowest
    signs = [1.0 if name == "gain" else np.sign(rise[-1]) for name in PART_NAMES[curve]]
    return part_basis(problem.signal - lowest * np.eye(len(problem.signal))[0], u, curve) * np.abs(rise).max() * signs


def common_time_unit(data: Data, spec: Spec) -> float:
    """The shortest of the instruments' own."""
    moving = [record for record in data.by_instrument.values() if record.standards.run.max() > 0]
    return min(time_unit_of(record, spec) for record in moving or [data])


def prepare_fleet(data: Data, spec: Spec, prior_constants: Mapping[str, PriorConstants] | None = None) -> Fleet:
    """``prior_constants`` holds the constants of any instruments that have been fitted before."""
    if spec.priors:
        raise DataError(
            f"Your own priors are in one instrument's units, so several cannot be pooled under them. {APART}"
        )
    records, prior_constants = data.by_instrument, prior_constants or {}
    for record in records.values():
        record.require_standards()
    unit = next(iter(prior_constants.values())).time_unit if prior_constants else common_time_unit(data, spec)
    alone = replace(spec, shared_drift=False, time_unit=as_duration(data, unit))
    try:
        problems = {name: prepare(record, alone, prior_constants.get(name)) for name, record in records.items()}
    except DataError as error:
        raise DataError(f"{error} Fitted together, one instrument stops the rest. {APART}") from None

    levels, enough = np.unique(data.standards.x), sum(problem.pooled.freedom for problem in problems.values()) >= 5
    for name, problem in problems.items():
        warnings = tuple(text for text in problem.warnings if not (enough and isinstance(text, FewDegrees)))
        shared = _shared_parts(problem, levels) if spec.shared_drift else problem.prior_constants.parts[:, :0]
        problems[name] = replace(problem, shared=shared, warnings=warnings)
    return Fleet(data, spec, problems)
