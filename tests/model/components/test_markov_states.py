"""States with a transition, through the whole assembly, against the covariance functions of their processes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.markov_states import MarkovStates
from dyncal_pymc.model.parameters import Parameter, Unit
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.planning.predictive_response import responses_ahead
from dyncal_pymc.standardising.fleet import prepare_fleet
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.statespace.kalman_filter import kalman_filter


def matern_transition(steps):
    rate, lapse = steps["smooth_rate"], steps.elapsed
    decay = np.exp(-rate * lapse)
    return [[decay * (1 + rate * lapse), decay * lapse], [-decay * rate**2 * lapse, decay * (1 - rate * lapse)]]


def matern_stationary(steps):
    return [[steps["smooth_sd"] ** 2, 0.0], [0.0, (steps["smooth_rate"] * steps["smooth_sd"]) ** 2]]


def matern_innovation(steps):
    t, p = matern_transition(steps), matern_stationary(steps)
    return [[p[i][j] - sum(t[i][k] * p[k][k] * t[j][k] for k in range(2)) for j in range(2)] for i in range(2)]


def half_normal(name, given):
    return pm.HalfNormal(name, dims="part" if "smooth_sd" in name else None)


@dataclass(frozen=True)
class TwoProcesses(Component):
    """A Matérn 3/2 process in offset and in gain, and an Ornstein–Uhlenbeck process in the offset."""

    def parameters(self):
        return [
            Parameter("smooth_sd", half_normal, dim="part", unit=Unit.Y, source="drift"),
            Parameter("smooth_rate", half_normal),
            Parameter("rough_sd", half_normal, unit=Unit.Y, source="drift"),
        ]

    def prepare(self, record, grid):
        parts = record.prior_constants.parts
        smooth = MarkovStates(
            name="smooth",
            basis=parts,
            states_each=2,
            transition_over=matern_transition,
            innovation_over=matern_innovation,
            first_covariance=matern_stationary,
        )
        rough = MarkovStates(
            name="rough",
            basis=parts[:, :1],
            transition_over=lambda steps: [[np.exp(-steps.elapsed)]],
            innovation_over=lambda steps: [[steps["rough_sd"] ** 2 * (1 - np.exp(-2 * steps.elapsed))]],
            first_covariance=lambda steps: [[steps["rough_sd"] ** 2]],
        )
        return Contribution(states=[rough, smooth])


@dataclass(frozen=True, repr=False)
class Extended(dc.Spec):
    def components(self):
        return [*super().components(), TwoProcesses()]


FIXED = {"x_scaling": (0, 1), "y_scaling": (0, 1), "signal": (0, 1), "time_unit": 1}
SPEC = Extended.paper("linear", free_drift=True, run_effects=True, **FIXED)
TABLE = pd.DataFrame({"time": np.repeat([0.0, 1, 1.5, 4], 3), "x": np.tile([0.0, 2, 4], 4)})
TABLE["y"] = 1 + TABLE.x + np.random.default_rng(0).normal(0, 0.3, 12)
VALUES = {"noise_var": 0.02, "drift_sd": [0.05, 0.1], "run_sd": [0.1, 0.05], "smooth_sd": [0.4, 0.6]}
VALUES = {name: np.array(value) for name, value in (VALUES | {"smooth_rate": 0.8, "rough_sd": 0.3}).items()}
SHARED_SD = np.array([0.04, 0.08])


def covariance(rows, values=VALUES):
    """Of one instrument's curves at ``rows``. Each distinct time is a run."""
    time, parts = rows.time.to_numpy(), np.column_stack([np.ones(len(rows)), rows.x / 4])
    apart, rate = np.abs(np.subtract.outer(time, time)), values["smooth_rate"]
    total = 100 * parts @ parts.T + values["rough_sd"] ** 2 * np.exp(-apart)
    for name, kernel in {
        "drift_sd": np.minimum.outer(time, time) + 1,
        "run_sd": apart == 0,
        "smooth_sd": (1 + rate * apart) * np.exp(-rate * apart),
    }.items():
        total = total + kernel * (parts * values[name] ** 2 @ parts.T)
    return total


def log_likelihood(values):
    total = covariance(TABLE, values) + values["noise_var"] * np.eye(12)
    return stats.multivariate_normal(1 + TABLE.x, total).logpdf(TABLE.y)


def conditional(whole, table, seen, wanted):
    """The mean and covariance of curves at x = 3, given some of the readings, which come first in ``whole``."""
    own = whole[np.ix_(seen, seen)] + VALUES["noise_var"] * np.eye(len(seen))
    gain = np.linalg.solve(own, whole[np.ix_(seen, wanted)]).T
    mean = 4 + gain @ (table.y - 1 - table.x).to_numpy()[seen]
    return mean, whole[np.ix_(wanted, wanted)] - gain @ whole[np.ix_(seen, wanted)]


