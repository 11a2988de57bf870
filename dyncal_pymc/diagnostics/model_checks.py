"""Warnings about the model: where the standards contradict what it assumes.

The checks here hold for any model: outliers, lack of fit, and those of the noise in ``noise_checks.py``. Each component
adds checks of its own assumptions, and may replace one of these.

A standard that is made up wrongly stays wrong until it is made again. That is one fault with one remedy, so it is said
once, by level and period. Of the other outliers only the worst few are named.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.diagnostics.noise_checks import (
    coarse_rounding,
    ignored_carry_over,
    ignored_daily_cycle,
    noisy_end,
    uneven_noise,
)
from dyncal_pymc.errors import counted, listed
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

# So many outliers, and so many periods, are described.
IN_FULL = 3
MOST_PERIODS = 4
# A period has outliers in at least so many runs, with at most so many ordinary runs between one and the next.
LEAST_RUNS = 3
LONGEST_PAUSE = 2


def describe_outliers(evidence: Evidence) -> str:
    """Return what was found, without its consequence or its remedy."""
    outliers = outlier_table(evidence)
    periods = wrong_periods(outliers, evidence.record.standards)
    is_in_period = outliers.index.isin([row for period in periods for row in period.index])
    singles = outliers[~is_in_period]

    text = f"Outlying standards: the other standards contradict {counted(len(outliers), 'reading')}"
    if periods:
        described = listed([_describe_period(period) for period in periods], MOST_PERIODS, "; ")
        text += f". Check the preparation of each standard that was wrong for a period: {described}"
    if len(singles):
        lead_in = ". Other outliers, worst first" if periods else ". The outliers, worst first"
        text += f"{lead_in}: {_describe_singles(singles, evidence)}"
    if not evidence.outliers.complete:
        text += ". There may be more"
    if periods or len(singles) > IN_FULL or not evidence.outliers.complete:
        text += ". Every reading's residual is in fit.residuals() (dyncal calibrate --residuals)"
    return f"{text}."


def outlier_table(evidence: Evidence) -> pd.DataFrame:
    """Return the outliers' rows of the standards, worst first, with what was ``expected`` of each."""
    record = evidence.record
    rows = record.standards.iloc[evidence.place[evidence.outliers.rows]]
    return rows.assign(expected=record.units.y.outward(evidence.outliers.expected))


def wrong_periods(outliers: pd.DataFrame, standards: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the outliers of each level that erred the same way in run after run, the longest period first."""
    periods = []
    for (level, _), alike in outliers.groupby([outliers.x, outliers.y > outliers.expected]):
        in_order = alike.sort_values("run")
        # Runs that did not read this level say nothing of it.
        runs_of_level = np.unique(standards.run[standards.x == level])
        turn = np.searchsorted(runs_of_level, in_order.run)
        starts_anew = np.diff(turn, prepend=turn[0]) > LONGEST_PAUSE + 1
        for _, period in in_order.groupby(starts_anew.cumsum()):
            if period.run.nunique() >= LEAST_RUNS:
                periods.append(period)
    return sorted(periods, key=len, reverse=True)


def _describe_period(period: pd.DataFrame) -> str:
    miss = (period.y - period.expected).median()
    usual = period.expected.abs().median()
    suits_per_cent = period.x.iloc[0] != 0 and 0.01 * usual < abs(miss) < 2 * usual
    size = f"{abs(miss) / usual:.0%}" if suits_per_cent else f"{abs(miss):.3g}"
    direction = "high" if miss > 0 else "low"
    first, last = _ends(period.time)
    runs = counted(period.run.nunique(), "run")
    return f"x = {period.x.iloc[0]:g} read about {size} {direction} in {runs} from {first} to {last}"


def _ends(times: pd.Series) -> list[str]:
    """Return the first and the last time. Dates on different days need no clock."""
    first = times.min()
    last = times.max()
    if not isinstance(first, pd.Timestamp):
        return [f"time {first:.10g}", f"{last:.10g}"]
    form = "%Y-%m-%d" if (last - first).days >= LEAST_RUNS - 1 else "%Y-%m-%d %H:%M"
    return [first.strftime(form), last.strftime(form)]


def _describe_singles(singles: pd.DataFrame, evidence: Evidence) -> str:
    described = [
        f"{evidence.record.data.place(row)} (x = {x:g} read {y:.7g}, expected {usual:.5g})"
        for row, x, y, usual in zip(singles.index, singles.x, singles.y, singles.expected, strict=True)
    ]
    return listed(described, IN_FULL, "; ")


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
    """Return what holds against any fit of this curve with one noise variance, Bayesian or not."""
    evidence = _at_peak(problem, {})
    return [warning for check in _general_checks(problem).values() for warning in check(evidence)]


def model_warnings(problem: Problem, paths: CurvePaths) -> list[Finding]:
    """Return everything that the standards hold against the model, and the unknowns that it cannot explain."""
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
    """Return the rows of the standards that the warning of outliers counts, worst first, with what was ``expected``."""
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
    expected = {
        name: value for name, value in model.global_values(medians.values).items() if name not in learnt_of_standards
    }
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
        outcome = "The outliers have little weight in the fit. Only a replicate would show such an error in an unknown."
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
