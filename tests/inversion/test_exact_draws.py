import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy import stats

from dyncal_pymc.inversion.exact_draws import invert
from dyncal_pymc.inversion.learnt_prior import draw_population
from dyncal_pymc.model.curves.roots import Landmarks
from dyncal_pymc.results.draws import summarise

HILL, SNAKE = (0.0, 1.0, -0.5), (0.0, 1.0, 0.0, -1 / 3)
LOGISTIC = (0.0, 2.0, 0.3, 2.5, 0.0)
# The curve, the response, its sd, the direction, and the stretch that the direction picks.
CASES = {
    "line": ((0.2, 1.3), 0.9, 0.05, 1, (-9, 9)),
    "falling line": ((0.2, -1.3), 0.9, 0.05, -1, (-9, 9)),
    "noise wider than the prior": ((0.0, 0.3), 2.0, 1.0, 1, (-9, 9)),
    "far from the vertex": (HILL, -1.0, 0.05, 1, (-9, 1)),
    "near the vertex": (HILL, 0.45, 0.03, 1, (-9, 1)),
    "at the vertex": (HILL, 0.5, 0.01, 1, (-9, 1)),
    "past the vertex": (HILL, 0.53, 0.01, 1, (-9, 1)),
    "far past the vertex": (HILL, 1.5, 0.01, 1, (0.9, 1)),
    "falling side": (HILL, 0.3, 0.04, -1, (1, 9)),
    "two roots": (HILL, 0.3, 0.02, 0, (-9, 9)),
    "two roots that merge": (HILL, 0.49, 0.02, 0, (-9, 9)),
    "middle of a cubic": (SNAKE, 0.6, 0.04, 1, (-1, 1)),
    "three roots": (SNAKE, 0.3, 0.05, 0, (-9, 9)),
    "flat point of a cubic": ((0.0, 0.001, 0.0, 1.0), 0.01, 0.02, 1, (-9, 9)),
    "root far out in the prior": (HILL, -30.0, 1.5, 1, (-12, 1)),
    "middle of a logistic": (LOGISTIC, 0.7, 0.03, 1, (-9, 9)),
    "falling logistic": ((0.0, 2.0, 0.3, -2.5, 0.0), 1.7, 0.05, -1, (-9, 9)),
    "near an asymptote": (LOGISTIC, 1.97, 0.03, 1, (-9, 9)),
    "past an asymptote": (LOGISTIC, -0.06, 0.03, 1, (-9, 9)),
}


def height(curve, x):
    return curve[0] + curve[1] / (1 + np.exp(curve[3] * (curve[2] - x))) if len(curve) == 5 else Polynomial(curve)(x)


@pytest.mark.parametrize(("curve", "y", "sd", "direction", "ends"), CASES.values(), ids=CASES)
def test_draws_follow_the_density_found_by_quadrature(curve, y, sd, direction, ends):
    count = 40_000
    x, prior = np.empty((count, 1)), np.tile([0.1, 1.2], (count, 1))
    arguments = (
        np.zeros(1, dtype=int),
        np.full((count, 1), y),
        np.full((count, 1), sd**2),
        prior,
        (direction, -1.5, 1.5),
    )
    invert(np.tile(curve, (count, 1, 1)), *arguments, np.random.default_rng(1), x)
    grid = np.linspace(*ends, 400_001)
    logs = stats.norm.logpdf(grid, 0.1, 1.2) + stats.norm.logpdf(y, height(curve, grid), sd)
    mass = np.exp(logs - logs.max()).cumsum()
    assert stats.kstest(x[:, 0], lambda value: np.interp(value, grid, mass / mass[-1])).pvalue > 1e-5


@given(st.integers(0, 2**31), st.integers(2, 4))
@pytest.mark.slow
def test_roots_and_turning_points_are_numpys(seed, terms):
    curve = np.random.default_rng(seed).normal(size=terms)
    marks = Landmarks(curve[None], 0.3, 0, (-1.0, 1.0))
    for found, polynomial in [(marks.roots[0], Polynomial(curve) - 0.3), (marks.turns[0], Polynomial(curve).deriv())]:
        roots = polynomial.roots()
        assert_allclose(found[np.abs(found) < 1e6], np.sort(roots[roots.imag == 0].real), rtol=1e-8)


@pytest.mark.parametrize("scatter", [0.0, 0.5])
@pytest.mark.slow
def test_learnt_prior_follows_the_density_found_by_quadrature(scatter):
    rng, count, noise = np.random.default_rng(2), 8000, 0.1
    y = rng.normal(0.4, np.hypot(scatter, noise), 25)
    curves, x, prior = np.tile([0.0, 1.0], (count, 1, 1)), np.tile(y, (count, 1)), np.empty((count, 2))
    draw_population(
        curves, np.zeros(25, dtype=int), x.copy(), np.full(x.shape, noise**2), prior, (1, -1.0, 1.0), rng, x
    )
    mean, sd = np.meshgrid(np.linspace(-1, 2, 900), np.linspace(1e-4, 1.5, 900))
    logs = stats.norm.logpdf(y, mean[..., None], np.hypot(sd, noise)[..., None]).sum(axis=-1) - (mean**2 + sd**2) / 2
    weights = np.exp(logs - logs.max())
    for draws, grid in zip(prior.T, (mean, sd), strict=True):
        centre = np.average(grid, weights=weights)
        spread = np.sqrt(np.average((grid - centre) ** 2, weights=weights))
        assert abs(draws.mean() - centre) < 0.1 * spread
        assert_allclose(draws.std(), spread, rtol=0.08)


def test_summaries_in_chunks_are_numpys():
    draws = np.random.default_rng(0).gamma(2, size=(4001, 150))
    quantiles, sd = summarise(draws, [0.5, 0.025, 0.9999], np.asarray)
    assert_allclose(quantiles, np.quantile(draws, [0.5, 0.025, 0.9999], axis=0))
    assert_allclose(sd, np.ptp(np.quantile(draws, [0.025, 0.975], axis=0), axis=0) / (2 * 1.959964), rtol=1e-6)