def assert_distributed_as(draws, mean, spread):
    white = np.linalg.solve(np.linalg.cholesky(spread), (draws - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.055)
    assert_allclose(white @ white.T / len(draws), np.eye(len(mean)), atol=0.075)


def repeated(values, count):
    return {name: np.repeat(value[None], count, axis=0) for name, value in values.items()}


def test_the_likelihood_is_the_dense_gaussians():
    system = Equations(prepare(dc.read(TABLE), SPEC).state_space, VALUES).one_system()
    assert_allclose(kalman_filter(system).log_likelihood, log_likelihood(VALUES), rtol=1e-8)


@pytest.mark.slow
def test_the_pymc_models_gradient_is_the_dense_gaussians_by_finite_differences():
    model = dc.build_model(dc.read(TABLE), SPEC, joint=False)
    logp = pm.logp(model["y"], model.rvs_to_values[model["y"]], warn_rvs=False)
    given = {model[name]: value for name, value in VALUES.items()}
    assert_allclose(logp.eval(given, mode="FAST_COMPILE"), log_likelihood(VALUES), rtol=1e-8)
    for name in ("smooth_rate", "rough_sd", "smooth_sd"):
        up, down = (log_likelihood(VALUES | {name: VALUES[name] + nudge}) for nudge in (1e-5, -1e-5))
        found = pm.pytensorf.gradient(logp, [model[name]]).eval(given, mode="FAST_COMPILE").sum()
        assert_allclose(found, (up - down) / 2e-5, rtol=1e-4)


@pytest.mark.parametrize("smooth", [True, False])
def test_paths_between_and_beyond_the_runs_are_those_of_dense_algebra(smooth):
    asked, count = pd.DataFrame({"time": [0.4, 1.0, 2.0, 2.3, 4.5, 7.0], "x": 3.0}), 8000
    paths = CurvePaths(prepare(dc.read(TABLE), SPEC).state_space, repeated(VALUES, count), smooth, 1, count)
    draws = paths.curves(slice(0, count), asked.time.to_numpy(), np.array([10, 1, 11, 12, 13, 14]))[0] @ [1, 3.0]
    whole = covariance(pd.concat([TABLE, asked]))
    for chosen in [np.arange(6)] if smooth else map(np.array, ([0], [1], [2, 3], [4, 5])):
        seen = np.flatnonzero(smooth | (TABLE.time <= asked.time[chosen[0]]))
        assert_distributed_as(draws[:, chosen], *conditional(whole, TABLE, seen, 12 + chosen))


def test_forecasts_are_those_of_dense_algebra():
    after = np.array([0.0, 0.5, 3.0])
    paths = CurvePaths(prepare(dc.read(TABLE), SPEC).state_space, repeated(VALUES, 2), True, 1, 2)
    response, curves = responses_ahead(paths.equations(), paths.ends, np.full(3, 3.0), after, after == 0, 1)
    whole = covariance(pd.concat([TABLE, pd.DataFrame({"time": 4 + after, "x": 3.0})]))
    mean, spread = conditional(whole, TABLE, np.arange(12), 12 + np.arange(3))
    assert_allclose([response.mean[0], curves @ [1, 3.0]], [mean, mean], rtol=1e-7)
    assert_allclose(response.sd[0] ** 2, np.diag(spread) + VALUES["noise_var"], rtol=1e-6)


@pytest.mark.parametrize("shared", [False, True])
def test_several_instruments_have_them_too(shared):
    table = pd.concat(
        [TABLE.assign(instrument="a"), TABLE[:9].assign(instrument="b", time=lambda rows: 1.3 * rows.time)]
    )
    asked = pd.DataFrame({"instrument": ["a", "b"], "time": [2.5, 3.0], "x": 3.0})
    spec = Extended(**vars(SPEC) | {"shared_drift": shared})
    fleet = prepare_fleet(dc.read(pd.concat([table, asked.assign(x=np.nan, y=4.0)], ignore_index=True)), spec)
    values = repeated(VALUES, 2) | ({"shared_sd": SHARED_SD} if shared else {})

    rows = pd.concat([table, asked])
    parts, name, time = (
        np.column_stack([np.full(len(rows), 4), rows.x]),
        rows.instrument.to_numpy(),
        rows.time.to_numpy(),
    )
    whole = covariance(rows) * np.equal.outer(name, name)
    whole += shared * np.minimum.outer(time, time) * (parts * SHARED_SD**2 @ parts.T)
    expected = stats.multivariate_normal(1 + table.x, whole[:21, :21] + 0.02 * np.eye(21)).logpdf(table.y)
    assert_allclose(kalman_filter(fleet.stack.system(values)).log_likelihood, expected, rtol=1e-8)

    draws = []
    for name, paths in member_paths(fleet, repeated(repeated(values, 8000), 1), Options()).items():
        moments = fleet.problems[name].unknowns.moments
        draws.append(np.concatenate([paths.curves(block, *moments)[0] for block in paths.blocks()]) @ [1, 3.0])
    assert_distributed_as(np.hstack(draws), *conditional(whole, table, np.arange(21), [21, 22]))


def test_a_name_that_the_model_has_already_is_refused():
    @dataclass(frozen=True, repr=False)
    class Twice(Extended):
        def components(self):
            return [*super().components(), TwoProcesses()]

    with pytest.raises(TypeError, match="TwoProcesses uses the name"):
        dc.build_model(dc.read(TABLE), Twice("linear"))
