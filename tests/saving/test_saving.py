import json
import subprocess
import sys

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
from fixtures.records import warns

pytestmark = pytest.mark.slow


def awkward():
    table = record(1, 6).assign(run=lambda t: "run " + t.time.astype(str))
    table.loc[table.x.isna(), "sample"] = ["Zoë", "=1+1", "a\x00b", "007", "", "Zoë"]
    table.loc[[13, 20], "y"] = [np.nan, 1e4]
    return table.assign(time=pd.Timestamp("2024-03-30", tz="Europe/Oslo") + pd.to_timedelta(table.time, unit="D"))


def is_within_monte_carlo_error(means, draws):
    """Five standard errors of the difference between two means of so many draws."""
    sample = ["chain", "draw"]
    error = draws.std(sample) * np.sqrt(2 / (draws.sizes["chain"] * draws.sizes["draw"]))
    return (abs(draws.mean(sample) - np.asarray(means)) < 5 * error).all()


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
    assert_frame_equal(loaded.unknowns(), fit.unknowns(), check_exact=True)
    assert_frame_equal(loaded.unknowns(0.8), fit.unknowns(0.8), rtol=1e-9)
    assert_frame_equal(loaded.residuals(), fit.residuals(), rtol=1e-6)
    assert_frame_equal(loaded.budget().isna(), fit.budget().isna())
    if method == "static":
        assert_frame_equal(loaded.coefficients(), fit.coefficients(), rtol=1e-9)
    else:
        assert is_within_monte_carlo_error(loaded.coefficients(), fit.idata.posterior.coefficients)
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
    assert (json.loads(opened.attrs["dyncal_spec"])["curve"], opened.attrs["dyncal_format"]) == ("quadratic", 4)
    assert list(dc.load(saved).data.true_x0) == [40] * 10


def test_a_fit_whose_idata_is_thinned_still_saves_every_draw(tmp_path, monkeypatch):
    monkeypatch.setattr(inference_data, "MOST_VALUES", 1000)
    fit = dc.calibrate(dc.simulate(10, seed=1), dc.Spec.paper(), seed=1)
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(dc.load(tmp_path / "fit.nc").unknowns(), fit.unknowns(), rtol=1e-12)
    loaded, original = dc.load(tmp_path / "fit.nc").idata.posterior, fit.idata.posterior
    xr.testing.assert_allclose(*(each.to_dataset().drop_vars("coefficients") for each in (loaded, original)))
    assert is_within_monte_carlo_error(loaded.coefficients.mean(["chain", "draw"]), original.coefficients)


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
    with warns("unsaved_priors"):
        loaded = dc.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.unknowns(), fit.unknowns())
    with pytest.raises(dc.DataError, match="was not saved"):
        dc.calibrate(loaded.data, loaded.spec)
