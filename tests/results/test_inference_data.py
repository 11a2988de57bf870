import arviz as az
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import dyncal_pymc as dc
from dyncal_pymc.results import inference_data
from dyncal_pymc.statespace.predictive import log_density

from fixtures import dense
from fixtures.instruments import fitted, record
from fixtures.records import ragged

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("df", [1.0, 1.3, 4.0, 30.0, 200.0])
def test_a_readings_own_weight_is_integrated_out_as_quadrature_does(df):
    residual = np.array([0.0, 1.0, 3.0, 8.0, 40.0, 1e4])
    assert_allclose(
        log_density(residual, np.zeros(6), np.full(6, 4.0), df), stats.t.logpdf(residual, df, 0, 2), atol=1e-4
    )
    noise = np.linspace(-80, 80, 160_001)
    expected = integrate.trapezoid(stats.t.pdf(noise, df) * stats.norm.pdf(residual[:5, None] - noise, 0, 3), noise)
    assert_allclose(log_density(residual[:5], np.full(5, 9.0), np.ones(5), df), np.log(expected), atol=1e-4)


def test_pointwise_likelihoods_are_the_dense_gaussians_conditionals_in_the_users_units():
    fit = dc.calibrate(dc.read(ragged()), dc.Spec.paper(), seed=1)
    paper, draw = dense.Paper(fit.data.standards), fit.idata.posterior.isel(chain=1, draw=7)
    precision = np.linalg.inv(paper.total(*(float(draw[name]) / paper.y_sd**2 for name in ("noise_var", "drift_var"))))
    sd = paper.y_sd / np.sqrt(np.diag(precision))
    residual = paper.y_sd * precision @ (paper.y - paper.X.sum(axis=1)) / np.diag(precision)
    assert_allclose(fit.idata.log_likelihood.y[1, 7], stats.norm.logpdf(residual, 0, sd), atol=1e-5)


def evidence(paper, rows):
    """log p(these standards), by quadrature over the prior."""
    noises, logs = paper.bound * np.exp(-8 * (np.arange(60) + 0.5) / 60), []
    for noise, ratio in ((noise, ratio) for noise in noises for ratio in (np.arange(12) + 0.5) / 12):
        total, miss = paper.total(noise, noise * ratio)[np.ix_(rows, rows)], (paper.y - paper.X.sum(axis=1))[rows]
        logs.append(
            np.log(noise) - 0.5 * (np.linalg.slogdet(2 * np.pi * total)[1] + miss @ np.linalg.solve(total, miss))
        )
    return special.logsumexp(logs) - len(rows) * np.log(paper.y_sd)


def test_loo_equals_refitting_without_each_reading():
    fit = dc.calibrate(dc.read(ragged()), dc.Spec.paper(), draws=16_000, seed=1)
    paper, rows = dense.Paper(fit.data.standards), np.arange(18)
    refits = evidence(paper, rows) - np.array([evidence(paper, np.delete(rows, i)) for i in rows])
    assert_allclose(az.loo(fit.idata, pointwise=True).elpd_i, refits, atol=0.06)


def test_loo_under_students_noise_equals_a_refit_for_an_outlier():
    table = record(1, 30, df=2)
    table.loc[31, "y"] += 0.3
    fit = fitted(table, draws=2000)
    # With the reading's sd stated as boundless, the same prior meets the other readings alone.
    without = fitted(
        table.assign(y_sd=np.where(table.index == 31, 1e3, np.nan)),
        dc.Spec.adaptive("linear", **fit.constants),
        draws=2000,
    )
    posterior = without.idata.posterior
    signal = np.polyval(
        fit.constants["signal"][::-1], (50 - fit.constants["x_scaling"][0]) / fit.constants["x_scaling"][1]
    )
    scale = np.sqrt(posterior.noise_var + (posterior.noise_growth * signal * fit.constants["y_scaling"][1]) ** 2)
    curve = posterior.coefficients.sel(time=4).to_numpy() @ [1, 50]
    refit = np.log(stats.t.pdf(table.y[31], posterior.noise_df, curve, scale).mean())
    assert_allclose(az.loo(fit.idata, pointwise=True).elpd_i.sel(reading=31), refit, atol=0.25)


def test_forecast_scores_use_only_earlier_runs():
    data = dc.simulate(8, seed=1)
    scores = dc.calibrate(data, dc.Spec.paper(), seed=1).forecast_scores(runs=2)
    assert list(scores.time.unique()) == [5, 8]
    paper = dense.Paper(data.standards.query("time < 5"))
    (nodes, weights), rows = paper.grid(), paper.X[:5]
    densities = []
    for noise_var, drift_var in nodes:
        mean, covariance = paper.curves([5], noise_var, drift_var)
        sd = np.sqrt(np.diag(rows @ covariance @ rows.T) + noise_var)
        densities.append(stats.norm.pdf(scores.y[:5], paper.y_mean + paper.y_sd * rows @ mean, paper.y_sd * sd))
    assert_allclose(scores.score[:5], np.log(weights @ densities), atol=0.12)


@pytest.mark.parametrize(
    ("method", "spec"),
    [
        ("nuts", dc.Spec.paper()),
        ("sir", dc.Spec.paper()),
        ("joint", dc.Spec.paper()),
        ("nuts", dc.Spec.adaptive("quadratic")),
    ],
)
def test_arviz_takes_idata_as_it_is(method, spec):
    table = pd.concat([ragged(), pd.DataFrame({"time": [1.0], "y": [99.0], "sample": ["lost"]})], ignore_index=True)
    table["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table.time, unit="D")
    idata = dc.calibrate(dc.read(table), spec, method, draws=200, seed=1).idata
    assert "x0[twice]" in az.summary(idata).index
    assert np.isfinite(az.loo(idata).elpd)
    assert 0.3 < az.loo_pit(idata).y.mean() < 0.7
    assert len(az.compare({"one": idata, "other": idata})) == 2
    some = {"var_names": ["noise_var", "x0"]} if spec.outliers else {}
    az.plot_trace(idata, **some)
    az.plot_rank(idata, **some)
    az.plot_ppc_dist(idata, num_samples=5)
    az.plot_loo_pit(idata)
    if method != "sir":
        az.plot_energy(idata)
    assert len(pyplot.get_fignums()) >= 4
    pyplot.close("all")


def test_left_out_predictions_are_calibrated_and_a_large_record_gets_them_by_one_call(monkeypatch):
    monkeypatch.setattr(inference_data, "MOST_POINTWISE", 1000)
    fit = dc.calibrate(dc.simulate(150, seed=1), dc.Spec.paper(), draws=250, seed=1)
    assert "log_likelihood" not in fit.idata.children
    assert stats.kstest(az.loo_pit(fit.add_pointwise()).y, "uniform").pvalue > 1e-4
    assert abs(fit.residuals().residual.std() - 1) < 0.08
