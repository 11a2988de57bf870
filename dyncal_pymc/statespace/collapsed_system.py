"""``CollapsedSystem``: the same likelihood as a ``PackedSystem``'s, from far fewer states.

The default model of a line with five standards has 15 states. Only 6 need a filter:

- A state that never moves, as a level's error does not, is a *regression term*. So is the first value of a walk.
- A state that is new at every step, as a run's effect is, is a *passing* variance.
- Walks that the readings see alike are one state, whose variance is the sum of theirs.

The readings see what is left through a few distinct columns of the design, the *parts*: offset, gain and shape. So

    state[t] = T[t] state[t-1] + N(0, Q[t])                   state[-1] = 0
    parts[t] = B state[t] + N(0, diag(passing[t]))            B is of zeros and ones
    y[i]     = design[i] @ parts[step[i]] + regressors[i] @ terms + N(0, noise[i])

A step at which T is all zero begins a new *stretch* with terms of its own, as each of several instruments does.

Not every system has this form. ``collapse`` finds out from the slots alone, and knows of no component.
"""

from typing import NamedTuple, Self

import numpy as np

# An edit to this file must change the kernels' version, and this import is how the file is found.
import dyncal_pymc.backend.numba_kernels  # noqa: F401
from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.backend.lanes import FEW_ROWS, LANES
from dyncal_pymc.statespace import packed_system as packed
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.packed_system import PackedSystem, aligned, indices, step_rows

LEAST_PARTS = 2
MOST_PARTS = FEW_ROWS
# Where a step's rows begin in the table: T on and above its diagonal, the passing variances, and then all of Q.
DIAGONAL, ABOVE, PASSING, DRIFT = range(0, 4 * LANES, LANES)


class CollapsedSystem(NamedTuple):
    """It goes with the ``PackedSystem`` that it was made from, which keeps the readings, their noise and the factors.

    Attributes:
        parts: Their number, which is 0 for a system that has no such form.
        size: The number of states, at most ``LANES``.
        first_step: Each stretch's, and then the number of steps.
        table: The rows of each kind of step. Then from ``priors_place``, the terms' variances in each stretch.
        fixed: The table without its sampled numbers.
        sampled: For each of those, its place in the packed table and the place here that it is added to.
        step_place: Where each step's rows begin.
        prior_mean: Shaped (stretch, term).
        design, regressors: For each kind of row.
        sees: B, as a padded row for each part.
        links: For each state, whether it is tied to the next by T or Q; and whether its column of T is sampled.
    """

    parts: int
    size: int
    first_step: np.ndarray
    table: FloatArray
    fixed: FloatArray
    sampled: np.ndarray
    step_place: np.ndarray
    priors_place: int
    prior_mean: FloatArray
    design: FloatArray
    regressors: FloatArray
    sees: FloatArray
    links: BoolArray

    @classmethod
    def none(cls) -> Self:
        vector = np.zeros(0)
        matrix = np.zeros((0, 0))
        places = indices([])
        links = np.zeros((0, 2), dtype=bool)
        return cls(0, 0, places, vector, vector, indices(links), places, 0, matrix, matrix, matrix, vector, links)


class _Roles(NamedTuple):
    """Of the packed system's states.

    Attributes:
        kept: Those that the filter keeps.
        terms: Those that give a regression term.
        passing: Those that are new at every step.
        host: For each state, the place among the ``kept`` of the one that takes its drift, or −1.
        part: For each state, the part that it is seen through, or −1.
    """

    kept: IntArray
    terms: IntArray
    passing: IntArray
    host: IntArray
    part: IntArray


def _roles(rows: IntArray, design: IntArray, is_first: BoolArray, zero: int, one: int) -> _Roles:
    """``rows`` and ``design`` hold slots."""
    is_tied = (rows[:, [packed.ABOVE, packed.COVARIANCE]] != zero).any(axis=(0, 1))
    follows_a_tie = np.roll(is_tied, 1)
    is_alone = ~is_tied & ~follows_a_tie
    diagonal = rows[:, packed.DIAGONAL]
    is_passing = is_alone & (diagonal == zero).all(axis=0)
    # No other state depends on one that only sums its steps.
    is_sum = (diagonal[~is_first] == one).all(axis=0) & np.isin(diagonal[0], [zero, one]) & ~follows_a_tie & ~is_passing
    is_walk = is_sum & is_alone
    is_constant = is_walk & (rows[~is_first, packed.VARIANCE] == zero).all(axis=0)

    columns: dict[bytes, int] = {}
    part = np.full(design.shape[1], -1)
    for state in np.flatnonzero(~is_constant & (design != zero).any(axis=0)):
        part[state] = columns.setdefault(design[:, state].tobytes(), len(columns))

    leader = np.where(is_passing | is_constant, -1, np.arange(len(part)))
    for state in np.flatnonzero(is_walk & ~is_constant):
        alike = np.flatnonzero(is_sum & ~is_constant & (part == part[state]))
        # A sum that is tied to its rate cannot be moved, so it takes in the others.
        leader[state] = alike[np.argmin(is_walk[alike])]
    kept = np.unique(leader[leader >= 0])
    host = np.where(leader >= 0, np.searchsorted(kept, leader), -1)
    return _Roles(kept, np.flatnonzero(is_walk), np.flatnonzero(is_passing), host, part)


