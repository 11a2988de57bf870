import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc
from dyncal_pymc.results import inference_data

from fixtures.instruments import fitted, record
from fixtures.records import NUMBERS

FIXTURES = Path(__file__).parents[1] / "fixtures" / "saved_fits"


def awkward():
    table = record(1, 6).assign(run=lambda t: "run " + t.time.astype(str))
    table.loc[table.x.isna(), "sample"] = ["Zoë", "=1+1", "a\x00b", "007", "", "Zoë"]
    table.loc[[13, 20], "y"] = [np.nan, 1e4]
    return table.assign(time=pd.Timestamp("2024-03-30", tz="Europe/Oslo") + pd.to_timedelta(table.time, unit="D"))


CASES = {
    "nuts": (dc.Spec.paper(time_unit="6h", x0_prior="learnt"), "nuts", {"smooth": False}),
    "adaptive": (dc.Spec.adaptive("linear", track="walk", breaks=["2024-04-01 12:00+02:00"]), "nuts", {}),
    "joint": (dc.Spec.paper(), "joint", {}),
    "sir": (dc.Spec.paper("linear"), "sir", {"x0_rule": "paper"}),
    "static": (
        dc.Spec.paper("linear"),
        "static",
        {"window": "per_run", "weights": {0: 9, 10: 5, 25: 4, 50: 3, 75: 2, 100: 1}},
    ),
}


@pytest.mark.parametrize(("spec", "method", "options"), CASES.values(), ids=CASES)
def test_a_loaded_fit_does_everything_that_the_original_did(spec, method, options, tmp_path):
    fit = fitted(awkward(), spec, method, draws=100, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    assert (loaded.spec, loaded.warnings, loaded.diagnostics, loaded.constants) == (
        spec,
        fit.warnings,
        fit.diagnostics,
        fit.constants,
    )
    assert_frame_equal(loaded.data.table, fit.data.table, check_exact=True)
    for result in (lambda f: f.unknowns(0.8), dc.Fit.coefficients, dc.Fit.residuals, dc.Fit.budget):
        assert_frame_equal(result(loaded), result(fit), rtol=1e-6)
    xr.testing.assert_equal(loaded.idata, fit.idata)
    assert repr(loaded) == repr(fit)
    assert len(loaded.plot().axes) == len(fit.plot().axes)
    assert_frame_equal(dc.calibrate(loaded.data, loaded.spec, **loaded.options).unknowns(), fit.unknowns())
    loaded.save(tmp_path / "fit.nc", overwrite=True)
    assert_frame_equal(dc.load(tmp_path / "fit.nc").unknowns(), fit.unknowns())


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.simulate(10, seed=1), dc.Spec.paper(), draws=100, seed=1)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_arviz_opens_the_file_by_itself_and_the_spec_is_json(fit, saved):
    opened = az.from_netcdf(saved)
    assert az.loo(opened).elpd == az.loo(fit.idata).elpd
    assert (json.loads(opened.attrs["dyncal_spec"])["curve"], opened.attrs["dyncal_format"]) == ("quadratic", 3)
    assert list(dc.load(saved).data.true_x0) == [40] * 10


def test_a_fit_whose_idata_is_thinned_still_saves_every_draw(tmp_path, monkeypatch):
    monkeypatch.setattr(inference_data, "MOST_VALUES", 1000)
    fit = dc.calibrate(dc.simulate(10, seed=1), dc.Spec.paper(), seed=1)
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(dc.load(tmp_path / "fit.nc").unknowns(), fit.unknowns(), rtol=1e-12)
    xr.testing.assert_allclose(dc.load(tmp_path / "fit.nc").idata, fit.idata)


def test_a_write_killed_half_way_leaves_the_old_file_intact(saved):
    code = "import os, sys, h5netcdf, dyncal_pymc as dc; fit = dc.load(sys.argv[1])"
    code += "; h5netcdf.Group.create_group = lambda *_: os.kill(os.getpid(), 9); fit.save(sys.argv[1], overwrite=True)"
    before = saved.read_bytes()
    assert subprocess.run([sys.executable, "-c", code, saved]).returncode == -9
    assert saved.read_bytes() == before


