"""What a user gets with no options."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.records import CASES, covered

pytestmark = pytest.mark.slow

QUICK = {"draws": 300, "tune": 300, "chains": 2, "seed": 1}


def case(name, spec=None):
    return dc.calibrate(dc.read(CASES / f"{name}.csv"), spec, seed=1).unknowns()


def test_a_plain_spec_is_the_adaptive_model():
    assert dc.Spec() == dc.Spec.adaptive() == dc.Spec(curve="auto") != dc.Spec.paper()
    assert dc.Spec("linear", jumps=True).outliers
    assert dc.Spec.paper().extensions == []
    assert "noise_df" in dc.build_model(dc.example("cadmium")).named_vars


@pytest.mark.parametrize(
    "spec",
    [
        dc.Spec(),
        dc.Spec(log_x=False),
        dc.Spec("4pl"),
        dc.Spec(drift=False),
        dc.Spec("linear", outliers=False),
        dc.Spec.adaptive("linear", log_x=True),
        dc.Spec.paper(),
        dc.Spec.paper("auto"),
        dc.Spec.paper("linear", jumps=True, outliers=True),
    ],
    ids=repr,
)
def test_a_spec_prints_as_the_call_that_makes_it(spec):
    assert eval(repr(spec), {"Spec": dc.Spec}) == spec == pickle.loads(pickle.dumps(spec)) == replace(spec)


@pytest.mark.parametrize("method", ["sir", "static"])
def test_sir_and_least_squares_take_the_papers_model_unless_one_is_named(method):
    data = dc.example("cadmium")
    assert dc.calibrate(data, method=method, seed=1).spec == dc.Spec.paper()
    assert dc.calibrate(data, dc.Spec("linear"), method, seed=1).spec == dc.Spec.paper("linear")
    for named in (dc.Spec.adaptive("linear"), dc.Spec("linear", outliers=True)):
        with pytest.raises(dc.DataError, match="nuts"):
            dc.calibrate(data, named, method)


def test_the_cross_check_and_the_papers_studies_take_the_papers_model():
    check = dc.crosscheck(dc.example("cadmium"), dc.Spec("linear"), seed=1)
    assert check.nuts.spec == check.sir.spec == dc.Spec.paper("linear")
    methods = {"plain": {"draws": 50}, "paper": {"spec": dc.Spec.paper(), "draws": 50}}
    table = dc.study(dc.Scenario(runs=8), methods, replicates=2, workers=1).table()
    assert table.ramse.iloc[0] == table.ramse.iloc[1]


def test_proportional_noise_leaves_a_low_sample_narrow():
    table = case("proportional_noise")
    assert (table.flag == "").all()
    assert_allclose(table[["estimate", "lower", "upper"]].iloc[0], [1.95, 1.89, 2.04], atol=0.03)


def test_a_zero_and_a_span_fix_a_line():
    table = case("zero_span")
    assert (table.flag == "").all()
    assert_allclose(table.estimate, 250, atol=0.5)


def test_a_straight_line_is_as_narrow_as_if_it_had_been_named():
    assert_allclose(case("straight_line").sd, case("straight_line", dc.Spec("linear")).sd, rtol=0.1)


def test_many_blanks_do_not_drag_a_result_down():
    table = case("zero_checks")
    flat = case("zero_checks", dc.Spec(x0_prior=(50, 1e4)))
    assert table.flag[0] == ""
    assert_allclose([table.estimate[0], flat.estimate[0]], 94.5, atol=0.6)
    assert_allclose(table.estimate, flat.estimate, atol=0.1 * flat.sd[0])


def test_nor_do_many_low_standards_on_a_log_axis():
    rng = np.random.default_rng(0)
    x = np.append(np.ones(120), [10, 100, 1000] * 2)
    table = pd.DataFrame({"x": [*x, None], "y": [*rng.normal(40 - 3.3 * np.log10(x), 0.7), 30.5]})
    specs = [dc.Spec("linear", log_x=True, x0_prior=prior) for prior in ("standard", (1.5, 100))]
    default, flat = (np.log10(dc.calibrate(table, spec, seed=1).idata.posterior.x0) for spec in specs)
    assert abs(default.median() - flat.median()) < 0.15 * flat.std()


def test_a_misfit_at_one_spare_level_widens_the_intervals_and_flags_nothing():
    rng = np.random.default_rng(0)
    x = np.tile([0, 5, 10, 5.0], 12)
    y = x + 0.3 * (x == 5) + rng.normal(0, 0.03, 48)
    table = pd.DataFrame({"time": np.arange(48) // 4, "x": np.where(np.arange(48) % 4 == 3, np.nan, x), "y": y})
    found = dc.calibrate(table, dc.Spec("linear"), **QUICK).unknowns()
    assert (found.flag == "").all()
    assert covered(found, 5).all()


@pytest.fixture(scope="module")
def power_law():
    """Simulated, with blanks, a standard that failed, and samples that read zero or less."""
    rng = np.random.default_rng(0)
    x = np.tile([0, 0.01, 0.1, 1, 3, 10, 100, 2], 7)
    y = 50 * x**0.85 * rng.normal(1, 0.02, 56) + rng.normal(0, 0.01, 56)
    table = pd.DataFrame({"time": np.arange(56) // 8, "x": np.where(x == 2, np.nan, x), "y": y, "sample": ""})
    table.loc[12, "y"] = 0
    table.loc[[7, 15, 55], "y"] = [0, -0.02, 0]
    return table


@pytest.fixture(scope="module")
def on_log_axes(power_law):
    return dc.calibrate(power_law[power_law.time < 6], **QUICK)


def test_readings_with_no_logarithm_are_neither_fatal_nor_lost(on_log_axes, power_law):
    assert on_log_axes.spec == dc.Spec("linear", log_x=True, log_y=True)
    assert any("row 12" in warning for warning in on_log_axes.warnings)
    static = dc.calibrate(power_law[power_law.time < 6], dc.Spec("linear", log_x=True, log_y=True), "static")
    for fit in (on_log_axes, static):
        table = fit.unknowns()
        assert table.flag.str.contains("censored").tolist() == [True] * 2 + [False] * 4
        assert (table.lower[:2] == 0).all()
        assert_allclose(table.upper[:2], 0.01, rtol=0.15)
        assert_allclose(table.estimate[2:], 2, rtol=0.08)
        assert fit.data.table.y[15] == -0.02


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_choice_lasts_through_saving_and_updates_and_is_shown(on_log_axes, power_law, tmp_path):
    on_log_axes.save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.unknowns(), on_log_axes.unknowns())
    assert "censored" in loaded.predict(pd.DataFrame({"time": [6], "y": [-1.0]})).flag[0]
    line = on_log_axes.choice
    assert "log x and log y" in line
    for refit in (False, True):
        updated = loaded.update(power_law[power_law.time == 6], refit=refit)
        assert repr(updated.spec) == repr(on_log_axes.spec)
        assert line in repr(updated)
        assert "censored" in updated.unknowns().flag.iloc[-1]
    assert line in updated.report(tmp_path / "report.html").read_text("utf-8")


def test_a_check_that_reads_below_zero_is_in_control_as_a_blank_and_in_no_other_role(on_log_axes):
    row = pd.DataFrame({"time": [6], "y": [-0.01], "sample": "check"})
    assert not on_log_axes.monitor(row, checks={"check": 0}).alarm
    assert on_log_axes.monitor(row, checks={"check": 1}).alarm


def test_a_line_stays_a_line_when_later_standards_bend():
    x = np.tile([0, 2.5, 5, 7.5, 10], 8)
    time = np.arange(40) // 5
    y = 1 + x - 0.01 * x**2 * (x % 5 != 0) + np.random.default_rng(0).normal(0, 0.02, 40)
    table = pd.DataFrame({"time": time, "x": x, "y": y})
    first = dc.calibrate(table[(time < 4) & (x % 10 == 0)], **QUICK)
    assert first.update(table[time >= 4], refit=True, admit=True).spec == first.spec == dc.Spec("linear")


def test_the_command_has_the_same_defaults(dyncal):
    path = CASES / "zero_span.csv"
    status, out, err = dyncal("calibrate", path, "--seed", 1)
    assert status == 0
    assert err.count("Chose a line") == 1
    assert_allclose(pd.read_csv(io.StringIO(out)).estimate, case("zero_span").estimate)
    assert "a quadratic curve needs 3" in dyncal("calibrate", path, "--model", "paper")[2]
    assert dyncal("calibrate", path, "--method", "sir", "--curve", "linear")[0] == 0
    assert dyncal("calibrate", path, "--method", "sir", "--curve", "linear", "--model", "adaptive")[0] == 2
