import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import LEVELS, errors_in_sds, fitted, near, record
from fixtures.records import NUMBERS, PAPER_CURVE, covered, of_code, real, said

pytestmark = pytest.mark.slow


def test_free_drift_and_run_effects_are_told_apart_and_recovered():
    # A memory that is long passes for a walk, so beside one the walk's own size is not identified.
    spec = dc.Spec.adaptive("linear", smooth_drift=False, short_memory=False)
    fit = fitted(record(1, 120, drift=(0.002, 0.01), effect=(0.03, 0)), spec)
    posterior = fit.idata.posterior
    # Each is in the units of y where it is largest, and the gain is largest at a signal of 2.
    assert near(posterior.drift_sd.sel(part="gain"), 0.02)
    assert near(posterior.run_sd.sel(part="offset"), 0.03)
    assert posterior.run_sd.sel(part="gain").median() < 0.02
    assert near(posterior.noise_var, 1e-4)
    assert 0.75 < errors_in_sds(fit, 40).std() < 1.25


def test_an_unknown_shares_its_runs_effect_and_one_far_from_any_run_does_not():
    # It takes so many runs to show that their effects are not a short memory.
    table = record(2, 150, effect=(0.1, 0))
    within = fitted(table.assign(time=table.time + 0.02 * table.x.isna()))
    between = fitted(table.assign(time=table.time + 0.5 * table.x.isna()))
    assert within.unknowns().sd.mean() < 0.7
    assert_allclose(between.unknowns().sd.mean(), 50 * np.hypot(0.1, 0.01), rtol=0.3)
    assert all(0.65 < errors_in_sds(fit, 40).std() < 1.35 for fit in (within, between))


def test_growing_noise_is_recovered_and_sets_each_unknowns_width():
    x0 = np.tile([5.0, 90.0], 40)
    fit = fitted(record(3, 80, x0, growth=0.03))
    assert near(fit.idata.posterior.noise_growth, 0.03)
    assert_allclose(fit.unknowns().sd.groupby(x0).mean(), 50 * np.hypot(0.01, 0.03 * np.array([0.1, 1.8])), rtol=0.25)


def test_heavy_tails_are_recovered_and_vanish_when_there_are_none():
    assert near(fitted(record(4, 80, df=3)).idata.posterior.noise_df, 3)
    assert fitted(record(4, 80)).idata.posterior.noise_df.median() > 9


def test_a_mistyped_reading_is_named_and_does_no_harm():
    table = record(5)
    clean = fitted(table).unknowns()
    table.loc[66, "y"] *= 1000
    fit = fitted(table)
    assert said(fit, "worst first: row 66 ")
    assert ((fit.unknowns().estimate - clean.estimate).abs() < 0.5 * clean.sd).all()
    assert (fit.unknowns().upper - fit.unknowns().lower).mean() < 1.6 * (clean.upper - clean.lower).mean()
    assert fit.idata.posterior.noise_weight.sel(reading=66).max() < 1e-4


def test_misfit_of_the_levels_is_learnt_and_does_not_average_out():
    errors = 0.03 * np.array([1, -1, -1, 1, 1, -1])
    fit = fitted(record(6, errors=errors))
    assert near(fit.idata.posterior.misfit_ratio, 3)
    assert fit.idata.posterior.x0.mean("unknown").std() > 50 * 0.025
    assert of_code(fit, "level_errors")


def test_misfit_is_not_learnt_from_too_few_levels():
    assert "misfit_ratio" not in fitted(record(6, 10, levels=LEVELS[[0, 5]])).idata.posterior
    assert "misfit_ratio" in fitted(record(6, 10, levels=LEVELS[[0, 3, 5]])).idata.posterior


