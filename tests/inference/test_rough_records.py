"""Small simulated records that none of our models made, and the answers that simple reasoning gives for them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.instruments import fitted
from fixtures.records import CASES, covered, of_code, said

pytestmark = pytest.mark.slow

EITHER_MODEL = pytest.mark.parametrize("model", [dc.Spec.paper, dc.Spec.adaptive], ids=["paper", "adaptive"])


def case(name, spec=None, **options):
    return fitted(CASES / f"{name}.csv", spec, **{"draws": 1000, "tune": 500} | options)


def by_label(fit):
    return fit.unknowns().set_index("sample")


def standards_of(name):
    return pd.read_csv(CASES / f"{name}.csv").dropna(subset="x")


@EITHER_MODEL
def test_close_standards_on_a_line_through_the_origin_read_a_distant_sample_by_proportion(model):
    row = by_label(case("close_standards", model("origin"))).loc["p28"]
    standards = standards_of("close_standards")
    by_proportion = np.mean([55494.20288, 56207.51397]) * (standards.x / standards.y).mean()
    assert_allclose(row.estimate, by_proportion, atol=0.1)
    assert 0.2 < row.upper - row.lower < 0.9


@EITHER_MODEL
def test_one_level_that_floating_point_blurs_is_read_by_proportion(model):
    row = case("one_level", model("origin")).unknowns().iloc[0]
    assert_allclose(row.estimate, 1040 * 2037.68 / 1000, atol=3)
    assert row.upper - row.lower < 30


def test_one_curve_over_three_decades_is_read_as_weighted_least_squares_reads_it():
    found = by_label(case("three_decades"))
    weighted = by_label(
        dc.calibrate(dc.read(CASES / "three_decades.csv"), dc.Spec.paper("linear"), "static", weights="1/x2")
    )
    high = ["s01", "s02", "s03", "s04"]
    assert covered(found.loc[high], 800).sum() >= 3
    assert_allclose(found.estimate[high], weighted.estimate[high], rtol=0.05)
    assert covered(found.loc["s00"], weighted.estimate["s00"])
    # An unweighted fit gives the lowest sample a width of over 20.
    assert found.upper["s00"] - found.lower["s00"] < 4


def test_on_log_axes_noise_has_a_floor_at_the_low_end():
    fit = case("noise_floor", dc.Spec.adaptive("linear", log_x=True, log_y=True))
    table = fit.unknowns()
    truth = table["sample"].str.extract(r"true(\d+)_")[0].astype(float)
    assert (pd.Series(covered(table, truth)).groupby(truth).mean() > 0.88).all()
    relative_width = np.log(table.upper / table.lower).groupby(truth).median()
    assert relative_width[1] > 2 * relative_width[300]
    assert not of_code(fit, "outliers")


def test_blanks_of_exactly_zero_are_no_proof_of_a_perfect_instrument():
    fit = case("zero_blanks")
    standards = standards_of("zero_blanks").query("0 < x <= 5")
    sd_in_x = np.sqrt(standards.groupby("x").y.var().mean()) / 100
    # A detection limit is at least 3.3 sds of the noise, and more when that sd and the curve are uncertain.
    assert 2.5 * sd_in_x < fit.limits().detection_limit.item() < 5.5 * sd_in_x
    assert fit.diagnostics["r_hat"] < 1.05


def test_identical_rounded_replicates_do_not_average_their_rounding_away():
    fit = case("rounded")
    row = fit.unknowns().iloc[0]
    # A response of 30 stands for 29.5 to 30.5, on a line of 59 steps to a unit.
    assert row.lower < 7 - 30.45 / 59 < 7 - 29.55 / 59 < row.upper
    assert row.upper - row.lower < 2.5 / 59
    assert fit.diagnostics["r_hat"] < 1.05
    assert not of_code(fit, "outliers")


def test_a_clipped_sample_has_only_a_lower_limit_and_clipped_standards_do_not_bend_the_curve():
    fit = case("clipped")
    found = by_label(fit)
    line = stats.linregress(*standards_of("clipped").query("x < 50")[["y", "x"]].to_numpy().T)
    assert_allclose(found.estimate[["a", "b"]], line.intercept + line.slope * np.array([17750, 52250]), atol=0.25)
    assert 46 < found.lower["clipped"] < line.intercept + line.slope * 57351
    assert found.upper["clipped"] == np.inf
    assert np.isnan(found.estimate["clipped"])
    assert list(found.flag.str.contains("clipped")) == [False, False, True]
    assert said(fit, "ceiling of 57351")


@pytest.mark.parametrize("method", ["nuts", "static"])
def test_a_model_that_keeps_clipped_standards_says_so_in_every_row(method):
    fit = dc.calibrate(dc.read(CASES / "clipped.csv"), dc.Spec.paper("linear"), method)
    found = by_label(fit)
    assert (found.flag != "").all()
    assert "clipped" in found.flag["clipped"]
    assert found.upper["clipped"] == np.inf
    assert said(fit, "treats them as real readings")


def test_a_stated_ceiling_flags_a_lone_reading_at_it_also_when_it_is_read_later():
    table = pd.read_csv(CASES / "clipped.csv").query("not x >= 50")
    assert "clipped" not in by_label(fitted(table)).flag["clipped"]
    fit = fitted(table, dc.Spec.adaptive("linear", y_ceiling=57351))
    assert "clipped" in by_label(fit).flag["clipped"]
    later = fit.predict(pd.DataFrame({"y": [30000, 57351], "sample": ["c", "d"]}))
    assert list(np.isinf(later.upper)) == [False, True]


def test_low_checks_that_fall_run_after_run_move_the_gain():
    table = case("low_checks").unknowns()
    assert covered(table, 50).all()
    assert_allclose(table.estimate, 50, rtol=0.1)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_run_that_shifts_as_a_whole_moves_the_curve(seed):
    fit = case("shifted_run", seed=seed)
    row = fit.unknowns().set_index("time").loc[20]
    assert_allclose(row.estimate, 8, atol=0.03)
    assert not of_code(fit, "outliers")


def test_a_run_of_close_standards_reads_its_unknown_on_the_usual_slope():
    row = case("close_run").unknowns().set_index("time").loc[5]
    assert_allclose([row.lower, row.upper], -10, atol=0.4)
    assert row.flag == ""