def _is_possible(system: PackedSystem, rows: IntArray, roles: _Roles, zero: int) -> bool:
    scaled = np.flatnonzero(system.scaled)
    return bool(
        not system.for_design
        and len(roles.kept) <= LANES
        and roles.part.max() < MOST_PARTS
        and (rows[:, packed.BELOW] == zero).all()
        and (not len(scaled) or np.array_equal(scaled, roles.passing))
        and not np.delete(system.start, roles.terms).any()
    )


def _entries_of_a_step(roles: _Roles, is_first: bool) -> IntArray:
    """A row for each number: its row and its state in the packed step, and its place in the collapsed one."""
    entries = []
    for j, state in enumerate(roles.kept):
        entries.append((packed.DIAGONAL, state, DIAGONAL + j))
        if j + 1 < len(roles.kept):
            entries.append((packed.ABOVE, state, ABOVE + j))
            entries.append((packed.COVARIANCE, state, DRIFT + j * LANES + j + 1))
            entries.append((packed.COVARIANCE, state, DRIFT + (j + 1) * LANES + j))
    for state in np.flatnonzero(roles.host >= 0):
        if not (is_first and state in roles.terms):
            entries.append((packed.VARIANCE, state, DRIFT + roles.host[state] * (LANES + 1)))
    for state in roles.passing[roles.part[roles.passing] >= 0]:
        entries.append((packed.VARIANCE, state, PASSING + roles.part[state]))
    return np.array(entries, dtype=np.int64).reshape(-1, 3)


def _links(rows: IntArray, kept: IntArray, is_sampled: BoolArray, zero: int) -> BoolArray:
    is_tied = (rows[:, [packed.ABOVE, packed.COVARIANCE]] != zero).any(axis=(0, 1))
    moves = is_sampled[rows].any(axis=0)
    return np.column_stack([is_tied, moves[packed.DIAGONAL] | np.roll(moves[packed.ABOVE], 1)])[kept]


def collapse(system: PackedSystem, slots: LinearSystem, is_sampled: BoolArray, zero: int, one: int) -> CollapsedSystem:
    """``system`` is what ``pack`` made of the other arguments, with its ``scaled`` states marked."""
    rows = step_rows(slots, system.size, zero, one)
    is_first = (rows[:, [packed.BELOW, packed.DIAGONAL, packed.ABOVE]] == zero).all(axis=(1, 2))
    is_first[0] = True
    roles = _roles(rows, slots.design, is_first, zero, one)
    if not _is_possible(system, rows, roles, zero):
        return CollapsedSystem.none()

    _, example, kind = np.unique(2 * system.step_place + is_first, return_index=True, return_inverse=True)
    step_length = DRIFT + len(roles.kept) * LANES
    step_place = kind * step_length
    priors_place = len(example) * step_length
    firsts = np.flatnonzero(is_first)
    priors = np.column_stack([np.full(len(roles.terms), packed.VARIANCE), roles.terms, np.arange(len(roles.terms))])

    # For each number: its place in the packed table, its place here, and its slot.
    found = []
    for steps, entries, places in [
        (example[~is_first[example]], _entries_of_a_step(roles, is_first=False), None),
        (example[is_first[example]], _entries_of_a_step(roles, is_first=True), None),
        (firsts, priors, priors_place + np.arange(len(firsts)) * len(priors)),
    ]:
        row, state, place = entries.T
        source = system.step_place[steps, None] + row * system.width + state
        target = (step_place[steps] if places is None else places)[:, None] + place
        found.append([source.ravel(), target.ravel(), rows[steps[:, None], row, state].ravel()])
    source, target, slot = np.concatenate(found, axis=1)
    moves = is_sampled[slot]
    fixed = np.zeros(priors_place + len(firsts) * len(priors))
    np.add.at(fixed, target[~moves], system.table[source[~moves]])

    kinds_of_row = system.table[system.rows_place : system.y_place].reshape(-1, system.width)
    parts = max(int(roles.part.max()) + 1, LEAST_PARTS)
    design = np.zeros((len(kinds_of_row), parts))
    seen = np.flatnonzero(roles.part >= 0)
    design[:, roles.part[seen]] = kinds_of_row[:, seen]
    sees = np.zeros((parts, LANES))
    sees[:, : len(roles.kept)] = roles.part[roles.kept] == np.arange(parts)[:, None]
    keeps_start = rows[firsts, packed.DIAGONAL] == one
    return CollapsedSystem(
        parts=parts,
        size=len(roles.kept),
        first_step=indices([*firsts, len(rows)]),
        table=aligned(fixed),
        fixed=fixed,
        sampled=indices(np.column_stack([source, target])[moves]),
        step_place=indices(step_place),
        priors_place=priors_place,
        prior_mean=np.ascontiguousarray(keeps_start[:, roles.terms] * system.start[roles.terms]),
        design=design,
        regressors=np.ascontiguousarray(kinds_of_row[:, roles.terms]),
        sees=sees.ravel(),
        links=_links(rows, roles.kept, is_sampled, zero),
    )
