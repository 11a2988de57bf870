"""Unknowns between calibrations, by whole fits of records whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc
from dyncal_pymc.plots.drift_parts import drift_by_part

from fixtures.instruments import fitted, near
from fixtures.records import CASES, covered

pytestmark = pytest.mark.slow

LEVELS = np.array([0.0, 30, 60, 100])
NOISE = 0.3


def widths(table):
    return table.upper - table.lower


def with_gain(gain, runs=16, ahead=0, seed=1):
    """A run at each whole time, and an unknown of 70 at every other quarter."""
    rng = np.random.default_rng(seed)
    between = np.setdiff1d(np.arange(0, runs - 1 + ahead, 0.25), np.arange(runs))
    time = np.append(np.repeat(np.arange(runs), 4), between)
    x = np.append(np.tile(LEVELS, runs), np.full(len(between), np.nan))
    y = 2 + gain(time) * np.nan_to_num(x, nan=70) + rng.normal(0, NOISE, len(time))
    return pd.DataFrame({"time": time, "x": x, "y": y})


def test_a_steady_trend_is_found_followed_ahead_and_drawn():
    fit = fitted(with_gain(lambda time: 1 - 0.01 * time, ahead=3))
    table = fit.unknowns()
    ahead = table[table.time > 15]
    # The last curve would be out by over one unit.
    assert abs(ahead.estimate.mean() - 70) < 0.6
    assert widths(table[table.time < 15]).mean() < 1.6 * 3.92 * NOISE

    parts = drift_by_part(fit.estimate, until=5)
    trend = np.median(parts.lasting["smooth drift"][..., 1], axis=0)
    assert parts.times[-1] == 20
    assert_allclose(np.polyfit(parts.times, trend, 1)[0], -1 / 0.925, rtol=0.15)
    assert np.ptp(np.median(parts.lasting["short memory"][..., 1], axis=0)) < 1
    rows = [ax.get_ylabel() for ax in fit.plot_drift_parts().axes[::2]]
    assert rows == ["all drift", "random walk", "smooth drift", "short memory", "run effects"]


def test_a_short_memory_is_told_from_a_walk():
    rng = np.random.default_rng(1)
    times = np.arange(0, 100, 0.25)
    memory = np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(times, times)) / 1.5)) @ rng.normal(size=400)
    fit = fitted(with_gain(lambda time: 1 + 0.03 * np.interp(time, times, memory), runs=100), draws=200)
    # A path this short may have an sd well away from its process's, and the path is all that the fit sees.
    assert near(fit.idata.posterior["memory_sd"].sel(line_part="gain"), 3 * memory[::4].std())
    assert 0.88 < covered(fit.unknowns(), 70).mean() <= 1


def test_a_gain_that_falls_by_half_is_read_nearly_as_well_as_by_weighted_bracketing():
    table = fitted(CASES / "falling_gain.csv", draws=3000).unknowns()
    truth = table["sample"].str.removeprefix("true").astype(float)
    assert covered(table, truth).all()
    assert (widths(table) < 3 * 0.13 * truth).all()


def test_two_calibrations_give_an_interval_in_keeping_with_how_far_they_moved():
    table = fitted(CASES / "deployment.csv", draws=8000).unknowns()
    assert covered(table, 8).all()
    # The standards moved by 0.15.
    assert 0.1 < widths(table).max() < 0.6


def test_blanks_suffice_if_only_the_offset_drifts():
    table = fitted(CASES / "zero_only.csv", dc.Spec.adaptive("linear", drift_in="offset")).unknowns()
    assert_allclose(table.estimate, 7, atol=0.05)
    # Three readings of the top standard leave its noise in doubt. An unseen gain would make this ten times as much.
    assert widths(table).max() < 1


def test_a_stated_cycle_is_followed_from_four_runs_a_period():
    table = with_gain(lambda time: 1 + 0.03 * np.sin(np.pi * time / 2 + 0.5), runs=24)
    fit = fitted(table, dc.Spec.paper("linear", free_drift=True, cycle=4))
    found = fit.unknowns()
    assert np.sqrt(np.mean((found.estimate - 70) ** 2)) < 1.5 * NOISE
    assert widths(found).mean() < 1.8 * 3.92 * NOISE


def test_carry_over_is_taken_off_first_injections():
    fit = fitted(CASES / "carry_over.csv", dc.Spec.adaptive("linear", carry_over=True))
    assert_allclose(fit.unknowns().estimate, -50, atol=1.2)
    assert not {"carry_over", "outliers"} & {finding.code for finding in fit.findings}


def sequence(seed, count=150, fall=0.4, heat=0.0, carry_over=0.0):
    """One calibration, and then unknowns with "QC" = 45 as every tenth. Heat adds to the offset and cuts the gain."""
    rng = np.random.default_rng(seed)
    time = np.arange(count)
    truth = np.append(np.tile([0.0, 100, 10, 60, 30], 4), rng.uniform(10, 90, count - 20))
    is_monitor = (time >= 20) & (time % 10 == 0)
    truth[is_monitor] = 45
    temperature = rng.normal(20, 2, count)
    gain = np.interp(time, [19, count], [1, 1 - fall]) * np.exp(-heat * (temperature - 20))
    y = 3 + 200 * heat * (temperature - 20) + 10 * gain * truth + rng.normal(0, 2, count)
    for i in range(1, count):
        y[i] += carry_over * (y[i - 1] - y[i])
    labels = np.where(is_monitor, "QC", "")
    columns = {"time": time, "x": np.where(time < 20, truth, np.nan), "y": y, "sample": labels, "T/°C": temperature}
    return pd.DataFrame(columns).assign(truth=truth)


def test_a_monitor_cuts_the_error_fivefold_when_the_gain_falls_after_the_only_calibration():
    # One record's unknowns share the error of its monitor's value, so coverage takes several.
    held = []
    for seed in range(6):
        table = sequence(seed)
        truth = table.truth[20:].to_numpy()
        fit = fitted(table, dc.Spec.adaptive("linear", drift_monitors=["QC"]))
        found = fit.unknowns()
        on_first_curve = (table.y[20:].to_numpy() - 3) / 10
        assert 5 * np.linalg.norm(found.estimate - truth) < np.linalg.norm(on_first_curve - truth)
        held.append(covered(found, truth).mean())
    assert np.mean(held) > 0.85
    monitor = found[found["sample"] == "QC"]
    assert set(monitor.flag) == {"drift_monitor"}
    assert_allclose(monitor.estimate, fit.idata.posterior["monitor_value"].median())


# All the parts that depend on a reading's place in the sequence, through all that a fit can do.
EVERYTHING = dc.Spec.paper("linear", smooth_drift=True, covariates=["T/°C"], carry_over=True, drift_monitors=["QC"])
TABLE = sequence(2, fall=0.1, heat=0.01, carry_over=0.04)


def fit_of(table, *arguments, **options):
    options = {"draws": 400, "tune": 400, "chains": 2, "seed": 1} | options
    return dc.calibrate(dc.read(table, covariates=["T/°C"]), EVERYTHING, *arguments, **options)


def assert_finds(table, rows, sds=4.5):
    truth = TABLE.truth[rows].to_numpy()
    assert (np.abs(table.estimate - truth) < sds * table.sd).all()
    assert table.sd.median() < 1


@pytest.fixture(scope="module")
def fit():
    return fit_of(TABLE[:121])


def test_effects_are_recovered_in_the_users_units(fit):
    assert_finds(fit.unknowns(), range(20, 121))
    effects = fit.covariates(0.9999).set_index("part")
    assert effects.lower["offset"] < 2 < effects.upper["offset"]
    # The limits above are the extreme draws, which lie about twice as far apart as these and vary far more.
    usual = fit.covariates().set_index("part")
    assert usual.upper["offset"] - usual.lower["offset"] < 3
    assert effects.lower["gain"] < -0.995 < effects.upper["gain"] < 0
    assert near(fit.idata.posterior["carry_over"], 0.04)
    assert not fit.unknowns().flag.str.contains("poor_fit").any()


def test_new_rows_are_predicted_judged_and_taken_in(fit):
    assert_finds(fit.predict(TABLE[121:126]), range(121, 126))
    with pytest.raises(dc.DataError, match="row 130: this row is a drift monitor"):
        fit.predict(TABLE[121:])
    with pytest.raises(dc.DataError, match="no column"):
        fit.predict(TABLE[121:126].drop(columns="T/°C"))

    rows = TABLE[121:].assign(sample=TABLE["sample"][121:].mask(TABLE.time == 135, "check"))
    chart = fit.monitor(rows, checks={"check": TABLE.truth[135]}).table
    assert list(chart.kind) == ["calibration", "check", "calibration"]
    assert (chart.score.abs() < 4).all()
    spoilt = rows.assign(y=rows.y.mask(rows.time == 140, 1.3 * rows.y))
    assert fit.monitor(spoilt).alarm

    updated = fit.update(rows)
    assert_finds(updated.unknowns(latest=True), range(121, 150))
    assert_frame_equal(updated.unknowns()[:101], fit.unknowns())


def test_the_fit_is_saved_forecast_scored_and_reported(fit, tmp_path, dyncal):
    fit.save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.unknowns(), fit.unknowns())
    assert_frame_equal(loaded.covariates(), fit.covariates())
    assert_frame_equal(loaded.coefficients(), fit.coefficients())
    assert_frame_equal(loaded.residuals(), fit.residuals())
    assert fit.residuals().residual.abs().max() < 4.5
    assert fit.forecast(45, [1, 10, 40]).sd.is_monotonic_increasing
    # A forecast that missed by the 10 units of one ignored effect would score far less.
    assert fit.forecast_scores(1).score.item() > -8
    assert "T/°C" in loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")

    TABLE[121:126].to_csv(tmp_path / "new.csv", index=False)
    status, out, _ = dyncal("predict", tmp_path / "fit.nc", tmp_path / "new.csv")
    assert status == 0
    assert_allclose([float(line.split(",")[3]) for line in out.splitlines()[1:]], TABLE.truth[121:126], atol=3)


def test_the_command_has_their_flags(tmp_path, dyncal):
    TABLE[:121].to_csv(tmp_path / "in.csv", index=False)
    flags = ["--curve", "linear", "--smooth-drift", "--covariate", "T/°C", "--carry-over", "--drift-monitor", "QC"]
    status, out, err = dyncal("calibrate", tmp_path / "in.csv", *flags, "--draws", 200, "--chains", 2, "--no-smooth")
    assert status == 0
    assert 'One unit of "T/°C" changes the gain by -' in err
    assert_allclose([float(line.split(",")[3]) for line in out.splitlines()[1:]], TABLE.truth[20:121], atol=4)


def test_the_joint_model_has_them_too():
    table = fit_of(TABLE[:51], "joint").unknowns()
    assert_finds(table, range(20, 51))
    assert table.estimate[table["sample"] == "QC"].nunique() == 1


def test_each_of_several_instruments_has_its_own(tmp_path):
    other = sequence(3, 81, fall=0.05, heat=-0.005, carry_over=0.01)
    both = [TABLE[:81].assign(instrument="A"), other.assign(instrument="B", y=100 * other.y)]
    fit = fit_of(pd.concat(both, ignore_index=True))
    assert_finds(fit.instruments["A"].unknowns(), range(20, 81))
    assert_allclose(fit.covariates().query("part == 'gain'").estimate, [-1, 0.5], atol=0.25)
    posterior = fit.idata.posterior
    assert_allclose(posterior["carry_over"].median(("chain", "draw")), [0.04, 0.01], atol=0.005)
    assert posterior["typical_trend_sd"].dims == ("chain", "draw", "line_part")
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(dc.load(tmp_path / "fit.nc").instruments["B"].residuals(), fit.instruments["B"].residuals())
