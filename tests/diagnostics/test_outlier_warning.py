from types import SimpleNamespace

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from dyncal_pymc.diagnostics.model_checks import wrong_periods
from dyncal_pymc.model.components.student_noise import StudentNoise

from fixtures.records import of_code

LEVELS = np.array([1.0, 5, 10, 20, 50])


def record():
    return np.random.default_rng(1).normal(100 * LEVELS, 3, (60, 5))


def outlier_warning(responses):
    data = dc.Data.from_arrays(LEVELS, responses, time=pd.date_range("2024-03-01", periods=60))
    [warning] = of_code(dc.calibrate(data, dc.Spec.paper("linear"), "static"), "outliers")
    return warning


def test_a_standard_that_stays_wrong_is_said_once_by_level_and_period():
    responses = record()
    responses[[10, 11, 13, 14], 2] *= 0.8
    responses[40, 4] *= 10
    warning = outlier_warning(responses)
    assert "x = 10 read about 20% low in 4 runs from 2024-03-11 to 2024-03-15" in warning
    assert warning.count("x = 10 ") == 1
    assert "Other outliers, worst first: row 204 (x = 50" in warning


def test_scattered_outliers_are_the_worst_three_and_a_count():
    responses = record()
    responses[[5, 15, 25, 35, 45], 1] += [500, 400, 300, 200, 100]
    warning = outlier_warning(responses)
    assert [f"row {row} " in warning for row in (26, 76, 126, 176, 226)] == [True, True, True, False, False]
    assert "and 2 more. Every reading's residual is in fit.residuals()" in warning


def test_errors_that_alternate_in_sign_are_no_period():
    standards = pd.DataFrame({"x": 5.0, "run": range(4), "y": [9, 1, 9, 1], "expected": 5})
    assert wrong_periods(standards, standards) == []


def test_the_command_writes_every_residual(dyncal, tmp_path):
    dc.Data.from_arrays(LEVELS, record()).table.to_csv(tmp_path / "record.csv", index=False)
    dyncal("calibrate", tmp_path / "record.csv", "--method", "static", "--residuals", tmp_path / "residuals.csv")
    assert list(pd.read_csv(tmp_path / "residuals.csv").line) == list(range(2, 302))


def remarks_on_tails(df, outlying_rows):
    evidence = SimpleNamespace(draws={"noise_df": np.array([df])}, outliers=SimpleNamespace(rows=outlying_rows))
    return StudentNoise().checks(None)["tails"](evidence)


def test_only_very_heavy_tails_are_remarked_on():
    assert remarks_on_tails(4.0, [7]) == []
    # Cauchy's 97.5% point is 12.71, and the normal's 1.96.
    assert "6.5 times as wide" in remarks_on_tails(1.0, [7])[0].text


def test_heavy_tails_are_not_blamed_on_gross_errors_where_there_are_none():
    assert remarks_on_tails(1.0, []) == []
