import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc
from dyncal_pymc.results import inference_data

from fixtures.records import ragged, with_unknowns


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.simulate(30, noise_var=1e-8, drift_var=5e-9, seed=1), dc.Spec.paper(), seed=1)


def test_the_table_summarises_the_draws_that_arviz_sees(fit):
    table, x0 = fit.unknowns(prob=0.5), fit.idata.posterior.x0
    assert list(table.columns) == ["time", "sample", "n", "estimate", "sd", "lower", "upper", "flag"]
    assert_allclose(table[["lower", "estimate", "upper"]].T, x0.quantile([0.25, 0.5, 0.75], ["chain", "draw"]))
    assert_allclose(table.sd, az.summary(fit.idata, var_names="x0", round_to="none")["sd"].astype(float), rtol=0.08)
    with pytest.raises(dc.DataError, match="between 0 and 1"):
        fit.unknowns(95)


def test_coefficients_are_in_the_users_units_and_track_the_truth(fit):
    curves = fit.idata.posterior.coefficients
    assert curves.dims == ("chain", "draw", "time", "term")
    errors = (curves.mean(["chain", "draw"]) - fit.data.true_coefficients) / curves.std(["chain", "draw"])
    assert 0.3 < np.sqrt((errors**2).mean()) < 2


def test_each_draw_of_an_unknown_lies_on_that_draws_curve(fit):
    posterior = fit.idata.posterior
    signal = (posterior.coefficients.to_numpy() * posterior.x0.to_numpy()[..., None] ** np.arange(3)).sum(axis=-1)
    scaled = (signal - fit.data.unknowns.y.to_numpy()) / np.sqrt(posterior.noise_var.to_numpy())[..., None]
    assert_allclose(scaled.std(), 1, rtol=0.02)


def test_idata_holds_the_data_and_the_samplers_statistics(fit):
    assert_allclose(fit.idata.observed_data.y, fit.data.standards.y)
    assert {"diverging", "energy", "lp", "tree_depth"} <= set(fit.idata.sample_stats.data_vars)
    assert fit.idata is fit.idata


def test_a_large_idata_holds_fewer_of_the_same_draws_and_says_so(fit, monkeypatch):
    again, whole = dc.calibrate(fit.data, dc.Spec.paper(), seed=1), fit.idata.posterior
    monkeypatch.setattr(inference_data, "MOST_VALUES", 120_000)
    with pytest.warns(dc.CalibrationWarning, match="250 of each chain's 1,000"):
        thinned = again.idata.posterior
    for name in whole.data_vars:
        assert_allclose(thinned[name], whole[name][:, ::4])


def test_dates_with_a_zone_reach_the_table_and_arviz():
    table = ragged()
    table["time"] = pd.Timestamp("2024-03-30", tz="Europe/Oslo") + pd.to_timedelta(table.time, unit="D")
    fit = dc.calibrate(dc.read(table), dc.Spec.paper(), seed=1)
    assert fit.unknowns().time[0] == pd.Timestamp("2024-03-29", tz="Europe/Oslo")
    assert fit.idata.posterior.time[0] == np.datetime64("2024-03-29T23:00")


def test_a_fit_shows_its_results_and_keeps_labels_as_text():
    label = "<img src=x onerror=alert(1)>\x1b[2J"
    fit = dc.calibrate(with_unknowns(dc.example("cadmium"), 1, [137, 400], [label, "lost"]), dc.Spec.paper(), seed=1)
    for shown in (repr(fit), fit._repr_html_()):
        assert all(words in shown for words in ("quadratic", "95%", "noise_var", "10.", "1 no_root", "Warning:"))
        assert "\x1b" not in shown
    assert "<img" not in fit._repr_html_() + fit.data._repr_html_()
    assert label in list(fit.unknowns()["sample"])


def test_a_fit_that_has_had_no_update_has_no_latest_unknowns(fit):
    with pytest.raises(dc.DataError, match="has had none"):
        fit.unknowns(latest=True)


def test_a_fit_cannot_be_changed(fit):
    with pytest.raises(AttributeError):
        fit.findings = []


@pytest.mark.slow
def test_a_process_pool_returns_a_fit_that_can_go_on():
    data = dc.simulate(10, seed=1)
    spec = dc.Spec.paper()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        returned = pool.submit(dc.calibrate, data, spec, seed=1).result()
    here = dc.calibrate(data, spec, seed=1)
    new = pd.DataFrame({"time": [11], "y": [0.5]})
    pd.testing.assert_frame_equal(returned.unknowns(), here.unknowns())
    pd.testing.assert_frame_equal(returned.predict(new), here.predict(new))


@pytest.mark.slow
def test_a_new_process_saves_from_several_threads_at_once(tmp_path):
    program = """
from concurrent.futures import ThreadPoolExecutor
import dyncal_pymc as dc
fit = dc.calibrate(dc.simulate(10, seed=1), method="sir", seed=1)
list(ThreadPoolExecutor(6).map(fit.save, [f"{number}.nc" for number in range(6)]))
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    expected = dc.calibrate(dc.simulate(10, seed=1), method="sir", seed=1).unknowns()
    for number in range(6):
        pd.testing.assert_frame_equal(dc.load(tmp_path / f"{number}.nc").unknowns(), expected)
