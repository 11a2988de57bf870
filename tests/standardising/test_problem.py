import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc
from dyncal_pymc.standardising.problem import prepare

from fixtures.records import ragged

X = [0, 1, 2, 3, 4]
FINE = dc.Data.from_arrays(X, [0.1, 1.0, 2.1, 2.9, 4.1])


@pytest.mark.parametrize(
    ("data", "spec", "words"),
    [
        (dc.Data.from_arrays([0, 0, 5, 5], [1, 2, 8, 9]), {}, r"2 distinct values of x \(0, 5\).*--curve linear"),
        (dc.Data.from_arrays(X, [3, 3, 3, 3, 3]), {}, "flat: every standard reads 3"),
        (dc.Data.from_arrays(X, np.random.default_rng(0).normal(size=(30, 5))), {}, "flat.*no more than chance"),
        (dc.Data.from_arrays([0, 1, 2], [0, 1, 3]), {}, "the noise cannot be estimated.*max_noise_var"),
        (dc.Data.from_arrays(X, [1, 3, 5, 7, 9]), {}, "exactly on"),
        (FINE, {"curve": "linear", "branch": "decreasing"}, "no decreasing part"),
        (FINE, {"time_unit": "6h"}, "times are numbers"),
        (FINE.table, {}, "dc.read"),
    ],
)
def test_a_record_that_cannot_calibrate_is_refused_with_its_remedy(data, spec, words):
    with pytest.raises(dc.DataError, match=words):
        prepare(data, dc.Spec.paper(**spec))


@pytest.mark.parametrize(
    "fields",
    [
        {"curve": "quartic"},
        {"branch": None},
        {"x0_prior": "flat"},
        {"x0_prior": (1, 0)},
        {"max_noise_var": -1},
        {"max_noise_var": float("nan")},
        {"time_unit": "soon"},
        {"time_unit": 0},
        {"x_scaling": 3},
        {"drift_shape": [1, 2]},
        {"drift_shape": -np.eye(3)},
        {"initial_var": 0},
        {"priors": {"nosie_var": 1}},
    ],
)
def test_a_bad_field_of_the_spec_is_refused_by_name(fields):
    with pytest.raises(dc.DataError, match=next(iter(fields))):
        dc.Spec.paper(**fields)


def test_a_spec_is_frozen_and_can_be_a_key():
    assert {dc.Spec.paper(drift_shape=np.eye(3)): 1}[dc.Spec.paper(drift_shape=np.eye(3).tolist())] == 1
    with pytest.raises(AttributeError):
        dc.Spec.paper().curve = "linear"


def test_the_constants_of_one_record_fix_the_prior_for_another():
    first = prepare(dc.read(ragged()), dc.Spec.paper())
    assert first.constants["time_unit"] == 7 / 4
    second = prepare(dc.read(ragged(1).iloc[4:]), dc.Spec.paper(**first.constants))
    for name, value in first.constants.items():
        assert_allclose(second.constants[name], value, rtol=1e-6, atol=1e-12)


def test_drift_shape_can_be_given_as_one_runs_standards():
    problem = prepare(FINE, dc.Spec.paper(drift_shape=[0, 2, 2, 5], x_scaling=(0, 1)))
    design = np.vander([0, 2, 2, 5], 3, increasing=True)
    assert_allclose(problem.constants["drift_shape"], np.linalg.inv(design.T @ design), atol=1e-10)


def test_the_time_unit_of_dates_is_a_duration():
    data = dc.Data.from_arrays(
        X,
        dc.simulate(3, seed=1).standards.y.to_numpy().reshape(3, 5),
        time=pd.date_range("2024-01-01", periods=3, freq="6h"),
    )
    assert prepare(data, dc.Spec.paper()).constants["time_unit"] == pd.Timedelta("6h")
    assert list(prepare(data, dc.Spec.paper(time_unit="2h")).series.times) == [0, 3, 6]


def test_a_single_run_warns_only_of_an_unknown_at_another_time():
    table = dc.example("cadmium").table
    assert not prepare(dc.read(table), dc.Spec.paper()).findings
    findings = prepare(dc.read(table.assign(time=1 + table.x.isna())), dc.Spec.paper()).findings
    assert {finding.code for finding in findings} == {"single_run", "far_from_standards"}
