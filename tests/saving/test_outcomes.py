"""A file holds what was decided and reported, so that other rules and other helper variables do not change it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc
from dyncal_pymc.screening.detectors import DETECTORS

from fixtures.instruments import fitted, record

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[1] / "fixtures" / "saved_fits"
TABLE = record(1, 8)
IS_TOP = TABLE.x == TABLE.x.max()
IS_DEAD = TABLE.time == 4
NEW = pd.DataFrame({"time": [7], "y": [1.0]})


def opened(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load(), json.loads(tree["dyncal/about"].to_numpy().tobytes())


def rewritten(tree, about, path):
    record = tree["dyncal"].to_dataset().drop_vars("about")
    tree["dyncal"].dataset = record.assign(about=("byte", np.frombuffer(json.dumps(about).encode(), "u1")))
    tree.to_netcdf(path, engine="h5netcdf")
    return dc.load(path)


@pytest.fixture(scope="module")
def troubled():
    """A fit whose top standard is clipped, and which has a dead run."""
    ceiling = TABLE.y[IS_TOP].min() - 0.02
    y = TABLE.y.clip(upper=ceiling).mask(IS_DEAD, 0.2 + TABLE.y / 1000)
    return fitted(TABLE.assign(y=y), draws=100)


@pytest.fixture
def saved(troubled, tmp_path):
    troubled.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_the_file_gives_each_readings_status_and_each_findings_code(saved):
    tree, about = opened(saved)
    assert about["status"] == list(np.select([IS_DEAD & TABLE.x.notna(), IS_TOP], ["dead_run", "clipped"], "used"))
    assert ("clipped", "caution") in {(each["code"], each["severity"]) for each in about["findings"]}
    assert "filters" not in tree["dyncal"].children


def test_loading_asks_no_rule_of_the_screening(troubled, saved, monkeypatch):
    for code in DETECTORS:
        monkeypatch.setitem(DETECTORS, code, None)
    monkeypatch.setattr("dyncal_pymc.data.table.infer_runs", None)
    loaded = dc.load(saved)
    assert_frame_equal(loaded.unknowns(), troubled.unknowns(), check_exact=True)
    assert_frame_equal(loaded.residuals(), troubled.residuals(), rtol=1e-6)


def test_new_unknowns_are_read_by_the_standards_that_the_fit_used(troubled, saved, monkeypatch):
    expected = troubled.predict(NEW)
    monkeypatch.setattr("dyncal_pymc.screening.detectors.dead_runs", lambda standards: np.array([0]))
    loaded = dc.load(saved)
    assert abs(loaded.predict(NEW).estimate[0] - expected.estimate[0]) < expected.sd[0]
    updated = loaded.update(NEW)
    assert (updated.updates[-1].action, set(updated.warnings)) == ("kept", set(troubled.warnings))
    assert_frame_equal(updated.residuals(), troubled.residuals(), rtol=1e-6)


def test_a_static_fit_keeps_the_standards_that_it_used(tmp_path, monkeypatch):
    fit = dc.calibrate(dc.load(FIXTURES / "format-3-logistic.nc").data, dc.Spec.paper("4pl"), "static")
    fit.save(tmp_path / "fit.nc")
    assert "hook" in opened(tmp_path / "fit.nc")[1]["status"]
    expected = fit.predict(NEW).estimate[0]
    monkeypatch.setattr("dyncal_pymc.screening.detectors.find_hooks", lambda *_: [])
    loaded = dc.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.unknowns(), fit.unknowns(), check_exact=True)
    assert_frame_equal(loaded.coefficients(), fit.coefficients())
    assert loaded.predict(NEW).estimate[0] == pytest.approx(expected)


def test_the_table_stands_as_reported_until_a_refit(troubled, saved, monkeypatch):
    reported = troubled.unknowns()
    monkeypatch.setattr("dyncal_pymc.results.draws.SDS_BETWEEN", 0.04)
    loaded = dc.load(saved)
    after = loaded.update(NEW.assign(time=9)).unknowns()
    assert_frame_equal(after[:-1], reported, check_exact=True)
    assert after.sd.iloc[-1] > 10 * reported.sd.iloc[-1]
    assert loaded.update(NEW.assign(time=9), refit=True).unknowns().sd[0] > 10 * reported.sd[0]


def test_a_file_opens_whichever_helper_variables_and_statistics_it_has(tmp_path):
    fit = dc.load(FIXTURES / "format-3-updated.nc")
    fit.save(tmp_path / "fit.nc")
    tree, about = opened(tmp_path / "fit.nc")
    parameters = fit.estimate.problem.parameters
    renamed = {name: f"other_{name}" for name in about["variables"] if name not in parameters}
    about["variables"] = [renamed.get(name, name) for name in about["variables"]] + ["raw_score"]
    for group in ("posterior", "dyncal/pool"):
        draws = tree[group].to_dataset().rename(renamed)
        tree[group].dataset = draws.assign(raw_score=draws.noise_var)
    for group in ("sample_stats", "dyncal/pool_statistics"):
        statistics = tree[group].to_dataset()
        tree[group].dataset = statistics.rename({name: f"other_{name}" for name in statistics.data_vars})

    loaded = rewritten(tree, about, tmp_path / "other.nc")
    assert_frame_equal(loaded.unknowns(), fit.unknowns(), check_exact=True)
    assert_frame_equal(loaded.parameters(), fit.parameters())
    again = fit.data.unknown_readings[-1:].drop(columns="unknown").assign(sample="again")
    assert len(loaded.update(again).unknowns()) == len(fit.unknowns()) + 1
    assert loaded.report(tmp_path / "report.html").exists()
