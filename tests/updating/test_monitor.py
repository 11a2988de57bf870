import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.updating.filter_update import carry, opening

from fixtures import dense
from fixtures.instruments import fitted, record
from fixtures.records import ragged, real, warns

pytestmark = pytest.mark.slow

TABLE = dc.simulate(60, seed=5).table
OLD, NEW = TABLE[TABLE.time < 60], TABLE[TABLE.time == 60]


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.read(OLD), dc.Spec.paper(), seed=1)


def test_a_readings_p_value_is_its_tail_in_the_brute_force_forecast():
    standards = ragged().dropna(subset="x")
    paper, x, y = dense.Paper(standards), 4.0, 7.95
    row, below = np.vander([(x - paper.x_mean) / paper.x_sd], 3, increasing=True)[0], 0.0
    for (noise_var, drift_var), weight in zip(*paper.grid(), strict=True):
        mean, covariance = paper.curves([9.0], noise_var, drift_var)
        below += weight * stats.norm.cdf(
            (y - paper.y_mean) / paper.y_sd, row @ mean, (row @ covariance @ row + noise_var) ** 0.5
        )
    chart = dc.calibrate(dc.read(standards), dc.Spec.paper(), draws=4000, seed=1).monitor(
        pd.DataFrame({"time": [9.0], "x": x, "y": y})
    )
    assert 0.01 < min(below, 1 - below) < 0.3
    assert_allclose(chart.table.p_value, 2 * min(below, 1 - below), rtol=0.06)


def test_alarms_come_at_the_stated_rate_on_stable_instruments():
    charts = []
    for seed in range(20):
        table = dc.simulate(130, seed=seed).table.dropna(subset="x")
        fit = dc.calibrate(dc.read(table[table.time <= 30]), dc.Spec.paper(), draws=250, seed=1)
        charts.append(fit.monitor(table[table.time > 30], false_alarm=0.05).table)
    chart = pd.concat(charts)
    assert len(chart) == 2000
    assert stats.binomtest(chart.alarm.sum(), 2000, 0.05).pvalue > 1e-4
    assert stats.kstest(chart.p_value, "uniform").pvalue > 1e-4


def test_under_heavy_tails_and_run_effects_the_true_parameters_give_uniform_p_values():
    table = record(1, 1500, effect=(0.01, 0.02), df=3).dropna()
    problem = prepare(dc.read(table), dc.Spec.paper("linear", drift=False, run_effects=True, outliers=True))
    state_space, spread = problem.state_space, problem.units.y.spread
    # The gain's part has height one at the top standard, whose signal is 2.
    truth = {"noise_var": (0.01 / spread) ** 2, "run_sd": np.array([0.01, 0.04]) / spread, "noise_df": 3.0}
    draws, runs = {name: np.array([value] * 150) for name, value in truth.items()}, state_space.step
    found = carry(
        state_space.stretch(np.arange(len(runs)), 0),
        runs,
        draws,
        opening(state_space, draws),
        None,
        np.random.default_rng(0),
    )
    p_values = stats.chi2.sf(np.bincount(runs, found.scores.score**2), np.bincount(runs))
    assert stats.kstest(p_values[1:], "uniform").pvalue > 1e-4
    assert_allclose(found.scores.score[6:].std(), 1, atol=0.035)


def test_check_samples_alarm_at_the_stated_rate_and_when_they_are_off():
    data = dc.simulate(1500, drift_var=1e-6, seed=1)
    fit = dc.calibrate(data, dc.Spec.paper(), seed=1)
    checks = fit.monitor(checks={"unknown": 40}, false_alarm=0.05).table.query("kind == 'check'")
    assert stats.binomtest(checks.alarm.sum(), 1500, 0.05).pvalue > 1e-4
    assert_allclose(checks.score, (checks.observed - 40) / fit.unknowns().sd.to_numpy(), atol=0.5)


