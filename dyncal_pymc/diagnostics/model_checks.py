"""Warnings about the model: where the standards contradict what it assumes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.errors import Handled, counted
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.pilot import no_root_warning
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.state_space_model import numeric_system, own_variances
from dyncal_pymc.polynomials import derivative
from dyncal_pymc.statespace import residual_tests as checks

# Each check's chance of speaking up on a record that the model itself made.
FALSE_ALARM = 0.001
# Twice the gain in log-likelihood that has that chance at a bound.
BOUND_EVIDENCE = 9.55
IN_FULL = 10
ADAPTIVE = "Spec.adaptive(), or --model adaptive"
NEXT_CURVE = {"origin": "linear", "linear": "quadratic", "quadratic": "cubic"}


class _Evidence(NamedTuple):
    """The outliers, and for each reading of their system its place in ``problem.standards`` and its curve's rows."""

    found: checks.Outliers
    place: IntArray
    curve: FloatArray


def _ceiling(problem: Problem) -> float:
    """A bound on the noise for the checks, which is never the user's own too low one."""
    return max(problem.max_noise_var, problem.pooled.squares)


def _at_peak(problem: Problem) -> tuple[_Evidence, checks.MaximumLikelihood]:
    found, peak = checks.find_outliers(problem.series, _ceiling(problem), FALSE_ALARM)
    return _Evidence(found, np.arange(len(problem.x)), found.rest.design), peak


def _at_medians(problem: Problem, paths: CurvePaths) -> _Evidence:
    state_space, values = paths.state_space, paths.medians()
    ordinary = own_variances(state_space, values)[0] + state_space.loose_var
    found = checks.far_from_the_rest(numeric_system(state_space, values), ordinary, FALSE_ALARM)
    return _Evidence(
        found, problem.standards.index.get_indexer(state_space.row), found.rest.design[:, state_space.walk]
    )


def _noise_bound(problem: Problem, paths: CurvePaths) -> list[str]:
    share = (paths.parameters["noise_var"] > 0.9 * problem.max_noise_var).mean()
    if (
        share <= 0.3
        or "noise_var" in problem.spec.priors
        or not problem.spec.bounds_noise
        or paths.state_space.known.all()
    ):
        return []
    return [
        f"The noise variance presses on its prior bound ({share:.0%} of draws are above 0.9 of max_noise_var = "
        f"{problem.constants['max_noise_var']:.3g}), so the intervals are too narrow. Raise max_noise_var "
        "(--max-noise-var)."
    ]


def _drift_bound(
    problem: Problem, paths: CurvePaths, found: checks.Outliers, free: checks.MaximumLikelihood | None
) -> list[str]:
    if "drift_var" not in paths.parameters or "drift_var" in problem.spec.priors:
        return []
    share = (paths.parameters["drift_var"] > 0.9 * paths.parameters["noise_var"]).mean()
    evidence = [f"{share:.0%} of draws are above 0.9 of it"] * bool(share > 0.5)
    if free is not None and (ratio := free.drift_var / free.noise_var) > 1:
        held = checks.most_likely(problem.series.take(found.kept), _ceiling(problem))
        if evidence or 2 * (free.log_likelihood - held.log_likelihood) > BOUND_EVIDENCE:
            times = "over 10,000" if ratio > 1e4 else f"{float(f'{ratio:.2g}'):,g}"
            evidence.append(f"the standards{', outliers aside,' * bool(len(found.rows))} favour {times} times it")
    return [
        f"The drift variance presses on its prior bound, the noise variance ({' and '.join(evidence)}): this "
        f"instrument drifts more than the paper's model allows. Use {ADAPTIVE}."
    ] * bool(evidence)


def _outliers(problem: Problem, evidence: _Evidence) -> list[str]:
    rows = problem.standards.iloc[evidence.place[evidence.found.rows]]
    expected = problem.units.y.outward(evidence.found.expected)
    named = [
        f"{problem.data.place(row)} (x = {x:g} read {y:.7g}, expected {usual:.5g})"
        for row, x, y, usual in zip(rows.index, rows.x, rows.y, expected, strict=True)
    ]
    others = "".join(f"; {problem.data.place(row)}" for row in rows.index[IN_FULL:])
    more = "" if evidence.found.complete else " There may be more."
    outcome = (
        f"An outlier bends the curve and widens every interval. Correct or remove what is mistaken, or use {ADAPTIVE}."
    )
    if problem.spec.outliers:
        outcome = "The fit gives them little weight, but expects the like of the unknowns. Correct any mistyped one."
    return [
        f"Outlying standards: the other readings contradict {counted(len(named), 'reading')}, worst first: "
        f"{'; '.join(named[:IN_FULL])}{others}.{more} {outcome}"
    ] * bool(named)


def _better_curve(problem: Problem) -> str:
    higher = NEXT_CURVE.get(problem.spec.curve)
    first = f'Try curve="{higher}" (--curve {higher})' if higher else "Calibrate over a narrower range"
    return f"{first}, or check the standards' stated values."


