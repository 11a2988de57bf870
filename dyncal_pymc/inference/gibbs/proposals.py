"""Metropolis's moves of a few coordinates at a time, to values that are drawn from a tuned mixture.

A *coordinate* is one of the whole block's dense entries, in its warp, or a run's rarity. Those that can stand in for
each other form a *group*, as the sds of a walk and of a trend do, or a bad day's rarity and the sds that would
otherwise have to explain it. ``proposal_groups.py`` finds the groups.
"""

from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import bare_step, inner
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.inference.gibbs.densities import Model, marginal_density
from dyncal_pymc.inference.gibbs.mixture import PARTS, Mixture, choose, draw_from, log_density_of
from dyncal_pymc.inference.gibbs.run_weights import run_factor
from dyncal_pymc.inference.gibbs.trajectory import Block
from dyncal_pymc.inference.gibbs.warps import unwarped, warped

MOST_GROUPS = 8
MOST_MEMBERS = 12
# In each draw. One costs under half of a gradient, and far less than the draw's other steps if the system is collapsed.
TRIES = 6
COLLAPSED_TRIES = 12


class Proposals(NamedTuple):
    """All but the last two have a first axis of groups.

    Attributes:
        chance: That a try is of this group. All are zero if no proposals are made.
        sizes, members: A member is a place among the dense entries, or a run's number counted on after those.
        mixtures: Each group's, padded.
        made, accepted: The counts of its tries.
        present, proposed: Room for two points of a group.
    """

    chance: FloatArray
    sizes: IntArray
    members: IntArray
    mixtures: Mixture
    made: IntArray
    accepted: IntArray
    present: FloatArray
    proposed: FloatArray

    @classmethod
    def none(cls) -> Self:
        by_part = MOST_GROUPS, PARTS, MOST_MEMBERS
        by_member = MOST_GROUPS, MOST_MEMBERS
        return cls(
            chance=np.zeros(MOST_GROUPS),
            sizes=np.zeros(MOST_GROUPS, dtype=np.int64),
            members=np.zeros(by_member, dtype=np.int64),
            mixtures=Mixture(*map(np.zeros, [(MOST_GROUPS, PARTS), by_part, by_part, by_member, by_member])),
            made=np.zeros(MOST_GROUPS, dtype=np.int64),
            accepted=np.zeros(MOST_GROUPS, dtype=np.int64),
            present=np.zeros(MOST_MEMBERS),
            proposed=np.zeros(MOST_MEMBERS),
        )

    def use(self, groups: list[list[int]], mixtures: list[Mixture], chances: FloatArray) -> None:
        """Propose from these in future, and count afresh."""
        for by_group in (self.chance, self.sizes, self.made, self.accepted):
            by_group[:] = 0
        self.chance[: len(groups)] = chances
        for number, (members, mixture) in enumerate(zip(groups, mixtures, strict=True)):
            self.sizes[number] = len(members)
            self.members[number, : len(members)] = members
            for padded, fitted in zip(self.mixtures, mixture, strict=True):
                padded[number, ..., : fitted.shape[-1]] = fitted


@inner
def _read(model: Model, block: Block, members: IntArray, point: FloatArray) -> None:
    for k, member in enumerate(members):
        if member < len(block.dense):
            point[k] = warped(model.values[block.entries[member]], block.warps[member, 0], block.warps[member, 1])
        else:
            point[k] = model.runs.rarity[member - len(block.dense)]


@bare_step
def _move_to(model: Model, block: Block, members: IntArray, point: FloatArray) -> float:
    """Returns what the marginal density lacks in these coordinates: the warps' Jacobian, and the rarities' prior."""
    total = 0.0
    for k, member in enumerate(members):
        if member < len(block.dense):
            x, _, log_stretch, _ = unwarped(point[k], block.warps[member, 0], block.warps[member, 1])
            model.values[block.entries[member]] = x
            total += log_stretch
        else:
            run = member - len(block.dense)
            model.runs.rarity[run] = point[k]
            model.packing.system.factor[model.runs.step[run]] = run_factor(model.runs, point[k])
            total -= point[k] * point[k] / 2
    return total


@separate_kernel
def try_proposals(model: Model, block: Block, proposals: Proposals, rng: np.random.Generator) -> None:
    """Move the point and the rarities on. No run may be anchored."""
    log_density = marginal_density(model, False)
    share, mean, sd, centre, spread = proposals.mixtures
    for _ in range(COLLAPSED_TRIES if model.collapsed.system.parts else TRIES):
        group = choose(proposals.chance, rng)
        mixture = Mixture(share[group], mean[group], sd[group], centre[group], spread[group])
        members = proposals.members[group, : proposals.sizes[group]]
        present = proposals.present[: len(members)]
        proposed = proposals.proposed[: len(members)]
        _read(model, block, members, present)
        draw_from(mixture, rng, proposed)

        # A weight is the posterior's density over the mixture's.
        log_weight = _move_to(model, block, members, present) - log_density_of(mixture, present) + log_density
        new_weight = _move_to(model, block, members, proposed) - log_density_of(mixture, proposed)
        new_density = marginal_density(model, False)
        new_weight += new_density
        proposals.made[group] += 1
        if new_weight < np.inf and new_weight - log_weight > -rng.standard_exponential():
            proposals.accepted[group] += 1
            log_density = new_density
        else:
            _move_to(model, block, members, present)
