"""The two methods that sample by NUTS: in two stages, or everything at once.

``two_stage`` samples the instrument's parameters from the standards alone, and then reads the unknowns on the curves
that those give. ``joint`` samples the unknowns too, so their readings and priors also bear on the curve.
"""

from dataclasses import replace

import numpy as np

from dyncal_pymc.diagnostics.flags import flag_unknowns
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.inference.nuts_run import Target
from dyncal_pymc.inference.sampler import Chains, sample
from dyncal_pymc.inference.two_stages import SecondStage, paths_of, second_stage
from dyncal_pymc.inversion.curve_moments import curve_moments
from dyncal_pymc.inversion.joint_start import NOTABLE, guide_from, observed_pull
from dyncal_pymc.inversion.second_stage import with_sampled_values
from dyncal_pymc.model.parameters import Unit
from dyncal_pymc.model.record.unknowns import SamplerGuide
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.pymc_model.model_inputs import first_stage_inputs, inputs_of
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.standardising.problem import Problem

# The variables that the second stage draws, for which a user's prior needs the joint model.
OF_THE_UNKNOWNS = ("x0", "x0_mean", "x0_sd", "track_sd")
# The unknowns, and the variables that only build them.
WORKINGS = ("x0", "log10_x0", "x0_first", "track_steps")


def two_stage(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[Finding]]:
    """NUTS on the instrument's parameters from the standards alone, and then the unknowns."""
    for name in OF_THE_UNKNOWNS:
        if name in problem.spec.priors:
            raise DataError(
                f'method="nuts" draws the unknowns outside PyMC, and cannot use priors["{name}"]. '
                'Use method="joint", or Spec(x0_prior=(mean, sd)).'
            )
    chains = _sample(problem, None, options, progress)
    return _judged(chains, second_stage(problem, chains.variables, options, progress))


def joint(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[Finding]]:
    """NUTS on the parameters and the unknowns together. A two-stage fit comes first, to guide it and to judge it."""
    if not options.smooth:
        raise DataError(
            'method="joint" uses every reading at once, so it cannot be limited to earlier standards (smooth=False). '
            'Use method="nuts" or smooth=True.'
        )
    with_fixed_prior = replace(problem, unknowns=problem.unknowns.with_fixed_prior())
    alone = _sample(with_fixed_prior, None, options, progress)
    stage = second_stage(with_fixed_prior, alone.variables, options, progress)
    is_free = ~stage.problem.is_monitored
    if not is_free.any():
        return _judged(alone, stage)

    problem = replace(stage.problem, unknowns=replace(stage.problem.unknowns, prior=problem.unknowns.prior))
    guide = guide_from(problem, stage.values)
    free = problem.keeping(is_free)
    chains = _sample(free, guide_from(free, stage.values.take(is_free)), options, progress)
    variables = {name: draws for name, draws in chains.variables.items() if name not in WORKINGS}
    x0 = np.zeros((options.chains * options.draws, len(problem.rows)))
    x0[:, is_free] = chains.variables["x0"].reshape(len(x0), -1)
    x0 = with_sampled_values(paths_of(problem, variables, options).equations(), problem.unknowns, x0)
    paths = paths_of(problem, variables, options, x0)
    flags = flag_unknowns(problem, stage.values, stage.paths, x0)

    pull = observed_pull(stage.values.curves, curve_moments(paths, problem.unknowns), guide.guess, problem.unknowns)
    warnings = [*chains.verdict.warnings, *_pull_warnings(problem, pull), *_two_root_warnings(problem, flags)]
    diagnostics = chains.verdict.diagnostics
    return Posterior(problem, variables, chains.statistics, x0, paths, stage.paths, flags, diagnostics), warnings


def _target(problem: Problem, units: Units, guide: SamplerGuide | None) -> Target:
    if guide is None and not problem.spec.priors:
        return Target(first_stage_inputs(problem))
    from dyncal_pymc.pymc_model.x0_prior import UnknownsPrior

    unknowns = None if guide is None else UnknownsPrior(problem, guide)
    return Target(inputs_of(problem, units, joint=guide is not None), unknowns)


def _sample(problem: Problem, guide: SamplerGuide | None, options: Options, progress: Progress) -> Chains:
    """Chains with our own variables standardised."""
    units = problem.sampled_units
    label = "Sampling the instrument" if guide is None else "Sampling the joint model"
    chains = sample(_target(problem, units, guide), options, progress, label, nuisances=problem.nuisances)
    chains = chains.without(problem.unsaved_vars)
    for name, parameter in problem.parameters.items():
        if parameter.unit is Unit.Y_SQUARED and name in chains.variables and (chains.variables[name] < 0).any():
            raise DataError(f'priors["{name}"] allows negative variances. Use one that does not, such as HalfNormal.')
    return chains._replace(variables=problem.standardised_draws(chains.variables, units))


def _judged(chains: Chains, stage: SecondStage) -> tuple[Posterior, list[Finding]]:
    posterior, thinned = stage.draws(chains.variables, chains.statistics)
    verdict = chains.verdict.including(posterior.variables, stage.problem.nuisances)
    return replace(posterior, diagnostics=verdict.diagnostics), [*verdict.warnings, *thinned]


def _pull_warnings(problem: Problem, pull: float) -> list[Finding]:
    if not pull > NOTABLE or len(problem.rows) == 1:
        return []
    learnt = "" if problem.unknowns.pooled else ', or Spec(x0_prior="learnt")'
    return [
        misfit(
            "curve_pulled",
            f"The unknowns have pulled the curve {pull:.1f} sd away from the fit to the standards alone, which biases "
            f'all the unknowns. Use method="nuts" (--method nuts){learnt}.',
        )
    ]


def _two_root_warnings(problem: Problem, flags: list[str]) -> list[Finding]:
    ambiguous = sum("ambiguous" in flag for flag in flags)
    if problem.unknowns.direction or not ambiguous:
        return []
    text = (
        f"The results of {counted(ambiguous, 'unknown')} may be wrong: the response may have two separate roots, and "
        'NUTS rarely moves between them. Use method="nuts", which gives both roots their exact probabilities, or '
        "choose a branch."
    )
    return [Finding("two_roots", text)]
