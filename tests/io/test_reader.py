import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.records import real

CLEAN = "time,x,y,sample\n1,0,0.1,\n1,5,5.2,\n1,,3.3,007\n2,0,0.2,\n2,5,5.1,\n"


def read(tmp_path, text, **columns):
    (tmp_path / "runs.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return dc.read(tmp_path / "runs.csv", **columns)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("time,x,y", " Time, X ,Y"),
        CLEAN.replace("1,,", "\n1,NA,"),
    ],
)
def test_a_plain_file_is_read_as_typed(tmp_path, text):
    data = read(tmp_path, text)
    assert data.standards[["time", "x", "y"]].to_numpy().tolist() == [
        [1, 0, 0.1],
        [1, 5, 5.2],
        [2, 0, 0.2],
        [2, 5, 5.1],
    ]
    assert data.unknowns.to_numpy().tolist() == [[1, "007", 1, 3.3]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("5.2", "5.2x"), 'runs.csv, line 3, column "y": "5.2x" is not a number. Correct it'),
        (CLEAN.replace("2,5,", "2,3O,"), 'line 6, column "x": "3O" is not a number'),
        (CLEAN.replace("5.2", "inf"), 'line 3, column "y": "inf" is not'),
        (CLEAN.replace("5.2", "1e999"), 'line 3, column "y": "1e999" is not a finite number'),
        (CLEAN.replace("x,y", "x,mV"), 'no column "y".*"mV".*--y'),
        (CLEAN.replace("2,0,", ",0,"), 'line 5, column "time"'),
        (CLEAN.replace("5.2", "5,2"), "line 3: 5 cells under a header of 4"),
        (CLEAN.replace("sample", "y"), '2 columns are named "y"'),
        ("", "empty"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_remedy(tmp_path, text, words):
    with pytest.raises(dc.DataError, match=words):
        read(tmp_path, text)


def test_unknowns_alone_can_be_read_but_not_calibrated(tmp_path):
    data = read(tmp_path, "time,x,y\n1,,3\n")
    assert "no standards; 1 unknown" in repr(data)
    with pytest.raises(dc.DataError, match="there are no standards"):
        dc.calibrate(data)


def test_a_dataframe_is_checked_as_a_file_is_and_is_not_changed():
    frame = pd.DataFrame({"ppm": [0, 5, 10], "area": [1.0, np.inf, 3.0]})
    with pytest.raises(dc.DataError, match='row 1, column "area"'):
        dc.read(frame, x="ppm", y="area")
    assert list(frame.columns) == ["ppm", "area"]


def test_rows_with_one_time_and_label_are_one_unknown_and_unlabelled_rows_stand_alone(tmp_path):
    data = read(tmp_path, CLEAN + "1,,3.5,007\n2,,4,007\n2,,1,\n2,,2,\n")
    assert data.unknowns.to_numpy().tolist() == [[1, "007", 2, 3.4], [2, "", 1, 1], [2, "", 1, 2], [2, "007", 1, 4]]
    assert list(data.unknown_names) == ["007 @ 1", "2 #1", "2 #2", "007 @ 2"]


def test_an_empty_response_is_left_out_and_reported(tmp_path):
    data = read(tmp_path, CLEAN.replace("5.2", ""))
    assert len(data.standards) == 3
    assert "Left out 1 row with no response: line 3." in repr(data)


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


def test_cadmium_has_the_published_least_squares_fit():
    standards = dc.example("cadmium").standards
    assert_allclose(np.polyfit(standards.x, standards.y, 2), [-0.28741243, 16.43977401, 0.72881356], rtol=1e-7)


def test_the_simulator_has_the_papers_steps_and_noise():
    data = dc.simulate(20_000, standards=[0, 1, 3], noise_var=4.0, drift_var=0.25, seed=1)
    design = np.vander([0, 1, 3], 3, increasing=True)
    assert_allclose(np.cov((np.diff(data.true_coefficients, axis=0) @ design.T).T), 0.25 * np.eye(3), atol=0.012)
    assert_allclose(np.var(data.standards.y - (data.true_coefficients @ design.T).ravel()), 4, rtol=0.03)
    assert "simulated" in repr(data)
