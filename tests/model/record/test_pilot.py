"""Which far readings are taken for their own fault. All the records are simulated."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.standardising.problem import prepare

from fixtures.instruments import record


def outlier_rows(table):
    return list(prepare(dc.read(table), dc.Spec.adaptive("linear")).pilot_outliers.index)


def with_checks(factors):
    """One full calibration, and then a single standard in each run, read so many times too high."""
    checks = pd.DataFrame({"time": 1 + np.arange(len(factors)), "x": 50.0})
    checks["y"] = np.array(factors) * (1.2 + np.random.default_rng(0).normal(0, 0.01, len(factors)))
    return pd.concat([record(1, 1), checks], ignore_index=True)


@pytest.mark.parametrize("row", [63, 66, 68])
@pytest.mark.parametrize("factor", [0.01, 10, 1e3])
def test_one_mistyped_reading_is_an_outlier_at_any_level(row, factor):
    table = record(5)
    table.loc[row, "y"] *= factor
    assert outlier_rows(table) == [row]


@pytest.mark.parametrize("row", [63, 66, 68])
def test_a_reading_that_is_a_million_times_too_large_is_left_out_before_the_pilot_fit(row):
    table = record(5)
    table.loc[row, "y"] *= 1e6
    problem = prepare(dc.read(table), dc.Spec.adaptive("linear"))
    assert problem.outcomes.query("status != 'used'").index.tolist() == [row]
    assert problem.pilot_outliers.empty


@pytest.mark.parametrize(("offset", "gain"), [(0, 0), (0.5, 0), (0, -0.3), (0.5, -0.5), (0, 999)])
def test_a_run_that_moves_as_a_whole_has_none(offset, gain):
    table = record(5)
    table["y"] += (table.time == 9) * (offset + gain * table.x.fillna(40) / 50)
    assert outlier_rows(table) == []


@pytest.mark.parametrize("gain", [lambda time: 1 + 0.3 * (time > 7), lambda time: 0.98**time])
def test_a_blunder_is_found_though_it_is_smaller_than_a_step_or_a_trend(gain):
    table = record(5, 20)
    table["y"] *= gain(table.time)
    table.loc[66, "y"] += 0.25
    assert outlier_rows(table) == [66]


def test_noise_that_grows_with_the_level_makes_no_outliers():
    x = np.tile(10.0 ** np.arange(5), 30)
    y = x * np.random.default_rng(0).normal(1, 0.03, len(x))
    assert outlier_rows(pd.DataFrame({"time": np.repeat(np.arange(30), 5), "x": x, "y": y})) == []


def test_neither_a_blunder_nor_a_bad_day_sets_the_usual_change():
    table = pd.DataFrame({"time": np.repeat(np.arange(5), 6), "x": np.tile(np.repeat([0, 100], 3), 5)})
    table["y"] = table.x * np.where(table.time == 1, 0.9, 1) + np.random.default_rng(0).normal(0, 0.1, 30)
    table.loc[21, "y"] *= 2
    assert prepare(dc.read(table), dc.Spec.adaptive("linear")).constants["usual_change"] < 0.6


def test_a_lone_standard_is_an_outlier_if_the_next_is_back_on_the_curve_and_not_if_it_follows():
    assert outlier_rows(with_checks([1] * 8 + [0.7, 1, 1])) == [15]
    assert outlier_rows(with_checks([1] * 8 + [0.7, 0.7, 0.7])) == []
    assert outlier_rows(with_checks([1] * 10 + [0.7])) == []
    assert outlier_rows(with_checks([1] * 10 + [3])) == [17]


def test_a_slipped_decimal_point_in_one_of_two_replicates_does_not_condemn_the_rest():
    x = np.repeat([5.0, 50, 500, 5000, 50000], 2)
    y = 2 + 0.5 * x + np.random.default_rng(0).normal(0, 0.1, len(x))
    y[8] /= 10
    assert outlier_rows(pd.DataFrame({"time": 0, "x": x, "y": y})) == [8]
