import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc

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
        ("\x1c\n", "not a text file"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_remedy(tmp_path, text, words):
    with pytest.raises(dc.DataError, match=words):
        read(tmp_path, text)


def test_unknowns_alone_can_be_read_but_not_calibrated(tmp_path):
    data = read(tmp_path, "time,x,y\n1,,3\n")
    assert "no standards; 1 unknown" in repr(data)
    with pytest.raises(dc.DataError, match="there are no standards"):
        dc.calibrate(data, dc.Spec.paper())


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
