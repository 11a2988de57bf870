"""``study``: every method on the same simulated records, many times over.

One task simulates one record and scores every method on it. Its random numbers depend only on the seed, its scenario
and its replicate's number, so tasks can run in any order, on any machine, or in a later run from a checkpoint.
"""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.laboratory.scenario import LabRecord, LabScenario
from dyncal_pymc.data.scenarios import Scenario
from dyncal_pymc.data.simulation import SimulatedData
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted, require_count, require_probability
from dyncal_pymc.findings import raise_warnings
from dyncal_pymc.inference.methods import solve_one
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.model import AUTO
from dyncal_pymc.progress import Progress
from dyncal_pymc.size_limits import require_memory
from dyncal_pymc.studies.checkpoint import Checkpoint, Scores
from dyncal_pymc.studies.methods import Method, OwnMethod, Settings, as_any_method, by_name
from dyncal_pymc.studies.study_result import SCORES, Study, score, summarize_study
from dyncal_pymc.studies.workers import run_tasks

type Source = Scenario | LabScenario | Callable[[np.random.Generator], Any]

# The kinds of fit that this process has made already.
_warmed: set[str] = set()


class _Task(NamedTuple):
    """One record, and the methods to run on it, each with its key in the checkpoint."""

    source: Source
    entropy: tuple[int, ...]
    methods: list[tuple[str, Method | OwnMethod]]
    prob: float
    burn_in: int


def _digest(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:20]


def _method_key(method: Method | OwnMethod) -> str:
    if isinstance(method, OwnMethod):
        return _digest(method.digest())
    spec, options = method
    # Priors and arrays do not show their whole contents in a repr.
    if spec.priors or np.ndim(options.weights) > 0:
        return _digest(method, cloudpickle.dumps(method))
    return _digest(method, "")


def _simulate(source: Source, entropy: tuple[int, ...]) -> tuple[Data, FloatArray]:
    """Return a record, and the truth of each of its unknowns."""
    rng = np.random.default_rng(entropy)
    made = source.simulate(rng) if isinstance(source, Scenario | LabScenario) else source(rng)
    if isinstance(made, tuple) and len(made) == 2:
        data, truth = made
    else:
        data = made
        truth = getattr(made, "true_x0", None)
    if not isinstance(data, Data) or truth is None or np.shape(truth) not in ((), (len(data.unknowns),)):
        raise DataError(
            "A scenario's function must return what dc.simulate does, or a Data and the truth of each of its unknowns."
        )
    return data, np.full(len(data.unknowns), truth, dtype=float)


def _kind_of(method: Method | OwnMethod) -> str:
    if isinstance(method, OwnMethod):
        return repr(method)
    spec, options = method
    return f"{options.method} {options.x0_rule} {spec.extensions}"


def _timed_fit(data: Data, method: Method | OwnMethod, prob: float, seed: int) -> tuple[pd.DataFrame, float]:
    """Return the table of unknowns, and the seconds that it took."""

    def fit() -> pd.DataFrame:
        if isinstance(method, OwnMethod):
            return method.table(data, prob, seed)
        spec, options = method
        estimate, _ = solve_one(data, _spec_for(data, spec), replace(options, seed=seed), Progress(False))
        return estimate.table(prob)

    kind = _kind_of(method)
    if kind not in _warmed:
        # A process's first fit of each kind waits for imports and compilers, so it is not the one to time.
        fit()
        _warmed.add(kind)
    start = time.perf_counter()
    table = fit()
    return table, time.perf_counter() - start


def _spec_for(data: Data, spec: Spec) -> Spec:
    """The paper's records get the paper's model. A laboratory knows its own curve, unless that is to be chosen."""
    if isinstance(data, LabRecord):
        return spec if spec.curve == AUTO else replace(spec, curve=data.curve, log_x=data.log_axes, log_y=data.log_axes)
    return spec.paper_if_plain() if isinstance(data, SimulatedData) else spec


def _scores(data: Data, table: pd.DataFrame, truth: FloatArray, task: _Task) -> Scores:
    is_scored = np.arange(len(truth)) >= task.burn_in
    if isinstance(data, LabRecord):
        # Laboratories differ in their units, so each unknown is measured in its own width on a known curve.
        table = table[["estimate", "lower", "upper"]].div(data.known_width, axis=0)
        truth = truth / data.known_width
        # A clipped reading sets no bound on one side, so it has no width or error to score.
        is_scored &= ~data.clipped
    return score(table[is_scored], truth[is_scored], task.prob)


