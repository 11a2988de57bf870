"""Warnings about the model: where the standards contradict what it assumes."""

import numpy as np
import pandas as pd

from dyncal_pymc.core import checks
from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.curves import derivative
from dyncal_pymc.errors import counted
from dyncal_pymc.model.guide import no_root_warning
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.spec import TERMS

# Each check's chance of speaking up on a record that the model itself made.
FALSE_ALARM = 0.001
# Twice the gain in log-likelihood that has that chance at a bound.
BOUND_EVIDENCE = 9.55


def _noise_bound(problem: Problem, variables: dict[str, FloatArray]) -> list[str]:
    share = (variables["noise_var"] > 0.9 * problem.max_noise_var).mean()
    if share <= 0.3 or "noise_var" in problem.spec.priors:
        return []
    return [
        f"The noise variance presses on its prior bound ({share:.0%} of draws are above 0.9 of max_noise_var = "
        f"{problem.constants['max_noise_var']:.3g}), so the intervals are too narrow. Raise max_noise_var "
        "(--max-noise-var)."
    ]


def _drift_bound(problem: Problem, variables: dict[str, FloatArray], found: checks.Outliers) -> list[str]:
    free = found.peak
    share = (variables["drift_var"] > 0.9 * variables["noise_var"]).mean()
    ratio = free.drift_var / free.noise_var
    gain = free.log_likelihood - checks.most_likely(found.rest, _ceiling(problem)).log_likelihood if ratio > 1 else 0.0
    if "drift_var" in problem.spec.priors or (share <= 0.5 and 2 * gain <= BOUND_EVIDENCE):
        return []
    unit = problem.duration(float(f"{0.25 / np.clip(ratio, 1, 1e4):.1g}"))
    shorter = f"{unit.total_seconds():.2g}" if isinstance(unit, pd.Timedelta) else f"{unit:.2g}"
    shorter = np.format_float_positional(float(shorter), trim="-") + ("s" if problem.data.dated else "")
    times = "over 10,000" if ratio > 1e4 else f"{float(f'{ratio:.2g}'):,g}"
    evidence = (
        f"{share:.0%} of draws are above 0.9 of it, and"
        if share > 0.2
        else "without the outliers"
        if len(found.rows)
        else "yet"
    )
    return [
        f"The drift variance presses on its prior bound, the noise variance ({evidence} the standards favour "
        f"{times} times it): this instrument drifts more than the paper's model allows. Loosen the bound with a "
        f"shorter time_unit (--time-unit {shorter}), or give drift_var a prior of your own."
    ]


def _outliers(problem: Problem, found: checks.Outliers) -> list[str]:
    if not len(found.rows):
        return []
    rows = problem.data.standards.iloc[found.rows]
    named = [
        f"{problem.data.place(row)} (x = {x:g} read {y:.7g}, expected {expected:.5g})"
        for row, x, y, expected in zip(rows.index, rows.x, rows.y, problem.units.y.outward(found.expected), strict=True)
    ]
    more = " There may be more." if len(named) == checks.MOST_OUTLIERS else ""
    return [
        f"Outlying standards: the other readings contradict {counted(len(named), 'reading')}, worst first: "
        f"{'; '.join(named)}.{more} An outlier bends the curve and widens every interval. Correct or remove what is "
        "mistaken."
    ]


def _lack_of_fit(problem: Problem, found: checks.Outliers) -> list[str]:
    misfit = checks.lack_of_fit(found.rest, found.peak)
    if misfit is None or misfit.p_value >= FALSE_ALARM:
        return []
    worst = int(np.argmax(np.abs(misfit.offsets)))
    x, offset = found.rest.x[worst], abs(misfit.offsets[worst])
    if offset < 0.25 * np.sqrt(found.peak.noise_var):
        return []
    slope = abs(derivative(x, found.rest.walk.terms) @ problem.pooled.curve)
    units, higher = (
        problem.units,
        [name for name, terms in TERMS.items() if terms == found.rest.walk.terms + 1],
    )
    remedy = f'Try curve="{higher[0]}" (--curve {higher[0]})' if higher else "Calibrate over a narrower range"
    return [
        f"Lack of fit: the standards sit persistently off the {problem.spec.curve} curve, most at x = "
        f"{units.x.outward(x) + 0.0:.6g}, by {offset * units.y.spread:.3g} in y or about "
        f"{offset / slope * units.x.spread:.2g} in x. Unknowns share that error, and it does not average out. "
        f"{remedy}, or check the standards' stated values."
    ]


def _uneven_noise(found: checks.Outliers) -> list[str]:
    ratio, p_value = checks.noise_growth(found.rest, found.peak)
    if p_value >= FALSE_ALARM or 1 / 3 < ratio < 3:
        return []
    noisy, quiet = ("high", "low") if ratio > 1 else ("low", "high")
    return [
        f"The {noisy} standards scatter {max(ratio, 1 / ratio):.1f} times as much as the {quiet} ones, but the model "
        f"has one noise variance. Intervals are too narrow at {noisy} values and too wide at {quiet} ones. Calibrate "
        "over a narrower range."
    ]


def _ceiling(problem: Problem) -> float:
    """A bound on the noise for the checks, which is never the user's own too low one."""
    return max(problem.max_noise_var, problem.pooled.squares)


def fit_warnings(problem: Problem) -> list[str]:
    """What holds against any fit of this curve with one noise variance, Bayesian or not."""
    found = checks.find_outliers(problem.series, _ceiling(problem), FALSE_ALARM)
    return [*_outliers(problem, found), *_lack_of_fit(problem, found), *_uneven_noise(found)]


def model_warnings(problem: Problem, variables: dict[str, FloatArray]) -> list[str]:
    """Everything that the standards hold against the model, and the unknowns that it cannot explain."""
    found = checks.find_outliers(problem.series, _ceiling(problem), FALSE_ALARM)
    unknowns = problem.data.unknowns
    lost = np.setdiff1d(unknowns.index[unknowns.n > 0], problem.rows)
    return [
        *_outliers(problem, found),
        *_lack_of_fit(problem, found),
        *_drift_bound(problem, variables, found),
        *_noise_bound(problem, variables),
        *_uneven_noise(found),
        *([no_root_warning(problem.data, lost, "left empty and flagged no_root")] if len(lost) else []),
    ]
