"""Which classical methods are scored, and the one whose interval comes from its own errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.instruments import LEVELS, record
from fixtures.records import CASES

WEIGHTED = "per run, 1/x²"


def validated(source, spec=None, **options):
    pooled = {"pooled": {"spec": spec or dc.Spec.paper("linear"), "method": "static"}}
    return dc.validate(dc.read(source), pooled, progress=False, **options)


def own_errors(table, spec=None, **options):
    readings = validated(table, spec, **{"leave_out": "run"} | options).readings
    rows = readings[readings.estimator == "own errors"].set_index("row")
    return rows.assign(width=rows.upper - rows.lower)


@pytest.mark.parametrize(
    ("source", "spec", "reason"),
    [
        (CASES / "log_rival.csv", dc.Spec.paper("linear", log_x=True), "such weights do not suit a log axis"),
        (record(1, 4, levels=LEVELS - 30), None, "a standard is negative"),
    ],
)
def test_weights_that_cannot_apply_are_left_out_with_a_note(source, spec, reason):
    found = validated(source, spec)
    assert set(found.table().index) == {"per run", "bracketing", "pooled"}
    assert (found.notes, found.warnings) == ([f'Not scored, since {reason}: "{WEIGHTED}".'], [])


def test_weights_are_scored_where_every_standard_is_positive():
    found = validated(record(1, 4, levels=LEVELS[1:]))
    assert (WEIGHTED in found.table().index, found.notes) == (True, [])


def test_a_curve_for_each_run_is_left_out_if_no_run_has_enough_levels():
    table = record(2, 12).dropna(subset="x")
    table = table[table.x == LEVELS[table.time % 6]].assign(run=lambda rows: rows.time)
    found = validated(table, leave_out="run")
    assert list(found.table().index) == ["pooled"]
    assert "no run has enough levels for a linear curve" in found.notes[0]


def test_the_table_says_when_an_accurate_rival_has_no_interval():
    found = validated(CASES / "three_levels.csv")
    assert found.table().note[["pooled", "per run"]].tolist() == ["", "no interval"]
    assert 'compare these by rmse: "per run"' in repr(found)


def test_with_two_runs_the_interval_is_students_from_reading_each_on_the_other():
    # Gains of 1 and 1.1 read 10 as 11 and as 10 / 1.1. The check is as far from a run as they are from each other.
    table = pd.DataFrame({"time": [0, 1, 2], "x": [10, 10, None], "y": [10, 11, 11.4], "sample": ["", "", "QC"]})
    row = own_errors(table, dc.Spec.paper("origin"), leave_out=None, checks={"QC": 10}, prob=0.8).loc[2]
    rms = np.sqrt((1**2 + (10 / 1.1 - 10) ** 2) / 2)
    assert_allclose([row.estimate, row.width], [11.4 / 1.1, 2 * stats.t.ppf(0.9, 2) * rms])


def test_on_a_stable_line_the_width_is_that_of_the_true_error():
    rows = own_errors(record(3, 400, noise=0.01))
    # A reading's sd is 0.5 in x. The mean of two curves adds half of one curve's variance.
    leverage = 1 / 6 + (LEVELS - LEVELS.mean()) ** 2 / (6 * LEVELS.var())
    assert_allclose(rows.groupby("level").width.mean(), 3.92 * 0.5 * np.sqrt(1 + leverage / 2), rtol=0.2)
    assert 0.93 < rows.covered.mean() < 0.97


def test_it_covers_run_effects_and_growing_noise_at_every_level_where_the_textbook_interval_fails():
    table = record(4, 1000, effect=(0, 0.1), noise=0.0001, growth=0.01, levels=np.geomspace(1, 1000, 7))
    levels = validated(table, leave_out="run").by_level()
    own = levels.loc["own errors"]
    assert own.coverage.between(0.89, 0.99).all()
    # The gain's error is that of one run and half of another: 0.1 · √1.5 of the value.
    assert_allclose(own.width / own.index, 3.92 * 0.1 * np.sqrt(1.5), rtol=0.3)
    assert levels.coverage["bracketing", 1000] < 0.5


def test_on_a_log_axis_the_interval_is_a_ratio():
    table = record(5, 1000, curve=np.log10, levels=np.geomspace(1, 1e4, 5), effect=(0.05, 0))
    rows = own_errors(table, dc.Spec.paper("linear", log_x=True))
    assert_allclose(rows.upper / rows.estimate, rows.estimate / rows.lower)
    assert 0.9 < rows.covered.mean() < 0.99


def test_a_forecast_on_a_walk_widens_with_the_distance():
    rows = own_errors(record(6, 600, drift=(0.1, 0)), leave_out="future")
    width = rows.groupby(rows.time % 60).width.mean()
    # Each step has an sd of 5 in x.
    assert_allclose(width, 3.92 * 5 * np.sqrt([1, 2, 3]), rtol=0.25)


def test_a_mistyped_standard_does_not_spoil_the_runs_beside_it():
    table = record(7, 31)
    table.loc[(table.time == 14) & (table.x == 50), "y"] *= 10
    readings = validated(table, leave_out="run").readings.query("time in (13, 15)")
    worst = (readings.estimate - readings.x).abs().groupby(readings.estimator).max()
    assert worst["own errors"] < 3 < 20 < worst["bracketing"]


def test_changing_units_changes_no_interval():
    table = record(8, 15, drift=(0.02, 0.01), growth=0.01)
    scaled = table.assign(x=table.x * 1e3, y=table.y * 1e-4 + 7, time=table.time * 60)
    assert_allclose(own_errors(scaled).width, 1e3 * own_errors(table).width, rtol=1e-6)
