import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc
from dyncal_pymc.inversion import curve_paths
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.statespace.kalman_filter import kalman_filter
from dyncal_pymc.statespace.predictive import log_density
from dyncal_pymc.updating import update as updating
from dyncal_pymc.updating.filter_update import carry, opening

from fixtures import dense
from fixtures.instruments import fitted, record
from fixtures.records import NUMBERS, of_code, ragged, warns

pytestmark = pytest.mark.slow

TABLE = dc.simulate(46, seed=3).table
OLD, NEW = TABLE[TABLE.time <= 45], TABLE[TABLE.time == 46]


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.read(OLD), dc.Spec.paper(), seed=1)


def assert_alike(found, expected, within=0.25):
    """To within so many posterior sds."""
    assert len(found) == len(expected) > 0
    for column in ("estimate", "lower", "upper"):
        assert np.abs((found[column].to_numpy() - expected[column].to_numpy()) / expected.sd.to_numpy()).max() < within


def test_predictions_and_updates_match_brute_force_quadrature(monkeypatch):
    # On so short a record one reading moves the weights far, which makes this a test of them.
    monkeypatch.setattr(updating, "LEAST_SHARE", 0.1)
    table = ragged()
    standards, levels = table.dropna(subset="x"), [0.5, 0.025, 0.975]
    unknowns = pd.DataFrame({"time": [7.0, 12.0, 2.0], "y": [8.0, 9.0, 10.0]})
    whole, expected = dc.calibrate(dc.read(standards), dc.Spec.paper(), draws=4000, seed=1), dense.Paper(standards)
    first = dc.calibrate(dc.read(standards.iloc[:-1]), dc.Spec.paper(**whole.constants), draws=4000, seed=1)
    updated = first.update(pd.concat([standards.iloc[-1:], unknowns[:2]]))
    assert updated.updates[-1].action == "reweighted"
    for found in (whole.predict(unknowns[:2]), whole.predict(unknowns[2:]), updated.unknowns()):
        for row in found.itertuples():
            quantiles, sd = expected.quantiles(row.time, unknowns.y[unknowns.time == row.time].item(), 1, levels)
            assert_allclose([row.estimate, row.lower, row.upper], quantiles, atol=0.15 * sd)


def test_a_draws_weight_is_its_likelihood_of_the_new_readings_with_every_lasting_part():
    table = record(1, 8, effect=(0.01, 0.01), growth=0.01).assign(x_sd=0.2)
    spec = dc.Spec.adaptive("linear", outliers=False, jumps=False, breaks=[6.5])
    state_space = prepare(dc.read(table), spec).state_space
    rng, old = np.random.default_rng(0), state_space.step <= 4
    draws = {name: rng.uniform(0.01, 0.1, 5) for name in ("noise_growth", "misfit_ratio", "noise_var")}
    draws |= {name: rng.uniform(0.01, 0.1, (5, 2)) for name in ("drift_sd", "run_sd", "trend_sd", "memory_sd")}
    draws |= {name: rng.uniform(1, 5, 5) for name in ("trend_time", "memory_time")}
    before = CurvePaths(state_space.stretch(old, 0, 4), draws, True, 0, 5, origin=opening(state_space, draws))
    carried = carry(
        state_space.stretch(~old, 4), state_space.runs[state_space.step[~old]], draws, before.ends, np.zeros(5), rng
    )
    gains = []
    for b in range(5):
        y, design, step, noise, *rest = Equations(state_space, before.equations(b).values).one_system()
        seen = dense.log_likelihood(y[old], design[old], step[old], noise[old], *rest)
        gains.append(dense.log_likelihood(y, design, step, noise, *rest) - seen)
    assert_allclose(carried.log_weights, gains - np.max(gains), atol=1e-6)


