"""The words in the ``flag`` column: what to know about one unknown before using its value."""

import numpy as np
from scipy import special

from dyncal_pymc.core.compiled import BoolArray, FloatArray
from dyncal_pymc.core.unknowns import Paths, Values
from dyncal_pymc.model.problem import Problem

NEAR_TURN, OTHER_ROOT, DISAGREEMENT = 0.05, 0.005, 0.001


def _ambiguous(problem: Problem, values: Values) -> BoolArray:
    """Two separate roots that the standards' range or the posterior both allow, where the user has chosen neither."""
    unknowns = problem.unknowns
    marks = unknowns.landmarks(values.belief.mean)
    if problem.spec.branch == "auto":
        return marks.rivals(unknowns.span)
    if problem.spec.branch != "both":
        return np.zeros(len(unknowns.y), dtype=bool)
    inside = (marks.roots >= unknowns.span[0]) & (marks.roots <= unknowns.span[1])
    below = [(values.x < turn).mean(axis=0) for turn in marks.turns.T]
    shares = np.diff(below, axis=0, prepend=0, append=1).T
    return np.sum(inside | ((shares >= OTHER_ROOT) & ~np.isnan(marks.roots)), axis=1) > 1


def _disagreeing(problem: Problem, noise_var: FloatArray) -> BoolArray:
    """Replicates that scatter more than the standards' noise can explain."""
    scatter = problem.data.unknown_readings.groupby("unknown").y.var().to_numpy()[problem.rows]
    freedom = problem.unknowns.count - 1
    squares = (scatter * freedom / problem.units.y.spread**2)[freedom > 0, None]
    noise = np.quantile(noise_var, np.linspace(0, 1, 101))
    found = np.zeros(len(freedom), dtype=bool)
    found[freedom > 0] = special.chdtrc(freedom[freedom > 0, None], squares / noise).mean(axis=1) < DISAGREEMENT
    return found


def _uncalibrated(problem: Problem, smooth: bool) -> BoolArray:
    """Filtered unknowns that come before enough standards to fix a curve."""
    series = problem.series
    ready = np.sort(series.time[np.unique(series.x, return_index=True)[1]])[series.walk.terms - 1]
    return (problem.unknowns.time < ready) & (not smooth)


def join_flags(marks: dict[str, BoolArray]) -> list[str]:
    """For each unknown, the words that apply to it, with spaces between."""
    code = sum(mark.astype(int) << bit for bit, mark in enumerate(marks.values()))
    words = {c: " ".join(name for bit, name in enumerate(marks) if c >> bit & 1) for c in np.unique(code)}
    return [words[c] for c in np.asarray(code)]


def flag_unknowns(problem: Problem, values: Values, paths: Paths, x0: FloatArray) -> list[str]:
    """The flags of the unknowns that have draws ``x0``. ``values`` comes from the standards alone."""
    low, high = problem.unknowns.span
    early = _uncalibrated(problem, paths.smooth)
    near = values.near_turn > NEAR_TURN
    return join_flags(
        {
            "uncalibrated": early,
            "extrapolated": (np.maximum((x0 < low).sum(axis=0), (x0 > high).sum(axis=0)) > len(x0) / 2) & ~early,
            "near_vertex": near & ~early,
            "ambiguous": _ambiguous(problem, values) & ~near & ~early,
            "replicates_disagree": _disagreeing(problem, paths.noise_var),
        }
    )
