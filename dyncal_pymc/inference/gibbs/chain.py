"""From a ``RecordedModel`` to the arrays of one chain."""

from copy import deepcopy

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import bare_kernel
from dyncal_pymc.backend.tape import Tape, run_forward
from dyncal_pymc.inference.gibbs.densities import Model, NoiseTerms, marginal_density
from dyncal_pymc.inference.gibbs.iteration import Chain
from dyncal_pymc.inference.gibbs.linking import link
from dyncal_pymc.inference.gibbs.proposals import Proposals
from dyncal_pymc.inference.gibbs.reading_weights import Readings, scores_from_weights
from dyncal_pymc.inference.gibbs.recorded_model import RecordedModel, SharedWalk
from dyncal_pymc.inference.gibbs.run_weights import Runs
from dyncal_pymc.inference.gibbs.shared_path import SharedPath
from dyncal_pymc.inference.gibbs.trajectory import STATES, STATISTICS, Block
from dyncal_pymc.statespace.collapsed_likelihood import Collapsed
from dyncal_pymc.statespace.collapsed_system import collapse
from dyncal_pymc.statespace.linear_system import bands
from dyncal_pymc.statespace.packed_filter import PackedFilter
from dyncal_pymc.statespace.packed_system import COVARIANCE, PackedSystem, aligned, indices, pack, step_rows

# Tuning learns the correlations among the entries of the shortest variables, up to this many.
MOST_DENSE = 80


def _noise_entries(recorded: RecordedModel) -> IntArray:
    """The entries of the point that bear on the readings' own noise, and could move while the states stand."""
    if recorded.readings is None:
        return np.empty(0, dtype=np.int64)
    recorder = recorded.recorder
    system = recorded.system
    rows = step_rows(system, system.drift.shape[1], recorder.zero, recorder.one)
    has_covariance = rows[:, COVARIANCE] != recorder.zero
    is_correlated = has_covariance | np.roll(has_covariance, 1, axis=1)
    held = [system.y, system.design, system.transition, system.drift_cov, system.drift[is_correlated]]
    held += recorded.shared_slots
    is_free = recorder.sources([recorded.own_variance, recorded.readings.df]) & ~recorder.sources(held)
    return np.flatnonzero(is_free[: recorder.inputs])


def _noise_terms(recorded: RecordedModel, entries: IntArray, needed: BoolArray) -> NoiseTerms:
    follows_noise = recorded.recorder.dependents(entries)
    group_slot, group, group_count = np.unique(recorded.own_variance, return_inverse=True, return_counts=True)
    step, state = np.nonzero(follows_noise[recorded.system.drift])
    of_normals = np.concatenate([recorded.extra_variance, recorded.system.drift[step, state]])
    term_slot, term = np.unique(of_normals, return_inverse=True)
    return NoiseTerms(
        tape=Tape.of(recorded.recorder.instructions(follows_noise & needed)),
        group=indices(group),
        group_slot=indices(group_slot),
        group_count=group_count.astype(float),
        group_room=np.zeros((len(group_slot), 2)),
        term_slot=indices(term_slot),
        term_count=np.zeros(len(term_slot)),
        term_squares=np.zeros(len(term_slot)),
        extra_term=indices(term[: len(group)]),
        gains=indices(np.column_stack([step, state, term[len(group) :]])),
    )


def _block(entries: IntArray, lengths: IntArray, given_states: bool) -> Block:
    """The entries of the shortest variables come first, and those variables that fit whole are dense."""
    entries = entries[np.argsort(lengths[entries], kind="stable")]
    size = len(entries)
    few = size if size <= MOST_DENSE else np.searchsorted(lengths[entries], lengths[entries[MOST_DENSE]])
    return Block(
        given_states=given_states,
        entries=indices(entries),
        dense=np.eye(few),
        scales=np.ones(size),
        warps=np.zeros((few, 2)),
        step=np.zeros(5),
        origin=np.zeros(size),
        seen=np.zeros(2 * size),
        jacobians=np.zeros((few, 2)),
        states=np.zeros((STATES, 3 * size + 1)),
        statistics=np.zeros(len(STATISTICS)),
    )


def _runs(recorded: RecordedModel, system: PackedSystem) -> Runs:
    """It also gives the system their first factors."""
    if recorded.runs is None:
        none = np.empty(0, dtype=np.int64)
        return Runs(none, none, np.empty(0), np.empty(0), indices(none), 0.0, 1.0)
    _, law, step, is_exempt, states = recorded.runs
    system.scaled[states] = 1
    system.factor[step[~is_exempt]] = law.factor(law.first)
    beginnings = np.append(np.sort(step), len(system.factor))
    end = beginnings[np.searchsorted(beginnings, step) + 1]
    rarity = np.full(len(step), law.first)
    anchor = np.full(len(step), np.nan)
    return Runs(np.where(is_exempt, -1, step), end, rarity, anchor, indices(states), law.threshold, law.steepness)


