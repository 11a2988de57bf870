"""``RecordedModel``: a model and one record, with every number that the sampler needs as a slot on a tape.

The first slots are the *point*: the free variables, transformed to the whole real line and laid end to end.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray, Tensor
from dyncal_pymc.backend.tape_from_graph import NotRecordedError, Slots
from dyncal_pymc.backend.tape_recorder import Recorder
from dyncal_pymc.inference.gibbs.model_graph import ModelGraph
from dyncal_pymc.model.assembly.stack import Stack
from dyncal_pymc.model.model_inputs import ModelInputs
from dyncal_pymc.model.parameters import ReadingWeights, RunWeights
from dyncal_pymc.model.x0_prior import UnknownsPrior
from dyncal_pymc.statespace.linear_system import LinearSystem, bands
from dyncal_pymc.statespace.packed_system import can_be_packed

# From this many instruments on, the chain holds their shared walk. For fewer, one filter of all their states costs
# little more, and mixes better.
LEAST_TO_HOLD = 3

_graphs: dict[str, ModelGraph] = {}


class WeightedReadings(NamedTuple):
    """The ``name`` of the readings' weights, the slot of their degrees of freedom, and their first values.

    ``order`` is the reading at each place in the filter's order.
    """

    name: str
    df: int
    first: FloatArray
    order: IntArray


class WeightedRuns(NamedTuple):
    """The ``name`` of the runs' weights, each run's first step and whether it is exempt, and its effect's states."""

    name: str
    law: RunWeights
    step: IntArray
    is_exempt: BoolArray
    states: IntArray


class SharedWalk(NamedTuple):
    """Slots of a step's ``variance``, shaped (moment, part); each reading's moment; and slots of its loadings."""

    variance: IntArray
    moment: IntArray
    loading: IntArray


@dataclass(frozen=True, eq=False)
class RecordedModel:
    """Readings, steps and states are in the filter's order.

    Attributes:
        recorder: The tape so far.
        start, jitter: For each entry of the point, where chains start and how far apart.
        lengths: For each entry, that of its variable.
        log_prior: Of the point, with its Jacobian.
        own_variance, extra_variance: By reading: the part of its noise that a weight divides, and the rest.
        system: That of a record whose weights are all one.
        variables: What a draw keeps, by name.
        shared: The walk that the instruments share, if the chain holds it. The system then lacks those states.
    """

    recorder: Recorder
    start: FloatArray
    jitter: FloatArray
    lengths: IntArray
    log_prior: int
    own_variance: IntArray
    extra_variance: IntArray
    system: LinearSystem
    variables: dict[str, IntArray]
    readings: WeightedReadings | None
    runs: WeightedRuns | None
    shared: SharedWalk | None

    @property
    def shared_slots(self) -> list[IntArray]:
        return [] if self.shared is None else [self.shared.variance, self.shared.loading]

    @classmethod
    def of(cls, inputs: ModelInputs, unknowns: UnknownsPrior | None, reusable: bool) -> Self:
        """A ``reusable`` graph is built once for all the records of its structure."""
        stack = inputs.stack
        holds_walk = stack is not None and stack.shares_only_walks and len(stack.members) >= LEAST_TO_HOLD
        if stack is not None and holds_walk:
            inputs = replace(inputs, stack=stack.end_to_end())
        given: dict[Tensor, np.ndarray | Slots]
        if reusable:
            if inputs.structure not in _graphs:
                _graphs[inputs.structure] = ModelGraph.of(inputs, None)
            graph = _graphs[inputs.structure]
            given = {each: np.asarray(inputs.value(each.name), each.dtype) for each in graph.data}
        else:
            graph = ModelGraph.of(inputs, unknowns)
            given = {each: each.get_value() for each in graph.data}

        starts = graph.starts.evaluate(given)
        sizes = [start.size for start in starts]
        recorder = Recorder(sum(sizes))
        pieces = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        for value, piece, start in zip(graph.values, pieces, starts, strict=True):
            given[value] = Slots(piece.reshape(start.shape))
        log_prior, own, extra, *rest = graph.formula.record(recorder, given)
        fields = len(LinearSystem._fields)
        system = LinearSystem(*rest[:fields])
        system = system._replace(step=recorder.values()[system.step].astype(np.int64))
        if not can_be_packed(system) or not recorder.is_constant()[system.start].all():
            raise NotRecordedError("a block of more than two states, or a first state that is sampled")
        shared = None
        if stack is not None and holds_walk:
            system, shared = _without_shared_states(system, stack)

        order = inputs.arrays.get("reading_order", np.arange(len(system.y)))
        variables = dict(zip(graph.names, rest[fields:], strict=True))
        return cls(
            recorder=recorder,
            start=np.concatenate([start.ravel() for start in starts]),
            jitter=np.repeat(list(graph.jitter.values()), sizes),
            lengths=np.repeat(sizes, sizes),
            log_prior=int(log_prior),
            own_variance=np.broadcast_to(own, len(order))[order],
            extra_variance=np.broadcast_to(extra, len(order))[order],
            system=system,
            variables=variables,
            readings=_weighted_readings(inputs, variables, order),
            runs=_weighted_runs(inputs, holds_walk),
            shared=shared,
        )


def _without_shared_states(system: LinearSystem, stack: Stack) -> tuple[LinearSystem, SharedWalk]:
    """For the instruments end to end, whose transition covers every state."""
    assert stack.merged is not None
    is_shared = stack.model.states_in_scope("shared")
    # Of the steps at one moment, the first has the whole of the shared variance.
    _, first, moment = np.unique(stack.merged.moments, return_index=True, return_inverse=True)
    walk = SharedWalk(
        variance=system.drift[stack.merged.step_order[first]][:, is_shared],
        moment=moment[stack.merged.step_place][system.step],
        loading=system.design[:, is_shared],
    )
    transition, drift_cov = bands(system)
    own = system._replace(
        design=system.design[:, ~is_shared],
        drift=system.drift[:, ~is_shared],
        start=system.start[~is_shared],
        transition=transition[:, ~is_shared],
        drift_cov=drift_cov[:, ~is_shared] if drift_cov.size else drift_cov,
    )
    return own, walk


def _weighted_readings(inputs: ModelInputs, variables: dict[str, IntArray], order: IntArray) -> WeightedReadings | None:
    for name, parameter in inputs.state_space.parameters.items():
        if isinstance(law := parameter.weights, ReadingWeights):
            return WeightedReadings(name, int(variables[law.df]), inputs.arrays[law.first][order], order)
    return None


def _weighted_runs(inputs: ModelInputs, holds_walk: bool) -> WeightedRuns | None:
    model = inputs.state_space
    merged = None if inputs.stack is None else inputs.stack.merged
    for name, parameter in model.parameters.items():
        if isinstance(law := parameter.weights, RunWeights):
            steps = np.flatnonzero(model.arrays["new_run"])
            is_exempt = model.arrays[law.exempt][steps] > 0
            states = np.zeros(model.size, dtype=bool)
            states[model.places[law.block]] = True
            if merged is not None:
                steps = merged.step_place[steps]
                states = states[merged.source]
            if holds_walk:
                states = states[~model.states_in_scope("shared")]
            return WeightedRuns(name, law, steps, is_exempt, np.flatnonzero(states))
    return None
