from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from dyncal_pymc.statespace.filter_steps import take_record
from dyncal_pymc.statespace.linear_system import FilterState, kernel_systems
from dyncal_pymc.statespace.simulation_smoother import draw_prior_states, draw_states, fill_in

from fixtures import dense
from fixtures.systems import (
    block_system,
    drawn_moments,
    moments,
    path_moments,
    some_readings,
    systems,
    very_good_instrument,
)


@given(systems)
def test_smoothed_paths_have_the_dense_gaussians_mean_and_covariance(system):
    for ours, theirs in zip(path_moments(system, True), dense.smoothed(*system), strict=True):
        assert_allclose(ours, theirs, atol=1e-10)


@given(systems)
def test_filtered_states_know_only_the_readings_so_far(system):
    mean, covariance = path_moments(system, False)
    size, steps = system.drift.shape
    for t in range(system.step[0], steps):
        here = slice(t * size, (t + 1) * size)
        expected = dense.smoothed(*some_readings(system, system.step <= t))
        assert_allclose(mean[here], expected[0][here], atol=1e-10)
        assert_allclose(covariance[here, here], expected[1][here, here], atol=1e-10)


@given(systems)
def test_paths_from_the_prior_have_the_dense_gaussians_mean_and_covariance(system):
    found = drawn_moments(lambda draws, rng: draw_prior_states(system, draws, rng), system.drift.size)
    for ours, theirs in zip(found, dense.joint(*system[1:]), strict=False):
        assert_allclose(ours, theirs, atol=1e-10)


@given(systems)
def test_paths_from_a_filters_state_are_the_later_part_of_the_whole(system):
    size, steps = system.drift.shape
    first = system.step[0] + 1
    if first == steps:
        return
    later = some_readings(system, system.step >= first)
    by_step = {name: getattr(system, name) for name in ("drift", "vague", "fresh", "transition", "drift_cov")}
    rest = {name: values[..., first:] for name, values in by_step.items() if values is not None}
    later = later._replace(step=later.step - first, **rest)

    def draw(draws, rng):
        origin = FilterState.at(system.start, draws)
        take_record(origin, some_readings(system, system.step < first))
        return draw_states(later, draws, True, rng, origin)

    mean, covariance = drawn_moments(draw, system.drift.size + len(system.y) + 2 * size)
    expected = dense.smoothed(*system)
    assert_allclose(mean, expected[0][first * size :], atol=1e-10)
    assert_allclose(covariance, expected[1][first * size :, first * size :], atol=1e-10)


@pytest.mark.parametrize("readings", [40, 12])
def test_smoothed_states_keep_their_digits_when_noise_is_a_millionth_of_the_span(readings):
    system = very_good_instrument("short memory", readings)
    _, small, reads, _ = dense.joint(*system._replace(vague=None)[1:])
    mean, vague, _, _ = dense.joint(*system._replace(drift=0 * system.drift, drift_cov=None)[1:])
    with mpmath.workdps(60):
        prior, reads = mpmath.matrix(small.tolist()) + mpmath.matrix(vague.tolist()), mpmath.matrix(reads.tolist())
        total = reads * prior * reads.T + mpmath.diag(system.noise.tolist())
        start = mpmath.matrix(mean.tolist())
        exact = start + prior * reads.T * mpmath.lu_solve(total, mpmath.matrix(system.y.tolist()) - reads * start)
    # That is a thirtieth of the noise.
    assert_allclose(path_moments(system, True)[0], np.array(exact.tolist(), dtype=float).ravel(), rtol=0, atol=3e-8)


@pytest.mark.parametrize("field", ["y", "design", "noise", "drift", "transition", "drift_cov"])
def test_any_array_may_differ_by_draw(field):
    system = block_system(0, ["short memory", "3 by 3", "run effect"], 5, 9)
    factors = [0.9, 1.0, 0.5] if field != "drift" else [1.1, 1.0, 2.0]
    if field == "drift_cov":
        system = system._replace(drift=system.drift + 1)
    each = [system._replace(**{field: factor * getattr(system, field)}) for factor in factors]
    together = system._replace(**{field: np.asfortranarray([getattr(one, field) for one in each])})
    paths = draw_states(together, 3, True, SimpleNamespace(standard_normal=np.zeros))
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
