import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.records import NUMBERS, covered, of_code, ragged, real, with_unknowns

X = np.array([1.0, 2, 4, 7, 10])


def static(data, curve="linear", **options):
    data = dc.read(real(f"static/{data}.csv")) if isinstance(data, str) else data
    return dc.calibrate(data, dc.Spec.paper(curve), "static", **options)


def by_label(fit, prob=0.95):
    return fit.unknowns(prob).set_index("sample").assign(half=lambda table: (table.upper - table.lower) / 2)


@pytest.mark.parametrize(
    ("name", "curve", "certified"),
    [
        (
            "nist_pontius",
            "quadratic",
            [0.673565789473684e-3, 0.732059160401003e-6, -0.316081871345029e-14, 0.205177424076185e-3],
        ),
        ("nist_norris", "linear", [-0.262323073774029, 1.00211681802045, 0.884796396144373]),
    ],
)
def test_coefficients_match_nists_to_ten_digits(name, curve, certified):
    assert_allclose(static(name, curve).coefficients().iloc[0, :-1], certified, rtol=1e-10)


def test_investrs_published_answers():
    arsenic = by_label(static("investr_arsenic", interval="inversion")).loc["y3"]
    assert_allclose([arsenic.estimate, arsenic.lower, arsenic.upper], [2.931449, 2.536740, 3.325140], atol=5e-7)
    assert_allclose(by_label(static("investr_crystal")).sd["y5"], 2.211698, atol=5e-7)


def test_chemcals_published_answers():
    table = by_label(static("chemcal_massart97ex1"))
    assert_allclose(table.estimate[["y15", "y90"]], [6.09381, 43.93983], atol=5e-6)
    assert_allclose(table.half[["y15", "y90", "y90x5"]], [4.906751, 4.908053, 3.168489], atol=5e-7)
    assert_allclose(by_label(static("chemcal_din32645"), 0.99).half["y3500"], 0.07434, atol=5e-6)

    # The published example rounds each sd to two decimals, and each weight to three.
    sds = dc.read(real("static/chemcal_massart97ex3.csv")).standards.groupby("x").y.std().round(2)
    weighted = by_label(static("chemcal_massart97ex3", weights=(1 / sds**2).round(3).to_dict()))
    assert_allclose(weighted.estimate[["y15", "y90"]], [5.865367, 44.06025], atol=5e-6)


@pytest.mark.parametrize(
    ("interval", "sd", "limits"),
    [
        ("wald", 0.126782, [9.8100, 10.3427]),
        ("lundberg", 0.155448, [9.7540, 10.3987]),
        ("normal", 0.126782, [9.8279, 10.3248]),
    ],
)
def test_cadmium_has_the_reference_intervals(interval, sd, limits):
    fit = static(dc.example("cadmium"), "quadratic", interval=interval)
    row = fit.unknowns().iloc[0]
    assert_allclose([row.estimate, row.sd], [10.076356, sd], atol=1e-6)
    assert_allclose([row.lower, row.upper], limits, atol=1e-4)
    assert "posterior" not in fit.idata
    assert fit.warnings == []


@pytest.mark.parametrize("curve", ["linear", "quadratic", "cubic"])
def test_inversion_limits_are_where_the_prediction_band_meets_the_response(curve):
    data, degree = (
        dc.simulate(4, coefficients=(0, 0.012, -1e-5), seed=1),
        ["linear", "quadratic", "cubic"].index(curve) + 1,
    )
    table, standards = static(data, curve, interval="inversion").unknowns(0.9), data.standards
    coefficients, covariance = np.polyfit(standards.x, standards.y, degree, cov=True)
    variance = np.sum((np.polyval(coefficients, standards.x) - standards.y) ** 2) / (19 - degree)
    for limit, sign in ((table.lower, -1), (table.upper, 1)):
        rows = np.vander(limit, degree + 1)
        t = (rows @ coefficients - data.unknowns.y) / np.sqrt(variance + np.diag(rows @ covariance @ rows.T))
        assert_allclose(t, sign * stats.t.ppf(0.95, 19 - degree), rtol=1e-7)


def test_an_inversion_interval_with_no_end_says_so():
    fit = static(dc.Data.from_arrays([0, 1, 2, 3], [0, 2, 1, 4], [2]), interval="inversion")
    assert fit.unknowns()[["lower", "upper", "flag"]].iloc[0].tolist() == [-np.inf, np.inf, "unbounded"]
    assert of_code(fit, "unbounded")
    assert "inf" in repr(fit)


@pytest.mark.parametrize("interval", ["wald", "normal", "lundberg", "inversion"])
def test_no_degrees_of_freedom_gives_the_estimate_and_the_reason_for_no_interval(interval):
    fit = static(dc.Data.from_arrays([0, 1, 2], [0, 3, 8], [5.25]), "quadratic", interval=interval)
    row = fit.unknowns().iloc[0]
    assert_allclose(row.estimate, 1.5)
    assert row[["sd", "lower", "upper"]].isna().all()
    assert row.flag == "no_interval"
    assert of_code(fit, "no_interval")


