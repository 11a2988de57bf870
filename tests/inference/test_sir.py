import subprocess
import sys
import tracemalloc

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inference.sir.proposals import weigh
from dyncal_pymc.standardising.problem import prepare

from fixtures import dense
from fixtures.records import of_code, ragged


def algorithm_1(X, Y, noise_var, drift_var):
    """The paper's filter in its own matrices, with the missing transpose put back."""
    (r, d), log_likelihood, means, traces = X.shape, 0.0, [], []
    m, C, E, W = np.ones(d), 100 * np.eye(d), noise_var * np.eye(r), drift_var * np.linalg.inv(X.T @ X)
    for Y_t in Y:
        a, R = m, C + W
        f, Q = X @ a, X @ R @ X.T + E
        e = Y_t - f
        A = np.linalg.solve(Q, X @ R)
        m, C = a + A.T @ e, R - A.T @ Q @ A
        log_likelihood += -0.5 * (np.linalg.slogdet(2 * np.pi * Q)[1] + e @ np.linalg.solve(Q, e))
        means.append(m)
        traces.append(np.trace(Q))
    return log_likelihood, np.array(means), np.array(traces)


@pytest.mark.parametrize("balanced", [True, False])
def test_candidates_are_weighed_as_algorithm_1_weighs_them(balanced):
    data = dc.simulate(60, noise_var=1e-3, seed=1)
    paper, series = dense.Paper(data.table), prepare(data, dc.Spec.paper()).series
    if not balanced:
        vars(series)["parts"] = None
    noise_var = np.geomspace(1e-3, 1, 70)
    drift_var = noise_var * np.geomspace(1e3, 1e-6, 70)
    expected = [
        algorithm_1(paper.X[:5], paper.y.reshape(60, 5), *pair)[0] for pair in zip(noise_var, drift_var, strict=True)
    ]
    assert_allclose(weigh(series, noise_var, drift_var), expected, rtol=1e-6)


@pytest.mark.parametrize("rule", ["paper", "printed"])
@pytest.mark.slow
def test_the_papers_rules_are_algorithm_3_to_the_letter(rule):
    data = dc.Scenario(runs=12, noise_var=1e-3).simulate(1)
    fit = dc.calibrate(data, method="sir", x0_rule=rule, smooth=False, proposal="prior", draws=500, seed=1)
    x, Y = data.standards.x.to_numpy()[:5], data.standards.y.to_numpy().reshape(12, 5)
    z, middle = (x - x.mean()) / x.std(), Y.mean(axis=1)
    posterior, residuals, log_likelihoods = fit.idata.posterior.to_dataset().stack(n=["chain", "draw"]), [], []
    for noise_var, drift_var, x0 in zip(
        *(posterior[name].T.to_numpy() for name in ("noise_var", "drift_var", "x0")), strict=True
    ):
        log_likelihood, m, s = algorithm_1(np.column_stack([z, z**2 - 1]), Y - middle[:, None], noise_var, drift_var)
        square = m[:, 0] ** 2 - 4 * m[:, 1] * (middle - data.unknowns.y - m[:, 1])
        root = (np.sqrt(np.maximum(square, 0)) - m[:, 0]) / (2 * m[:, 1])
        residuals.append(
            ((x0 - x.mean()) / x.std() - root / (1 + s)) / np.sqrt((s if rule == "paper" else 1) / (1 + s))
        )
        log_likelihoods.append(log_likelihood)
    assert (stats.kstest(np.array(residuals), "norm").pvalue > 1e-6).all()
    assert np.ptp(np.log(fit.idata.sample_stats.weight.to_numpy().ravel()) - log_likelihoods) < 1e-5
    assert of_code(fit, "papers_rule")


@pytest.mark.parametrize("proposal", ["prior", "fitted"])
@pytest.mark.slow
def test_either_proposal_gives_the_posterior_that_quadrature_gives(proposal):
    data, paper = dc.read(ragged()), dense.Paper(ragged())
    fit = dc.calibrate(data, method="sir", proposal=proposal, candidates=50_000, draws=4000, seed=1)
    (nodes, weights), posterior = paper.grid(), fit.idata.posterior
    assert_allclose(
        [posterior.noise_var.mean(), posterior.drift_var.mean()], weights @ nodes * paper.y_sd**2, rtol=0.04
    )
    row = data.unknowns.iloc[2]
    expected, sd = paper.quantiles(row.time, row.y, row.n, [0.025, 0.5, 0.975])
    assert_allclose(fit.unknowns().loc[2, ["lower", "estimate", "upper"]].astype(float), expected, atol=0.2 * sd)


