import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inference import two_stages as second_stage

from fixtures import dense
from fixtures.records import NUMBERS, PAPER_CURVE, covered, ragged, real, said, warns, with_unknowns

pytestmark = pytest.mark.slow

PROBABILITIES = [0.025, 0.5, 0.975]
QUANTILES = ["lower", "estimate", "upper"]
QUICK = {"draws": 300, "tune": 200, "chains": 2}


@pytest.mark.parametrize("smooth", [True, False])
def test_quantiles_match_brute_force_quadrature_on_a_ragged_record(smooth):
    data, paper = dc.read(ragged()), dense.Paper(ragged())
    table = dc.calibrate(data, dc.Spec.paper(), smooth=smooth, draws=4000, seed=1).unknowns()
    for i, row in data.unknowns.iloc[0 if smooth else 1 :].iterrows():
        expected, sd = paper.quantiles(row.time, row.y, row.n, PROBABILITIES, smooth)
        assert_allclose(table.loc[i, QUANTILES].astype(float), expected, atol=0.2 * sd)


def test_variances_match_quadrature():
    paper = dense.Paper(ragged())
    nodes, weights = paper.grid()
    posterior = dc.calibrate(dc.read(ragged()), dc.Spec.paper(), draws=4000, seed=1).idata.posterior
    assert_allclose(
        [posterior.noise_var.mean(), posterior.drift_var.mean()], weights @ nodes * paper.y_sd**2, rtol=0.05
    )


def test_cadmium_gives_the_interval_that_quadrature_gives():
    fit = dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), draws=5000, seed=1)
    assert_allclose(fit.unknowns()[QUANTILES].iloc[0], [9.80, 10.08, 10.36], atol=0.02)
    assert fit.warnings == []


def test_the_mean_of_many_unknowns_carries_the_curves_shared_error():
    times = np.linspace(1, 6, 150)
    data = with_unknowns(dc.simulate(6, noise_var=1e-6, drift_var=5e-7, seed=1), times, 0.48)
    x0 = dc.calibrate(data, dc.Spec.paper(), draws=2000, seed=1).idata.posterior.x0

    paper = dense.Paper(data.table)
    nodes, weights = paper.grid()
    means, variances = [], []
    for noise_var, drift_var in nodes[weights > 1e-4]:
        curves, covariance = paper.curves(times, noise_var, drift_var)
        a, b, c = curves.reshape(-1, 3).T
        slope = np.sqrt(b**2 - 4 * c * (a - (0.48 - paper.y_mean) / paper.y_sd))
        root = (slope - b) / (2 * c)
        effect = (np.vander(root, 3, increasing=True) / slope[:, None]).ravel() / len(times)
        means.append(root.mean())
        variances.append(effect @ covariance @ effect + noise_var * np.mean(slope**-2) / len(times))
    weights = weights[weights > 1e-4]
    expected = paper.x_sd * np.sqrt(np.average(variances, weights=weights) + np.cov(means, aweights=weights, ddof=0))
    assert_allclose(x0.mean("unknown").std(), expected, rtol=0.05)
    assert expected > 3 * x0.std(["chain", "draw"]).mean() / np.sqrt(len(times))


def test_a_single_five_point_calibration_has_about_the_classical_interval_and_says_why_to_doubt_it():
    x, y = np.array([0, 2, 4, 6, 8]), np.array([0.1, 2.3, 3.9, 6.2, 7.9])
    with warns("few_degrees"):
        row = dc.calibrate(dc.Data.from_arrays(x, y, [5.0]), dc.Spec.paper("linear"), seed=1).unknowns().iloc[0]
    line = stats.linregress(x, y)
    root, s = (5 - line.intercept) / line.slope, line.stderr * np.sqrt(40)
    classical = 2 * stats.t.ppf(0.975, 3) * s / line.slope * np.sqrt(1 + 1 / 5 + (root - 4) ** 2 / 40)
    assert 0.7 < (row.upper - row.lower) / classical < 2


def test_standards_stamped_a_minute_apart_give_about_the_same_result():
    table = dc.simulate(30, seed=1).table
    table = table.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(6 * table.time, unit="h"))
    stamped = table.assign(time=table.time + pd.to_timedelta(table.index % 6, unit="min"))
    together, apart = (
        dc.calibrate(dc.read(t), dc.Spec.paper(), draws=4000, seed=1).unknowns() for t in (table, stamped)
    )
    assert ((together[NUMBERS] - apart[NUMBERS]).abs().max(axis=1) < 0.2 * together.sd).all()


@pytest.mark.parametrize("method", ["nuts", "joint"])
@pytest.mark.parametrize(("x_unit", "x_zero", "y_unit", "y_zero"), [(1e-6, 0, 1e6, 0), (1, 273.15, 1e-8, 1e-4)])
def test_changing_units_changes_no_result(method, x_unit, x_zero, y_unit, y_zero):
    table = ragged()
    changed = table.assign(time=60 * table.time, x=table.x * x_unit + x_zero, y=table.y * y_unit + y_zero)
    before, after = (
        dc.calibrate(dc.read(t), dc.Spec.paper(), method=method, seed=1, **QUICK) for t in (table, changed)
    )
    assert_allclose((after.unknowns()[QUANTILES] - x_zero) / x_unit, before.unknowns()[QUANTILES], rtol=1e-9)
    for name in ("noise_var", "drift_var"):
        assert_allclose(after.idata.posterior[name] / y_unit**2, before.idata.posterior[name], rtol=1e-9)


@pytest.mark.parametrize("method", ["nuts", "joint"])
def test_the_order_of_rows_changes_no_result(method):
    tables = ragged(), ragged().sample(frac=1, random_state=0)
    assert_frame_equal(
        *(dc.calibrate(dc.read(t), dc.Spec.paper(), method=method, seed=1, **QUICK).unknowns() for t in tables),
        check_exact=True,
    )


