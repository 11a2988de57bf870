"""Which standards make up one calibration."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import CASES, real


@pytest.mark.parametrize(
    ("time", "how"),
    [
        (np.repeat([0, 60, 500], 4), "equal times"),
        (np.repeat([0, 60, 500], 4) + np.tile([0, 1, 2, 3], 3), "the pauses between them"),
        (np.repeat([0, 60, 500], 4) + np.tile([0, 0, 1, 1], 3), "the pauses between them"),
        (np.arange(12), "the levels coming round again"),
    ],
)
def test_runs_are_inferred_and_the_user_is_told_how(time, how):
    data = dc.read(pd.DataFrame({"time": time, "x": np.tile([0, 1, 2, 3], 3), "y": np.arange(12)}))
    assert data.standards.run.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert f"3 runs of 4 readings, told apart by {how}." in repr(data)


def test_a_run_column_decides_the_runs():
    frame = pd.DataFrame({"time": range(6), "x": [0, 1] * 3, "y": range(6), "run": list("aaaabb")})
    assert dc.read(frame).standards.run.tolist() == [0, 0, 0, 0, 1, 1]


def test_the_ships_record_has_the_size_that_its_source_states():
    data = dc.read(real("icos_pco2_ppm.csv"))
    assert (data.standards.run.nunique(), len(data.unknowns)) == (33, 2797)


def runs_of(time, x):
    return dc.read(
        pd.DataFrame({"time": time, "x": x, "y": 100 * np.asarray(x) + np.arange(len(time))})
    ).standards.run.tolist()


@pytest.mark.parametrize(
    ("name", "sizes"), [("weekly", [1] * 20), ("before_and_after", [5, 5]), ("low_checks", [9] + [2] * 8)]
)
def test_records_of_one_level_or_with_checks_have_the_runs_that_they_were_made_with(name, sizes):
    assert dc.read(CASES / f"{name}.csv").standards.groupby("run").size().tolist() == sizes


@pytest.mark.parametrize(
    "runs",
    [
        [[day] for day in range(26) if day % 7 < 5],
        [[day] for day in [*range(15), *range(45, 60)]],
        [[0, 1, 2], [60, 61, 63], [120], [180, 181, 182]],
        [[0, 0, 1], [1440, 1441, 1441], [2880, 2880, 2880]],
        [[day] * 3 for day in (0, 1, 2, 30, 31, 32)],
        [[0, 1, 2, 3], [500, 501, 502, 503]],
    ],
    ids=["weekdays", "a holiday", "bursts", "a coarse clock", "replicates", "before and after"],
)
def test_one_level_has_a_run_for_each_burst_or_lone_reading(runs):
    assert runs_of(np.concatenate(runs), 25) == [number for number, run in enumerate(runs) for _ in run]


def test_one_level_that_is_read_every_few_minutes_is_one_run():
    time = pd.date_range("2024-03-04 09:00", periods=5, freq="5min")
    assert dc.read(pd.DataFrame({"time": time, "x": 10.0, "y": [99, 100, 101, 98, 102]})).standards.run.nunique() == 1


def test_dated_readings_on_different_days_are_never_one_burst():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 1, 30, 31, 60, 61], "D")
    assert runs_of(days, 25) == list(range(6))


@pytest.mark.parametrize("pace", [0, 1])
@pytest.mark.parametrize("replicates", [1, 3])
@pytest.mark.parametrize("checks", [[[5]], [[20]], [[7]], [[5, 0]], [[5, 5]], [[1], [20]], [[0], [1], [5], [10], [20]]])
@pytest.mark.parametrize("count", [2, 12])
def test_a_curve_is_one_run_and_each_later_check_is_another(pace, replicates, checks, count):
    curve = np.repeat([0, 1, 5, 10, 20], replicates)
    later = [checks[number % len(checks)] for number in range(count)]
    times = [30 * (number + 1) + np.arange(len(check)) for number, check in enumerate(later)]
    found = runs_of(np.concatenate([pace * np.arange(len(curve)), *times]), np.concatenate([curve, *later]))
    assert found == [number for number, run in enumerate([curve, *later]) for _ in run]


def test_a_curve_read_twice_over_or_closed_by_a_blank_is_one_run_before_its_checks():
    assert runs_of([0, 1, 2, 3, 4, 5, 20, 40], [0, 1, 2, 0, 1, 2, 1, 1]) == [0] * 6 + [1, 2]
    assert runs_of([0, 1, 2, 3, 20, 40], [0, 1, 2, 0, 1, 1]) == [0] * 4 + [1, 2]
    assert runs_of([0, 1, 2, 3, 12], [0, 1, 2, 3, 4]) == [0] * 5


def test_values_that_differ_only_by_floating_point_are_one_level():
    x = [0, 0.3, 1e9, 0.1 + 0.2 - 0.3, 0.1 + 0.2, 1e9 + 0.01]
    data = dc.read(pd.DataFrame({"time": range(6), "x": x, "y": range(6)}))
    assert data.standards.x.tolist() == [0, 0.3, 1e9, 0, 0.3, 1e9 + 0.01]
    assert (data.standards.run.tolist(), data.table.x.tolist()) == ([0, 0, 0, 1, 1, 1], x)


def test_two_calibrations_a_year_apart_bracket_their_unknowns():
    data = dc.read(CASES / "before_and_after.csv")
    found = dc.calibrate(data, dc.Spec.paper("origin"), "static", window="bracketing").unknowns()
    first, last = data.table.y[:5].mean(), data.table.y[5:10].mean()
    expected = 100 * data.unknowns.y / np.interp(data.unknowns.time, [0, 365], [first, last])
    np.testing.assert_allclose(found.estimate, expected, rtol=1e-6)
    assert (found.upper - found.lower).max() < 0.4
