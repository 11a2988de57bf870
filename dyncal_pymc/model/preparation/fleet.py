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
from dyncal_pymc.model.preparation.axes import leaves_out_blanks
from dyncal_pymc.model.preparation.problem import Problem, prepare
from dyncal_pymc.model.preparation.standards import time_unit_of
from dyncal_pymc.model.preparation.standards_checks import ENOUGH_FREEDOM, FewDegrees
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.spec import Spec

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
    """The shortest of those of the instruments that have several runs."""
    moving = [record for record in data.by_instrument.values() if record.standards.run.max() > 0]
    return min(time_unit_of(record, spec) for record in moving or [data])


def _each_alone(data: Data, spec: Spec, earlier: Mapping[str, PriorConstants]) -> dict[str, Problem]:
    records = data.by_instrument
    for record in records.values():
        record.require_standards()
    time_unit = next(iter(earlier.values())).time_unit if earlier else common_time_unit(data, spec)
    alone = replace(spec, shared_drift=False, time_unit=as_duration(data, time_unit))
    try:
        return {name: prepare(record, alone, earlier.get(name)) for name, record in records.items()}
    except DataError as error:
        raise DataError(
            f"{error} When instruments are fitted together, an error in one stops them all. {APART}"
        ) from None


def prepare_fleet(data: Data, spec: Spec, prior_constants: Mapping[str, PriorConstants] | None = None) -> Fleet:
    """``prior_constants`` holds the constants of any instruments that have been fitted before."""
    if spec.priors:
        raise DataError(
            "Your own priors are in one instrument's units, so they cannot be used to pool several instruments. "
            f"{APART}"
        )
    data = data.with_monitors(spec.drift_monitors)
    problems = _each_alone(data, spec, prior_constants or {})
    levels = np.unique(data.standards.x)
    on_axis = levels[levels > 0] if leaves_out_blanks(spec) else levels
    in_common = [SharedDrift(tuple(on_axis))] if spec.shared_drift else []
    show_noise_together = sum(problem.pooled.freedom for problem in problems.values()) >= ENOUGH_FREEDOM
    for name, problem in problems.items():
        warnings = problem.warnings
        if show_noise_together:
            warnings = tuple(warning for warning in warnings if not isinstance(warning, FewDegrees))
        components = [*problem.components, *in_common]
        problems[name] = replace(problem, among_others=True, components=components, warnings=warnings)
    return Fleet(data, spec, problems)
