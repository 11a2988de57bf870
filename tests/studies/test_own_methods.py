"""A user's own function, raced against the built-in methods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.instruments import record

POOLED = {"method": "static", "spec": dc.Spec.paper("linear")}


def textbook(data, prob):
    """One line through all the standards, with the Wald interval."""
    x, y = data.standards.x, data.standards.y
    slope, intercept = np.polyfit(x, y, 1)
    sd = np.std(y - intercept - slope * x, ddof=2)
    estimate = (data.unknowns.y - intercept) / slope
    leverage = 1 / len(x) + (estimate - x.mean()) ** 2 / (len(x) * x.var(ddof=0))
    margin = stats.t.ppf((1 + prob) / 2, len(x) - 2) * sd / abs(slope) * np.sqrt(1 / data.unknowns.n + leverage)
    return pd.DataFrame({"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin})[::-1]


def line(rng):
    return dc.read(record(rng, 3)), 40.0


def vandal(data):
    data.table["y"] = 0.0
    raise np.linalg.LinAlgError("Singular matrix")


def test_the_textbooks_formula_scores_as_our_pooled_fit_in_a_study():
    with pytest.warns(dc.CalibrationWarning, match="your function vandal raised LinAlgError"):
        found = dc.study(line, {"first": vandal, "own": textbook, "ours": POOLED}, replicates=3, prob=0.8, workers=1)
    scores = found.dataset[["ramse", "width", "coverage", "interval_score"]].to_dataarray()
    assert_allclose(scores.sel(estimator="own"), scores.sel(estimator="ours"), rtol=1e-6)
    assert found.dataset.missing.sel(estimator="first") == 1


@pytest.mark.parametrize("leave_out", ["level", "run", "future"])
@pytest.mark.slow
def test_it_does_so_in_a_validation_too(leave_out):
    found = dc.validate(dc.read(record(1, 6)), textbook, leave_out=leave_out, prob=0.9).table().drop(columns="note")
    assert_allclose(found.loc["textbook"], found.loc["pooled"], rtol=1e-6)


def test_a_fits_own_table_of_diluted_samples_is_not_multiplied_twice():
    table = record(1, 3).assign(dilution=lambda t: np.where(t.x.isna(), 5.0, 1.0))
    methods = {"own": lambda data: dc.calibrate(data, **POOLED).unknowns(), "ours": POOLED}
    found = dc.validate(dc.read(table, dilution="dilution"), methods, checks={"u": 200}, static=False).table()
    assert_allclose(found.rmse["own"], found.rmse["ours"])
    assert found.rmse["own"] < 10


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda data: [1.0], "no table with a column estimate"),
        (lambda data: pd.DataFrame({"estimate": [1.0]}), "1 row for 3 unknowns"),
        (lambda data: data.unknowns.assign(estimate="high"), "not numbers"),
        (lambda data: data.unknowns.assign(estimate=1, lower=2, upper=0), "lower end is above"),
    ],
)
def test_a_table_that_cannot_be_scored_is_refused(method, words):
    with pytest.raises(dc.DataError, match=words):
        dc.validate(dc.read(record(1, 3)), method, static=False)


def test_a_checkpoint_is_not_used_for_a_function_that_has_changed(tmp_path):
    def error(guess):
        method = {"own": lambda data: data.unknowns.assign(estimate=guess)}
        return dc.study(line, method, replicates=2, workers=1, checkpoint=tmp_path / "done").dataset.ramse.item()

    assert [error(41), error(43), error(41)] == [1, 3, 1]
