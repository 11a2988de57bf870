"""The paper's Algorithm 3: weigh candidate variances by the filter's likelihood, resample, and calibrate.

It uses no PyMC and no gradient, so it is an independent check of NUTS. A calibrated series is drawn for each
resampled candidate and not for every candidate, which gives the same distribution and needs no M × T array.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE, MOST_PARETO_K
from dyncal_pymc.errors import DataError, listed
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.reading_unknowns import SecondStage, second_stage
from dyncal_pymc.inference.sir import proposals as importance
from dyncal_pymc.inference.sir.candidate_likelihood import weigh
from dyncal_pymc.inference.sir.paper_x0_rule import CentredRecord
from dyncal_pymc.inference.sir.proposals import LogLikelihood, Weighted
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.statespace.walk_series import WalkSeries
from dyncal_pymc.threads import in_threads

VARIANCES = ("noise_var", "drift_var")
# The prior has collapsed when its candidates are worth less than this share of their number.
COLLAPSED, PROBE = 0.1, 1000


def _pareto_k(log_weights: FloatArray) -> float:
    with np.errstate(all="ignore"):
        # ArviZ takes log-likelihoods, whose negatives are leave-one-out weights.
        k = float(array_stats.psislw(-np.maximum(log_weights - log_weights.max(), -1e300))[1])
    return np.inf if np.isnan(k) else k


def weights_are_sound(diagnostics: dict[str, Any]) -> bool:
    """Among weights that are nearly all equal, the least bump gives a large k, and means nothing."""
    size = diagnostics["effective_size"]
    return bool(
        size >= LEAST_SIZE and (diagnostics["pareto_k"] <= MOST_PARETO_K or size > diagnostics["candidates"] / 2)
    )


def _candidates(
    series: WalkSeries, bound: float, options: Options, progress: Progress
) -> tuple[Weighted, dict[str, Any]]:
    def likelihood(advance: Callable[[int], None] = lambda _: None) -> LogLikelihood:
        return lambda points: weigh(series, *importance.variances(points, bound), advance)

    def draw(
        name: str, propose: Callable[[LogLikelihood, int, np.random.Generator], Weighted]
    ) -> tuple[Weighted, dict[str, Any]]:
        with progress.stage(f"Weighing candidates from the {name} proposal", options.candidates) as advance:
            drawn = propose(likelihood(advance), options.candidates, options.generator(name))
        sizes = {"candidates": options.candidates, "effective_size": drawn.effective_size}
        return drawn, {"proposal": name, **sizes, "pareto_k": _pareto_k(drawn.log_weights)}

    if options.proposal == "prior":
        return draw("prior", importance.from_prior)
    if options.proposal == "auto":
        probe = importance.from_prior(likelihood(), PROBE, options.generator("prior"))
        if probe.effective_size >= COLLAPSED * PROBE and weights_are_sound(
            (tried := draw("prior", importance.from_prior))[1]
        ):
            return tried
    return draw("fitted", importance.fit_proposal(likelihood(), options.generator("fitting")).draw)


def _centred(problem: Problem, rule: str) -> CentredRecord:
    series, spec = problem.series, problem.spec
    if spec.x0_prior != "standard" or spec.branch == "both" or spec.track or spec.curve == "origin":
        raise DataError(f'x0_rule="{rule}" has the paper\'s curve, prior and one branch built in. Use x0_rule="exact".')
    if series.parts is None or not np.isin(problem.unknowns.time, series.times).all():
        raise DataError(
            f'{problem.data.source}: x0_rule="{rule}" centres each run on its mean response. It needs the same '
            'standards in every run, one time for each run, and unknowns only at those times. Use x0_rule="exact".'
        )
    return CentredRecord.of(series, problem.units.y.linear.outward(series.y), spec.initial_mean, spec.initial_var)


def _by_the_papers_rule(stage: SecondStage, centred: CentredRecord, options: Options) -> SecondStage:
    """The same stage, with the unknowns drawn from the paper's normal."""
    problem, paths, unknowns = stage.problem, stage.paths, stage.problem.unknowns
    step, side = np.searchsorted(centred.series.times, unknowns.time), unknowns.side
    scale, seed = problem.units.y.linear, options.stream("normal rule")

    def work(rows: slice) -> FloatArray:
        noise_var, drift_var = (paths.parameters[name][rows] * scale.spread**2 for name in VARIANCES)
        root, s = centred.normal(noise_var, drift_var, options.smooth, step, scale.outward(unknowns.y), side)
        variance = (s if options.x0_rule == "paper" else 1) / (1 + s)
        return root / (1 + s) + np.sqrt(variance) * np.random.default_rng([seed, rows.start]).standard_normal(s.shape)

    x = np.concatenate(list(in_threads(work, paths.blocks())))
    return stage._replace(values=stage.values._replace(x=x))


def _weight_warning(diagnostics: dict[str, Any]) -> str:
    more = "Use more candidates (--candidates)"
    remedy = 'Use proposal="auto" (--proposal auto)' if diagnostics["proposal"] == "prior" else more
    return (
        f"The importance weights are poor: {diagnostics['candidates']:,} candidates are worth "
        f"{diagnostics['effective_size']:.0f}, and Pareto k is {diagnostics['pareto_k']:.2g}. They should be over "
        f"{LEAST_SIZE} and under {MOST_PARETO_K}, or the variances' uncertainty is lost. {remedy}."
    )


def sir(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[str]]:
    """Resample ``chains × draws`` calibrated series."""
    if problem.spec.priors:
        raise DataError('method="sir" has the paper\'s priors built in, and cannot use your own. Use method="nuts".')
    if beyond := [*problem.spec.extensions, *(f"the column {name}" for name in problem.data.stated_columns)]:
        raise DataError(
            f'method="sir" weighs the paper\'s two variances, and cannot serve {listed(beyond, 9)}. Use method="nuts".'
        )
    centred = None if options.x0_rule == "exact" else _centred(problem, options.x0_rule)
    series, unit = (problem.series, 1.0) if centred is None else (centred.series, problem.units.y.spread**2)
    drawn, diagnostics = _candidates(series, problem.max_noise_var * unit, options, progress)

    weights = drawn.weights
    chosen = options.generator("resampling").choice(len(weights), (options.chains, options.draws), p=weights)
    variables = dict(zip(VARIANCES, importance.variances(drawn.points[chosen], problem.max_noise_var), strict=True))
    stage = second_stage(problem, variables, options, progress, flags_only=centred is not None)
    if centred is not None:
        stage = _by_the_papers_rule(stage, centred, options)
    statistics = {"candidate": chosen, "weight": weights[chosen], "lp": drawn.log_density[chosen]}
    draws, warnings = stage.draws(variables, statistics)
    if not weights_are_sound(diagnostics):
        warnings.append(_weight_warning(diagnostics))
    if chosen.size < LEAST_SIZE:
        warnings.append(
            f"Only {chosen.size} series were resampled, so the intervals' ends are rough. Ask for more draws (--draws)."
        )
    if centred is not None:
        warnings.append(
            f'x0_rule="{options.x0_rule}" reproduces the paper\'s approximation, whose intervals ignore the slope and '
            'change with the units of y. For intervals to rely on, use x0_rule="exact".'
        )
    return replace(draws, diagnostics=diagnostics), warnings
