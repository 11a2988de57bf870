"""Several instruments in two stages: NUTS on all their standards at once, and then each one's unknowns."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.convergence import NUISANCES
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference import reading_unknowns as second_stage
from dyncal_pymc.inference.density_cache import density_from
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.sampler import sample
from dyncal_pymc.inversion.curve_paths import CurvePaths, draws_in_a_block
from dyncal_pymc.model.fleet import APART, Fleet
from dyncal_pymc.model.recipe import fleet_recipe
from dyncal_pymc.model.stack import SharedCurvePaths, own_share
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_contents import FitContents
from dyncal_pymc.results.posterior import flattened
from dyncal_pymc.results.quantiles import thinning


def member_paths(fleet: Fleet, variables: dict[str, FloatArray], options: Options) -> dict[str, CurvePaths]:
    """Each instrument's paths, for the variables of all."""
    stack, found = fleet.stack, {}
    for member, (name, problem) in enumerate(fleet.problems.items()):
        own = replace(options, seed=options.stream(f"instrument {member}"))
        found[name] = second_stage.paths_of(
            problem, own_share(stack, variables, member), own, None, fleet.state_spaces[member]
        )
    if not fleet.spec.shared_drift:
        return found
    unknowns = fleet.data.unknowns
    moments = np.unique(
        np.concatenate(
            [p.unknowns.time + offset for p, offset in zip(fleet.problems.values(), fleet.offsets, strict=True)]
        )
    )
    block = draws_in_a_block(stack.moved.size + stack.terms * len(unknowns))
    common: dict[str, Any] = {
        "stack": stack,
        "everyone": flattened(variables),
        "moments": moments,
        "common_seed": options.stream("shared"),
    }
    return {
        name: SharedCurvePaths(
            own.state_space, own.parameters, True, own.seed, block, member=k, offset=fleet.offsets[k], **common
        )
        for k, (name, own) in enumerate(found.items())
    }


def together(fleet: Fleet, options: Options, progress: Progress) -> FitContents:
    """Sample the instruments' pooled variances, and read every unknown."""
    if options.method != "nuts":
        raise DataError(f'method="{options.method}" cannot pool several instruments. Use method="nuts". {APART}')
    if fleet.spec.shared_drift and not options.smooth:
        raise DataError("Shared drift needs smooth=True. For values from earlier standards alone, use fit.predict.")
    units = next(iter(fleet.problems.values())).units.bare
    chains = sample(
        density_from(fleet_recipe(fleet)), options, progress, "Sampling the instruments", nuisances=NUISANCES
    )
    diagnostics = chains.verdict.diagnostics
    warnings = chains.verdict.warnings
    unknowns = sum(len(problem.rows) for problem in fleet.problems.values())
    kept = thinning(options.chains, options.draws, unknowns, second_stage.MOST_VALUES)
    variables = {name: units.inward(name, draws[:, kept]) for name, draws in chains.variables.items()}
    statistics, members = {name: values[:, kept] for name, values in chains.statistics.items()}, {}
    for member, (name, paths) in enumerate(member_paths(fleet, variables, options).items()):
        stage = second_stage.read_on(fleet.problems[name], paths, progress)
        draws = stage.draws(own_share(fleet.stack, variables, member), statistics)[0]
        members[name] = replace(draws, diagnostics=diagnostics)
    warnings += second_stage.thinned(unknowns, variables["noise_var"][..., 0].size, options.chains * options.draws)
    return FitContents(fleet.data, fleet.spec, asdict(options), warnings, members, variables)
