import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dyncal_pymc as dc

from fixtures.instruments import record
from fixtures.plates import pcr
from fixtures.records import NUMBERS, covered, of_code

pytestmark = pytest.mark.slow

PCR = dc.Spec.paper("linear", log_x=True)
LINE = dc.Spec.paper("linear")


def with_cells(**cells):
    standards = record(1, 4).dropna(subset="x")
    rows = [(3, cell, label) for label, own in cells.items() for cell in own]
    return pd.concat([standards, pd.DataFrame(rows, columns=["time", "y", "sample"])], ignore_index=True)


@pytest.mark.parametrize("method", ["nuts", "sir", "static"])
def test_a_limit_gives_the_near_end_of_the_interval_of_a_reading_there(method):
    table = with_cells(a=["<0.3"], b=["0.3"], c=[">2", ">2"], d=["2", "2"])
    below, at_low, above, at_high = dc.calibrate(table, LINE, method, seed=1).unknowns().itertuples()
    assert (below.flag, above.flag) == ("censored", "censored")
    assert np.isnan([below.estimate, below.sd, above.estimate]).all()
    assert (below.lower, above.upper) == (-np.inf, np.inf)
    assert below.upper == pytest.approx(at_low.upper, abs=0.3 * at_low.sd)
    assert above.lower == pytest.approx(at_high.lower, abs=0.3 * at_high.sd)


@pytest.mark.parametrize("method", ["nuts", "static"])
def test_a_well_that_never_amplifies_has_an_upper_limit(method):
    table = pcr(1, samples=[1e-3], last_cycle=40)
    [row] = dc.calibrate(dc.read(table, non_detect=">40"), PCR, method, seed=1).unknowns().itertuples()
    # Two cycles after one copy is a quarter of a copy.
    assert (row.lower, row.flag) == (0, "censored" if method == "nuts" else "extrapolated censored")
    assert 0.25 < row.upper < 0.4
    assert dc.calibrate(dc.read(table, non_detect="none"), PCR, method, seed=1).unknowns().flag[0] == "no_reading"


def test_least_squares_takes_the_likeliest_mean_of_censored_replicates():
    fit = dc.calibrate(with_cells(a=["0.505", "<0.5", "<0.5"]), LINE, "static")
    [(intercept, slope, sd, _)] = fit.coefficients().to_numpy()

    def cost(x):
        law = stats.norm(intercept + slope * x, sd)
        return -law.logpdf(0.505) - 2 * law.logcdf(0.5)

    best = optimize.minimize_scalar(cost, (14, 16), tol=1e-12).x
    curvature = (cost(best + 1e-3) - 2 * cost(best) + cost(best - 1e-3)) / 1e-6
    [row] = fit.unknowns().itertuples()
    assert (row.estimate, row.n, row.flag) == (pytest.approx(best, abs=1e-6), 3, "partly_censored")
    assert fit.budget().sd["reading noise"] == pytest.approx(curvature**-0.5, rel=1e-3)


@pytest.mark.parametrize("method", ["nuts", "static"])
def test_with_a_third_of_the_wells_undetected_the_values_are_unbiased_and_covered(method):
    # One copy reads past the last cycle with a chance of a third.
    table = pcr(1, [100] * 20, noise=1.0, samples=np.ones(20), wells=6, last_cycle=38.43)
    found = dc.calibrate(dc.read(table, non_detect=">38.43"), PCR, method, seed=1).unknowns()
    dropped = dc.calibrate(dc.read(table, non_detect="none"), PCR, method, seed=1).unknowns()
    bias = np.log(found.estimate).mean()
    # The shared curve's error at one copy has an sd of 0.08.
    assert abs(bias) < 0.3
    assert np.log(dropped.estimate).mean() - bias == pytest.approx(0.545 * np.log(2), abs=0.07)
    assert covered(found, np.exp(bias)).mean() > 0.9


def test_a_limit_far_from_the_measured_replicates_is_called_out_and_an_idle_one_is_not():
    table = with_cells(idle=["1.0", "1.01", "<5"], plain=["1.0", "1.01"], odd=["1.0", "1.01", "<0.5"])
    for method in ("nuts", "static"):
        idle, odd, plain = dc.calibrate(table, LINE, method, seed=1).unknowns().itertuples()
        assert (idle.flag, odd.flag) == ("partly_censored", "partly_censored replicates_disagree")
        assert (idle.estimate, idle.sd) == pytest.approx((plain.estimate, plain.sd), abs=0.1 * plain.sd)


def test_a_method_that_cannot_use_a_censored_replicate_says_so():
    fit = dc.calibrate(with_cells(a=["0.505", "<0.5"], b=["1"]), LINE, "sir", x0_rule="paper", seed=1)
    assert ["readings_left_out" in flag for flag in fit.unknowns().flag] == [True, False]
    assert of_code(fit, "censored_replicates")


def test_censored_results_survive_saving_and_new_rows_keep_the_stated_limit(tmp_path):
    table = pcr(2, [100] * 4, noise=0.5, samples=[1e-3, 1.0, 1.0], wells=4, last_cycle=38)
    controls = pd.DataFrame({"time": range(4), "x": 0.0, "y": "Undetermined", "sample": "NTC"})
    table = pd.concat([table, controls], ignore_index=True)
    fit = dc.calibrate(dc.read(table[table.time < 3], non_detect=">38"), PCR, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    assert_allclose(loaded.unknowns()[NUMBERS], fit.unknowns()[NUMBERS])
    updated = loaded.update(table)
    assert_allclose(updated.unknowns()[NUMBERS][:9], fit.unknowns()[NUMBERS])
    assert updated.unknowns(latest=True).flag.iloc[-3] == "censored"
    assert not of_code(updated, "no_forecast")
    assert "censored" in updated.report(tmp_path / "report.html").read_text()


def test_a_detection_limit_that_the_instrument_cannot_report_is_flagged():
    flags = [dc.calibrate(with_cells(a=[cell]), LINE, "static").limits().flag[0] for cell in ("<0.1", "<0.3")]
    assert flags == ["", "censored"]


def test_a_one_sided_result_is_plotted_at_its_limit():
    fit = dc.calibrate(with_cells(a=["<0.3"], b=[">2"]), LINE, "static")
    marks = {dots.get_label(): dots.get_offsets() for dots in fit.plot_unknowns().collections}
    table = fit.unknowns()
    assert (marks["at most"][0, 1], marks["at least"][0, 1]) == (table.upper[0], table.lower[1])
    assert "no value" not in marks


@pytest.mark.parametrize("method", ["nuts", "static"])
def test_limits_that_contradict_each_other_are_called_out(method):
    assert "replicates_disagree" in dc.calibrate(with_cells(a=["<0.3", ">2"]), LINE, method, seed=1).unknowns().flag[0]


def test_a_constant_track_counts_its_censored_readings_as_replicates_would():
    def result(cells, times, spec):
        table = with_cells(a=cells)
        table = table.astype({"time": float})
        table.loc[table["sample"] == "a", "time"] = times
        return dc.calibrate(table, spec, seed=1).unknowns()

    track = dc.Spec.paper("linear", track="constant")
    cells = ["0.505", "<0.5", "<0.5", "<5"]
    [together] = result(cells, 3, LINE).itertuples()
    tracked = result(cells, [2.7, 2.8, 2.9, 3], track)
    assert_allclose(tracked.estimate, together.estimate, atol=0.3 * together.sd)
    assert not tracked.flag.str.contains("track_disagrees").any()
    assert result(["0.7", *cells[1:]], [2.7, 2.8, 2.9, 3], track).flag.str.contains("track_disagrees").all()
