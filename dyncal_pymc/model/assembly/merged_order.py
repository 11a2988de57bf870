"""Instruments that share states, as one system in order of time.

The merged state holds the current run's states, then each instrument's own, and then the shared ones. A reading sees
its own instrument's states and the common ones. A step moves only its own instrument's states, but the shared ones walk
at every step.

The merged system is a rearrangement of the system in which the instruments stand end to end.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.components.base.state_blocks import Entries
from dyncal_pymc.statespace.linear_system import LinearSystem

# The holder of a state that is no one instrument's.
EVERYONE = -1


@dataclass(frozen=True, eq=False)
class MergedOrder:
    """Where everything goes.

    Attributes:
        source: For each merged state, its place in the end-to-end model's state.
        holder: Its instrument, or ``EVERYONE``.
        step_order: The end-to-end steps in order of time.
        moments: Their times, in that order, on the common clock.
    """

    source: IntArray
    holder: IntArray
    step_order: IntArray
    moments: FloatArray

    @property
    def step_place(self) -> IntArray:
        """Where each end-to-end step is among the merged ones."""
        return np.argsort(self.step_order)

    @property
    def shared_elapsed(self) -> FloatArray:
        """For each end-to-end step. A shared state walks for the time since any instrument's last, not its owner's."""
        return np.diff(self.moments, prepend=self.moments[0])[self.step_place]

    def arrays(self, model: StateSpaceModel) -> dict[str, np.ndarray]:
        """Return what the merged system needs beside the model's own."""
        arrays = model.arrays
        merged_step = self.step_place[model.step]
        order = np.argsort(merged_step, kind="stable")
        is_common = self.holder == EVERYONE
        step_owner = arrays["step_owner"][self.step_order]
        instruments = np.arange(len(model.start))[:, None]
        # For each instrument, where each of its states is among the merged ones.
        places = np.zeros(model.start.shape, dtype=np.int64)
        holders, states = np.nonzero(is_common | (self.holder == instruments))
        places[holders, self.source[states]] = states
        return {
            "reading_order": order,
            "step_order": self.step_order,
            "source": self.source,
            "shared_elapsed": self.shared_elapsed,
            "merged_step": merged_step[order],
            "merged_start": np.where(is_common, 0.0, model.start[self.holder, self.source]),
            "seen": (is_common | (self.holder == arrays["reading_owner"][order, None])).astype(float),
            "moved": (is_common[:, None] | (self.holder[:, None] == step_owner)).astype(float),
            "owns_step": (instruments == step_owner).astype(float),
            "merged_place": places,
        }


def _moments(member: StateSpaceModel) -> FloatArray:
    """When each step meets the shared states. A run with states of its own does so at once, so none interleave."""
    if not member.states_in_scope("run").any():
        return member.times
    run = member.arrays["calibration"]
    reading_run = run[member.step]
    middles = np.bincount(reading_run, member.times[member.step]) / np.bincount(reading_run)
    return middles[run]


def _own_states(model: StateSpaceModel, member: StateSpaceModel) -> IntArray:
    """Return where a member's own states are in the end-to-end model, which may have room for more."""
    places = []
    for block in member.blocks:
        if block.scope == "own":
            size = member.places[block.name].stop - member.places[block.name].start
            places.append(model.places[block.name].start + np.arange(size))
    return np.concatenate(places)


def merged_order(model: StateSpaceModel, members: Sequence[StateSpaceModel], offsets: FloatArray) -> MergedOrder:
    groups = [np.flatnonzero(model.states_in_scope("run"))]
    groups += [_own_states(model, member) for member in members]
    groups += [np.flatnonzero(model.states_in_scope("shared"))]
    source = np.concatenate(groups)
    holder = np.repeat([EVERYONE, *range(len(members)), EVERYONE], [len(group) for group in groups])

    moments = np.concatenate([_moments(member) + offset for member, offset in zip(members, offsets, strict=True)])
    step_order = np.argsort(moments, kind="stable")
    return MergedOrder(source, holder, step_order, moments[step_order])


def _merged_design(design: ArrayOrTensor, arrays: Mapping[str, ArrayOrTensor]) -> ArrayOrTensor:
    return design[..., arrays["reading_order"], :][..., arrays["source"]] * arrays["seen"]


def _merged_variances(variances: ArrayOrTensor, arrays: Mapping[str, ArrayOrTensor]) -> ArrayOrTensor:
    return variances[..., arrays["step_order"]][..., arrays["source"], :] * arrays["moved"]


def _merged_entries(values: ArrayOrTensor, at: ArrayOrTensor, arrays: Mapping[str, ArrayOrTensor]) -> Entries:
    """Return a copy of the entries for each instrument, which is zero but at its own steps."""
    if at is None:
        return Entries(None, None)
    copies = values[..., arrays["step_order"]][..., None, :, :] * arrays["owns_step"][:, None, :]
    *leading, instruments, entries, steps = tuple(copies.shape)
    places = arrays["merged_place"][:, at].reshape((-1, 2))
    return Entries(copies.reshape((*leading, instruments * entries, steps)), places)


def merged_system(system: LinearSystem, arrays: Mapping[str, ArrayOrTensor]) -> LinearSystem:
    """Rearrange the end-to-end ``system``."""
    return LinearSystem(
        system.y[..., arrays["reading_order"]],
        _merged_design(system.design, arrays),
        arrays["merged_step"],
        system.noise[..., arrays["reading_order"]],
        _merged_variances(system.drift, arrays),
        arrays["merged_start"],
        _merged_variances(system.vague, arrays),
        system.fresh[arrays["step_order"]],
        *_merged_entries(system.transition, system.transition_at, arrays),
        *_merged_entries(system.drift_cov, system.drift_cov_at, arrays),
    )