@pytest.mark.parametrize("error", [0.0, 0.15, 50.0])
def test_under_students_noise_the_weights_are_unbiased_for_the_integrated_density(error):
    table = record(1, 6).dropna().iloc[:-5]
    table.loc[table.index[-1], "y"] += error
    state_space = prepare(dc.read(table), dc.Spec.paper("linear", outliers=True)).state_space
    df, old = np.repeat([2.0, 8.0], 2000), state_space.step < 5
    draws = {"noise_var": np.full(4000, 3e-4), "drift_var": np.full(4000, 1e-4), "noise_df": df}
    ends = CurvePaths(state_space.stretch(old, 0, 4), draws, True, 0, 4000, origin=opening(state_space, draws)).ends
    carried = carry(
        state_space.stretch(~old, 4), np.zeros(1, int), draws, ends, np.zeros(4000), np.random.default_rng(0)
    )
    values = {"noise_var": np.array(3e-4), "drift_var": np.array(1e-4)}
    found = kalman_filter(Equations(state_space, values).one_system())
    expected = [log_density(found.error[-1:], found.variance[-1:] - 3e-4, np.full(1, 3e-4), each) for each in (2, 8)]
    means = np.logaddexp.reduce(carried.log_weights.reshape(2, -1), axis=1)
    assert_allclose(means[0] - means[1], (expected[0] - expected[1])[0], atol=0.05)


def test_intervals_widen_with_the_time_since_the_last_calibration(fit):
    table = fit.predict(pd.DataFrame({"time": [45, 65, 245], "y": 0.48}))
    assert (table.sd.diff()[1:] > 0.1 * table.sd[0]).all()
    assert len(fit.unknowns()) == 45
    assert_frame_equal(fit.predict(pd.DataFrame({"time": [45, 65, 245], "y": 0.48})), table)


def test_an_update_filters_only_the_new_rows_and_keeps_what_was_reported(fit, monkeypatch):
    filtered = []
    draw_states = curve_paths.draw_states

    def counting(systems, *rest):
        filtered.append(systems.y.shape[-1])
        return draw_states(systems, *rest)

    monkeypatch.setattr(curve_paths, "draw_states", counting)
    monkeypatch.delattr("dyncal_pymc.statespace.walk_series.WalkSeries.draw_states")
    monkeypatch.delattr(updating, "solve_problem")
    updated = fit.update(NEW)
    monkeypatch.undo()
    assert set(filtered) == {5}
    assert (updated.updates[-1].action, updated.constants, fit.updates) == ("reweighted", fit.constants, [])
    assert_frame_equal(updated.unknowns()[:45], fit.unknowns(), check_exact=True)
    assert_alike(updated.unknowns(latest=True), dc.calibrate(dc.read(TABLE), dc.Spec.paper(), seed=2).unknowns()[45:])
    assert updated.idata.posterior.coefficients.sizes["time"] == 46


def test_a_refit_revises_the_old_results_under_the_first_constants(fit):
    refitted = fit.update(NEW, refit=True)
    assert (refitted.updates[-1].action, refitted.constants) == ("refitted", fit.constants)
    assert (refitted.unknowns().estimate[:45] != fit.unknowns().estimate).all()


def test_two_hundred_updates_in_a_row_still_match_a_refit():
    table = dc.simulate(300, x0=np.where(np.arange(300) == 299, 40, np.nan), seed=1).table
    fit = dc.calibrate(dc.read(table[table.time <= 100]), dc.Spec.paper(), seed=1)
    for time in range(101, 301):
        fit = fit.update(dc.Data(table[table.time == time]))
    refit, actions = dc.calibrate(dc.read(table), dc.Spec.paper(), seed=2), [update.action for update in fit.updates]
    assert_alike(fit.unknowns(), refit.unknowns())
    assert 1 <= actions.count("sampled") <= 15
    assert min(update.weight_share for update in fit.updates) >= 0.5
    for name in ("noise_var", "drift_var"):
        ours, theirs = fit.idata.posterior[name], refit.idata.posterior[name]
        assert abs(ours.mean() - theirs.mean()) < 0.2 * theirs.std()
        assert_allclose(ours.std(), theirs.std(), rtol=0.15)


def test_the_adaptive_model_is_reweighted_too_and_matches_a_refit(tmp_path):
    table = record(2, 43, drift=(0.004, 0.004), effect=(0.01, 0.01), growth=0.005, df=4)
    fit = fitted(table[table.time < 40], draws=1000, chains=4)
    for time in (40, 41, 42):
        fit.save(tmp_path / "fit.nc", overwrite=True)
        kept, fit = (
            fit.update(table[table.time == time]),
            dc.load(tmp_path / "fit.nc").update(table[table.time == time]),
        )
        assert_frame_equal(fit.unknowns(), kept.unknowns(), rtol=1e-7)
    assert "reweighted" in [update.action for update in fit.updates]
    assert_alike(fit.unknowns()[-1:], fitted(table, draws=1000, chains=4).unknowns()[-1:], 0.35)
    assert len(fit.residuals()) == 43 * 6


