import numpy as np
import pytest

import dyncal_pymc as dc
from dyncal_pymc.diagnostics.convergence import judge_chains

from fixtures.records import PAPER_CURVE, of_code, ragged, real, with_unknowns

pytestmark = pytest.mark.slow


def test_clean_simulated_records_warn_of_nothing():
    fits = [
        dc.calibrate(dc.simulate(runs, seed=seed), dc.Spec.paper(), seed=seed)
        for seed, runs in enumerate([5, 10, 30, 100, 300] * 2)
    ]
    # Each of several checks has a false-alarm rate of one in a thousand.
    assert sum(bool(fit.warnings) for fit in fits) <= 1, [fit.warnings for fit in fits]


@pytest.mark.parametrize(
    ("name", "curve", "code"),
    [
        ("icos_pco2_mv.csv", "quadratic", "lack_of_fit"),
        ("compass_seal_nox.csv", "quadratic", "drift_bound"),
        ("compass_gc_ch4.csv", "linear", "outliers"),
    ],
)
def test_real_records_get_the_warnings_that_they_deserve(name, curve, code):
    assert of_code(dc.calibrate(dc.read(real(name)), dc.Spec.paper(curve), seed=1), code)


def test_an_outlier_is_named_by_row_and_the_warning_is_raised_from_the_users_line():
    table = dc.simulate(20, seed=1).table
    table.loc[[14, 61], "y"] += [0.1, -3.0]
    with pytest.warns(dc.CalibrationWarning) as raised:
        fit = dc.calibrate(dc.read(table), dc.Spec.paper(), seed=1)
    assert [str(warning.message) for warning in raised] == fit.warnings
    assert raised[0].filename == __file__
    [warning] = of_code(fit, "outliers")
    assert warning.index("row 61") < warning.index("row 14")


def test_too_low_a_degree_is_lack_of_fit_and_nothing_else():
    [finding] = dc.calibrate(dc.simulate(30, seed=1), dc.Spec.paper("linear"), seed=1).findings
    assert finding.code == "lack_of_fit"
    assert "--curve quadratic" in finding.text


def test_following_the_advice_on_the_drifts_bound_ends_the_warning():
    data = dc.simulate(60, noise_var=1e-6, drift_var=2e-5, seed=1)
    [warning] = dc.calibrate(data, dc.Spec.paper(), seed=1).warnings
    assert "--model adaptive" in warning
    assert not of_code(dc.calibrate(data, dc.Spec.adaptive("quadratic"), seed=1), "drift_bound")


def test_too_low_a_bound_on_the_noise_is_named():
    fit = dc.calibrate(dc.simulate(30, seed=1), dc.Spec.paper(max_noise_var=3e-5), seed=1)
    assert of_code(fit, "noise_bound")


def test_noise_that_grows_with_the_signal_is_named():
    x = np.array([1, 5, 20, 50, 100])
    data = dc.Data.from_arrays(x, x * np.random.default_rng(1).normal(1, 0.01, (40, 5)))
    assert of_code(dc.calibrate(data, dc.Spec.paper("linear"), seed=1), "uneven_noise")


def test_a_curve_that_turns_among_the_standards_is_named_until_the_user_chooses_a_side():
    data = dc.simulate(
        20, standards=[20, 60, 90, 100], coefficients=PAPER_CURVE, drift_var=1e-6, x0=70, noise_var=2e-6, seed=1
    )
    fits = [dc.calibrate(data, dc.Spec.paper(branch=branch), seed=1) for branch in ("auto", "decreasing", "both")]
    assert [bool(of_code(fit, "turning_curve")) for fit in fits] == [True, False, False]
    assert [set(fit.unknowns().flag) for fit in fits] == [{"ambiguous"}, {""}, {"ambiguous"}]
    assert [round(fit.unknowns().estimate.mean(), -1) for fit in fits[:2]] == [70, 90]
    assert (fits[2].unknowns().lower < 73).all()
    assert (fits[2].unknowns().upper > 86).all()


def sampler_warnings(*arguments):
    return [finding.code for finding in judge_chains(*arguments).warnings]


def test_each_fault_of_a_sampler_is_named_and_good_chains_pass():
    rng, calm = np.random.default_rng(0), {"diverging": np.zeros((4, 1000), dtype=bool)}
    good = rng.normal(size=(4, 1000))
    assert sampler_warnings({"a": good, "b": rng.normal(size=(4, 1000, 300))}, calm, 0.8) == []
    assert sampler_warnings({"a": good[:1]}, calm, 0.8) == []
    assert "r_hat" in sampler_warnings({"a": good + np.arange(4)[:, None]}, calm, 0.8)
    assert "effective_size" in sampler_warnings({"a": good[:, :50]}, calm, 0.8)
    assert sampler_warnings({"a": good}, {"diverging": np.eye(4, 1000, dtype=bool)}, 0.8) == ["divergences"]


@pytest.mark.parametrize(("method", "x0_prior"), [("nuts", "standard"), ("nuts", "learnt"), ("joint", "standard")])
def test_each_flag_marks_its_own_case(method, x0_prior):
    # The cadmium curve peaks at 235.8, where its predictive sd is about 6.
    responses = {"extrapolated": [-20], "fine": [137, 139], "no_reading": [np.nan], "no_root": [300]}
    responses |= {"replicates_disagree": [120, 150], "near_vertex": [238]}
    labels = [name for name, readings in responses.items() for _ in readings]
    data = with_unknowns(dc.example("cadmium"), 1, np.concatenate(list(responses.values())), labels)
    fit = dc.calibrate(data, dc.Spec.paper(x0_prior=x0_prior), method, seed=1)
    table = fit.unknowns().set_index("sample")
    expected = {name: name for name in responses} | {"fine": "", "near_vertex": "extrapolated near_vertex"}
    # In a joint fit the reading at the vertex pulls the curve, which puts every value in doubt.
    assert table.flag.str.contains("poor_fit").any() == bool(of_code(fit, "curve_pulled")) == (method == "joint")
    assert table.flag.str.replace("poor_fit", "").str.strip().to_dict() == expected
    assert list(table.index[table.estimate.isna()]) == ["no_reading", "no_root"]
    assert of_code(fit, "no_root")
    assert fit.idata.posterior.x0.sel(unknown="no_root").isnull().all()


def test_a_filtered_unknown_before_any_standard_is_flagged_and_learns_nothing_from_them():
    table = dc.calibrate(dc.read(ragged()), dc.Spec.paper(), smooth=False, seed=1).unknowns()
    assert list(table.flag) == ["uncalibrated", "", "", ""]
    assert table.sd[0] > 5 * table.sd[1:].max()