def _readings(recorded: RecordedModel) -> Readings:
    count = len(recorded.own_variance)
    weighted = recorded.readings
    has_extra = (recorded.extra_variance != recorded.recorder.zero).any()
    return Readings(
        df=-1 if weighted is None else weighted.df,
        own=indices(recorded.own_variance),
        extra=indices(recorded.extra_variance if has_extra else []),
        weight=np.ones(count) if weighted is None else np.array(weighted.first, dtype=float),
        inverse=np.ones(count),
        score=np.zeros(count),
        root=np.zeros(count),
        radius=np.zeros(count),
        error=np.zeros(count),
        slope=np.zeros(count),
    )


def _shared_path(recorded: RecordedModel, needed: BoolArray) -> SharedPath:
    recorder = recorded.recorder
    none = np.empty((0, 0), dtype=np.int64)
    walk = recorded.shared or SharedWalk(variance=none, moment=none.ravel(), loading=none)
    parts = walk.variance.shape[1]
    entries = none.ravel()
    follows_entries = np.zeros_like(needed)
    if parts:
        system = recorded.system
        rest = [system.y, system.design, system.noise, system.drift, *bands(system), walk.loading]
        is_its_own = recorder.sources([walk.variance]) & ~recorder.sources(slots for slots in rest if slots.size)
        entries = np.flatnonzero(is_its_own[: recorder.inputs])
        follows_entries = recorder.dependents(entries)
    return SharedPath(
        parts=parts,
        variance=indices(walk.variance.ravel()),
        normal=np.zeros(walk.variance.size),
        sd=np.zeros(walk.variance.size),
        path=np.zeros(walk.variance.size),
        work=np.zeros((4, walk.variance.size)),
        place=indices(walk.moment * parts),
        loading=indices(walk.loading),
        y=indices(recorded.system.y[: len(walk.moment)]),
        by_reading=np.zeros(len(walk.moment)),
        entries=indices(entries),
        tape=Tape.of(recorder.instructions(follows_entries & needed)),
    )


def first_chain(recorded: RecordedModel) -> Chain:
    """A chain with the first weights and no point yet. ``copy_of`` makes others from it."""
    recorder = recorded.recorder
    values = recorder.values()
    is_sampled = ~recorder.is_constant()
    packing = pack(recorded.system, values, is_sampled, recorder.zero, recorder.one)
    system = packing.system
    runs = _runs(recorded, system)
    collapsed = collapse(system, recorded.system, is_sampled, recorder.zero, recorder.one)
    readings = _readings(recorded)

    df = [] if recorded.readings is None else [readings.df]
    of_noise = [readings.own, readings.extra, np.array(df, dtype=np.int64)]
    needed = recorder.sources([recorded.log_prior, packing.slots, *of_noise, *recorded.shared_slots])
    noise_entries = _noise_entries(recorded)
    model = Model(
        tape=Tape.of(recorder.instructions(needed)),
        values=values,
        adjoints=np.zeros(len(values)),
        log_prior=recorded.log_prior,
        packing=packing,
        filtered=PackedFilter.for_system(system),
        collapsed=Collapsed.of(collapsed, len(system.noise)),
        d_table=np.zeros(len(system.table)),
        readings=readings,
        runs=runs,
        shared=_shared_path(recorded, needed),
        noise_terms=_noise_terms(recorded, noise_entries, needed),
    )
    variables = np.concatenate([slots.ravel() for slots in recorded.variables.values()])
    whole = _block(np.arange(recorder.inputs), recorded.lengths, given_states=False)
    chain = Chain(
        model=model,
        whole=whole,
        proposals=Proposals.none(),
        noise=_block(noise_entries, recorded.lengths, given_states=True),
        gains=np.zeros(len(system.factor) * system.width),
        expansion=Tape.of(recorder.instructions(recorder.sources([variables]) & ~needed)),
        variables=indices(variables),
        order=indices([] if recorded.readings is None else recorded.readings.order),
    )
    link(chain)
    return chain


def copy_of(chain: Chain) -> Chain:
    """Another chain in the same state."""
    chain = deepcopy(chain)
    system = chain.model.packing.system
    system = system._replace(table=aligned(system.table))
    packing = chain.model.packing._replace(system=system)
    collapsed = Collapsed.of(chain.model.collapsed.system, len(system.noise))
    model = chain.model._replace(packing=packing, filtered=PackedFilter.for_system(system), collapsed=collapsed)
    return chain._replace(model=model)


@bare_kernel
def _density_at_weights(model: Model) -> float:
    if model.readings.df >= 0:
        run_forward(model.tape, model.values, model.adjoints)
        scores_from_weights(model.readings, model.values[model.readings.df])
    return marginal_density(model, True)


def move_to(model: Model, point: FloatArray) -> tuple[float, FloatArray]:
    """Put a chain at a point, with the weights that it has. Returns the marginal log density and its gradient."""
    size = len(point)
    model.values[:size] = point
    model.adjoints[:size] = 0
    return _density_at_weights(model), model.adjoints[:size].copy()
