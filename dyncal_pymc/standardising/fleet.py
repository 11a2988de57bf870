"""``Fleet``: several instruments' records, as problems that are fitted together.

Each instrument is standardised on a scale of its own, so their responses may be in different units. They have one unit
of time, so that their rates of drift can be pooled.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.assembly.stack import Stack, stack_of
from dyncal_pymc.model.components.shared_drift import SharedDrift
from dyncal_pymc.model.durations import as_duration
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.screening.axes import leaves_out_blanks
from dyncal_pymc.standardising.checks import ENOUGH_FREEDOM
from dyncal_pymc.standardising.problem import Problem, prepare
from dyncal_pymc.standardising.standards import time_unit_of

APART = "To fit each instrument by itself, use dc.calibrate_each (dyncal batch)."


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each instrument's problem, by name."""

    data: Data
    spec: Spec
    problems: dict[str, Problem]

    @cached_property
    def offsets(self) -> FloatArray:
        """Each instrument's origin of time, in time units on a common clock."""
        offsets = []
        for problem in self.problems.values():
            [first_standard] = self.data.clock(problem.data.standards.time.iloc[:1])
            offsets.append(first_standard / problem.prior_constants.time_unit)
        return np.array(offsets)

    @cached_property
    def stack(self) -> Stack:
        return stack_of([problem.state_space for problem in self.problems.values()], self.offsets)


def common_time_unit(data: Data, spec: Spec) -> float:
    """Return the shortest of those of the instruments that have several runs."""
    moving = [record for record in data.by_instrument.values() if record.standards.run.max() > 0]
    return min(time_unit_of(record, spec) for record in moving or [data])


def spec_of_member(data: Data, spec: Spec, time_unit: float) -> Spec:
    """Return the spec under which each instrument is prepared."""
    return replace(spec, shared_drift=False, time_unit=as_duration(data, time_unit))


def _each_alone(
    data: Data, spec: Spec, constants: Mapping[str, PriorConstants], earlier: Mapping[str, Problem]
) -> dict[str, Problem]:
    records = data.by_instrument
    for record in records.values():
        record.require_standards()
    time_unit = next(iter(constants.values())).time_unit if constants else common_time_unit(data, spec)
    alone = spec_of_member(data, spec, time_unit)
    try:
        return {name: prepare(own, alone, constants.get(name), earlier.get(name)) for name, own in records.items()}
    except DataError as error:
        raise DataError(
            f"{error} When instruments are fitted together, an error in one stops them all. {APART}"
        ) from None


def prepare_fleet(
    data: Data,
    spec: Spec,
    prior_constants: Mapping[str, PriorConstants] | None = None,
    earlier: Mapping[str, Problem] | None = None,
) -> Fleet:
    """Return the fleet. The last two arguments are those of ``prepare``, for the instruments fitted before."""
    if spec.priors:
        raise DataError(
            "Your own priors are in one instrument's units, so they cannot be used to pool several instruments. "
            f"{APART}"
        )
    data = data.with_monitors(spec.drift_monitors)
    problems = _each_alone(data, spec, prior_constants or {}, earlier or {})
    if sum(problem.pooled.freedom for problem in problems.values()) >= ENOUGH_FREEDOM:
        for name, own in problems.items():
            problems[name] = replace(own, findings=[each for each in own.findings if each.code != "few_degrees"])
    return fleet_of(data, spec, problems)


def fleet_of(data: Data, spec: Spec, problems: Mapping[str, Problem]) -> Fleet:
    """Return the instruments' problems as one fleet, with the parts that they have in common."""
    levels = np.unique(data.standards.x)
    on_axis = levels[levels > 0] if leaves_out_blanks(spec) else levels
    in_common = [SharedDrift(tuple(on_axis))] if spec.shared_drift else []
    members = {
        name: replace(problem, among_others=True, components=[*problem.components, *in_common])
        for name, problem in problems.items()
    }
    return Fleet(data, spec, members)
