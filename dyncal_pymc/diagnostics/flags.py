"""The words in the ``flag`` column: what to know about one unknown before using its value.

People take the table and leave the warnings, so any doubt about a row must stand in the row. An unknown with no value
at all is flagged ``no_reading``, or by the rule in ``inversion/no_root.py``.

The unknowns' prior is centred on the standards. A reading far outside them is pulled inward, and under heavy tails it
may even be taken for an outlier, so that the result is little but the prior. That is ``prior_matters``.
"""

import numpy as np
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.diagnostics.doubtful_runs import doubtful_calibration, doubtful_warnings
from dyncal_pymc.errors import counted, listed, quoted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.second_stage import UnknownDraws, reading_variances, rough_medians
from dyncal_pymc.standardising.problem import Problem

# A shift of so many posterior sds takes a 95% interval's coverage to 92%.
MATERIAL_SHIFT = 0.5
# A posterior this wide, in prior sds, owes a quarter of its precision to the prior.
MATERIAL_WIDTH = 0.5
# A value whose response is so many sds from every one of its readings was not found from them.
OVERRULED = 4.0


def prior_matters(
    problem: Problem, values: UnknownDraws, paths: CurvePaths, median: FloatArray, sd: FloatArray
) -> BoolArray:
    """For unknowns with this posterior ``median`` and ``sd``. A track is meant to move its readings."""
    unknowns = problem.unknowns
    moved = _overruled(problem, values, paths, median)
    if unknowns.prior is not None and "x0" not in problem.spec.priors:
        prior_mean, prior_sd = unknowns.prior
        # For normals, the prior's share of the precision is the squared ratio of the sds.
        share = np.minimum(sd / prior_sd, MATERIAL_WIDTH) ** 2
        shift = np.abs(median - prior_mean) * share / (1 - share)
        moved |= (shift > MATERIAL_SHIFT * sd) | (sd > MATERIAL_WIDTH * prior_sd)
    return moved & ~unknowns.tracked


def _overruled(problem: Problem, values: UnknownDraws, paths: CurvePaths, median: FloatArray) -> BoolArray:
    unknowns = problem.unknowns
    readings = unknowns.readings
    typical = paths.about(20).at_medians()
    mean, curve_var = values.curves.response(median[:, None])
    noise = typical.variance_at(median[readings.unknown], readings.stated_var, unknowns.time[readings.unknown])
    noise = noise * (1 + typical.persistent_share)
    misses = (unknowns.responses - mean[readings.unknown, 0]) / np.sqrt(noise + curve_var[readings.unknown, 0])
    all_above = unknowns.total((misses > OVERRULED).astype(float)) == unknowns.count
    all_below = unknowns.total((misses < -OVERRULED).astype(float)) == unknowns.count
    return all_above | all_below


def prior_warnings(flags: list[str]) -> list[Finding]:
    count = sum("prior_matters" in flag for flag in flags)
    if not count:
        return []
    return [
        caution(
            "prior_matters",
            f"The prior has shifted or narrowed the results of {counted(count, 'unknown')}, flagged prior_matters. The "
            "prior assumes that samples are similar to the standards. Give a wider prior with x0_prior=(mean, sd) "
            "(--x0-prior MEAN,SD), or add standards near those samples.",
        )
    ]


# The share of curves that must turn near a response, and the share of draws that must lie by a second root.
NEAR_TURN = 0.05
OTHER_ROOT = 0.005
# The chance that readings which agree are said not to.
DISAGREEMENT = 0.001


def flag_unknowns(problem: Problem, values: UnknownDraws, paths: CurvePaths, x0: FloatArray) -> list[str]:
    """Return the flags of the unknowns with draws ``x0``. ``values`` and ``paths`` come from the standards alone."""
    uncalibrated = _uncalibrated(problem, paths.smooth)
    dead = problem.unknowns.silent
    # The others show only the prior, so where that lies says nothing of them.
    read = ~(uncalibrated | dead)
    one_sided = problem.unknowns.bounds != 0
    near_flat = values.near_turn > NEAR_TURN
    ambiguous = _ambiguous(problem, values)
    is_plain = ~(near_flat | ambiguous | one_sided)
    median, sd = _medians_and_sds(x0)
    marks = {
        "uncalibrated": uncalibrated,
        "dead_run": dead,
        "clipped": (problem.unknowns.clipped != 0) & read,
        "censored": (problem.unknowns.censored != 0) & read,
        "partly_censored": problem.unknowns.partly_censored & read,
        "extrapolated": _outside_the_standards(problem, x0) & read & ~one_sided,
        problem.curve.flat_flag: near_flat & read,
        "ambiguous": ambiguous & ~near_flat & read,
        "prior_matters": prior_matters(problem, values, paths, median, sd) & read & is_plain,
        "doubtful_calibration": doubtful_calibration(problem, paths, median, sd) & read,
        "replicates_disagree": _replicates_disagree(problem, paths, x0),
        "track_disagrees": _track_disagrees(problem, values, paths, x0),
    }
    for component in problem.components:
        marks |= component.flags(problem)
    for flag, applies in problem.marks.items():
        marks[flag] = marks.get(flag, False) | applies[problem.rows]
    return join_flags(marks)


def flag_warnings(problem: Problem, flags: list[str]) -> list[Finding]:
    """Return what some of the flags mean, and their remedies."""
    return [*_track_warnings(problem, flags), *prior_warnings(flags), *doubtful_warnings(problem, flags)]


