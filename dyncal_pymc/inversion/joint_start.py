"""A quick first reading of the unknowns for the joint model: its branch, its start, and how far priors bend it.

One unknown's prior is feeble, but a thousand unknowns near one value all pull the same way. Both measures of that
are a shift of the curve at the unknowns, in sds of the curve from the standards alone, averaged over the
unknowns on one side of the prior's mean. The larger side is reported.
"""

from dataclasses import replace

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.findings import Finding
from dyncal_pymc.inversion.curve_moments import CurveMoments
from dyncal_pymc.inversion.curve_paths import CurvePaths, block_size
from dyncal_pymc.inversion.no_root import no_root_warning, without_a_root
from dyncal_pymc.inversion.second_stage import UnknownDraws, draw_values
from dyncal_pymc.model.curves.roots import FAR
from dyncal_pymc.model.record.unknowns import SamplerGuide, Unknowns
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.polynomials import derivative, powers
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.residual_tests import FREE_RATIO, most_likely

# A shift of more sds than this earns a warning.
NOTABLE = 0.5


def _larger_side(shift: FloatArray, x: FloatArray, unknowns: Unknowns) -> float:
    prior_mean = x.mean() if unknowns.prior is None else unknowns.prior[0]
    above = x > prior_mean
    return max(abs(float(shift[side].mean())) for side in (above, ~above) if side.any())


def observed_pull(alone: CurveMoments, joint: CurveMoments, x: FloatArray, unknowns: Unknowns) -> float:
    """Return the shift from the standards' curve to the joint fit's, at the unknowns' values ``x``."""
    mean, variance = alone.response(x[:, None])
    joint_mean, _ = joint.response(x[:, None])
    return _larger_side((joint_mean - mean) / np.sqrt(variance), x, unknowns)


def expected_pull(curves: FloatArray, x: FloatArray, noise_var: float, unknowns: Unknowns) -> float:
    """Return the same shift foreseen, to first order, from the standards' curves, shaped (draw, unknown, term).

    With its value integrated out, an unknown weights a curve by prior(root) / |slope|. A small weight moves the
    mean of anything by its covariance with the log of that weight.
    """
    assert unknowns.prior is not None
    prior_mean, prior_sd = unknowns.prior
    draws, _, terms = curves.shape
    centre = curves.mean(axis=0)
    slope = (derivative(x, terms) * centre).sum(axis=1)
    bend = (derivative(x, terms, order=2) * centre).sum(axis=1)
    # 1/slope, softened where the reading says less than the prior or the slope changes within its noise.
    inverse_slope = slope / (slope**2 + noise_var / prior_sd**2 + 2 * np.abs(bend) * np.sqrt(noise_var))

    # How far each drawn curve is above the mean curve at each unknown, and how much steeper.
    rise = np.einsum("dut,ut->du", curves - centre, powers(x, terms))
    tilt = np.einsum("dut,ut->du", curves - centre, derivative(x, terms))
    # A rise moves the root, and so changes both the prior and the slope there.
    weight_per_rise = ((x - prior_mean) / prior_sd**2 + bend * inverse_slope) * inverse_slope
    log_weight = rise @ weight_per_rise - tilt @ inverse_slope
    shift = log_weight @ rise / (draws * rise.std(axis=0))
    return _larger_side(shift, x, unknowns)


PILOT_DRAWS = 200


def guide_from(problem: Problem, values: UnknownDraws) -> SamplerGuide:
    """Return the guide that a second stage gives."""
    lower, upper = problem.unknowns.landmarks(values.curves.mean).branch.T
    low, guess, high = np.quantile(values.x, [0.16, 0.5, 0.84], axis=0)
    spread = np.maximum((high - low) / 2, 1 / FAR**2)
    track_sds = values.pooling.get("track_sd", np.empty((1, 0)))
    track_sd = np.nan_to_num(np.median(track_sds, axis=0), nan=1.0)
    return SamplerGuide(lower, upper, np.clip(guess, lower, upper), spread, track_sd)


def _rough_paths(problem: Problem) -> CurvePaths:
    """Paths of the paper's model at its most likely variances, with the spec's own curve."""
    spec = Spec.paper(problem.spec.curve, breaks=problem.spec.breaks)
    state_space = replace(problem, spec=spec, components=spec.components(), runs=None).state_space
    largest_ratio = FREE_RATIO if problem.spec.free_drift else 1.0
    peak = most_likely(problem.series, problem.max_noise_var, largest_ratio)
    values = {"noise_var": peak.noise_var, "drift_var": peak.drift_var} | problem.first_shape_values
    parameters = {name: np.full(PILOT_DRAWS, value) for name, value in values.items()}
    return CurvePaths(state_space, parameters, True, 0, block_size(state_space, len(problem.unknowns.readings.y)))


def _pull_warnings(problem: Problem, paths: CurvePaths, guide: SamplerGuide) -> list[Finding]:
    """The pull can be foreseen for a polynomial, and unknowns that each have the same fixed normal prior."""
    unknowns = problem.unknowns
    if not len(unknowns.y) or unknowns.pooled or problem.curve.parameters() or "x0" in problem.spec.priors:
        return []
    curves = np.concatenate([paths.curves(rows, *unknowns.moments)[0] for rows in paths.blocks()])
    pull = expected_pull(curves[:, unknowns.when], guide.guess, paths.parameters["noise_var"][0], unknowns)
    if not pull > NOTABLE:
        return []
    return [
        Finding(
            "curve_pulled",
            f"There are so many unknowns that their priors together pull the curve about {pull:.1f} sd away from the "
            'standards, which biases all the unknowns. Use dc.calibrate, or Spec(x0_prior="learnt").',
        )
    ]


def pilot(problem: Problem) -> tuple[Problem, SamplerGuide, list[Finding]]:
    """Return the problem with only the unknowns that have a root, their guide, and warnings."""
    problem = problem.keeping(~problem.is_monitored)
    paths = _rough_paths(problem)
    values = draw_values(paths, problem.unknowns.each_alone())
    lost = without_a_root(paths, problem.unknowns, values)
    warnings = [no_root_warning(problem.data, problem.rows[lost], "left out of the model")] if lost.any() else []

    problem = problem.keeping(~lost)
    values = draw_values(paths, problem.unknowns) if problem.unknowns.tracked.any() else values.take(~lost)
    guide = guide_from(problem, values)
    return problem, guide, warnings + _pull_warnings(problem, paths, guide)
