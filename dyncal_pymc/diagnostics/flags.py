"""The words in the ``flag`` column: what to know about one unknown before using its value."""

import numpy as np
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.errors import listed, quoted
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.second_stage import UnknownDraws, reading_variances
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.unknowns import SILENT

NEAR_TURN, OTHER_ROOT, DISAGREEMENT = 0.05, 0.005, 0.001


def _ambiguous(problem: Problem, values: UnknownDraws) -> BoolArray:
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


def _disagreeing(problem: Problem, paths: CurvePaths, x0: FloatArray) -> BoolArray:
    """Replicates that scatter more than the standards' noise can explain."""
    found = problem.unknowns.count > 1
    unknowns = problem.unknowns.take(found)
    weights = 1 / reading_variances(paths.about(200), unknowns, np.median(x0[:: max(1, len(x0) // 50), found], axis=0))
    y, of = unknowns.readings[:2]
    means = unknowns.total(weights * y) / unknowns.total(weights)
    squares = unknowns.total(weights * (y - means[:, of]) ** 2)
    found[found] = special.chdtrc(unknowns.count - 1, squares).mean(axis=0) < DISAGREEMENT
    return found


def _straying(problem: Problem, values: UnknownDraws, paths: CurvePaths, x0: FloatArray) -> BoolArray:
    """Every unknown of a track whose readings lie further from it than the noise and the curve's error explain."""
    if not (found := problem.unknowns.track >= 0).any():
        return found
    unknowns, typical = problem.unknowns.take(found), paths.medians()
    x, (y, of, _, _) = np.median(x0[:: max(1, len(x0) // 200), found], axis=0), unknowns.readings
    mean, spread = (column[of, 0] for column in values.belief.take(found).response(x[:, None]))
    noise = reading_variances(paths.about(20), unknowns, x).mean(axis=0) * (1 + typical.get("misfit_ratio", 0.0) ** 2)
    # Each miss as the normal score with the same tail, so that Student's noise may have its outliers.
    tails = special.stdtr(typical.get("noise_df", np.inf), -np.abs(y - mean) / np.sqrt(noise + spread))
    squares, track = special.ndtri(np.maximum(tails, 1e-300)) ** 2, unknowns.track[of]
    found[found] = (special.chdtrc(np.bincount(track), np.bincount(track, squares)) < DISAGREEMENT)[unknowns.track]
    return found


def track_warnings(problem: Problem, flags: list[str]) -> list[str]:
    tracks = sorted(
        {int(track) for track, flag in zip(problem.unknowns.track, flags, strict=True) if "track_disagrees" in flag}
    )
    return [
        f"The readings of {listed([quoted(problem.tracks[track]) for track in tracks])} do not fit their track, so the "
        'pooled value is wrong. Look for a mistyped reading without track; if the sample changes, use track="walk".'
    ] * bool(len(tracks))


def _uncalibrated(problem: Problem, smooth: bool) -> BoolArray:
    """Unknowns with too few standards to fix a curve: on their side of any break, and if filtering before them."""
    series, time = problem.series, problem.unknowns.time
    stretch, own = (np.searchsorted(problem.breaks, times, side="right") for times in (series.time, time))
    ready = np.full(len(problem.breaks) + 1, np.inf)
    for k in np.unique(stretch):
        firsts = np.sort(series.time[stretch == k][np.unique(series.x[stretch == k], return_index=True)[1]])
        if len(firsts) >= (needed := len(series.walk.start)):
            ready[k] = -np.inf if smooth else firsts[needed - 1]
    return time < ready[own]


def join_flags(marks: dict[str, BoolArray]) -> list[str]:
    """For each unknown, the words that apply to it, with spaces between."""
    code = sum(mark.astype(int) << bit for bit, mark in enumerate(marks.values()))
    words = {c: " ".join(name for bit, name in enumerate(marks) if c >> bit & 1) for c in np.unique(code)}
    return [words[c] for c in np.asarray(code)]


def flag_unknowns(problem: Problem, values: UnknownDraws, paths: CurvePaths, x0: FloatArray) -> list[str]:
    """The flags of the unknowns that have draws ``x0``. ``values`` comes from the standards alone."""
    low, high = problem.unknowns.span
    early, dead = (
        _uncalibrated(problem, paths.smooth),
        problem.unknowns.readings.known[problem.unknowns.first] == SILENT,
    )
    read, near = ~(early | dead), values.near_turn > NEAR_TURN
    outside = np.maximum((x0 < low).sum(axis=0), (x0 > high).sum(axis=0)) > len(x0) / 2
    return join_flags(
        {
            "uncalibrated": early,
            "dead_run": dead,
            "extrapolated": outside & read,
            "near_vertex" if problem.logistic is None else "near_asymptote": near & read,
            "ambiguous": _ambiguous(problem, values) & ~near & read,
            "replicates_disagree": _disagreeing(problem, paths, x0),
            "track_disagrees": _straying(problem, values, paths, x0),
        }
    )