def _medians_and_sds(x0: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From a few hundred draws. The sd is that of the normal with the same central two thirds."""
    some = np.sort(x0[:: max(1, len(x0) // 200)].T, axis=1)
    low, median, high = (some[:, int(share * len(some.T))] for share in (0.16, 0.5, 0.84))
    return median, (high - low) / 2


def join_flags(marks: dict[str, BoolArray]) -> list[str]:
    """Return, for each unknown, the words that apply to it, with spaces between."""
    # Many unknowns have the same few combinations, so each is spelt once.
    codes = np.sum([mark.astype(int) << bit for bit, mark in enumerate(marks.values())], axis=0)
    spelt = {}
    for code in np.unique(codes):
        spelt[code] = " ".join(word for bit, word in enumerate(marks) if code >> bit & 1)
    return [spelt[code] for code in codes]


def _track_warnings(problem: Problem, flags: list[str]) -> list[Finding]:
    disagrees = np.array(["track_disagrees" in flag for flag in flags], dtype=bool)
    names = [quoted(problem.tracks[track]) for track in np.unique(problem.unknowns.track[disagrees])]
    if not names:
        return []
    if_it_changes = "leave track out" if problem.unknowns.walks else 'use track="walk"'
    return [
        Finding(
            "track_misfit",
            "The readings of a tracked sample do not fit their track, so the pooled value is wrong. This affects "
            f"{listed(names)}. Fit without track to look for a mistyped reading. If the sample really changes, "
            f"{if_it_changes}.",
        )
    ]


def _uncalibrated(problem: Problem, smooth: bool) -> BoolArray:
    """Return unknowns with too few standards to fix a curve: since its last restart, and if filtering, before."""
    series = problem.series
    needed = problem.curve.free_terms
    period = np.searchsorted(problem.restarts, series.time, side="right")
    ready_from = np.full(len(problem.restarts) + 1, np.inf)
    for each in np.unique(period):
        known = (period == each) & ~problem.is_monitor
        _, first_of_level = np.unique(series.x[known], return_index=True)
        first_times = np.sort(series.time[known][first_of_level])
        if len(first_times) >= needed:
            ready_from[each] = -np.inf if smooth else first_times[needed - 1]
            # Once the whole curve is known, a restart leaves open only the parts that may change.
            needed = len(problem.drifting_parts)
    time = problem.unknowns.time
    return time < ready_from[np.searchsorted(problem.restarts, time, side="right")]


def _outside_the_standards(problem: Problem, x0: FloatArray) -> BoolArray:
    """Unknowns whose median is."""
    low, high = problem.unknowns.span
    return np.maximum((x0 < low).sum(axis=0), (x0 > high).sum(axis=0)) > len(x0) / 2


def _ambiguous(problem: Problem, values: UnknownDraws) -> BoolArray:
    """Two separate roots that the standards' range or the posterior both allow, where the user has chosen neither."""
    unknowns = problem.unknowns
    marks = unknowns.landmarks(values.curves.mean)
    if problem.spec.branch == "auto":
        return marks.baselines(unknowns.span)
    if problem.spec.branch != "both":
        return np.zeros(len(unknowns.y), dtype=bool)
    among_standards = (marks.roots >= unknowns.span[0]) & (marks.roots <= unknowns.span[1])
    below_each_turn = [(values.x < turn).mean(axis=0) for turn in marks.turns.T]
    share_by_stretch = np.diff(below_each_turn, axis=0, prepend=0, append=1).T
    has_draws = (share_by_stretch >= OTHER_ROOT) & ~np.isnan(marks.roots)
    return np.sum(among_standards | has_draws, axis=1) > 1


def _replicates_disagree(problem: Problem, paths: CurvePaths, x0: FloatArray) -> BoolArray:
    """Replicates that scatter more than the standards' noise can explain."""
    replicated = problem.unknowns.count > 1
    disagree = np.zeros(len(replicated), dtype=bool)
    if not replicated.any():
        return disagree
    unknowns = problem.unknowns.take(replicated)
    readings = unknowns.readings
    precision = 1 / reading_variances(paths.about(200), unknowns, rough_medians(x0, 50)[replicated])
    means = unknowns.total(precision * unknowns.responses) / unknowns.total(precision)
    squares = unknowns.total(precision * (unknowns.responses - means[:, readings.unknown]) ** 2)
    disagree[replicated] = special.chdtrc(unknowns.count - 1, squares).mean(axis=0) < DISAGREEMENT
    return disagree


def _track_disagrees(problem: Problem, values: UnknownDraws, paths: CurvePaths, x0: FloatArray) -> BoolArray:
    """Return the unknowns of a track whose readings lie further from it than noise and the curve's error explain."""
    tracked = problem.unknowns.tracked
    disagree = np.zeros(len(tracked), dtype=bool)
    if not tracked.any():
        return disagree
    unknowns = problem.unknowns.take(tracked)
    readings = unknowns.readings
    typical = paths.at_medians()
    x = rough_medians(x0, 200)[tracked]
    mean, curve_var = values.curves.take(tracked).response(x[:, None])
    noise = reading_variances(paths.about(20), unknowns, x).mean(axis=0) * (1 + typical.persistent_share)
    misses = (unknowns.as_read - mean[readings.unknown, 0]) / np.sqrt(noise + curve_var[readings.unknown, 0])
    # A limit is not missed by a track that lies beyond it.
    misses = np.where(readings.side * misses < 0, 0.0, np.abs(misses))

    # Each miss as the normal score with the same tail, so that noise with heavy tails may have its outliers.
    scores = special.ndtri(np.maximum(typical.tails.upper_tail(misses), 1e-300))
    track = unknowns.track[readings.unknown]
    chances = special.chdtrc(np.bincount(track), np.bincount(track, scores**2))
    disagree[tracked] = chances[unknowns.track] < DISAGREEMENT
    return disagree
