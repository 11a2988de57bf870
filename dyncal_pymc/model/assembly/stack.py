"""``Stack``: several instruments as one system, so that one compiled model serves any number of them.

Their readings and steps stand end to end, as one ``StateSpaceModel`` in which each knows its *owner*. If they share no
states, the filter forgets everything as it passes from one instrument to the next. If they do, ``merged_order.py``
interleaves them in time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.assembly.merged_order import MergedOrder, merged_order, merged_system
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel, in_state_order
from dyncal_pymc.model.parameters import Input, Source, Values
from dyncal_pymc.statespace.linear_system import LinearSystem


@dataclass(frozen=True, eq=False)
class Stack:
    """``model`` is all the ``members`` end to end. ``merged`` is their order in time, if they share states."""

    members: Sequence[StateSpaceModel]
    model: StateSpaceModel
    merged: MergedOrder | None

    def owners(self, dim: str) -> IntArray:
        """Return the instrument of each place along a dimension that runs end to end."""
        return _owners(self.members, dim)

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The model's, and those that put its system in the filter's form."""
        arrays = dict(self.model.arrays)
        if self.merged is not None:
            return arrays | self.merged.arrays(self.model)
        # A state that is forgotten starts again from zero, so each instrument's prior mean is taken off its readings.
        arrays["own_start"] = self.model.start[arrays["reading_owner"]]
        arrays["zero_start"] = np.zeros(self.model.size)
        arrays["fresh"] = np.where(arrays["is_first"], self.model.size, arrays["fresh"])
        return arrays

    def system(self, values: Values, arrays: Mapping[str, ArrayOrTensor] | None = None) -> LinearSystem:
        """Return what the filter runs on. ``arrays`` may stand for this stack's own."""
        arrays = self.arrays if arrays is None else arrays
        system = Equations(self.model, values, arrays=arrays).system()
        if self.merged is not None:
            return merged_system(system, arrays)
        y = system.y - (system.design * arrays["own_start"]).sum(axis=-1)
        return system._replace(y=y, start=arrays["zero_start"])

    def own_share(self, variables: Mapping[str, FloatArray], member: int) -> dict[str, FloatArray]:
        """Return one instrument's parameters, from those of all, which are shaped (chain, draw, ...)."""
        own = {}
        for name, parameter in self.members[member].parameters.items():
            if parameter.sharing == "common":
                own[name] = variables[name]
            elif parameter.is_global:
                own[name] = variables[name][:, :, member]
            else:
                assert parameter.dim is not None
                own[name] = variables[name][..., self.owners(parameter.dim) == member]
        return own

    def without(self, source: Source) -> Self:
        return replace(self, model=self.model.without(source))


def _lengths(members: Sequence[StateSpaceModel], dim: str) -> IntArray:
    if dim == "step":
        return np.array([len(member.times) for member in members])
    return np.array([len(member.coords.get(dim, ())) for member in members])


def _owners(members: Sequence[StateSpaceModel], dim: str) -> IntArray:
    return np.repeat(np.arange(len(members)), _lengths(members, dim))


def _stacked_input(members: Sequence[StateSpaceModel], name: str) -> Input:
    """End to end if it is by reading or by step, and else on a new first axis. Zeros fill whatever a member lacks."""
    declarations = [member.inputs[name] for member in members if name in member.inputs]
    declared = declarations[0]
    largest = np.max([each.values.shape for each in declarations], axis=0).astype(int)
    pieces = []
    for k, member in enumerate(members):
        shape = list(largest)
        if declared.along is not None:
            shape[0] = _lengths(members, declared.along)[k]
        piece = np.zeros(shape, dtype=declared.values.dtype)
        if name in member.inputs:
            values = member.inputs[name].values
            offset = 0 if declared.indexes is None else _lengths(members, declared.indexes)[:k].sum()
            piece[tuple(map(slice, values.shape))] = values + offset
        pieces.append(piece)
    return declared._replace(values=np.array(pieces) if declared.along is None else np.concatenate(pieces))


def _end_to_end(members: Sequence[StateSpaceModel]) -> StateSpaceModel:
    first = members[0]
    names = dict.fromkeys(name for member in members for name in member.inputs)
    inputs = {name: _stacked_input(members, name) for name in names}
    owner = _owners(members, "reading")
    inputs["reading_owner"] = Input(owner, ("reading",))
    inputs["step_owner"] = Input(_owners(members, "step"), ("step",))

    declared = [parameter for component in first.components for parameter in component.parameters()]
    parameters = {
        parameter.name: parameter
        for parameter in [*declared, *first.curve.parameters()]
        if any(parameter.name in member.parameters for member in members)
    }
    coords = {dim: first.coords[dim] for dim in first.labelled_dims} | {"instrument": pd.RangeIndex(len(members))}
    for dim in [dim for member in members for dim in member.coords if dim not in coords]:
        coords[dim] = pd.RangeIndex(_lengths(members, dim).sum())

    blocks = {block.name: block for member in members for block in member.blocks}
    times = np.concatenate([member.times for member in members])
    runs = np.concatenate([member.runs for member in members])
    ordered = in_state_order(list(blocks.values()))
    return StateSpaceModel(first.curve, first.components, parameters, ordered, inputs, coords, times, runs)


def stack_of(members: Sequence[StateSpaceModel], offsets: FloatArray) -> Stack:
    """``offsets`` are the members' origins of time, on a common clock."""
    model = _end_to_end(members)
    shares_states = model.states_in_scope("shared").any()
    return Stack(members, model, merged_order(model, members, offsets) if shares_states else None)
