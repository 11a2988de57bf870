"""``study``: every method on the same simulated records, many times over."""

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

from dyncal_pymc.data.scenarios import Scenario
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted, raise_warnings, require_count, require_probability
from dyncal_pymc.inference.methods import solve_one
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.size_limits import require_memory
from dyncal_pymc.studies.checkpoint import Checkpoint
from dyncal_pymc.studies.methods import Method, as_method, named
from dyncal_pymc.studies.result import Study, gather
from dyncal_pymc.studies.scoring import SCORES, score
from dyncal_pymc.studies.workers import run_tasks

type Source = Scenario | Callable[[np.random.Generator], Any]

_warmed: set[str] = set()


class _Task(NamedTuple):
    """One record, and the methods still to run on it, by their keys in the checkpoint."""

    source: Source
    entropy: tuple[int, ...]
    methods: dict[str, Method]
    prob: float
    burn_in: int


def _digest(*parts: Any) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:20]


def _simulate(source: Source, entropy: tuple[int, ...]) -> tuple[Data, np.ndarray]:
    rng = np.random.default_rng(entropy)
    made = source.simulate(rng) if isinstance(source, Scenario) else source(rng)
    data, truth = made if isinstance(made, tuple) and len(made) == 2 else (made, getattr(made, "true_x0", None))
    if not isinstance(data, Data) or truth is None or np.shape(truth) not in ((), (len(data.unknowns),)):
        raise DataError(
            "A scenario's function must return what dc.simulate does, or a Data and the truth of each of its unknowns."
        )
    return data, np.full(len(data.unknowns), truth, dtype=float)


def _run(task: _Task) -> dict[str, dict[str, Any]]:
    (data, truth), results = _simulate(task.source, task.entropy), dict[str, dict[str, Any]]()
    seed = int(np.random.SeedSequence([*task.entropy, 1]).generate_state(1)[0])
    for key, (spec, options) in task.methods.items():
        try:
            # A process's first fit by each method waits for imports and compilers, so it is done again to be timed.
            for _ in range(1 if (kind := f"{options.method} {options.x0_rule} {spec.extensions}") in _warmed else 2):
                start = time.perf_counter()
                table = solve_one(data, spec, replace(options, seed=seed), Progress(False))[0].table(task.prob)
                seconds = time.perf_counter() - start
                _warmed.add(kind)
        except DataError as error:
            results[key] = dict.fromkeys([*SCORES, "seconds"], np.nan) | {"missing": 1.0, "error": str(error)}
        else:
            results[key] = score(table[task.burn_in :], truth[task.burn_in :], task.prob) | {"seconds": seconds}
    return results


def study(
    scenarios: Source | Iterable[Source] | Mapping[str, Source],
    methods: Iterable[str | Spec] | Mapping[str, str | Spec | Mapping[str, Any]] = ("sir", "static"),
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
        scenarios: ``Scenario``s, or functions that take a NumPy generator and return either what ``simulate`` does
            or a ``Data`` and its unknowns' truth. A dict names them.
        methods: Names of methods, or a dict from a label to ``calibrate``'s arguments, ``spec`` among them.
        replicates: The number of records from each scenario.
        prob: The probability of the intervals.
        burn_in: How many of each record's first unknowns to leave out of the scores.
        seed: A record depends only on this, its scenario and its number.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler, to use instead.
        checkpoint: A file that keeps each result as it comes. Work that it holds is not done again.
        progress: Show a bar.

    >>> found = study(Scenario(runs=50), ["static"], replicates=4, workers=1)
    >>> found.dataset.ramse.dims
    ('scenario', 'estimator')
    """
    for name, (value, least) in {"replicates": (replicates, 1), "burn_in": (burn_in, 0), "seed": (seed, 0)}.items():
        require_count(name, value, least)
    require_probability("prob", prob)
    sources = named(scenarios, "scenarios")
    settings = {label: as_method(item) for label, item in named(methods, "methods").items()}
    require_memory(200 * replicates * len(sources) * len(settings), "So large a study", "Ask for fewer replicates.")
    # Priors and arrays do not show their whole contents in a repr.
    method_keys = [
        _digest(method, cloudpickle.dumps(method) if method[0].priors or np.ndim(method[1].weights) else "")
        for method in settings.values()
    ]
    saved, keys, tasks = Checkpoint(None if checkpoint is None else Path(checkpoint)), [], []

    for name, source in sources.items():
        if not (isinstance(source, Scenario) or callable(source)):
            raise DataError(f"The scenario {quoted(name)} must be a dc.Scenario or a function.")
        entropy = (int(seed), int(_digest(source if isinstance(source, Scenario) else name), 16))
        data, truth = _simulate(source, (*entropy, 0))
        if len(truth) <= burn_in:
            raise DataError(f"The scenario {quoted(name)} has no unknowns to score. Give it some, or lower burn_in.")
        # A function is known by what it makes, so that an edited one is not taken for the old.
        record = _digest(entropy, data.table.to_csv(), truth.tobytes(), prob, burn_in, version("dyncal-pymc"))
        for replicate in range(replicates):
            keys.append([f"{record} {replicate} {key}" for key in method_keys])
            if wanted := {key: m for key, m in zip(keys[-1], settings.values(), strict=True) if key not in saved.done}:
                tasks.append(_Task(source, (*entropy, replicate), wanted, prob, burn_in))

    with (
        Progress(progress).stage("Running the study", len(tasks)) as advance,
        closing(run_tasks(_run, tasks, workers, scheduler)) as results,
    ):
        for result in results:
            saved.add(result)
            advance(1)
    records = [[saved.done[key] for key in row] for row in keys]
    described = {label: repr(method) for label, method in settings.items()}
    found = gather(records, sources, described, {"prob": prob, "burn_in": burn_in, "seed": seed})
    raise_warnings(found.warnings)
    return found