def test_a_checks_own_uncertainty_counts_and_a_misspelt_label_is_said(fit):
    with pytest.warns(dc.CalibrationWarning, match='the check "unknown" at 60'):
        assert fit.monitor(NEW, checks={"unknown": 50}).table.score[1] < -5
    assert not fit.monitor(NEW, checks={"unknown": (50, 10)}, false_alarm=1e-6).alarm
    with pytest.warns(dc.CalibrationWarning, match='check "unkown"'):
        fit.update(NEW, checks={"unkown": 40})
    with pytest.raises(dc.DataError, match="value of the check"):
        fit.monitor(NEW, checks={"unknown": "forty"})


def test_a_bad_standard_is_named_and_its_verdict_is_kept_with_the_fit(fit, tmp_path):
    bad = NEW.assign(y=NEW.y + 0.08 * (NEW.x == 75))
    chart = fit.monitor(bad)
    assert (chart.alarm, chart.table.x[0], "x = 75" in chart.verdict) == (True, 75, True)
    fit.update(bad).save(tmp_path / "fit.nc")
    whole = dc.load(tmp_path / "fit.nc").monitor()
    assert list(whole.table.time) == list(range(2, 61))
    assert_allclose(whole.table.score.iloc[-1], chart.table.score[0])
    assert [text.get_text() for text in whole.plot().get_legend().get_texts()][-1] == "alarm"


def test_a_dead_run_is_an_alarm():
    table = record(1, 9, gain=[1] * 8 + [0])
    chart = fitted(table[table.time < 8]).monitor(table[table.time == 8])
    assert (chart.alarm, "dead run" in chart.verdict) == (True, True)


def test_day_four_stands_out_on_the_line_width_gauge():
    table = dc.read(real("nist_linewidth.csv")).table
    fit = dc.calibrate(dc.read(table[table.time <= 3]), dc.Spec.paper("linear"), seed=1)
    chart = fit.monitor(table[table.time > 3]).table
    assert chart.time[chart.p_value.idxmin()] == 4


@pytest.mark.parametrize(
    "spec", [dc.Spec.paper(), dc.Spec.paper(track="constant"), dc.Spec.paper(x0_prior="learnt")], ids=repr
)
def test_a_failed_check_is_not_hidden_by_its_history_or_by_an_earlier_reading(spec):
    fit, usual = dc.calibrate(dc.read(OLD), spec, "sir", draws=200, seed=1), OLD.y.iloc[-1]
    for time in (59, 60):
        rows = pd.DataFrame({"time": [time], "y": usual + 0.1, "sample": "unknown"})
        assert fit.monitor(rows, checks={"unknown": 40}).table.score[0] > 5
        assert fit.update(rows, checks={"unknown": 40}).updates[-1].alarms == 1
        assert list(fit.predict(rows).n) == [1]


def test_a_run_that_would_ruin_the_curve_is_an_alarm_and_is_not_taken_in(fit):
    bad = NEW.assign(y=NEW.y.mask(NEW.x == 50, -9000))
    assert fit.monitor(bad).alarm
    held = fit.update(bad).update(bad.assign(time=61))
    assert len(held.data.standards) == len(fit.data.standards)
    with pytest.raises(dc.DataError, match=r"would ruin the curve.*x = 50 read -9000"):
        fit.update(bad, admit=True)


def test_a_check_that_was_not_read_tonight_is_said(fit):
    with warns("absent_check"):
        fit.monitor(NEW.dropna(subset="x"), checks={"unknown": 40})


def test_a_single_dated_run_takes_its_unit_of_time_from_those_that_follow():
    table = TABLE[TABLE.time <= 12].assign(y=TABLE.y * np.where(TABLE.time == 9, 1.2, 1))
    table = table.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(table.time, "D"))
    updated = dc.calibrate(dc.read(table[:6]), dc.Spec.paper(), seed=1).update(table)
    chart = updated.monitor(latest=True).table
    assert (updated.constants["time_unit"], len(chart)) == (pd.Timedelta(days=1), 11)
    assert chart.time[chart.p_value.idxmin()] == pd.Timestamp("2024-01-10")
