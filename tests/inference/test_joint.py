import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures import dense
from fixtures.records import PAPER_CURVE, of_code, ragged

pytestmark = pytest.mark.slow


def test_joint_agrees_with_a_plain_model_that_keeps_the_curve_latent():
    table = ragged(noise=0.3).query("sample != 'before'")
    paper = dense.Paper(table)
    times, step = np.unique(paper.clock(table.time), return_inverse=True)
    which = np.array([0, 1, 1, 2])
    centre = np.linalg.lstsq(paper.X, paper.y)[0]
    with pm.Model():
        noise_var = pm.Uniform("noise_var", 0, paper.bound)
        drift_var = pm.Deterministic("drift_var", noise_var * pm.Uniform("ratio"))
        moves = pm.Normal("moves", shape=(len(times), 3)) * np.sqrt(np.diff(times, prepend=0))[:, None]
        walk = pt.sqrt(drift_var) * moves.cumsum(axis=0) @ np.linalg.cholesky(paper.shape).T
        # N(1, 10²), in coordinates that start the chains on the right curve.
        first = centre + 0.02 * pm.Normal("first", (1 - centre) / 0.02, 10 / 0.02, initval=np.zeros(3))
        curves = pm.Deterministic("curves", first + walk)
        # The bound is far above every unknown, and keeps the chains off the curve's falling side.
        x0 = pm.TruncatedNormal("x0", 0, 1, upper=1.7, shape=3)
        x = pt.concatenate([paper.X[:, 1], x0[which]])
        signal = curves[step, 0] + curves[step, 1] * x + curves[step, 2] * x**2
        pm.Normal("y", signal, pt.sqrt(noise_var), observed=(table.y - paper.y_mean) / paper.y_sd)
        plain = pm.sample(4000, chains=2, cores=1, target_accept=0.95, progressbar=False, random_seed=1).posterior

    ours = dc.calibrate(dc.read(table), dc.Spec.paper(), method="joint", draws=3000, seed=1).idata.posterior
    at_last_run = ours.coefficients.sel(time=7.0) @ xr.DataArray(paper.x_mean ** np.arange(3), dims="term")
    pairs = [
        (ours.x0, paper.x_mean + paper.x_sd * plain.x0),
        (at_last_run, paper.y_mean + paper.y_sd * plain.curves[:, :, -2, 0]),
    ]
    pairs += [(np.log(ours[name]), np.log(plain[name] * paper.y_sd**2)) for name in ("noise_var", "drift_var")]
    for one, other in pairs:
        difference = np.subtract(*(np.quantile(draws, [0.1, 0.5, 0.9], axis=(0, 1)) for draws in (one, other)))
        assert (np.abs(difference) < 0.2 * np.std(other.to_numpy(), axis=(0, 1))).all()


def test_joint_warns_when_the_unknowns_pull_the_curve_and_a_learnt_prior_removes_the_cause():
    data = dc.simulate(250, standards=[20, 90, 100], coefficients=PAPER_CURVE, noise_var=1e-3, drift_var=5e-7, seed=1)
    options = {"draws": 250, "tune": 300, "chains": 2, "seed": 1}
    alone = dc.calibrate(data, dc.Spec.paper(), **options).unknowns().estimate.mean()
    pulled = dc.calibrate(data, dc.Spec.paper(), method="joint", **options)
    assert pulled.unknowns().estimate.mean() > alone + 3
    assert of_code(pulled, "curve_pulled")
    learnt = dc.calibrate(data, dc.Spec.paper(x0_prior="learnt"), "joint", **options)
    assert abs(learnt.unknowns().estimate.mean() - alone) < 1.5
    assert not of_code(learnt, "curve_pulled")
    assert learnt.idata.posterior.x0_sd.median() < 2


def test_joint_has_nothing_to_say_of_a_clean_record():
    assert (
        dc.calibrate(
            dc.simulate(20, x0=np.linspace(10, 90, 20), seed=1), dc.Spec.paper(), method="joint", seed=1
        ).warnings
        == []
    )


def test_joint_with_no_unknowns_is_the_fit_to_the_standards():
    data = dc.simulate(10, x0=np.nan, seed=1)
    fits = [dc.calibrate(data, dc.Spec.paper(), method=method, seed=1) for method in ("joint", "nuts")]
    assert_allclose(*(fit.idata.posterior.noise_var for fit in fits))
    assert fits[0].unknowns().shape == (0, 8)


def test_joint_refuses_to_filter():
    with pytest.raises(dc.DataError, match="cannot be limited to earlier standards"):
        dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), method="joint", smooth=False)