def test_a_dead_run_is_named_its_unknown_is_flagged_and_its_neighbours_are_unharmed():
    table = record(7, 20, drift=(0.005, 0.005))
    # With 4,000 draws each, two 95% limits of a heavy-tailed result differ by about 0.08 sd.
    without = fitted(table[table.time != 9], draws=2000).unknowns()
    table.loc[table.time == 9, "y"] = np.random.default_rng(0).normal(0.2, 0.01, 7)
    fit = fitted(table, draws=2000)
    found = fit.unknowns()
    assert said(fit, "1 dead run. The runs at these times are left out: 9 (row 63)")
    assert list(found.flag[found.flag != ""].items()) == [(9, "dead_run")]
    assert found.sd[9] > 25
    assert_allclose(found.drop(index=9)[NUMBERS], without[NUMBERS], atol=0.5 * without.sd.mean())


def test_stated_sds_give_weighted_least_squares_with_known_variance():
    table = record(8, 1, growth=0.05).assign(y_sd=lambda t: np.hypot(0.01, 0.05 * t.x.fillna(40) / 50))
    row, standards = fitted(table, dc.Spec.paper("linear"), draws=4000).unknowns().iloc[0], table.dropna(subset="x")
    (slope, intercept), covariance = np.polyfit(standards.x, standards.y, 1, w=1 / standards.y_sd, cov="unscaled")
    root = (table.y.iloc[-1] - intercept) / slope
    sd = np.sqrt(table.y_sd.iloc[-1] ** 2 + [root, 1] @ covariance @ [root, 1]) / slope
    assert_allclose([row.estimate, row.sd], [root, sd], atol=0.07 * sd)


def test_stated_sds_that_are_too_small_are_named():
    table = record(8, 20)
    assert of_code(fitted(table.assign(y_sd=0.003), dc.Spec.paper("linear")), "stated_noise")
    assert not of_code(fitted(table.assign(y_sd=0.01), dc.Spec.paper("linear")), "stated_noise")


def test_a_certificates_uncertainty_frees_its_own_standard_and_stays_in_the_mean():
    table = record(9, errors=np.array([0, 0, 0, 0.08, 0, 0]))
    doubted = fitted(table.assign(x_sd=np.where(table.x == 50, 5.0, 0)), dc.Spec.paper("linear"))
    assert abs(doubted.unknowns().estimate.mean() - 40) < 0.35
    assert not of_code(doubted, "lack_of_fit")
    assert fitted(table, dc.Spec.paper("linear")).unknowns().estimate.mean() < 39.6

    design, certified = np.vander(LEVELS, 2), fitted(record(9).assign(x_sd=2.0), dc.Spec.paper("linear"), draws=2000)
    expected = 2 * np.sqrt([40, 1] @ np.linalg.inv(design.T @ design) @ [40, 1])
    assert_allclose(certified.idata.posterior.x0.mean("unknown").std(), expected, rtol=0.1)


def test_jumps_are_found_with_their_times_and_sizes():
    inside = (np.arange(100) >= 30) & (np.arange(100) < 50)
    fit = fitted(record(10, 100, gain=1 + 0.15 * inside), dc.Spec.adaptive("linear", jumps=True))
    jumps, table = fit.jumps(), fit.unknowns()
    assert jumps[["after", "before"]].to_numpy().tolist() == [[29, 30], [49, 50]]
    assert (jumps.probability > 0.99).all()
    assert_allclose(jumps.change, [0.3, -0.3], atol=0.03)
    assert len(fit.jumps(0)) == 99
    assert "Jumps" in repr(fit)
    assert np.abs(errors_in_sds(fit, 40)).max() < 4.5
    assert (table.upper - table.lower)[~inside].mean() < 1.3 * 3.92 * 0.5
    assert fitted(record(10, 50), fit.spec).jumps().empty


def test_the_jumps_of_a_short_record_are_not_taken_for_drift():
    inside = (np.arange(40) >= 12) & (np.arange(40) < 25)
    jumps = fitted(record(2, 40, gain=1 + 0.15 * inside), dc.Spec.adaptive("linear", jumps=True)).jumps()
    assert jumps.before.tolist() == [12, 25]
    assert (jumps.probability > 0.9).all()


