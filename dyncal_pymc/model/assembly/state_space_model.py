"""``StateSpaceModel``: a record's readings, and all that its components have contributed to it.

It holds no value of any parameter. ``equations.py`` takes those, and gives the system that the filter runs on.

The blocks of states stand in this order: those that begin again in each run, the rest of the curve's, and last those
that only single readings see.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray, horner
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.components.base.state_blocks import ConstantStates, StateBlock
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.parameters import Input, Parameter, Source
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid, time_grid
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.statespace.walk_series import WalkSeries

# The dimensions that grow with each run, and the input that is not zero at a step which adds a place to one.
BEGUN_BY = {"calibration": "new_run", "gap": "share_of_gap"}
# A state that is always one. Through it the design shifts a reading's mean, and the readings stay as observed.
UNIT = ConstantStates(name="unit", start=np.ones(1), prior_variance=lambda steps: 0.0)


@dataclass(frozen=True, eq=False)
class StateSpaceModel:
    """Every constant of a system, with the readings in the filter's order.

    Attributes:
        curve: The family of curves.
        components: Those of the spec.
        parameters: Those that this record has, by name, in the order that their priors are made.
        blocks: The blocks of states, in order.
        inputs: The grid's arrays, each block's, and the components' own.
        coords: The labels of the parameters' dimensions.
        times, runs: By step.
        begins: Whether the first step is the record's first, and not one that a filter has reached already.
        plain: The same record, if it is the paper's model of the standards alone, which has faster routes.
    """

    curve: CurveFamily
    components: Sequence[Component]
    parameters: Mapping[str, Parameter]
    blocks: Sequence[StateBlock]
    inputs: Mapping[str, Input]
    coords: Mapping[str, pd.Index]
    times: FloatArray
    runs: IntArray
    begins: bool = True
    plain: WalkSeries | None = None

    # By reading. ``time_grid.Readings`` says what each is.

    @property
    def row(self) -> IntArray:
        return self.inputs["row"].values

    @property
    def x(self) -> FloatArray:
        return self.inputs["x"].values

    @property
    def y(self) -> FloatArray:
        return self.inputs["y"].values

    @property
    def step(self) -> IntArray:
        return self.inputs["step"].values

    @property
    def is_standard(self) -> BoolArray:
        return self.inputs["unknown"].values < 0

    @property
    def stated_var(self) -> FloatArray:
        return self.inputs["stated_var"].values if "stated_var" in self.inputs else np.zeros(len(self.y))

    @property
    def certified_var(self) -> FloatArray:
        return self.inputs["certified_var"].values

    # By step.

    @property
    def elapsed(self) -> FloatArray:
        return self.inputs["elapsed"].values

    # By state. With several instruments, ``start`` and ``basis`` have a first axis of instruments.

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each block is in the state."""
        places = {}
        first = 0
        for block in self.blocks:
            size = self.inputs[f"{block.name}_start"].values.shape[-1]
            places[block.name] = slice(first, first + size)
            first += size
        return places

    @cached_property
    def start(self) -> FloatArray:
        return self._side_by_side("start")

    @cached_property
    def basis(self) -> FloatArray:
        """The curve's coefficients are ``basis @ state``."""
        return self._side_by_side("basis")

    def _side_by_side(self, kind: str) -> FloatArray:
        return np.concatenate([self.inputs[f"{block.name}_{kind}"].values for block in self.blocks], axis=-1)

    @property
    def size(self) -> int:
        return self.start.shape[-1]

    @property
    def curve_states(self) -> slice:
        """The states of the curve itself, without what other components add to it."""
        [block] = [block for block in self.blocks if block.is_curve]
        return self.places[block.name]

    @property
    def blocks_in_curve(self) -> list[StateBlock]:
        """The blocks that unknowns see. They come first."""
        return [block for block in self.blocks if block.basis is not None]

    def states_in_scope(self, scope: str) -> BoolArray:
        chosen = np.zeros(self.size, dtype=bool)
        for block in self.blocks:
            chosen[self.places[block.name]] = block.scope == scope
        return chosen

    # What the components say of the whole model.

    @property
    def labelled_dims(self) -> list[str]:
        """The dimensions of the parameters that last. They have a few labels, which several instruments share."""
        dims = [parameter.dim for parameter in self.parameters.values() if parameter.is_global and parameter.dim]
        return list(dict.fromkeys(["part", *dims]))

    @property
    def is_joint(self) -> bool:
        """Whether unknowns have readings in it."""
        return not self.is_standard.all()

    @property
    def has_several_instruments(self) -> bool:
        return "reading_owner" in self.inputs

    @property
    def noise_follows_value(self) -> bool:
        return any(component.noise_follows_value for component in self.components)

    @property
    def changes_suddenly(self) -> bool:
        return any(component.changes_suddenly for component in self.components)

    @property
    def distorted(self) -> bool:
        return any(component.distorts for component in self.components)

    @property
    def samples_values(self) -> bool:
        return any(component.samples_values for component in self.components)

    @property
    def rates_vary(self) -> bool:
        """Whether a walk may be faster at one time than at another."""
        return self.changes_suddenly or bool(self.gradual_inputs)

    @property
    def robust(self) -> bool:
        return any(component.robust for component in self.components)

    def from_source(self, *sources: Source) -> list[str]:
        """Return the parameters behind some lines of the uncertainty budget."""
        return [name for name, parameter in self.parameters.items() if parameter.source in sources]

    @property
    def by_reading(self) -> list[str]:
        """The parameters that have a value for each reading."""
        return [name for name, parameter in self.parameters.items() if parameter.dim == "reading"]

    @property
    def by_calibration(self) -> list[str]:
        """The parameters that have a value for each run, or for the gap before it."""
        return [name for name, parameter in self.parameters.items() if parameter.dim in BEGUN_BY]

    @property
    def faults(self) -> list[str]:
        """Those of them that stand for a rare fault."""
        return [name for name in self.by_calibration if self.parameters[name].is_fault]

    @property
    def of_ordinary_runs(self) -> list[str]:
        """The rest of them, in which any two runs differ."""
        return [name for name in self.by_calibration if name not in self.faults]

    def ordinary(self, values: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        """Return those of ``values`` that last, and those in which any two runs differ."""
        return self.global_values(values) | {name: values[name] for name in self.of_ordinary_runs if name in values}

    def global_values(self, values: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        """Return those of ``values`` that hold for readings yet to come."""
        return {name: values[name] for name in values if name in self.parameters and self.parameters[name].is_global}

    # What follows from the inputs alone is worked out once, and not at every gradient.

    @cached_property
    def all_inputs(self) -> dict[str, Input]:
        """``inputs``, and those of the whole state."""
        whole = {"start": Input(self.start, ("state",)), "basis": Input(self.basis, ("power", "state"))}
        for name, in_noise_sds in {"loadings": False, "loadings_in_sds": True}.items():
            blocks = [block for block in self.blocks if block.loadings is not None]
            blocks = [block for block in blocks if block.in_noise_sds == in_noise_sds]
            if blocks:
                whole[name] = Input(self._loadings(blocks), ("reading", "state"))
        if self.distorted:
            whole["unit_row"] = Input(self._unit_row(), ("state",))
        if not (self.is_joint or self.curve.parameters() or self.distorted or self.samples_values):
            loadings = whole["loadings"].values if "loadings" in whole else 0.0
            whole["design"] = Input(self._curve_rows() + loadings, ("reading", "state"))
        whole["fresh"] = Input(self.fresh(self.inputs["new_run"].values), ("step",))
        for block in self.blocks:
            states = np.arange(self.size)[self.places[block.name]]
            whole[f"{block.name}_states"] = Input(
                states.reshape(block.order, len(states) // block.order), ("order", "column")
            )
        return dict(self.inputs) | whole

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: declared.values for name, declared in self.all_inputs.items()}

    def _loadings(self, blocks: Sequence[StateBlock]) -> FloatArray:
        loadings = np.zeros((len(self.y), self.size))
        for block in blocks:
            loadings[:, self.places[block.name]] = self.inputs[f"{block.name}_loadings"].values
        return loadings

    def _unit_row(self) -> FloatArray:
        """Return the row of the design that adds one to a response."""
        row = np.zeros(self.size)
        row[self.places[UNIT.name]] = 1 / self.inputs[f"{UNIT.name}_start"].values.max()
        return row

    def _curve_rows(self) -> FloatArray:
        basis = self.basis[self.inputs["reading_owner"].values] if self.has_several_instruments else self.basis
        return horner(self.x[:, None], [basis[..., power, :] for power in range(self.curve.terms)])

    def fresh(self, new_run: FloatArray) -> IntArray:
        """Return how many states begin again at each step: a run's own, where one begins."""
        return new_run.astype(np.int64) * self.states_in_scope("run").sum()

    @cached_property
    def gradual_inputs(self) -> list[str]:
        return [name for name, declared in self.inputs.items() if declared.gradual]

    def gradual_at(self, times: FloatArray | None) -> dict[str, FloatArray]:
        """Return each gradual input at these times, or else once, as the record leaves it."""
        at = self.times[-1:] if times is None else times
        return {name: np.interp(at, self.times, self.inputs[name].values) for name in self.gradual_inputs}

    # Variants.

    def stretch(self, readings: BoolArray | IntArray, after: int, until: int | None = None) -> Self:
        """Return some readings, and the steps up to ``until``, for a filter that stands at the step ``after``.

        That step comes first, with its drift already spent.
        """
        steps = slice(after, None if until is None else until + 1)
        inputs = dict(self.inputs)
        for name, declared in self.inputs.items():
            if declared.along == "reading":
                inputs[name] = declared._replace(values=declared.values[readings])
            elif declared.along == "step":
                values = np.array(declared.values[steps])
                if declared.indexes is None and not declared.gradual:
                    values[0] = 0
                inputs[name] = declared._replace(values=values)
        inputs["step"] = inputs["step"]._replace(values=self.step[readings] - after)
        return replace(self, inputs=inputs, times=self.times[steps], runs=self.runs[steps], begins=False, plain=None)

    def without(self, source: Source) -> Self:
        """Return the same model with the inputs behind one line of the uncertainty budget at zero."""
        inputs = dict(self.inputs)
        for name, declared in self.inputs.items():
            if declared.source == source:
                inputs[name] = declared._replace(values=np.zeros_like(declared.values))
        return replace(self, inputs=inputs)

    def in_units(self, y: Scale) -> Self:
        """Return the same model for responses that are not standardised."""
        if (y.centre, y.spread) == (0, 1):
            return self
        inputs = dict(self.inputs)
        for name, declared in self.inputs.items():
            if declared.y_power:
                shift = y.centre if declared.is_response else 0.0
                inputs[name] = declared._replace(values=y.spread**declared.y_power * declared.values + shift)
        [curve] = [block.name for block in self.blocks if block.is_curve]
        constant_curve = np.linalg.pinv(self.basis[:, self.curve_states])[:, 0]
        start = inputs[f"{curve}_start"]
        inputs[f"{curve}_start"] = start._replace(values=start.values + y.centre * constant_curve)
        return replace(self, inputs=inputs, plain=None)


def in_state_order(blocks: Sequence[StateBlock]) -> list[StateBlock]:
    return sorted(blocks, key=lambda block: (block.scope != "run", block.basis is None))


def _grid_inputs(record: StandardisedRecord, grid: TimeGrid) -> dict[str, Input]:
    readings = grid.readings
    is_first = (np.arange(len(grid.times)) == 0).astype(float)
    runs_begun = grid.new_run.cumsum().astype(np.int64)
    return {
        "row": Input(readings.row, ("reading",)),
        "x": Input(readings.x, ("reading",)),
        "y": Input(readings.y, ("reading",), y_power=1, is_response=True),
        "unknown": Input(readings.unknown, ("reading",)),
        "step": Input(grid.step, ("reading",), indexes="step"),
        "certified_var": Input(readings.certified_var, ("reading",), y_power=2),
        "elapsed": Input(grid.elapsed, ("step",)),
        "new_run": Input(grid.new_run, ("step",)),
        "calibration": Input(np.maximum(runs_begun - 1, 0), ("step",), indexes="calibration"),
        "is_first": Input(is_first, ("step",)),
        "signal": Input(record.signal, ("power",), y_power=1),
    }


def _restarted(block: StateBlock, grid: TimeGrid) -> FloatArray:
    """Return 1 where a state is drawn from its prior, shaped (step, state). A restart spares those that are held."""
    later = np.arange(len(grid.times))[:, None] > 0
    return grid.new_curve[:, None] * np.where(later & (block.is_held if block.is_held is not None else False), 0, 1)


def _block_inputs(block: StateBlock, terms: int, grid: TimeGrid) -> dict[str, Input]:
    """Return a block's arrays, with zeros for what it leaves out and for the states that are not seen."""
    seen = block.basis if block.basis is not None else block.loadings
    if seen is None or (block.basis is None and (block.order > 1 or block.scope != "own")):
        raise TypeError(
            f"The block {block.name!r} needs a basis, or loadings if its states are one instrument's and all seen."
        )
    size = seen.shape[1] * block.order

    def for_each_state(columns: FloatArray) -> FloatArray:
        spread = np.zeros((len(columns), size))
        spread[:, : columns.shape[1]] = columns
        return spread

    name = block.name
    basis = np.zeros((terms, size)) if block.basis is None else for_each_state(block.basis)
    start = np.zeros(size) if block.start is None else block.start
    start_var = np.zeros(size) if block.start_var is None else block.start_var
    inputs = {
        f"{name}_basis": Input(basis, ("power", name)),
        f"{name}_start": Input(start, (name,), y_power=1),
        block.fixed_variance_name: Input(_restarted(block, grid) * start_var, ("step", name), y_power=2),
    }
    if block.loadings is not None:
        inputs[f"{name}_loadings"] = Input(for_each_state(block.loadings), ("reading", name))
    return inputs


def _add_new[T](known: dict[str, T], new: Mapping[str, T], component: Component) -> None:
    taken = sorted(known.keys() & new.keys())
    if taken:
        raise TypeError(f"{type(component).__name__} uses the name {taken[0]!r}, which the model has already.")
    known.update(new)


def assemble(record: StandardisedRecord, components: Sequence[Component], joint: bool = False) -> StateSpaceModel:
    """Return the model of a record's standards, and with ``joint`` of its unknowns' readings too."""
    curve = record.curve
    grid = time_grid(record, sum(component.level_variance(record) for component in components), joint)
    parameters: dict[str, Parameter] = {}
    blocks: list[StateBlock] = []
    constants = record.prior_constants
    inputs = _grid_inputs(record, grid) | curve.inputs(constants.logistic, record.units.x, constants.strongest)
    coords = {"reading": pd.Index(grid.readings.row), "part": pd.Index(record.drifting_parts)}
    coords["line_part"] = pd.Index(record.line_parts)
    coords["calibration"] = pd.Index(grid.runs[grid.new_run > 0])

    for component in components:
        contribution = component.prepare(record, grid)
        if contribution.has_parameters:
            _add_new(parameters, {parameter.name: parameter for parameter in component.parameters()}, component)
        for block in contribution.states:
            blocks.append(block)
            _add_new(inputs, _block_inputs(block, curve.terms, grid), component)
        _add_new(inputs, contribution.inputs, component)
        _add_new(inputs, component.conditions(record, grid.readings.row), component)
        _add_new(coords, contribution.coords, component)
    if any(component.distorts for component in components):
        blocks.append(replace(UNIT, loadings=np.zeros((len(grid.step), 1))))
        inputs |= _block_inputs(blocks[-1], curve.terms, grid)
    parameters |= {parameter.name: parameter for parameter in curve.parameters()}
    return StateSpaceModel(curve, components, parameters, in_state_order(blocks), inputs, coords, grid.times, grid.runs)
