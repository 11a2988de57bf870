"""Which runs count as dead. All the records are simulated."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.screening.dead_runs import dead_runs

from fixtures.records import CASES


def made(levels, gains, seed, noise=0.03):
    """``levels`` and ``gains`` are those of each run."""
    rng = np.random.default_rng(seed)
    runs = [
        pd.DataFrame({"time": time, "x": x, "y": 3 + gain * np.array(x) + rng.normal(0, noise, len(x))})
        for time, (x, gain) in enumerate(zip(levels, gains, strict=True))
    ]
    return dc.read(pd.concat(runs, ignore_index=True)).standards


def test_two_close_standards_that_read_alike_are_no_dead_run():
    assert not len(dead_runs(dc.read(CASES / "close_run.csv").standards))


@pytest.mark.parametrize("runs", [4, 12])
def test_noise_never_makes_a_run_of_close_standards_dead(runs):
    levels = [[0, 0.05, 10, 10.1], [0, 0.05]] * (runs // 2)
    assert not any(len(dead_runs(made(levels, [1] * runs, seed))) for seed in range(30))


@pytest.mark.parametrize("levels", [[0, 10], [0, 0.05, 10, 10.1], [0, 1, 10, 100, 1000]])
@pytest.mark.parametrize("gains", [[1, 1, 0], [1, 0.9, 0.05, 1.1], [1, 0.8, 0, 1.2, 1.1, 0.9, 1, 1.15, 0.85]])
def test_a_flat_run_of_standards_that_are_far_apart_is_dead(levels, gains):
    for seed in range(5):
        assert list(dead_runs(made([levels] * len(gains), gains, seed))) == [2]


def test_a_flat_low_check_is_dead_if_the_others_show_that_it_should_respond():
    levels = [[0, 1, 10, 100, 1000]] + [[0, 1]] * 10
    assert list(dead_runs(made(levels, [1] * 10 + [0], 0))) == [10]
