"""Several instruments against one dense Gaussian, written from docs/guides/instruments.md."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.standardising.fleet import prepare_fleet
from dyncal_pymc.statespace.kalman_filter import kalman_filter

RNG = np.random.default_rng(0)
RUNS = [("a", t, [0, 1, 2, 4]) for t in (0.0, 2, 3, 9)] + [("b", t, [0, 4, 4]) for t in (2.0, 7)]
TABLE = pd.DataFrame([(name, t, x) for name, t, xs in RUNS for x in xs], columns=["instrument", "time", "x"])
TABLE["y"] = 1 + TABLE.x + RNG.normal(0, 0.2, len(TABLE))
ASKED = pd.DataFrame({"instrument": ["a", "b", "b", "a", "b"], "time": [5.0, 5, 8, 12, 12], "x": 3.0})
VALUES = {"noise_var": [0.02, 0.05], "noise_growth": [0.03, 0.01], "misfit_ratio": [0.7, 9], "noise_df": 4.0}
VALUES |= {"drift_sd": [[0.1, 0.2], [0.05, 0.3]], "run_sd": [[0.15, 0.25], [0.3, 0.1]], "shared_sd": [0.04, 0.08]}
VALUES |= {"noise_weight": RNG.gamma(2, 0.5, len(TABLE)), "jump_scale": [1.0, 300, 40, 100]}
VALUES |= {"run_weight": [0.95, 0.1, 0.7, 1.0, 0.3, 0.8]}
VALUES = {name: np.array(value) for name, value in VALUES.items()}


def setting(shared, jumps):
    fixed = {
        "x_scaling": (0, 1),
        "y_scaling": (0, 1),
        "signal": (0, 1),
        "time_unit": 1,
        "usual_change": 0.2,
        "offset_share": 0.5,
    }
    # Drift with a transition is tested among several instruments in test_markov_states.py.
    fixed |= {"smooth_drift": False, "short_memory": False, "proportional_gain": False}
    spec = dc.Spec.adaptive("linear", shared_drift=shared, jumps=jumps, **fixed)
    left_out = ["shared_sd"] * (not shared) + ["run_weight" if jumps else "jump_scale"]
    data = dc.read(pd.concat([TABLE, ASKED.assign(y=4.0, x=np.nan)], ignore_index=True))
    return prepare_fleet(data, spec), {name: value for name, value in VALUES.items() if name not in left_out}


def covariance(rows, shared, jumps):
    """Of the curves at ``rows``, which begin with the standards, with the standards' own errors."""
    k, t, x, count = np.array(rows.instrument == "b", dtype=int), rows.time.to_numpy(), rows.x.to_numpy(), len(TABLE)
    parts, same, both = np.column_stack([np.ones(len(x)), x / 4]), np.equal.outer(k, k), np.minimum.outer(t, t)
    base = (VALUES["noise_var"][k] + (VALUES["noise_growth"][k] * x) ** 2)[:count]
    total = (100 * parts @ parts.T) + (both - 2 * k + 1) * (parts * VALUES["drift_sd"][k] ** 2 @ parts.T)
    weight_of_run = {run[:2]: weight for run, weight in zip(RUNS, VALUES["run_weight"], strict=True)}
    weight = 1 if jumps else np.array([weight_of_run.get(run, 1) for run in zip(rows.instrument, t, strict=True)])
    of_reading = VALUES["noise_var"][k, None] + np.outer(VALUES["noise_growth"][k], [0, 4]) ** 2
    excess = np.reshape(1 / weight - 1, (-1, 1)) * (VALUES["run_sd"][k] ** 2 + of_reading)
    total += np.equal.outer(t, t) * (parts * (VALUES["run_sd"][k] ** 2 + excess) @ parts.T)
    gaps = [(0, 0, 2), (0, 2, 3), (0, 3, 9), (1, 2, 7)] * jumps
    for (member, start, end), scale in zip(gaps, VALUES["jump_scale"], strict=False):
        size = (0.005 * scale) ** 2 * 0.2**2
        passed = np.clip((both - start) / (end - start), 0, 1)
        total += size / (1 + size / 25) * (k == member) * passed * (parts * [0.5**2, 1] @ parts.T)
    total = total * same + shared * both * (4 * parts * VALUES["shared_sd"] ** 2 @ (4 * parts).T)
    # Only "a" has the levels to learn its misfit.
    misfit = (same * np.equal.outer(x, x) * (k == 0))[:count, :count] * 0.7**2 * base
    total[:count, :count] += misfit + np.diag(base / VALUES["noise_weight"])
    return total


def in_order(fleet, values):
    return values | {"noise_weight": values["noise_weight"][np.concatenate([each.row for each in fleet.stack.members])]}


@pytest.mark.parametrize("jumps", [True, False], ids=["jumps", "rare runs"])
@pytest.mark.parametrize("shared", [False, True])
def test_the_likelihood_of_several_instruments_with_every_part_is_the_dense_gaussians(shared, jumps):
    fleet, values = setting(shared, jumps)
    found = kalman_filter(fleet.stack.system(in_order(fleet, values)))
    expected = stats.multivariate_normal(1 + TABLE.x, covariance(TABLE, shared, jumps)).logpdf(TABLE.y)
    assert_allclose(found.log_likelihood, expected, rtol=1e-7)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.slow
def test_the_instruments_curves_are_drawn_jointly_as_dense_algebra_has_them(shared, new_runs_are_ordinary):
    (fleet, values), count, n = setting(shared, jumps=False), 8000, len(TABLE)
    variables = {name: np.repeat(v[None, None], count, axis=1) for name, v in in_order(fleet, values).items()}
    draws = np.empty((count, len(ASKED)))
    for name, paths in member_paths(fleet, variables, Options()).items():
        moments = fleet.problems[name].unknowns.moments
        curves = np.concatenate([paths.curves(rows, *moments)[0] for rows in paths.blocks()])
        draws[:, ASKED.instrument == name] = curves @ [1, 3.0]
    whole = covariance(pd.concat([TABLE, ASKED]), shared, False)
    gain = np.linalg.solve(whole[:n, :n], whole[:n, n:]).T
    root = np.linalg.cholesky(whole[n:, n:] - gain @ whole[:n, n:])
    white = np.linalg.solve(root, (draws - 4 - gain @ (TABLE.y - 1 - TABLE.x).to_numpy()).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.055)
    assert_allclose(white @ white.T / count, np.eye(len(ASKED)), atol=0.07)
