import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc
from dyncal_pymc.model.distributions.drifting_regression import observe
from dyncal_pymc.statespace.linear_system import LinearSystem

from fixtures import dense
from fixtures.systems import block_system, random_walk

Y, DESIGN, STEP, NOISE, DRIFT, START = random_walk(2, 2, 4, 8)[:6]
DRIFT = DRIFT.T[: STEP[-1] + 1]
EVEN, EVEN_STEP = np.tile([[1.0, -1.0], [1.0, 1.0]], (4, 1)), np.repeat(np.arange(4), 2)


def with_prior(drift, variance):
    return (drift + variance * (np.arange(len(drift)) == 0)[:, None]).T


def assert_moments(draws, mean, covariance, reads, total):
    white = np.linalg.solve(np.linalg.cholesky(total), (draws - reads @ mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.035)
    assert_allclose(np.cov(white), np.eye(8), atol=0.05)


def test_logp_is_the_dense_gaussians():
    logp = pm.logp(dc.DriftingRegression.dist(DESIGN, STEP, NOISE, DRIFT, START, 3.0), Y)
    assert_allclose(logp.eval(), dense.log_likelihood(Y, DESIGN, STEP, NOISE, with_prior(DRIFT, 3), START))


@pytest.mark.parametrize("fresh", [None, np.array([0, 1, 0, 2])[: len(DRIFT)]])
def test_draws_have_the_dense_gaussians_mean_and_covariance(fresh):
    draws = pm.draw(dc.DriftingRegression.dist(DESIGN, STEP, NOISE, DRIFT, START, 3.0, fresh), 20_000, random_seed=1)
    assert_moments(draws, *dense.joint(DESIGN, STEP, NOISE, with_prior(DRIFT, 3), START, None, fresh))


def test_fresh_states_start_again_from_zero():
    fresh = np.array([1, 0, 5, 1])[: len(DRIFT)]
    logp = pm.logp(dc.DriftingRegression.dist(DESIGN, STEP, NOISE, DRIFT, START, 3.0, fresh), Y)
    expected = dense.log_likelihood(Y, DESIGN, STEP, NOISE, with_prior(DRIFT, 3), START, None, fresh)
    assert_allclose(logp.eval(), expected)


def test_a_negative_variance_has_no_probability():
    with pm.Model() as model:
        dc.DriftingRegression("y", DESIGN, STEP, 1.0, pm.Normal("drift_var"), observed=Y)
    assert model.compile_logp()({"drift_var": -0.01}) == -np.inf


@pytest.mark.parametrize(("step", "words"), [(STEP[::-1], "Sort the readings"), (STEP * 1.0, "whole numbers")])
def test_bad_steps_are_refused(step, words):
    with pytest.raises(ValueError, match=words):
        dc.DriftingRegression.dist(DESIGN, step, 1.0, 1.0)


def observed(system):
    with pm.Model(coords={"reading": np.arange(len(system.y))}) as model:
        noise_var = pm.HalfNormal("noise_var")
        observe("y", system._replace(noise=noise_var), "reading")
    return model


def test_an_observed_system_has_the_dense_gaussians_density_and_draws():
    system = block_system(1, ["short memory", "integrated walk", "singular", "run effect"], 4, 8)._replace(noise=0.3)
    model = pm.do(observed(system), {"noise_var": 0.3})
    assert_allclose(model.compile_logp()({}), dense.log_likelihood(*system))
    assert_moments(pm.draw(model["y"], 20_000, random_seed=1), *dense.joint(*system[1:]))


def test_an_observed_walk_may_have_steps_after_its_last_reading():
    system = LinearSystem(Y, EVEN, EVEN_STEP, 1.0, np.full((2, 6), 0.2), START)
    model = observed(system)
    assert "DriftingRegression(<constant>, <constant>, noise_var, " in model.str_repr()
    logp = model.compile_logp(vars=[model["y"]])({"noise_var_log__": 0.0})
    assert_allclose(logp, dense.log_likelihood(*system))


def test_the_classs_own_logp_takes_the_arguments_of_dist():
    arguments = DESIGN, STEP, NOISE, DRIFT, START, 3.0, 0
    y = np.linspace(0, 1, len(STEP))
    expected = pm.logp(dc.DriftingRegression.dist(*arguments), y).eval(mode="FAST_COMPILE")
    assert_allclose(dc.DriftingRegression.logp(y, *arguments).eval(mode="FAST_COMPILE"), expected)
    assert_allclose(dc.DriftingRegression.support_point(y, *arguments).eval(mode="FAST_COMPILE"), DESIGN @ START)
