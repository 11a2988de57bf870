"""Files that releases have saved. Never rewrite one.

Each holds a simulated record, and the CSV beside it is the table that it gave when saved. A new pair of files in the
folder is tested with no change here.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.records import NUMBERS

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[1] / "fixtures" / "saved_fits"
NAMES = sorted(path.stem for path in FIXTURES.glob("format-*.nc"))
every_file = pytest.mark.parametrize("name", NAMES)
# A static fit has no draws to carry forward.
every_file_with_draws = pytest.mark.parametrize("name", [name for name in NAMES if "static" not in name])


def assert_as_saved(table, name):
    expected = pd.read_csv(FIXTURES / f"{name}.csv", dtype={"flag": "str"})
    assert_frame_equal(table[NUMBERS].reset_index(drop=True), expected[NUMBERS], rtol=1e-9)
    assert list(table.flag) == list(expected.flag.fillna(""))


def last_unknown(fit):
    """The readings of the last sample that has an estimate, under a new label, and its result."""
    table = fit.unknowns()
    result = table[table.estimate.notna() & ~table["sample"].isin(fit.spec.drift_monitors)].iloc[-1]
    readings = fit.data.unknown_readings
    own = readings[fit.data.sample_numbers[readings.unknown] == result.name]
    return own.drop(columns="unknown").assign(sample="again"), result


def next_run(fit):
    """Each instrument's last calibration again, one usual gap after the end of the record."""
    table, standards = (
        fit.data.table,
        fit.data.standards.join(fit.data.table.x.rename("stated")).dropna(subset="stated"),
    )
    by_instrument = standards.groupby(standards.get("instrument", lambda _: ""))
    last = table.loc[standards.index[standards.run == by_instrument.run.transform("max")]]
    gap = np.diff(standards.time.sort_values().array).max()
    rows = last.assign(time=last.time + (table.time.max() - last.time.min()) + gap)
    return rows.assign(run="next") if "run" in rows else rows


@every_file
def test_it_opens_with_the_table_that_it_reported_and_saves_again(name, tmp_path):
    fit = dc.load(FIXTURES / f"{name}.nc")
    assert_as_saved(fit.unknowns(), name)
    fit.save(tmp_path / "fit.nc")
    again = dc.load(tmp_path / "fit.nc")
    assert_as_saved(again.unknowns(), name)
    assert (again.spec, again.warnings, again.updates) == (fit.spec, fit.warnings, fit.updates)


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
def test_it_gives_a_report(name, tmp_path):
    assert "Zoë" in dc.load(FIXTURES / f"{name}.nc").report(tmp_path / "report.html").read_text(encoding="utf-8")


@every_file_with_draws
def test_it_reads_a_sample_again_as_it_did_at_first(name, tmp_path):
    fit = dc.load(FIXTURES / f"{name}.nc")
    readings, result = last_unknown(fit)
    assert abs(fit.predict(readings).estimate.item() - result.estimate) < result.sd

    fit.update(readings).save(tmp_path / "fit.nc")
    after = dc.load(tmp_path / "fit.nc").unknowns()
    assert_as_saved(after[after["sample"] != "again"], name)
    assert abs(after.estimate[after["sample"] == "again"].item() - result.estimate) < result.sd


@every_file_with_draws
def test_it_takes_in_new_standards_and_keeps_what_it_reported(name):
    fit = dc.load(FIXTURES / f"{name}.nc")
    rows = next_run(fit)
    updated = fit.update(rows)
    assert updated.updates[-1].added == len(rows)
    # A result that waited on a held-out calibration was provisional.
    stands = ~fit.unknowns().flag.str.contains("held_out")
    assert_frame_equal(updated.unknowns()[stands], fit.unknowns()[stands])


@pytest.mark.parametrize(
    ("name", "runs", "dead"),
    [("format-2-one-level", 1, 0), ("format-2-dead-run", 10, 2), ("format-2-instruments-dead-run", 10, 2)],
)
def test_a_saved_fit_keeps_runs_that_the_present_rules_would_not_give(name, runs, dead, tmp_path):
    """Never rewrite these simulated records. Today the first has 20 runs, and the others have no dead run."""
    old = dc.load(FIXTURES / f"{name}.nc")
    unknown = old.data.unknown_readings.drop(columns="unknown")[-1:].assign(sample="again")
    old.update(unknown).save(tmp_path / "fit.nc")
    for fit in (old, dc.load(tmp_path / "fit.nc")):
        residuals = fit.residuals()
        assert (residuals.run.nunique(), residuals.residual.isna().sum()) == (runs, dead)
        found = fit.unknowns().query("sample != 'again'").reset_index(drop=True)
        assert_as_saved(found, name)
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


@pytest.mark.parametrize("name", ["format-1-adaptive", "format-2-dead-run", "format-3-conditions", "format-3-logistic"])
def test_its_curves_are_drawn_again_within_monte_carlo_error(name):
    fit = dc.load(FIXTURES / f"{name}.nc")
    saved = fit.idata.posterior.coefficients.stack(sample=["chain", "draw"])
    error = saved.std("sample") * np.sqrt(2 / saved.sizes["sample"])
    assert (abs(saved.mean("sample") - fit.coefficients().to_numpy()) < 5 * error).all()


def test_a_fit_that_learnt_no_misfit_from_one_spare_level_stays_without_it():
    assert not dc.load(FIXTURES / "format-3-shared-drift.nc").spec.standard_errors
    assert dc.load(FIXTURES / "format-3-updated.nc").spec.standard_errors


@pytest.mark.parametrize("name", ["format-2-dead-run", "format-2-instruments-dead-run"])
def test_an_update_does_not_repeat_a_warning_whose_wording_has_changed(name):
    fit = dc.load(FIXTURES / f"{name}.nc")
    assert sum("1 dead run" in text for text in fit.update(last_unknown(fit)[0]).warnings) == 1
