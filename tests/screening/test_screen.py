import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc
from dyncal_pymc.screening.hooks import find_hooks
from dyncal_pymc.screening.screen import screen
from dyncal_pymc.standardising.problem import prepare

from fixtures.plates import pcr, plates
from fixtures.records import CASES, NUMBERS, of_code, real

PCR = dc.Spec.paper("linear", log_x=True)


def hooks(table):
    return of_code(screen(dc.read(table), dc.Spec.paper("4pl")), "hook")


def hooked(table, plate, shares):
    """The top levels of one plate read only these shares of what they did."""
    levels = np.sort(table.x.dropna().unique())[-len(shares) :]
    share = table.x.map(dict(zip(levels, shares, strict=True))).where(table.time == plate).fillna(1)
    return table.assign(y=table.y * share)


@pytest.mark.parametrize("method", ["static", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_hook_is_named_and_left_out_and_makes_high_responses_ambiguous(method):
    fit = dc.calibrate(CASES / "hook.csv", dc.Spec.paper("4pl"), method, seed=1)
    table = fit.unknowns().set_index("sample")
    [hook] = [finding for finding in fit.findings if finding.code == "hook"]
    assert fit.data.table.x[list(hook.rows)].tolist() == [20000]
    assert "line 2" in hook.text
    assert not of_code(fit, "lack_of_fit")
    assert list(table.index[table.flag.str.contains("ambiguous")]) == ["u3500", "u4200"]
    assert table.estimate["u2000"] == pytest.approx(3580, rel=0.02)


def test_a_hook_changes_nothing_but_its_own_plates_flags():
    table = hooked(plates(1, [80.0] * 3, unknowns=(5.0, 300.0)), 1, [0.6])
    without = table[~((table.time == 1) & (table.x == 1000))]
    found, expected = (
        dc.calibrate(rows, dc.Spec.paper("4pl"), "static", window="per_run") for rows in (table, without)
    )
    assert_allclose(found.unknowns()[NUMBERS], expected.unknowns()[NUMBERS], rtol=1e-6)
    assert found.unknowns().query("flag.str.contains('ambiguous')")[["time", "sample"]].to_numpy().tolist() == [
        [1, "u300"]
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_every_level_past_the_peak_is_left_out_whichever_way_the_curve_runs(sign):
    table = hooked(plates(2, [10.0]), 0, [0.8, 0.5])
    problem = prepare(dc.read(table.assign(y=sign * table.y)), dc.Spec.paper("4pl"))
    assert problem.standards.x.max() == pytest.approx(1000 / 9)


@pytest.mark.slow
def test_a_response_that_only_levels_off_is_seldom_called_a_hook():
    # The top three levels are all within 2% of the asymptote, so most plates peak before their last.
    called = [bool(hooks(plates(seed, [3.0], noise=0.06))) for seed in range(60)]
    assert sum(called) <= 6


def test_the_real_plate_whose_top_standard_falls_is_the_only_one_named():
    [warning] = hooks(real("elisatools_plates.csv"))
    assert "x = 3000" in warning


def test_a_hook_that_cannot_be_spared_puts_every_result_in_doubt():
    table = pd.DataFrame({"x": [1, 1, 3, 3, 10, 10, 30, 30, np.nan], "y": [1, 1.1, 3, 3.1, 6, 6.1, 4.5, 4.6, 2]})
    fit = dc.calibrate(table, dc.Spec.paper("4pl"), "static")
    assert of_code(fit, "hook")
    assert "doubtful_calibration" in fit.unknowns().flag[0]


def test_a_fit_that_was_made_with_its_hook_in_keeps_it(monkeypatch):
    data = dc.read(CASES / "hook.csv")
    with monkeypatch.context() as patch:
        patch.setattr("dyncal_pymc.screening.detectors.find_hooks", lambda *_: [])
        earlier = prepare(data, dc.Spec.paper("4pl"))
    again = prepare(data, dc.Spec.paper("4pl"), earlier.prior_constants, earlier)
    assert (len(again.standards), of_code(again, "hook")) == (9, [])
    assert len(prepare(data, dc.Spec.paper("4pl")).standards) == 8


@pytest.mark.parametrize("method", ["static", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize("control", ["Undetermined", "36.5"])
def test_a_no_template_control_changes_no_value_on_log_x(method, control):
    table = pcr(1, [100, 100], samples=[1.0, 500.0])
    with_control = pd.concat([table, pd.DataFrame({"time": [1], "x": 0.0, "y": control, "sample": "NTC"})])
    found, expected = (
        dc.calibrate(dc.read(rows, non_detect=">45"), PCR, method, seed=1) for rows in (with_control, table)
    )
    assert_allclose(found.unknowns()[NUMBERS], expected.unknowns()[NUMBERS], rtol=0.02)
    like_blank = found.unknowns().flag.str.contains("like_blank").tolist()
    assert like_blank == [False, False, control == "36.5", False]
    assert bool(of_code(found, "blank")) == (control == "36.5")
    assert found.plot_curve().get_xlim()[0] > 0.1


def test_a_level_that_loses_many_wells_is_left_out_whole():
    table = pcr(2, [100] * 4, noise=0.5, last_cycle=34.8)
    problem = prepare(dc.read(table, non_detect=">34.8"), PCR)
    assert (table.y[table.x == 10] != "Undetermined").any()
    assert problem.standards.x.min() == 100
    assert of_code(problem, "censored")


def test_one_censored_reading_among_many_takes_no_other_with_it():
    table = pcr(3, [100] * 4)
    table.loc[0, "y"] = ">40"
    assert len(prepare(dc.read(table), PCR).standards) == len(table) - 1


def test_too_few_usable_standards_are_refused():
    table = pd.DataFrame({"x": [0, 1, 10, 10], "y": ["39", ">40", "35", "35.2"]})
    with pytest.raises(dc.DataError, match="usable standards have 1 distinct value"):
        dc.calibrate(table, PCR, "static")


def test_validate_hides_neither_a_control_nor_a_limit():
    table = pcr(4, [100] * 3)
    table = pd.concat([table, pd.DataFrame({"time": [0, 1], "x": [0.0, 1.0], "y": ["39", ">40"], "sample": ""})])
    for leave_out, levels in {"level": [1e2, 1e3, 1e4, 1e5], "future": 10.0 ** np.arange(1, 7)}.items():
        result = dc.validate(dc.read(table), {"own": PCR}, leave_out=leave_out, seed=1, progress=False)
        assert_allclose(np.unique(result.readings.x), levels)


@pytest.mark.parametrize(
    "y", [[0.05, 0.4, 1.1, 2, 1.9, 1.7, 1.5, 1.2], [0.05, 0.23, 0.52, 1.2, 2.1, ">3", ">3", 2.5]], ids=["early", "over"]
)
def test_a_hook_is_found_though_its_peak_is_early_or_over_the_range(y):
    table = pd.DataFrame({"x": [0, 1, 3, 10, 30, 100, 300, 1000], "y": y})
    assert of_code(dc.calibrate(table, dc.Spec.paper("4pl"), "static"), "hook")


@pytest.mark.slow
def test_single_noisy_wells_on_a_long_plateau_are_seldom_called_a_hook():
    called = [bool(hooks(plates(seed, [5.0], 1.5, noise=0.1, wells=1))) for seed in range(100)]
    assert sum(called) <= 12


def test_a_neat_well_past_the_hook_gives_way_to_its_dilutions():
    standards = pd.DataFrame(
        {"x": [0, 1, 3, 10, 30, 100, 300, 1000], "y": [0.06, 0.22, 0.53, 1.03, 1.57, 1.85, 1.99, 1.4]}
    )
    wells = pd.DataFrame({"y": [0.8, 1.9, 1.55], "sample": "strong", "dilution": [1, 30, 100]})
    data = dc.read(pd.concat([standards, wells], ignore_index=True), dilution="dilution")
    [row] = dc.calibrate(data, dc.Spec.paper("4pl"), "static").unknowns().itertuples()
    assert "ambiguous" in row.flag
    assert row.estimate == pytest.approx(100 * 30, rel=0.1)


@pytest.mark.parametrize("method", ["static", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_plate_on_which_nothing_amplified_flags_its_own_samples_alone(method):
    table = pcr(5, [100] * 4, samples=[500.0])
    table.loc[table.time == 2, "y"] = "No Ct"
    fit = dc.calibrate(dc.read(table, non_detect=">40"), PCR, method, seed=1)
    assert ["dead_run" in flag if flag else None for flag in fit.unknowns().flag] == [None, None, True, None]
    assert of_code(fit, "failed_run")


def test_a_static_fit_flags_the_unknowns_of_a_flat_plate():
    table = plates(6, [80.0] * 3, unknowns=[60.0])
    table.loc[(table.time == 1) & table.x.notna(), "y"] = np.random.default_rng(1).normal(0.05, 0.002, 18)
    flags = dc.calibrate(table, dc.Spec.paper("4pl"), "static").unknowns().flag
    assert flags.str.contains("dead_run").tolist() == [False, True, False]


@pytest.mark.parametrize("wells", [1, 2])
def test_a_misplaced_decimal_point_is_no_hook(wells):
    table = plates(7, [80.0], wells=wells, unknowns=())
    for row in table.index[::wells]:
        mistyped = table.assign(y=table.y.mask(table.index == row, 10 * table.y), run=0)
        assert not find_hooks(mistyped, 1)
