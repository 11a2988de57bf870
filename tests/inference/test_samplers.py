"""The three samplers, the fall-back from one to the next, and fits under unusual settings."""

import json
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import dyncal_pymc as dc
from dyncal_pymc.backend import nutpie_library
from dyncal_pymc.backend.nuts_run import NutsSettings
from dyncal_pymc.inference.public_samplers import NutpieSampler, PymcSampler

from fixtures.instruments import record
from fixtures.processes import run_python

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


@pytest.mark.filterwarnings("default:The fast sampler")
def test_a_fit_says_that_it_fell_back_and_gives_what_that_sampler_gives(monkeypatch, tmp_path):
    monkeypatch.setattr(nutpie_library, "_library", object)
    with pytest.warns(dc.CalibrationWarning, match='so sampler="nutpie" was used.*AttributeError'):
        fit = dc.calibrate(DATA, dc.Spec.paper(), draws=200, seed=1)
    assert fit.unknowns().equals(dc.calibrate(DATA, dc.Spec.paper(), draws=200, seed=1, sampler="nutpie").unknowns())
    fit.save(tmp_path / "fit.nc")
    assert dc.load(tmp_path / "fit.nc").warnings == fit.warnings


def test_a_sampler_that_is_named_and_cannot_run_is_refused_with_the_reason(monkeypatch):
    monkeypatch.delattr("nutpie.compile_pymc_model")
    with pytest.raises(dc.DataError, match=r'sampler="nutpie" cannot run here \(AttributeError.*sampler="pymc"'):
        dc.calibrate(DATA, dc.Spec.paper(), sampler="nutpie")
    with pytest.raises(dc.DataError, match="Choose from auto, nutpie, pymc"):
        dc.calibrate(DATA, dc.Spec.paper(), sampler="stan")


# Each library is imported first, as if it had only renamed these.
REMOVING = """
import pymc, nutpie, pytensor.link.numba.dispatch, numba, sys
del pymc.logprob.utils.local_check_parameter_to_ninf_switch
del pytensor.link.numba.dispatch.basic.register_funcify_default_op_cache_key
del nutpie._lib.LogpFunc

# numba itself imports this late, so it is hidden only from us.
cgutils = sys.modules["numba.core.cgutils"]
sys.modules["numba.core.cgutils"] = None
del numba.core.cgutils
import dyncal_pymc.backend.numba_kernels
assert dyncal_pymc.backend.numba_kernels.cgutils is None
sys.modules["numba.core.cgutils"] = numba.core.cgutils = cgutils
"""
FIT = """
import json, dyncal_pymc as dc
data = dc.read(dc.simulate(5, seed=2).table.iloc[1:])
fit = dc.calibrate(data, dc.Spec.paper(), draws=100, tune=100, chains=2, seed=1)
print(json.dumps([fit.unknowns().estimate.tolist(), fit.warnings]))
"""


def fit_elsewhere(before="", **environment):
    """The warnings of a fit in another process, whose estimates must be right."""
    estimates, warnings = json.loads(run_python("-c", before + FIT, **environment).stdout)
    expected = dc.calibrate(dc.read(dc.simulate(5, seed=2).table.iloc[1:]), dc.Spec.paper(), seed=1).unknowns()
    assert ((expected.estimate - estimates).abs() < 0.5 * expected.sd).all()
    return " ".join(warnings)


@slow
def test_a_fit_needs_none_of_the_private_names(tmp_path):
    assert 'sampler="pymc" was used' in fit_elsewhere(REMOVING, NUMBA_CACHE_DIR=tmp_path)


def test_a_fit_needs_no_word_from_numba_that_it_is_compiling(monkeypatch):
    expected = dc.calibrate(DATA, dc.Spec.paper(), draws=100, seed=1).unknowns()
    monkeypatch.setitem(sys.modules, "numba.core.event", None)
    assert dc.calibrate(DATA, dc.Spec.paper(), draws=100, seed=1).unknowns().equals(expected)


@slow
def test_a_fit_runs_with_the_compiler_off():
    assert "NUMBA_DISABLE_JIT is set" in fit_elsewhere(NUMBA_DISABLE_JIT=1)


@slow
def test_a_first_fit_needs_neither_standard_error_nor_double_precision_in_the_users_settings(tmp_path):
    said = fit_elsewhere("import sys; sys.stderr = None", NUMBA_CACHE_DIR=tmp_path, PYTENSOR_FLAGS="floatX=float32")
    assert "fast sampler" not in said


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


@pytest.mark.parametrize("kind", [NutpieSampler, PymcSampler])
def test_a_public_sampler_ends_when_it_is_told_to_and_at_ctrl_c(kind):
    with pm.Model() as model:
        pm.Normal("a")
    sampler = kind(model)
    settings = NutsSettings(1, tune=100, draws=10**6, chains=2, cores=1, target_accept=0.8, full_mass_matrix=False)
    assert sampler.run(settings, lambda tally: tally.draws < 10) is None
    interrupts = [KeyboardInterrupt()]

    def interrupt_once(tally):
        if tally.draws >= 10 and interrupts:
            raise interrupts.pop()
        return True

    with pytest.raises(KeyboardInterrupt):
        sampler.run(settings, interrupt_once)
