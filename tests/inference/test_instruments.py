import io

import arviz as az
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.instruments import fitted, fleet, record
from fixtures.records import covered, warns

pytestmark = pytest.mark.slow

LINE, SHARED = dc.Spec.paper("linear"), dc.Spec.paper("linear", shared_drift=True)
TABLE = fleet(1, 30, (1, 1, 10), shared=0, own=0.001, noise=(0.005, 0.02, 0.01))


@pytest.fixture(scope="module")
def fit():
    return fitted(TABLE, LINE, draws=1000)


def test_each_instrument_has_its_own_curve_in_its_own_units(fit):
    table = fit.unknowns()
    assert list(table.columns[:3]) == ["time", "instrument", "sample"]
    assert list(table.instrument[:4]) == ["A", "B", "C", "A"]
    assert covered(table, 70).mean() > 0.8
    noise_sd = np.sqrt(fit.idata.posterior.noise_var.median(["chain", "draw"]))
    assert_allclose(noise_sd.sel(instrument=["A", "B"]), [0.005, 0.2], rtol=0.35)
    assert_frame_equal(fit.instruments["B"].unknowns(), table[table.instrument == "B"].reset_index(drop=True))
    assert_allclose(fit.idata.posterior.x0.median(["chain", "draw"]), table.estimate)
    assert az.summary(fit.idata, var_names=["noise_var"]).shape[0] == 3


def test_a_short_record_borrows_its_variances_from_long_ones():
    table = fleet(2, 40, (1, 1, 39), shared=0, own=0.001)
    # The logarithm has a long tail, so its sd needs many draws.
    pooled = fitted(table, LINE, draws=6000).instruments["C"]
    alone = fitted(table[table.instrument == "C"], LINE, draws=6000)
    spreads = [np.log(each.idata.posterior.noise_var).std() for each in (pooled, alone)]
    assert spreads[0] < 0.85 * spreads[1]
    assert "instrument" in alone.unknowns()


def test_changing_one_instruments_units_changes_no_result(fit):
    other = TABLE.assign(y=TABLE.y.where(TABLE.instrument != "B", 1e6 * TABLE.y - 5))
    assert_frame_equal(fitted(other, LINE, draws=1000).unknowns(), fit.unknowns(), rtol=1e-6)


def test_a_combined_value_is_the_weighted_mean_and_disagreement_is_flagged(fit):
    table, combined = fit.unknowns().assign(weight=lambda t: t.sd**-2), fit.combined()
    total = table.groupby("time").weight.sum().to_numpy()
    assert_allclose(combined.sd, total**-0.5, rtol=0.1)
    means = (table.estimate * table.weight).groupby(table.time).sum().to_numpy() / total
    assert (abs(combined.estimate - means) < 0.3 * combined.sd).all()
    assert (list(combined.instruments), (combined.flag != "").sum() <= 1) == ([3] * 30, True)
    rows = pd.DataFrame({"time": [30, 30.1], "instrument": ["A", "B"], "y": [1.2, 19.0], "sample": "odd"})
    assert fit.update(rows).combined(within=0.2).flag.iloc[-1] == "instruments_disagree"


def test_several_instruments_are_saved_updated_monitored_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, longer = dc.load(tmp_path / "fit.nc"), fleet(1, 30, (1, 1, 10), 0, 0.001, (0.005, 0.02, 0.01))
    for result in (dc.Fit.unknowns, dc.Fit.combined, dc.Fit.coefficients, dc.Fit.residuals, dc.Fit.limits):
        assert_frame_equal(result(loaded), result(fit), rtol=1e-6)
    new = longer[(longer.time == 29) & (longer.instrument == "A")].assign(time=30)
    updated = loaded.update(new)
    assert (updated.updates[-1].action, list(updated.monitor(latest=True).table.instrument)) == ("sampled", ["A"])
    assert_frame_equal(updated.unknowns()[:90], loaded.unknowns())
    assert abs(loaded.predict(new[new.x.isna()]).estimate[0] - updated.unknowns().estimate[90]) < 0.5
    assert list(fit.recalibration_interval(70, 5)) == list(fit.forecast(70, 1).instrument) == ["A", "B", "C"]
    assert len(fit.plot().axes) == 6
    assert updated.report(tmp_path / "report.html").read_text().count("Sampler diagnostics") == 3


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.plot_curve(), r'fit.instruments\["A"\]'),
        (lambda fit: fit.instruments["A"].update(TABLE), "needs the whole fit"),
        (lambda fit: fit.predict(pd.DataFrame({"time": [31], "y": [1.0]})), "Name each row's"),
        (lambda fit: fit.predict(pd.DataFrame({"time": [31], "y": [1.0], "instrument": "D"})), "no standards"),
        (lambda fit: dc.calibrate(fit.data, LINE, "sir"), "calibrate_each"),
        (lambda fit: dc.build_model(fit.data, dc.Spec.paper()), "needs a single instrument"),
        (lambda fit: dc.validate(fit.data), "needs a single instrument"),
        (lambda fit: dc.calibrate(dc.example("cadmium"), SHARED), "needs several instruments"),
    ],
)
def test_what_cannot_serve_several_instruments_says_so(fit, ask, words):
    with pytest.raises(dc.DataError, match=words):
        ask(fit)


