"""Several files as one record."""

import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import column, warns


@pytest.fixture
def files(tmp_path):
    def write(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return [tmp_path / f"{name}.csv" for name in texts]

    return write


def plate(gain, time=None):
    rows = [f"1,{gain},", f"5,{5 * gain + 1},", f"9,{9 * gain},", f",{3 * gain},p"]
    if time is None:
        return "\n".join(["x,y,sample", *rows])
    return "\n".join(["time,x,y,sample", *(f"{time(number)},{row}" for number, row in enumerate(rows, 1))])


def test_without_times_each_file_is_a_run_in_the_order_given(files):
    data = dc.read(files(tue=plate(10), mon=plate(20)))
    assert column(data, "time") == [1] * 4 + [2] * 4
    assert column(data, "run") == ["tue.csv"] * 4 + ["mon.csv"] * 4
    assert data.place(data.table.index[5]) == "line 3 of mon.csv"
    estimates = dc.calibrate(data, dc.Spec.paper("linear"), "static", window="per_run").unknowns().estimate
    assert estimates.tolist() == pytest.approx([3, 3], abs=0.05)


def test_dates_are_kept_and_say_what_the_runs_are(files):
    data = dc.read(files(b=plate(10, lambda n: f"2024-03-02 10:0{n}"), a=plate(11, lambda n: f"2024-03-01 10:0{n}")))
    assert "run" not in data.table
    assert data.standards.groupby("run").y.min().tolist() == [11, 10]


def test_standards_in_one_file_and_unknowns_in_another_are_one_calibration(files):
    with pytest.warns(dc.CalibrationWarning, match="samples.csv: there is no column of the standards' values"):
        data = dc.read(files(samples="sample,y\np,30\nq,40", curve="x,y\n1,10\n5,50"))
    assert column(data, "time") == [1] * 4
    assert data.unknowns["sample"].tolist() == ["p", "q"]


def test_clocks_that_start_again_are_put_end_to_end(files):
    with warns("clocks_start_again"):
        data = dc.read(files(a=plate(10, lambda n: 5 * n), b=plate(11, lambda n: 5 * n)))
    assert column(data, "time") == list(range(5, 45, 5))
    assert data.standards.run.nunique() == 2


def test_one_clock_is_left_alone(files):
    data = dc.read(files(a=plate(10, lambda n: n), b=plate(11, lambda n: 100 + n)))
    assert column(data, "time") == [1, 2, 3, 4, 101, 102, 103, 104]


def test_the_order_of_rows_goes_on_from_file_to_file(files):
    assert column(dc.read(files(a=plate(10), b=plate(11)), in_order=True), "time") == list(range(1, 9))


def test_two_plates_of_one_day_are_two_runs_with_their_own_unknowns(files):
    data = dc.read(files(a=plate(10, lambda n: "2024-03-01"), b=plate(20, lambda n: "2024-03-01")))
    assert data.standards.run.nunique() == 2
    table = dc.calibrate(data, dc.Spec.paper("linear"), "static", window="per_run").unknowns()
    assert table["sample"].tolist() == ["p (a.csv)", "p (b.csv)"]
    assert table.estimate.tolist() == pytest.approx([3, 3], abs=0.05)


def test_runs_of_one_name_in_two_files_are_told_apart(files):
    data = dc.read(files(a="run,x,y\n1,1,10\n1,5,50\n2,1,11\n2,5,51", b="run,x,y\n1,1,12\n1,5,52"))
    assert column(data, "time") == [1, 1, 2, 2, 3, 3]


def test_a_row_that_two_exports_share_counts_once(files):
    first = plate(10, lambda n: f"2024-03-01 10:0{n}")
    data = dc.read(files(a=first, b=first + "\n2024-03-01 10:09,,44,q"))
    assert column(data, "y") == [10, 51, 90, 30, 44]
    assert "Left out 4 rows that an earlier file has too." in data.notes


def test_a_date_that_could_be_either_follows_the_other_files(files):
    paths = files(**{f"d{day}": plate(10, lambda n, day=day: f"{day:02}/03/2024") for day in (1, 13, 14)})
    assert set(dc.read(paths).table.time.dt.month) == {3}
    with pytest.raises(dc.DataError, match=r"d1\.csv, line 2.*--dayfirst"):
        dc.read(paths[:2])


def test_a_standard_need_be_in_only_one_of_the_files(files):
    paths = files(a="sample,y\nA,10\nB,50", b="sample,y\nA,11\np,30")
    assert column(dc.read(paths, standards={"A": 1, "B": 5}), "x") == [1, 5, 1, None]
    with pytest.raises(dc.DataError, match='no row is labelled "C"'):
        dc.read(paths, standards={"A": 1, "C": 5})


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ("x,y\n1,10\n5,5O", r'b.csv, line 3, column "y": "5O" is not a number'),
        (plate(11, lambda n: n), '"a.csv" has no times, and "b.csv" has numbers for times'),
        ("x,height\n1,10\n5,50", 'The response is "y" in a.csv, and "height" in b.csv'),
        ("x,y,instrument\n1,10,i\n5,50,i", "Only one of a.csv and b.csv names its instruments"),
        (plate(10), '"b.csv" holds the same readings as "a.csv"'),
    ],
)
def test_files_that_do_not_belong_together_are_refused_by_name(files, other, words):
    with pytest.raises(dc.DataError, match=words):
        dc.read(files(a=plate(10), b=other))


def test_files_of_different_analytes_are_refused(files):
    with pytest.raises(dc.DataError, match=r'a.csv holds "Na" and b.csv holds "K"'):
        dc.read(files(a="analyte,x,y\nNa,1,10\nNa,5,50", b="Compound: K\nx,y\n1,11\n5,51"))


def test_a_file_twice_no_file_and_no_standards_are_refused(files):
    [path] = files(a=plate(10))
    with pytest.raises(dc.DataError, match="is given twice"):
        dc.read([path, str(path)])
    with pytest.raises(dc.DataError, match="list of files is empty"):
        dc.read([])
    with pytest.raises(dc.DataError, match='there is no column "x"'):
        dc.read(files(c="sample,y\np,1", d="sample,y\np,2"))


def test_files_of_one_name_go_by_their_folders_and_frames_by_number(tmp_path):
    for day, gain in (("mon", 10), ("tue", 11)):
        (tmp_path / day).mkdir()
        (tmp_path / day / "r.csv").write_text(plate(gain))
    assert set(dc.read(sorted(tmp_path.glob("*/r.csv"))).table.run) == {"mon/r.csv", "tue/r.csv"}
    frames = [pd.DataFrame({"x": [1, 5], "y": [gain, 5 * gain]}) for gain in (10, 11)]
    assert set(dc.read(frames).table.run) == {"DataFrame 1", "DataFrame 2"}


def test_a_file_that_lacks_the_sample_types_of_the_others_does_not_become_standards_quietly(files):
    typed = "Type,Conc,Area\nStandard,1,101\nStandard,5,499\nUnknown,7.0123,700"
    with pytest.raises(dc.DataError, match='column "Type" has no known sample type'):
        dc.read(files(a=typed, b="Type,Conc,Area\n,3.0123,300"))
    with pytest.warns(dc.CalibrationWarning, match="every row with a value is a standard"):
        dc.read(files(a=typed, b="Conc,Area\n3.0123,300"))
