import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dyncal_pymc.model.distributions.wide_half_normal import WideHalfNormal

LOW, HIGH = 0.02, 3.0


def cumulative(sd):
    return stats.halfnorm(scale=np.arcsinh(2 * HIGH / LOW) / 2).cdf(np.arcsinh(sd / LOW))


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("reach", [1.0, 3.0])
def test_the_density_is_the_slope_of_the_documented_distribution_function(power, reach):
    value = np.geomspace(1e-4, 100, 9) ** power
    step = 1e-5 * value
    below, above = (cumulative((value + move) ** (1 / power) / reach) for move in (-step, step))
    logp = pm.logp(WideHalfNormal.dist(LOW, HIGH, power, reach=reach), value).eval(mode="FAST_COMPILE")
    assert_allclose(np.exp(logp), (above - below) / (2 * step), rtol=1e-6)


def test_its_draws_follow_that_function():
    variable = WideHalfNormal.dist(np.full(4000, LOW), np.full(4000, HIGH), reach=3.0)
    assert stats.kstest(pm.draw(variable, random_seed=1, mode="FAST_COMPILE") / 3, cumulative).pvalue > 1e-4