def test_a_damaged_foreign_or_newer_file_gets_a_clear_message(fit, saved, tmp_path):
    content, other = saved.read_bytes(), tmp_path / "other.nc"
    with h5py.File(saved, "r+") as file:
        place = file["posterior/x0"].id.get_chunk_info(0).byte_offset + 40
        file.attrs["dyncal_format"] = 99
    flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
    for words, damaged in [
        ("cut short", content[: len(content) // 2]),
        ("damaged", flipped),
        ("not a fit", b"x,y\n"),
        ("not a fit", b""),
    ]:
        other.write_bytes(damaged)
        with pytest.raises(dc.DataError, match=words):
            dc.load(other)
    fit.idata.to_netcdf(other, engine="h5netcdf")
    for words, path in {"not a fit": other, "format 99.*Upgrade": saved, "cannot be opened": tmp_path / "none"}.items():
        with pytest.raises(dc.DataError, match=words):
            dc.load(path)


def test_a_fit_with_own_priors_saves_and_says_what_it_cannot_rebuild(tmp_path):
    fit = dc.calibrate(
        dc.example("cadmium"), dc.Spec.paper(priors={"noise_var": pm.Gamma.dist(mu=50, sigma=0.5)}), seed=1
    )
    with pytest.warns(dc.CalibrationWarning, match=r"own priors are code.* This affects noise_var\."):
        fit.save(tmp_path / "fit.nc")
    with pytest.warns(dc.CalibrationWarning, match="own priors"):
        loaded = dc.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.unknowns(), fit.unknowns())
    with pytest.raises(dc.DataError, match="was not saved"):
        dc.calibrate(loaded.data, loaded.spec)


@pytest.mark.parametrize(
    "name",
    [
        "format-1-adaptive",
        "format-1-static",
        "format-2-updated",
        "format-2-instruments",
        "format-3-held-out",
        "format-3-conditions",
    ],
)
def test_fits_saved_by_earlier_releases_open_whole(name, tmp_path):
    """Never rewrite these files. Each holds a simulated record, and its CSV is the table that it gave when saved."""
    fit, expected = dc.load(FIXTURES / f"{name}.nc"), pd.read_csv(FIXTURES / f"{name}.csv")
    assert_frame_equal(fit.unknowns()[NUMBERS], expected[NUMBERS], rtol=1e-9)
    assert list(fit.unknowns().flag) == list(expected.flag.fillna(""))
    assert "Zoë" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["format-1-adaptive", "format-2-updated", "format-2-instruments"])
def test_fits_saved_by_earlier_releases_go_on_reading_unknowns(name, tmp_path):
    fit = dc.load(FIXTURES / f"{name}.nc")
    last, before = fit.data.unknown_readings.drop(columns="unknown")[-1:].assign(sample="again"), fit.unknowns()
    fit.update(last).save(tmp_path / "fit.nc")
    after = dc.load(tmp_path / "fit.nc").unknowns()
    assert_frame_equal(after[after["sample"] != "again"].reset_index(drop=True), before, rtol=1e-9)
    assert abs(after.estimate[after["sample"] == "again"].item() - before.estimate.iloc[-1]) < before.sd.iloc[-1]


@pytest.mark.parametrize(
    ("name", "runs", "dead"),
    [("format-2-one-level", 1, 0), ("format-2-dead-run", 10, 2), ("format-2-instruments-dead-run", 10, 2)],
)
def test_a_saved_fit_keeps_runs_that_the_present_rules_would_not_give(name, runs, dead, tmp_path):
    """Never rewrite these simulated records. Today the first has 20 runs, and the others have no dead run."""
    old, expected = dc.load(FIXTURES / f"{name}.nc"), pd.read_csv(FIXTURES / f"{name}.csv")
    unknown = old.data.unknown_readings.drop(columns="unknown")[-1:].assign(sample="again")
    old.update(unknown).save(tmp_path / "fit.nc")
    for fit in (old, dc.load(tmp_path / "fit.nc")):
        residuals = fit.residuals()
        assert (residuals.run.nunique(), residuals.residual.isna().sum()) == (runs, dead)
        found = fit.unknowns().query("sample != 'again'").reset_index(drop=True)
        assert_frame_equal(found[NUMBERS], expected[NUMBERS], rtol=1e-9)
        assert list(found.flag) == list(expected.flag.fillna(""))
        assert abs(fit.predict(unknown).estimate[0] - found.estimate.iloc[-1]) < found.sd.iloc[-1]


@pytest.mark.parametrize(("name", "runs"), [("format-2-one-level", 21), ("format-2-dead-run", 11)])
def test_new_standards_bring_a_saved_fit_under_the_present_rules(name, runs):
    old = dc.load(FIXTURES / f"{name}.nc")
    table, before = old.data.table, old.unknowns()
    last = table[table.time >= old.data.standards.time.max()]
    updated = old.update(last.assign(time=last.time + 7))
    assert (updated.updates[-1].action, updated.updates[-1].alarms) == ("sampled", 0)
    assert updated.residuals().dropna().run.nunique() == runs
    assert_frame_equal(updated.unknowns()[:-1], before)
    assert abs(updated.unknowns().estimate.iloc[-1] - before.estimate.iloc[-1]) < 2 * before.sd.iloc[-1]
