"""``Problem``: one instrument's record, ready to be fitted under a spec. Every sampler starts here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, quoted
from dyncal_pymc.findings import Finding, at_stage, caution
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel, assemble
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.durations import as_duration
from dyncal_pymc.model.parameters import AuxiliaryVar, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import PriorConstants, StandardisedRecord
from dyncal_pymc.model.scaling import Scale, Units
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.screening.detectors import DEAD
from dyncal_pymc.screening.screen import Screening, screen
from dyncal_pymc.standardising.checks import check_blanks_only, check_single_run, judge
from dyncal_pymc.standardising.standards import ScaledStandards, in_time_units, scale_standards, settle_constants
from dyncal_pymc.standardising.unknowns import prepare_unknowns
from dyncal_pymc.statespace.walk_series import WalkSeries

# A few breaks may lie ahead of the record, or have only unknowns between them.
SPARE_BREAKS = 10
# The variables that describe the unknowns, where ``Parameter``s describe the instrument.
UNITS_OF_UNKNOWNS = {
    "x0": Unit.X,
    "log10_x0": Unit.X_LOCATION,
    "x0_first": Unit.X_LOCATION,
    "x0_mean": Unit.X_LOCATION,
    "x0_sd": Unit.X_SPREAD,
    "track_sd": Unit.X_SPREAD,
}


@dataclass(frozen=True, eq=False)
class Problem(StandardisedRecord):
    """A standardised record with its model.

    Attributes:
        spec: The model, with its curve chosen.
        components: Its parts.
        outcomes: What became of each of ``data.standards``, as ``Screening`` has it.
        rows: The rows of ``data.unknowns`` that ``unknowns`` holds.
        tracks: The names of the unknowns' tracks.
        marks: For each flag that is known before any fit, the rows of ``data.unknowns`` that it applies to.
        findings: What can be said before any fit.
    """

    spec: Spec
    components: Sequence[Component]
    outcomes: pd.DataFrame
    rows: IntArray
    tracks: list[str]
    marks: Mapping[str, BoolArray] = field(default_factory=dict)
    findings: Sequence[Finding] = ()

    @cached_property
    def state_space(self) -> StateSpaceModel:
        """The model of the standards alone."""
        model = assemble(self, self.components)
        is_papers = not (self.spec.extensions or self.data.stated_columns or len(model.blocks) > 1)
        return replace(model, plain=self.series) if is_papers else model

    def joint_state_space(self) -> StateSpaceModel:
        """Return the model of the standards and the unknowns' readings."""
        return assemble(self, self.components, joint=True)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """All that the spec declares, though this record may have no use for some."""
        declared = [parameter for component in self.components for parameter in component.parameters()]
        return {parameter.name: parameter for parameter in [*declared, *self.curve.parameters()]}

    @property
    def nuisances(self) -> tuple[str, ...]:
        """Variables that are neither judged nor summarised. Whatever they do shows in those that they bear on."""
        names = ["track_steps"]
        for parameter in self.parameters.values():
            names += parameter.auxiliary_vars
            if not parameter.is_global:
                names.append(parameter.name)
        return tuple(names)

    @property
    def unsaved_vars(self) -> list[str]:
        """The auxiliary variables of parameters that have a value for each reading or run. A fit does not keep them."""
        dropped = [each for each in self.parameters.values() if not each.is_global]
        return [name for each in dropped for name in each.auxiliary_vars]

    @cached_property
    def auxiliary_vars(self) -> dict[str, AuxiliaryVar]:
        """Those auxiliary variables that are declared with more than a name."""
        names = [name for parameter in self.parameters.values() for name in parameter.auxiliary_vars]
        return {str(name): name for name in names if isinstance(name, AuxiliaryVar)}

    @property
    def sampled_units(self) -> Units:
        """Those of the model that is sampled. It is standardised, unless it has priors in the user's own units."""
        return self.units if self.spec.priors else self.units.bare

    def scale_of(self, variable: str, units: Units | None = None) -> Scale:
        """Between standardised draws of a variable and the user's units. A user's own variable is left as it is."""
        if variable in self.parameters:
            unit = self.parameters[variable].unit
        elif variable in self.auxiliary_vars:
            unit = self.auxiliary_vars[variable].unit
        else:
            unit = UNITS_OF_UNKNOWNS.get(variable, Unit.NONE)
        return unit.scale(units or self.units)

    def standardised_draws(self, variables: dict[str, FloatArray], units: Units) -> dict[str, FloatArray]:
        """From draws in these units. Any that need no change are not copied, since weights may fill the memory."""
        scales = {name: self.scale_of(name, units) for name in variables}
        return {
            name: draws if scales[name] == Scale() else scales[name].inward(draws) for name, draws in variables.items()
        }

    @property
    def constants(self) -> dict[str, Any]:
        """What the standards settled, as arguments of ``Spec``."""
        settled = self.prior_constants
        y_spread = self.units.y.spread
        constants = {
            "time_unit": as_duration(self.data, settled.time_unit),
            "x_scaling": self.units.x[:2],
            "y_scaling": self.units.y[:2],
        }
        if self.spec.bounds_noise:
            constants["max_noise_var"] = settled.max_noise_var * y_spread**2
        if not self.spec.free_drift:
            root = settled.walk.basis[-self.curve.free_terms :]
            constants["drift_shape"] = tuple(map(tuple, (root @ root.T).tolist()))
        if self.spec.extensions:
            constants["prior_scale"] = settled.prior_scale * y_spread
            constants["signal"] = tuple(settled.signal.tolist())
            constants["usual_scale"] = settled.usual_share * settled.prior_scale * y_spread
            if settled.usual_change:
                constants["usual_change"] = settled.usual_change * y_spread
        if self.spec.jumps and settled.jump_shares:
            constants["offset_share"] = settled.jump_shares[0]
        if self.spec.rounding and settled.rounded_to:
            constants["resolution"] = settled.rounded_to
        if self.spec.clipping:
            limits = dict(zip(("y_floor", "y_ceiling"), settled.limits, strict=True))
            constants |= {name: limit for name, limit in limits.items() if limit is not None}
        return constants

    def keeping(self, kept: BoolArray) -> Self:
        """Return the same problem with only some of its unknowns."""
        return replace(self, unknowns=self.unknowns.take(kept), rows=self.rows[kept])

    def flag_unsupported_censoring(self) -> Self:
        """With a flag and a warning for censored readings among replicates, which only a second stage can weigh."""
        rows = self.rows[self.unknowns.partly_censored]
        if not len(rows):
            return self
        finding = caution(
            "censored_replicates",
            f"This method cannot use a censored reading among replicates, so {counted(len(rows), 'unknown')} may be "
            'biased. Use calibrate with method="nuts".',
        )
        marks = {**self.marks, "readings_left_out": self.data.unknowns.index.isin(rows)}
        return replace(self, marks=marks, findings=[*self.findings, replace(finding, stage="record")])