def test_rows_that_come_twice_count_once_and_equal_replicates_all_count(fit, tmp_path):
    (path := tmp_path / "all.csv").write_text(
        TABLE.sample(frac=1, random_state=0).to_csv(index=False, float_format="%.15g")
    )
    once, whole = fit.update(NEW), fit.update(path)
    assert (whole.updates[-1].added, whole.updates[-1].repeated) == (6, len(OLD))
    assert_frame_equal(whole.unknowns(), once.unknowns(), rtol=1e-6)
    again = once.update(NEW)
    assert (again.updates[-1].action, len(again.data.table)) == ("kept", len(TABLE))
    assert_frame_equal(again.unknowns(latest=True), once.unknowns(latest=True))
    twice = pd.DataFrame({"time": 47, "y": [0.5, 0.5], "sample": "pair"})
    assert list(once.update(twice).update(twice).unknowns(latest=True).n) == [2]


def test_late_rows_take_their_place_in_time_and_revise_nothing():
    first = dc.calibrate(dc.read(TABLE[TABLE.time != 20]), dc.Spec.paper(), seed=1)
    late = first.update(TABLE[TABLE.time == 20])
    assert (late.updates[-1].action, "from before the last calibration" in late.updates[-1].reason) == ("sampled", True)
    assert_frame_equal(late.unknowns().query("time != 20").reset_index(drop=True), first.unknowns(), check_exact=True)
    assert_alike(late.unknowns(latest=True), dc.calibrate(dc.read(TABLE), dc.Spec.paper(), seed=2).unknowns()[19:20])
    assert list(late.monitor(latest=True).table.time) == [20]


def test_a_late_replicate_is_kept_for_a_refit_and_the_user_is_told(fit):
    with warns("late_replicates"):
        late = fit.update(pd.DataFrame({"time": [3], "y": [0.5], "sample": "unknown"}))
    assert_frame_equal(late.unknowns(), fit.unknowns(), check_exact=True)
    assert late.update(NEW, refit=True).unknowns().n[2] == 2


def test_a_run_sent_again_with_fewer_digits_is_not_counted_twice_quietly(fit):
    with warns("same_slot"):
        fit.update(OLD[OLD.time == 45].round(4))


def test_a_run_that_arrives_in_two_parts_is_one_run(fit):
    parts = fit.update(NEW.iloc[[1, 3]]).update(NEW.iloc[[0, 2, 4, 5]])
    assert [update.action for update in parts.updates] == ["reweighted"] * 2
    assert_allclose(parts.estimate.pool.log_weights, fit.update(NEW).estimate.pool.log_weights, atol=1e-7)


def test_a_change_in_the_instrument_degrades_the_weights_and_is_said(fit):
    with warns("alarm"):
        updated = fit.update(NEW.assign(y=1.08 * NEW.y))
    assert "weighted draws was only" in repr(updated.updates[-1])
    assert updated.updates[-1].alarms == 1
    assert_frame_equal(updated.unknowns()[:45], fit.unknowns(), check_exact=True)
    assert not of_code(updated.update(pd.DataFrame({"time": [47], "y": [0.5]})), "alarm")


def test_a_tracked_sample_pools_its_new_reading_with_the_old():
    fit = dc.calibrate(dc.read(OLD), dc.Spec.paper(track="constant"), seed=1)
    expected = dc.calibrate(dc.read(TABLE), dc.Spec.paper(track="constant"), seed=1).unknowns()[-1:]
    assert_alike(fit.update(NEW).unknowns(latest=True), expected)
    assert fit.predict(NEW[NEW.x.isna()]).sd[0] < 1.3 * expected.sd.item()


def test_a_static_fit_predicts_as_it_would_have_and_updates_only_by_a_refit():
    fit, unknowns = dc.calibrate(dc.read(OLD), method="static", window="per_run"), OLD[OLD.x.isna()][-3:]
    assert_frame_equal(fit.predict(unknowns)[NUMBERS], fit.unknowns()[NUMBERS][-3:].reset_index(drop=True))
    with pytest.raises(dc.DataError, match="refit=True"):
        fit.update(NEW)
    expected = dc.calibrate(dc.read(TABLE), method="static", window="per_run").unknowns()
    assert_frame_equal(fit.update(NEW, refit=True).unknowns(), expected)


