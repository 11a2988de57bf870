"""Smooth drift, short memory, a cycle and a gain that scales them, against their covariance functions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dyncal_pymc as dc
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.planning.predictive_response import responses_ahead
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.statespace.kalman_filter import kalman_filter

from fixtures.instruments import record

FIXED = {"x_scaling": (0, 1), "y_scaling": (0, 1), "signal": (0, 1), "time_unit": 1}
PERIOD = 2.3
SPEC = dc.Spec.paper("linear", free_drift=True, smooth_drift=True, short_memory=True, cycle=PERIOD, **FIXED)
TABLE = pd.DataFrame({"time": np.repeat([0.0, 1, 1.001, 2.5, 4], 3), "x": np.tile([0.0, 2, 4], 5)})
TABLE["y"] = 1 + TABLE.x + np.random.default_rng(0).normal(0, 0.3, 15)
SDS = {"drift_sd": [0.05, 0.1], "trend_sd": [0.3, 0.2], "memory_sd": [0.1, 0.2], "cycle_sd": [0.2, 0.1]}
TIMES = {"trend_time": 3.0, "memory_time": 0.7, "cycle_memory": 5.0}
VALUES = {
    name: np.array(value) for name, value in (SDS | TIMES | {"overtone_sd": [0.1, 0.05], "noise_var": 0.02}).items()
}


def integrated(first, second, time):
    """The covariance of the integrals from 0 of a stationary rate, from the variance of its integral over a span."""

    def over(span):
        share = np.abs(span) / time
        return 2 * time**2 * (share + np.expm1(-share))

    return (over(first) + over(second) - over(first - second)) / 2


def covariance(rows, values=VALUES):
    time = rows.time.to_numpy()
    parts = np.column_stack([np.ones(len(rows)), rows.x / 4])
    apart = np.abs(np.subtract.outer(time, time))
    fading = np.exp(-apart / PERIOD / values["cycle_memory"])
    kernels = {
        # Before the first run the walk goes backward from it.
        "drift_sd": 1 + (np.add.outer(np.abs(time), np.abs(time)) - apart) / 2,
        "trend_sd": integrated(time[:, None], time[None], values["trend_time"]),
        "memory_sd": np.exp(-apart / values["memory_time"]),
        "cycle_sd": fading * np.cos(2 * np.pi * apart / PERIOD),
        "overtone_sd": fading * np.cos(4 * np.pi * apart / PERIOD),
    }
    return 100 * parts @ parts.T + sum(
        kernel * (parts * values[name] ** 2 @ parts.T) for name, kernel in kernels.items()
    )


def log_likelihood(table, spec, values):
    return kalman_filter(Equations(prepare(dc.read(table), spec).state_space, values).one_system()).log_likelihood


def given_the_table(asked):
    whole = covariance(pd.concat([TABLE, asked]))
    gain = np.linalg.solve(whole[:15, :15] + 0.02 * np.eye(15), whole[:15, 15:]).T
    return 1 + asked.x.to_numpy() + gain @ (TABLE.y - 1 - TABLE.x), whole[15:, 15:] - gain @ whole[:15, 15:]


def paths_of(count):
    values = {name: np.repeat(value[None], count, axis=0) for name, value in VALUES.items()}
    return CurvePaths(prepare(dc.read(TABLE), SPEC).state_space, values, True, 1, count)


def test_the_covariance_of_an_integrated_rate_is_that_of_quadrature():
    found, _ = integrate.dblquad(lambda s, t: np.exp(-abs(s - t) / 3), 0, 2, 0, 5)
    assert_allclose(integrated(2.0, 5.0, 3.0), found, rtol=1e-6)


@pytest.mark.parametrize("trend_time", [0.01, 3.0, 250.0, 1e5])
def test_the_likelihood_is_the_dense_gaussians_however_long_a_trend_lasts(trend_time):
    values = VALUES | {"trend_time": np.array(trend_time)}
    expected = stats.multivariate_normal(1 + TABLE.x, covariance(TABLE, values) + 0.02 * np.eye(15)).logpdf(TABLE.y)
    assert_allclose(log_likelihood(TABLE, SPEC, values), expected, rtol=1e-7)


def test_paths_before_between_and_after_the_runs_are_those_of_dense_algebra():
    asked = pd.DataFrame({"time": [-1.5, 0.4, 1.0, 2.0, 2.3, 4.5, 7.0], "x": 3.0})
    draws = paths_of(10_000).curves(slice(0, 10_000), asked.time.to_numpy(), np.zeros(7, int))[0] @ [1, 3.0]
    mean, spread = given_the_table(asked)
    white = np.linalg.solve(np.linalg.cholesky(spread), (draws - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.05)
    assert_allclose(white @ white.T / len(draws), np.eye(7), atol=0.07)


def test_forecasts_are_those_of_dense_algebra():
    after = np.array([0.5, 3.0])
    paths = paths_of(2)
    response, _ = responses_ahead(paths.equations(), paths.ends, np.full(2, 3.0), after, after == 0, 1)
    mean, spread = given_the_table(pd.DataFrame({"time": 4 + after, "x": 3.0}))
    assert_allclose(response.mean[0], mean, rtol=1e-7)
    assert_allclose(response.sd[0] ** 2, np.diag(spread) + 0.02, rtol=1e-6)


@pytest.mark.parametrize("part", ["offset", "gain"])
def test_if_one_part_drifts_the_other_coefficient_stands_still(part):
    table = TABLE.assign(x=TABLE.x + 6, y=TABLE.y + 6)
    spec = dc.Spec.paper("linear", drift_in=part, run_effects=True, smooth_drift=True, jumps=True)
    problem = prepare(dc.read(table), spec)
    values = {"noise_var": 0.02, "trend_time": 3.0, "jump_scale": np.full(4, 500.0)}
    values |= dict.fromkeys(["drift_sd", "run_sd", "trend_sd"], np.full(1, 0.2))
    draws = {name: np.repeat(np.array(value)[None], 50, axis=0) for name, value in values.items()}
    curves, _ = CurvePaths(problem.state_space, draws, True, 1, 50).curves(slice(0, 50), np.arange(9.0), np.arange(9))
    intercept, slope = np.ptp(problem.units.coefficients(curves), axis=1).max(axis=0)
    moving, still = (intercept, slope) if part == "offset" else (slope, intercept)
    assert still < 1e-5 < 0.1 < moving


def test_noise_and_the_gains_drift_scale_with_the_gain_and_the_offsets_do_not():
    gains = np.repeat([1.0, 0.5, 0.25], 4)
    table = pd.DataFrame({"time": np.repeat([0.0, 1, 2], 4), "x": np.tile([0.0, 1, 2, 4], 3)})
    table["y"] = 1 + gains * table.x
    spec = dc.Spec.paper(
        "linear", free_drift=True, run_effects=True, growing_noise=True, proportional_gain=True, **FIXED
    )
    values = {"noise_var": 0.02, "noise_growth": 0.1, "drift_sd": [0.05, 0.4], "run_sd": [0.1, 0.3]}
    values = {name: np.array(value) for name, value in values.items()}

    earlier = np.minimum.outer(table.time.to_numpy(), table.time.to_numpy()).astype(int)
    same_run = np.equal.outer(table.time.to_numpy(), table.time.to_numpy())
    of_offset = 100 + 0.05**2 * (earlier + 1) + 0.1**2 * same_run
    of_gain = 100 + 0.4**2 * np.cumsum([1, 0.25, 0.0625])[earlier] + 0.3**2 * same_run * gains**2
    total = of_offset + of_gain * np.outer(table.x, table.x) / 16 + np.diag(0.02 + (0.1 * gains * table.x) ** 2)
    expected = stats.multivariate_normal(1 + table.x, total).logpdf(table.y)
    assert_allclose(log_likelihood(table, spec, values), expected, rtol=1e-8)

    equations = Equations(prepare(dc.read(table), spec).state_space, values)
    found = equations.variance_at(np.full(3, 2.0), times=np.array([-1, 0.5, 9]))
    assert_allclose(found, 0.02 + (0.2 * np.array([1, 0.75, 0.25])) ** 2)


def test_the_rough_gain_follows_full_runs_and_high_checks_and_not_a_blunder():
    gain = np.linspace(1.5, 0.5, 21)
    table = record(1, 21, gain=gain, noise=0.002).dropna(subset="x")
    table = table[(table.time < 12) | (table.x == 75)]
    table.loc[(table.time == 5) & (table.x == 100), "y"] *= 10
    table.loc[table.time == 16, "y"] *= 3
    problem = prepare(dc.read(table), dc.Spec.adaptive("linear"))
    shares = problem.rough_gain / gain[problem.standards.time]
    # A check's figure is a median over three runs, so it lags by one or two.
    assert_allclose(shares / shares[0], 1, atol=0.17)
    assert_allclose(shares[problem.standards.time < 12] / shares[0], 1, atol=0.01)


def test_unknowns_are_flagged_at_a_phase_of_the_cycle_that_no_standard_has_seen():
    table = record(1, 10)
    table["time"] += np.where(table.x.isna() & (table.time > 4), 0.4, 0)
    problem = prepare(dc.read(table), dc.Spec.paper("linear", cycle=1))
    [flags] = [found for part in problem.components if (found := part.flags(problem))]
    assert list(flags["unseen_phase"]) == [False] * 5 + [True] * 5
    assert problem.findings[-1].code == "unseen_phase"
    assert not prepare(dc.read(table), dc.Spec.paper("linear", cycle=3)).findings


def test_the_adaptive_model_has_shaped_drift_unless_it_has_no_free_drift():
    assert dc.Spec.adaptive("quadratic").smooth_drift
    assert not dc.Spec.adaptive("quadratic", drift=False).smooth_drift
    assert not dc.Spec.adaptive("quadratic", free_drift=False).short_memory
    for spec in (
        dc.Spec.adaptive("quadratic", drift=False),
        dc.Spec.adaptive("quadratic", smooth_drift=False, drift_monitors="QC"),
    ):
        assert eval(f"dc.{spec!r}") == spec


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"drift_in": "slope"}, "offset"),
        ({"drift_in": "offset", "curve": "origin"}, "no offset"),
        ({"drift_in": "offset", "log_y": True}, "no offset"),
        ({"cycle": -1}, "cycle"),
        ({"cycle": "24h"}, "the times are numbers"),
        ({"covariates": 3}, "list of names"),
        ({"drift_monitors": [""]}, "empty name"),
        ({"carry_over": True, "log_y": True}, "logarithms"),
    ],
)
def test_what_cannot_be_meant_is_refused(fields, words):
    with pytest.raises(dc.DataError, match=words):
        dc.calibrate(dc.read(TABLE), dc.Spec.paper(**fields))


@pytest.mark.parametrize("name", ["rough_sd", "noise_var"])
@pytest.mark.slow
def test_the_fading_priors_coordinates_keep_their_density(name):
    model = dc.build_model(dc.read(TABLE), dc.Spec.adaptive("linear"), joint=False)
    sd = model[name]
    transform = model.rvs_to_transforms[sd]
    z = np.multiply.outer(np.linspace(-25, 30, 20_001), np.ones(2)[: 1 + sd.ndim])
    value = transform.backward(z, *sd.owner.inputs)
    density = pm.math.exp(pm.logp(sd, value) + transform.log_jac_det(z, *sd.owner.inputs))
    assert_allclose(np.trapezoid(density.eval(mode="FAST_COMPILE"), z, axis=0), 1, rtol=1e-3)
    back = transform.forward(value, *sd.owner.inputs)
    assert_allclose(back.eval(mode="FAST_COMPILE"), z, atol=1e-8)


@pytest.mark.slow
def test_what_passes_is_logit_normal_about_the_walks_share():
    model = dc.build_model(dc.read(TABLE), dc.Spec.adaptive("linear"), joint=False)
    trend = np.array([0.2, 0.999])
    passing = np.array([0.7, 0.01])
    density = pm.logp(model["passing_share"], passing, warn_rvs=False)
    of_log_odds = stats.norm(1.8 + np.log(1 - trend), 3.6).pdf(np.log(passing / (1 - passing)))
    found = density.eval({model["trend_share"]: trend}, mode="FAST_COMPILE")
    assert_allclose(np.exp(found), of_log_odds / (passing * (1 - passing)))