def checked_spec(data: Data, spec: Spec | None) -> Spec:
    """Return the spec or its default, once both arguments are known to be of the right kind."""
    if not isinstance(data, Data):
        raise DataError(f"data cannot be a {type(data).__name__}. Make it with dc.read(…) or dc.Data.from_arrays(…).")
    if not isinstance(spec, Spec | None):
        raise DataError(f'spec cannot be a {type(spec).__name__}. Make it with dc.Spec(curve="…").')
    data.require_standards()
    if spec is not None:
        _refuse_needless_breaks(data, spec)
    if spec is not None and data.is_diluted:
        _refuse_pooled_dilutions(data, spec)
    return spec or Spec()


def _refuse_needless_breaks(data: Data, spec: Spec) -> None:
    breaks, runs = len(tuple(spec.breaks)), data.standards.run.nunique()
    if breaks > runs + SPARE_BREAKS:
        raise DataError(
            f"{data.source}: there are {breaks:,} breaks for {counted(runs, 'run')}, and the curve needs standards "
            "after each. Give only the times at which it started anew. The default model finds steps by itself."
        )


def _refuse_pooled_dilutions(data: Data, spec: Spec) -> None:
    """A track or a drift monitor takes every reading of a label to be of the same thing."""
    unknowns = data.unknowns
    is_pooled = (unknowns["sample"] != "") if spec.track else unknowns["sample"].isin(spec.drift_monitors)
    dilutions = unknowns[is_pooled].groupby("sample").dilution.nunique()
    for label in dilutions.index[dilutions > 1]:
        use = "a track" if spec.track else "a drift monitor"
        raise DataError(
            f"{data.source}: {quoted(label)} is read at several dilutions, so it cannot be {use}. Give each dilution "
            "a label of its own, or keep only one."
        )


