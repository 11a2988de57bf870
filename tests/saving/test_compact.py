"""A compact file: small, with the same table, and good for all that a nightly job does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.instruments import fitted, fleet, record
from fixtures.records import real, warns

pytestmark = pytest.mark.slow

TABLE = record(1, 12, drift=(0.003, 0.002))


def through_a_file(fit, path):
    fit.save(path, compact=True)
    return dc.load(path)


def with_checks_and_dilutions():
    table = TABLE[TABLE.time < 6].assign(dilution=1.0)
    unknowns = table[table.x.isna()]
    more = [
        unknowns.assign(y=0.6, dilution=2.0),
        unknowns.assign(sample="QC"),
        unknowns.assign(sample="v", dilution=3.0),
    ]
    return dc.calibrate(
        dc.read(pd.concat([table, *more]), dilution="dilution", checks={"QC": 40}), dc.Spec.paper(), draws=200, seed=1
    )


KINDS = {
    "adaptive": lambda: fitted(TABLE, draws=200),
    "sir on a log axis": lambda: dc.calibrate(TABLE[TABLE.x != 0], dc.Spec.paper(log_x=True), "sir", seed=1),
    "tracked": lambda: fitted(TABLE, dc.Spec.paper("linear", track="walk")),
    "joint": lambda: dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), method="joint", draws=100, seed=1),
    "static": lambda: dc.calibrate(TABLE, method="static"),
    "no unknowns": lambda: fitted(TABLE.dropna(subset="x"), dc.Spec.paper()),
    "checks and dilutions": with_checks_and_dilutions,
    "several": lambda: fitted(fleet(1, 8, (1, 1), noise=(0.01, 0.01)), dc.Spec.paper("linear"), draws=100),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_table_is_the_same_to_the_last_bit_however_often_it_is_saved(kind, tmp_path):
    fit = KINDS[kind]()
    loaded = through_a_file(fit, tmp_path / "fit.nc")
    loaded.save(tmp_path / "again.nc")
    for each in (loaded, dc.load(tmp_path / "again.nc")):
        for prob in (0.5, 0.9, 0.95, 0.99):
            assert_frame_equal(each.unknowns(prob), fit.unknowns(prob), check_exact=True)
        assert each.warnings == fit.warnings


def test_it_predicts_updates_and_reports_as_the_whole_fit_does(tmp_path, monkeypatch):
    # Reweighting is what needs the file's draws, and so short a record would often be sampled again.
    monkeypatch.setattr("dyncal_pymc.updating.update.LEAST_SHARE", 0.0)
    fit = fitted(TABLE[TABLE.time < 10], draws=1000)
    compact = through_a_file(fit, tmp_path / "fit.nc")
    new = pd.DataFrame({"time": [4.5, 12], "y": [0.7, 1.3]})
    found, expected = compact.predict(new), fit.predict(new)
    # With 2,000 draws each, two medians differ by 0.04 sd, and two 95% limits by 0.085 sd.
    for name, error in {"estimate": 0.04, "lower": 0.085, "upper": 0.085}.items():
        assert (abs(found[name] - expected[name]) < 5 * error * expected.sd).all()
    between = compact.unknowns(0.68)
    assert (abs(between.upper - fit.unknowns(0.68).upper) < 0.08 * between.sd).all()

    for night in (10, 11):
        fit = fit.update(TABLE[TABLE.time == night])
        reported = compact.unknowns()
        compact.update(TABLE[TABLE.time == night]).save(tmp_path / "fit.nc", overwrite=True)
        compact = dc.load(tmp_path / "fit.nc")
        assert compact.updates[-1].action == "reweighted"
        assert_frame_equal(compact.unknowns()[:night], reported, check_exact=True)
        assert_allclose(compact.unknowns().estimate, fit.unknowns().estimate, atol=0.2 * reported.sd.min())
    assert "Sensitivity to the priors" in compact.report(tmp_path / "report.html").read_text("utf-8")
    assert "x0" in compact.update(TABLE, refit=True).idata.posterior


def test_it_says_what_it_leaves_out_and_passes_nothing_off_as_draws(tmp_path):
    fit = KINDS["several"]()
    with warns("compact"):
        compact = through_a_file(fit, tmp_path / "fit.nc")
    assert "compact file" in repr(compact)
    with warns("compact"):
        assert set(fit.idata.posterior) - set(compact.idata.posterior) == {"x0"}
    with pytest.raises(dc.DataError, match="compact file leaves out"):
        compact.combined()


def test_the_commands_keep_a_compact_file_compact(dyncal, tmp_path):
    TABLE[TABLE.time < 11].to_csv(tmp_path / "old.csv", index=False)
    TABLE.to_csv(tmp_path / "new.csv", index=False)
    assert dyncal("calibrate", tmp_path / "old.csv", "--compact")[0] == 2
    assert (
        "A compact file keeps" in dyncal("calibrate", tmp_path / "old.csv", "--compact", "--save", tmp_path / "f.nc")[2]
    )
    dyncal("update", tmp_path / "f.nc", tmp_path / "new.csv", "--refit")
    saved = dc.load(tmp_path / "f.nc")
    assert (len(saved.unknowns()), "x0" in saved.idata.posterior) == (12, False)


def test_the_ships_record_takes_under_five_megabytes(tmp_path):
    fit = dc.calibrate(dc.read(real("icos_pco2_ppm.csv")), dc.Spec.adaptive("linear"), seed=1)
    assert np.array_equal(through_a_file(fit, tmp_path / "fit.nc").unknowns().upper, fit.unknowns().upper)
    assert (tmp_path / "fit.nc").stat().st_size < 5e6
