"""Finding the floor and the ceiling of a response. All the records are simulated."""

import numpy as np
import pytest

from dyncal_pymc.model.record.clipping import Limits, find_limits

X = np.repeat([0.0, 10, 20, 30, 40, 50], 3)
NONE = np.empty(0)


def readings(seed, slope=2.0, sd=0.5):
    return slope * X + np.random.default_rng(seed).normal(0, sd, len(X))


@pytest.mark.parametrize("slope", [2.0, -2.0])
def test_a_level_that_saturates_shows_the_limit_on_its_own_side(slope):
    limits = find_limits(X, readings(1, slope).clip(-93.7, 93.7), NONE, Limits())
    assert limits == (Limits(ceiling=93.7) if slope > 0 else Limits(floor=-93.7))


def test_blanks_that_all_read_zero_show_a_floor():
    assert find_limits(X, np.where(X == 0, 0, readings(1)), NONE, Limits()) == Limits(floor=0.0)


def test_three_unknowns_that_tie_above_every_standard_show_a_ceiling_and_two_do_not():
    assert find_limits(X, readings(1), np.full(3, 120.0), Limits()) == Limits(ceiling=120.0)
    assert find_limits(X, readings(1), np.full(2, 120.0), Limits()) == Limits()


@pytest.mark.parametrize("digits", [0, 1, 2])
def test_ties_that_rounding_explains_are_no_limit(digits):
    found = [find_limits(X, readings(seed).round(digits), NONE, Limits()) for seed in range(300)]
    assert sum(limits != Limits() for limits in found) <= 3


def test_a_stated_limit_is_kept():
    assert find_limits(X, readings(1).clip(max=93.7), NONE, Limits(-5, 200)) == Limits(-5, 200)
