"""The three samplers, JAX, and fits under unusual settings."""

import json
from importlib.util import find_spec

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import dyncal_pymc as dc
from dyncal_pymc.inference.nuts_run import NutsSettings, Target
from dyncal_pymc.inference.samplers import sampler_for
from dyncal_pymc.pymc_model.model_inputs import first_stage_inputs
from dyncal_pymc.standardising.problem import prepare

from fixtures.instruments import record
from fixtures.processes import run_python

pytestmark = pytest.mark.slow

DATA = dc.simulate(8, seed=2)
PUBLIC = ["nutpie", "pymc"]
SAMPLERS = ["auto", *PUBLIC]
slow = pytest.mark.slow


def assert_same_posterior(one, other):
    """Each variable's mean, to five of their Monte Carlo errors."""
    assert {name: draws.shape for name, draws in one.idata.posterior.items()} == {
        name: draws.shape for name, draws in other.idata.posterior.items()
    }
    assert set(one.idata.sample_stats) == set(other.idata.sample_stats)
    for name in one.idata.posterior:
        if name not in ("coefficients", "curve"):
            pair = [fit.idata.posterior[name] for fit in (one, other)]
            error = np.hypot(*(az.mcse(draws) for draws in pair))
            assert (abs(pair[0].mean(("chain", "draw")) - pair[1].mean(("chain", "draw"))) <= 5 * error).all(), name


@pytest.mark.parametrize("sampler", PUBLIC)
@pytest.mark.parametrize(
    ("data", "spec", "method"),
    [
        pytest.param(DATA, dc.Spec.paper(), "nuts", id="paper"),
        pytest.param(dc.example("cadmium"), dc.Spec.paper(), "joint", id="joint", marks=slow),
        pytest.param(dc.read(record(1, 6)), dc.Spec.paper("linear", outliers=True), "nuts", id="outliers", marks=slow),
    ],
)
def test_the_samplers_agree(sampler, data, spec, method):
    options = {"draws": 600, "tune": 400, "chains": 2, "seed": 1}
    fit = dc.calibrate(data, spec, method, sampler=sampler, **options)
    assert fit.options["sampler"] == sampler
    assert_same_posterior(fit, dc.calibrate(data, spec, method, **options))


def test_a_sampler_that_does_not_exist_is_refused():
    with pytest.raises(dc.DataError, match="Choose from auto, nutpie, pymc"):
        dc.calibrate(DATA, dc.Spec.paper(), sampler="stan")


@slow
@pytest.mark.skipif(not find_spec("numpyro"), reason="It needs the extra jax, which make test-install tries.")
def test_numpyro_samples_the_model_through_the_same_filter():
    code = """if True:
        import arviz as az, dyncal_pymc as dc, json, pymc as pm
        with dc.build_model(dc.simulate(8, seed=2), dc.Spec.paper(), joint=False):
            idata = pm.sample(500, tune=300, chains=2, nuts_sampler="numpyro", random_seed=1, progressbar=False)
        draws = idata.posterior["noise_var"]
        print(json.dumps([float(draws.mean()), float(az.mcse(draws))]))
    """
    mean, error = json.loads(run_python("-c", code).stdout)
    expected = dc.calibrate(DATA, dc.Spec.paper(), seed=1).idata.posterior["noise_var"]
    assert abs(mean - expected.mean()) < 5 * np.hypot(error, az.mcse(expected))


# The library is imported first, as if it had only renamed this.
REMOVING = """
import nutpie
del nutpie._lib.LogpFunc
"""
FIT = """
import json, dyncal_pymc as dc
data = dc.read(dc.simulate(5, seed=2).table.iloc[1:])
fit = dc.calibrate(data, dc.Spec.paper(), draws=100, tune=100, chains=2, seed=1)
print(json.dumps(fit.unknowns().estimate.tolist()))
"""


def assert_fits_elsewhere(before="", **environment):
    """Fit in another process, and check its estimates."""
    estimates = json.loads(run_python("-c", before + FIT, **environment).stdout)
    expected = dc.calibrate(dc.read(dc.simulate(5, seed=2).table.iloc[1:]), dc.Spec.paper(), seed=1).unknowns()
    assert ((expected.estimate - estimates).abs() < 0.5 * expected.sd).all()


@slow
def test_a_fit_needs_none_of_the_private_names():
    assert_fits_elsewhere(REMOVING)


@slow
def test_a_fit_runs_with_the_compiler_off():
    assert_fits_elsewhere(NUMBA_DISABLE_JIT=1)


@slow
def test_a_fit_needs_neither_standard_error_nor_double_precision_in_the_users_settings():
    assert_fits_elsewhere("import sys; sys.stderr = None", PYTENSOR_FLAGS="floatX=float32")


def test_a_model_is_built_in_double_precision_and_the_users_setting_stands():
    with pytensor.config.change_flags(floatX="float32"):
        model = dc.build_model(DATA, dc.Spec.paper())
        assert pytensor.config.floatX == "float32"
    assert {variable.dtype for variable in model.basic_RVs} == {"float64"}


@slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_prior_may_start_from_a_draw_of_itself(sampler):
    def fit(**start):
        spec = dc.Spec.paper(priors={"noise_var": lambda name: pm.HalfNormal(name, 1e-3, **start)})
        return dc.calibrate(DATA, spec, sampler=sampler if start else "auto", draws=500, chains=2, seed=1)

    assert_same_posterior(fit(initval="prior"), fit())


def only_near(width):
    """A prior that allows no value further than a factor of exp(width) from its starting point."""

    def make(name):
        variable = pm.LogNormal(name, np.log(1e-4) - 0.5, 1)
        pm.Potential("window", pt.switch(abs(pt.log(variable / 1e-4)) <= pm.Data("width", width), 0, -np.inf))
        return variable

    return dc.Spec.paper(priors={"noise_var": make})


@slow
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("width", [-1.0, 1e-14])
def test_a_prior_that_rejects_every_start_is_a_clear_error(sampler, width, capfd):
    with pytest.raises(dc.DataError, match=r"zero probability.*its starting point.*your own priors"):
        dc.calibrate(DATA, only_near(width), sampler=sampler, draws=20, tune=20, seed=1)
    assert "backtrace" not in capfd.readouterr().err


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_sampler_ends_when_it_is_told_to_and_at_ctrl_c(name):
    sampler = sampler_for(name, Target(first_stage_inputs(prepare(DATA, dc.Spec.paper()))))
    settings = NutsSettings(1, tune=100, draws=10**6, chains=2, cores=1, target_accept=0.8, full_mass_matrix=False)
    assert sampler.run(settings, lambda tally: tally.draws < 10) is None
    interrupts = [KeyboardInterrupt()]

    def interrupt_once(tally):
        if tally.draws >= 10 and interrupts:
            raise interrupts.pop()
        return True

    with pytest.raises(KeyboardInterrupt):
        sampler.run(settings, interrupt_once)
