import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.components.base import state_blocks
from dyncal_pymc.model.distributions.noise_weight import NoiseWeight
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.statespace.kalman_filter import kalman_filter

RNG = np.random.default_rng(0)
TIMES, LEVELS = np.array([0.0, 10, 15, 40]), np.array([0.0, 1, 2, 4, 5])
TABLE = pd.DataFrame({"time": np.repeat(TIMES, 5) + np.tile([0, 0, 0.1, 0.1, 0.2], 4), "x": np.tile(LEVELS, 4)})
TABLE = TABLE.assign(y=1 + TABLE.x + RNG.normal(0, 0.2, 20), run=np.repeat(range(4), 5), x_sd=0.05 * (TABLE.x == 4))
TABLE.loc[19, "x"], TABLE.loc[[3, 12], "y_sd"] = 5.5, [0.3, 0.1]
FIELDS = {"breaks": [30], "x_scaling": (0, 1), "y_scaling": (0, 1), "signal": (0, 1), "time_unit": 5}
FIELDS |= {"usual_change": 0.2, "offset_share": 0.5}
VALUES = {"noise_var": 0.02, "noise_growth": 0.03, "misfit_ratio": 0.7, "noise_df": 4.0, "jump_scale": [1.0, 300, 40]}
VALUES |= {"drift_sd": [0.1, 0.2], "run_sd": [0.15, 0.25], "noise_weight": RNG.gamma(2, 0.5, 20)}
VALUES |= {"run_weight": [0.95, 0.1, 0.7, 1.0], "memory_sd": [0.2, 0.1], "memory_time": 0.8}
# So long a memory makes the trend a straight line.
VALUES |= {"trend_sd": [0.05, 0.1], "trend_time": 1e12}
VALUES = {name: np.asarray(value, dtype=float) for name, value in VALUES.items()}
BASE = np.array((TABLE.y_sd**2).fillna(0.02 + (0.03 * TABLE.x) ** 2))


@pytest.fixture(params=[True, False], ids=["jumps", "rare runs"])
def spec(request):
    """A model has one or the other."""
    return dc.Spec.adaptive("linear", jumps=request.param, proportional_gain=False, **FIELDS)


def values_of(spec):
    absent = "run_weight" if spec.jumps else "jump_scale"
    return {name: value for name, value in VALUES.items() if name != absent}


def curve_covariance(spec, time, x, run):
    """Of the curve at these times, values and runs, as docs/guides/adaptive.md describes it."""
    parts, shared = np.column_stack([np.ones(len(x)), x / 5.5]), np.minimum.outer(time, time)
    jumps = (0.005 * values_of(spec).get("jump_scale", np.zeros(3))) ** 2 * 0.2**2
    # Each jump comes in the middle of its gap. The third gap's break divides it, and its jump too.
    edges, gap = np.array([0.2, 10, 10.2, 15, 15.2, 30, 30, 40]).reshape(-1, 2), [0, 1, 2, 2]
    variances = (jumps / (1 + jumps / 25))[gap] * np.diff(edges).ravel() / (np.diff(TIMES) - 0.2)[gap]
    has_come = time[:, None] > edges.mean(axis=1)
    total = (100 + 100 * (shared >= 30)) * (parts @ parts.T)
    total += (has_come * variances @ has_come.T) * (parts * [0.5**2, 1] @ parts.T)
    total += (shared / 5 + 1) * (parts * VALUES["drift_sd"] ** 2 @ parts.T)
    total += np.outer(time, time) / 25 * (parts * VALUES["trend_sd"] ** 2 @ parts.T)
    total += np.exp(-np.abs(np.subtract.outer(time, time)) / 4) * (parts * VALUES["memory_sd"] ** 2 @ parts.T)
    weight = np.append(values_of(spec).get("run_weight", np.ones(4)), 1)[np.minimum(run, 4).astype(int)]
    excess = np.outer(1 / weight - 1, VALUES["run_sd"] ** 2 + BASE[[0, 19]])
    return total + np.equal.outer(run, run) * (parts * (VALUES["run_sd"] ** 2 + excess) @ parts.T)


