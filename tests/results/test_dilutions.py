"""Results for original samples that were read at one dilution or several."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyncal_pymc as dc

from fixtures.records import CASES, NUMBERS, covered, said

pytestmark = pytest.mark.slow

LINE = dc.Spec.paper("linear")
LEVELS = np.repeat([0.0, 25, 50, 75, 100], 3)


def record(portions, seed=0):
    """Simulated: one line with a noise of 1, and portions given as (label, true value, dilution)."""
    rng = np.random.default_rng(seed)
    unknowns = pd.DataFrame(portions, columns=["sample", "truth", "dilution"])
    table = pd.concat([pd.DataFrame({"x": LEVELS, "sample": ""}), unknowns], ignore_index=True)
    table["y"] = 5 + 2 * table.x.fillna(table.truth / table.dilution) + rng.normal(0, 1, len(table))
    return table.drop(columns="truth")


def fitted(table, method="static", spec=LINE, **options):
    return dc.calibrate(table, spec, method, reading={"dilution": "dilution"}, seed=1, progress=False, **options)


@cache
def several():
    portions = [("a", 400, 10), ("b", 400, 5), ("b", 400, 20), ("c", 900, 2), ("c", 900, 10), ("d", 30, 1)]
    return fitted(record(portions), "nuts")


@pytest.mark.parametrize("method", ["static", "nuts", "sir", "joint"])
def test_the_case_of_two_samples_of_2000(method):
    table = fitted(CASES / "dilution.csv", method, dc.Spec.paper()).unknowns()
    assert table[["sample", "n", "dilutions"]].to_numpy().tolist() == [["P1", 1, "10"], ["P2", 2, "5 20"]]
    assert covered(table, 2000).all()
    assert table.estimate.tolist() == pytest.approx([2000, 2000], rel=0.015)


@pytest.mark.parametrize("method", ["static", "nuts"])
def test_one_dilution_multiplies_the_result_and_nothing_else(method):
    table = record([("a", 400, 10), ("b", 60, 1)])
    plain = dc.calibrate(table.drop(columns="dilution"), LINE, method, seed=1, progress=False).unknowns()
    diluted = fitted(table, method).unknowns()
    np.testing.assert_allclose(diluted[NUMBERS], plain[NUMBERS].mul([10, 1], axis=0))
    assert diluted.flag.tolist() == plain.flag.tolist()


def test_a_static_blend_matches_dense_algebra():
    table = record([("b", 400, 5), ("b", 400, 20)])
    standards, responses = table.dropna(subset="x"), table.y.to_numpy()[-2:]
    design = np.column_stack([np.ones(len(LEVELS)), LEVELS])
    (intercept, slope), [squares], *_ = np.linalg.lstsq(design, standards.y)
    x = (responses - intercept) / slope
    rows = np.column_stack([np.ones(2), x])
    dilutions = np.array([5, 20])
    covariance = squares / 13 * (np.eye(2) + rows @ np.linalg.inv(design.T @ design) @ rows.T) / slope**2
    covariance *= np.outer(dilutions, dilutions)
    weights = 1 / np.diag(covariance) / (1 / np.diag(covariance)).sum()
    estimate, sd = weights @ (x * dilutions), np.sqrt(weights @ covariance @ weights)
    margin = stats.t.ppf(0.95, 13) * sd
    found = fitted(table).unknowns(0.9)[NUMBERS].iloc[0]
    np.testing.assert_allclose(found, [estimate, sd, estimate - margin, estimate + margin], rtol=1e-8)


@pytest.mark.parametrize(("method", "records"), [("static", 150), ("sir", 40)])
def test_blended_intervals_cover_and_are_seldom_said_to_disagree(method, records):
    truths = np.linspace(200, 360, 5)
    portions = [(f"s{number}", truth, dilution) for number, truth in enumerate(truths) for dilution in (4, 5, 8)]
    tables = [fitted(record(portions, seed), method).unknowns(0.8) for seed in range(records)]
    # The five of one record share their curve, so only the records count as independent.
    assert np.mean([covered(table, truths) for table in tables]) == pytest.approx(0.8, abs=3.5 * 0.4 / records**0.5)
    assert np.mean([table.flag.str.contains("dilutions_disagree") for table in tables]) < 0.03


def test_a_portion_beyond_the_standards_gives_way_to_one_within_them():
    table = several().unknowns().set_index("sample")
    assert table.dilutions.to_dict() == {"a": "10", "b": "5 20", "c": "10", "d": "1"}
    assert table.n.tolist() == [1, 2, 1, 1]
    assert table.flag.tolist() == [""] * 4


def test_if_none_is_within_them_the_nearest_is_used_and_flagged():
    [row] = fitted(record([("c", 900, 2), ("c", 900, 8)])).unknowns().itertuples()
    assert (row.dilutions, row.flag) == ("8", "extrapolated")


@pytest.mark.parametrize("method", ["static", "nuts"])
def test_dilutions_that_disagree_are_flagged_even_if_one_is_out_of_range(method):
    portions = [
        ("apart", 400, 5),
        ("apart", 600, 10),
        ("hook", 120, 2),
        ("hook", 3000, 10),
        ("sound", 300, 4),
        ("sound", 300, 8),
    ]
    table = fitted(record(portions), method).unknowns()
    assert table.flag.str.contains("dilutions_disagree").tolist() == [True, True, False]


def test_a_label_that_comes_again_at_one_dilution_or_after_a_calibration_is_another_sample():
    curve = pd.DataFrame({"x": [0.0, 50, 100], "y": [5, 106, 204], "sample": ""})
    rows = [(1, "p", 2), (2, "p", 4), (3, "q", 2), (4, "q", 2), (6, "p", 8)]
    unknowns = pd.DataFrame(rows, columns=["time", "sample", "dilution"]).assign(y=80)
    data = dc.read(pd.concat([curve.assign(time=0), unknowns, curve.assign(time=5)]), dilution="dilution")
    assert dc.calibrate(data, LINE, "static").unknowns().dilutions.tolist() == ["2 4", "2", "2", "8"]


def test_on_a_logarithmic_axis_the_blend_is_geometric():
    x = np.repeat([1.0, 10, 100], 4)
    standards = pd.DataFrame({"x": x, "y": x * np.tile([0.9, 1 / 0.9], 6), "sample": ""})
    unknowns = pd.DataFrame({"y": [20, 5], "sample": "p", "dilution": [4, 20]})
    fit = fitted(pd.concat([standards, unknowns]), spec=dc.Spec.paper("linear", log_x=True, log_y=True))
    assert fit.unknowns().estimate[0] == pytest.approx(np.sqrt(80 * 100))


def test_the_draws_and_plots_are_for_the_original_sample():
    fit = several()
    table = fit.unknowns()
    posterior = fit.idata.posterior
    assert posterior.unknown.to_numpy().tolist() == ["a", "b", "c", "d"]
    np.testing.assert_allclose(posterior.x0.median(("chain", "draw")), table.estimate)
    np.testing.assert_allclose(posterior.x0.sel(unknown="c"), 10 * posterior.x0_diluted.sel(portion="c 1/10"))
    low, high = fit.plot_unknown("b").get_xlim()
    assert 380 < low < table.estimate[1] < high < 420
    assert fit.plot_unknowns().get_ylim()[1] > 900
    assert "c 1/10" in [label.get_text() for label in fit.plot_curve(unknown="c").get_legend().get_texts()]


def test_a_saved_fit_has_the_same_results_and_reads_new_dilutions(tmp_path):
    several().save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.unknowns(), several().unknowns())
    new = pd.DataFrame({"y": [165, 45], "sample": "e", "dilution": [5, 20]})
    assert loaded.predict(new).estimate.tolist() == pytest.approx([400], abs=6)


def test_a_portion_that_comes_later_does_not_change_a_reported_result_until_a_refit(tmp_path):
    updated = several().update(pd.DataFrame({"y": [165], "sample": "a", "dilution": [5]}), progress=False)
    updated.save(tmp_path / "fit.nc")
    table = dc.load(tmp_path / "fit.nc").unknowns()
    assert table.dilutions[table["sample"] == "a"].tolist() == ["5", "10"]
    assert table.estimate[1] == pytest.approx(several().unknowns().estimate[0])
    refitted = updated.update(pd.DataFrame({"y": [65], "sample": "f", "dilution": [1]}), refit=True, progress=False)
    assert refitted.unknowns().dilutions[0] == "5 10"


def test_several_instruments_each_blend_their_own_and_can_be_combined(tmp_path):
    portions = [("b", 400, 5), ("b", 400, 20), ("a", 400, 10)]
    fit = fitted(pd.concat([record(portions, seed).assign(instrument=f"i{seed}") for seed in (1, 2)]), "nuts")
    table = fit.unknowns()
    assert table.dilutions.tolist() == ["10", "10", "5 20", "5 20"]
    np.testing.assert_allclose(fit.idata.posterior.x0.median(("chain", "draw")), table.estimate)
    assert fit.combined().estimate.tolist() == pytest.approx([400, 400], abs=12)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dc.load(tmp_path / "fit.nc").unknowns(), table)


def test_a_track_of_several_dilutions_is_refused():
    with pytest.raises(dc.DataError, match='"b" is read at several dilutions, so it cannot be a track'):
        fitted(record([("b", 400, 5), ("b", 400, 20)]), "nuts", dc.Spec.paper("linear", track="constant"))


def test_carry_over_is_doubted_if_readings_were_left_out_of_the_sequence():
    fit = dc.calibrate(
        CASES / "injections.csv", dc.Spec.paper("linear", carry_over=True), reading={"skip_first": 1}, seed=1
    )
    assert said(fit, "reader left out 32 rows")


def test_of_portions_that_are_clipped_or_unread_the_one_that_says_most_is_used():
    labels = ["beyond", "beyond", "half read", "half read", "recovered", "recovered", "unread", "unread"]
    table = record(list(zip(labels, [9000, 9000, 50, 50, 900, 900, 50, 50], [2, 10, 1, 2, 2, 20, 2, 4], strict=True)))
    table["y"] = table.y.clip(upper=230).mask(table.index.isin([17, 21, 22]))
    found = fitted(table, "nuts", dc.Spec.paper("linear", y_ceiling=230)).unknowns()
    assert found[["dilutions", "flag"]].to_numpy().tolist() == [
        ["10", "clipped"],
        ["2", ""],
        ["20", ""],
        ["2", "no_reading"],
    ]
    # The ceiling is the response of 112.5.
    assert (found.lower[0], found.upper[0]) == (pytest.approx(1125, rel=0.03), np.inf)
