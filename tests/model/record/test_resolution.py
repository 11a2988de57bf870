"""Finding the step of rounded readings. All the records are simulated."""

import numpy as np
import pytest

from dyncal_pymc.model.record.resolution import material_step

X = np.repeat([0.0, 1, 2, 5, 10], 6)
NONE = np.empty(0)


def readings(seed, sd):
    return 3.7 + 41.3 * X + np.random.default_rng(seed).normal(0, sd, len(X))


@pytest.mark.parametrize("step", [1, 0.01, 0.5, 5 / 1024])
@pytest.mark.parametrize("steps_in_sd", [0.4, 1])
def test_the_step_of_any_grid_is_found(step, steps_in_sd):
    sd = steps_in_sd * step
    found = [material_step(X, step * np.round(readings(seed, sd) / step), NONE, sd) for seed in range(20)]
    assert np.isclose(found, step).sum() >= 19


def test_a_bad_day_does_not_hide_the_step():
    gain = np.where(np.arange(len(X)) % 6 == 3, 0.8, 1)
    assert material_step(X, (gain * (readings(1, 0.3) + 100)).round(), NONE, 20.0) == 1


def test_rounding_far_below_the_noise_does_not_count():
    assert not any(material_step(X, readings(seed, 1.0).round(2), NONE, 1.0) for seed in range(50))


def test_readings_with_all_their_digits_have_no_step():
    assert not any(material_step(X, readings(seed, 1.0), NONE, 1.0) for seed in range(50))


def test_identical_readings_on_a_line_are_rounded_to_their_last_digit_and_not_to_their_spacing():
    assert material_step(X, 100 + 20 * X, NONE, 0.0) == 1
    assert material_step(X, 0.25 + 20 * X, NONE, 0.0) == pytest.approx(0.01)


def test_the_unknowns_show_a_step_of_whole_hundreds_where_the_standards_never_move():
    x = np.repeat([0.0, 50], 3)
    assert material_step(x, 300 + 228 * x, np.array([8400.0, 3100, 8700, 600]), 0.0) == 100
