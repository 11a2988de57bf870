import numpy as np
import pytest
from scipy import stats

from dyncal_pymc.updating.run_tests import run_tests

STEPS = np.column_stack([np.ones(5), [0.0, 10, 20, 30, 40]])


def of_runs(scores, false_alarm=0.005, steps=STEPS):
    return list(run_tests((np.column_stack([run, steps]) for run in scores), false_alarm))


@pytest.mark.parametrize("readings", [1, 5])
def test_p_values_are_uniform_while_nothing_changes(readings):
    scores = np.random.default_rng(0).normal(size=(15000, readings))
    # Neighbours share their past.
    p_values = [test.p_value for test in of_runs(scores, 0.0, STEPS[-readings:])][::5]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-4


def test_one_reading_has_its_own_two_sided_tail():
    [test] = of_runs([[2.0]], steps=STEPS[-1:])
    assert test.p_value == pytest.approx(2 * stats.norm.sf(2))


def test_a_shift_too_small_for_one_run_builds_up_and_starts_again_after_its_alarm():
    shifted = 2.5 * STEPS[:, 1] / np.linalg.norm(STEPS[:, 1])
    tests = of_runs([shifted] * 4)
    assert [test.p_value < 0.005 for test in tests] == [False, False, True, False]
    assert tests[2].test == "shift"


def test_the_smallest_step_is_caught_nine_times_in_ten():
    [quiet] = of_runs([np.zeros(5)])
    scores = np.random.default_rng(0).normal(size=(2000, 5)) + quiet.least_gain * STEPS[:, 1]
    assert np.mean([of_runs([run])[0].p_value < 0.005 for run in scores]) == pytest.approx(0.9, abs=0.025)