def test_the_default_keeps_the_prior_until_it_collapses_and_says_which_it_used():
    short = dc.calibrate(dc.Data.from_arrays([0, 2, 4, 6, 8], [0.1, 2.3, 3.9, 6.2, 7.9]), method="sir", seed=1)
    assert short.diagnostics["proposal"] == "prior"
    data = dc.simulate(2000, x0=np.nan, seed=1)
    collapsed, auto = (dc.calibrate(data, method="sir", proposal=name, seed=1) for name in ("prior", "auto"))
    assert collapsed.diagnostics["effective_size"] < 20
    assert of_code(collapsed, "poor_weights")
    assert auto.diagnostics["proposal"] == auto.idata.sample_stats.proposal == "fitted"
    assert auto.diagnostics["effective_size"] > 5000
    assert auto.diagnostics["pareto_k"] < 0.5
    assert "fitted proposal, 10,000 candidates, effective size" in repr(auto)


@pytest.mark.parametrize(
    ("runs", "drift_var", "bound"),
    [(30, 0, None), (3000, 0, None), (500, 1e-2, None), (200, 2e-5, 1e6), (200, 2e-5, 1e-6)],
)
def test_the_fitted_proposal_finds_posteriors_in_any_corner_of_the_prior(runs, drift_var, bound):
    data = dc.simulate(runs, drift_var=drift_var, coefficients=(0, 1, 0), x0=np.nan, seed=1)
    assert dc.calibrate(data, dc.Spec.paper(max_noise_var=bound), "sir", seed=1).diagnostics["effective_size"] > 2000


@pytest.mark.slow
def test_sir_covers_at_its_stated_rate_on_true_walks():
    scenarios = dc.Scenario.paper(drift="walk", noise_var=1e-4, drift_var=5e-6, shock_steps=0, runs=200)
    found = dc.study(scenarios, {"sir": {"method": "sir", "smooth": False, "draws": 250}}, replicates=25, workers=1)
    assert found.table().coverage.between(0.93, 0.97).all()


def test_memory_does_not_grow_as_candidates_times_runs():
    series, variances = prepare(dc.simulate(2000, seed=1), dc.Spec.paper()).series, np.full(20_000, 1e-3)
    weigh(series, variances[:1], variances[:1])
    tracemalloc.start()
    weigh(series, variances, variances)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 2000 / 100


def test_the_number_of_threads_changes_no_result(monkeypatch):
    tables = []
    for threads in "13":
        monkeypatch.setenv("DYNCAL_THREADS", threads)
        tables.append(dc.calibrate(dc.simulate(300, seed=1), method="sir", draws=200, seed=1).unknowns())
    assert_frame_equal(*tables, check_exact=True)


@pytest.mark.slow
def test_sir_and_the_static_methods_do_not_import_pymc():
    code = "import sys, dyncal_pymc as dc; d = dc.example('cadmium')"
    code += "; [dc.calibrate(d, method=m).idata for m in ('sir', 'static')]"
    code += "; print([name in sys.modules for name in ('numba', 'pymc', 'pytensor')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[True, False, False]"


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        (dc.Spec.paper(priors={"noise_var": pm.HalfNormal.dist()}), {"method": "sir"}, "priors built in"),
        (None, {"method": "sir", "x0_rule": "paper"}, "same standards in every run"),
        (dc.Spec.paper(branch="both"), {"method": "sir", "x0_rule": "printed"}, "one branch"),
        (None, {"x0_rule": "paper"}, 'option of method="sir"'),
        (None, {"method": "sir", "weights": "1/x"}, 'option of method="static"'),
        (None, {"method": "sir", "candidates": 10**10}, "memory"),
    ],
)
def test_what_sir_cannot_serve_is_refused(spec, options, words):
    with pytest.raises(dc.DataError, match=words):
        dc.calibrate(dc.read(ragged()), spec, **options)
