"""Data from the paper's arrays."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc


def test_arrays_in_the_papers_shapes_may_have_gaps_and_replicates():
    data = dc.Data.from_arrays([0, 5], [[0.1, np.nan], [0.2, 5.1]], [[np.nan, np.nan], [3.0, 4.0]], time=[10, 30])
    assert data.standards.time.tolist() == [10, 30, 30]
    assert data.unknowns[["time", "n", "y"]].to_numpy().tolist() == [[30, 2, 3.5]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 5], [[1, 2, 3]]), "Y is shaped"),
        (([0, 5], [[1, 2]], [1, 2]), "y0 is shaped"),
        (([0, 5], [[1, np.inf]]), r"Y\[0, 1\]"),
    ],
)
def test_misshapen_arrays_are_refused(arguments, words):
    with pytest.raises(dc.DataError, match=words):
        dc.Data.from_arrays(*arguments)


@pytest.mark.parametrize("time", [["2024-01-13", "2024-01-14"], ["13.1.2024", "14.1.2024"], [20240113, 20240114]])
def test_times_may_be_dates_spelt_as_in_a_file(time):
    data = dc.Data.from_arrays([0], [[0.1], [0.2]], time=time)
    assert data.table.time.tolist() == [pd.Timestamp(2024, 1, 13), pd.Timestamp(2024, 1, 14)]