def three_runs():
    Y = np.outer([1.0, 1.2, 1.5], X) + np.random.default_rng(0).normal(0, 0.02, (3, 5))
    return Y, with_unknowns(dc.Data.from_arrays(X, Y, time=[0, 10, 30]), [-5, 0, 2, 9, 25, 99], 6.0)


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({"window": "per_run"}, [[0], [0], [0], [1], [2], [2]]),
        ({"window": "per_run", "smooth": False}, [[0], [0], [0], [0], [1], [2]]),
        ({"smooth": False}, [[0], [0], [0], [0], [0, 1], [0, 1, 2]]),
    ],
)
def test_each_unknown_is_read_on_its_own_runs_as_if_they_stood_alone(options, runs):
    Y, data = three_runs()
    table = static(data, **options).unknowns()
    alone = [static(dc.Data.from_arrays(np.tile(X, len(own)), Y[own].ravel(), [6.0])).unknowns() for own in runs]
    assert_allclose(table[NUMBERS], pd.concat(alone)[NUMBERS], rtol=1e-9)
    # A pooled curve is wrong for runs whose gains differ so much.
    expected = ["uncalibrated"] * ("smooth" in options) + ["poor_fit"] * ("window" not in options)
    assert table.flag[0].split() == expected


def test_bracketing_interpolates_between_the_runs_on_either_side():
    Y, data = three_runs()
    lines = np.polyfit(X, Y.T, 1)
    slope, intercept = (np.interp(data.unknowns.time, [0, 10, 30], row) for row in lines)
    assert_allclose(static(data, window="bracketing").unknowns().estimate, (6 - intercept) / slope)
    assert of_code(static(data), "drift")


def test_the_run_column_overrides_the_nearest_run():
    table = three_runs()[1].table
    table["run"] = table.time.astype(str).where(table.x.notna(), "30")
    assert static(dc.read(table), window="per_run").unknowns().estimate.nunique() == 1


def test_a_run_too_short_for_a_curve_is_named():
    fit = static(dc.read(ragged()), "quadratic", window="per_run")
    assert of_code(fit, "short_runs")
    assert fit.unknowns().estimate.notna().all()


@pytest.mark.parametrize(("weights", "power"), [("1/x", 1), ("1/x2", 2), ("1/x²", 2)])
def test_weighted_fits_are_numpys(weights, power):
    data = three_runs()[1]
    x, y = data.standards.x, data.standards.y
    expected = np.polyfit(x, y, 1, w=x ** (-power / 2))[::-1]
    for given in (
        weights,
        {level: level**-power for level in X},
        data.table.x**-power,
        list(data.table.x.dropna() ** -power),
    ):
        assert_allclose(static(data, weights=given).coefficients().iloc[0, :2], expected)


@pytest.mark.parametrize(
    ("window", "weights"), [("per_run", None), ("bracketing", None), ("per_run", "1/x2"), ("bracketing", "1/x2")]
)
def test_classical_intervals_cover_when_their_assumptions_hold(window, weights):
    rng, runs = np.random.default_rng(1), 6000
    truth, time = rng.uniform(2, 9, runs), np.arange(runs) + rng.random(runs)

    def read(x):
        return x + 0.01 * rng.normal(size=x.shape) * (x if weights else 1)

    data = with_unknowns(dc.Data.from_arrays(X, read(np.tile(X, (runs, 1)))), time, read(truth))
    assert abs(covered(static(data, window=window, weights=weights).unknowns(), truth).mean() - 0.95) < 0.012


def test_static_flags_mean_what_the_others_do():
    responses = {"extrapolated": [-20], "fine": [137, 139], "no_reading": [np.nan], "no_root": [300]}
    responses |= {"replicates_disagree": [120, 150], "extrapolated near_vertex unbounded": [238]}
    labels = [name for name, readings in responses.items() for _ in readings]
    data = with_unknowns(dc.example("cadmium"), 1, np.concatenate(list(responses.values())), labels)
    table = by_label(static(data, "quadratic"))
    assert table.flag.to_dict() == {name: name for name in responses} | {"fine": ""}
    assert list(table.index[table.estimate.isna()]) == ["no_reading", "no_root"]


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        ({"branch": "both"}, {}, "one root"),
        ({"x0_prior": "learnt"}, {}, "no priors"),
        ({}, {"window": "bracketing", "smooth": False}, "cannot be limited to earlier standards"),
        ({}, {"weights": "1/z"}, "1/x"),
        ({}, {"weights": [1, 2]}, "each of the table's"),
        ({}, {"weights": {1: 1, 4: 1, 7: 1}}, "row 3: the weight is missing"),
    ],
)
def test_what_a_static_fit_cannot_serve_is_refused(spec, options, words):
    with pytest.raises(dc.DataError, match=words):
        dc.calibrate(dc.read(ragged()), dc.Spec.paper(**spec), "static", **options)


def test_a_static_fit_warns_of_noiseless_standards_and_of_an_unknown_far_from_the_only_run():
    assert of_code(static(dc.Data.from_arrays(X, 2 * X, [5])), "exact_fit")
    assert of_code(static(with_unknowns(dc.example("cadmium"), [1000], 137), "quadratic"), "single_run")
