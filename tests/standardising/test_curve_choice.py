"""The choice of a curve needs no sampler. Each instrument here is simulated from a curve that the test names."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.standardising.curve_choice import choose_curve
from dyncal_pymc.standardising.curve_score import _regression

from fixtures.records import CASES, real

EVEN = [0, 2, 4, 6, 8, 10]
DECADES = [0.01, 0.03, 0.1, 0.3, 1, 3, 10]
# The levels, the response, the sd of the noise's floor and its relative sd.
INSTRUMENTS = {
    ("linear", False, False): (EVEN, lambda x: 3 + 2 * x, 0.05, 0),
    ("quadratic", False, False): (EVEN, lambda x: 3 + 2 * x - 0.04 * x**2, 0.05, 0),
    ("4pl", False, False): ([0, *DECADES], lambda x: 0.1 + 2 * x / (0.5 + x), 0.004, 0.01),
    ("linear", True, True): (DECADES, lambda x: 50 * x**0.85, 0, 0.02),
    ("linear", True, False): (DECADES, lambda x: -20 - 59 * np.log10(x), 0.5, 0),
}
LINE, QUADRATIC, LOGISTIC, POWER, ELECTRODE = INSTRUMENTS


def table_of(kind, seed=0, runs=6, gain_sd=0.02):
    levels, response, floor, relative = INSTRUMENTS[kind]
    rng = np.random.default_rng(seed)
    x = np.tile(levels, runs)
    time = np.repeat(np.arange(runs), len(levels))
    y = response(x) * rng.normal(1, gain_sd, runs)[time]
    return pd.DataFrame({"time": time, "x": x, "y": rng.normal(y, np.hypot(floor, relative * y))})


def chosen(table, spec=None):
    found = choose_curve(table if isinstance(table, dc.Data) else dc.read(table), spec or dc.Spec()).spec
    return found.curve, found.log_x, found.log_y


def test_the_log_density_of_a_regression_is_that_of_the_dense_gaussian():
    rng = np.random.default_rng(0)
    design, root, y = rng.normal(size=(9, 3)), rng.normal(size=(9, 9)), rng.normal(size=9)
    errors, prior_var = root @ root.T + np.eye(9), np.array([100, 4, 0.01])
    whole = errors + (design * prior_var) @ design.T
    fit = _regression(y, design, prior_var, errors)
    assert fit.log_density - 4.5 * np.log(2 * np.pi) == pytest.approx(stats.multivariate_normal(cov=whole).logpdf(y))
    np.testing.assert_allclose(fit.precision, np.linalg.inv(whole), atol=1e-10)


@pytest.mark.parametrize("kind", INSTRUMENTS, ids=str)
@pytest.mark.slow
def test_the_true_curve_is_nearly_always_chosen(kind):
    assert sum(chosen(table_of(kind, seed)) == kind for seed in range(12)) >= 10


@pytest.mark.parametrize("kind", INSTRUMENTS, ids=str)
@pytest.mark.slow
def test_units_and_the_order_of_rows_change_neither_the_choice_nor_its_reason(kind):
    table = table_of(kind, runs=30)
    changed = table.assign(x=table.x * 1024, y=table.y / 2**20, time=table.time * 7).sample(frac=1, random_state=0)
    assert choose_curve(dc.read(changed), dc.Spec()) == choose_curve(dc.read(table), dc.Spec())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table.y.mask(table.index == 17, 0.5 * table.y),
        lambda table: table.y.mask(table.index == 17, 1e30),
        lambda table: table.y.mask(table.time == 3, 0.8 * table.y),
        lambda table: table.y.mask(table.time == 3, 0.001 * table.y),
        lambda table: table.y.clip(upper=21.0),
    ],
    ids=["blunder", "overload", "bad day", "dead run", "ceiling"],
)
@pytest.mark.slow
def test_spoilt_readings_do_not_bend_a_line(spoil):
    tables = [table_of(LINE, seed, gain_sd=0.005) for seed in range(6)]
    assert sum(chosen(table.assign(y=spoil(table))) == LINE for table in tables) >= 5


def test_a_blank_and_a_failed_reading_do_not_hide_a_power_law():
    table = table_of(POWER)
    table.loc[10, "y"] = 0
    blanks = pd.DataFrame({"time": range(6), "x": 0.0, "y": [0.02, -0.01, 0.0, 0.03, -0.02, 0.01]})
    assert chosen(pd.concat([table, blanks], ignore_index=True)) == POWER


def test_what_the_user_states_is_kept():
    power = table_of(POWER)
    assert chosen(power, dc.Spec("linear")) == LINE
    assert chosen(power, dc.Spec(log_x=False, log_y=False)) in (LINE, QUADRATIC)
    assert chosen(table_of(ELECTRODE), dc.Spec(log_x=True)) == ELECTRODE
    assert chosen(table_of(LINE), dc.Spec(log_y=True))[2]
    assert not chosen(power, dc.Spec(carry_over=True))[2]
    # This prior would be one of log x on a log axis.
    assert chosen(power, dc.Spec(x0_prior=(5, 2))) in (LINE, QUADRATIC)


def test_a_chosen_spec_is_the_one_that_naming_its_curve_gives():
    assert choose_curve(dc.read(table_of(LOGISTIC)), dc.Spec()).spec == dc.Spec("4pl")
    assert choose_curve(dc.read(table_of(LINE)), dc.Spec(jumps=True)).spec == dc.Spec("linear", jumps=True)
    assert choose_curve(dc.read(table_of(LINE)), dc.Spec.paper("auto")).spec == dc.Spec.paper("linear")
    assert replace(dc.Spec(), curve="linear") == dc.Spec("linear")


def test_instruments_that_are_fitted_together_get_the_curve_that_one_of_them_needs():
    both = pd.concat([table_of(LINE).assign(instrument="a"), table_of(QUADRATIC).assign(instrument="b")])
    assert chosen(both.reset_index(drop=True)) == QUADRATIC


def test_the_origin_is_not_assumed_where_the_standards_could_not_show_an_intercept():
    rng = np.random.default_rng(0)
    x = np.tile([80.0, 100, 120], 3)
    assert chosen(pd.DataFrame({"time": np.repeat([1, 2, 3], 3), "x": x, "y": rng.normal(2 * x, 1)})) == LINE


def test_the_origin_is_chosen_where_many_blanks_read_zero():
    rng = np.random.default_rng(0)
    x = np.tile([0.0, 0, 0, 0, 5, 10], 20)
    time = np.repeat(np.arange(20), 6)
    curves = [chosen(pd.DataFrame({"time": time, "x": x, "y": rng.normal(2 * x, 0.1)}))[0] for _ in range(6)]
    assert curves.count("origin") >= 4


ONE_LEVEL = pd.DataFrame({"x": [10.5] * 4 + [None], "y": [12.1, 12.3, 12.2, 12.0, 7.4]})


def test_one_level_gives_a_line_through_the_origin():
    assert chosen(ONE_LEVEL)[0] == "origin"


@pytest.mark.parametrize(
    "data",
    [
        lambda: dc.read(CASES / "anchor.csv"),
        lambda: dc.read(ONE_LEVEL.assign(y=[12.1, 12.3, 12.2, 12.0, -7.4])),
        *[
            lambda name=name: dc.read(ONE_LEVEL.rename(columns={"y": name}), y=name)
            for name in ("d18O", "δ¹³C", "d(D_H)Mean", "dD", "Delta 15N", "pH", "T (°C)")
        ],
        lambda: dc.read(ONE_LEVEL, x_label="value (‰)"),
    ],
)
def test_one_level_is_refused_on_a_scale_with_no_true_zero(data):
    with pytest.raises(dc.DataError, match="only if zero reads zero"):
        dc.calibrate(data())


@pytest.mark.parametrize("name", ["Area", "Caffeine d3 area", "Vitamin D3", "Phosphate", "DDT", "Delta-9-THC"])
def test_an_analytes_name_is_not_taken_for_a_delta_scale(name):
    assert chosen(dc.read(ONE_LEVEL.rename(columns={"y": name}), y=name))[0] == "origin"


@pytest.mark.parametrize(
    ("name", "curve"),
    # NIST certifies the first two models. The ship's own software straightens its detector's response.
    [("static/nist_pontius.csv", "quadratic"), ("static/nist_norris.csv", "linear"), ("icos_pco2_ppm.csv", "linear")],
)
def test_a_real_record_gets_its_published_curve(name, curve):
    assert chosen(dc.read(real(name))) == (curve, False, False)


def test_close_standards_with_a_large_intercept_are_not_put_through_the_origin():
    x = np.array([960.0, 990, 1020, 1050])
    for rng in np.random.default_rng(0).spawn(5):
        assert chosen(pd.DataFrame({"x": x, "y": rng.normal((x - 800) / 60, 1e-3)}))[0] != "origin"


def test_a_quadratic_may_turn_only_where_its_three_levels_show_it():
    rng = np.random.default_rng(0)
    x = np.repeat([0.0, 1, 10], 3)
    assert chosen(pd.DataFrame({"x": x, "y": rng.normal(np.repeat([200, 100, 42], 3), 0.3)})) == LINE
    assert chosen(pd.DataFrame({"x": x, "y": rng.normal(x * (14 - x) - 5 * (x == 10) * x, 0.3)})) == QUADRATIC


def test_three_single_readings_can_show_a_log_axis():
    assert chosen(pd.DataFrame({"x": [0.1, 1, 10], "y": [158.2, 99.9, 41.7]})) == ELECTRODE


@pytest.mark.parametrize(("name", "responses"), [("Ct", [31.4, 31.5, 18.1, 18.0]), ("E (mV)", [-20, -20.3, 39, 39.2])])
def test_two_levels_that_may_need_a_log_axis_are_refused_until_it_is_stated(name, responses):
    data = dc.read(pd.DataFrame({"x": [1, 1, 10, 10], name: responses}), y=name)
    with pytest.raises(dc.DataError, match="--no-log-x"):
        chosen(data)
    assert (chosen(data, dc.Spec(log_x=True)), chosen(data, dc.Spec(log_x=False))) == (ELECTRODE, LINE)


def test_a_stated_log_axis_with_two_levels_gives_a_line():
    table = table_of(ELECTRODE)
    assert chosen(table[table.x.isin([0.1, 10])], dc.Spec(log_x=True)) == ELECTRODE


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    x=st.lists(st.sampled_from([-1, 0, 1e-3, 0.5, 1, 1.01, 2, 5, 10, 1e4]), min_size=1, max_size=8),
    runs=st.integers(1, 4),
    form=st.sampled_from([np.sign, np.tanh, np.square, np.negative, np.ones_like, np.positive]),
    noise=st.sampled_from([0, 1e-9, 0.01, 10]),
    spec=st.sampled_from([dc.Spec(), dc.Spec(), dc.Spec(log_x=True), dc.Spec(log_y=True)]),
)
@settings(max_examples=150)
@pytest.mark.slow
def test_any_standards_get_a_curve_or_a_refusal(x, runs, form, noise, spec):
    time = np.repeat(np.arange(runs), len(x))
    x = np.tile(x, runs).astype(float)
    table = pd.DataFrame({"time": time, "x": x, "y": np.random.default_rng(0).normal(form(x), noise)})
    with suppress(dc.DataError):
        choice = choose_curve(dc.read(table), spec)
        assert choice.spec.curve != "auto"
        assert not re.search("nan|inf", choice.reason)
