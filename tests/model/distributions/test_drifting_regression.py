import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.traversal import ancestors
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.model.distributions.branch_normal import BranchNormal

from fixtures import dense

Y, DESIGN, STEP, NOISE, DRIFT, START, _ = dense.random_record(2, 2, 4, 8)
DRIFT = DRIFT[: STEP[-1] + 1]
EVEN, EVEN_STEP = np.tile([[1.0, -1.0], [1.0, 1.0]], (4, 1)), np.repeat(np.arange(4), 2)


def with_prior(drift, variance):
    return drift + variance * (np.arange(len(drift)) == 0)[:, None]


def is_fast(logp):
    return any(variable.owner and "LevelLikelihood" in str(variable.owner.op) for variable in ancestors([logp]))


def test_logp_is_the_dense_gaussians():
    logp = pm.logp(dc.DriftingRegression.dist(DESIGN, STEP, NOISE, DRIFT, START, 3.0), Y)
    assert not is_fast(logp)
    assert_allclose(logp.eval(), dense.log_likelihood(Y, DESIGN, STEP, NOISE, with_prior(DRIFT, 3), START))


def test_a_balanced_record_takes_the_fast_path_with_the_same_value_and_gradient():
    noise, drift = pt.dscalars("noise", "drift")
    logps = [pm.logp(dc.DriftingRegression.dist(EVEN, EVEN_STEP, h, drift), Y) for h in (noise, noise * np.ones(8))]
    assert [is_fast(logp) for logp in logps] == [True, False]
    fast, general = (pytensor.function([noise, drift], [lp, *pt.grad(lp, [noise, drift])])(0.5, 0.2) for lp in logps)
    assert_allclose(fast, general, rtol=1e-11)
    drifts = with_prior(np.full((4, 2), 0.2), 100)
    assert_allclose(fast[0], dense.log_likelihood(Y, EVEN, EVEN_STEP, np.full(8, 0.5), drifts, np.zeros(2)))


def test_data_that_stop_being_balanced_under_a_compiled_function_are_refused():
    design = pytensor.shared(EVEN)
    function = pytensor.function([], pm.logp(dc.DriftingRegression.dist(design, EVEN_STEP, 0.5, 0.2), Y))
    function()
    design.set_value(DESIGN)
    with pytest.raises(AssertionError, match="no longer balanced"):
        function()


@pytest.mark.parametrize("fresh", [None, np.array([0, 1, 0, 2])[: len(DRIFT)]])
def test_draws_have_the_dense_gaussians_mean_and_covariance(fresh):
    draws = pm.draw(dc.DriftingRegression.dist(DESIGN, STEP, NOISE, DRIFT, START, 3.0, fresh), 20_000, random_seed=1)
    mean, _, reads, total = dense.joint(DESIGN, STEP, NOISE, with_prior(DRIFT, 3), START, 0 if fresh is None else fresh)
    white = np.linalg.solve(np.linalg.cholesky(total), (draws - reads @ mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.035)
    assert_allclose(np.cov(white), np.eye(8), atol=0.05)


def test_a_negative_variance_has_no_probability():
    with pm.Model() as model:
        dc.DriftingRegression("y", DESIGN, STEP, 1.0, pm.Normal("drift_var"), observed=Y)
    assert model.compile_logp()({"drift_var": -0.01}) == -np.inf


@pytest.mark.parametrize(("step", "words"), [(STEP[::-1], "Sort the readings"), (STEP * 1.0, "whole numbers")])
def test_bad_steps_are_refused(step, words):
    with pytest.raises(ValueError, match=words):
        dc.DriftingRegression.dist(DESIGN, step, 1.0, 1.0)


def test_the_unknowns_prior_is_a_truncated_normal_whatever_guides_the_sampler():
    lower, upper = np.array([-1e6, 0.5, 19.0, -3.0]), np.array([2.0, 1e6, 1e6, 0.0])
    expected = stats.truncnorm((lower - 1) / 2, (upper - 1) / 2, 1, 2)
    with pm.Model() as model:
        x = BranchNormal("x", 1.0, 2.0, lower, upper, np.array([1.9, 3.0, 19.0, -1.0]), np.full(4, 0.7))
    draws = pm.draw(x, 5000, random_seed=1)
    assert stats.kstest(expected.cdf(draws).ravel(), "uniform").pvalue > 1e-5
    assert_allclose(pm.logp(x, draws[0]).eval(), expected.logpdf(draws[0]), rtol=1e-9)

    density, grid = model.compile_logp(sum=False), np.linspace(-45, 45, 4501)
    assert_allclose(np.trapezoid([np.exp(density({"x_guided__": np.full(4, z)})[0]) for z in grid], grid, axis=0), 1)
    transform, inputs = model.rvs_to_transforms[x], x.owner.inputs
    assert_allclose(transform.backward(transform.forward(draws[0], *inputs), *inputs).eval(), draws[0])
