"""Several instruments as one system, so that one compiled model serves any number of them.

Their layouts stand end to end, and ``layout.system`` takes them as one. If they share no drift, the filter forgets
every state as it passes from one instrument to the next. If they do, their steps are merged in order of time and each
has states of its own, beside the shared ones and the effect of the current run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.inversion.curve_paths import CurvePaths, held_at_medians
from dyncal_pymc.model.state_space_model import (
    JUMP_SHARE,
    Parameters,
    StateSpaceModel,
    for_kernels,
    forgetting,
    scatter,
    system,
    systems,
)
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem
from dyncal_pymc.statespace.simulation_smoother import draw_states, fill_in

# The parameters of which each instrument has its own, and which are partially pooled.
POOLED = ("noise_var", "drift_var", "drift_sd", "run_sd", "noise_growth", "misfit_ratio")


class Stack(SimpleNamespace):
    """A ``StateSpaceModel``'s arrays for several instruments, each of which may vary by reading or by step.

    ``owner``, ``step_owner`` and ``gap_owner`` give each reading's, step's and gap's instrument.
    """


def _owners(sizes: Sequence[int]) -> IntArray:
    return np.repeat(np.arange(len(sizes)), sizes)


def _moments(state_space: StateSpaceModel) -> FloatArray:
    """When each step meets the shared drift. A run with an effect meets it all at once, so that no two interleave."""
    if not state_space.effects:
        return state_space.times
    run = np.maximum(state_space.renewed.cumsum().astype(np.int64) - 1, 0)
    return (
        np.bincount(run[state_space.step], state_space.times[state_space.step]) / np.bincount(run[state_space.step])
    )[run]


def _merging(stack: Stack, state_spaces: Sequence[StateSpaceModel], offsets: FloatArray) -> dict[str, Any]:
    """The merged order of steps and readings, and each merged state's ``source`` and ``holder`` (−1 for all)."""
    first = state_spaces[0]
    own = [np.flatnonzero(state_space.is_walk + state_space.is_level) for state_space in state_spaces]
    source = np.concatenate([np.arange(first.effects), *own, np.flatnonzero(first.is_shared)])
    holder = np.repeat([-1, *range(len(own)), -1], [first.effects, *map(len, own), int(first.is_shared.sum())])
    moments = np.concatenate(
        [_moments(state_space) + offset for state_space, offset in zip(state_spaces, offsets, strict=True)]
    )
    step_order = np.argsort(moments, kind="stable")
    place = np.argsort(step_order)
    order, common = np.argsort(place[stack.step], kind="stable"), stack.is_shared[source]
    return {
        "source": source,
        "holder": holder,
        "order": order,
        "step_order": step_order,
        "place": place,
        "moments": moments[step_order],
        "merged_step": place[stack.step][order],
        "merged_start": np.concatenate(
            [
                np.zeros(first.effects),
                *(state_space.start[s] for state_space, s in zip(state_spaces, own, strict=True)),
                0 * common[common > 0],
            ]
        ),
        "merged_transition": np.concatenate([state_space.transition for state_space in state_spaces])[step_order],
        "seen": ((holder < 0) | (holder == stack.owner[order, None])).astype(float),
        "moved": ((holder < 0) | (holder == stack.step_owner[step_order, None])) * (1 - common),
        "shared_elapsed": np.diff(moments[step_order], prepend=moments.min())[:, None] * common,
        "merged_part": stack.part[source],
    }


def stack_of(state_spaces: Sequence[StateSpaceModel], offsets: FloatArray, learning: Sequence[bool]) -> Stack:
    """``offsets`` are the times of the layouts' origins, and ``learning`` says which learn their misfit."""
    widest = max(state_spaces, key=lambda state_space: len(state_space.start))

    def each(name: str, by_state: bool = False) -> list[Any]:
        arrays = [getattr(state_space, name) for state_space in state_spaces]
        return [
            np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, len(widest.start) - a.shape[-1])]) if by_state else a
            for a in arrays
        ]

    readings, steps, gaps = ([len(values) for values in each(name)] for name in ("y", "times", "gaps"))
    owner, step_owner = _owners(readings), _owners(steps)
    whole = ("x", "y", "known", "loose", "loose_var", "elapsed", "renewed", "share", "first_step")
    stack = Stack(
        **{name: np.concatenate(each(name)) for name in whole},
        **{name: np.concatenate(each(name, True)) for name in ("level_rows", "design", "prior_var")},
        **{name: getattr(widest, name) for name in ("terms", "effects", "part")},
        **{name: getattr(widest, name) for name in ("is_effect", "is_walk", "is_shared", "is_level", "is_wave")},
        has=frozenset().union(*each("has")) | {"other states"},
        owner=owner,
        step_owner=step_owner,
        gap_owner=_owners(gaps),
        learning=np.array(learning, dtype=float),
        standard_share=(owner[:, None] == np.arange(len(state_spaces))) / readings,
        step=np.concatenate(each("step")) + (np.cumsum(steps) - steps)[owner],
        gap=np.minimum(np.concatenate(each("gap")) + (np.cumsum(gaps) - gaps)[step_owner], max(sum(gaps) - 1, 0)),
        example=(np.array(each("example", True)) + (np.cumsum(readings) - readings)[:, None])[step_owner],
        columns=np.moveaxis(np.array(each("columns", True))[owner], 1, 0),
        signal=np.array(each("signal"))[owner].T,
        steepness=np.array(each("steepness"))[owner],
        start=np.zeros(len(widest.start)),
        own_start=np.array(each("start", True))[owner],
    )
    fresh = np.where(stack.first_step > 0, len(widest.start), np.concatenate(each("fresh")))
    stack.transition = forgetting(fresh, len(widest.start))
    if widest.is_shared.any():
        stack = Stack(**vars(stack), **_merging(stack, state_spaces, offsets))
    stack.fixed_y, stack.fixed_design = _readings(stack, stack.design, bool(widest.is_shared.any()))
    return stack


