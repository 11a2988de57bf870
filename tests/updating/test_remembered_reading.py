"""A fit reads new rows as it read its own."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import CASES, column

LINE = dc.Spec.paper("linear")
VALUES = {"S0": 0, "S1": 5, "S2": 10}


def sequence(day, vials=(("S0", 0), ("S1", 5), ("S2", 10), ("p", 4))):
    """Simulated: two injections from each vial, with an internal standard."""
    rng = np.random.default_rng(day)
    table = pd.DataFrame([vial for vial in vials for _ in range(2)], columns=["Name", "truth"])
    table["ISTD"] = rng.uniform(900, 1100, len(table)).round()
    table["Peak"] = ((1 + table.pop("truth") + rng.normal(0, 0.03, len(table))) * table.ISTD).round(2)
    return table


def saved(tmp_path, source, method="sir", **reading):
    dc.calibrate(source, LINE, method, reading=reading, seed=1, progress=False).save(
        tmp_path / "fit.nc", overwrite=True
    )
    return dc.load(tmp_path / "fit.nc")


@pytest.fixture
def in_order(tmp_path):
    first = pd.concat([sequence(1), sequence(2)], ignore_index=True)
    options = {"y": "Peak", "standards": VALUES, "internal_standard": "ISTD", "in_order": True, "consecutive": True}
    return first, saved(tmp_path, first, "nuts", **options)


@pytest.mark.slow
def test_an_update_needs_no_options_and_goes_on_in_order(in_order):
    _, fit = in_order
    updated = fit.update(sequence(3), progress=False)
    [row] = updated.unknowns(latest=True).itertuples()
    assert (row.time, row.n) == (22, 2)
    assert row.estimate == pytest.approx(4, abs=0.15)
    assert updated.data.standards.run.nunique() == 3
    assert updated.predict(sequence(4, [("q", 7)]), progress=False).estimate[0] == pytest.approx(7, abs=0.15)


@pytest.mark.slow
def test_rows_in_order_that_are_sent_again_are_known_by_their_readings(in_order):
    first, fit = in_order
    grown = fit.update(pd.concat([first, sequence(3)], ignore_index=True), progress=False)
    assert (grown.updates[-1].added, grown.updates[-1].repeated) == (8, 16)
    assert grown.update(sequence(3), progress=False).updates[-1].added == 0
    corrected = first.assign(Peak=first.Peak.mask(first.index == 4, 11_000))
    with pytest.raises(dc.DataError, match="looks like a correction"):
        fit.update(corrected, progress=False)


@pytest.mark.slow
def test_rows_without_the_internal_standard_are_refused_unless_they_are_ratios(in_order):
    _, fit = in_order
    with pytest.raises(dc.DataError, match='no column "ISTD", which the fit had for internal_standard'):
        fit.predict(sequence(4, [("q", 7)]).drop(columns="ISTD"))
    ratios = pd.DataFrame({"time": [20], "y": [8.0], "sample": ["q"]})
    assert fit.predict(ratios, progress=False).estimate[0] == pytest.approx(7, abs=0.15)


@pytest.mark.slow
def test_a_new_row_is_judged_by_the_fits_own_internal_standard(in_order):
    _, fit = in_order
    collapsed = sequence(4, [("q", 7)]).assign(ISTD=30)
    assert "internal_standard" in fit.predict(collapsed, progress=False).flag[0]


def test_each_new_file_is_a_run_if_the_first_were(tmp_path):
    paths = [tmp_path / name for name in ("a.csv", "b.csv", "c.csv")]
    for day, path in enumerate(paths):
        sequence(day).eval("Peak = Peak / ISTD").to_csv(path, index=False)
    fit = saved(tmp_path, paths[:2], y="Peak", standards=VALUES, internal_standard=False)
    updated = fit.update(paths[2], progress=False)
    assert updated.update(paths[1:], progress=False).updates[-1].added == 0
    sequence(9).eval("Peak = Peak / ISTD").to_csv(paths[2], index=False)
    table = updated.update(paths[2], progress=False).data.table.drop_duplicates("run")
    assert table[["time", "run"]].to_numpy().tolist() == [[1, "a.csv"], [2, "b.csv"], [3, "c.csv"], [4, "c.csv #4"]]


def test_a_table_of_standards_and_the_order_of_dates_are_kept_with_no_path(tmp_path):
    values = tmp_path / "cylinders.csv"
    values.write_text("label,x,from\nA,1,\nB,5,\nB,6,2024-04-01\nC,9,\n")
    first = tmp_path / "first.csv"
    first.write_text(
        "date;sample;y\n"
        + "".join(f"{day}/03/2024;A;1,1\n{day}/03/2024;B;5,{day}\n{day}/03/2024;C;9\n" for day in (13, 14))
    )
    fit = saved(tmp_path, first, "static", standards=values)
    values.unlink()
    assert str(tmp_path).encode() not in (tmp_path / "fit.nc").read_bytes()
    new = pd.DataFrame({"date": ["02/04/2024"], "sample": ["B"], "y": [6.1]})
    updated = fit.update(new, refit=True)
    assert (column(updated.data, "time")[-1], column(updated.data, "x")[-1]) == (pd.Timestamp("2024-04-02"), 6)


def test_a_given_option_counts_more_and_one_that_does_not_suit_is_dropped(tmp_path):
    path = tmp_path / "first.csv"
    path.write_text("title\nday;Gas;conc;Area;Height\n1;a;1;10;1\n1;a;5;51;1\n1;a;9;90;1\n1;b;9;7;1\n")
    fit = saved(tmp_path, path, "static", y="Area", x="conc", where="Gas=a", separator=";", header=2)
    new = pd.DataFrame({"day": [1, 1], "Gas": ["a", "b"], "Area": [30, 0], "Height": [60, 0]})
    assert fit.predict(new).estimate.tolist() == pytest.approx([3], abs=0.1)
    assert fit.predict(new, y="Height").estimate.tolist() == pytest.approx([6], abs=0.1)
    with pytest.warns(dc.CalibrationWarning, match='no column "Gas", which the fit had for where'):
        assert len(fit.predict(new.drop(columns="Gas"))) == 2
    with pytest.raises(
        dc.DataError, match=r"no row has .* Options reused from the fit's own record: header, separator"
    ):
        fit.predict(new.assign(Gas="b"))
    (tmp_path / "tidy.csv").write_text("time,y\n1,30\n")
    assert fit.predict(tmp_path / "tidy.csv").estimate.tolist() == pytest.approx([3], abs=0.1)


def test_another_response_or_analyte_does_not_pass_quietly(tmp_path):
    fit = saved(tmp_path, pd.DataFrame({"analyte": "Na", "x": [1, 5, 9], "Area": [10, 51, 90]}), "static")
    with pytest.warns(dc.CalibrationWarning, match='the response is "Height", and the fit\'s was "Area"'):
        fit.predict(pd.DataFrame({"Height": [30]}))
    with pytest.raises(dc.DataError, match=r'holds "Na" and .* holds "K"'):
        fit.predict(pd.DataFrame({"analyte": ["K"], "Area": [30]}))


def day_files(tmp_path):
    """Two days with standards, and a file of unknowns alone. Each has a sample P1."""
    texts = ["1,10,\n5,51,\n9,90,\n,30,P1", "1,11,\n5,50,\n9,91,\n,40,P1", ",50,P1\n,60,P9"]
    for number, text in enumerate(texts, 1):
        (tmp_path / f"d{number}.csv").write_text(f"x,y,sample\n{text}")
    return sorted(tmp_path.glob("d?.csv"))


@pytest.mark.parametrize(("at_first", "reading"), [(1, {}), (2, {}), (1, {"in_order": True})])
def test_files_that_come_one_by_one_and_twice_give_each_sample_once(tmp_path, at_first, reading):
    paths = day_files(tmp_path)
    fit = saved(tmp_path, paths[:at_first], "static", **reading)
    for path in [*paths[at_first:], *paths]:
        fit = fit.update(path, refit=True)
    assert fit.unknowns().estimate.tolist() == pytest.approx([3, 4, 5, 6], abs=0.1)


def test_a_file_whose_labels_were_told_apart_is_known_when_it_comes_again(tmp_path):
    paths = day_files(tmp_path)
    fit = saved(tmp_path, paths, "static")
    assert [fit.update(path, refit=True).updates[-1].added for path in paths] == [0, 0, 0]


def written(tmp_path, text, name="new.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_a_fit_remembers_its_decimal_mark(tmp_path):
    fit = saved(tmp_path, CASES / "thousands_fit.csv", "static")
    assert fit.predict(CASES / "thousands_new.csv").estimate.tolist() == pytest.approx([43.3, 80], abs=0.2)


@pytest.mark.parametrize(("text", "y"), [("time\ty\n3\t45300.5", 45300.5), ("time,y\n3,45.300", 45.3)])
def test_a_new_file_that_shows_another_decimal_mark_keeps_it(tmp_path, text, y):
    fit = saved(tmp_path, CASES / "thousands_fit.csv", "static")
    assert column(fit.update(written(tmp_path, text), refit=True).data, "y")[-1] == y


def test_a_mark_beside_another_separator_makes_no_thousands(tmp_path):
    fit = saved(tmp_path, written(tmp_path, "x,y\n1,10.1\n5,49.9\n9,90.1", "first.csv"), "static")
    new = written(tmp_path, "y;sample\n45,300;p")
    with pytest.raises(dc.DataError, match="--decimal"):
        fit.predict(new)
    assert fit.predict(new, decimal="comma").estimate.tolist() == pytest.approx([4.53], abs=0.02)


def test_the_order_of_dates_is_settled_by_the_second_day_that_shows_it():
    def day(date):
        return pd.DataFrame({"date": date, "x": [1, 5, 9], "y": [10, 51, 90]})

    fit = dc.calibrate(day("13/03/2024"), LINE, "static")
    with pytest.raises(dc.DataError, match="--dayfirst"):
        fit.update(day("02/04/2024"), refit=True)
    fit = fit.update(day("14/03/2024"), refit=True).update(day("02/04/2024"), refit=True)
    assert column(fit.data, "time")[-1] == pd.Timestamp("2024-04-02")


def test_a_column_that_is_declined_in_an_update_stays_declined(tmp_path):
    fit = saved(tmp_path, pd.DataFrame({"x": [1, 5, 9], "y": [10, 51, 90]}), "static")
    new = pd.DataFrame({"y": [30], "sample": "p", "Dil": 10})
    with pytest.raises(dc.DataError, match="--dilution"):
        fit.update(new, refit=True)
    updated = fit.update(new, refit=True, dilution=False)
    assert updated.predict(new.assign(y=40)).estimate.tolist() == pytest.approx([4], abs=0.1)


def test_new_rows_are_not_divided_by_an_internal_standard_that_the_fit_left_unused(tmp_path):
    table = pd.read_csv(CASES / "unused_internal_standard.csv")
    fit = saved(tmp_path, table[:-1], "static")
    for options in ({}, {"internal_standard": "IS Area"}):
        with pytest.raises(dc.DataError, match='alibrate again with internal_standard="IS Area"'):
            fit.predict(table[-1:], **options)


def test_a_code_in_new_rows_is_judged_by_the_fits_own_responses(tmp_path):
    fit = saved(tmp_path, pd.DataFrame({"x": [1, 5, 9], "y": [200, 1010, 1800]}), "static")
    assert fit.predict(pd.DataFrame({"y": [999]})).estimate.tolist() == pytest.approx([5], abs=0.1)
    with pytest.raises(dc.DataError, match="--missing"):
        fit.predict(pd.DataFrame({"y": [9999]}))


def test_a_stated_decimal_mark_is_kept_for_files_with_the_same_separator(tmp_path):
    fit = saved(tmp_path, CASES / "thousands_in_x.csv", "static", decimal="point")
    assert fit.predict(written(tmp_path, "time;y\n2;1,000")).estimate[0] == pytest.approx(10_000, rel=0.01)
    other = written(tmp_path, "time\ty\n2\t1,000")
    with pytest.raises(dc.DataError, match="--decimal"):
        fit.predict(other)
    assert fit.predict(other, decimal="point").estimate[0] == pytest.approx(10_000, rel=0.01)
