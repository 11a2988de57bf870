"""Which standards make up one calibration."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import real


@pytest.mark.parametrize(
    ("time", "how"),
    [
        (np.repeat([0, 60, 500], 4), "equal times"),
        (np.repeat([0, 60, 500], 4) + np.tile([0, 1, 2, 3], 3), "the pauses between them"),
        (np.repeat([0, 60, 500], 4) + np.tile([0, 0, 1, 1], 3), "the pauses between them"),
        (np.arange(12), "the levels coming round again"),
    ],
)
def test_runs_are_inferred_and_the_user_is_told_how(time, how):
    data = dc.read(pd.DataFrame({"time": time, "x": np.tile([0, 1, 2, 3], 3), "y": np.arange(12)}))
    assert data.standards.run.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert f"3 runs of 4 readings, told apart by {how}." in repr(data)


def test_a_run_column_decides_the_runs():
    frame = pd.DataFrame({"time": range(6), "x": [0, 1] * 3, "y": range(6), "run": list("aaaabb")})
    assert dc.read(frame).standards.run.tolist() == [0, 0, 0, 0, 1, 1]


def test_the_ships_record_has_the_size_that_its_source_states():
    data = dc.read(real("icos_pco2_ppm.csv"))
    assert (data.standards.run.nunique(), len(data.unknowns)) == (33, 2797)
