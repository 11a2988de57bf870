import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from dyncal_pymc.results.draws import summarise


def sd_of(draws, probabilities=(0.5,)):
    return summarise(draws, probabilities, lambda values: values)[1]


def test_the_sd_of_a_normal_is_its_standard_deviation():
    draws = np.random.default_rng(0).normal(7, [0.01, 300], (200_000, 2))
    assert_allclose(sd_of(draws), [0.01, 300], rtol=0.01)


def test_the_sd_is_steady_between_seeds_and_agrees_with_the_interval_under_heavy_tails():
    draws = np.random.default_rng(0).standard_t(1.5, (4000, 30))
    assert_allclose(sd_of(draws), stats.t.ppf(0.975, 1.5) / 1.96, rtol=0.25)
    assert draws.std(axis=0).max() > 3 * draws.std(axis=0).min()


def test_the_sd_does_not_depend_on_the_interval_asked_for():
    draws = np.random.default_rng(0).standard_t(3, (1000, 3))
    assert (sd_of(draws, [0.25, 0.75]) == sd_of(draws, [0.005, 0.995])).all()