def test_a_known_break_parts_the_record_at_its_own_moment():
    table = record(11, 20, gain=np.repeat([1, 2], 10))
    table["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table.time + 0.4 * table.x.isna(), unit="D")
    fit = fitted(table, dc.Spec.paper("linear", breaks=["2024-01-10 12:00", "2024-01-20 06:00"]))
    found = fit.unknowns()
    assert np.abs(errors_in_sds(fit, 40)[:-1]).max() < 4.5
    assert found.sd[:-1].max() < 0.8
    assert list(found.flag[found.flag != ""].items()) == [(19, "uncalibrated")]
    with pytest.raises(dc.DataError, match="did not look for jumps"):
        fit.jumps()


def test_a_tracked_walk_has_under_half_the_error_of_untracked_readings():
    truth, squares, hits = 40 + 3 * np.sin(2 * np.pi * np.arange(750) / 750), [], []
    for seed in range(4):
        data = dc.simulate(
            750, standards=(20, 40, 60, 90, 100), coefficients=PAPER_CURVE, drift_var=5e-7, x0=truth, seed=seed
        )
        tables = [fitted(data.table, dc.Spec.paper(track=track), draws=200).unknowns() for track in ("walk", None)]
        squares.append([np.mean((table.estimate - truth) ** 2) for table in tables])
        hits.append(covered(tables[0], truth))
    assert np.divide(*np.mean(squares, axis=0)) < 0.5**2
    assert np.mean(hits) >= 0.9


def test_a_tracked_constant_keeps_the_curves_shared_error():
    table = record(12, 3)
    later = pd.DataFrame(
        {"time": np.linspace(0, 2, 300), "y": np.random.default_rng(0).normal(1, 0.01, 300), "sample": "c"}
    )
    table = pd.concat([table.dropna(subset="x"), later])
    pooled, each = (
        fitted(table, dc.Spec.paper("linear", track=track), draws=1500).idata.posterior.x0
        for track in ("constant", None)
    )
    assert_allclose(pooled.std("unknown"), 0, atol=1e-9)
    assert_allclose([pooled.mean(), pooled.std()], [each.mean(), each.mean("unknown").std()], rtol=0.08)
    assert pooled.std() > 3 * 0.5 / np.sqrt(300)


@pytest.mark.parametrize("method", ["nuts", "joint"])
def test_all_parts_combine(method):
    # With half as many runs, most chains take the step for drift.
    x0 = 40 + np.arange(24) / 4
    table = record(13, 24, x0, effect=(0.02, 0.01), gain=np.repeat([1, 1.3], [6, 18])).assign(x_sd=0.05)
    table.loc[8, "y"] += 1
    fit = fitted(table, dc.Spec.adaptive("linear", jumps=True, breaks=[9.5], track="walk"), method, target_accept=0.95)
    assert np.abs(errors_in_sds(fit, x0)).max() < 4
    assert fit.unknowns().sd.mean() < 0.7
    assert list(fit.jumps().before) == [6]
    assert said(fit, "row 8 ")
    assert fit.idata.posterior.track_sd.dims == ("chain", "draw", "track")
    assert_allclose(fit.coefficients().linear, np.repeat([0.02, 0.026], [6, 18]), rtol=0.06)


def test_joint_and_two_stage_adaptive_fits_agree_when_the_unknowns_are_few():
    table = record(
        14, 25, np.where(np.arange(25) % 8, np.nan, 60), effect=(0.03, 0.01), growth=0.01, errors=0.01 * np.sin(LEVELS)
    ).dropna(subset="y")
    table["time"] += 0.5 * (table.x.isna() & (table.time == 8))
    two, one = (fitted(table, method=method, draws=2500).unknowns(0.8) for method in ("nuts", "joint"))
    for name in ("estimate", "lower", "upper"):
        assert ((two[name] - one[name]).abs() < 0.25 * two.sd).all()


def test_pymc_draws_from_the_adaptive_model_unaided():
    with dc.build_model(dc.read(record(15, 4)), dc.Spec.adaptive("linear", priors={"run_sd": pm.Uniform.dist(5, 6)})):
        drawn = pm.sample_prior_predictive(400, random_seed=1)
    blanks = drawn.prior_predictive.y.sel(reading=[0, 7, 14, 21])
    assert 4.5 < np.median(np.abs(blanks.diff("reading"))) / (0.6745 * 2**0.5) < 6.5


def test_changing_units_or_the_order_of_rows_changes_no_adaptive_result():
    table = record(16, 8, effect=(0.02, 0.01))
    changed = table.assign(time=7 * table.time, x=table.x + 273.15, y=1e-4 + 1e-7 * table.y).sample(
        frac=1, random_state=0
    )
    assert_allclose(fitted(changed).unknowns().estimate - 273.15, fitted(table).unknowns().estimate, rtol=1e-8)


def test_six_calibrations_sample_cleanly_with_no_tuning():
    fits = [dc.calibrate(dc.simulate(6, seed=seed), dc.Spec.adaptive("quadratic"), seed=seed) for seed in range(4)]
    assert sum(fit.diagnostics["divergences"] for fit in fits) == 0
    assert max(fit.diagnostics["r_hat"] for fit in fits) < 1.01
    assert min(fit.diagnostics["effective_size"] for fit in fits) > 400


def test_the_chromatographs_mistyped_areas_are_named_and_its_check_is_narrow():
    data = dc.read(real("compass_gc_ch4.csv"))
    fit = dc.calibrate(data, dc.Spec.adaptive("linear"), seed=1)
    [warning] = of_code(fit, "outliers")
    assert "worst first: line 231 (x = 50 read 306668" in warning
    # The 10 ppm standard was too strong from August to October.
    assert "x = 10 read about 15% high" in warning
    assert (fit.residuals().query("y == 0").residual < -5).tolist() == [True]
    check = fit.unknowns().query("sample == 'check_5ppm'")
    assert (check.upper - check.lower).median() < 3
    assert fit.diagnostics["divergences"] == 0


@pytest.mark.parametrize("method", ["sir", "static"])
@pytest.mark.parametrize(
    ("spec", "name"),
    [
        (dc.Spec.adaptive("quadratic"), "run_effects"),
        (dc.Spec.paper(jumps=True), "jumps"),
        (dc.Spec.paper(breaks=[3]), "breaks"),
    ],
)
def test_a_method_that_cannot_serve_a_spec_refuses_it_by_name(method, spec, name):
    with pytest.raises(dc.DataError, match=f'method="{method}".*{name}'):
        fitted(record(1, 5), spec, method)


def test_sir_refuses_a_logistic_by_name():
    with pytest.raises(dc.DataError, match=r'method="sir".*4pl'):
        fitted(record(1, 5), dc.Spec.paper("4pl"), "sir")


@pytest.mark.parametrize(("x0", "typo", "wrong"), [(40, 1, False), (40, 10, True), (40 + np.arange(12), 1, True)])
def test_readings_that_do_not_fit_their_constant_track_are_named(x0, typo, wrong):
    table = record(17, 12, x0)
    table.loc[20, "y"] *= typo
    fit = fitted(table, dc.Spec.paper("linear", track="constant"), "sir")
    assert list(fit.unknowns().flag.str.contains("track_disagrees")) == [wrong] * 12
    assert bool(said(fit, 'do not fit their track, so the pooled value is wrong. This affects "u".')) == wrong


def test_a_break_outside_the_record_is_named():
    assert of_code(fitted(record(18, 6), dc.Spec.paper("linear", breaks=[100])), "idle_break")
