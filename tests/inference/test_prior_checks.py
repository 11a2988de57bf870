"""The priors by themselves: their groups in idata, the records that they simulate, and what results owe to them."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inference.prior_checks.sensitivity import effects_of_prior, prior_sensitivity

from fixtures.instruments import LEVELS, fitted, fleet, record

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def paper():
    fit = fitted(record(1, 12).eval("y = 5000 + 1000 * y"), dc.Spec.paper("linear"))
    fit.add_prior(2000)
    return fit


@pytest.fixture(scope="module")
def adaptive():
    fit = fitted(record(1, 6, drift=(0.01, 0.01)).eval("y = 1000 * y"), draws=200)
    fit.add_prior(300)
    return fit


def varies_as(found, expected):
    """Log densities are kept up to a constant."""
    difference = np.asarray(found) - np.asarray(expected)
    assert np.ptp(np.asarray(expected)) > 0.1
    assert_allclose(difference, difference.flat[0], atol=1e-6)


def test_the_papers_prior_is_drawn_and_scored_in_the_users_units(paper):
    prior, posterior = paper.idata.prior, paper.idata.posterior
    for share in (prior.noise_var / paper.constants["max_noise_var"], prior.drift_var / prior.noise_var):
        assert stats.kstest(share.to_numpy().ravel(), "uniform").pvalue > 1e-4
    assert stats.kstest(prior.x0[0, :, 0], stats.norm(LEVELS.mean(), LEVELS.std()).cdf).pvalue > 1e-4
    varies_as(paper.idata.log_prior.drift_var, -np.log(posterior.noise_var))


def test_simulated_records_lie_about_the_fitted_curve_with_the_priors_noise_and_drift(paper):
    prior, simulated = paper.idata.prior, paper.idata.prior_predictive.y[0].to_numpy().reshape(-1, 12, len(LEVELS))
    design = np.vander(LEVELS, 2)
    leverage = np.diag(design @ np.linalg.inv(design.T @ design) @ design.T)
    noise, drift = (prior[name][0].to_numpy()[:, None, None] for name in ("noise_var", "drift_var"))
    sd = np.sqrt(noise + drift * np.arange(1, 13)[:, None] * leverage)
    assert_allclose(np.median(simulated, axis=(0, 1)), 5200 + 20 * LEVELS, atol=8)
    assert_allclose(((simulated - np.median(simulated, axis=(0, 1))) / sd).std(axis=0), 1, atol=0.08)


def test_the_log_prior_is_what_pymc_finds_with_the_fits_own_model(adaptive):
    model, log_prior = adaptive.model, adaptive.idata.log_prior
    lasting = [each for each in model.free_RVs if each.name in log_prior]
    assert {each.name for each in model.free_RVs} - set(log_prior) == {"noise_weight", "jump_scale"}
    chain = adaptive.idata.posterior.to_dataset().isel(chain=0)
    for variable in lasting:
        density = pm.logp(variable, variable, warn_rvs=False)
        evaluate = pytensor.function(lasting, density, mode="FAST_COMPILE", on_unused_input="ignore")
        draws = zip(*(chain[each.name].to_numpy() for each in lasting), strict=True)
        expected = np.array([evaluate(*draw) for draw in draws])
        varies_as(log_prior[variable.name][0] - log_prior[variable.name][0, 0], expected - expected[0])


@pytest.mark.parametrize("name", ["paper", "adaptive"])
def test_arviz_checks_the_priors(name, request):
    fit = request.getfixturevalue(name)
    az.plot_prior_posterior(fit.idata, var_names=["noise_var"])
    summary = az.psense_summary(fit.idata, var_names=["noise_var", "x0"])
    assert np.isfinite(summary[["prior", "likelihood"]]).all(axis=None)
    assert len(summary) == 1 + len(fit.unknowns())


def test_a_fits_model_is_the_one_that_was_sampled():
    data = dc.example("cadmium")
    fit = dc.calibrate(data, dc.Spec.paper(), method="joint", draws=100, seed=1)
    assert [each.name for each in fit.model.free_RVs] == ["noise_var", "drift_var", "x0"]
    assert_allclose(
        fit.model.rvs_to_values[fit.model["y"]].eval(),
        data.standards.y.tolist() + sorted(data.unknown_readings.y),
        atol=15,
    )
    with pytest.raises(dc.DataError, match="needs a posterior"):
        dc.calibrate(data, method="static").add_prior()


def test_each_of_several_instruments_has_its_prior_in_its_own_units():
    fit = fitted(fleet(1, 8, (1, 1), noise=(0.01, 0.01)), dc.Spec.paper("linear"), draws=100)
    medians = fit.add_prior(2000).prior.noise_var.median(["chain", "draw"])
    assert_allclose(medians.sel(instrument="B") / medians.sel(instrument="A"), 100, rtol=0.25)
    assert set(fit.idata.log_prior) == {
        f"{kind}_{name}_var" for kind in ("typical", "spread") for name in ("noise", "drift")
    }


def test_the_effects_of_a_prior_are_those_of_a_normal_model():
    """With the prior N(0, 1) to the power α, a reading of 2 ± 1 gives the posterior N(2 / (1 + α), 1 / (1 + α))."""
    draws = np.random.default_rng(0).normal(1, np.sqrt(0.5), (100_000, 1))
    found = effects_of_prior(draws, -(draws[:, 0] ** 2) / 2)
    assert_allclose(found["shift"], np.log(2) * 0.5 / np.sqrt(0.5), rtol=0.05)
    assert_allclose(found["width"], np.expm1(-np.log(2) / 4), rtol=0.15)
    assert found["sensitive"] == 1
    unrelated = np.random.default_rng(1).normal(size=(400, 101))
    assert effects_of_prior(unrelated[:, 1:], 2 * unrelated[:, 0])["sensitive"] == 0


def test_four_readings_leave_the_result_to_the_prior_and_seventy_do_not(paper, tmp_path):
    short = dc.calibrate(
        dc.Data.from_arrays([0, 1, 2, 3], [0.1, 0.95, 2.1, 2.95], [1.5]), dc.Spec.paper("linear"), seed=1
    )
    assert prior_sensitivity(short).sensitive.to_dict() == {"noise_var": 1, "drift_var": 0}
    assert "The results are sensitive to the prior of noise_var" in short.report(tmp_path / "r.html").read_text("utf-8")
    assert not prior_sensitivity(paper).sensitive.any()


@pytest.mark.parametrize("kind", ["prior", "posterior"])
def test_a_predictive_check_is_on_the_scale_of_the_data(adaptive, kind):
    curves, levels, _ = getattr(adaptive, f"plot_{kind}_predictive")().axes
    drawn = pd.DataFrame([np.interp(LEVELS, *line.get_data()) for line in curves.lines])
    assert_allclose(drawn.median(), 200 + 20 * LEVELS, atol=80)
    assert len(levels.collections[0].get_offsets()) == 36


def test_a_spec_shows_its_own_priors_by_their_parameters():
    assert repr(dc.Spec.paper(priors={"noise_var": pm.Gamma.dist(2, 4), "drift_var": np.exp})).count("Gamma(2, ") == 1
