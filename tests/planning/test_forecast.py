import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dyncal_pymc as dc

from fixtures import dense
from fixtures.instruments import fitted, record
from fixtures.records import ragged, warns

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.simulate(100, drift_var=5e-5, seed=1), dc.Spec.paper(), seed=1)


def test_the_forecast_response_is_the_brute_force_predictive():
    standards = ragged().dropna(subset="x")
    paper = dense.Paper(standards)
    row, (nodes, weights) = np.vander([(5 - paper.x_mean) / paper.x_sd], 3, increasing=True)[0], paper.grid()
    curves = [paper.curves([13.0], *node) for node in nodes]
    normals = stats.norm([row @ mean for mean, _ in curves], np.sqrt([row @ c @ row for _, c in curves] + nodes[:, 0]))
    ends = [optimize.brentq(lambda y, p=p: weights @ normals.cdf(y) - p, -9, 9) for p in (0.05, 0.95)]
    found = dc.calibrate(dc.read(standards), dc.Spec.paper(), draws=4000, seed=1).forecast(5, 6, prob=0.9)
    expected = paper.y_mean + paper.y_sd * np.array(ends)
    assert_allclose(found[["y_lower", "y_upper"]].iloc[0], expected, atol=0.01 * np.ptp(expected))


def test_forecast_intervals_hold_the_later_estimates_at_their_stated_rate():
    hits = []
    for seed in range(150):
        data = dc.simulate(60, x0=np.nan, drift_var=5e-5, seed=seed)
        fit = dc.calibrate(dc.Data(data.table[data.table.time <= 40]), dc.Spec.paper(), draws=200, chains=2, seed=1)
        y = np.polynomial.polynomial.polyval(40, data.true_coefficients[59]) + np.random.default_rng([seed, 1]).normal(
            0, 0.01
        )
        ahead, read = fit.forecast(40, 20, prob=0.7).iloc[0], fit.predict(pd.DataFrame({"time": [60], "y": y}))
        hits.append([ahead.lower <= read.estimate[0] <= ahead.upper, ahead.y_lower <= y <= ahead.y_upper])
    assert_allclose(np.mean(hits, axis=0), 0.7, atol=4 * (0.21 / 150) ** 0.5)


def test_the_forecast_is_as_wide_as_the_interval_that_predict_then_gives():
    fit = fitted(record(1, 30, drift=(0.005, 0.005), effect=(0.02, 0.01), growth=0.01, df=6), draws=1500, chains=4)
    ahead = fit.forecast(70, [0, 0.5, 20], n=1, prob=0.9)
    read = fit.predict(pd.DataFrame({"time": ahead.time, "y": (ahead.y_lower + ahead.y_upper) / 2}), 0.9)
    assert_allclose(ahead.upper - ahead.lower, read.upper - read.lower, rtol=0.08)
    # Within its window an unknown shares the run's effect, and so that is the longest gap for such a tolerance.
    assert_allclose(fit.recalibration_interval(70, ahead.uncertainty[:2].mean(), prob=0.9), 0.1, rtol=1e-3)


def test_the_interval_is_where_the_forecast_meets_the_tolerance(fit):
    gap = fit.recalibration_interval([20, 50], 4.0)
    assert_allclose(fit.forecast([20, 50], gap).uncertainty.max(), 4.0, rtol=1e-3)
    assert fit.recalibration_interval([20, 50], 4.0, n=4) > gap
    with warns("out_of_reach"):
        assert fit.recalibration_interval(40, 0.5) is None
    with warns("far_ahead"):
        fit.recalibration_interval(40, 25)
    assert "recalibrate by" in fit.plot_forecast(40, 4.0).get_legend().get_texts()[-1].get_text()


def test_dated_records_give_durations_and_a_known_break_ends_the_gap():
    table = record(1, 20).assign(time=lambda t: pd.Timestamp("2024-01-01") + pd.to_timedelta(t.time, "D"))
    fit = fitted(table, dc.Spec.paper("linear", breaks=["2024-01-25"]))
    assert abs(fit.recalibration_interval(40, 50) - pd.Timedelta(days=5)) < pd.Timedelta(minutes=2)
    ahead = fit.forecast(40, ["0", "36h", pd.Timedelta(days=6)])
    assert (ahead.time[1], ahead.uncertainty[2]) == (pd.Timestamp("2024-01-21 12:00"), np.inf)
    with pytest.raises(dc.DataError, match="must be a duration"):
        fit.forecast(40, 3)
    assert fitted(table, dc.Spec.paper("linear", drift=False)).recalibration_interval(40, 5) == np.inf


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.forecast("high"), "x cannot be"),
        (lambda fit: fit.forecast(40, -1), "after cannot be"),
        (lambda fit: fit.recalibration_interval(40, 0), "tolerance cannot be"),
    ],
)
def test_a_question_with_no_answer_is_refused(fit, ask, words):
    with pytest.raises(dc.DataError, match=words):
        ask(fit)
