"""The paper's Algorithm 3: weigh candidate variances by the filter's likelihood, resample, and calibrate.

It uses no PyMC and no gradient, so it is an independent check of NUTS. A calibrated series is drawn for each
resampled candidate and not for every candidate, which gives the same distribution and needs no M × T array.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.private_interfaces import pareto_smoothed
from dyncal_pymc.diagnostics.convergence import FAILED_SIZE, LEAST_SIZE, failure_if, most_pareto_k
from dyncal_pymc.errors import DataError, listed
from dyncal_pymc.findings import Finding
from dyncal_pymc.inference.sir import proposals
from dyncal_pymc.inference.sir.paper_x0_rule import CentredRecord
from dyncal_pymc.inference.sir.proposals import Candidates, LogLikelihood, weigh
from dyncal_pymc.inference.two_stages import SecondStage, second_stage
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Advance, Progress
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.walk_series import WalkSeries
from dyncal_pymc.threads import in_threads

type Propose = Callable[[LogLikelihood, int, np.random.Generator], Candidates]
# ``fit.diagnostics``: the proposal's name, and the figures of its weights.
type Diagnostics = dict[str, Any]

# The prior is probed with a few candidates. It has collapsed if they are worth less than this share of their number.
PROBE = 1000
COLLAPSED = 0.1


def sir(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[Finding]]:
    """Resample ``chains × draws`` calibrated series, and give them with their warnings."""
    _refuse_unsupported(problem)

    # Draw candidate variances, and weigh each by its likelihood.
    if options.x0_rule == "exact":
        centred = None
        candidates, diagnostics = _weighed_candidates(problem.series, problem.max_noise_var, options, progress)
    else:
        # The paper's rule works on y in the user's units.
        centred = _centred(problem, options.x0_rule)
        bound = problem.max_noise_var * problem.units.y.spread**2
        candidates, diagnostics = _weighed_candidates(centred.series, bound, options, progress)

    # Resample them by their weights.
    weights = candidates.weights
    chosen = options.generator("resampling").choice(len(weights), (options.chains, options.draws), p=weights)
    noise_var, drift_var = proposals.variances(candidates.points[chosen], problem.max_noise_var)
    variables = {"noise_var": noise_var, "drift_var": drift_var}
    statistics = {"candidate": chosen, "weight": weights[chosen], "lp": candidates.log_density[chosen]}

    # Draw a calibrated series for each.
    stage = second_stage(problem, variables, options, progress, flags_only=centred is not None)
    if centred is not None:
        stage = _by_the_papers_rule(stage, centred, options)
    posterior, warnings = stage.draws(variables, statistics)
    return replace(posterior, diagnostics=diagnostics), warnings + _warnings(diagnostics, options)


def weights_are_sound(diagnostics: Mapping[str, Any]) -> bool:
    """Return whether the weights are worth enough draws, and have no heavy tail."""
    size = diagnostics["effective_size"]
    light_tail = diagnostics["pareto_k"] <= most_pareto_k(diagnostics["candidates"])
    # Among weights that are nearly all equal, the least bump gives a large k, and means nothing.
    nearly_equal = size > diagnostics["candidates"] / 2
    return bool(size >= LEAST_SIZE and (light_tail or nearly_equal))


def _refuse_unsupported(problem: Problem) -> None:
    if problem.spec.priors:
        raise DataError('method="sir" has the paper\'s priors built in, and cannot use your own. Use method="nuts".')
    columns = [f"the column {name}" for name in problem.data.stated_columns]
    unsupported = [*problem.spec.extensions, *columns]
    if unsupported:
        raise DataError(
            f'method="sir" estimates only the paper\'s variances, and does not support {listed(unsupported, 9)}. Use '
            'method="nuts".'
        )


def _weighed_candidates(
    series: WalkSeries, bound: float, options: Options, progress: Progress
) -> tuple[Candidates, Diagnostics]:
    """From the prior, as in the paper, or from a fitted proposal. ``"auto"`` keeps the prior's if they are sound."""

    def likelihood(points: FloatArray, advance: Advance | None = None) -> FloatArray:
        noise_var, drift_var = proposals.variances(points, bound)
        return weigh(series, noise_var, drift_var, advance)

    def draw(name: str, propose: Propose) -> tuple[Candidates, Diagnostics]:
        with progress.stage(f"Weighing candidates from the {name} proposal", options.candidates) as advance:
            candidates = propose(partial(likelihood, advance=advance), options.candidates, options.generator(name))
        diagnostics = {
            "proposal": name,
            "candidates": options.candidates,
            "effective_size": candidates.effective_size,
            "pareto_k": _pareto_k(candidates.log_weights),
        }
        return candidates, diagnostics

    if options.proposal == "prior":
        return draw("prior", proposals.from_prior)
    if options.proposal == "auto":
        probe = proposals.from_prior(likelihood, PROBE, options.generator("prior"))
        if probe.effective_size >= COLLAPSED * PROBE:
            candidates, diagnostics = draw("prior", proposals.from_prior)
            if weights_are_sound(diagnostics):
                return candidates, diagnostics
    fitted = proposals.fit_proposal(likelihood, options.generator("fitting"))
    return draw("fitted", fitted.draw)


