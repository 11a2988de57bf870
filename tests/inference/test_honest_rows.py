"""Steps, short records, untested curves and lone calibrations. All are simulated, and a label holds the true value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import record
from fixtures.records import CASES, covered, of_code, real

pytestmark = pytest.mark.slow


SHORT = {"draws": 400, "chains": 2, "seed": 1}


def fit_of(name, curve="linear", reading=None, sampling=None, **fields):
    data = dc.read(CASES / f"{name}.csv", **reading or {})
    return dc.calibrate(data, dc.Spec(curve, **fields), **sampling or {"seed": 1})


def widths(table):
    return table.upper - table.lower


def test_a_step_of_gain_is_wide_only_inside_its_gap_and_holds_both_sides_there():
    fit = fit_of("gain_step")
    table = fit.unknowns().set_index("time")
    away = table.drop(5.5)
    assert_allclose(away[["lower", "upper"]], 30, rtol=0.035)
    # Its response is 22.4 on the curve from before the step.
    assert not away.flag.any()
    assert table.lower[5.5] < 22.6 < 30 < table.upper[5.5] < 32
    assert fit.jumps().before.tolist() == [6]


def test_an_early_step_does_not_widen_the_forecasts():
    table = dc.simulate(20, seed=1).table
    stepped = table.assign(y=table.y * np.where(table.time > 3, 1.2, 1))
    plain, with_step = (
        dc.calibrate(each, dc.Spec("quadratic"), seed=1).forecast(40, 1).sd[0] for each in (table, stepped)
    )
    assert with_step < 1.3 * plain


def test_readings_as_found_and_as_left_give_the_drift_between_adjustments():
    table = fit_of("as_found").unknowns()
    assert_allclose(table.estimate, 800, atol=5)
    assert widths(table).max() < 15
    assert covered(table, 800).mean() > 0.8
    assert not table.flag.any()


def test_a_noisy_span_that_is_read_as_found_and_as_left_is_not_taken_for_a_precise_one():
    rng = np.random.default_rng(0)
    day = np.repeat(np.arange(20.0), 6) + np.tile([0, 0, 0.02, 0.02, 0.02, 0.02], 20)
    x = np.tile([0, 10, 0, 10, np.nan, np.nan], 20)
    true = np.nan_to_num(x, nan=8)
    table = pd.DataFrame({"time": day, "x": x, "y": rng.normal(true, np.hypot(0.002, 0.02 * true))})
    found = dc.calibrate(table.assign(sample=np.where(np.isnan(x), table.index, "")), dc.Spec("linear"), **SHORT)
    assert covered(found.unknowns(), 8).mean() > 0.75


def test_a_few_wrong_standards_leave_the_intervals_as_narrow_as_they_were():
    table = record(5, 20)
    spoilt = table.assign(y=table.y + table.index.isin([17, 66, 101]) * 0.6)
    clean, with_blunders = (dc.calibrate(each, dc.Spec("linear"), **SHORT) for each in (table, spoilt))
    assert widths(with_blunders.unknowns()).mean() < 1.15 * widths(clean.unknowns()).mean()


def test_a_reset_of_the_zero_spares_earlier_rows_and_with_drift_in_the_later_ones_too():
    assert_allclose(fit_of("zero_reset").unknowns().loc[0, ["lower", "upper"]].astype(float), 12, atol=0.12)
    table = fit_of("zero_reset", drift_in="offset", breaks=[20.5]).unknowns()
    assert_allclose(table[["lower", "upper"]], 12, atol=0.08)
    assert not table.flag.any()


def test_four_standards_that_happen_to_agree_do_not_set_the_fifth_aside():
    row = fit_of("short_rounded").unknowns().set_index("sample").loc["true=44.6"]
    assert row.lower < 44.5 < 45.5 < row.upper


def test_duplicates_that_happen_to_agree_leave_more_doubt_than_their_scatter():
    table = pd.DataFrame({"x": [0, 0, 10, 10, np.nan], "y": [0.1013, 0.1024, 5.0131, 5.0139, 2.5]})
    by_scatter = widths(dc.calibrate(table, dc.Spec("linear"), "static").unknowns())[0]
    assert widths(dc.calibrate(table, dc.Spec("linear"), seed=1).unknowns())[0] > 2 * by_scatter


@pytest.mark.parametrize("method", ["nuts", "joint"])
def test_three_levels_leave_the_form_in_doubt_between_them_and_not_at_them(method):
    table = dc.calibrate(CASES / "ph_kink.csv", dc.Spec("quadratic"), method, seed=1).unknowns()
    truth = table["sample"].str.removeprefix("true=").astype(float)
    assert covered(table, truth)[truth != 7].all()
    assert widths(table)[truth == 7].max() < 0.02


def test_a_strong_bend_leaves_more_doubt():
    table = fit_of("saturating", "quadratic").unknowns()
    assert covered(table, 60).all()
    assert widths(table).max() < 15


def test_intervals_widen_with_the_time_since_a_lone_calibration():
    table = fit_of("creep").unknowns()
    assert widths(table).is_monotonic_increasing
    assert widths(table)[0] < 30
    assert covered(table, 20000).all()
    assert table.flag.tolist() == ["", "", "far_from_standards", "far_from_standards"]


def test_a_plate_with_no_standards_is_flagged_unless_a_monitor_bridges_it():
    alone = fit_of("plate_shift", reading={"run": "Plate"}, log_x=True).unknowns()
    assert alone.flag.tolist() == ["", "", "far_from_standards", "far_from_standards"]
    fields = {"log_x": True, "drift_monitors": ["IRC"], "drift_in": "offset"}
    row = fit_of("plate_shift", reading={"run": "Plate"}, **fields).unknowns().iloc[-1]
    assert_allclose([row.lower, row.upper], 2000, rtol=0.18)
    assert not row.flag


def test_a_real_pools_value_agrees_with_the_standards_that_read_like_it():
    study = pd.read_csv(real("exports/lcms_study.tsv"), sep="\t").query("compound == 'Compound10'")
    values = pd.read_csv(real("exports/lcms_standards.tsv"), sep="\t").query("analyte == 'Compound10'")
    columns = {"x": study.name.map(values.set_index("label").x), "y": study.area / study.area_is}
    table = pd.DataFrame({"time": pd.to_datetime(study.datetime), "sample": study.type, "run": study.batch, **columns})
    fit = dc.calibrate(table.dropna(subset="y"), dc.Spec(drift_monitors=["SQC"]), **SHORT)
    # Its median response lies between those of the levels 0.66 and 1.64.
    assert 0.66 < fit.unknowns().query("sample == 'SQC'").estimate.iloc[0] < 1.64
    limits = fit.limits()
    assert len(limits) == 6
    assert (limits.critical_value < limits.detection_limit).all()
    assert not (limits.quantification_limit < limits.detection_limit).any()


def test_a_covariates_effect_may_curve():
    table = fit_of("humid", reading={"covariates": ["humidity"]}, covariates=["humidity"], sampling=SHORT).unknowns(
        0.99
    )
    assert covered(table, 15).all()
    assert_allclose(table.estimate[~table["sample"].str.startswith("RH95")], 15, rtol=0.1)


def test_censored_standards_stay_in_the_likelihood_and_leave_the_line_unbiased():
    rng = np.random.default_rng(0)
    x = np.tile(np.repeat([1.0, 10, 100], 6), 15)
    y = 38 - 3.3 * np.log10(x) + rng.normal(0, 0.5, len(x))
    table = pd.DataFrame({"time": np.repeat(np.arange(15), 18), "x": x, "y": np.where(y > 38, "Undetermined", y)})
    fit = dc.calibrate(dc.read(table, non_detect=">38"), dc.Spec("linear", log_x=True), **SHORT)
    assert not of_code(fit, "censored")
    assert fit.residuals().residual.notna().all()
    # Without them the lowest level would read 0.4 too early, and at their limit 0.2.
    assert_allclose(fit.coefficients().mean(), [38, -3.3], atol=0.16)
    later = table[table.time == 14].assign(time=15)
    assert fit.update(later).updates[-1].action == "sampled"


def test_a_lasting_step_that_no_one_run_shows_raises_an_alarm():
    fit = fit_of("lasting_step_fit", sampling=SHORT)
    new = pd.read_csv(CASES / "lasting_step_new.csv")
    chart = fit.monitor(new)
    assert chart.table.alarm[:3].any()
    assert 0.05 < chart.smallest_step < 0.09
    assert fit.update(new[new.time == 51]).monitor(new[new.time == 52]).table.test.tolist() == ["shift"]
