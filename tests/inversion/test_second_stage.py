import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.inversion.noise_sweeps import Block, draw_unknowns
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.record.unknowns import UnknownReadings, Unknowns
from dyncal_pymc.standardising.problem import prepare

pytestmark = pytest.mark.slow

CURVE = np.array([0.0, 1.0, -0.1])


def drawn(y, of, values, count, time=(0.0,), track=-1, walks=0, side=None):
    readings = UnknownReadings(
        np.array(y), np.array(of), np.zeros(len(y)), np.arange(len(y)), np.array(side or [0] * len(y))
    )
    zeros = np.zeros(len(time), dtype=int)
    unknowns = Unknowns(np.array(time), zeros, zeros + track, zeros, zeros, readings, 1, (-2.0, 2.0), (0.0, 1.0), walks)
    spec = dc.Spec.paper(signal=(2, 1, 0), growing_noise="noise_growth" in values, outliers="noise_df" in values)
    model = prepare(dc.simulate(3, seed=1), spec).state_space
    draws = {name: np.full(count, value) for name, value in values.items()}
    return draw_unknowns(
        Block(Equations(model, draws), np.tile(CURVE, (count, 1, 1)), zeros, None, np.random.default_rng(1)), unknowns
    )


@pytest.mark.parametrize("y", [[0.5], [0.5, 0.56], [0.45, 0.5, 0.52], [0.48, 0.5, 1.4]])
@pytest.mark.parametrize(("df", "growth"), [(3.0, 0.0), (None, 0.06), (1.5, 0.02)])
def test_draws_under_any_law_of_noise_follow_quadrature(y, df, growth):
    values = {"noise_var": 0.03**2} | ({"noise_df": df} if df else {}) | ({"noise_growth": growth} if growth else {})
    x, grid = drawn(y, [0] * len(y), values, 40_000).x[:, 0], np.linspace(-5, 5, 100_001)
    law = stats.t(df or np.inf, np.polyval(CURVE[::-1], grid), np.hypot(0.03, growth * (2 + grid)))
    mass = (stats.norm.pdf(grid) * law.pdf(np.array(y)[:, None]).prod(axis=0)).cumsum()
    shares = np.interp(np.quantile(x, [0.025, 0.25, 0.5, 0.75, 0.975]), grid, mass / mass[-1])
    assert_allclose(shares[[0, 4]], [0.025, 0.975], atol=0.006)
    assert_allclose(shares[1:4], [0.25, 0.5, 0.75], atol=0.02)


@pytest.mark.parametrize("walks", [0, 1])
def test_a_track_follows_dense_algebra_with_its_step_sd_integrated_out(walks):
    rng, noise = np.random.default_rng(2), 0.02
    time = rng.uniform(0.5, 2, 25).cumsum()
    y = 0.5 + 0.05 * walks * np.sin(time / 6) + rng.normal(0, noise, 25)
    found = drawn(y, np.arange(25), {"noise_var": noise**2}, 8000, time, 0, walks)

    slope = np.sqrt(1 - 0.4 * y.mean())
    roots, moments, logs = (1 - np.sqrt(1 - 0.4 * y)) / 0.2, [], []
    for sd in np.geomspace(1e-4, 0.2, 300) if walks else [0.0]:
        prior = 1 + sd**2 * np.minimum.outer(time - time[0], time - time[0])
        gain = np.linalg.solve(total := prior + (noise / slope) ** 2 * np.eye(25), prior).T
        moments.append([gain @ roots, np.diag(prior - gain @ prior) + (gain @ roots) ** 2, np.full(25, sd)])
        logs.append(stats.multivariate_normal(np.zeros(25), total).logpdf(roots) + np.log(sd or 1) - sd**2 / 2)
    mean, square, sd = np.average(moments, axis=0, weights=np.exp(logs - np.max(logs)))
    assert_allclose(found.x.std(axis=0), np.sqrt(square - mean**2), rtol=0.06)
    assert (np.abs(found.x.mean(axis=0) - mean) < 0.1 * found.x.std(axis=0)).all()
    assert_allclose(found.step_sd.sum(axis=1).mean(), sd[0], rtol=0.04)


@pytest.mark.parametrize(
    ("y", "side"), [([0.5, 0.5, 0.52], [-1, -1, 0]), ([0.48, *[0.5] * 7], [0, *[1] * 7]), ([0.5, 0.9], [0, -1])]
)
@pytest.mark.parametrize(("df", "growth"), [(None, 0.0), (3.0, 0.0), (4.0, 0.03)])
def test_draws_with_censored_replicates_follow_quadrature(y, side, df, growth):
    values = {"noise_var": 0.03**2} | ({"noise_df": df} if df else {}) | ({"noise_growth": growth} if growth else {})
    x = drawn(y, [0] * len(y), values, 20_000, side=side).x[:, 0]
    grid = np.linspace(-5, 5, 20_001)
    law = stats.t(df or np.inf, np.polyval(CURVE[::-1], grid), np.hypot(0.03, growth * (2 + grid)))
    chances = [{-1: law.cdf, 0: law.pdf, 1: law.sf}[own](limit) for limit, own in zip(y, side, strict=True)]
    mass = (stats.norm.pdf(grid) * np.prod(chances, axis=0)).cumsum()
    shares = np.interp(np.quantile(x, [0.025, 0.25, 0.5, 0.75, 0.975]), grid, mass / mass[-1])
    assert_allclose(shares[[0, 4]], [0.025, 0.975], atol=0.006)
    assert_allclose(shares[1:4], [0.25, 0.5, 0.75], atol=0.02)