def _readings(stack: Any, design: Any, merged: bool) -> tuple[Any, Any]:
    """The responses and the design in the filter's order. A state that is forgotten starts again from zero."""
    if merged:
        return stack.y[stack.order], design[..., stack.order, :][..., stack.source] * stack.seen
    return stack.y - (design * stack.own_start).sum(axis=-1), design


def _spread(stack: Any, values: Parameters) -> dict[str, Any]:
    """Each instrument's parameters at its readings or its steps."""
    spread = {name: values[name] for name in ("noise_weight",) if name in values}
    for name in sorted(set(values) & {*POOLED, "midpoint", "hill_slope"}):
        value = values[name] * stack.learning if name == "misfit_ratio" else values[name]
        if name in ("drift_sd", "run_sd"):
            spread[name] = value[..., stack.step_owner, :]
        else:
            spread[name] = value[..., stack.step_owner][..., None] if name == "drift_var" else value[..., stack.owner]
    if "jump_scale" in values:
        typical = scatter(stack, spread, stack.x, stack.known) @ stack.standard_share
        spread["jump_var"] = (JUMP_SHARE * values["jump_scale"]) ** 2 * typical[..., stack.gap_owner]
    return spread


def stacked_system(stack: Any, values: Parameters) -> LinearSystem:
    """The filter's arguments, for arrays or tensors. Many draws of the parameters may lead on a first axis."""
    _, design, step, noise, drift, start, *_ = system(stack, _spread(stack, values))
    merged = "shared_sd" in values
    y, design = _readings(stack, design, merged) if "logistic" in stack.has else (stack.fixed_y, stack.fixed_design)
    if not merged:
        return LinearSystem(y, design, step, noise, drift, start, stack.transition)
    shared = stack.shared_elapsed * (values["shared_sd"] ** 2)[..., stack.merged_part][..., None, :]
    return LinearSystem(
        y,
        design,
        stack.merged_step,
        noise[..., stack.order],
        drift[..., stack.step_order, :][..., stack.source] * stack.moved + shared,
        stack.merged_start,
        stack.merged_transition,
    )


def own_share(stack: Stack, values: Parameters, member: int) -> dict[str, FloatArray]:
    """One instrument's parameters, from those of all, which are shaped (chain, draw, ...)."""
    own = {name: values[name] for name in ("noise_df", "shared_sd") if name in values}
    own |= {name: values[name][:, :, member] for name in (*POOLED, "midpoint", "hill_slope") if name in values}
    for name, owner in {"noise_weight": stack.owner, "jump_scale": stack.gap_owner}.items():
        if name in values and (owner == member).any():
            own[name] = values[name][..., owner == member]
    return {name: draws for name, draws in own.items() if name != "misfit_ratio" or stack.learning[member]}


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedCurvePaths(CurvePaths):
    """One instrument's paths, given the standards of all that share its drift.

    Every instrument draws the same merged states from ``common_seed``, and the same shared path at ``moments``, which
    are all their unknowns' times. ``state_space`` and ``ends`` describe this instrument as if it were alone.
    """

    stack: Stack
    everyone: dict[str, FloatArray]
    member: int
    offset: float
    moments: FloatArray
    common_seed: int

    def take(self, draws: slice | IntArray) -> Self:
        return replace(super().take(draws), everyone={name: values[draws] for name, values in self.everyone.items()})

    def held(self, draws: int, *off: str) -> Self:
        stack = Stack(**vars(self.stack))
        if off:
            stack.prior_var, stack.loose_var = stack.prior_var * stack.is_walk, 0 * stack.loose_var
        return replace(super().held(draws, *off), stack=stack, everyone=held_at_medians(self.everyone, draws, off))

    @cached_property
    def _merged_states(self) -> IntArray:
        """Where each of this instrument's states is among the merged ones."""
        found = np.flatnonzero(np.isin(self.stack.holder, [-1, self.member]))
        return found[np.argsort(self.stack.source[found])]

    def _states(self, rows: slice, times: FloatArray) -> tuple[FloatArray, FloatArray, np.random.Generator]:
        stack, everyone = self.stack, {name: values[rows] for name, values in self.everyone.items()}
        found = for_kernels(stacked_system(stack, everyone))
        common, rng = np.random.Generator(np.random.SFC64([self.common_seed, rows.start])), self._stream(rows)
        merged = common.standard_normal(found.drift.shape)
        draw_states(found, FilterState.at(found.start, len(merged)), True, merged)

        states = np.ascontiguousarray(merged[:, stack.place[stack.step_owner == self.member]][..., self._merged_states])
        own = {name: values[rows] for name, values in self.parameters.items()}
        walked = self._walked(states, self._rates(rows, systems(self.state_space, own).drift), times, rng)
        wanted, rates = np.union1d(self.moments, times + self.offset), everyone["shared_sd"][:, None] ** 2
        shared = common.standard_normal((len(merged), len(wanted), rates.shape[2]))
        fill_in(np.ascontiguousarray(merged[..., -rates.shape[2] :]), stack.moments, wanted, rates, True, shared)
        return states, np.concatenate([walked, shared[:, np.searchsorted(wanted, times + self.offset)]], axis=2), rng
