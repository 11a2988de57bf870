import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dyncal_pymc as dc

from fixtures import dense
from fixtures.instruments import fitted, record
from fixtures.records import ragged, real


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.simulate(100, drift_var=5e-5, seed=1), seed=1)


def test_the_forecast_response_is_the_brute_force_predictive():
    standards = ragged().dropna(subset="x")
    paper = dense.Paper(standards)
    row, (nodes, weights) = np.vander([(5 - paper.x_mean) / paper.x_sd], 3, increasing=True)[0], paper.grid()
    curves = [paper.curves([13.0], *node) for node in nodes]
    normals = stats.norm([row @ mean for mean, _ in curves], np.sqrt([row @ c @ row for _, c in curves] + nodes[:, 0]))
    ends = [optimize.brentq(lambda y, p=p: weights @ normals.cdf(y) - p, -9, 9) for p in (0.05, 0.95)]
    found = dc.calibrate(dc.read(standards), draws=4000, seed=1).forecast(5, 6, prob=0.9)
    expected = paper.y_mean + paper.y_sd * np.array(ends)
    assert_allclose(found[["y_lower", "y_upper"]].iloc[0], expected, atol=0.01 * np.ptp(expected))


@pytest.mark.slow
def test_forecast_intervals_hold_the_later_estimates_at_their_stated_rate():
    hits = []
    for seed in range(150):
        data = dc.simulate(60, x0=np.nan, drift_var=5e-5, seed=seed)
        fit = dc.calibrate(dc.Data(data.table[data.table.time <= 40]), draws=200, chains=2, seed=1)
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
    with pytest.warns(dc.CalibrationWarning, match="No gap keeps a reading within ±0.5"):
        assert fit.recalibration_interval(40, 0.5) is None
    with pytest.warns(dc.CalibrationWarning, match="record lasts 99"):
        fit.recalibration_interval(40, 25)
    assert "recalibrate by" in fit.plot_forecast(40, 4.0).get_legend().get_texts()[-1].get_text()


def test_dated_records_give_durations_and_a_known_break_ends_the_gap():
    table = record(1, 20).assign(time=lambda t: pd.Timestamp("2024-01-01") + pd.to_timedelta(t.time, "D"))
    fit = fitted(table, dc.Spec("linear", breaks=["2024-01-25"]))
    assert abs(fit.recalibration_interval(40, 50) - pd.Timedelta(days=5)) < pd.Timedelta(minutes=2)
    ahead = fit.forecast(40, ["0", "36h", pd.Timedelta(days=6)])
    assert (ahead.time[1], ahead.uncertainty[2]) == (pd.Timestamp("2024-01-21 12:00"), np.inf)
    with pytest.raises(dc.DataError, match="must be a duration"):
        fit.forecast(40, 3)
    assert fitted(table, dc.Spec("linear", drift=False)).recalibration_interval(40, 5) == np.inf


def test_static_limits_are_those_of_din_32645():
    data = dc.read(real("static/chemcal_din32645.csv"))
    for sign in (1, -1):
        fit = dc.calibrate(dc.read(data.table.assign(y=sign * data.table.y)), dc.Spec("linear"), "static")
        limits = fit.limits(0.01).iloc[0]
        assert limits.critical_value == pytest.approx(0.0698127, abs=5e-8)
        assert (round(limits.detection_limit, 2), round(limits.quantification_limit, 3)) == (0.14, 0.212)


@pytest.mark.parametrize("n", [1, 4])
def test_limits_are_those_of_the_true_noise_and_follow_the_gain(n):
    gain = np.linspace(1, 0.5, 300)
    fit = fitted(record(1, 300, gain=gain, levels=np.repeat([0.0, 50, 100], 10)), dc.Spec("linear", free_drift=True))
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
        dc.simulate(5, standards=(300, 350, 400), coefficients=(0, 0.01), seed=1), dc.Spec("linear"), "static"
    )
    assert list(far.limits().flag) == ["extrapolated"]
    assert list(far.limits(k=1e4, blank=290).flag) == ["not_reached"]
    with pytest.raises(dc.DataError, match="alpha cannot be"):
        far.limits(0.95)


def test_a_single_lines_best_scheme_is_the_textbook_one():
    data = dc.simulate(1, standards=np.linspace(0, 100, 41), coefficients=(0, 0.01), seed=1)
    fit = dc.calibrate(data, dc.Spec("linear"), seed=1)
    design = fit.design((0, 100), 10, schemes={"even": np.linspace(0, 100, 10)})
    assert design.recommended.to_numpy().tolist() == [[0, 5], [100, 5]]
    x = design.widths.index.to_numpy()
    assert_allclose(design.widths.recommended / design.widths.floor, np.sqrt(1.1 + (x - 50) ** 2 / 25_000), rtol=2e-3)
    assert design.table.ratio["even"] > 1
    assert len(fit.design((0, 100), 10, levels=4).recommended) == 4
    assert set(fit.design(50, 4, available=[10, 20, 90]).recommended.x) <= {10, 20, 90}


def test_the_present_schemes_width_is_that_of_the_fits_own_last_unknown():
    table = record(1, 40, drift=(0.005, 0.005), effect=(0.01, 0.01), growth=0.005, df=30)
    for spec in (dc.Spec(), dc.Spec.adaptive("linear")):
        fit = fitted(table, spec, draws=1500, chains=4)
        last = fit.unknowns().iloc[-1]
        assert_allclose(fit.design(40).table.width["current"], last.upper - last.lower, rtol=0.08)


def test_the_radiometers_standards_are_poor_for_a_target_at_200_kelvin():
    design = dc.calibrate(dc.example("radiometer_3"), seed=1).design(200, schemes={"even": [84.3, 200, 300.7]})
    assert design.table.ratio["current"] > 1.4 > design.table.ratio["even"] >= 1
    assert design.table.from_curve["current"] > 0.5
    assert (design.recommended.x - 200).abs().min() <= 10
    assert len(design.plot().lines) == 4


def test_a_design_beyond_the_standards_is_warned_of(fit):
    with pytest.warns(dc.CalibrationWarning, match="x = 400 is outside"):
        fit.design(400)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.design((20, 60), 2), "budget cannot be"),
        (lambda fit: fit.design((20, 60), schemes={"two": [0, 0, 100]}), "cannot fix a quadratic"),
        (lambda fit: fit.design([1, 2, 3]), "working_range must be"),
        (lambda fit: fit.forecast("high"), "x cannot be"),
        (lambda fit: fit.forecast(40, -1), "after cannot be"),
        (lambda fit: fit.recalibration_interval(40, 0), "tolerance cannot be"),
        (lambda fit: fit.limits(blank=100), "blank is 100"),
        (lambda fit: fit.unknowns(latest=True), "has had none"),
    ],
)
def test_a_question_with_no_answer_is_refused(fit, ask, words):
    with pytest.raises(dc.DataError, match=words):
        ask(fit)
