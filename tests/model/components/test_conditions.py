"""Covariates, carry-over and drift monitors at fixed parameters, against dense algebra; and their input."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.second_stage import draw_values
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.record.conditions import previous_responses
from dyncal_pymc.standardising.fleet import prepare_fleet
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.statespace.kalman_filter import kalman_filter

PARTS = {"covariates": ["heat"], "carry_over": True, "drift_monitors": ["QC"]}
FIXED = {"x_scaling": (0, 1), "y_scaling": (0, 1), "signal": (0, 1), "time_unit": 1}
SPEC = dc.Spec.paper("linear", **PARTS, **FIXED)
VALUES = {"noise_var": 0.02, "drift_sd": [0.05, 0.1], "offset_effect": [0.1], "gain_effect": [-0.04]}
VALUES = {name: np.array(value) for name, value in (VALUES | {"carry_over": 0.07, "monitor_value": [2.6]}).items()}
NAN = np.nan
TABLE = pd.DataFrame(
    {
        "time": np.arange(12.0),
        "x": [0, 4, 2, NAN, NAN, NAN, NAN, NAN, 4, 0, 2, NAN],
        "y": [1.1, 4.6, 3.2, 3.5, 1.9, 3.7, 4.4, 3.4, 5.1, 1.2, 2.8, 2.0],
        "sample": ["", "", "", "QC", "a", "QC", "b", "QC", "", "", "", "c"],
        "heat": [20, 22, 19, 21, 25, 23, 18, 20, 24, 21, 22, 20.0],
    }
)


def read(table=TABLE):
    return dc.read(table, covariates="heat")


def dense(rows, x, baseline):
    """The mean and covariance of the responses in these rows, were their values ``x``."""
    heat = (TABLE.heat - TABLE.heat[TABLE.x.notna() | (TABLE["sample"] == "QC")].mean())[rows].to_numpy()
    previous = TABLE.y.shift()[rows].to_numpy()
    share = np.where(np.isnan(previous), 0, 0.07)
    gain = np.exp(-0.04 * heat)
    mean = share * np.nan_to_num(previous) + (1 - share) * (baseline + 0.1 * heat + gain * (1 + x - baseline))
    time = TABLE.time[rows].to_numpy()
    parts = np.column_stack([np.ones(len(x)), x / 4]) * ((1 - share) * gain)[:, None]
    walk = (1 + np.minimum.outer(time, time)) * (parts * VALUES["drift_sd"] ** 2 @ parts.T)
    noise = 0.02 + np.isnan(previous) * 0.07**2 * (1 + TABLE.y[rows].to_numpy() ** 2)
    return mean, 100 * parts @ parts.T + walk + np.diag(noise)


SEEN = TABLE.index[TABLE.x.notna() | (TABLE["sample"] == "QC")]
SEEN_X = TABLE.x[SEEN].fillna(2.6).to_numpy()
BASELINE = (TABLE.y - TABLE.x).median()
EXPECTED = stats.multivariate_normal(*dense(SEEN, SEEN_X, BASELINE)).logpdf(TABLE.y[SEEN])


def test_the_likelihood_is_the_dense_gaussians():
    system = Equations(prepare(read(), SPEC).state_space, VALUES).one_system()
    assert_allclose(kalman_filter(system).log_likelihood, EXPECTED, rtol=1e-6)


def test_two_instruments_have_twice_that():
    table = pd.concat([TABLE.assign(instrument=name) for name in "AB"], ignore_index=True)
    values = {name: np.array([value, value]) for name, value in VALUES.items()}
    system = prepare_fleet(read(table), SPEC).stack.system(values)
    assert_allclose(kalman_filter(system).log_likelihood, 2 * EXPECTED, rtol=1e-6)


@pytest.mark.slow
def test_the_pymc_model_has_that_likelihood_in_the_users_units():
    scaled = TABLE.assign(x=5 + 2 * TABLE.x, y=100 + 10 * TABLE.y)
    spec = dc.Spec.paper("linear", **PARTS, **FIXED | {"x_scaling": (5, 2), "y_scaling": (100, 10)})
    model = dc.build_model(read(scaled), spec, joint=False)
    values = VALUES | {"noise_var": 2.0, "drift_sd": [0.5, 1.0], "offset_effect": [1.0], "monitor_value": [10.2]}
    logp = pm.logp(model["y"], model.rvs_to_values[model["y"]], warn_rvs=False)
    found = logp.eval({model[name]: value for name, value in values.items()}, mode="FAST_COMPILE")
    assert_allclose(found + len(SEEN) * np.log(10), EXPECTED, rtol=1e-6)


def test_an_unknown_has_the_posterior_of_quadrature_and_a_monitor_its_parameter():
    problem = prepare(read(), SPEC)
    draws = {name: np.repeat(value[None], 8000, axis=0) for name, value in VALUES.items()}
    found = draw_values(CurvePaths(problem.state_space, draws, True, 1, 1000), problem.unknowns).x
    labels = problem.data.unknowns["sample"][problem.rows].to_numpy()
    assert (found[:, labels == "QC"] == 2.6).all()

    # The response of "a", given the standards, is normal for each value that it might have.
    grid = np.linspace(-2, 3, 501)
    below = []
    for x in grid:
        mean, total = dense([*SEEN, 4], np.append(SEEN_X, x), BASELINE)
        gain = np.linalg.solve(total[:-1, :-1], total[:-1, -1])
        centre = mean[-1] + gain @ (TABLE.y[SEEN] - mean[:-1])
        below.append(stats.norm(centre, np.sqrt(total[-1, -1] - gain @ total[:-1, -1])).sf(TABLE.y[4]))
    expected = np.interp([0.1, 0.5, 0.9], below, grid)
    assert_allclose(np.quantile(found[:, labels == "a"], [0.1, 0.5, 0.9]), expected, atol=0.02)


def test_monitors_have_runs_of_their_own_unless_they_are_named_to_one_or_read_during_one():
    table = TABLE.assign(run=["one"] * 8 + ["two"] * 4)
    table.loc[3, "time"] = 1.5
    assert set(read(table).with_monitors(["QC"]).standards.run[[5, 7]]) == {0}
    table.loc[[5, 7], "run"] = ""
    standards = read(table).with_monitors(["QC"]).standards
    assert standards.run.to_dict() == {0: 0, 1: 0, 3: 0, 2: 0, 5: 1, 7: 2, 8: 3, 9: 3, 10: 3}
    problem = prepare(read(table), dc.Spec.adaptive("linear", drift_monitors=["QC"]))
    assert list(problem.unknowns.run[problem.data.unknowns["sample"][problem.rows] != "QC"]) == [0, 0, 3]


def test_the_reading_before_is_not_known_after_a_pause_or_a_missing_response():
    table = pd.DataFrame({"time": [3, 0, 1, 1, 2, 4, 50, 51], "x": 1.0, "y": [NAN, 1, 3, 2, 4, 5, 6, 7]})
    assert_allclose(previous_responses(dc.read(table)).sort_index(), [4, NAN, 1, 3, 2, NAN, NAN, 6])


def test_an_unknown_is_flagged_if_its_conditions_are_in_doubt():
    table = TABLE.assign(heat=TABLE.heat.mask(TABLE["sample"] == "a", 40), time=TABLE.time.replace(11, 99))
    problem = prepare(read(table), SPEC)
    labels = problem.data.unknowns["sample"][problem.rows].to_numpy()
    flags = {word: list(labels[mark]) for part in problem.components for word, mark in part.flags(problem).items()}
    assert flags == {"drift_monitor": ["QC"] * 3, "covariate_outside": ["a"], "no_previous_reading": ["c"]}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda: dc.read(TABLE), "has not been read"),
        (lambda: read(TABLE.assign(heat=TABLE.heat.mask(TABLE.index == 6))), 'row 6: the covariate "heat" has no'),
        (lambda: read(TABLE.assign(heat=20)), "is 20 for every standard"),
        (lambda: read(TABLE.assign(heat=["warm", *"12345678901"])), "row 0"),
        (lambda: read(TABLE.drop(columns="heat")), 'no column "heat"'),
        (lambda: dc.read(TABLE.assign(run=1), run=False, covariates="run"), 'cannot be called "run"'),
        (lambda: read(TABLE.replace("QC", "qc")), 'monitor "QC" has no reading.*"qc"'),
        (lambda: read(TABLE[TABLE.x.isna() | (TABLE.x == 4)]), "a linear curve needs 2"),
    ],
)
def test_bad_input_is_refused_by_name_and_place(data, words):
    with pytest.raises(dc.DataError, match=words):
        dc.calibrate(data(), SPEC)


@pytest.mark.parametrize("method", ["sir", "static"])
@pytest.mark.parametrize("name", PARTS)
def test_methods_that_cannot_serve_them_say_so(method, name):
    with pytest.raises(dc.DataError, match=name):
        dc.calibrate(read(), dc.Spec.paper("linear", **{name: PARTS[name]}), method)


def test_a_wide_table_gives_its_covariate_to_each_reading_of_a_line():
    wide = pd.DataFrame({"time": [1, 2], "0": [0.1, 0.2], "10": [9.9, 10.1], "u": [4.0, 5.0], "heat": [20.5, 23]})
    table = read(wide).table
    assert len(table) == 6
    assert table.groupby("time").heat.unique().map(list).to_dict() == {1: [20.5], 2: [23]}


def test_a_covariates_name_stays_text_in_a_sheet(dyncal, tmp_path):
    TABLE.rename(columns={"heat": "=1+1"}).to_csv(tmp_path / "in.csv", index=False)
    _, out, _ = dyncal("read", tmp_path / "in.csv", "--covariate", "=1+1")
    assert out.splitlines()[0] == "time,x,y,sample,'=1+1"