def _pareto_k(log_weights: FloatArray) -> float:
    """Return the shape of the weights' upper tail."""
    finite = np.maximum(log_weights - log_weights.max(), -1e300)
    _, k = pareto_smoothed(finite)
    return k


def _centred(problem: Problem, rule: str) -> CentredRecord:
    """Return the record as the paper's rule for x0 takes it, if that rule can serve."""
    series = problem.series
    spec = problem.spec
    if spec.x0_prior != "standard" or spec.branch == "both" or spec.track or spec.family.through_origin:
        raise DataError(f'x0_rule="{rule}" has the paper\'s curve, prior and one branch built in. Use x0_rule="exact".')
    if series.balanced is None or not np.isin(problem.unknowns.time, series.times).all():
        raise DataError(
            f'{problem.data.source}: x0_rule="{rule}" centres each run on its mean response. It needs the same '
            'standards in every run, one time for each run, and unknowns only at those times. Use x0_rule="exact".'
        )
    return CentredRecord.of(series, problem.units.y.linear.outward(series.y), spec.initial_mean, spec.initial_var)


def _by_the_papers_rule(stage: SecondStage, centred: CentredRecord, options: Options) -> SecondStage:
    """Return the same stage, with the unknowns drawn from the paper's normal."""
    unknowns = stage.problem.unknowns
    scale = stage.problem.units.y.linear
    step = np.searchsorted(centred.series.times, unknowns.time)
    y0 = scale.outward(unknowns.y)
    seed = options.stream("normal rule")

    def work(rows: slice) -> FloatArray:
        noise_var = stage.paths.parameters["noise_var"][rows] * scale.spread**2
        drift_var = stage.paths.parameters["drift_var"][rows] * scale.spread**2
        root, s = centred.normal(noise_var, drift_var, options.smooth, step, y0, unknowns.side)
        variance = s / (1 + s) if options.x0_rule == "paper" else 1 / (1 + s)
        normals = np.random.default_rng([seed, rows.start]).standard_normal(s.shape)
        return root / (1 + s) + np.sqrt(variance) * normals

    x = np.concatenate(list(in_threads(work, stage.paths.blocks())))
    return stage._replace(values=stage.values._replace(x=x))


def _warnings(diagnostics: Diagnostics, options: Options) -> list[Finding]:
    warnings = []
    if not weights_are_sound(diagnostics):
        has_collapsed = not diagnostics["effective_size"] >= FAILED_SIZE
        if diagnostics["proposal"] == "prior":
            remedy = 'Use proposal="auto" (--proposal auto)'
        elif has_collapsed and options.candidates >= Options.candidates:
            remedy = 'Use method="nuts" (--method nuts)'
        else:
            remedy = "Use more candidates (--candidates)"
        text = (
            "The importance weights are poor, so the uncertainty of the variances may be underestimated. The "
            f"{diagnostics['candidates']:,} candidates have an effective sample size of "
            f"{diagnostics['effective_size']:.0f} (it should be over {LEAST_SIZE}), and Pareto k is "
            f"{diagnostics['pareto_k']:.2g} (it should be under {most_pareto_k(diagnostics['candidates']):.2g}). "
            f"{remedy}."
        )
        warnings.append(failure_if("poor_weights", has_collapsed, text))
    resampled = options.chains * options.draws
    if resampled < LEAST_SIZE:
        warnings.append(
            Finding(
                "few_draws",
                f"Only {resampled} series were resampled, so the interval limits are imprecise. Ask for more draws "
                "(--draws).",
            )
        )
    if options.x0_rule != "exact":
        warnings.append(
            Finding(
                "papers_rule",
                f'x0_rule="{options.x0_rule}" is the paper\'s approximation, whose intervals ignore the slope and '
                'change with the units of y. For reliable intervals, use x0_rule="exact".',
            )
        )
    return warnings