def _lack_of_fit(problem: Problem, evidence: _Evidence) -> list[str]:
    rest, place = evidence.found.rest, evidence.place[evidence.found.kept]
    u, spent = problem.series.x[place], 2 * (problem.logistic is not None)
    if (misfit := checks.lack_of_fit(rest, u, evidence.curve, spent)) is None or misfit.p_value >= FALSE_ALARM:
        return []
    worst = int(np.argmax(np.abs(misfit.offsets)))
    level, offset = problem.standards.iloc[place[worst]], abs(misfit.offsets[worst])
    if offset < 0.25 * np.sqrt(np.median(rest.noise)):
        return []
    size = f"{offset * problem.units.y.stretch(level.y):.3g} in y"
    if problem.logistic is None:
        slope = abs(derivative(u[worst], len(problem.signal)) @ problem.pooled.curve)
        size += f" or about {offset / slope * problem.units.x.stretch(level.x):.2g} in x"
    return [
        f"Lack of fit: the standards sit persistently off the {problem.spec.curve} curve, most at x = {level.x:g}, by "
        f"{size}. Unknowns share that error, and it does not average out. {_better_curve(problem)}"
    ]


def _learnt_misfit(problem: Problem, paths: CurvePaths) -> list[str]:
    low, ratio = np.quantile(paths.parameters["misfit_ratio"], [0.05, 0.5])
    return [
        f"Lack of fit: the standards sit persistently off the {problem.spec.curve} curve, by about {ratio:.1f} times "
        f"the noise. The intervals allow for it, and a better curve would narrow them. {_better_curve(problem)}"
    ] * bool(low > 1)


def _uneven_noise(problem: Problem, evidence: _Evidence) -> list[str]:
    x = problem.x[evidence.place[evidence.found.kept]]
    ratio, p_value = checks.noise_growth(evidence.found.rest, x, evidence.curve)
    if p_value >= FALSE_ALARM or 1 / 3 < ratio < 3:
        return []
    noisy, quiet = ("high", "low") if ratio > 1 else ("low", "high")
    remedy = "Give each reading's sd in a column y_sd" if problem.spec.growing_noise else f"Use {ADAPTIVE}"
    return [
        f"The {noisy} standards scatter {max(ratio, 1 / ratio):.1f} times as much as the {quiet} ones, beyond what the "
        f"model allows. Intervals are too narrow at {noisy} values and too wide at {quiet} ones. {remedy}."
    ]


def _stated_sds(paths: CurvePaths, evidence: _Evidence) -> list[str]:
    stated = paths.state_space.known[evidence.found.kept] > 0
    ratio, freedom = checks.scatter_ratio(evidence.found.rest, evidence.curve, stated)
    return [
        f"The stated sds are too small: the standards scatter at least {np.sqrt(ratio):.1f} times as much, so the "
        "intervals are too narrow. Correct the column y_sd, or leave it out and let the noise be learnt."
    ] * bool(ratio > 1.5 and special.chdtrc(freedom, ratio * freedom) < FALSE_ALARM)


def _ignored_drift(problem: Problem) -> list[str]:
    if problem.spec.drift or problem.spec.run_effects or problem.spec.jumps or len(problem.breaks):
        return []
    found, free = checks.find_outliers(problem.series, _ceiling(problem), FALSE_ALARM)
    still = checks.most_likely(problem.series.take(found.kept), _ceiling(problem), 1e-10)
    return [
        "The spec has no drift, but the standards show some, so one fixed curve is wrong at most times. Leave "
        "drift=False (--no-drift) out."
    ] * bool(2 * (free.log_likelihood - still.log_likelihood) > BOUND_EVIDENCE)


def fit_warnings(problem: Problem) -> list[str]:
    """What holds against any fit of this curve with one noise variance, Bayesian or not."""
    evidence = _at_peak(problem)[0]
    return [*_outliers(problem, evidence), *_lack_of_fit(problem, evidence), *_uneven_noise(problem, evidence)]


def model_warnings(problem: Problem, paths: CurvePaths) -> list[str]:
    """Everything that the standards hold against the model, and the unknowns that it cannot explain."""
    evidence, peak = (_at_medians(problem, paths), None) if paths.state_space.plain is None else _at_peak(problem)
    unknowns = problem.data.unknowns
    lost = np.setdiff1d(unknowns.index[unknowns.n > 0], problem.rows)
    return [
        *map(Handled if problem.spec.outliers else str, _outliers(problem, evidence)),
        *(map(Handled, _learnt_misfit(problem, paths)) if problem.learns_misfit else _lack_of_fit(problem, evidence)),
        # Among other instruments, the bounds are on the typical one alone.
        *(_drift_bound(problem, paths, evidence.found, peak) if problem.shared is None else []),
        *([] if problem.shares_drift else _ignored_drift(problem)),
        *(_noise_bound(problem, paths) if problem.shared is None else []),
        *_uneven_noise(problem, evidence),
        *_stated_sds(paths, evidence),
        *([no_root_warning(problem.data, lost, "left empty and flagged no_root")] if len(lost) else []),
    ]
