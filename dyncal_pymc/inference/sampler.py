"""NUTS on a model, run again where a careful user would run it again.

Chains that diverge are run again with smaller steps. Chains that have not mixed are run as long again, and every other
draw of the whole is kept. Neither is done where long paths or many variables would make it slow, nor where the longest
run would still be too short. The last draws are returned with their verdict, whatever that is.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE, MOST_USEFUL_ACCEPT, Verdict, judge_chains, more_careful
from dyncal_pymc.inference.nuts_run import NutsSettings, Sampler, Tally, Target, Trace
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.threads import thread_count

# With few variables, tuning can learn all their correlations, which nearly doubles the effective draws.
FEW_VARIABLES = 20
# A run is not made longer if it holds more numbers than this already.
MANY_VALUES = 2**24
# In leapfrog steps a draw.
LONG_PATHS = 100
# The longest run, in first runs.
LONGEST = 8


class Chains(NamedTuple):
    """Variables and the sampler's statistics by name, each shaped (chain, draw, ...), and whether they converged."""

    variables: dict[str, FloatArray]
    statistics: dict[str, np.ndarray]
    verdict: Verdict

    def without(self, names: Collection[str]) -> "Chains":
        return self._replace(variables={name: draws for name, draws in self.variables.items() if name not in names})


def sample(target: Target, options: Options, progress: Progress, label: str, nuisances: Collection[str] = ()) -> Chains:
    """Sample every variable. The draws depend on the seed and the label, and not on the number of cores.

    The variables named in ``nuisances`` are returned, but left out of the verdict.
    """
    # SIR and least squares are spared the import of PyMC.
    from dyncal_pymc.inference.samplers import sampler_for

    sampler = sampler_for(options.sampler, target)
    trace, settings = _run_carefully(sampler, _first_settings(sampler, options, label), progress, label)
    verdict = judge_chains(trace.variables, trace.statistics, settings.target_accept, nuisances)
    length = 1
    while _longer_would_mend(verdict, length) and _longer_is_quick(trace, length):
        settings = settings._replace(draws=length * options.draws, seed=options.stream(f"{label} {length}"))
        later, settings = _run_carefully(sampler, settings, progress, f"{label}, for longer")
        trace = _thinned(_joined(trace, _thinned(later, length)), 2)
        verdict = judge_chains(trace.variables, trace.statistics, settings.target_accept, nuisances)
        length *= 2
    return Chains(trace.variables, trace.statistics, verdict)


def _run_carefully(
    sampler: Sampler, settings: NutsSettings, progress: Progress, label: str
) -> tuple[Trace, NutsSettings]:
    """Return a run that did not diverge, or else one with steps as small as are of use; and its settings."""
    stage = label
    while True:
        may_shorten = settings.target_accept <= MOST_USEFUL_ACCEPT
        trace = _run(sampler, settings, progress, stage, may_give_up=may_shorten)
        if trace is not None and not (may_shorten and trace.statistics["diverging"].any() and _has_short_paths(trace)):
            return trace, settings
        settings = settings._replace(target_accept=more_careful(settings.target_accept))
        stage = f"{label}, with smaller steps"


def _joined(earlier: Trace, later: Trace) -> Trace:
    """Return each earlier chain followed by a later one. R-hat splits a chain in two, and so still compares all."""

    def joined(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: np.concatenate([first[name], second[name]], axis=1) for name in first}

    return Trace(joined(earlier.variables, later.variables), joined(earlier.statistics, later.statistics))


def _has_short_paths(trace: Trace) -> bool:
    return bool(trace.statistics["n_steps"].mean() <= LONG_PATHS)


def _longer_is_quick(trace: Trace, length: int) -> bool:
    values = sum(draws.size for draws in trace.variables.values())
    return _has_short_paths(trace) and length * values <= MANY_VALUES


def _longer_would_mend(verdict: Verdict, length: int) -> bool:
    """Few draws cannot be cleared of every doubt, however well they mix. They can be kept from failing outright."""
    if verdict.draws >= 8 * LEAST_SIZE:
        # A first run's effective size is too rough to give up on.
        is_hopeless = length > 1 and verdict.diagnostics["effective_size"] * LONGEST / length < LEAST_SIZE
        is_mendable = bool(verdict.warnings) and not is_hopeless
    else:
        has_failed = any(warning.flag for warning in verdict.warnings)
        is_mendable = verdict.draws >= LEAST_SIZE and has_failed
    # A divergence that smaller steps have not cured stays in the verdict.
    return is_mendable and length < LONGEST and not verdict.divergences


def _first_settings(sampler: Sampler, options: Options, label: str) -> NutsSettings:
    return NutsSettings(
        seed=options.stream(label),
        tune=options.tune,
        draws=options.draws,
        chains=options.chains,
        cores=min(thread_count(), options.chains),
        target_accept=options.target_accept,
        full_mass_matrix=sampler.size <= FEW_VARIABLES,
    )


def _run(sampler: Sampler, settings: NutsSettings, progress: Progress, label: str, may_give_up: bool) -> Trace | None:
    """Return one attempt. If it may give up, None as soon as it is clear that the chains must be run again."""
    shown = 0
    with progress.stage(label, settings.chains * (settings.tune + settings.draws)) as advance:

        def keep_going(tally: Tally) -> bool:
            nonlocal shown
            advance(tally.draws - shown)
            shown = tally.draws
            short_paths = tally.steps < tally.draws * LONG_PATHS / 2
            return not (may_give_up and tally.diverged and short_paths)

        return sampler.run(settings, keep_going)


def _thinned(trace: Trace, stride: int) -> Trace:
    """Return every ``stride``-th draw. A divergence counts even if its draw is thinned away."""
    statistics = {name: values[:, ::stride] for name, values in trace.statistics.items()}
    diverging = trace.statistics["diverging"]
    statistics["diverging"] = diverging.reshape(len(diverging), -1, stride).any(axis=2)
    variables = {name: np.ascontiguousarray(draws[:, ::stride]) for name, draws in trace.variables.items()}
    return Trace(variables, statistics)
