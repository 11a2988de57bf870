import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from dyncal_pymc.statespace.linear_system import FilterState, kernel_systems
from dyncal_pymc.statespace.simulation_smoother import draw_states, fill_in

from fixtures import dense
from fixtures.systems import BLOCKS, block_system, moments, path_moments, some_readings, systems


@given(systems)
def test_smoothed_paths_have_the_dense_gaussians_mean_and_covariance(system):
    for ours, theirs in zip(path_moments(system, True), dense.smoothed(*system), strict=True):
        assert_allclose(ours, theirs, atol=1e-10)


@given(systems)
def test_filtered_states_know_only_the_readings_so_far(system):
    mean, covariance = path_moments(system, False)
    steps, size = system.drift.shape
    for t in range(system.step[0], steps):
        here = slice(t * size, (t + 1) * size)
        expected = dense.smoothed(*some_readings(system, system.step <= t))
        assert_allclose(mean[here], expected[0][here], atol=1e-10)
        assert_allclose(covariance[here, here], expected[1][here, here], atol=1e-10)


@pytest.mark.parametrize("block", BLOCKS)
def test_exact_readings_of_whole_states_give_a_bridge_even_if_they_repeat_each_other(block):
    for seed in range(20):
        system = block_system(seed, [block, "singular", block], 6, 1)
        steps, size = system.drift.shape
        prior = np.random.default_rng(seed).standard_normal((1, steps, size))
        draw_states(some_readings(system, slice(0)), FilterState.at(system.start, 1), True, prior)
        known = np.array([0, 2, 2, 3, 5])
        design = np.tile(np.eye(size), (len(known), 1))
        bridge = system._replace(y=prior[0, known].ravel(), design=design, step=np.repeat(known, size), noise=0.0)
        for ours, theirs in zip(path_moments(bridge, True), dense.smoothed(*bridge), strict=True):
            assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize("field", ["y", "design", "noise", "drift", "transition", "drift_cov"])
def test_any_array_may_differ_by_draw(field):
    system = block_system(0, ["short memory", "3 by 3", "run effect"], 5, 9)
    factors = [0.9, 1.0, 0.5] if field != "drift" else [1.1, 1.0, 2.0]
    if field == "drift_cov":
        system = system._replace(drift=system.drift + 1)
    each = [system._replace(**{field: factor * getattr(system, field)}) for factor in factors]
    together = system._replace(**{field: np.asfortranarray([getattr(one, field) for one in each])})
    paths = np.zeros((3, *system.drift.shape))
    draw_states(together, FilterState.at(system.start, 3), True, paths)
    for path, one in zip(paths, each, strict=True):
        assert_allclose(path.ravel(), dense.smoothed(*one)[0], atol=1e-10)


def test_an_array_that_is_broadcast_over_the_draws_is_held_once():
    system = block_system(0, ["short memory"], 5, 9)
    held = kernel_systems(system._replace(drift=np.broadcast_to(system.drift, (1000, *system.drift.shape))), 1000)
    assert_array_equal(held.drift, system.drift[None])


def test_paths_between_and_beyond_the_standards_are_those_of_a_random_walk():
    known, wanted = np.array([0.0, 2.0, 3.0]), np.array([-2.0, -0.5, 0.0, 0.5, 1.5, 2.0, 2.2, 4.0, 6.0])
    values = np.array([1.0, -1.0, 4.0])

    def draw(normals):
        given_path = np.tile(values[:, None], (len(normals), 1, 1))
        fill_in(given_path, known, wanted, np.full((len(normals), 1, 1), 0.7), True, normals)
        return normals

    def walk(a, b):
        return 0.7 * np.minimum.outer(a, b) + 1e7

    gain = np.linalg.solve(walk(known, known), walk(known, wanted)).T
    mean, covariance = moments(draw, (len(wanted), 1))
    assert_allclose(mean, gain @ values, atol=1e-5)
    assert_allclose(covariance, walk(wanted, wanted) - gain @ walk(known, wanted), atol=1e-5)
