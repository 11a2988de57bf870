"""The order of rows, replicates, codes, ratios, dilutions, and the smaller rules of a lab's export."""

import openpyxl
import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import CASES, column, from_text

CURVE = "x,y,sample,extra\n1,10,,{0}\n5,50,,{0}\n9,90,,{0}\n"


# Order and replicates.


def test_the_order_of_the_rows_can_be_their_time():
    path = CASES / "no_times.csv"
    assert "--in-order" in " ".join(dc.read(path, pattern="Cal {x}", instrument=False).notes)
    data = dc.read(path, pattern="Cal {x}", in_order=True)
    assert data.standards.run.nunique() == 3
    assert data.unknowns.time.tolist() == [5, 10, 15]


def test_a_rinse_keeps_its_place_in_the_order_and_each_instrument_counts_its_own():
    text = "type,instrument,x,y\nstd,a,1,1\nstd,b,1,2\nrinse,a,,0\nstd,a,5,5\nstd,b,5,9"
    assert column(from_text(text, in_order=True), "time") == [1, 1, 3, 2]
    with pytest.raises(dc.DataError, match="both give the times"):
        from_text(text, in_order=True, time="x")


def test_neighbouring_injections_are_replicates():
    path = CASES / "injections.csv"
    raw = pd.read_csv(path)
    assert "--consecutive" in dc.read(path).describe()
    assert dc.read(path, consecutive=True).unknowns.n.tolist() == [4] * 8
    data = dc.read(path, skip_first=2)
    kept = raw[raw.inj > 2]
    assert column(data, "y") == kept.y.tolist()
    assert data.unknowns.y.tolist() == pytest.approx(
        kept[kept.x.isna()].groupby("sample", sort=False).y.mean().tolist()
    )
    pd.testing.assert_frame_equal(dc.read(path, where="inj>2", consecutive=True).table, data.table)


@pytest.mark.parametrize(
    ("between", "options"),
    [
        ("3,unknown,q,v1,,7\n4,unknown,p,v1,,5\n", {}),
        ("3,rinse,p,v1,,0\n4,unknown,p,v1,,5\n", {}),
        ("40,unknown,p,v1,,5\n", {}),
        ("3,unknown,p,v2,,5\n", {"vial": "cup"}),
    ],
    ids=["another label", "a rinse", "a pause", "another vial"],
)
def test_a_group_ends(between, options):
    text = f"time,type,sample,cup,x,y\n-1,std,a,v0,1,1\n0,std,b,v0,9,9\n1,unknown,p,v1,,3\n2,unknown,p,v1,,4\n{between}"
    unknowns = from_text(text, consecutive=True, **options).unknowns
    assert unknowns[unknowns["sample"] == "p"].y.tolist() == [3.5, 5]


def test_a_group_that_is_all_skipped_is_not_lost_unseen():
    text = "sample,x,y\na,1,9\na,1,1\nb,5,4\nb,5,5\np,,3"
    with pytest.warns(dc.CalibrationWarning, match='skip_first leaves no reading of 1 group\\..* \\("p"; line 6\\)'):
        data = from_text(text, skip_first=1, in_order=True)
    assert column(data, "y") == [1, 5, None]


def test_replicate_wells_that_leave_their_label_blank_are_refused_until_they_are_filled_or_not():
    with pytest.raises(dc.DataError, match=r"line 3.*--fill-down.*--no-fill-down"):
        dc.read(CASES / "replicate_wells.txt")
    data = dc.read(CASES / "replicate_wells.txt", fill_down=True)
    assert column(data, "x") == [x for x in (1000, 500, 250, 125) for _ in range(3)]
    assert len(dc.read(CASES / "replicate_wells.txt", fill_down=False).unknowns) == 8


def test_blank_rows_take_their_label_and_time_from_the_row_above():
    text = "time,sample,x,y\n1,a,1,10\n1,,,70\n1,b,5,50\n1,,,12\n1,p,,33\n1,,,34"
    assert column(from_text(text, fill_down=False), "x") == [1, None, 5, None, None, None]
    assert column(from_text(text.replace("\n1,,", "\n,,"), fill_down=True), "sample") == list("aabbpp")


def test_a_row_whose_leader_was_filtered_out_does_not_join_the_one_before():
    text = "sample,x,y\na,1,10\n,,11\nb,5,50\n,,51\nc,9,90\n,,91"
    with pytest.warns(dc.CalibrationWarning, match="no labelled row directly above"):
        assert column(from_text(text, fill_down=True, where="sample!=b"), "x") == [1, 1, None, 9, 9]


# Codes, filters and wildcards.


def test_a_code_in_x_makes_an_unknown_and_one_in_y_no_reading():
    data = dc.read(CASES / "code_for_unknown.csv", missing=-10)
    assert (len(data.standards), len(data.unknowns)) == (30, 10)
    text = "x,y,sample\n1,ERR,-200\n2,-200.0,a\n3,-200.5,b\n4,4,c"
    data = from_text(text, missing=[-200, "err"])
    assert column(data, "y") == [None, None, -200.5, 4]
    assert column(data, "sample")[0] == "-200"