def test_a_new_instrument_joins_by_an_update_and_has_no_forecast(fit):
    new = TABLE[(TABLE.instrument == "A") & (TABLE.time < 3)].assign(instrument="D")
    with warns("no_forecast"):
        assert not len(fit.monitor(new, checks={"s": 70}).table)
    assert list(fit.update(new).unknowns(latest=True).instrument) == ["D"] * 3


def test_static_fits_of_several_instruments_are_those_of_each():
    each = [dc.calibrate(data, LINE, "static").unknowns() for data in dc.read(TABLE).by_instrument.values()]
    expected = pd.concat(each).sort_values("time", kind="stable", ignore_index=True)
    assert_frame_equal(dc.calibrate(dc.read(TABLE), LINE, "static").unknowns(), expected)


def test_shared_drift_lets_well_calibrated_instruments_inform_a_rarely_calibrated_one(tmp_path):
    errors, hits = np.zeros(2), []
    for seed in range(4):
        table = fleet(seed, 121)
        fit, alone = (
            fitted(table, SHARED),
            fitted(table[table.instrument == "C"], dc.Spec.paper("linear", free_drift=True)),
        )
        errors += [((each.unknowns().estimate - 70) ** 2).mean() for each in (fit.instruments["C"], alone)]
        hits.append(covered(fit.instruments["C"].unknowns(), 70).mean())
    assert np.sqrt(errors[0] / errors[1]) < 0.75
    assert np.mean(hits) > 0.88
    assert_allclose(fit.idata.posterior.shared_sd.sel(part="gain").median(), 0.004, rtol=0.35)
    fit.save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.budget(), fit.budget(), rtol=1e-6)
    rows = table[(table.instrument == "C") & (table.time == 60)].assign(sample="again")
    first = fit.instruments["C"].unknowns().iloc[60]
    for again in (loaded.predict(rows), loaded.update(rows).unknowns(latest=True)):
        assert_allclose(again[["estimate", "sd"]].iloc[0], [first.estimate, first.sd], atol=0.3 * first.sd)


def test_with_nothing_shared_a_rarely_calibrated_instrument_is_no_worse_off():
    errors = np.zeros(2)
    for seed in range(4):
        table = fleet(seed, 121, shared=0, own=0.004)
        fit, alone = (
            fitted(table, SHARED),
            fitted(table[table.instrument == "C"], dc.Spec.paper("linear", free_drift=True)),
        )
        errors += [((each.unknowns().estimate - 70) ** 2).mean() for each in (fit.instruments["C"], alone)]
    assert np.sqrt(errors[0] / errors[1]) < 1.1


@pytest.mark.parametrize(
    "spec", [dc.Spec.adaptive("linear", shared_drift=True, jumps=True), dc.Spec.paper("4pl")], ids=repr
)
def test_the_other_parts_and_curves_serve_several_instruments(spec):
    curve = (lambda x: x / (x + 20)) if spec.curve == "4pl" else (lambda x: x / 50)
    table = pd.concat([record(k, 8 - 4 * k, curve=curve, noise=0.004).assign(instrument="AB"[k]) for k in (0, 1)])
    found = fitted(table, spec).unknowns()
    assert (abs(found.estimate - 40) < 5 * found.sd).all()
    assert found.sd.max() < 2


def broken():
    return dc.read(pd.concat([TABLE, TABLE[TABLE.instrument == "A"].assign(instrument="flat", y=1.0)]))


def test_one_bad_record_does_not_stop_the_others_wherever_they_run():
    with pytest.warns(dc.CalibrationWarning, match='"flat" has no fit: .* response is flat'):
        here = dc.calibrate_each(broken(), LINE, "sir", workers=1, seed=1)
    assert (list(here.fits), list(here.failures)) == (["A", "B", "C"], ["flat"])
    assert_frame_equal(dc.calibrate_each(broken(), LINE, "sir", workers=2, seed=1).unknowns(), here.unknowns())
    alone = dc.calibrate_each({"B": TABLE[TABLE.instrument == "B"]}, {"B": LINE}, "sir", seed=1)
    assert_frame_equal(alone.fits["B"].unknowns(), here.fits["B"].unknowns())
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        there = dc.calibrate_each(broken(), LINE, "sir", scheduler=cluster.scheduler_address, seed=1)
    assert_frame_equal(there.unknowns(), here.unknowns())


def test_the_commands_fit_instruments_together_or_apart(dyncal, tmp_path):
    TABLE.to_csv(path := tmp_path / "all.csv", index=False)
    status, out, _ = dyncal("calibrate", path, "--curve", "linear", "--draws", 200, "--save", tmp_path / "fit.nc")
    assert (status, out.split(",")[1]) == (0, "instrument")
    assert len(pd.read_csv(io.StringIO(dyncal("combine", tmp_path / "fit.nc")[1]))) == 30
    assert dyncal("design", tmp_path / "fit.nc", "--range", 70)[0] == 2
    assert dyncal("design", tmp_path / "fit.nc", "--range", 70, "--instrument", "C")[0] == 0
    flags = "--curve", "linear", "--method", "sir", "--workers", 1, "--save", tmp_path
    status, out, err = dyncal("batch", path, tmp_path / "missing.csv", *flags)
    assert (status, len(out.splitlines()), "missing.csv" in err) == (1, 91, True)
    assert len(list(tmp_path.glob("*all_[ABC].nc"))) == 3