def test_the_seed_decides_the_result_and_the_number_of_cores_does_not(monkeypatch):
    data = dc.simulate(50, seed=1)
    first = dc.calibrate(data, dc.Spec.paper(), **QUICK)
    monkeypatch.setenv("DYNCAL_THREADS", "3")
    assert_frame_equal(
        dc.calibrate(data, dc.Spec.paper(), **first.options).unknowns(), first.unknowns(), check_exact=True
    )
    assert not dc.calibrate(data, dc.Spec.paper(), **QUICK).unknowns().equals(first.unknowns())


@pytest.mark.parametrize("smooth", [True, False])
def test_intervals_cover_at_their_stated_rate(smooth):
    hits = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        data = dc.simulate(150, x0=rng.uniform(5, 95, 150), drift_var=1e-4 * rng.uniform(0, 0.3), seed=rng)
        hits.extend(
            covered(dc.calibrate(data, dc.Spec.paper(), smooth=smooth, seed=seed, **QUICK).unknowns(), data.true_x0)
        )
    assert 0.93 < np.mean(hits) < 0.97


def like_unknowns():
    options = {"standards": [20, 90, 100], "coefficients": PAPER_CURVE, "noise_var": 1e-3, "drift_var": 5e-7}
    return [dc.simulate(1000, seed=seed, **options) for seed in range(10)]


def test_a_thousand_like_unknowns_do_not_bend_the_curve():
    records, x, ideal = like_unknowns(), np.linspace(10, 75, 1301), []
    for data in records:
        signal = data.true_coefficients @ np.vander(x, 3, increasing=True).T
        mass = stats.norm.pdf(data.unknowns.y.to_numpy()[:, None], signal, 1e-3**0.5) * stats.norm.pdf(x, 70, 35.6)
        ideal.extend(x[(mass.cumsum(axis=1) < mass.sum(axis=1, keepdims=True) / 2).sum(axis=1)])
    table = pd.concat(dc.calibrate(data, dc.Spec.paper(), seed=1, **QUICK).unknowns() for data in records)
    # The ideal knows the true curve. The joint fit lies about 9 above it.
    assert abs(table.estimate.mean() - np.mean(ideal)) < 0.4
    assert 0.93 < covered(table, 40).mean() < 0.97


def test_a_learnt_prior_pools_like_unknowns_without_bias():
    spec = dc.Spec.paper(x0_prior="learnt")
    table = pd.concat(dc.calibrate(data, spec, seed=1, **QUICK).unknowns() for data in like_unknowns()[:4])
    assert abs(table.estimate.mean() - 40) < 0.7
    # Half the sd of one reading.
    assert table.sd.mean() < 1.7


@pytest.mark.parametrize(
    ("curve", "coefficients"),
    [
        ("linear", (2, -0.01)),
        ("quadratic", (2, -0.02, 5e-5)),
        ("cubic", (0, 0.005, 2e-4, -1.2e-6)),
        ("cubic", (0, -0.02, 2e-4, -1.2e-6)),
    ],
)
def test_every_curve_rising_or_falling_finds_the_truth(curve, coefficients):
    data = dc.simulate(
        40,
        standards=range(0, 101, 20),
        coefficients=coefficients,
        noise_var=1e-6,
        drift_var=2e-7,
        x0=np.linspace(8, 92, 40),
        seed=1,
    )
    table = dc.calibrate(data, dc.Spec.paper(curve), seed=1).unknowns()
    assert (abs(table.estimate - data.true_x0) < 4.5 * table.sd).all()
    assert table.sd.max() < 0.3
    assert (table.flag == "").all()


def test_a_prior_in_the_users_units_weighs_as_normal_theory_says():
    wide = dc.calibrate(dc.example("cadmium"), dc.Spec.paper(x0_prior=(0, 1e4)), seed=1).unknowns().iloc[0]
    tight = dc.calibrate(dc.example("cadmium"), dc.Spec.paper(x0_prior=(10.0, 0.001)), seed=1).unknowns().iloc[0]
    assert abs(wide.estimate - 10.076) < 0.02
    assert_allclose([tight.estimate, tight.sd], [10.0, 0.001], atol=1e-4)


def test_a_record_too_large_for_memory_keeps_fewer_draws_and_says_so(monkeypatch):
    monkeypatch.setattr(second_stage, "MOST_VALUES", 20_000)
    fit = dc.calibrate(dc.simulate(20, seed=1), dc.Spec.paper(), seed=1)
    assert said(fit, "have 1,000 draws each instead of 4,000")
    assert fit.idata.posterior.sizes["draw"] == fit.idata.sample_stats.sizes["draw"] == 250


def test_a_dynamic_line_finds_a_left_out_gas_with_less_error_than_a_pooled_one():
    table = dc.read(real("icos_pco2_ppm.csv")).standards.drop(columns="run")
    left_out = table.x == 228.4
    fit = dc.calibrate(dc.read(table.assign(x=table.x.mask(left_out))), dc.Spec.paper("linear"), seed=1)
    slope, intercept = np.polyfit(table.x[~left_out], table.y[~left_out], 1)
    errors = [
        np.sqrt(np.mean((x - 228.4) ** 2)) for x in (fit.unknowns().estimate, (table.y[left_out] - intercept) / slope)
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    "options",
    [{"method": "gibbs"}, {"draws": 0}, {"chains": 1.5}, {"seed": -1}, {"target_accept": 2}, {"smooth": "no"}],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(dc.DataError, match=next(iter(options))):
        dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), **options)