def require_one_instrument(data: Data, spec: Spec) -> None:
    names = data.instruments
    if len(names) > 1:
        raise DataError(
            f"{data.source} holds {counted(len(names), 'instrument')}, but this needs a single instrument. Pick one "
            f"with data.by_instrument[{quoted(names[0])}], or with --where."
        )
    if spec.shared_drift:
        raise DataError(
            f"{data.source}: shared_drift needs several instruments, fitted together. Name their column with "
            "instrument= (--instrument), or leave it out."
        )


def settled_problem(screening: Screening, constants: PriorConstants, scaled: ScaledStandards | None = None) -> Problem:
    """Return the problem of a record whose constants are known. Nothing is judged."""
    data, spec, standards, outcomes = screening.data, screening.spec, screening.standards, screening.outcomes
    scaled = scaled or scale_standards(data, screening.known, spec, constants)
    with_monitors = scaled if len(scaled.x) == len(standards) else scale_standards(data, standards, spec, constants)
    if data.decisions.steps:
        spec = replace(spec, breaks=(*spec.breaks, *data.table.time[list(data.decisions.steps)]))
    components = spec.components()
    runs = next(filter(None, (component.runs(data) for component in components)), None)
    if runs is not None:
        runs = runs._replace(dead=np.unique(data.standards.run[outcomes.index[outcomes.status == DEAD]]))
    times = in_time_units(data.clock(standards.time), constants)
    unknowns, rows, tracks = prepare_unknowns(data, spec, standards, constants, scaled.span, runs)
    restarts = np.unique(np.concatenate([component.restarts(data) for component in components]))
    problem = Problem(
        data=data,
        standards=standards,
        curve=spec.family,
        prior_constants=constants,
        pilot=scaled.pilot,
        x=with_monitors.x,
        series=WalkSeries(times, with_monitors.pilot.u, with_monitors.pilot.y, constants.walk),
        unknowns=unknowns,
        runs=runs,
        restarts=in_time_units(restarts, constants),
        among_others=False,
        drifting_parts=spec.drifting_parts,
        spec=spec,
        components=components,
        outcomes=outcomes,
        rows=rows,
        tracks=tracks,
        marks=screening.all_marks,
        findings=screening.findings,
    )
    declared = [component.conditions(problem, unknowns.readings.row) for component in components]
    conditions = {name: each.values for inputs in declared for name, each in inputs.items()}
    return replace(problem, unknowns=replace(unknowns, conditions=conditions))


def standardise(screening: Screening, constants: PriorConstants | None = None) -> Problem:
    """Scale and judge the standards that passed screening, and settle the priors' constants unless they are given."""
    data, spec, known = screening.data, screening.spec, screening.known
    scaled = scale_standards(data, known, spec, constants)
    max_noise_var, direction, findings = judge(data, spec, scaled, constants)
    constants = constants or settle_constants(data, spec, scaled, max_noise_var, direction, known.run.to_numpy())
    problem = settled_problem(screening, constants._replace(limits=screening.limits), scaled)

    findings += [*screening.all_findings, *check_blanks_only(problem)]
    if not spec.free_drift:
        findings += check_single_run(data, problem.standards)
    findings += [finding for component in problem.components for finding in component.findings(problem)]
    return replace(problem, findings=at_stage("record", findings))


def prepare(data: Data, spec: Spec, constants: PriorConstants | None = None, earlier: Problem | None = None) -> Problem:
    """Screen and standardise one instrument's record. The standards of an ``earlier`` problem keep their outcomes."""
    spec = checked_spec(data, spec)
    require_one_instrument(data, spec)
    screening = screen(data, spec, constants.limits if constants else None)
    if earlier is not None and set(earlier.outcomes.index) == set(screening.outcomes.index):
        screening = screening.as_before(earlier.outcomes, earlier.findings)
    return standardise(screening, constants)
