"""What ``validate`` hides, what a method then sees, and how checks are scored."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.studies.validation.folds import checks_plan, hiding_plan
from dyncal_pymc.updating.check_samples import KnownValue

from fixtures.instruments import LEVELS, record
from fixtures.records import CASES, real

LINE = dc.Spec.paper("linear")
POOLED = {"pooled": {"spec": LINE, "method": "static"}}
ANSWER = ["estimate", "lower", "upper"]


def validated(table, specs=POOLED, **options):
    return dc.validate(dc.read(table), specs, seed=1, progress=False, **options)


def rows_of(found, estimator):
    return found.readings[found.readings.estimator == estimator].set_index("row")


def line_through(table):
    standards = table.dropna(subset="x")
    return np.polyfit(standards.x, standards.y, 1)


def read_on(line, y):
    slope, intercept = line
    return (y - intercept) / slope


def weighed(nominal, runs=12):
    """Standards that are a little different in each run."""
    rng = np.random.default_rng(0)
    x = np.tile(nominal, runs) * rng.normal(1, 0.01, runs * len(nominal))
    return pd.DataFrame({"time": np.repeat(range(runs), len(nominal)), "x": x, "y": rng.normal(2 * x, 0.01)})


@pytest.mark.parametrize("runs", [3, 4, 9])
def test_each_interior_run_is_hidden_once_from_every_method(runs):
    table = record(1, runs)
    found = validated(table, leave_out="run")
    interior = table.dropna(subset="x").query(f"0 < time < {runs - 1}")
    assert found.readings.groupby("estimator").row.apply(sorted).tolist() == [list(interior.index)] * 5


def test_a_hidden_run_is_read_at_its_own_time_on_the_runs_that_remain():
    table = record(2, 6, drift=(0.1, 0.05))
    table["time"] = np.array([0, 1, 4, 5, 7, 8])[table.time]
    table["run"] = "day " + table.time.astype(str)
    found = validated(table, leave_out="run")
    hidden = table.query("time == 1").dropna(subset="x")
    between = 0.75 * line_through(table.query("time == 0")) + 0.25 * line_through(table.query("time == 4"))
    pooled = line_through(table.query("time in (0, 4, 7, 8)"))
    assert_allclose(rows_of(found, "bracketing").estimate[hidden.index], read_on(between, hidden.y))
    assert_allclose(rows_of(found, "pooled").estimate[hidden.index], read_on(pooled, hidden.y))


@pytest.mark.parametrize(("leave_out", "time"), [("run", 5), ("future", 6)])
@pytest.mark.slow
def test_a_hidden_value_and_the_readings_hidden_with_it_change_no_answer(leave_out, time):
    table = record(3, 12, drift=(0.02, 0.01))
    specs = {"paper": {"spec": LINE, "method": "sir", "draws": 100, "candidates": 500}}
    watched = table.index[(table.time == time) & (table.x == 25)]
    spoilt = table.copy()
    spoilt.loc[watched, "x"] = 30
    spoilt.loc[(table.time == time) & (table.x == 100), "y"] += 0.3
    before, after = (validated(each, specs, leave_out=leave_out).readings for each in (table, spoilt))
    answers = [each[each.row.isin(watched)].set_index("estimator")[ANSWER] for each in (before, after)]
    assert answers[0].notna().all(axis=None)
    assert {"paper", "own errors"} <= set(answers[0].index)
    assert_frame_equal(*answers)


def test_the_future_is_read_on_the_past_alone_at_a_few_cuts():
    table = record(4, 50, drift=(0.05, 0.02))
    found = validated(table, leave_out="future")
    pooled = rows_of(found, "pooled")
    assert sorted(set(pooled.time)) == [cut + ahead for cut in range(25, 50, 5) for ahead in range(3)]
    hidden = table.query("time == 32").dropna(subset="x")
    assert_allclose(pooled.estimate[hidden.index], read_on(line_through(table.query("time < 30")), hidden.y))
    last = read_on(line_through(table.query("time == 29")), hidden.y)
    assert_allclose(rows_of(found, "per run").estimate[hidden.index], last)
    assert 'Not scored, since a forecast has no later run: "bracketing".' in found.notes


@pytest.mark.parametrize(
    ("needs", "labels"),
    [({}, set()), ({"drift_monitors": ["pool"]}, {"pool"}), ({"carry_over": True}, {"pool", "hidden 6"})],
)
def test_a_fold_keeps_the_tables_order_its_columns_and_the_unknowns_that_a_spec_needs(needs, labels):
    table = record(5, 5)
    table["sample"] = np.select([table.x.notna(), table.time % 2 == 0], ["standard", "pool"], "hidden 6")
    data = dc.read(table.sample(frac=1, random_state=0).reset_index(drop=True))
    data = replace(data, table=data.table.assign(temperature=np.arange(len(table))))
    fold = hiding_plan(data, "run", [LINE]).folds[0].record_for(dc.Spec.paper(**needs))

    expected = data.table[data.table.x.notna() | data.table["sample"].isin(labels)]
    is_hidden = expected.x.notna() & expected.time.isin([1, 3])
    assert_frame_equal(fold.table[["time", "y", "temperature"]], expected[["time", "y", "temperature"]])
    assert_frame_equal(fold.table[["x", "sample"]][~is_hidden], expected[["x", "sample"]][~is_hidden])
    assert fold.table.x[is_hidden].isna().all()
    assert (fold.unknowns.n == 1).all()
    assert not set(fold.table.run[is_hidden]) & set(fold.table.run[fold.standards.index])


def test_two_levels_are_validated_by_run_with_a_note():
    found = validated(record(6, 7, levels=LEVELS[:2]))
    assert found.leave_out == "run"
    assert "Every other run was left out instead" in repr(found)


def test_one_level_is_validated_by_run_and_its_scores_are_not_capped_at_zero():
    data = dc.read(CASES / "weekly.csv")
    found = dc.validate(data, {"pooled": {"spec": dc.Spec.paper("origin"), "method": "static"}}, progress=False)
    y = data.standards.y.to_numpy()
    expected = data.standards.x.iloc[0] * y[1] / y[[0, 2]].mean()
    assert_allclose(rows_of(found, "bracketing").estimate[data.standards.index[1]], expected)
    covered = rows_of(found, "pooled").query("covered")
    assert len(covered) > 10
    assert_allclose(covered.score, covered.upper - covered.lower)


@pytest.mark.parametrize(("nominal", "leave_out", "bands"), [([10, 50], "run", [10, 50]), ([1, 9, 50], "level", [9])])
def test_a_continuous_x_is_banded_and_errors_are_from_each_readings_own_value(nominal, leave_out, bands):
    found = validated(weighed(nominal))
    levels = found.by_level().loc["pooled"]
    assert found.leave_out == leave_out
    assert_allclose(levels.index, bands, rtol=0.02)
    # The noise is 0.005 in x, and the standards differ by 0.09 or more.
    assert (levels.rmse < 0.015).all()


def test_the_radiometers_wandering_references_are_two_bands():
    found = dc.validate(dc.read(real("lindenberg_radiometer.csv")), POOLED, progress=False)
    levels = found.by_level().loc["pooled"]
    assert levels.n.tolist() == [824, 824]
    assert_allclose(np.diff(levels.index), 174.7, atol=0.01)


def test_relative_errors_are_shares_of_the_true_value_and_empty_at_zero():
    table = record(7, 3, effect=(0.1, 0.1), levels=np.array([-20.0, 0, 50]))
    levels = validated(table, leave_out="run").by_level().loc["pooled"]
    hidden = table.query("time == 1").dropna(subset="x")
    error = read_on(line_through(table.query("time != 1")), hidden.y) - hidden.x
    assert_allclose(levels.relative_bias, error / [20, np.nan, 50])
    assert_allclose(levels.relative_rmse, error.abs() / [20, np.nan, 50])


@pytest.mark.parametrize(
    ("runs", "levels", "options", "words"),
    [
        (2, 2, {}, 'Add a third level, or use leave_out="future"'),
        (2, 6, {"leave_out": "run"}, "needs 3 runs, and the record has 2 runs"),
        (1, 6, {"leave_out": "future"}, 'Add runs, or use leave_out="level"'),
        (5, 6, {"leave_out": "runs"}, "Choose from level, run, future"),
        (5, 1, {}, 'No method has an answer .* use curve="origin"'),
        (5, 6, {"checks": {"QC": 1}}, 'labelled "QC". The labels are "u"'),
        (5, 6, {"checks": {"u": "high"}}, 'The value of the check "u"'),
    ],
)
def test_what_cannot_be_done_is_refused_with_a_remedy(runs, levels, options, words):
    with pytest.raises(dc.DataError, match=words):
        validated(record(8, runs, levels=LEVELS[-levels:]), **options)


def test_checks_are_read_on_the_whole_record_with_their_replicates_as_one():
    table = record(9, 6)
    again = table[table["sample"] == "u"].assign(y=lambda rows: rows.y + 0.02)
    table = pd.concat([table, again, again.assign(sample="other")], ignore_index=True)
    found = validated(table, checks={"u": 40})
    expected = read_on(line_through(table), table.query("sample == 'u'").groupby("time").y.mean())
    assert found.leave_out is None
    assert_allclose(rows_of(found, "pooled").estimate, expected)
    assert_allclose(found.by_check().bias["pooled", "u"], expected.mean() - 40)
    assert_allclose(found.table().rmse["pooled"], np.sqrt(((expected - 40) ** 2).mean()))


def test_a_checks_own_uncertainty_widens_its_interval_in_quadrature():
    exact, unsure = (rows_of(validated(record(9, 6), checks={"u": value}), "pooled") for value in (40, (40, 2)))
    expected = np.hypot(exact.upper - exact.lower, 2 * 2 * stats.norm.ppf(0.975))
    assert_allclose(unsure.upper - unsure.lower, expected)


def test_checks_and_hidden_runs_together_are_each_as_they_are_alone():
    table = record(10, 8, drift=(0.02, 0.01))
    both = validated(table, leave_out="run", checks={"u": 40})
    hidden = validated(table, leave_out="run")
    assert_frame_equal(both.table(), hidden.table())
    assert_frame_equal(both.by_check(), validated(table, checks={"u": 40}).by_check())
    with pytest.raises(dc.DataError, match="No checks were scored"):
        hidden.by_check()


def test_labels_stay_text_in_html_and_on_a_terminal():
    label = "<b>\x1b[2J"
    data = dc.read(record(11, 5, levels=LEVELS[:2]))
    data = replace(data, table=data.table.replace({"sample": {"u": label}}))
    specs = {label: {"spec": LINE, "method": "static", "window": "per_run"}}
    found = dc.validate(data, specs, checks={label: 40}, progress=False)
    assert "\x1b" not in repr(found)
    assert "<b>" not in found._repr_html_()
    assert "compare these by rmse: &quot;&lt;b&gt;" in found._repr_html_()


def test_a_drift_monitor_cannot_be_a_check():
    with pytest.raises(dc.DataError, match='"u" is a drift monitor'):
        checks_plan(dc.read(record(12, 4)), {"u": KnownValue(40, 0)}, [LINE, dc.Spec.paper(drift_monitors=["u"])])
