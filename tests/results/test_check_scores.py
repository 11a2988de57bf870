"""A record's own check samples, in the results, the report, the control chart and validation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyncal_pymc as dc

from fixtures.records import of_code

pytestmark = pytest.mark.slow

LINE = dc.Spec.paper("linear")


def days(first, count, bad=(), seed=0):
    """Simulated: each day has a curve, an unknown, a check of 6 and another unknown. On a bad day the check is high."""
    rng = np.random.default_rng([seed, first])
    rows = []
    for day in range(first, first + count):
        rows += [(day, "Standard", "", x, x) for x in (0, 3, 7, 10)]
        rows += [(day + 0.1, "Unknown", "before", None, 4), (day + 0.2, "QC", "QC", 6, 6 + 2 * (day in bad))]
        rows += [(day + 0.3, "Unknown", "after", None, 4)]
    table = pd.DataFrame(rows, columns=["time", "Type", "sample", "x", "y"])
    return table.assign(y=1 + 2 * table.y + rng.normal(0, 0.1, len(table)))


@cache
def with_a_bad_day():
    return dc.calibrate(days(0, 8, bad=[3]), LINE, seed=1, progress=False)


def test_a_failed_check_flags_the_unknowns_between_its_neighbours():
    table = with_a_bad_day().unknowns()
    assert 3.2 in table.time[table.flag.str.contains("check_failed")].tolist()
    near = table.time[table.flag.str.contains("near_failed_check")]
    assert near[near.between(2, 4.5)].tolist() == [2.3, 3.1, 3.3, 4.1]
    [warning] = of_code(with_a_bad_day(), "checks_failed")
    assert '"QC" is 8.0' in warning or '"QC" is 7.9' in warning
    assert [each.severity for each in with_a_bad_day().findings if each.code == "checks_failed"] == ["warning"]


def test_a_score_is_the_normal_quantile_of_the_draws_below_the_value():
    fit = with_a_bad_day()
    checks = fit.checks().query("abs(check_score) < 2")
    draws = fit.idata.posterior.x0.sel(unknown=[f"QC @ {time}" for time in checks.time])
    np.testing.assert_allclose(checks.check_score, stats.norm.ppf((draws > 6).mean(("chain", "draw"))), atol=0.05)
    np.testing.assert_allclose(checks.recovery, checks.estimate / 6)


def test_static_scores_are_standard_normal_even_with_few_standards():
    scores = [dc.calibrate(days(0, 1, seed=seed), LINE, "static").checks().check_score[0] for seed in range(150)]
    assert stats.kstest(scores, "norm").pvalue > 1e-4


def test_the_values_own_uncertainty_counts():
    table = days(0, 8, bad=[3])
    fit = dc.calibrate(table, LINE, "static", reading={"checks": {"QC": (6, 2.0)}})
    assert fit.checks().check_score[3] == pytest.approx(1, abs=0.1)
    assert not of_code(fit, "checks_failed")


def test_a_check_that_has_no_value_on_the_curve_fails():
    x = np.tile([0.0, 2, 4, 6], 2)
    standards = pd.DataFrame({"x": x, "y": 10 * x - 0.6 * x**2 + np.repeat([0.05, -0.05], 4), "sample": ""})
    table = pd.concat([standards, pd.DataFrame({"y": [90], "sample": ["QC"]})])
    [flag] = dc.calibrate(table, method="static", reading={"checks": {"QC": 3}}).checks().flag
    assert flag == "no_root check_failed"


def test_a_record_without_checks_has_no_such_columns_and_says_how_to_get_them():
    fit = dc.calibrate(dc.example("cadmium"), method="static")
    assert list(fit.unknowns())[-1] == "flag"
    with pytest.raises(dc.DataError, match="no checks"):
        fit.checks()


def test_the_report_shows_them(tmp_path):
    page = with_a_bad_day().report(tmp_path / "report.html").read_text()
    assert "Check samples" in page
    assert "of 8 checks failed" in page
    assert "Do not rely on these results" in page


def test_the_chart_has_them_unasked_and_agrees_with_the_table():
    fit = with_a_bad_day()
    points = fit.monitor(progress=False).table.query("kind == 'check'")
    np.testing.assert_allclose(points.score, fit.checks().check_score)
    assert fit.monitor(days(8, 1, bad=[8]), progress=False).table.query("kind == 'check'").alarm.tolist() == [True]


def test_a_check_that_fails_in_an_update_raises_an_alarm_and_leaves_reported_rows_alone():
    fit = dc.calibrate(days(0, 4), LINE, seed=1, progress=False)
    updated = fit.update(days(4, 1, bad=[4]), progress=False)
    assert updated.updates[-1].alarms >= 1
    pd.testing.assert_frame_equal(updated.unknowns().head(12), fit.unknowns())
    assert updated.unknowns(latest=True).flag.str.contains("check").all()


def test_validation_scores_them_beside_the_standards_left_out():
    table = days(0, 5)
    table["dilution"] = np.where(table.Type == "QC", 10, 1)
    table["x"] *= table.dilution
    data = dc.read(table, dilution="dilution")
    result = dc.validate(data, {"line": {"spec": LINE, "method": "static"}}, static=False, progress=False)
    assert result.leave_out == "level"
    checks = result.readings[result.readings.check == "QC"]
    assert checks.x.tolist() == [60] * 5
    np.testing.assert_allclose(checks.estimate, dc.calibrate(data, LINE, "static").checks().estimate)
    points = dc.calibrate(data, LINE, seed=1, progress=False).monitor(progress=False).table.query("kind == 'check'")
    assert points.observed.tolist() == pytest.approx([60] * 5, abs=3)
