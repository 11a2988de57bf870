import mpmath
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from dyncal_pymc.statespace.kalman_gradient import kalman_gradient

from fixtures import dense
from fixtures.systems import systems, very_good_instrument


@pytest.mark.parametrize("name", ["y", "design", "noise", "drift", "vague", "start", "transition", "drift_cov"])
@given(system=systems)
def test_gradients_match_finite_differences_of_the_dense_gaussian(system, name):
    values = getattr(system, name)
    if values is None:
        return
    direction = np.random.default_rng(0).normal(size=values.shape) * 1e-6
    if name == "vague":
        direction *= values > 0
    up = dense.log_likelihood(*system._replace(**{name: values + direction}))
    down = dense.log_likelihood(*system._replace(**{name: values - direction}))
    gradient = kalman_gradient(system, for_design=name == "design")
    assert_allclose(
        (getattr(gradient, "drift" if name == "vague" else name) * direction).sum(),
        (up - down) / 2,
        rtol=1e-5,
        atol=1e-12,
    )


def precise_log_likelihood(system, scale_transition=1, scale_drift=1):
    """The textbook filter, in as many digits as mpmath is set to. The scales leave the first step's prior alone."""
    size, steps = system.drift.shape
    moves = dense.transition_matrices(steps, size, system.fresh, system.transition, system.transition_at)
    at_rest = dense.transition_matrices(steps, size, system.fresh, None, None)
    drifts = dense.drift_matrices(system.drift, None, system.drift_cov, system.drift_cov_at)
    mean = mpmath.matrix(system.start.tolist())
    covariance = mpmath.zeros(len(mean))
    total = 0
    for t in range(len(moves)):
        move = mpmath.matrix(at_rest[t].tolist()) + mpmath.matrix((moves - at_rest)[t].tolist()) * scale_transition
        mean = move * mean
        covariance = move * covariance * move.T + mpmath.matrix(drifts[t].tolist()) * (scale_drift if t else 1)
        covariance += mpmath.diag(system.vague[:, t].tolist())
        for i in np.flatnonzero(system.step == t):
            row = mpmath.matrix(system.design[i].tolist())
            variance = (row.T * covariance * row)[0] + system.noise[i]
            error = system.y[i] - (row.T * mean)[0]
            gain = covariance * row / variance
            mean += gain * error
            covariance -= gain * gain.T * variance
            total -= (mpmath.log(2 * mpmath.pi * variance) + error**2 / variance) / 2
    return total


@pytest.mark.parametrize("block", ["short memory", "integrated walk", "3 by 3", "run effect"])
@pytest.mark.parametrize("readings", [40, 12])
def test_digits_are_kept_under_a_vague_prior_when_noise_is_a_millionth_of_the_span(block, readings):
    system = very_good_instrument(block, readings)

    found = kalman_gradient(system)
    in_transition = (found.transition * system.transition).sum()
    in_drift = (found.drift * system.drift)[:, 1:].sum() + (found.drift_cov * system.drift_cov)[:, 1:].sum()
    with mpmath.workdps(60):
        exact = precise_log_likelihood(system)
        nudge = mpmath.mpf(10) ** -20
        slopes = [precise_log_likelihood(system, 1 + nudge, 1), precise_log_likelihood(system, 1, 1 + nudge)]
        slopes = [float((value - exact) / nudge) for value in slopes]
    assert_allclose(found.log_likelihood, float(exact), rtol=1e-9)
    assert_allclose([in_transition, in_drift], slopes, rtol=1e-6)
