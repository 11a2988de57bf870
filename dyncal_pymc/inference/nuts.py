"""The two methods that sample by NUTS: in two stages, or everything at once."""

from dataclasses import replace

from dyncal_pymc.backend.compiled_density import Density
from dyncal_pymc.diagnostics.convergence import NUISANCES
from dyncal_pymc.diagnostics.flags import flag_unknowns
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.inference.density_cache import density_from
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.reading_unknowns import SecondStage, paths_of, second_stage
from dyncal_pymc.inference.sampler import Chains, sample
from dyncal_pymc.inversion.pilot import SamplerGuide, guide_from
from dyncal_pymc.inversion.prior_pull import NOTABLE, observed_pull
from dyncal_pymc.inversion.second_stage import belief_of
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.recipe import recipe_of
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.posterior import Posterior

UNKNOWNS = ("x0", "x0_mean", "x0_sd", "track_sd")
# The unknowns, and the variables that only build them.
WORKINGS = ("x0", "log10_x0", "x0_first", "track_steps")


def _density(problem: Problem, units: Units, guide: SamplerGuide | None) -> Density:
    if guide is None and not problem.spec.priors:
        return density_from(recipe_of(problem, units, arrange(problem)))
    from dyncal_pymc.backend.pytensor_graph import density_of
    from dyncal_pymc.model.build import assemble

    return density_of(lambda: assemble(problem, units, guide))


def _sample(problem: Problem, guide: SamplerGuide | None, options: Options, progress: Progress) -> Chains:
    """Chains with our own variables standardised. A user's priors are in the user's units, so they need those."""
    units = problem.units if problem.spec.priors else problem.units.bare
    label = "Sampling the instrument" if guide is None else "Sampling the joint model"
    chains = sample(_density(problem, units, guide), options, progress, label, nuisances=NUISANCES)
    variables = {name: units.inward(name, draws) for name, draws in chains.variables.items()}
    for name in ("noise_var", "drift_var"):
        if name in variables and (variables[name] < 0).any():
            raise DataError(f'priors["{name}"] allows negative variances. Use one that does not, such as HalfNormal.')
    return chains._replace(variables=variables)


def _two_stages(problem: Problem, options: Options, progress: Progress) -> tuple[Chains, SecondStage]:
    chains = _sample(problem, None, options, progress)
    return chains, second_stage(problem, chains.variables, options, progress)


def two_stage(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[str]]:
    """NUTS on the variances from the standards alone, and then the unknowns."""
    if own := [name for name in UNKNOWNS if name in problem.spec.priors]:
        raise DataError(
            f'method="nuts" draws the unknowns outside PyMC, and cannot use priors["{own[0]}"]. '
            'Use method="joint", or Spec(x0_prior=(mean, sd)).'
        )
    return _judged(*_two_stages(problem, options, progress))


def _judged(chains: Chains, stage: SecondStage) -> tuple[Posterior, list[str]]:
    draws, thinned = stage.draws(chains.variables, chains.statistics)
    verdict = chains.verdict.including(draws.variables, NUISANCES)
    return replace(draws, diagnostics=verdict.diagnostics), verdict.warnings + thinned


def joint(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[str]]:
    """NUTS on the variances and the unknowns together. A two-stage fit comes first, to guide it and to judge it."""
    if not options.smooth:
        raise DataError(
            'method="joint" uses every reading at once, so it cannot filter. Use method="nuts" or smooth=True.'
        )
    standard = replace(problem, unknowns=problem.unknowns.with_fixed_prior())
    alone, stage = _two_stages(standard, options, progress)
    if not len(stage.problem.rows):
        return _judged(alone, stage)

    problem = replace(stage.problem, unknowns=replace(stage.problem.unknowns, prior=problem.unknowns.prior))
    guide = guide_from(problem, stage.values)
    chains = _sample(problem, guide, options, progress)
    diagnostics = chains.verdict.diagnostics
    warnings = chains.verdict.warnings
    x0 = chains.variables["x0"].reshape(-1, len(problem.rows))
    others = {name: draws for name, draws in chains.variables.items() if name not in WORKINGS}
    paths = paths_of(problem, others, options, x0)
    pull = observed_pull(stage.values.belief, belief_of(paths, problem.unknowns), guide.guess, problem.unknowns)
    if pull > NOTABLE and len(problem.rows) > 1:
        learnt = "" if problem.unknowns.pooled else ', or Spec(x0_prior="learnt")'
        warnings.append(
            f"The unknowns have pulled the curve {pull:.1f} sd away from where the standards put it, which biases them "
            f'all. Use method="nuts" (--method nuts){learnt}.'
        )
    flags = flag_unknowns(problem, stage.values, stage.paths, x0)
    if problem.unknowns.direction == 0 and (split := sum("ambiguous" in flag for flag in flags)):
        warnings.append(
            f"NUTS seldom crosses between two separate roots, and {counted(split, 'unknown')} here may have them. "
            'Use method="nuts", which weighs both exactly, or choose a branch.'
        )
    return Posterior(problem, others, chains.statistics, x0, paths, stage.paths, flags, diagnostics), warnings
