"""Failed calibrations and steps. All the records are simulated, and the truth is what they were made from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.instruments import errors_in_sds, fitted, fleet, record
from fixtures.records import CASES, of_code

pytestmark = pytest.mark.slow

FIRST, FAILED, GOOD = (CASES / f"failed_standard_{night}.csv" for night in (1, 2, 3))
HELD = "held_out_calibration"
PAPER = dc.Spec.paper("linear")
SPECS = pytest.mark.parametrize("spec", [PAPER, dc.Spec.adaptive("linear")], ids=["paper", "adaptive"])


def through_a_file(fit, folder):
    fit.save(folder / "fit.nc", overwrite=True)
    return dc.load(folder / "fit.nc")


def is_held(table):
    return table.flag.str.contains(HELD).tolist()


@pytest.fixture(scope="module")
def fit():
    return fitted(record(1, 12), PAPER)


def nights(*gains):
    """The nights after those of ``fit``."""
    table = record(2, 12 + len(gains), gain=[1] * 12 + list(gains))
    return table[table.time >= 12]


@SPECS
def test_a_failed_standard_is_held_out_and_the_next_night_is_unharmed(spec, tmp_path):
    first = fitted(FIRST, spec)
    with pytest.warns(dc.CalibrationWarning, match=r"Held out 1 calibration .* first: 5 \(line 2 of"):
        failed = through_a_file(first.update(FAILED), tmp_path)
    table = failed.unknowns(latest=True)
    assert is_held(table) == [True, True]
    assert_allclose(table.estimate, (np.array([750, 120]) - 80.5) / 167.65, atol=0.03)
    assert (failed.updates[-1].held_out, failed.updates[-1].alarms, len(failed.data.table)) == (2, 1, 16)
    assert is_held(failed.predict(pd.DataFrame({"time": [4, 5.5], "y": 750}))) == [False, True]

    again = failed.update(FAILED)
    assert (again.updates[-1].added, again.updates[-1].alarms) == (0, 1)
    assert_frame_equal(again.unknowns(), failed.unknowns())

    good = failed.update(GOOD)
    [last] = good.unknowns(latest=True).itertuples()
    assert (good.updates[-1].alarms, last.flag) == (0, "")
    assert 3.6 < last.lower < 4.0 < last.upper < 4.4
    assert list(good.monitor().table.query("alarm").time) == [5]
    assert "Held out 1 calibration" in good.report(tmp_path / "report.html").read_text(encoding="utf-8")


@SPECS
def test_a_step_that_the_next_run_confirms_is_followed(spec, tmp_path):
    table = record(3, 16, gain=[1] * 12 + [0.7] * 4)
    fit = fitted(table[table.time < 12], spec)
    for time in range(12, 16):
        fit = through_a_file(fit.update(table[table.time == time]), tmp_path)
    assert [(update.held_out, update.admitted) for update in fit.updates] == [(6, 0), (0, 6), (0, 0), (0, 0)]
    assert [update.alarms for update in fit.updates] == [1, 1, 0, 0]
    found = fit.unknowns()[12:]
    assert not any(is_held(found))
    assert np.abs(errors_in_sds(fit, 40)[12:]).max() < 3.5
    # A reading on the known curve has an interval 2.8 wide.
    assert (found.upper - found.lower).between(2, 5.6).all()


def test_several_nights_in_one_file_are_judged_in_turn(fit):
    between = pd.DataFrame({"time": [12.5, 13.5], "y": 1.0, "sample": "between"})
    rows = pd.concat([nights(0.5, 1, 1.4, 1.4, 1.4), between], ignore_index=True)
    assert list(fit.monitor(rows).table.alarm) == [True, False, True, True, False]
    found = fit.update(rows).unknowns(latest=True)
    assert list(found.flag) == [HELD, HELD, "", "near_step", "", "", ""]
    assert_allclose(found.estimate[[2, 4, 5, 6]], 40, atol=2)


@pytest.mark.parametrize("gains", [(0.5, 1.5), (0.3, 0.7), (0.02, 0.02)], ids=str)
def test_failures_that_differ_or_are_flat_confirm_nothing(fit, gains):
    updated = fit.update(nights(*gains, 1))
    assert (updated.updates[-1].held_out, updated.updates[-1].alarms) == (12, 2)
    assert is_held(updated.unknowns(latest=True)) == [True, True, False]


def test_the_user_can_admit_a_run_at_once_or_later(fit):
    rows = nights(0.7)
    held = fit.update(rows)
    assert held.unknowns().estimate.iloc[-1] < 31
    later = held.update(rows, admit=True)
    assert (later.updates[-1].admitted, later.updates[-1].alarms) == (6, 0)
    assert of_code(later, "revised")
    assert not of_code(later, "held_out")
    for admitted in (later, fit.update(rows, admit=True)):
        assert abs(errors_in_sds(admitted, 40)[-1]) < 3.5
        assert admitted.unknowns().flag.iloc[-1] == ""
        assert_frame_equal(admitted.unknowns()[:12], fit.unknowns())


def test_admitting_an_old_run_leaves_the_later_ones_their_own_curve(fit):
    rows = nights(0.7, 1, 1)
    admitted = fit.update(rows).update(rows[rows.time == 12], admit=True, refit=True)
    assert np.abs(errors_in_sds(admitted, 40)).max() < 3.5
    assert admitted.unknowns().sd.max() < 1.5


def test_a_refit_and_a_new_fit_keep_the_run_out(fit):
    held = fit.update(nights(0.7))
    for again in (held.update(nights(0.7), refit=True), dc.calibrate(held.data, PAPER, "static")):
        assert is_held(again.unknowns()) == [False] * 12 + [True]


def test_a_fit_by_sir_follows_a_step_by_nuts():
    stepped = fitted(record(1, 12), PAPER, "sir").update(nights(0.7, 0.7))
    assert stepped.method == "nuts"
    assert np.abs(errors_in_sds(stepped, 40)[12:]).max() < 3.5


def test_a_run_column_says_which_unknowns_depend_on_the_failed_run():
    table = record(1, 13, gain=[1] * 12 + [0.5]).assign(run=lambda t: t.time)
    late = pd.DataFrame({"time": 11.6, "y": 1.0, "sample": ["a", "b"], "run": [11, 12]})
    updated = fitted(table[table.time < 12], PAPER).update(pd.concat([late, table[table.time == 12]]))
    assert is_held(updated.unknowns(latest=True)) == [False, True, True]


def test_a_stable_instrument_and_an_ordinary_alarm_lose_no_run(fit):
    rows = nights(*[1] * 100, 1.025)
    assert fit.monitor(rows).table.alarm.iloc[-1]
    assert fit.update(rows).updates[-1].held_out == 0


def test_one_of_several_instruments_fails_and_steps_by_itself(tmp_path):
    table = fleet(1, 10, every=(1, 1), shared=0, noise=(0.005, 0.005))
    table.loc[(table.instrument == "A") & (table.time >= 8), "y"] *= 0.7
    held = through_a_file(fitted(table[table.time < 8], PAPER).update(table[table.time == 8]), tmp_path)
    assert is_held(held.unknowns(latest=True)) == [True, False]
    stepped = through_a_file(held.update(table[table.time == 9]), tmp_path)
    assert [bool(of_code(stepped.instruments[name], "step")) for name in "AB"] == [True, False]
    assert np.abs(errors_in_sds(stepped, 70)[-4:]).max() < 3.5