def test_a_code_is_found_among_stored_numbers_and_in_a_wide_table():
    frame = pd.DataFrame({"x": [1, 2, 3], "y": [1.5, -99.9, 3.5]}, dtype="float32")
    assert column(dc.read(frame, missing=[-99.9]), "y") == [1.5, None, 3.5]
    assert column(from_text("time,0,5,p\n1,0.1,-200,-200", missing=[-200]), "y") == [0.1, None]


@pytest.mark.parametrize("word", ["Undetermined", "Masked", "No Ct", "N/F", "undetected", "No Cq"])
def test_words_for_no_reading_are_known(word):
    assert column(from_text(f"x,y\n1,{word}\n2,5\n3,{word}", non_detect="none"), "y") == [None, 5, None]


def test_a_qpcr_export_with_undetermined_wells_is_read():
    data = dc.read(CASES / "undetermined.csv", x="Quantity", y="Cq", non_detect="none")
    assert data.standards.x.tolist() == [10, 100, 1000]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("Inj Nr>3", [10]),
        ("Inj Nr >= 3", [3, 10]),
        (["Inj Nr>1", "Inj Nr<10"], [2.5, 3]),
        ("Inj Nr<=2.5", [1, 2.5]),
        ("Inj Nr=3", [3]),
    ],
)
def test_where_compares_numbers(where, kept):
    assert column(from_text("x;y;Inj Nr\n1;1;1\n2;2,5;2,5\n3;3;3,0\n4;10;10\n5;5;n/a", where=where), "y") == kept


@pytest.mark.parametrize(("where", "words"), [("sample>3", "no numbers to compare"), ("y>=abc", "where cannot be")])
def test_a_comparison_that_cannot_be_made_is_refused(where, words):
    with pytest.raises(dc.DataError, match=words):
        from_text("x,y,sample\n1,1,a\n2,2,b", where=where)


def test_standards_take_wildcards_and_the_most_spelt_out_wins():
    text = "sample,y\nStd 1_a,1\nstd 1_b,1\nStd 10_a,10\nB*,0\nBx,3\nS[1]?,4"
    data = from_text(text, standards={"Std 1*": 1, "Std 10*": 10, "B*": 0, "S[1]*": 4})
    assert column(data, "x") == [1, 1, 10, 0, None, 4]
    with pytest.raises(dc.DataError, match="fits both"):
        from_text(text, standards={"St*": 1, "*_a": 2})


# Internal standards.


def test_the_response_is_the_ratio_to_the_internal_standard():
    data = from_text("x,y,y_sd,IS\n1,10,1,100\n5,100,2,200\n,45,3,150", internal_standard="IS")
    assert column(data, "y") == [0.1, 0.5, 0.3]
    assert column(data, "y_sd") == [0.01, 0.01, 0.02]


def test_a_missing_or_collapsed_internal_standard_flags_an_unknown_and_drops_a_standard():
    rows = (
        "1,101,,1000\n3,290,,990\n5,500,,20\n7,705,,1010\n9,900,,1000\n,400,good,900\n,9,low,20\n,400,none,\n,4,zero,0"
    )
    with pytest.warns(dc.CalibrationWarning, match=r"left out 1 reading of standards .* See line 4\."):
        data = from_text(f"x,y,sample,IS\n{rows}", internal_standard="IS")
    assert data.standards.x.tolist() == [1, 3, 7, 9]
    for method in ("static", "sir"):
        table = dc.calibrate(data, dc.Spec.paper("linear"), method, seed=1).unknowns().set_index("sample")
        assert table.flag.str.contains("internal_standard").to_dict() == {
            "good": False,
            "low": True,
            "none": True,
            "zero": True,
        }
        assert table.estimate.isna().to_dict() == {"good": False, "low": False, "none": True, "zero": True}


# Dilutions.


@pytest.mark.parametrize("written", ["50", "1/50", "1:50", "1 in 50", "50x", "x50", "50-fold", "2/100", "50:1"])
def test_a_dilution_is_written_in_many_ways(written):
    data = from_text(CURVE.format("") + f",20,p,{written}\n,20,q,\n,20,r,neat", dilution="extra")
    assert column(data, "dilution") == [1, 1, 1, 50, 1, 1]


def test_a_number_below_one_is_a_share_unless_the_header_or_its_neighbours_say_factor():
    with pytest.warns(dc.CalibrationWarning, match="0.1 multiplies a result by 10"):
        assert column(from_text(CURVE.format(1) + ",20,p,0.1", dilution="extra"), "dilution")[-1] == 10
    assert column(from_text(CURVE.format(1) + ",20,p,0.1\n,20,q,5", dilution="extra"), "dilution")[-2:] == [0.1, 5]
    text = CURVE.format(1).replace("extra", "Dilution Factor") + ",20,p,0.1"
    assert column(from_text(text, dilution="dilution factor"), "dilution")[-1] == 0.1


