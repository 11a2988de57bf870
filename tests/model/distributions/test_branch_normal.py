import numpy as np
import pymc as pm
from numpy.testing import assert_allclose
from scipy import stats

from dyncal_pymc.model.distributions.branch_normal import BranchNormal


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