def _run(task: _Task) -> dict[str, Scores]:
    data, truth = _simulate(task.source, task.entropy)
    # The fits' random numbers are independent of the record's.
    seed = int(np.random.SeedSequence([*task.entropy, 1]).generate_state(1)[0])
    results: dict[str, Scores] = {}
    for key, method in task.methods:
        try:
            table, seconds = _timed_fit(data, method, task.prob, seed)
        except DataError as error:
            results[key] = dict.fromkeys([*SCORES, "seconds"], np.nan) | {"missing": 1.0, "error": str(error)}
        else:
            results[key] = _scores(data, table, truth, task) | {"seconds": seconds}
    return results


def _scenario_tasks(
    name: str,
    source: Source,
    methods: list[tuple[str, Method | OwnMethod]],
    replicates: int,
    prob: float,
    burn_in: int,
    seed: int,
) -> list[_Task]:
    """Return a task for each replicate of a scenario. ``methods`` pairs each with its key."""
    if not (isinstance(source, Scenario | LabScenario) or callable(source)):
        raise DataError(f"The scenario {quoted(name)} must be a dc.Scenario or a function.")
    identity = source if isinstance(source, Scenario | LabScenario) else name
    entropy = (int(seed), int(_digest(identity), 16))
    data, truth = _simulate(source, (*entropy, 0))
    if len(truth) <= burn_in:
        raise DataError(f"The scenario {quoted(name)} has no unknowns to score. Give it some, or lower burn_in.")
    # A function is known by what it makes, so that an edited one is not taken for the old.
    record_key = _digest(entropy, data.table.to_csv(), truth.tobytes(), prob, burn_in, version("dyncal-pymc"))

    tasks = []
    for replicate in range(replicates):
        keyed = [(f"{record_key} {replicate} {method_key}", method) for method_key, method in methods]
        tasks.append(_Task(source, (*entropy, replicate), keyed, prob, burn_in))
    return tasks


def _unfinished(tasks: list[_Task], saved: Checkpoint) -> list[_Task]:
    """Return the tasks with only those methods that the checkpoint lacks. Two labels for one method make one fit."""
    unfinished = []
    for task in tasks:
        lacking = {key: method for key, method in task.methods if key not in saved.done}
        if lacking:
            unfinished.append(task._replace(methods=list(lacking.items())))
    return unfinished


def study(
    scenarios: Source | Iterable[Source] | Mapping[str, Source],
    methods: Iterable[Settings] | Mapping[str, Settings] = ("sir", "static"),
    *,
    replicates: int = 100,
    prob: float = 0.95,
    burn_in: int = 0,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Score methods against the truth on simulated records. Each sees the same ones.

    Args:
        scenarios: ``Scenario`` objects, realistic laboratories, or functions that take a NumPy generator and return
            either what ``simulate`` does or a ``Data`` and its unknowns' truth. A dict names them.
        methods: Names of methods, or a dict from a label to ``calibrate``'s arguments, ``spec`` among them.
            A method may also be your own function, which takes a ``Data`` and returns a table with ``estimate``,
            ``lower`` and ``upper`` for each row of ``data.unknowns``. It is given ``prob`` and ``seed`` if it has
            arguments of those names.
        replicates: The number of records from each scenario.
        prob: The probability of the intervals.
        burn_in: How many of each record's first unknowns to leave out of the scores.
        seed: A record depends only on this, its scenario and its number.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler, to use instead.
        checkpoint: A file that keeps each result as it comes. Saved results are not computed again.
        progress: Show a bar.

    >>> found = study(Scenario(runs=50), ["static"], replicates=4, workers=1)
    >>> found.dataset.ramse.dims
    ('scenario', 'estimator')
    """
    require_count("replicates", replicates, 1)
    require_count("burn_in", burn_in, 0)
    require_count("seed", seed, 0)
    require_probability("prob", prob)
    sources = by_name(scenarios, "scenarios")
    settings = {label: as_any_method(item) for label, item in by_name(methods, "methods").items()}
    require_memory(200 * replicates * len(sources) * len(settings), "A study of this size", "Ask for fewer replicates.")

    keyed_methods = [(_method_key(method), method) for method in settings.values()]
    saved = Checkpoint(None if checkpoint is None else Path(checkpoint))
    tasks = []
    for name, source in sources.items():
        tasks += _scenario_tasks(name, source, keyed_methods, replicates, prob, burn_in, seed)

    unfinished = _unfinished(tasks, saved)
    with (
        Progress(progress).stage("Running the study", len(unfinished)) as advance,
        closing(run_tasks(_run, unfinished, workers, scheduler)) as finished,
    ):
        for result in finished:
            saved.add(result)
            advance(1)

    results = [[saved.done[key] for key, _ in task.methods] for task in tasks]
    descriptions = {label: repr(method) for label, method in settings.items()}
    found = summarize_study(results, sources, descriptions, {"prob": prob, "burn_in": burn_in, "seed": seed})
    raise_warnings(found.findings)
    return found