@pytest.mark.parametrize("written", ["0", "-2", "1/0", "0x", "half"])
def test_what_is_no_dilution_is_refused_by_its_place(written):
    with pytest.raises(dc.DataError, match='line 5, column "extra"'):
        from_text(CURVE.format(1) + f",20,p,{written}", dilution="extra")


def test_standards_keep_their_values_unless_they_are_all_one_stock():
    assert column(from_text(CURVE.format(2), dilution="extra"), "x") == [1, 5, 9]
    assert column(from_text("x,y,d\n100,90,1\n100,50,1/2\n100,9,10\n,20,4", dilution="d"), "x") == [100, 50, 10, None]


def test_a_fraction_is_a_value():
    assert dc.read(CASES / "fractions.csv").standards.x.max() == 0.02
    assert column(from_text("sample,y\na,1\nb,2", standards={"a": "1/4", "b": "1/2"}), "x") == [0.25, 0.5]
    assert column(from_text("sample,y\nS 1/4,1\nS 1/2,2\nS 1,4", pattern="S {x}"), "x") == [0.25, 0.5, 1]
    assert column(from_text("time,1/4,1/2\n1,3,6"), "x") == [0.25, 0.5]
    with pytest.raises(dc.DataError, match="is not a number"):
        from_text("x,y\n03/04,1\n1,2")


# Smaller kinds.


def test_a_wide_table_passes_over_text_and_whatever_is_ignored():
    path = CASES / "wide_with_notes.csv"
    assert set(dc.read(path, pattern="pH{x}").unknowns["sample"]) == {"Slope"}
    for options in ({"ignore": "Slope"}, {"y": False}):
        data = dc.read(path, pattern="pH{x}", **options)
        assert (len(data.standards), len(data.unknowns)) == (9, 0)


def test_a_mistyped_reading_in_a_wide_table_is_still_refused():
    with pytest.raises(dc.DataError, match=r'"3.x" is not a number'):
        from_text("time,0,5,p\n1,0,5,3.1\n2,0,5,3.x\n3,0,5,3.2")


def test_padded_and_run_together_dates_are_read():
    assert dc.read(CASES / "padded_dates.csv").table.time.iloc[1] == pd.Timestamp("2020-03-04 12:24")
    data = from_text("Time Code,x,y\n2015/11/2504:47:06,1,1\n2015/11/2504:55:51,2,2")
    assert data.table.time.iloc[1] == pd.Timestamp("2015-11-25 04:55:51")


def test_a_likely_time_column_that_was_passed_over_is_named():
    text = "x,y,Ret Time,TimestampMean\n1,1,4.3,1448450388\n2,2,4.4,1448450914"
    with pytest.raises(dc.DataError, match=r'^[^"]*"TimestampMean" may hold the times'):
        from_text(text)
    assert from_text(text, time=False).reading.findings == ()
    assert '"Inj. time" may hold' in from_text("day,x,y,Inj. time\n1,1,1,5\n1,2,2,9").describe()


def test_a_table_of_standards_has_a_sheet_of_its_own(tmp_path):
    path = tmp_path / "book.xlsx"
    book = openpyxl.Workbook()
    sheets = {"data": [("sample", "y"), ("A", 1), ("B", 5)], "old": [("label", "x"), ("A", 2), ("B", 10)]}
    sheets["new"] = [("label", "x"), ("A", 3), ("B", 15)]
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    assert column(dc.read(path, sheet="data", standards=path, standards_sheet="new"), "x") == [3, 15]
    with pytest.raises(dc.DataError, match="--standards-sheet"):
        dc.read(path, sheet="data", standards=path)
    book["old"].title = "Standards"
    book.save(path)
    assert column(dc.read(path, sheet="data", standards=path), "x") == [2, 10]


def test_a_blank_cell_is_filled_from_the_nearest_above():
    text = "sample,x,y,d\na,1,10,\n,1,11,\nb,9,90,\np,,80,10\n,,81,\n,,40,20\n,,41,"
    data = from_text(text, fill_down=True, dilution="d")
    assert (column(data, "sample"), column(data, "dilution")[3:]) == (list("aabpppp"), [10, 10, 20, 20])


def test_a_code_is_no_number_to_a_filter_and_a_whole_number_may_have_zeros():
    text = "x;y;T\n1;100;10\n2,5;250;-200\n-200,0;300;5\n3;310;5"
    assert column(from_text(text, missing=-200, where="T<12"), "y") == [100, 300, 310]
    assert column(from_text(text, where="x!=-200"), "y") == [100, 250, 310]


def test_the_responses_show_the_decimal_mark_of_the_other_columns():
    text = "x\ty\tIS\td\tT\n1\t12,5\t1.250\t1\t1.013\n\t25,5\t1.275\t1.000\t1.020"
    data = from_text(text.replace("\n\t", "\nNA\t"), internal_standard="IS", dilution="d", covariates="T")
    assert (column(data, "y"), column(data, "dilution"), column(data, "T")) == ([0.01, 0.02], [1, 1000], [1013, 1020])
