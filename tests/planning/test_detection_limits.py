import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.instruments import fitted, record
from fixtures.records import real

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.simulate(100, drift_var=5e-5, seed=1), dc.Spec.paper(), seed=1)


def test_static_limits_are_those_of_din_32645():
    data = dc.read(real("static/chemcal_din32645.csv"))
    for sign in (1, -1):
        fit = dc.calibrate(dc.read(data.table.assign(y=sign * data.table.y)), dc.Spec.paper("linear"), "static")
        limits = fit.limits(0.01).iloc[0]
        assert limits.critical_value == pytest.approx(0.0698127, abs=5e-8)
        assert (round(limits.detection_limit, 2), round(limits.quantification_limit, 3)) == (0.14, 0.212)


@pytest.mark.parametrize("n", [1, 4])
def test_limits_are_those_of_the_true_noise_and_follow_the_gain(n):
    gain = np.linspace(1, 0.5, 300)
    fit = fitted(
        record(1, 300, gain=gain, levels=np.repeat([0.0, 50, 100], 10)), dc.Spec.paper("linear", free_drift=True)
    )
    limits, sd = fit.limits(0.05, 0.1, k=4, n=n), 0.01 * 50 / gain / n**0.5
    expected = np.outer(sd, [1.645, 1.645 + 1.282, 4 * 1.96])
    assert_allclose(limits[["critical_value", "detection_limit", "quantification_limit"]], expected, rtol=0.08)
    assert len(fit.plot_limits().lines) == 3


def test_limits_hold_their_error_rates_under_growing_and_heavy_noise():
    fit = fitted(record(1, 80, noise=0.02, growth=0.1, df=4), dc.Spec.adaptive("linear"), draws=1000)
    limits = fit.limits(0.05).iloc[:, 1:5].median()

    def below(y, x):
        return stats.t.cdf(y, 4, 0.2 + x / 50, np.hypot(0.02, 0.1 * x / 50))

    x = limits.quantification_limit
    inside = below(0.2 + x / 50 * 4 / 3, x) - below(0.2 + x / 50 * 2 / 3, x)
    rates = 1 - below(limits.critical_response, 0), below(limits.critical_response, limits.detection_limit), 1 - inside
    assert_allclose(rates, 0.05, atol=0.035)


def test_a_limit_far_from_the_standards_or_never_reached_is_flagged():
    far = dc.calibrate(
        dc.simulate(5, standards=(300, 350, 400), coefficients=(0, 0.01), seed=1), dc.Spec.paper("linear"), "static"
    )
    assert list(far.limits().flag) == ["extrapolated"]
    assert list(far.limits(k=1e4, blank=290).flag) == ["not_reached"]
    with pytest.raises(dc.DataError, match="alpha cannot be"):
        far.limits(0.95)


def test_a_blank_with_no_standard_above_it_is_refused(fit):
    with pytest.raises(dc.DataError, match="blank is 100"):
        fit.limits(blank=100)