def own_covariance():
    x, first = TABLE.x.to_numpy(), BASE[TABLE.groupby("x").y.transform(lambda y: y.index[0]).astype(int)]
    return np.equal.outer(x, x) * (0.7**2 * first + TABLE.x_sd.to_numpy() ** 2) + np.diag(BASE / VALUES["noise_weight"])


def expected_log_likelihood(spec):
    total = curve_covariance(spec, *TABLE[["time", "x", "run"]].to_numpy().T) + own_covariance()
    return stats.multivariate_normal(1 + TABLE.x, total).logpdf(TABLE.y)


def in_filter_order(spec, state_space):
    return values_of(spec) | {"noise_weight": VALUES["noise_weight"][state_space.row]}


def test_every_part_together_is_the_dense_gaussian_that_the_docs_describe(spec):
    state_space = prepare(dc.read(TABLE), spec).state_space
    assert_allclose(
        kalman_filter(Equations(state_space, in_filter_order(spec, state_space)).one_system()).log_likelihood,
        expected_log_likelihood(spec),
        rtol=1e-7,
    )


@pytest.mark.slow
def test_the_pymc_model_has_the_same_likelihood_in_the_users_units(spec):
    table = TABLE.assign(y=1000 * TABLE.y - 7, y_sd=1000 * TABLE.y_sd)
    model = dc.build_model(
        dc.read(table), dc.Spec.paper(**vars(spec) | {"y_scaling": (-7, 1000), "usual_change": 200}), joint=False
    )
    powers = {"noise_var": 2, "drift_sd": 1, "run_sd": 1, "trend_sd": 1, "memory_sd": 1}
    values = values_of(spec) | {name: VALUES[name] * 1000**power for name, power in powers.items()}
    values["noise_weight"] = values["noise_weight"][list(model.coords["reading"])]
    logp = pm.logp(model["y"], model.rvs_to_values[model["y"]], warn_rvs=False)
    given = {model[name]: value for name, value in values.items() if name != "noise_df"}
    assert_allclose(logp.eval(given, mode="FAST_COMPILE") + 20 * np.log(1000), expected_log_likelihood(spec), rtol=1e-7)


@pytest.mark.parametrize("smooth", [True, False])
def test_curves_at_the_unknowns_carry_run_effects_jumps_and_breaks_as_dense_algebra_does(
    spec, smooth, new_runs_are_ordinary, monkeypatch
):
    def in_the_middle(path, before, after, times, runs, rng):
        return 1.0 * ((times > (path.times[before] + path.times[after]) / 2) & (after > before))

    monkeypatch.setattr(state_blocks, "_progress", in_the_middle)
    time, run, count = np.array([10.5, 12.0, 12.0, 20.0, 35.0, 40.3, 60.0]), np.array([1, 7, 8, 9, 10, 3, 11]), 6000
    state_space = prepare(dc.read(TABLE), spec).state_space
    parameters = {
        name: np.repeat(value[None], count, axis=0) for name, value in in_filter_order(spec, state_space).items()
    }
    draws = CurvePaths(state_space, parameters, smooth, 1, count).curves(slice(0, count), time / 5, run)[0] @ [1, 3.0]

    columns = (np.concatenate([TABLE[name], more]) for name, more in {"time": time, "x": [3.0] * 7, "run": run}.items())
    whole = curve_covariance(spec, *columns)
    whole[:20, :20] += own_covariance()
    for chosen in [np.arange(7)] if smooth else np.arange(7)[:, None]:
        seen, wanted = np.flatnonzero(smooth | (TABLE.time <= time[chosen[0]])), 20 + chosen
        gain = np.linalg.solve(whole[np.ix_(seen, seen)], whole[np.ix_(seen, wanted)]).T
        root = np.linalg.cholesky(whole[np.ix_(wanted, wanted)] - gain @ whole[np.ix_(seen, wanted)])
        white = np.linalg.solve(root, (draws[:, chosen] - 4 - gain @ (TABLE.y - 1 - TABLE.x).to_numpy()[seen]).T)
        assert_allclose(white.mean(axis=1), 0, atol=0.06)
        assert_allclose(white @ white.T / count, np.eye(len(chosen)), atol=0.08)


