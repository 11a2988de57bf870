"""Several instruments in two stages: NUTS on all their standards at once, and then each one's unknowns."""

from dataclasses import asdict, replace

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference import two_stages
from dyncal_pymc.inference.nuts_run import Target
from dyncal_pymc.inference.sampler import sample
from dyncal_pymc.inference.two_stages import paths_of, read_on, thinning_warnings
from dyncal_pymc.inversion.curve_paths import CurvePaths, draws_in_a_block
from dyncal_pymc.inversion.shared_paths import SharedCurvePaths, SharedStates
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.pymc_model.model_inputs import fleet_inputs
from dyncal_pymc.results.draws import thinning
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import flattened
from dyncal_pymc.standardising.fleet import APART, Fleet


def together(fleet: Fleet, options: Options, progress: Progress) -> FitResults:
    """Sample the instruments' pooled parameters, and read every unknown."""
    if options.method != "nuts":
        raise DataError(f'method="{options.method}" cannot pool several instruments. Use method="nuts". {APART}')
    if fleet.spec.shared_drift and not options.smooth:
        raise DataError("Shared drift needs smooth=True. For values from earlier standards alone, use fit.predict.")
    first = next(iter(fleet.problems.values()))
    inputs = fleet_inputs(fleet)
    chains = sample(Target(inputs), options, progress, "Sampling the instruments", first.nuisances)
    chains = chains.without(first.unsaved_vars)

    unknowns = sum(len(problem.rows) for problem in fleet.problems.values())
    kept = thinning(options.chains, options.draws, unknowns, two_stages.MOST_VALUES)
    statistics = {name: values[:, kept] for name, values in chains.statistics.items()}
    thinned = {name: np.ascontiguousarray(draws[:, kept]) for name, draws in chains.variables.items()}
    variables = first.standardised_draws(thinned, inputs.units)

    posteriors = {}
    for member, (name, paths) in enumerate(member_paths(fleet, variables, options).items()):
        stage = read_on(fleet.problems[name], paths, progress)
        posterior, _ = stage.draws(fleet.stack.own_share(variables, member), statistics)
        posteriors[name] = replace(posterior, diagnostics=chains.verdict.diagnostics)
    held = variables["noise_var"][..., 0].size
    warnings = chains.verdict.warnings + thinning_warnings(unknowns, held, options.chains * options.draws)
    return FitResults(fleet.data, fleet.spec, asdict(options), warnings, posteriors, variables)


def member_paths(fleet: Fleet, variables: dict[str, FloatArray], options: Options) -> dict[str, CurvePaths]:
    """Return each instrument's paths, for the variables of all."""
    paths = {}
    for member, (name, problem) in enumerate(fleet.problems.items()):
        own_options = replace(options, seed=options.stream(f"instrument {member}"))
        paths[name] = paths_of(problem, fleet.stack.own_share(variables, member), own_options)
    if fleet.stack.merged is None:
        return paths

    shared = _shared_states(fleet, variables, options)
    # The instruments must have the same blocks of draws, to get the same shared path between the steps.
    block = min(own.block for own in paths.values())
    for member, (name, own) in enumerate(paths.items()):
        paths[name] = SharedCurvePaths(
            state_space=own.state_space,
            parameters=own.parameters,
            smooth=True,
            seed=own.seed,
            block=block,
            shared=shared,
            picks=np.arange(len(own)),
            member=member,
            offset=fleet.offsets[member],
        )
    return paths


def _shared_states(fleet: Fleet, variables: dict[str, FloatArray], options: Options) -> SharedStates:
    stack = fleet.stack
    assert stack.merged is not None
    parameters = flattened({name: variables[name] for name in stack.model.parameters})
    times = [
        problem.unknowns.time + offset for problem, offset in zip(fleet.problems.values(), fleet.offsets, strict=True)
    ]
    block = draws_in_a_block(len(stack.merged.moments) * len(stack.merged.source))
    return SharedStates(stack, parameters, np.unique(np.concatenate(times)), options.stream("shared"), block)