def test_new_unknowns_are_flagged_and_warned_of_at_their_own_place(fit):
    rows = pd.DataFrame({"time": 46, "y": [1.1, 50.0, np.nan], "sample": ["high", "lost", "none"]})
    for read in (fit.predict, lambda rows: fit.update(rows).unknowns(latest=True)):
        with pytest.warns(dc.CalibrationWarning, match=r"No value on the curve .* \(row 1 of the DataFrame\)"):
            assert [flag.split()[0] for flag in read(rows).flag] == ["extrapolated", "no_root", "no_reading"]


def test_dates_in_another_zone_are_the_same_moments():
    start = pd.Timestamp("2024-03-01", tz="Europe/Oslo")
    dated = TABLE.assign(time=start + pd.to_timedelta(TABLE.time, "D"))
    fit = dc.calibrate(dc.read(dated[:-6]), dc.Spec.paper(), seed=1)
    updated = fit.update(dated[-12:].assign(time=dated.time.dt.tz_convert("UTC")))
    assert (updated.updates[-1].added, updated.unknowns().time.dtype) == (6, dated.time.dtype)
    with pytest.raises(dc.DataError, match="must both have a time zone"):
        fit.update(dated[-6:].assign(time=dated.time.dt.tz_localize(None)))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (NEW.drop(columns="time"), "have no times"),
        (NEW.assign(time=pd.Timestamp("2024-01-01")), "times are dates"),
        (NEW.assign(run="r"), "names its runs"),
        (pd.concat([NEW.assign(instrument="a"), NEW.assign(instrument="b")]), "fit is for one instrument"),
        (TABLE.assign(y=TABLE.y.mask(TABLE.index == 7, 0.3)), r"row 7: this looks like a correction"),
        (TABLE.assign(x=TABLE.x.mask(TABLE.index == 7, 26)), "looks like a correction"),
        (TABLE.assign(time=TABLE.time.replace(12, 12.5)), "looks like a correction"),
        (TABLE.assign(y_sd=0.08), "looks like a correction"),
    ],
)
def test_rows_that_cannot_be_joined_are_refused(fit, rows, words):
    with pytest.raises(dc.DataError, match=words):
        fit.update(rows)


def test_a_run_name_used_again_and_a_standard_among_predictions_are_refused():
    fit = dc.calibrate(dc.read(OLD.assign(run=OLD.time)), method="sir", seed=1)
    with pytest.raises(dc.DataError, match='a run "45" at another time'):
        fit.update(NEW.assign(run=45))
    with pytest.raises(dc.DataError, match="this row is a standard"):
        fit.predict(NEW.assign(run=46))
    assert fit.update(NEW.assign(run=46)).updates[-1].action == "reweighted"


def test_a_single_calibration_with_no_times_predicts_rows_with_none():
    data = dc.read(dc.example("cadmium").table.drop(columns="time"))
    fit = dc.calibrate(data, dc.Spec.paper(), seed=1)
    assert_alike(fit.predict(data.unknown_readings[["y", "sample"]]), fit.unknowns())


def test_the_joint_method_needs_a_new_sample():
    fit = fitted(TABLE[TABLE.time.between(38, 45)], dc.Spec.paper(), "joint")
    updated = fit.update(NEW)
    assert updated.updates[-1].action == "sampled"
    assert_frame_equal(updated.unknowns()[:8], fit.unknowns(), check_exact=True)
    assert abs(updated.predict(NEW[NEW.x.isna()]).estimate[0] - 40) < 5


def test_a_loaded_fit_needs_its_own_priors_only_to_sample_again(tmp_path):
    priors = {"noise_var": pm.Gamma.dist(mu=1e-4, sigma=5e-5)}
    dc.calibrate(dc.read(OLD), dc.Spec.paper(priors=priors), seed=1).save(tmp_path / "fit.nc")
    fit = dc.load(tmp_path / "fit.nc")
    assert fit.update(NEW).updates[-1].action == "reweighted"
    with pytest.raises(dc.DataError, match="was not saved"):
        fit.update(NEW, refit=True)
    assert len(fit.update(NEW, refit=True, priors=priors).unknowns()) == 46