@pytest.mark.parametrize("is_blunder", [0.0, 1.0])
@pytest.mark.parametrize("df", [1.1, 4.0, 196.0])
@pytest.mark.slow
def test_the_weights_have_a_gamma_prior_and_their_coordinates_keep_it(df, is_blunder):
    model = dc.build_model(dc.read(TABLE), dc.Spec.paper("linear", outliers=True), joint=False)
    weight, z = model["noise_weight"], np.sinh(np.linspace(-14, 3, 170_001))
    transform, half = model.rvs_to_transforms[weight], 0.5 if is_blunder else df / 2
    inputs = (None, np.float64(df), is_blunder)
    value, log_jacobian = (
        step(z, *inputs).eval(mode="FAST_COMPILE") for step in (transform.backward, transform.log_jac_det)
    )
    assert_allclose(np.trapezoid(stats.gamma.pdf(value, half, scale=1 / half) * np.exp(log_jacobian), z), 1, rtol=1e-6)
    middle = np.abs(z) < 3
    assert_allclose(transform.forward(value[middle], *inputs).eval(mode="FAST_COMPILE"), z[middle], atol=1e-8)

    prior, expected = NoiseWeight.dist(np.float64(df), np.full(4000, is_blunder)), stats.gamma(half, scale=1 / half)
    draws = pm.draw(prior, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws, expected.cdf).pvalue > 1e-4
    assert_allclose(pm.logp(prior, draws).eval(mode="FAST_COMPILE"), expected.logpdf(draws), atol=1e-9)


@pytest.mark.parametrize(
    ("time", "spec", "runs"),
    [
        ([-0.5, 0.1, 1.0, 5, 9.95, 14.5, 90], {}, [0, 0, 0, None, 1, 2, None]),
        ([5, 9.9, 12.6], {"run_window": 6}, [0, 1, 1]),
    ],
)
def test_unknowns_near_a_run_belong_to_it_and_the_rest_stand_alone(time, spec, runs):
    table = pd.concat([TABLE.drop(columns="run"), pd.DataFrame({"time": time, "y": 3.0})])
    group = prepare(dc.read(table), dc.Spec.adaptive("linear", **spec)).unknowns.run
    assert [g if g < 4 else None for g in group] == runs
    assert len(set(group[group >= 4])) == runs.count(None)


def test_the_run_column_places_an_unknown_whatever_its_time():
    table = pd.concat(
        [TABLE.astype({"run": str}), pd.DataFrame({"time": [9, 20, 21], "y": 3.0, "run": ["0", "x", "x"]})]
    )
    group = prepare(dc.read(table), dc.Spec.adaptive("linear")).unknowns.run
    assert group[0] == 0
    assert group[1] == group[2] > 3


@pytest.mark.parametrize(
    ("change", "spec", "words"),
    [
        ({"run": np.tile(range(4), 5)}, dc.Spec.adaptive("linear"), "continues after another has begun"),
        ({}, dc.Spec.paper(breaks=["2024-01-01"]), "times are numbers"),
        ({"x": TABLE.x - 1}, dc.Spec.paper(log_x=True), "row 0: x is -1"),
        ({"y": -TABLE.y}, dc.Spec.paper(log_y=True), "has no logarithm"),
        ({}, dc.Spec.paper(track="walk"), "no label occurs at two different times"),
        ({"x": TABLE.x.clip(upper=2)}, dc.Spec.paper("4pl"), "4pl curve needs 4"),
        ({"y_sd": 0.0}, dc.Spec.paper(), 'column "y_sd": "0" cannot be'),
    ],
)
def test_a_record_that_a_part_cannot_use_is_refused(change, spec, words):
    with pytest.raises(dc.DataError, match=words):
        dc.calibrate(dc.read(TABLE.assign(**change)), spec)


@pytest.mark.parametrize(
    "fields",
    [
        {"track": "slow"},
        {"breaks": ["soon"]},
        {"jumps": "yes"},
        {"run_window": 3},
        {"track": "walk", "x0_prior": "learnt"},
        {"curve": "origin", "log_x": True},
        {"priors": {"run_sd": 1}},
        {"signal": (1, 0, 0)},
    ],
)
def test_a_spec_that_contradicts_itself_is_refused(fields):
    with pytest.raises(dc.DataError, match=next(iter(fields))):
        dc.Spec.paper(**fields)
