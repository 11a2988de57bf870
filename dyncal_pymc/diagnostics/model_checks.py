"""Warnings about the model: where the standards contradict what it assumes.

The checks here hold for any model: outliers, lack of fit, and those of the noise in ``noise_checks.py``. Each component
adds checks of its own assumptions, and may replace one of these.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.diagnostics.missing_parts import ignored_carry_over, ignored_daily_cycle
from dyncal_pymc.diagnostics.noise_checks import coarse_rounding, noisy_end, uneven_noise
from dyncal_pymc.diagnostics.outlier_warning import describe_outliers, outlier_table
from dyncal_pymc.findings import Finding, caution, misfit
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.no_root import no_root_warning
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.components.base.evidence import (
    FALSE_ALARM,
    Check,
    Evidence,
    better_curve,
    noise_ceiling,
)
from dyncal_pymc.model.spec import ADAPTIVE
from dyncal_pymc.polynomials import derivative
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace import residual_tests

# The order of the warnings. Any other topic follows these.
TOPICS = (
    "carry-over",
    "outliers",
    "tails",
    "lack of fit",
    "drift",
    "noise bound",
    "uneven noise",
    "rounding",
    "stated sds",
)


def fit_warnings(problem: Problem) -> list[Finding]:
    """What holds against any fit of this curve with one noise variance, Bayesian or not."""
    evidence = _at_peak(problem, {})
    return [warning for check in _general_checks(problem).values() for warning in check(evidence)]


def model_warnings(problem: Problem, paths: CurvePaths) -> list[Finding]:
    """Everything that the standards hold against the model, and the unknowns that it cannot explain."""
    evidence = _evidence(problem, paths)
    checks = _general_checks(problem) | {"carry-over": ignored_carry_over, "cycle": ignored_daily_cycle}
    for component in problem.components:
        checks |= component.checks(problem)
    in_order = [topic for topic in dict.fromkeys([*TOPICS, *checks]) if topic in checks]
    warnings = [warning for topic in in_order for warning in checks[topic](evidence)]

    unknowns = problem.data.unknowns
    lost = np.setdiff1d(unknowns.index[unknowns.n > 0], problem.rows)
    if len(lost):
        warnings.append(no_root_warning(problem.data, lost, "left empty and flagged no_root"))
    return warnings


def outlying_standards(problem: Problem, paths: CurvePaths) -> pd.DataFrame:
    """The rows of the standards that the warning of outliers counts, worst first, with what was ``expected``."""
    return outlier_table(_evidence(problem, paths))


# The evidence.


def _evidence(problem: Problem, paths: CurvePaths) -> Evidence:
    is_papers = paths.state_space.plain is not None
    return _at_peak(problem, paths.parameters) if is_papers else _at_medians(problem, paths)


def _least_miss(problem: Problem) -> float:
    """A reading that is out by about one step of its rounding is no outlier, however alike the others are."""
    return float(1.5 * problem.prior_constants.rounded_to / problem.units.y.stretch(problem.standards.y.max()))


def _at_peak(problem: Problem, draws: dict[str, np.ndarray]) -> Evidence:
    """Under the paper's model at its most likely variances, which outliers have not been let to inflate."""
    ceiling = noise_ceiling(problem)
    outliers, peak = residual_tests.find_outliers(problem.series, ceiling, FALSE_ALARM, _least_miss(problem))
    return Evidence(
        record=problem,
        whole=problem.series.system(peak.noise_var, peak.drift_var),
        outliers=outliers,
        place=np.arange(len(problem.x)),
        curve_rows=outliers.rest.design,
        stated_var=np.zeros(len(problem.x)),
        peak=peak,
        draws=draws,
        own_priors=frozenset(problem.spec.priors),
        curve_moves=True,
    )


def _at_medians(problem: Problem, paths: CurvePaths) -> Evidence:
    """Under the fit's own model, at the median of each parameter."""
    model = paths.state_space
    medians = paths.at_medians()
    # A reading is judged by what the model expects of any reading there, and not by what was learnt of it or its level.
    learnt_of_standards = model.from_source("standards")
    expected = {name: value for name, value in model.lasting(medians.values).items() if name not in learnt_of_standards}
    ordinary = Equations(model, expected).one_system().noise
    system = medians.one_system()
    outliers = residual_tests.far_from_the_rest(system, ordinary, FALSE_ALARM, _least_miss(problem))
    return Evidence(
        record=problem,
        whole=system._replace(noise=ordinary),
        outliers=outliers,
        place=problem.standards.index.get_indexer(model.row),
        curve_rows=outliers.rest.design[:, model.curve_states],
        stated_var=model.stated_var,
        peak=None,
        draws=paths.parameters,
        own_priors=frozenset(problem.spec.priors),
        curve_moves=any(component.moves_curve for component in problem.components),
        is_adaptive=any(getattr(problem.spec, switch) for switch in ADAPTIVE),
    )


# The checks.


def _general_checks(problem: Problem) -> dict[str, Check]:
    robust = any(component.robust for component in problem.components)
    follows_value = any(component.noise_follows_value for component in problem.components)
    return {
        "outliers": lambda evidence: _outliers(evidence, robust, follows_value),
        "lack of fit": _lack_of_fit,
        "uneven noise": lambda evidence: uneven_noise(evidence, follows_value),
        "rounding": coarse_rounding,
    }


def _outliers(evidence: Evidence, robust: bool, follows_value: bool) -> list[Finding]:
    rows = evidence.outliers.rows
    if not len(rows):
        return []
    found = describe_outliers(evidence)
    if robust:
        outcome = "The outliers have little weight in the fit. The unknowns' intervals allow for errors of this size."
        return [caution("outliers", f"{found} {outcome} Correct any mistyped reading.")]
    text = (
        f"{found} An outlier distorts the curve and widens every interval. Correct or remove the wrong readings, or "
        f"use {evidence.model_with('outliers')}."
    )
    # Where noise is uneven, ordinary readings at the noisy end look like outliers, and say nothing of the other end.
    uneven = noisy_end(evidence, follows_value)
    levels = evidence.record.standards.x.iloc[evidence.place[rows]]
    if uneven is not None and levels.between(uneven.low, uneven.high).all():
        return [misfit("outliers", text, low=uneven.low, high=uneven.high)]
    return [misfit("outliers", text)]


def _lack_of_fit(evidence: Evidence) -> list[Finding]:
    record = evidence.record
    rest = evidence.outliers.rest
    place = evidence.place[evidence.outliers.kept]
    u = record.series.x[place]
    shape_parameters = len(record.curve.parameters())
    found = residual_tests.lack_of_fit(rest, u, evidence.curve_rows, shape_parameters)
    if found is None or found.p_value >= FALSE_ALARM:
        return []
    worst = int(np.argmax(np.abs(found.offsets)))
    offset = abs(found.offsets[worst])
    if offset < 0.25 * np.sqrt(np.median(rest.noise)):
        return []

    level = record.standards.iloc[place[worst]]
    size = f"{offset * record.units.y.stretch(level.y):.3g} in y"
    if not shape_parameters:
        slope = abs(derivative(u[worst], record.curve.terms) @ record.pooled.curve)
        size += f" or about {offset / slope * record.units.x.stretch(level.x):.2g} in x"
    return [
        misfit(
            "lack_of_fit",
            f"Lack of fit: the standards deviate systematically from the {record.curve.name} curve. The deviation is "
            f"largest at x = {level.x:g}, where it is {size}. The unknowns share this error, and it does not average "
            f"out. {better_curve(record)}",
        )
    ]
