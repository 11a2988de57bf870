import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures import dense
from fixtures.records import PAPER_CURVE, ragged, warns, with_unknowns

pytestmark = pytest.mark.slow

QUIET = {"progressbar": False, "random_seed": 1}


def test_the_likelihood_is_the_papers_in_the_users_units():
    paper, model = dense.Paper(ragged()), dc.build_model(dc.read(ragged()), dc.Spec.paper(), joint=False)
    logp = model.compile_logp(model.observed_RVs)
    noise_var, drift_var = paper.bound / 2, paper.bound / 4
    scaled = stats.multivariate_normal(paper.X.sum(axis=1), paper.total(noise_var, drift_var)).logpdf(paper.y)
    assert_allclose(logp(model.initial_point()), scaled - len(paper.y) * np.log(paper.y_sd), rtol=1e-7)
    assert_allclose(model["max_noise_var"].get_value(), paper.bound * paper.y_sd**2, rtol=1e-7)
    assert [variable.name for variable in model.free_RVs] == ["noise_var", "drift_var"]


@pytest.mark.parametrize(("sampler", "unit"), [(None, 1.0), ("pymc", 1e-9)])
def test_pymc_samples_the_model_unaided_in_any_units(sampler, unit):
    table = dc.example("cadmium").table
    with dc.build_model(dc.read(table.assign(x=table.x * unit, y=table.y * unit)), dc.Spec.paper()):
        trace = pm.sample(chains=2, cores=1, nuts_sampler=sampler, **QUIET)
        predicted = pm.sample_posterior_predictive(trace, **QUIET).posterior_predictive.y
    assert trace.posterior.x0.dims == ("chain", "draw", "unknown")
    assert abs(trace.posterior.x0.median() / unit - 10.076) < 0.04
    assert 6 < trace.posterior.noise_var.median() / unit**2 < 10
    assert predicted.sizes["reading"] == 26
    # A new record from the same instrument has the same noise.
    blanks = predicted.sel(reading=range(5))
    assert_allclose(blanks.var("reading", ddof=1).mean(), trace.posterior.noise_var.mean(), rtol=0.15)


def test_prior_draws_follow_the_stated_priors():
    data = dc.read(ragged())
    with dc.build_model(data, dc.Spec.paper("linear", max_noise_var=4.0)):
        drawn = pm.sample_prior_predictive(3000, random_seed=1)
    prior, x = drawn.prior, data.standards.x
    for uniform in (
        prior.noise_var / 4,
        prior.drift_var / prior.noise_var,
        stats.norm.cdf(prior.x0, x.mean(), x.std(ddof=0)),
    ):
        assert stats.kstest(np.ravel(uniform), "uniform").pvalue > 1e-5
    assert list(prior.unknown) == ["before", "during", "twice", "after"]
    assert drawn.prior_predictive.y.sizes["reading"] == len(data.table)


def test_any_prior_can_be_replaced():
    priors = {
        "noise_var": pm.Gamma.dist(mu=50, sigma=0.5),
        "drift_var": lambda name: pm.Deterministic(name, pm.HalfNormal("drift_sd", 0.1) ** 2),
        "x0": pm.Uniform.dist(10.5, 12),
    }
    fit = dc.calibrate(dc.example("cadmium"), dc.Spec.paper(priors={"noise_var": priors["noise_var"]}), seed=1)
    assert abs(fit.idata.posterior.noise_var.mean() - 50) < 0.3
    with dc.build_model(dc.example("cadmium"), dc.Spec.paper(priors=priors)) as model:
        trace = pm.sample(300, tune=300, chains=1, nuts_sampler="pymc", **QUIET)
    assert [variable.name for variable in model.free_RVs] == ["noise_var", "drift_sd", "x0"]
    assert 10.5 < trace.posterior.x0.min() < trace.posterior.x0.median() < 11

    posterior = dc.calibrate(dc.example("cadmium"), dc.Spec.paper(priors=priors), "joint", seed=1).idata.posterior
    assert 10.5 < posterior.x0.min() < posterior.x0.median() < 11
    assert_allclose(posterior.drift_var, posterior.drift_sd**2)


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"noise_var": 3.0}, "must be a PyMC distribution"),
        ({"noise_var": lambda name: pm.HalfNormal("other")}, "of the name that it is given"),
        ({"x0": pm.Normal.dist()}, 'Use method="joint"'),
        ({"drift_var": pm.Poisson.dist(3)}, "discrete"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused(priors, words):
    with pytest.raises(dc.DataError, match=words):
        dc.calibrate(dc.example("cadmium"), dc.Spec.paper(priors=priors))


def test_many_like_unknowns_bring_a_warning_and_few_do_not(recwarn):
    options = {"standards": [20, 90, 100], "coefficients": PAPER_CURVE, "noise_var": 1e-3, "drift_var": 5e-7, "seed": 1}
    dc.build_model(dc.simulate(1000, **options), dc.Spec.paper(branch="increasing"))
    assert "pull the curve" in str(recwarn.pop(dc.CalibrationWarning).message)
    dc.build_model(dc.simulate(100, seed=1), dc.Spec.paper())
    assert not [warning for warning in recwarn if warning.category is dc.CalibrationWarning]


def test_a_response_with_no_root_is_left_out_with_a_warning():
    with warns("no_root"):
        model = dc.build_model(with_unknowns(dc.example("cadmium"), 1, [137, 400], ["fine", "lost"]), dc.Spec.paper())
    assert list(model.coords["unknown"]) == ["fine"]


def test_the_joint_model_takes_a_run_window():
    data = dc.simulate(20, seed=1)
    model = dc.build_model(data, dc.Spec.paper(run_effects=True, run_window=0.5))
    assert len(model.coords["unknown"]) == len(data.unknowns)
    assert "run_sd" in model.named_vars


def test_the_papers_model_shows_its_variables_and_three_named_inputs():
    model = dc.build_model(dc.example("cadmium"), dc.Spec.paper())
    inputs = ["max_noise_var", "x0_prior_mean", "x0_prior_sd"]
    assert sorted(model.named_vars) == sorted(["noise_var", "drift_var", "x0", "y", *inputs])
    printed = [" ".join(line.split()) for line in model.str_repr().splitlines()]
    assert any(line.startswith("noise_var ~ Uniform(0, ") for line in printed)
    assert "max_noise_var --> noise_var" in pm.model_to_mermaid(model)
    assert "drift_var ~ Uniform(0, noise_var)" in printed
    assert len(printed) <= 7
