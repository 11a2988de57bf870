"""Which coordinates are proposed together, and how often. Both are learnt from the draws of tuning.

A mixture fits five coordinates well and fifteen badly. So a group begins with the coordinate that mixes worst, and
takes in only those that move with it. The next begins with the worst that is left.
"""

from collections.abc import Sequence

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.inference.gibbs.iteration import Chain
from dyncal_pymc.inference.gibbs.mixture import fitted_mixture
from dyncal_pymc.inference.gibbs.proposals import MOST_GROUPS, MOST_MEMBERS
from dyncal_pymc.inference.gibbs.run_weights import Runs
from dyncal_pymc.inference.gibbs.warps import in_warp

# A group takes in a coordinate that has this correlation with a member, until it has the usual size.
WEAK_LINK = 0.15
USUAL_MEMBERS = 3
# One with this correlation is taken in as long as there is room.
STRONG_LINK = 0.4
# A run is a suspect if it was rare in this share of the draws. An ordinary run is so in about 2%.
SUSPECT_SHARE = 0.08
MOST_SUSPECTS = 4
# No group counts as mixing better than this lag-one autocorrelation, since it may owe that to its proposals.
LEAST_SLOWNESS = 0.1
# A group is dropped after tuning if fewer of its tries than this were accepted.
LEAST_RATE = 0.03


def _suspects(runs: Runs, rarities: FloatArray) -> IntArray:
    share = (rarities > runs.threshold).mean(axis=(0, 1)) * (runs.step >= 0)
    likeliest = np.argsort(-share, kind="stable")[:MOST_SUSPECTS]
    return likeliest[share[likeliest] > SUSPECT_SHARE]


def _slowness(draws: FloatArray) -> FloatArray:
    """Each coordinate's lag-one autocorrelation, about the mean of all chains."""
    return 1 - (np.diff(draws, axis=1) ** 2).mean(axis=(0, 1)) / (2 * draws.var(axis=(0, 1)))


def _group_around(first: int, links: FloatArray) -> list[int]:
    members = [first]
    while len(members) < min(MOST_MEMBERS, len(links)):
        to_group = links[members].max(axis=0)
        to_group[members] = -1
        if to_group.max() < (WEAK_LINK if len(members) < USUAL_MEMBERS else STRONG_LINK):
            break
        members.append(int(to_group.argmax()))
    return members


def find_groups(draws: FloatArray, is_pinned: BoolArray) -> list[list[int]]:
    """Of draws shaped (chain, draw, coordinate). Each group's first member is the one that it began with.

    A coordinate that ``is_pinned`` by the weights would spoil most proposals, so only its like take it in.
    """
    links = np.abs(np.atleast_2d(np.corrcoef(draws.reshape(-1, draws.shape[2]), rowvar=False)))
    groups: list[list[int]] = []
    for first in np.argsort(-_slowness(draws), kind="stable").tolist():
        if not any(first in group for group in groups):
            groups.append(_group_around(first, links if is_pinned[first] else links * ~is_pinned))
    return groups


def learn_proposals(chains: Sequence[Chain], points: FloatArray, rarities: FloatArray) -> None:
    """From draws of the dense entries and of the rarities, in the warps that the chains now have."""
    warps = chains[0].whole.warps
    suspects = _suspects(chains[0].model.runs, rarities)
    columns = [in_warp(points[..., k], points[..., k], *warp)[0] for k, warp in enumerate(warps)]
    columns += [rarities[..., run] for run in suspects]
    if not columns:
        return
    draws = np.stack(columns, axis=-1)
    if not (np.isfinite(draws).all() and np.ptp(draws, axis=(0, 1)).all()):
        return

    is_pinned = np.zeros(draws.shape[2], dtype=bool)
    is_pinned[: len(warps)] = np.isin(chains[0].whole.entries[: len(warps)], chains[0].noise.entries)
    # A rarity by itself is drawn well enough given the states.
    groups = [group for group in find_groups(draws, is_pinned) if min(group) < len(warps)][:MOST_GROUPS]
    if not groups:
        return
    mixtures = [fitted_mixture(draws[..., group].reshape(-1, len(group))) for group in groups]
    need = np.maximum(_slowness(draws)[[group[0] for group in groups]], LEAST_SLOWNESS) ** 2
    numbers = np.concatenate([np.arange(len(warps)), len(warps) + suspects])
    for chain in chains:
        chain.proposals.use([numbers[group].tolist() for group in groups], mixtures, need / need.sum())


def end_proposals(chains: Sequence[Chain]) -> None:
    """Favour the groups that need many tries for one move, and drop those that cost more than they bring."""
    made = np.sum([chain.proposals.made for chain in chains], axis=0)
    rate = np.sum([chain.proposals.accepted for chain in chains], axis=0) / np.maximum(made, 1)
    weight = chains[0].proposals.chance * (rate > LEAST_RATE) / np.sqrt(np.maximum(rate, LEAST_RATE))
    for chain in chains:
        chain.proposals.chance[:] = weight / weight.sum() if weight.any() else 0.0
