import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.data.joining import join

from fixtures.records import CASES, column, from_text

STANDARDS = "x;y\n1;0,5\n2;1,25\n"


@pytest.mark.parametrize(
    ("cell", "y", "side"),
    [
        ("<0,05", 0.05, -1),
        ("< 0.05", 0.05, -1),
        ("≤1e-3", 0.001, -1),
        (">100", 100, 1),
        (">=1,250", 1.25, 1),
        (">−2", -2, 1),
    ],
)
def test_a_cell_with_a_limit_is_a_censored_reading(cell, y, side):
    data = from_text(f"{STANDARDS};{cell}")
    assert (column(data, "y"), column(data, "y_censored")) == ([0.5, 1.25, y], [None, None, side])
    assert "known only as a limit" in data.describe()


@pytest.mark.parametrize("cell", ["<0", "<LOD", ">", "<1.2.3", "<1e999", "n.d.", "Undetermined", "OVRFLW"])
def test_a_cell_with_no_limit_is_still_no_reading(cell):
    data = from_text(f"{STANDARDS};{cell}", non_detect="none")
    assert column(data, "y") == [0.5, 1.25, None]
    assert "y_censored" not in data.table


def test_a_stated_limit_applies_only_to_words_for_too_little():
    cells = ["Undetermined", "No Ct", "n.d.", "<LOD", "<0,2", "Masked", "OVRFLW", "NA"]
    data = from_text(STANDARDS + "\n".join(f";{cell}" for cell in cells), non_detect="<0.1")
    assert column(data, "y")[2:] == [0.1, 0.1, 0.1, 0.1, 0.2, None, None, None]


@pytest.mark.parametrize("limit", ["40", 40, ">", "Undetermined", "<0"])
def test_a_limit_without_a_side_or_a_number_is_refused(limit):
    with pytest.raises(dc.DataError, match=r'non_detect.*">40"'):
        from_text(STANDARDS, non_detect=limit)


def test_a_cyclers_file_suggests_the_last_cycle_and_reads_back_with_it(dyncal, tmp_path):
    arguments = ["read", CASES / "undetermined.csv", "--x", "Quantity", "--y", "Cq"]
    assert "--non-detect" in dyncal(*arguments)[2]
    _, _, said = dyncal(*arguments, "--non-detect", ">40", "--out", tmp_path / "tidy.csv")
    assert "--non-detect" not in said
    again = dc.read(tmp_path / "tidy.csv")
    assert (column(again, "y")[3:], column(again, "y_censored")) == ([40, 40], [None, None, None, 1, 1])


def test_a_side_must_be_one():
    with pytest.raises(dc.DataError, match=r"line 3.*is not a censoring code"):
        from_text("x,y,y_censored\n1,2,0\n2,3,2")


def test_a_wide_table_has_limits_too():
    data = from_text("time,0,5,10,well\n1,<0.1,5.2,9.9,>12\n2,0.2,5.1,9.8,3")
    assert column(data, "y_censored") == [-1, None, None, 1, None, None, None, None]


def test_a_limit_is_divided_by_the_internal_standard():
    data = from_text("x,y,is\n1,10,100\n2,20,100\n,<5,100", internal_standard="is")
    assert (column(data, "y")[2], column(data, "y_censored")[2]) == (0.05, -1)


def test_a_censored_row_repeats_one_that_an_earlier_release_left_empty():
    table = pd.DataFrame({"time": 1, "x": [1, 2, None], "y": ["1", "2", "<0.5"]})
    earlier = dc.read(table.assign(y=["1", "2", ""], sample=["", "", "a"]))
    assert not len(join(earlier, dc.read(table.assign(sample=["", "", "a"]))).added)


def test_a_limit_on_the_wrong_side_of_most_responses_is_doubted():
    text = "x,y\n1000,28\n100,31\n10,35\n,No Ct"
    assert "Check the direction of its sign" in from_text(text, non_detect="<33").describe()
    with pytest.raises(dc.DataError, match="every measured response lies beyond"):
        from_text(text, non_detect="<40")
    assert "Check the direction of its sign" not in from_text(text, non_detect=">40").describe()
